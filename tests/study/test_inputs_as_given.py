"""Patterns, fractions, choices, SciPy's distributions, and several series."""

import json

import numpy as np
import pytest
from scipy import stats

import sweepx
from sweepx import InputError, Model, Output, Parameter, State

DEFAULTS = {"K_a": 1.0, "K_b": 2.0, "K_c": 3.0, "K_zero": 0.0, "f_1": 0.2, "f_2": 0.3, "f_3": 0.5}
MODEL = Model(
    parameters={name: Parameter(value, "d" * (name[0] == "K"), min=0) for name, value in DEFAULTS.items()},
    outputs={"Y": Output(lambda t, y, p: p.K_a + 10 * p.f_1)},
)
FRACTIONS = {"fractions": {"COD": {"of": ["f_*"], "sd": 0.05}}}
FILLING = Model(
    parameters={"Q": Parameter(1.0), "k": Parameter(1.0)},
    states={"V": State(0.0)},
    rhs=lambda t, y, p: {"V": p.k * p.Q},
)
OVER_TIME = {"model": FILLING, "solve": {"times": [1.5, 4]}, "outputs": ["V"]}


def drawn(uncertain, out=None, n=4096, **study):
    return sweepx.run({"model": MODEL, "uncertain": uncertain, "monte_carlo": {"n": n}} | study, out)


def test_a_pattern_leaves_what_is_set_elsewhere(capsys):
    uncertain = {"parameters": {"K_*": "+-25%", "K_b": "+-50%"}}
    study = {"model": MODEL, "parameters": {"K_c": 5}, "uncertain": uncertain, "monte_carlo": {"n": 4}}
    sweepx.check(study)
    said = " ".join(capsys.readouterr().out.split())
    assert "'K_*' stands for K_a; not for K_zero (no default, or 0) and K_c (set elsewhere)." in said
    resolved = json.loads(sweepx.run(study).attrs["study"])["uncertain"]["parameters"]
    assert resolved == {
        "K_a": {"uniform": {"min": 0.75, "max": 1.25}},
        "K_b": {"uniform": {"min": 1, "max": 3}},
    }


def test_fractions_add_up_and_have_the_moments_of_a_dirichlet_distribution():
    tree = drawn(FRACTIONS)
    values = np.array([tree[f"f_{i}"] for i in (1, 2, 3)])
    np.testing.assert_allclose(values.sum(axis=0), 1, rtol=1e-15)
    exact = stats.dirichlet(99 * np.array([0.2, 0.3, 0.5]))
    assert exact.var().max() == pytest.approx(0.05**2)
    np.testing.assert_allclose(values.mean(axis=1), exact.mean(), rtol=1e-3)
    np.testing.assert_allclose(np.cov(values), exact.cov(), rtol=0.02)


def test_fractions_are_one_factor_where_factors_must_be_independent():
    study = {"model": MODEL, "uncertain": FRACTIONS | {"parameters": {"K_?": "+-50%"}}}
    tree = sweepx.run(study | {"sobol": {"n": 2048, "groups": {"K": ["K_*"]}}})
    first = tree["sobol"].Y.sel(statistic="S1", parameter=["K", "COD"])
    np.testing.assert_allclose(first, np.array([1 / 12, 0.16]) / (1 / 12 + 0.16), atol=0.01)
    assert "f_2" in sweepx.run(study | {"shapley": {"n": 4}})["shapley"].parameter


def test_fractions_are_ranked_without_regression(capsys):
    tree = drawn(FRACTIONS | {"parameters": {"K_a": "+-50%"}})
    sweepx.show(tree)
    said = capsys.readouterr().out
    assert "summary_regression" not in tree.children and "nan" not in said and "S1" in said


def test_morris_refuses_a_choice_that_its_levels_would_miss():
    uncertain = {"parameters": {"K_a": {"choice": {"values": [0, 10], "weights": [9, 1]}}}}
    with pytest.raises(InputError, match="would never run K_a = 10"):
        sweepx.check({"model": MODEL, "uncertain": uncertain, "morris": {"n": 32}})
    tree = sweepx.run({"model": MODEL, "uncertain": uncertain, "morris": {"n": 32, "levels": 10}})
    assert tree["morris"].Y.sel(statistic="mu_star") > 0


def test_a_choice():
    choices = {
        "K_a": {"choice": [1, 3, 2]},
        "K_b": {"choice": {"values": ["12 h", "1 d"], "weights": [3, 1]}},
    }
    tree = drawn({"parameters": choices})
    for name, expected in {"K_a": {1: 1 / 3, 2: 1 / 3, 3: 1 / 3}, "K_b": {0.5: 0.75, 1: 0.25}}.items():
        values, counts = np.unique(tree[name], return_counts=True)
        assert dict(zip(values, counts / 4096, strict=True)) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("given", [stats.gamma(2, scale=3), stats.binom(5, 0.3), stats.Uniform(a=1, b=4)])
def test_a_distribution_from_scipy(given):
    values = drawn({"parameters": {"K_a": given}})["K_a"].values
    for value in np.quantile(values, [0.1, 0.5, 0.9], method="lower"):
        assert np.mean(values <= value) == pytest.approx(given.cdf(value), abs=1e-3)


def test_a_cube_knows_its_distribution_from_scipy(tmp_path):
    for n in (8, 16):
        drawn({"parameters": {"K_a": stats.gamma(2)}}, tmp_path / "cube", n)
    with pytest.raises(InputError, match="another study"):
        drawn({"parameters": {"K_a": stats.gamma(3)}}, tmp_path / "cube", 32)


@pytest.mark.parametrize(
    ("uncertain", "message"),
    [
        ({"parameters": {"mu_*": "+-5%"}}, r"'mu_\*' matches no parameter"),
        ({"parameters": {"K_z*": "+-5%"}}, "only what cannot take it: K_zero"),
        ({"fractions": {"COD": {"of": ["f_1", "f_2"], "sd": 0.05}}}, "add up to 0.5"),
        ({"fractions": {"COD": {"of": ["f_*"], "sd": 0.6}}}, "sd must lie between"),
        (FRACTIONS | {"parameters": {"f_1": "+-5%"}}, "another distribution too"),
        (
            FRACTIONS | {"parameters": {"K_a": "+-5%"}, "correlations": [["K_a", "f_1", 0.5]]},
            "cannot be correlated",
        ),
        ({"parameters": {"K_a": {"choice": [1]}}}, "two values or more"),
        ({"parameters": {"K_a": {"choice": [-1, 1]}}}, "at least 0"),
        ({"parameters": {"K_a": {"choice": {"values": [1, 2], "weights": [1]}}}}, "each of the 2 values"),
        ({"parameters": {"K_a": stats.norm(1, 1)}}, "at least 0"),
        ({"parameters": {"K_a": stats.gamma}}, "lacks its parameters"),
        ({"parameters": {"K_a": stats.gamma([1, 2])}}, "must be single"),
    ],
)
def test_bad_input(uncertain, message):
    with pytest.raises(InputError, match=message):
        drawn(uncertain)


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in_dry.csv").write_text("time,Q\n0,1\n1,3\n")
    (tmp_path / "in_wet.csv").write_text("time (h),Q\n0,2\n12,10\n30,4\n")
    (tmp_path / "other.csv").write_text("time,k\n0,2\n9,2\n")


@pytest.mark.parametrize("settings", [{"hold": True}, {"repeat": 2}, {"repeat": 2, "interpolate": True}])
def test_each_scenario_follows_its_series_as_a_study_of_its_own_would(files, settings):
    scenarios = {"dry": {}, "wet": {"series": "in_wet.csv"}, "doubled": {"series": "in_wet.csv", "k": 2}}
    tree = sweepx.run(OVER_TIME | {"series": {"file": "in_dry.csv", **settings}, "scenarios": scenarios})
    dry, wet = (
        sweepx.run(OVER_TIME | {"series": {"file": f"in_{n}.csv", **settings}})["V"] for n in ("dry", "wet")
    )
    np.testing.assert_allclose(tree["V"], [dry, wet, 2 * wet], rtol=1e-9)
    assert "in_wet.csv" in sweepx.write_report(tree, "page.html").read_text("utf-8")


def test_a_series_drawn_from_several_files(files):
    study = OVER_TIME | {
        "series": {"hold": True},
        "uncertain": {"series": "in_*.csv"},
        "monte_carlo": {"n": 128},
    }
    tree = sweepx.run(study | {"derived": {"full": "V > 15"}, "outputs": ["V", "full"]})
    numbers = tree["series.file"].values
    assert (numbers == 1).sum() == 64
    np.testing.assert_allclose(tree["V"].sel(time=4), np.where(numbers == 1, 10, 19.5), rtol=1e-9)
    assert "series.file is in_wet.csv" in sweepx.write_report(tree, "page.html").read_text("utf-8")


def test_the_choice_of_file_has_no_derivative(files):
    uncertain = {"series": "in_*.csv", "parameters": {"k": "+-10%"}}
    group = sweepx.run(OVER_TIME | {"series": {"hold": True}, "uncertain": uncertain, "local": {}})["local"]
    assert group.parameter.values.tolist() == ["k"] and "follows in_wet.csv" in group.attrs["warnings"][-1]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"scenarios": {"a": {"series": "other.csv"}, "b": {"k": 2}}}, "'b' needs a `series`"),
        ({"uncertain": {"series": ["in_dry.csv", "other.csv"]}}, "same columns"),
        (
            {"uncertain": {"series": ["in_dry.csv", {"file": "in_wet.csv", "repeat": 2}]}},
            "same `interpolate` and `repeat`",
        ),
        ({"uncertain": {"series": "rain_*.csv"}}, "matches no file"),
        ({"uncertain": {"series": ["in_dry.csv"]}}, "from 2 to"),
    ],
)
def test_bad_series(files, keys, message):
    job = {"monte_carlo": {"n": 4}, "series": {"hold": True}} if "uncertain" in keys else {}
    with pytest.raises(InputError, match=message):
        sweepx.check(OVER_TIME | keys | job)
