"""A fit as users meet it: stored, resumed, shown, reported, carried onward, and handed to their own tools."""

import jax
import numpy as np
import pytest
import xarray as xr
from fit_helpers import MONOD, PRODUCT, STRAIGHT, fitted, study_of
from scipy.optimize import minimize
from study_helpers import DECAY, assert_same_cube, count_rows

import sweepx
from sweepx.analysis.fit import resampling
from sweepx.config.node import ConfigNode
from sweepx.study.draws_source import read_source

X = np.linspace(0.5, 8, 12)
LINE = {"x": X, "y": 2 + 0.5 * X + 0.1 * np.random.default_rng(3).standard_normal(len(X))}


def line(**keys):
    return study_of(STRAIGHT, LINE, ["a", "b"], **{"errors": 0.1, "starts": 70, "bootstrap": 130, **keys})


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    path = tmp_path_factory.mktemp("fit") / "line.zarr"
    sweepx.run(line(), path)
    return path


def test_an_interrupted_fit_goes_on_from_its_last_unit_to_the_same_cube(cube, tmp_path, monkeypatch, capsys):
    begun, bootstrap = [], resampling.bootstrap

    def interrupted(optimiser, inference, first, stop, seed):
        begun.append(first)
        if len(begun) == 2:
            raise KeyboardInterrupt
        return bootstrap(optimiser, inference, first, stop, seed)

    monkeypatch.setattr(resampling, "bootstrap", interrupted)
    with pytest.raises(KeyboardInterrupt):
        sweepx.run(line(), tmp_path / "cut.zarr")
    sweepx.show(tmp_path / "cut.zarr")
    assert "64 of 130 resamples done" in capsys.readouterr().out
    rows = count_rows(monkeypatch)
    sweepx.run(line(), tmp_path / "cut.zarr")
    assert begun == [0, 64, 64, 128] and set(rows) == {64 * len(X), 2 * len(X)}
    assert_same_cube(tmp_path / "cut.zarr", cube)


@pytest.mark.slow
def test_more_starts_profiles_and_a_bootstrap_can_be_added_but_the_data_cannot_change(cube, tmp_path):
    sweepx.run(line(starts=65, profiles=False, bootstrap=0), tmp_path / "grown.zarr")
    sweepx.run(line(), tmp_path / "grown.zarr")
    assert_same_cube(tmp_path / "grown.zarr", cube)
    other = line()
    other["fit"]["data"]["values"]["y"][0] += 1
    with pytest.raises(sweepx.InputError, match=r"the data .* has changed"):
        sweepx.run(other, tmp_path / "grown.zarr")


def test_a_fit_is_the_source_of_a_prediction_band_with_its_correlation_kept(cube):
    keys = {"uncertain": {"source": cube}, "monte_carlo": {"n": 130}, "grid": {"x": [0, 4.25]}}
    onward, draws = sweepx.run({"model": STRAIGHT, **keys}), xr.open_zarr(cube, group="fit").draws.values
    assert set(zip(onward["a"].values, onward["b"].values, strict=True)) <= set(map(tuple, draws))
    exact = 0.1 * np.sqrt(1 / len(X) + (np.array([0, 4.25]) - X.mean()) ** 2 / (len(X) * X.var()))
    np.testing.assert_allclose(onward["summary"].y.sel(statistic="sd"), exact, rtol=0.2)


def test_a_fit_crosses_with_a_grid_and_each_point_is_a_source(tmp_path, capsys):
    study = study_of(STRAIGHT, LINE, ["b"], {"grid": {"a": [1, 2, 3]}}, errors=0.1, starts=65)
    tree = sweepx.run(study, path := tmp_path / "crossed.zarr")
    slopes = [X @ (LINE["y"] - a) / (X @ X) for a in (1, 2, 3)]
    np.testing.assert_allclose(tree["fit"]["estimate"].sel(parameter="b"), slopes)
    assert tree["fit"]["data"].dims == ("observation",) and (tree["fit"]["start_optimum"] == 1).all()
    sweepx.show(path)
    printed = capsys.readouterr().out
    assert "At a = 1: The model misses the data" in printed and "least cost, at a = 2." in printed
    onward = {"model": STRAIGHT, "uncertain": {"source": path}, "monte_carlo": {"n": 64}}
    with pytest.raises(sweepx.InputError, match="also runs over 'a'"):
        sweepx.check(onward)
    rows = read_source(ConfigNode.from_python({"file": path, "at": {"a": 3}}), None, {"b": None})
    np.testing.assert_allclose(rows.columns["b"].mean(), slopes[2], rtol=5e-3)


def test_the_summary_and_the_figures(cube, capsys):
    sweepx.show(cube)
    assert "70 of 70 starts reached the best optimum" in capsys.readouterr().out
    figures = sweepx.figures(cube)
    assert list(figures) == [
        f"fit_{n}" for n in ["y", "residuals_y", "starts", "profile_a", "profile_b", "correlations"]
    ]
    np.testing.assert_allclose(figures["fit_y"].axes[0].lines[0].get_ydata(), LINE["y"])


@pytest.mark.slow
def test_a_doubtful_fit_warns_on_the_page_exports_and_is_no_source(tmp_path):
    columns = LINE | {"experiment": [f"<b>{index}" for index in range(len(X))]}
    sweepx.run(
        study_of(PRODUCT, columns, ["a", "b", "c"], hold_out=["<b>1"]), path := tmp_path / "product.zarr"
    )
    sweepx.write_report(path, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "a and b are not identifiable" in page and "&lt;b&gt;1" in page and "<b>1" not in page
    sweepx.export(path, tmp_path / "fit.xlsx")
    with pytest.raises(sweepx.InputError, match="this fit has no draws"):
        sweepx.check({"model": PRODUCT, "uncertain": {"source": path}, "monte_carlo": {"n": 8}})


@pytest.mark.parametrize("loss", ["squares", pytest.param("robust", marks=pytest.mark.slow)])
def test_the_objective_is_the_fits_own_cost_in_jax_and_on_the_engine(loss):
    estimate = {
        "top": {"min": 1, "max": 20},
        "K": {"min": 0.1, "prior": {"lognormal": {"median": 2, "gsd": 2}}},
    }
    study = study_of(MONOD, LINE, estimate, loss=loss, log=True, starts=1, profiles=False)
    cost, fit = sweepx.objective(study), fitted(study)
    found = minimize(cost.value_and_grad, cost.start, jac=True, bounds=cost.bounds, tol=1e-14)
    np.testing.assert_allclose([*found.x, found.fun], [*fit.estimate, fit.cost.item()], rtol=1e-6)
    value, gradient = jax.jit(jax.value_and_grad(cost))({"top": 5.0, "K": 1.0})
    many, gradients = cost.value_and_grad([[5, 1], [5, -100]])
    np.testing.assert_allclose([value, gradient["top"], gradient["K"]], [many[0], *gradients[0]], rtol=1e-7)
    assert np.isinf(many[1]) and np.isnan(gradients[1]).all()


@pytest.mark.slow
def test_the_jax_objective_differentiates_through_a_solve():
    time = np.array([0.5, 1, 2])
    cost = sweepx.objective(study_of(DECAY, {"time": time, "S": [1, 1, 1]}, ["k"], errors=0.5))
    np.testing.assert_allclose(cost.residuals([0.8]), 2 * (1 - np.exp(-0.8 * time)), rtol=1e-5)
    exact = 8 * ((1 - np.exp(-0.8 * time)) * time * np.exp(-0.8 * time)).sum()
    np.testing.assert_allclose(jax.grad(cost)(np.array([0.8])), exact, rtol=1e-5)
