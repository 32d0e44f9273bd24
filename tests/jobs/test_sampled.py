"""Monte Carlo and sensitivity studies from end to end, on models with known answers."""

import json
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from scipy import stats
from study_helpers import count_rows

import sweepx
from sweepx.report.groups import group_summaries
from sweepx.text import console

UNIT = {"uniform": {"min": 0, "max": 1}}
SUM = sweepx.Model(
    parameters={
        "a": sweepx.Parameter(1.0),
        "b": sweepx.Parameter(1.0),
        "weight": sweepx.Parameter(2.0),
        "limit": sweepx.Parameter(100.0),
    },
    dimensions={"depth": [0.0, 1.0, 3.0]},
    outputs={
        "Y": sweepx.Output(lambda t, y, p: jnp.where(p.a < p.limit, p.a + p.weight * p.b, jnp.nan), "g/m3"),
        "flat": sweepx.Output(lambda t, y, p: jnp.exp(jnp.log(5 + p.a**2)) - p.a**2),
        "profile": sweepx.Output(lambda t, y, p: p.a + jnp.array([0.0, 1.0, 3.0]) * p.b, dims=["depth"]),
    },
)
DECAY = sweepx.Model(
    states={"S": sweepx.State(2.0, "g/m3")},
    parameters={"k": sweepx.Parameter(0.5, "1/d", min=0)},
    rhs=lambda t, y, p: {"S": -p.k * y.S},
)
OVER_TIME = {"model": DECAY, "solve": {"mode": "times", "times": [0, 1, 2]}, "outputs": ["S"]}


def run(out=None, **study):
    return sweepx.run({"model": SUM, "uncertain": {"parameters": {"a": UNIT, "b": UNIT}}} | study, out)


def at(variable, statistic):
    return variable.sel(statistic=statistic).values


def shown(tree):
    screen = console()
    with screen.capture() as capture:
        for part in group_summaries(tree):
            screen.print(part)
    return " ".join(capture.get().split())


@pytest.fixture
def evaluated(monkeypatch):
    return count_rows(monkeypatch)


def test_sobol_at_each_point_of_a_grid_and_along_an_outputs_own_dimension():
    tree = run(sobol={"n": 8192, "second_order": True, "tolerance": 0.1}, grid={"weight": [1, 2]})
    sobol = tree["sobol"]
    assert sobol.profile.dims == ("statistic", "parameter", "weight", "depth")
    np.testing.assert_allclose(at(sobol.Y, "S1"), [[0.5, 0.2], [0.5, 0.8]], atol=0.005)
    np.testing.assert_allclose(at(sobol.profile, "ST")[0], [[1, 0.5, 0.1]] * 2, atol=0.005)
    np.testing.assert_allclose(at(tree["sobol_pairs"].Y, "S2")[0, 1], 0, atol=0.005)
    np.testing.assert_array_equal(tree["sobol_convergence"].Y.sel(sample_size=8192), sobol.Y)
    assert (sobol.Y.verdict, sobol.flat.verdict) == ("converged", "constant")
    assert sobol.attrs["warnings"] == ["Constant, so indices are undefined: flat."]
    assert "Warning: Constant" in shown(tree) and "Y (weight 2) b 0.800 [" in shown(tree)


@pytest.mark.parametrize("limit", [2, 0.9, 0])
def test_threads_that_share_the_base_samples_give_the_same_indices(monkeypatch, limit):
    study = {
        "model": SUM,
        "parameters": {"limit": limit},
        "uncertain": {"parameters": {"a": UNIT, "b": UNIT}},
    }
    study["sobol"] = {"n": 3000, "second_order": True, "on_failure": "drop"}
    whole = sweepx.run(study)
    monkeypatch.setattr("sweepx.analysis.sensitivity.datasets._RUNS_PER_STRETCH", 2048)
    alone, shared = (sweepx.run(study, workers=workers) for workers in (1, 7))
    for group in ("sobol", "sobol_checks", "sobol_convergence", "sobol_pairs"):
        xr.testing.assert_equal(shared[group].to_dataset(), alone[group].to_dataset())
        xr.testing.assert_allclose(shared[group].to_dataset(), whole[group].to_dataset(), 1e-9, 1e-12)


def test_small_boxes_give_the_same_cube(monkeypatch):
    study = {"grid": {"weight": [1, 2, 3]}, "scenarios": {"open": {"limit": 2}, "cut": {"limit": 0.9}}}
    for job in ({"monte_carlo": {"n": 64}}, {"morris": {"n": 16, "on_failure": "drop"}}):
        whole = run(**study, **job)
        with monkeypatch.context() as patch:
            patch.setattr("sweepx.analysis.runs.MOST_VALUES_HELD", 4000)
            pieces = run(**study, **job)
        for name, group in whole.children.items():
            xr.testing.assert_allclose(pieces[name].to_dataset(), group.to_dataset(), atol=1e-6)


def test_a_failed_run_is_refused_aloud_and_then_dropped_without_running_again(tmp_path, evaluated):
    study = {"parameters": {"limit": 1 - 1 / 4096}, "out": tmp_path / "cube.zarr"}
    tree = run(sobol={"n": 4096}, **study)
    failed = int((tree["status"] != 0).sum())
    assert failed == 4 and tree["sobol"].Y.isnull().all() and tree["sobol"].Y.verdict == "refused"
    assert "4 of 16,384 runs" in shown(tree) and "on_failure: drop" in shown(tree)
    evaluated.clear()
    tree = run(sobol={"n": 4096, "on_failure": "drop"}, **study)
    assert not evaluated
    np.testing.assert_allclose(at(tree["sobol"].Y, "S1"), [0.2, 0.8], atol=0.005)
    assert at(tree["sobol_checks"].Y, "n_unusable") == 2
    assert "Dropped up to 2 of 4,096 base samples" in shown(tree) and "biased" in shown(tree)


@pytest.mark.parametrize(
    ("job", "runs_each"), [("sobol", 4), ("morris", 3), ("monte_carlo", 1), ("local", 1)]
)
def test_raising_n_runs_only_the_new_samples(tmp_path, evaluated, job, runs_each):
    run(tmp_path / "cube.zarr", **{job: {"n": 100}})
    evaluated.clear()
    grown = run(tmp_path / "cube.zarr", **{job: {"n": 500}})
    assert sum(evaluated) == 400 * runs_each
    fresh = run(**{job: {"n": 500}})
    xr.testing.assert_equal(grown.to_dataset(), fresh.to_dataset())
    for name, group in fresh.children.items():
        xr.testing.assert_allclose(grown[name].to_dataset(), group.to_dataset(), rtol=1e-12)


def test_a_latin_hypercube_cannot_grow(tmp_path):
    run(tmp_path / "cube.zarr", monte_carlo={"n": 10, "sampling": "lhs"})
    with pytest.raises(sweepx.InputError, match="Latin hypercube of 10 points, which cannot grow"):
        run(tmp_path / "cube.zarr", monte_carlo={"n": 20, "sampling": "lhs"})


def test_the_resolved_study_gives_the_same_cube_and_another_seed_does_not():
    uncertain = {"parameters": {"a": "±25 %", "b": {"lognormal": {"low": 0.5, "high": 2}}}}
    tree = run(uncertain=uncertain, sobol={"n": 16})
    assert "Not converged with n = 16" in shown(tree)
    xr.testing.assert_identical(sweepx.run(json.loads(tree.attrs["study"]) | {"model": SUM}), tree)
    assert not run(uncertain=uncertain, sobol={"n": 16, "seed": 1})["Y"].equals(tree["Y"])


def test_monte_carlo_honours_a_correlation_and_sobol_refuses_it():
    normal = {"normal": {"mean": 0, "sd": 1}}
    uncertain = {"parameters": {"a": normal, "b": normal}, "correlations": [["a", "b", 0.9]]}
    tree = run(uncertain=uncertain, parameters={"weight": 1}, monte_carlo={"n": 8192})
    assert stats.spearmanr(tree["a"], tree["b"]).statistic == pytest.approx(0.9, abs=0.002)
    assert at(tree["summary"].Y, "sd") == pytest.approx((2 + 4 * np.sin(0.15 * np.pi)) ** 0.5, rel=0.002)
    with pytest.raises(sweepx.InputError, match="a and b are correlated"):
        run(uncertain=uncertain, sobol={"n": 64})


def test_a_map_of_probability_with_failures_and_without_single_runs(tmp_path):
    study = {"derived": {"high": "Y > 0.5"}, "parameters": {"weight": 0}, "grid": {"limit": [0.75, 2]}}
    tree = run(tmp_path / "cube.zarr", monte_carlo={"n": 1024, "keep": "summary"}, **study)
    assert "sample" not in tree.dims
    high = tree["summary"].high
    np.testing.assert_allclose(at(high, ["probability_min", "probability_max"]), [[0.25, 0.5], [0.5, 0.5]])
    assert at(tree["summary_histogram"].Y, "count").sum(axis=0).tolist() == [768, 1024]
    assert at(tree["summary_failures"].status, "failed")[0, :7].sum() == 0
    assert at(tree["summary_failures"].status, "failed")[0].sum() == 256
    np.testing.assert_allclose(at(tree["summary_regression"].Y, "SRC"), [[1, 1], [0, 0]], atol=1e-9)
    assert "256 of 2,048 runs (12.5%) failed" in shown(tree) and "Constant over the draws: flat" in shown(
        tree
    )
    assert "high (limit 2) 0.5 [" in shown(tree)


def test_regression_owns_up_to_a_humped_output():
    tree = run(derived={"hump": "(a - 0.5)^2"}, outputs=["Y", "hump"], monte_carlo={"n": 64})
    assert "no guide to hump:" in shown(tree) and "Too few samples" in shown(tree)


def test_bands_over_time():
    tree = run(**OVER_TIME, uncertain={"parameters": {"k": UNIT}}, monte_carlo={"n": 1024})
    exact = 2 * np.exp(-np.outer([0.95, 0.5, 0.05], [0, 1, 2]))
    np.testing.assert_allclose(at(tree["summary"].S, ["q5", "median", "q95"]), exact, rtol=0.003)


def test_morris_with_unbounded_inputs():
    normal = {"normal": {"mean": 0, "sd": 1}}
    tree = run(uncertain={"parameters": {"a": normal, "b": normal}}, morris={"n": 30})
    effect = 2 * (stats.norm.ppf(5 / 8) - stats.norm.ppf(1 / 8))
    assert at(tree["morris"].Y, "mu_star") == pytest.approx([effect, 2 * effect])
    assert "Y b 5.876" in shown(tree)


def test_local_derivatives_and_steps_through_a_solver():
    local = {"parameters": ["k", "initial.S"], "step": "±10%"}
    tree = sweepx.run({**OVER_TIME, "grid": {"k": [0.5, 1]}, "local": local})
    found, kt = tree["local"].S, np.outer([0.5, 1], [0, 1, 2])
    np.testing.assert_allclose(at(found, "elasticity"), [-kt, 1 + 0 * kt], atol=1e-5)
    np.testing.assert_allclose(at(found, "derivative")[1], np.exp(-kt), atol=1e-5)
    np.testing.assert_allclose(at(found, "change_up"), [np.exp(-0.1 * kt) - 1, 0.1 + 0 * kt], atol=1e-5)
    np.testing.assert_allclose(at(found, "value_down")[0], 2 * np.exp(-0.9 * kt), atol=1e-5)
    assert tree["local"].attrs["warnings"] == [] and "at -10%" in shown(tree)


def test_a_state_within_the_absolute_tolerance_of_zero_is_no_sign_of_a_threshold():
    def warnings(start):
        study = {**OVER_TIME, "parameters": {"k": 5, "initial.S": start}}
        tree = sweepx.run(study | {"local": {"parameters": ["k"], "step": "50 %"}})
        return " ".join(tree["local"].attrs["warnings"])

    assert "threshold" in warnings(1) and "threshold" not in warnings(1e-12)


def test_local_measures_over_uncertain_inputs_and_a_threshold_near_the_point():
    normal = {"normal": {"mean": 3, "sd": 1}}
    tree = run(
        uncertain={"parameters": {"a": normal, "b": normal}},
        derived={"high": "Y > 9.1", "kinked": "1 + max(Y - 9.1, 0)"},
        local={"step": 0.1},
    )
    local = tree["local"]
    assert at(local.Y, "elasticity") == pytest.approx([1 / 3, 2 / 3])
    assert at(local.Y, "ST_bound") == pytest.approx([0.2, 0.8], rel=0.01)
    assert tree["a"].values[:5] == pytest.approx([3, 2.7, 3.3, 3, 3])
    assert np.isnan(at(local.high, "ST_bound")).all() and np.isnan(at(local.flat, "ST_bound")).all()
    assert "A step changes kinked" in shown(tree) and "derivatives say nothing: high" in shown(tree)


def test_each_measurement_has_its_own_error_and_a_column_is_one_factor(tmp_path):
    (tmp_path / "log.csv").write_text("time,r,r_sd\n0,10,0.3\n1,20,0.4\n2,,\n")
    total = sweepx.Output(lambda t, y, p: jnp.nansum(p.r) + p.a)
    model = sweepx.Model(
        parameters={"a": sweepx.Parameter(0.0)}, columns={"r": sweepx.Column()}, outputs={"sum": total}
    )
    study = {"model": model, "series": tmp_path / "log.csv"}
    summary = sweepx.run({**study, "monte_carlo": {"n": 4096}})["summary"]
    assert at(summary["sum"], ["mean", "sd"]) == pytest.approx([30, 0.5], rel=0.002)
    sobol = run(**study, uncertain={"parameters": {"a": {"normal": {"sd": 1}}}}, sobol={"n": 4096})["sobol"]
    assert sobol["sum"].sel(statistic="ST", parameter=["r", "a"]).values == pytest.approx(
        [0.2, 0.8], abs=0.005
    )


def test_a_cube_as_the_source_keeps_its_rows_whole_and_skips_failures(tmp_path, capsys):
    first = run(tmp_path / "first.zarr", grid={"limit": [0.5, 2]}, monte_carlo={"n": 64})
    source = {"file": tmp_path / "first.zarr", "columns": {"b": "Y"}}
    with pytest.raises(sweepx.InputError, match=r"at: \{limit: 0.5\}"):
        run(uncertain={"source": source}, monte_carlo={"n": 64})
    source |= {"at": {"limit": 0.5}, "where": "a > 0.25"}
    uncertain = {"source": source, "use": ["a", "b"]}
    tree = sweepx.run({"model": SUM, "uncertain": uncertain, "monte_carlo": {"n": 64}}, progress=True)
    rows = {(a, y) for a, y in zip(first["a"].values, first["Y"].values[:, 0], strict=True) if 0.25 < a < 0.5}
    assert set(zip(tree["a"].values, tree["b"].values, strict=True)) == rows
    assert "left out 32 of 64 samples" in capsys.readouterr().err


def test_a_changed_source_does_not_resume_a_cube(tmp_path):
    study = {"uncertain": {"source": tmp_path / "rows.csv"}, "monte_carlo": {"n": 8}}
    (tmp_path / "rows.csv").write_text("site;a;b\nx;1,5;10\ny;2,5;20\n")
    assert set(run(tmp_path / "cube.zarr", **study)["Y"].values) == {21.5, 42.5}
    (tmp_path / "rows.csv").write_text("site;a;b\nx;1,5;10\ny;2,5;30\n")
    with pytest.raises(sweepx.InputError, match="source of `uncertain` has changed"):
        run(tmp_path / "cube.zarr", **study)


@pytest.mark.slow
def test_the_sbrs_elasticities_lie_between_its_steps_down_and_up():
    local = sweepx.run(Path(__file__).parents[2] / "configs" / "sbr_local.yaml")["local"]
    for output in local.data_vars.values():
        down, exact, up = at(output, ["change_down", "elasticity", "change_up"]) * [[-10], [1], [10]]
        assert ((np.minimum(down, up) - 1e-4 < exact) & (exact < np.maximum(down, up) + 1e-4)).all()
