"""`explain` on cubes and tables, from the study to the page."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweepx
from sweepx import InputError, Model, Output, Parameter
from sweepx.cli import main

UNIT = {"uniform": {"min": 0, "max": 1}}
MODEL = Model(
    parameters={name: Parameter(0.5, "g/m3") for name in ("a", "b", "idle")}
    | {"weight": Parameter(2.0), "limit": Parameter(9.0)},
    dimensions={"depth": [0.0, 1.0]},
    outputs={
        "Y": Output(lambda t, y, p: jnp.where(p.idle < p.limit, p.a + p.weight * p.b, jnp.nan)),
        "wave": Output(lambda t, y, p: jnp.cos(2 * jnp.pi * p.a)),
        "profile": Output(lambda t, y, p: p.a + jnp.array([0.0, 1.0]) * p.b, dims=["depth"]),
    },
)
STUDY = {
    "model": MODEL,
    "derived": {"works": "a > 0.6 and b < 0.3"},
    "uncertain": {"parameters": dict.fromkeys(("a", "b", "idle"), UNIT)},
}
FIT = {"model": MODEL, "fit": {"data": pd.DataFrame({"b": [0, 1, 2], "Y": [1, 3.1, 5]}), "estimate": ["a"]}}
DRAWS = {"monte_carlo": {"n": 8192, "sampling": "plain"}}


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    path = tmp_path_factory.mktemp("explain") / "chance.zarr"
    sweepx.run(STUDY | DRAWS | {"grid": {"weight": [1, 2]}}, path)
    return path


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    found = pd.DataFrame({"run": range(3000), "mu (1/d)": rng.random(3000), "K O2": rng.random(3000)})
    found["season"] = rng.choice(["winter", "summer", "spring"], 3000)
    found["NH4 eff. (mg/L)"] = found["mu (1/d)"] + (found["season"] == "winter")
    found["washout"] = (found["season"] == "winter") & (found["K O2"] > 0.4)
    return found


def explain(source, derived=None, **keys):
    return sweepx.run({"explain": {"source": source, **keys}} | ({"derived": derived} if derived else {}))


def at(variable, statistic):
    return variable.sel(statistic=statistic).values


def test_a_cube_is_explained_at_each_point_as_monte_carlo_does_itself(cube):
    tree = explain(cube)
    group = tree["explain"]
    assert group.profile.dims == ("statistic", "parameter", "weight", "depth")
    np.testing.assert_allclose(
        at(group.Y.sel(parameter=["a", "b"]), "S1"), [[0.5, 0.2], [0.5, 0.8]], atol=0.025
    )
    assert np.isnan(at(group.Y, "KS")).all() and group.attrs["warnings"] == []
    for name in ("S1", "PAWN", "KS"):
        idle = group.works.sel(parameter="idle")
        assert (at(idle, name) < at(idle, f"{name}_noise")).all()
    own, order = sweepx.open_cube(cube), {"parameter": ["a", "b", "idle"]}
    for name in ("explain", "explain_rules", "explain_curves"):
        xr.testing.assert_allclose(tree[name].works.sel(order), own[name].works.sel(order))


def test_the_rule_the_curves_and_the_pair(cube):
    tree = explain({"file": cube, "at": {"weight": 2}}, outputs="works")
    assert tree["explain_rules"].works.attrs["true_where"] == "a > 0.6 g/m3 and b < 0.3 g/m3"
    assert at(tree["explain_rules"].works.sel(outcome="true"), ["coverage", "purity"]).min() == 1
    curve = at(tree["explain_curves"].works.sel(parameter="a"), "probability")
    np.testing.assert_allclose(curve[[0, 4, 7, 9, 10]], [0, 0, 0.3, 0.3, np.nan], atol=0.05)
    pair = tree["explain_pairs"].works
    numbers = at(pair, ["input", "partner"])[:, 0, 0].astype(int)
    assert set(tree["explain"].parameter.values[numbers]) == {"a", "b"}
    assert np.average(at(pair, "probability"), weights=at(pair, "runs")) == pytest.approx(0.12, abs=0.015)


def test_where_and_new_conditions(cube):
    group = explain(cube, {"high": "Y > 1.2"}, outputs=["Y", "high"], where="b < 0.5")["explain"]
    np.testing.assert_allclose(at(group.Y.sel(parameter="a"), "S1"), [0.8, 0.5], atol=0.03)
    np.testing.assert_allclose(
        at(group.high, "n_true")[0] / at(group.high, "n_used")[0], [0.09, 0.32], atol=0.03
    )
    # A region of an output is another one at each point.
    used = at(explain(cube, outputs="wave", where="Y < 1")["explain"].wave, "n_used")[0]
    np.testing.assert_allclose(used / 8192, [0.5, 0.25], atol=0.02)


def test_only_the_independent_runs_of_a_sobol_design_are_used(tmp_path):
    sweepx.run(STUDY | {"sobol": {"n": 2048}}, tmp_path / "sobol")
    group = explain(tmp_path / "sobol", outputs=["Y", "works"])["explain"]
    assert group.attrs["n"] == 4096 and group.works.attrs["condition"]
    np.testing.assert_allclose(at(group.Y.sel(parameter=["a", "b"]), "S1"), [0.2, 0.8], atol=0.01)


def test_failed_runs_are_counted_and_said_to_bias(tmp_path):
    failed = int(
        (sweepx.run(STUDY | DRAWS | {"parameters": {"limit": 0.75}}, tmp_path / "c")["status"] != 0).sum()
    )
    group = explain(tmp_path / "c", outputs="Y")["explain"]
    assert at(group.Y, "n_used")[0] == 8192 - failed
    (warning,) = group.attrs["warnings"]
    assert warning.startswith(f"{failed:,} of 8,192 runs") and "biases" in warning


def test_draws_that_repeat_the_rows_of_a_source_count_once():
    rows = pd.DataFrame(np.random.default_rng(0).random((150, 3)), columns=["a", "b", "idle"])
    group = sweepx.run(STUDY | DRAWS | {"uncertain": {"source": rows}})["explain"]
    idle = group.Y.sel(parameter="idle")
    assert group.attrs["n"] == 150 and at(idle, "S1") < at(idle, "S1_noise")


def test_a_table_with_units_labels_truth_values_and_gaps(frame, tmp_path):
    frame.loc[:9, "NH4 eff. (mg/L)"] = np.nan
    frame.to_csv(tmp_path / "runs.csv", index=False, sep=";", decimal=",")
    frame.to_excel(tmp_path / "runs.xlsx", index=False)
    trees = [explain(source, inputs=["mu", "K O2", "season"]) for source in (frame, *tmp_path.glob("runs.*"))]
    for tree in trees:
        group = tree["explain"]
        assert set(group.data_vars) == {"NH4_eff", "washout"}
        np.testing.assert_allclose(at(group.NH4_eff, "S1"), np.array([3, 0, 8]) / 11, atol=0.03)
        assert tree["explain_rules"].washout.attrs["true_where"] == "K_O2 > 0.4 and season is winter"
        assert "NH4_eff (10)" in group.attrs["warnings"][0]


def test_texts_have_no_order_and_formulas_can_compare_them(frame):
    frame["plant"] = np.resize(["A", "B", "C", "D", "a."], len(frame))
    frame["verdict"] = np.where(frame["plant"].isin(["B", "C"]), "PASS", "FAIL")
    frame = frame.rename(columns={"mu (1/d)": "mu, AOB (1/d)"})
    keys = {"inputs": ["mu", "plant"], "outputs": ["fails", "fast"], "where": 'season == "Winter"'}
    tree = explain(frame, {"fails": 'verdict == "FAIL"', "fast": "mu > 0.5"}, **keys)
    assert tree["explain"].attrs["n"] == (frame["season"] == "winter").sum()
    assert at(tree["explain"].fails.sel(parameter="plant"), "KS") == 1
    rules = tree["explain_rules"]
    assert rules.fails.attrs["true_where"] == "plant is A or D"
    assert rules.fails.attrs["false_where"] == "plant is B or C"
    assert rules.fast.attrs["true_where"] == "mu > 0.5 1/d"
    for changed, message in [
        ({"outputs": "verdict"}, 'under `derived`: verdict == "FAIL"'),
        ({"where": 'season == "wintry"'}, "Did you mean 'winter'"),
        ({"where": 'mu == "high"'}, "holds numbers"),
        ({"inputs": "*", "outputs": "washout"}, "also among the inputs"),
    ]:
        with pytest.raises(InputError, match=message):
            explain(frame, inputs=changed.pop("inputs", ["mu"]), **changed)


def test_rows_that_lack_an_input_are_counted_in_the_cube(frame):
    frame.loc[:6, "K O2"] = np.nan
    warning = explain(frame, inputs=["mu", "K O2"])["explain"].attrs["warnings"][0]
    assert warning.startswith("7 of 3,000 rows lack an input") and "biases" in warning


def test_the_terminal_names_an_input_that_only_changes_the_spread(capsys):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.random((20_000, 20)), columns=[f"x{n}" for n in range(19)] + ["spread"])
    frame["y"] = frame["x0"] + 3 * frame["spread"] ** 2 * rng.standard_normal(20_000)
    sweepx.show(explain(frame, inputs=["x*", "spread"]))
    assert " spread " in capsys.readouterr().out


def test_the_terminal_the_page_and_the_exports(cube, frame, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    frame.replace("winter", "<b>$winter").to_csv("runs.csv", index=False)
    (tmp_path / "why.yaml").write_text("explain: {source: runs.csv, inputs: [mu, K*, season]}")
    for command in (
        "check why.yaml",
        "run why.yaml",
        "report why.zarr",
        "export why.zarr why.xlsx",
        "export why.zarr why.nc",
    ):
        assert main(command.split()) == 0
    assert "season is <b>$winter" in capsys.readouterr().out
    assert "season is &lt;b&gt;$winter" in (tmp_path / "why.html").read_text("utf-8")
    assert {"probability_by_input_washout", "probability_by_pair_washout"} <= set(sweepx.figures("why.zarr"))
    # Beside regression, it shows what that cannot rank.
    page = sweepx.write_report(cube, "chance.html", at={"weight": 2}).read_text("utf-8")
    assert "S1: a (1.00)" in page and "a &gt; 0.6 g/m3 and b &lt; 0.3 g/m3" in page
    names = set(sweepx.figures(cube, at={"weight": 2}))
    assert any(name.startswith("explain_wave") for name in names)
    assert not any(name.startswith("explain_Y") for name in names)


def test_a_source_that_has_grown_is_analysed_again_and_is_never_replaced(tmp_path):
    source, study = tmp_path / "source", {"explain": {"source": tmp_path / "source", "outputs": "Y"}}
    for n in (256, 512):
        sweepx.run(STUDY | {"monte_carlo": {"n": n}}, source)
        assert sweepx.run(study, tmp_path / "why")["explain"].attrs["n"] == n
    with pytest.raises(InputError, match="also where the results would go"):
        sweepx.run(study, source, overwrite=True)
    assert sweepx.open_cube(source).sizes["sample"] == 512


def test_a_study_may_still_use_a_name_that_explain_needs():
    tree = sweepx.run(STUDY | {"monte_carlo": {"n": 64}, "derived": {"outcome": "a + b"}})
    assert "explain" not in tree.children and "'outcome'" in " ".join(tree["summary"].attrs["warnings"])


@pytest.mark.parametrize(
    ("study", "options", "message"),
    [
        (STUDY | DRAWS, {"part": "1/2"}, "not finished"),
        ({"model": MODEL, "grid": {"a": [0, 1]}}, {}, "is a grid"),
        (STUDY | {"monte_carlo": {"n": 20}}, {}, "20 usable rows, and 50 are needed"),
        (STUDY | {"monte_carlo": {"n": 64, "keep": "summary"}}, {}, "no single runs"),
        (STUDY | {"morris": {"n": 64}}, {}, "not independent draws"),
        (FIT, {}, "a fit holds estimates"),
    ],
)
def test_a_cube_that_cannot_be_explained(tmp_path, study, options, message):
    sweepx.run(study, tmp_path / "source", **options)
    with pytest.raises(InputError, match=message):
        sweepx.run({"explain": {"source": tmp_path / "source"}}, tmp_path / "why")
    assert not (tmp_path / "why").exists()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"derived": {"c": "Y > -1"}}, "'c' always holds"),
        ({"outputs": "works", "where": "a < 0.5"}, "'works' never holds in the runs that `where` leaves"),
        ({"where": "a > 0.999"}, "`where` leaves"),
        ({"where": "a + 1"}, "must be a condition"),
        ({"where": "profile > 1"}, "varies over depth"),
        ({"where": "y > 1"}, "Did you mean"),
        ({"inputs": ["K_*"]}, r"'K_\*' matches no variable"),
        ({"outputs": ["wav"]}, "wave"),
    ],
)
def test_a_question_that_cannot_be_answered(cube, keys, message):
    with pytest.raises(InputError, match=message):
        explain(cube, **keys)


def test_a_table_must_name_its_inputs(frame):
    with pytest.raises(InputError, match="List them under `inputs`"):
        explain(frame)
