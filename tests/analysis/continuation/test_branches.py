"""One parameter: each kind of point, on a model where it is known in closed form."""

import jax.numpy as jnp
import numpy as np
import pytest
from continuation_helpers import (
    HALDANE,
    ROSENZWEIG,
    critical,
    curves,
    follow,
    haldane_rate,
    iterated,
    middles,
    model,
    population,
    special,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import sweepx
from sweepx import Output, State
from sweepx.models import mabr

SCALAR = model(
    {"x": 1.0},
    {"r": 0.0, "gap": 0.0, "linear": 1.0, "square": 0.0, "cube": 0.0, "shift": 0.0, "ring": 0.0},
    lambda t, y, p: {
        "x": p.gap
        + (x := y.x - p.shift * jnp.sin(p.r)) * (p.linear * p.r - p.square * x - p.cube * x**2)
        - p.ring * p.r**2
    },
)


def scalar(ends=(-1, 1), **values):
    return follow(SCALAR, {"r": ends}, {"parameters": values})


@pytest.fixture(scope="module")
def haldane():
    return follow(HALDANE, {"D": (0.05, 0.8)}, target={"removal": 90}, derivatives=["mu", "K_I", "S_in"])


def test_haldane_fold_branch_point_and_target(haldane):
    fold = special(haldane, "fold")
    assert_allclose([*fold.D, *fold.S], [0.5, 2], rtol=1e-6)
    assert_allclose(special(haldane, "branch_point").D, [haldane_rate(10)] * 2, rtol=1e-8)
    assert_allclose(critical(haldane, "washout_X above"), haldane_rate(10), rtol=1e-9)
    assert_allclose(critical(haldane, "fold above"), 0.5, rtol=1e-9)
    assert_allclose(critical(haldane, "removal > 90 below"), haldane_rate(1), rtol=1e-9)
    assert haldane["continuation"].status == 0
    assert haldane["continuation"].attrs["warnings"] == []


def test_haldane_has_two_stable_states_and_keeps_the_unstable_and_negative_parts(haldane):
    alive, washed_out = (c.isel(point=(c.kind == "regular").values) for c in curves(haldane))
    assert (washed_out.X == 0).all()
    assert (washed_out.stable == (haldane_rate(10) < washed_out.D)).all()
    assert (alive.stable == ((alive.S < 2) | (alive.S > 10))).all()
    assert (alive.negative == (alive.S > 10)).all()
    assert alive.negative.any()
    assert_allclose(haldane_rate(alive.S), alive.D, rtol=1e-9)
    assert_allclose(alive.removal, 100 - 10 * alive.S, atol=1e-9)
    assert_allclose(washed_out.invasion_X, haldane_rate(10) - washed_out.D, atol=1e-12)
    assert_allclose(washed_out.leading_eigenvalue, np.maximum(washed_out.invasion_X, -washed_out.D))
    assert alive.invasion_X.isnull().all()


def test_derivatives_of_critical_values(haldane):
    slopes = haldane["continuation_critical"].derivative
    assert_allclose(slopes.sel(event="fold above"), [0.5, 1 / 32, 0], rtol=1e-5, atol=1e-9)
    assert_allclose(slopes.sel(event="washout_X above"), np.array([360, 62.5, -24]) / 36**2, rtol=1e-5)


def test_straight_lines_stay_near_the_branch(haldane):
    alive = curves(haldane)[0]
    assert_allclose(haldane_rate(middles(alive.S)), middles(alive.D), rtol=1e-3)


@settings(derandomize=True, max_examples=4, deadline=None)
@given(st.floats(0.05, 3), st.floats(1, 30), st.floats(1.3, 30))
def test_haldane_with_any_constants(K, K_I, feed):
    S_in = feed * np.sqrt(K * K_I)
    tree = follow(HALDANE, {"D": (0.002, 1)}, {"parameters": {"K": K, "K_I": K_I, "S_in": S_in}})
    assert len(curves(tree)) == 2
    assert_allclose(critical(tree, "fold above"), 1 / (1 + 2 * np.sqrt(K / K_I)), rtol=1e-8)
    assert_allclose(critical(tree, "washout_X above"), haldane_rate(S_in, 1, K, K_I), rtol=1e-8)


def test_a_range_that_starts_where_the_model_is_singular():
    tree = follow(HALDANE, {"D": (0, 0.8)})
    assert tree["continuation"].status == 0
    assert_allclose(critical(tree, "fold above"), 0.5, rtol=1e-9)


def test_rosenzweig_macarthur_hopf():
    tree = follow(ROSENZWEIG, {"K": (0.2, 6)})
    assert_allclose(special(tree, "hopf").K, [3], rtol=1e-7)
    assert_allclose(critical(tree, "hopf above"), 3, rtol=1e-9)
    assert_allclose(critical(tree, "washout_predator below"), 1, rtol=1e-9)
    both = special(tree, "regular")
    both = both.isel(point=(both.predator > 0).values)
    assert (both.stable == (both.K < 3)).all()


def test_a_range_with_only_unstable_states():
    (branch,) = curves(follow(ROSENZWEIG, {"K": (4, 6)}))
    assert not branch.stable.any()
    assert_allclose(branch.prey, 1, rtol=1e-9)


@pytest.mark.parametrize("shift", [0.0, 0.7])
@pytest.mark.parametrize("power", ["square", "cube"])
def test_transcritical_and_pitchfork_without_a_population(power, shift):
    tree = scalar(**{power: 1.0, "shift": shift})
    assert len(curves(tree)) == 2
    assert_allclose(special(tree, "branch_point").r, [0, 0], atol=1e-6)
    assert special(tree, "fold").sizes["point"] == 0
    assert all(list(curve.end[[0, -1]]) == ["edge", "edge"] for curve in curves(tree))


@pytest.mark.parametrize("gap", [1e-2, 1e-4, 1e-6])
def test_branches_that_nearly_cross_are_kept_apart(gap):
    tree = scalar(square=1.0, gap=gap)
    (branch,) = curves(tree)
    assert (branch.kind == "regular").all()
    assert_allclose(branch.x, (branch.r + np.sqrt(branch.r**2 + 4 * gap)) / 2, rtol=1e-6, atol=1e-12)


def test_a_closed_branch():
    (ring,) = curves(tree := scalar((-2, 2), linear=0.0, square=1.0, ring=1.0, gap=1.0))
    assert list(ring.end[[0, -1]]) == ["closed", "closed"]
    assert_allclose(ring.x**2 + ring.r**2, 1, rtol=1e-7)
    assert_allclose([critical(tree, "fold below"), critical(tree, "fold above")], [-1, 1], rtol=1e-9)


def test_a_branch_that_runs_away_says_so():
    (branch,) = curves(tree := scalar(gap=1.0, ends=(-1, -1e-9)))
    assert "unbounded" in branch.end.values or "edge" in branch.end.values
    assert_allclose(branch.x * branch.r, -1, rtol=1e-8)
    assert tree["continuation"].status == 0


def test_a_kink_is_passed_and_a_jump_is_not():
    broken = model({"x": 1.0}, {"r": 0.0}, lambda t, y, p: {"x": 1 + jnp.abs(p.r) + (p.r > 0.5) - y.x})
    tree = follow(broken, {"r": (-1, 1)})
    before, after = curves(tree)
    assert_allclose([before.r[0], before.r[-1], after.r[0], after.r[-1]], [-1, 0.5, 0.5, 1], atol=1e-6)
    assert before.end[-1] == after.end[0] == "stalled"
    assert tree["continuation"].status != 0
    assert "stops short" in tree["continuation"].attrs["warnings"][0]


def test_kinks_onto_and_off_a_very_steep_part_are_passed():
    ramp = model({"x": 1.0}, {"r": 0.0}, lambda t, y, p: {"x": 1 + jnp.clip(1e5 * p.r, 0, 1) - y.x})
    tree = follow(ramp, {"r": (-1, 1)})
    (branch,) = curves(tree)
    assert tree["continuation"].status == 0
    assert_allclose(branch.r[[0, -1]], [-1, 1])
    assert_allclose(branch.x, 1 + np.clip(1e5 * branch.r, 0, 1), atol=1e-8)
    # Away from the kinks, 100 steps of 2% cover the range twice over.
    assert (abs(branch.r) > 1e-4).sum() < 100


def test_logistic_map_doubles_its_period():
    logistic = iterated({"x": population(0.3)}, {"r": 2.0}, lambda y, p: {"x": p.r * y.x * (1 - y.x)})
    tree = follow(logistic, {"r": (0.5, 3.4)})
    assert_allclose(critical(tree, "washout_x below"), 1, rtol=1e-5)
    assert_allclose(critical(tree, "period_doubling above"), 3, rtol=1e-5)
    assert_allclose(special(tree, "period_doubling").leading_multiplier, [1], rtol=1e-5)


def test_an_algebraic_state_and_an_inert_one():
    def rates(t, y, p):
        return {
            "S": p.D * (10 - y.S) - 2 * y.rate * y.X,
            "X": (y.rate - p.D) * y.X,
            "rate": haldane_rate(y.S) - y.rate,
        }

    states = {"S": 1.0, "X": population(), "rate": State(0.4, algebraic=True), "V": 3.0}
    tree = follow(model(states, {"D": 0.2}, rates), {"D": (0.05, 0.8)})
    assert_allclose(
        [critical(tree, "fold above"), critical(tree, "washout_X above")], [0.5, 10 / 36], rtol=1e-8
    )
    assert (tree["continuation"].V == 3).all()


@pytest.mark.parametrize("cells", [4, pytest.param(40, marks=pytest.mark.slow)])
def test_a_population_over_cells_invades_at_the_lowest_mode_of_diffusion(cells):
    def fisher(t, y, p):
        padded = jnp.pad(y.X, 1)
        return {"X": p.d * (cells + 1) ** 2 * (padded[2:] - 2 * y.X + padded[:-2]) + y.X * (p.r - y.X)}

    patch = model(
        {"X": population(dims="cell")},
        {"r": 1.0, "d": 0.1},
        fisher,
        dimensions={"cell": np.arange(cells)},
        outputs={"total": Output(lambda t, y, p: y.X.sum())},
    )
    tree = follow(patch, {"r": (0.1, 2)})
    lowest = 0.4 * (cells + 1) ** 2 * np.sin(np.pi / 2 / (cells + 1)) ** 2
    assert_allclose(critical(tree, "washout_X below"), lowest, rtol=1e-8)
    assert len(curves(tree)) == 2
    assert tree["continuation"].X.dims == ("point", "cell")
    assert tree["continuation"].status == 0


@pytest.mark.slow
def test_a_biofilms_steady_states_lie_on_its_stable_branches():
    study = {"solve": "steady", "outputs": ["J_NO3", "f_Nitrobacter", "f_Nitrospira"]}
    film = mabr.build(cells=8)
    tree = follow(film, {"DO_membrane": (1, 8)}, study)
    assert tree["continuation"].status == 0
    assert "washout_film_X_Nitrospira below" in tree["continuation_critical"].event
    swept = sweepx.run({"model": film, "grid": {"DO_membrane": [1.5, 2.3, 3, 4, 5, 6, 7.9]}, **study})
    solved = swept["J_NO3"].dropna("DO_membrane")
    assert len(solved) >= 5
    for level, expected in zip(solved["DO_membrane"].values, solved.values, strict=True):
        found = []
        for curve in curves(tree):
            x, y = curve.DO_membrane.values, curve.J_NO3.values
            for i in np.flatnonzero(((x[:-1] < level) != (x[1:] < level)) & curve.stable.values[1:]):
                found.append(y[i] + (y[i + 1] - y[i]) * (level - x[i]) / (x[i + 1] - x[i]))
        assert np.isclose(found, expected, rtol=1e-3, atol=1e-9).any()
