"""Continuation as a job: bad input, resuming, and what the terminal and the page say."""

import re

import numpy as np
import pytest
from continuation_helpers import HALDANE, critical, follow, model
from numpy.testing import assert_allclose
from study_helpers import ROOT, assert_same_cube

import sweepx
from sweepx import InputError, Output
from sweepx.jobs.continuation import job as continuation
from sweepx.report.api import figures
from sweepx.runner import host_stage

D = {"D": {"min": 0.05, "max": 0.8}}
UNCERTAIN = {"parameters": {"mu": "+-25%"}}
SQUARE = model({}, {"a": 1.0, "b": 1.0}, outputs={"y": Output(lambda t, y, p: p.a**2 * p.b)})


@pytest.mark.parametrize(
    ("keys", "others", "message"),
    [
        ({}, {}, "needs the key 'vary'"),
        ({"vary": {}}, {}, "one or two parameters"),
        ({"vary": ["D"]}, {}, "one or two parameters"),
        ({"vary": dict.fromkeys(["D", "K", "mu"], D["D"])}, {}, "one or two parameters"),
        ({"vary": {"S_inn": D["D"]}}, {}, "Did you mean 'S_in'"),
        ({"vary": {"S": D["D"]}}, {}, "'S' is a state"),
        ({"vary": {"initial.S": D["D"]}}, {}, "does not depend on 'initial.S'"),
        ({"vary": D}, {"parameters": {"D": 0.1}}, "both fixed under `parameters` and varied"),
        ({"vary": D}, {"parameters": {"D": "2 * K"}}, "given by a formula"),
        ({"vary": {"D": {"min": 1, "max": 1}}}, {}, "range of 'D' is empty"),
        ({"vary": {"D": {"min": 2, "max": 1}}}, {}, "range of 'D' is empty"),
        ({"vary": {"D": [0, 1]}}, {}, "needs a range"),
        ({"vary": {"D": {"from": 0, "to": 1}}}, {}, "needs a range"),
        ({"vary": {"D": {"min": 0}}}, {}, "needs the key 'max'"),
        ({"vary": {"D": {"min": 0, "max": 1, "log": True}}}, {}, "must be above 0"),
        ({"vary": D}, {"solve": {"mode": "times", "times": [1]}}, "follows steady states"),
        ({"vary": D, "target": {"removl": 1}}, {}, "Did you mean 'removal'"),
        ({"vary": D, "target": {"washout_X": 1}}, {}, "is a condition"),
        ({"vary": D, "target": {}}, {}, "takes 1 to 32 values"),
        ({"vary": D, "target": {"removal": "3 d"}}, {}, "d"),
        ({"vary": D, "derivatives": ["D"]}, {}, "is varied"),
        ({"vary": D, "derivatives": ["muu"]}, {}, "Did you mean 'mu'"),
        ({"vary": D, "search": 1}, {}, "'search' must be"),
        ({"vary": D}, {"derived": {"stable": "X > 0"}}, "'stable' is taken"),
        ({"vary": D}, {"uncertain": UNCERTAIN}, "needs `monte_carlo"),
        (
            {"vary": {"mu": D["D"]}},
            {"uncertain": UNCERTAIN, "monte_carlo": {"n": 4}},
            "both uncertain and in",
        ),
        ({"vary": D}, {"uncertain": UNCERTAIN, "monte_carlo": {"n": 10**5}}, "The limit is 20,000"),
        ({"vary": D}, {"sobol": {"n": 4}}, "cannot go with"),
    ],
)
def test_bad_input(keys, others, message):
    with pytest.raises(InputError, match=message):
        sweepx.check({"model": HALDANE, "continuation": keys, **others})


def test_a_range_outside_the_parameters_own():
    with pytest.raises(InputError, match="at least 0"):
        follow("hybrid_sbr", {"DO": (-1, 1)})
    with pytest.raises(InputError, match="set point must be below"):
        follow("hybrid_sbr", {"S_NH4_end": (1, 30)})


def test_models_without_a_steady_state(tmp_path):
    with pytest.raises(InputError, match="algebraic model"):
        follow(SQUARE, {"a": (0, 1)})
    with pytest.raises(InputError, match="depends on the time"):
        follow(model({"x": 1.0}, {"a": 1.0}, lambda t, y, p: {"x": t - y.x}), {"a": (0, 1)})
    with pytest.raises(InputError, match="no isolated steady state at any of 9 points"):
        follow(model({"x": 1.0}, {"a": 1.0}, lambda t, y, p: {"x": p.a + y.x**2}), {"a": (1, 2)})


def test_a_curve_keeps_its_points_when_it_may_have_no_more():
    group = follow(HALDANE, {"D": (0.05, 0.8)}, max_points=10)["continuation"]
    assert group.status != 0
    assert "too_many_points" in group.end.values
    assert "`max_points`" in group.attrs["warnings"][0]


def drawn(n):
    return {
        "model": SQUARE,
        "continuation": {"vary": {"a": {"min": 0, "max": 3}}, "target": {"y": 1}, "search": 2},
        "uncertain": {"parameters": {"b": "+-25%"}},
        "monte_carlo": {"n": n, "seed": 1},
    }


def test_an_interrupted_or_grown_cube_equals_an_unbroken_one(tmp_path, monkeypatch):
    whole, batches, compute = sweepx.run(drawn(7)), [], continuation.continue_all

    def interrupted(equations, wanted, rows, on_points):
        batches.append(len(rows))
        if len(batches) == 2:
            raise KeyboardInterrupt
        return compute(equations, wanted, rows, on_points)

    monkeypatch.setattr(continuation, "BATCH", 3)
    monkeypatch.setattr(continuation, "continue_all", interrupted)
    with pytest.raises(KeyboardInterrupt):
        sweepx.run(drawn(5), tmp_path / "a.zarr")
    sweepx.run(drawn(5), tmp_path / "a.zarr")
    assert_same_cube(sweepx.run(drawn(7), tmp_path / "a.zarr"), whole)
    assert batches == [3, 2, 2, 3, 1]
    assert_allclose(critical(whole, "y > 1 above"), whole["continuation"].b ** -0.5, rtol=1e-9)


def test_a_long_batch_says_how_many_points_it_has_and_where_it_is(monkeypatch, capsys):
    monkeypatch.setattr(host_stage, "_FIRST_REPORT_SECONDS", 0)
    group = sweepx.run({"model": HALDANE, "continuation": {"vary": D}}, progress=True)["continuation"]
    said = re.findall(r"(\d+) points so far, the latest at D = (.+)\.", capsys.readouterr().err)
    counts, places = np.array(said, float).T
    assert (np.diff(counts) > 0).all()
    # Each curve's start is counted for both of its directions.
    assert counts[-1] == group.sizes["point"] + group.branch.max() + 1
    assert (abs(places[:, None] - group.D.values).min(axis=1) < 1e-4).all()


def test_a_quiet_run_shows_no_points(monkeypatch, capsys):
    monkeypatch.setattr(host_stage, "_FIRST_REPORT_SECONDS", 0)
    sweepx.run(drawn(2))
    assert not capsys.readouterr().err


def test_what_is_said_and_drawn_under_uncertainty(capsys):
    tree = sweepx.run(drawn(7))
    sweepx.show(tree)
    sure = np.quantile(tree["continuation"].b ** -0.5, 0.95)
    assert f"y > 1 is 95% certain for a above {sure:.4g}." in capsys.readouterr().out
    assert figures(tree)["critical"].axes[0].lines[0].get_ydata()[-1] == 100


def test_a_diagram_has_solid_and_dashed_branches_and_named_points():
    axes = figures(follow(HALDANE, {"D": (0.05, 0.8)}))["branches_X"].axes[0]
    assert {line.get_linestyle() for line in axes.lines} >= {"-", "--", ":"}
    assert sorted(text.get_text() for text in axes.texts) == ["BP", "fold"]


def test_the_selectors_break_even_srt():
    tree = sweepx.run(ROOT / "configs" / "selector_break_even.yaml")
    found = critical(tree, "SRT_AMX > 250 above")
    assert_allclose(found.sel(eta=[0.88, 0.91]), [30, 22.5], rtol=1e-8)
    axes = figures(tree)["boundaries_capacity"].axes[0]
    assert [text.get_text() for text in axes.texts] == ["cyclone", "screen"]


def test_nothing_is_called_certain_beyond_one_end_of_a_window(capsys):
    hill = sweepx.Model(
        parameters={"a": sweepx.Parameter(0.5), "b": sweepx.Parameter(1.0)},
        outputs={"y": Output(lambda t, y, p: 1.01 - (p.a - p.b) ** 2)},
    )
    sweepx.show(sweepx.run(drawn(7) | {"model": hill}))
    said = capsys.readouterr().out
    assert "y > 1 above" in said
    assert "y > 1 below" in said
    assert "certain" not in said


def test_a_cube_is_replaced_before_any_curve_is_followed_but_not_without_a_steady_state(
    tmp_path, monkeypatch
):
    cube, old = tmp_path / "a.zarr", sweepx.run(drawn(2), tmp_path / "a.zarr").load()
    growing = model({"x": 1.0}, {"a": 1.0}, lambda t, y, p: {"x": p.a + 0 * y.x})
    with pytest.raises(InputError, match="no isolated steady state"):
        sweepx.run(
            {"model": growing, "continuation": {"vary": {"a": {"min": 1, "max": 2}}}}, cube, overwrite=True
        )
    assert_same_cube(sweepx.open_cube(cube), old)
    has_old_curves, compute = [], continuation.continue_all

    def watched(*arguments):
        has_old_curves.append((cube / "continuation").exists())
        return compute(*arguments)

    monkeypatch.setattr(continuation, "continue_all", watched)
    sweepx.run(drawn(3), cube, overwrite=True)
    assert has_old_curves == [False]
