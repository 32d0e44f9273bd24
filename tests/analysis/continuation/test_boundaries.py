"""Two parameters, and many cases at once."""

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
)
from numpy.testing import assert_allclose

from sweepx import Output

PLANE = {"D": (0.05, 0.8), "S_in": (0.5, 12)}
BOWL = model(
    {}, {"a": 0.0, "b": 0.0, "c": 1.0}, outputs={"y": Output(lambda t, y, p: (p.a**2 + p.b**2) / p.c)}
)


def by_event(tree, **where):
    found = curves(tree, **where)
    assert len({str(curve.event[0].item()) for curve in found}) == len(found)
    return {str(curve.event[0].item()): curve for curve in found}


@pytest.fixture(scope="module")
def haldane():
    grid = {"D": {"from": 0.05, "to": 0.8, "count": 16}, "S_in": [0.5, 1, 1.5, 4, 12]}
    study = {"grid": grid, "scenarios": {"here": {"D": 0.3, "S_in": 5}}, "outputs": ["X", "washout_X"]}
    return follow(HALDANE, PLANE, study, target={"removal": 90})


def test_washout_runs_from_edge_to_edge_within_a_thousandth(haldane):
    curve = by_event(haldane)["washout_X"]
    assert sorted(curve.S_in[[0, -1]]) == [0.5, 12]
    assert_allclose(curve.D, haldane_rate(curve.S_in), rtol=1e-7)
    assert_allclose(middles(curve.D), haldane_rate(middles(curve.S_in)), rtol=1e-3)
    assert curve.stable.all()


def test_the_fold_ends_where_it_meets_washout(haldane):
    curve = by_event(haldane)["fold"]
    assert_allclose(curve.D, 0.5, rtol=1e-7)
    assert_allclose(sorted(curve.S_in[[0, -1]]), [2, 12], rtol=1e-5)
    assert sorted(curve.end.values[[0, -1]]) == ["edge", "negative"]


def test_a_target_is_followed(haldane):
    curve = by_event(haldane)["removal > 90"]
    assert_allclose(curve.removal, 90, rtol=1e-7)
    assert_allclose(curve.D, haldane_rate(curve.S_in / 10), rtol=1e-6)


def test_the_grid_is_the_map_and_gives_the_levels(haldane):
    assert haldane["washout_X"].dims == ("D", "S_in")
    assert haldane["continuation"].X.dims == ("point",)
    assert haldane["continuation"].D.dims == ("point",)
    assert_allclose(critical(haldane, "washout_X above"), haldane_rate(haldane["S_in"]), rtol=1e-8)
    assert_allclose(critical(haldane, "fold above"), [np.nan, np.nan, np.nan, 0.5, 0.5], rtol=1e-8)
    assert '"here": {"D": 0.3, "S_in": 5.0}' in haldane["continuation"].attrs["marks"]


def test_no_boundary_is_said():
    tree = follow(HALDANE, {"D": (0.6, 0.8), "S_in": (0.5, 12)})
    assert tree["continuation"].sizes["point"] == 0
    assert "No boundary was found" in tree["continuation"].attrs["warnings"][0]


def test_hopf_and_invasion_curves():
    found = by_event(follow(ROSENZWEIG, {"K": (0.2, 6), "m": (0.1, 0.8)}))
    assert set(found) == {"hopf", "washout_predator"}
    hopf, washout = found["hopf"], found["washout_predator"]
    assert_allclose(hopf.K, (1 + hopf.m) / (1 - hopf.m), rtol=1e-6)
    assert_allclose(washout.K, washout.m / (1 - washout.m), rtol=1e-6)


def test_a_fold_is_followed_round_a_cusp():
    cubic = model({"x": 1.0}, {"a": 0.0, "b": 0.0}, lambda t, y, p: {"x": p.a + p.b * y.x - y.x**3})
    (curve,) = curves(follow(cubic, {"a": (-1, 1), "b": (-1, 1)}))
    assert_allclose(27 * curve.a**2, 4 * curve.b**3, atol=1e-7)
    assert list(curve.b[[0, -1]]) == [1, 1]
    assert curve.b.min() < 1e-4


@pytest.mark.slow
def test_delayed_logistic_map_has_a_neimark_sacker_curve():
    def step(y, p):
        return {"x": p.r * y.x * (1 - y.before), "before": (1 - p.w) * y.x + p.w * y.before}

    delayed = iterated({"x": population(0.3), "before": 0.3}, {"r": 1.5, "w": 0.0}, step)
    found = by_event(follow(delayed, {"r": (0.5, 2.6), "w": (0, 0.5)}))
    # The determinant of the map's Jacobian is w + (1 - w)(r - 1), which is 1 at r = 2.
    assert_allclose(found["neimark_sacker"].r, 2, rtol=1e-5)
    assert_allclose(found["washout_x"].r, 1, rtol=1e-5)


@pytest.mark.slow
def test_quadratic_map_has_a_fold_and_a_period_doubling_curve():
    quadratic = iterated({"x": 0.0}, {"c": 0.0, "k": 1.0}, lambda y, p: {"x": p.c + p.k * y.x**2})
    tree = follow(quadratic, {"c": (-1.2, 0.6), "k": (0.7, 1.5)})
    levels = tree["continuation_critical"].k
    assert_allclose(critical(tree, "fold above"), 0.25 / levels, rtol=1e-5)
    assert_allclose(critical(tree, "period_doubling below"), -0.75 / levels, rtol=1e-5)


def test_a_closed_curve_of_an_algebraic_model():
    tree = follow(BOWL, {"a": (-2, 2), "b": (-2, 2)}, target={"y": [1, 9.5]})
    (ring,) = curves(tree)
    assert list(ring.end[[0, -1]]) == ["closed", "closed"]
    assert_allclose(np.hypot(middles(ring.a), middles(ring.b)), 1, rtol=1e-3)
    assert_allclose(abs(np.diff(np.unwrap(np.arctan2(ring.a, ring.b))).sum()), 2 * np.pi)
    assert_allclose(critical(tree, "y > 1 below").sel(b=0.6), -0.8, rtol=1e-8)
    assert_allclose(critical(tree, "y > 1 above").sel(b=0.6), 0.8, rtol=1e-8)


def test_a_pole_is_no_target():
    tree = follow(BOWL, {"c": (-1, 1)}, {"parameters": {"a": 1}}, target={"y": 4})
    assert_allclose(tree["continuation_critical"].critical, [0.25], rtol=1e-9)


def test_grid_and_scenarios_cross():
    study = {"grid": {"K_I": [4, 16]}, "scenarios": {"slow": {"mu": 0.5}, "fast": {"mu": 1}}}
    tree = follow(HALDANE, {"D": (0.05, 0.8)}, study)
    assert tree["continuation"].X.dims == ("K_I", "scenario", "point")
    assert_allclose(critical(tree, "fold above"), [[1 / 4, 1 / 2], [1 / 3, 2 / 3]], rtol=1e-8)


def uncertain(n, **more):
    spread = {"mu": {"uniform": {"min": 0.5, "max": 1.5}}}
    return {"uncertain": {"parameters": spread}, "monte_carlo": {"n": n, "seed": 1, **more}}


def test_draws_beyond_the_range_count_in_the_quantiles():
    tree = follow(HALDANE, {"D": (0.17, 0.35)}, uncertain(32))
    group = tree["continuation_critical"].to_dataset().sel(event="washout_X above")
    exact = haldane_rate(10, group.mu.values)
    inside = (exact > 0.17) & (exact < 0.35)
    assert_allclose(group.critical[inside], exact[inside], rtol=1e-8)
    assert (group.critical[exact > 0.35] == np.inf).all()
    assert (group.critical[exact < 0.17] == -np.inf).all()
    assert_allclose(
        group.distribution.sel(statistic=["q25", "median"]), np.quantile(exact, [0.25, 0.5]), rtol=1e-8
    )


def test_a_band_around_a_boundary_with_and_without_its_curves():
    plane = {"D": (0.05, 0.8), "S_in": (3, 12)}
    kept, summary = (follow(HALDANE, plane, uncertain(4, keep=keep)) for keep in ("all", "summary"))
    group = kept["continuation_critical"].to_dataset().sel(event="washout_X above")
    assert_allclose(group.critical, group.mu * haldane_rate(group.S_in), rtol=1e-7)
    assert kept["continuation"].X.dims == ("sample", "point")
    assert "X" not in summary["continuation"]
    assert summary["continuation_critical"].distribution.equals(kept["continuation_critical"].distribution)
