"""Optima that are known: by calculus, from the normal distribution, or from a fine grid."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from optimise_helpers import CHEMOSTAT, merged, normal, position, problem, solved, span
from scipy import optimize, stats
from study_helpers import DECAY, ROOT, steps

import sweepx
from sweepx.config.yaml import read_yaml

SQUARE = {"x": span(0, 1), "y": span(0, 1)}
WASHOUT = 2 * 100 / 105  # the chemostat's mu S_in / (K + S_in)


def test_a_chemostats_best_dilution_rate_and_how_flat_it_is():
    tree = sweepx.run(problem({"D": span(0.1, 3)}, maximise="D * X", study={"model": CHEMOSTAT}))
    found, best = merged(tree), 2 * (1 - np.sqrt(5 / 105))

    def productivity(rate):
        return rate * (100 - 5 * rate / (2 - rate)) / 2

    assert found["D"].item() == pytest.approx(best, rel=1e-5)
    assert found["objective"].item() == pytest.approx(productivity(best), rel=1e-8)
    ends = [
        optimize.brentq(lambda rate: productivity(rate) - 0.98 * productivity(best), *side)
        for side in ((0.1, best), (best, WASHOUT))
    ]
    assert_allclose([found["flat_low"].item(), found["flat_high"].item()], ends, rtol=1e-4)
    assert tree["optimum_outputs"]["S"].item() == pytest.approx(5 * best / (2 - best), rel=1e-4)
    assert found["feasible"].item() and found["converged"].item() and not found.attrs["warnings"]


@pytest.mark.parametrize("limit", ["not washout_X", "X > 0", "X != 0"])
def test_an_optimum_at_washout_stays_on_the_right_side_of_it(limit):
    found = solved({"D": span(0.1, 3)}, maximise="D", subject_to=limit, study={"model": CHEMOSTAT})
    assert WASHOUT * (1 - 2e-4) < found["D"].item() < WASHOUT * (1 - 1e-6)
    assert found["binds"].item()
    assert any("edge of a jump" in text for text in found.attrs["warnings"]) == (limit != "X > 0")


def test_the_limits_that_bind_and_what_loosening_them_gains():
    limits = ["x^2 + y^2 <= 0.5 and x <= 0.9"]
    found = solved(SQUARE, maximise="x + 2 * y", subject_to=limits)
    assert_allclose(position(found)[0], np.array([1, 2]) * np.sqrt(0.1), rtol=1e-5)
    assert found["limit"].values.tolist() == ["x ^ 2 + y ^ 2 <= 0.5", "x <= 0.9"]
    assert found["binds"].values.tolist() == [[1, 0]]
    assert_allclose(found["loosened_bound"], [0.525, np.nan])
    assert_allclose(found["gain"], [np.sqrt(5 * 0.525) - np.sqrt(2.5), 0], rtol=1e-5)


def test_the_search_is_global():
    """Rastrigin's function has a hundred minima here."""
    rastrigin = " + ".join(f"{name}^2 - 10 * cos({2 * np.pi} * {name})" for name in "xy")
    for seed in range(3):
        found = solved({"x": span(-4, 6), "y": span(-4, 6)}, minimise=rastrigin, seed=seed)
        assert_allclose(position(found), 0, atol=1e-6)


def test_a_goal_with_a_cliff_and_a_model_that_fails_beyond_one():
    cliff = solved(SQUARE, maximise="x + y if x^2 + y^2 < 1 else 0")
    failing = solved(SQUARE, maximise="x + y + 0 * r", study={"derived": {"r": "sqrt(1 - x^2 - y^2)"}})
    for found in (cliff, failing):
        assert np.sqrt(2) - 2e-4 < found["objective"].item() < np.sqrt(2)


def test_values_from_lists_beside_continuous_ones():
    """The lightest tank of a volume, whose wall comes in steps. SciPy solves it for each step."""
    vary = {"wall": steps(0.5, 3, 26), "r": span(1, 40), "h": span(1, 200)}
    limits = ["wall >= r / 13", "3.14159 * r^2 * h >= 20000"]
    found = solved(vary, minimise="wall * r * h + 2 * r^2 + 30 * h", subject_to=limits)

    def best_with(wall):
        def cost(r):
            return (wall * r + 30) * 20000 / (3.14159 * r**2) + 2 * r**2

        inside = optimize.minimize_scalar(cost, bounds=(5.7, 13 * wall), options={"xatol": 1e-9}).fun
        return min(inside, cost(13 * wall))

    costs = {wall: best_with(wall) for wall in np.linspace(0.5, 3, 26)}
    assert found["wall"].item() == pytest.approx(min(costs, key=costs.get))
    assert found["objective"].item() == pytest.approx(min(costs.values()), rel=1e-6)


@pytest.mark.slow
def test_twenty_values():
    goal = " + ".join(f"100 * (x{i + 1} - x{i}^2)^2 + (1 - x{i})^2" for i in range(19))
    assert_allclose(position(solved({f"x{i}": span(-2, 2) for i in range(20)}, minimise=goal)), 1, atol=1e-4)


def test_a_goal_and_a_limit_over_time():
    """S = feed / k + (1 - feed / k) exp(-k t), with k = 0.5."""
    study = {"model": DECAY, "solve": {"times": [0, 1, 2, 4]}}
    limits = ["max(S) <= 3", "min(S) >= 0.5", "average(S) < 9"]
    found = solved({"feed": span(0, 5)}, maximise="final(S)", subject_to=limits, study=study)
    feed = (3 - np.exp(-2)) / (1 - np.exp(-2)) / 2
    course = 2 * feed + (1 - 2 * feed) * np.exp(-np.array([0, 1, 2, 4]) / 2)
    assert found["feed"].item() == pytest.approx(feed, rel=1e-5)
    assert_allclose(found["constraint"][0], [3, 1, course.mean()], rtol=1e-5)


def linear_chance(count, limit, **keys):
    """The greatest sum of x with P(a . x <= 1) >= 0.95. Also returns that probability at the result."""
    names = [f"x{i}" for i in range(count)]
    load, drawn = " + ".join(f"a{x} * {x}" for x in names), {f"a{x}": normal(1, 0.3) for x in names}
    found = solved(
        dict.fromkeys(names, span(0, 1)),
        drawn,
        maximise=" + ".join(names),
        subject_to=limit.format(load),
        **keys,
    )
    x = position(found)[0]
    return found, stats.norm.cdf((1 - x.sum()) / (0.3 * np.linalg.norm(x)))


FORMS = [
    "probability({} <= 1) >= 0.95",
    "0.05 > probability({} > 1)",
    "quantile({}, 0.95) <= 1",
    "probability(floor({}) == 0) >= 0.95",
]


@pytest.mark.parametrize("limit", FORMS)
def test_a_linear_goal_under_a_normal_chance_constraint(limit):
    found, truth = linear_chance(3, limit)

    def best(certainty):
        return 1 / (1 + stats.norm.ppf(certainty) * 0.3 / np.sqrt(3))

    assert 0.95 < truth < 0.96
    assert found["objective"].item() == pytest.approx(best(truth), rel=2e-3)
    assert found["feasible"].item() and found["binds"].item()
    if "probability" in limit:
        chance = truth if ">=" in limit else 1 - truth
        assert found["constraint_low"].item() < chance < found["constraint_high"].item()
        assert found["gain"].item() == pytest.approx(best(0.9) - best(0.95), rel=0.15)
        # With every `a` at its median of 1, the sum would be 1, which half of the draws exceed.
        assert found["nominal_promise"].item() == pytest.approx(1, abs=1e-3)
        assert found["nominal_constraint"].item() == pytest.approx(0.5, abs=0.02)
        assert found["nominal_missed"].item()


@pytest.mark.slow
@pytest.mark.parametrize("limit", FORMS)
def test_over_many_seeds_a_limit_that_is_said_to_be_met_is_met_with_little_to_spare(limit):
    results = [linear_chance(4, limit, seed=seed) for seed in range(50)]
    truths = np.array([truth for found, truth in results if found["feasible"].item()])
    print(len(truths), truths.min(), truths.max())
    assert len(truths) >= 48 and np.mean(truths >= 0.95) >= 0.95 and truths.max() <= 0.97


@pytest.mark.slow
def test_a_limit_that_is_just_out_of_reach_is_seldom_said_to_be_met():
    """The hardest case for the verdict: the best that can be had is 0.949, and few draws judge it."""
    limit = f"probability(abs(a - x) < {stats.norm.ppf(0.9745)}) >= 0.95"
    keys = {"minimise": "x", "subject_to": limit, "n": 512}
    met = [
        solved({"x": span(-1, 1)}, {"a": normal(0, 1)}, seed=s, **keys)["feasible"].item() for s in range(100)
    ]
    assert np.mean(met) <= 0.05


def test_means_that_have_a_kink_or_a_jump_in_each_draw():
    line, drawn = {"x": span(-3, 3)}, {"a": normal(0, 1)}
    newsvendor = solved(line, drawn, minimise="mean(max(x - a, 3 * (a - x)))")
    assert newsvendor["x"].item() == pytest.approx(stats.norm.ppf(0.75), abs=0.02)
    # The derivative of each draw is 1, and knows nothing of the fine.
    fined = solved(line, drawn, minimise="mean(x + (10 if a > x else 0))")
    best = np.sqrt(2 * np.log(10 / np.sqrt(2 * np.pi)))
    assert fined["objective_low"].item() < best + 10 * stats.norm.sf(best) < fined["objective_high"].item()
    assert fined["x"].item() == pytest.approx(best, abs=0.08)


def test_a_formula_of_statistics():
    """x a + (1 - x) b has the least variance at x = 4 / 5."""
    drawn = {"a": normal(1, 1), "b": normal(1, 2)}
    found = solved(
        {"x": span(0, 1)},
        drawn,
        minimise="mean(r) + 2 * sd(r)",
        study={"derived": {"r": "x * a + (1 - x) * b"}},
    )
    assert found["x"].item() == pytest.approx(0.8, abs=0.01)
    assert found["objective_low"].item() < 1 + 2 * np.sqrt(0.8) < found["objective_high"].item()


@pytest.mark.parametrize(("count", "expected"), [(31, 1.8), (3001, 1.704)])
def test_the_least_value_of_a_list_that_is_certain_enough(count, expected):
    """The search aims at 0.9558, which is 1.704 standard deviations."""
    found = solved(
        {"x": steps(0, 3, count)}, {"a": normal(0, 1)}, minimise="x", subject_to="probability(a < x) >= 0.95"
    )
    assert found["x"].item() == pytest.approx(expected, abs=0.01) and found["feasible"].item()


def test_failed_runs_count_against_a_candidate():
    line, drawn, study = {"x": span(0, 9)}, {"a": normal(0, 1)}, {"derived": {"r": "sqrt(x - a)"}}
    # Every run that succeeds meets the condition.
    for limit in ("probability(r >= 0) >= 0.9", "probability(r < 0) <= 0.1", "quantile(r, 0.9) < 9"):
        found = solved(line, drawn, minimise="x", subject_to=limit, study=study)
        assert 0.9 < stats.norm.cdf(found["x"].item()) < 0.92
        assert "of the runs failed, with the status not_finite" in found.attrs["warnings"][0]
    found = solved(line, drawn, minimise="mean(r)", study=study)
    assert stats.norm.sf(found["x"].item()) == pytest.approx(0.01, abs=1e-3)
    assert "allow at most 1%" in found.attrs["warnings"][0]


def test_where_nothing_is_feasible_the_nearest_miss_is_marked():
    found = solved(
        {"x": span(-9, 9)}, {"a": normal(2, 1)}, minimise="x", subject_to="probability(abs(x - a) < 1) >= 0.9"
    )
    assert not found["feasible"].item() and found["x"].item() == pytest.approx(2, abs=0.05)
    assert found["constraint"].item() == pytest.approx(0.6827, abs=0.005)
    assert "nearest miss" in found.attrs["warnings"][0]
    found = solved(SQUARE, minimise="x", subject_to="x + y >= 2.5")
    assert not found["feasible"].item() and position(found).tolist() == [[1, 1]]


def test_a_model_that_always_fails_gives_no_values():
    found = solved(SQUARE, minimise="r", study={"derived": {"r": "sqrt(-1 - x - y)"}})
    assert np.isnan(position(found)).all() and not found["feasible"].item()
    assert "failed at every candidate" in found.attrs["warnings"][0]


def test_one_optimum_at_each_point_of_a_grid_and_in_each_scenario():
    study = {"grid": {"certainty": [0.8, 0.9]}, "scenarios": {"winter": {"load": 3}, "summer": {"load": 1}}}
    keys = {"minimise": "x", "subject_to": "probability(x > load + a) >= certainty"}
    found = solved({"x": span(0, 9)}, {"a": normal(0, 1)}, study=study, **keys)
    assert found["x"].dims == ("certainty", "scenario", "point")
    spare = stats.norm.cdf(found["x"] - found["load"]) - found["certainty"].values[:, None, None]
    assert ((spare > 0) & (spare < 0.02)).all()


@pytest.mark.parametrize(("across", "expected"), [("mean", 2.5 * 3), ("worst", 4 * 3)])
def test_one_optimum_that_meets_its_limits_in_every_scenario(across, expected):
    study = {"scenarios": {"winter": {"load": 3, "price": 1}, "summer": {"load": 1, "price": 4}}}
    keys = {"minimise": "price * x", "subject_to": "x >= load", "across_scenarios": across}
    found = solved({"x": span(0, 9)}, study=study, **keys)
    assert found["objective"].item() == pytest.approx(expected)
    assert found["limit"].values.tolist() == ["x >= load (winter)", "x >= load (summer)"]
    assert found["binds"].values.tolist() == [[1, 0]]


def test_a_front_that_is_not_convex():
    """The problem ZDT2, whose front is f2 = 1 - f1^2."""
    study = {"derived": {"g": "1 + 4.5 * (y + z)"}}
    found = solved(SQUARE | {"z": span(0, 1)}, minimise=["x", "g * (1 - (x / g)^2)"], points=11, study=study)
    first, second = found["objective"].values.T
    assert_allclose(second, 1 - first**2, atol=1e-6)
    assert_allclose(first - second, np.linspace(-1, 1, 11), atol=1e-3)


def test_a_front_of_three_goals():
    vary = SQUARE | {"z": span(0, 1)}
    found = solved(vary, maximise=["x", "y"], minimise="-z", subject_to="x^2 + y^2 + z^2 <= 1", points=10)
    assert found.sizes["point"] == 10 and found["binds"].all()
    assert_allclose(np.linalg.norm(found["objective"], axis=1), 1, atol=1e-6)
    assert np.abs(position(found) - 3**-0.5).max(axis=1).min() < 1e-3


def test_a_front_under_uncertainty_and_goals_that_do_not_conflict():
    found = solved(
        {"x": span(-2, 2)}, {"a": normal(0, 1)}, minimise="x", maximise="probability(a < x)", points=5
    )
    assert_allclose(found["objective"][:, 1], stats.norm.cdf(found["x"]), atol=1e-3)
    assert found.sizes["point"] == 5 and found["x"].values[[0, -1]].tolist() == [-2, 2]
    assert position(solved(SQUARE, minimise=["x + y", "x + 2 * y"], points=5)).tolist() == [[0, 0]]


def test_the_intervals_allow_for_the_rows_of_a_source():
    rows = {"a": stats.norm.ppf((np.arange(400) + 0.5) / 400).tolist()}
    study = problem({"x": span(0, 9)}, minimise="x", subject_to="probability(a < x) >= 0.9")
    found = merged(sweepx.run(study | {"uncertain": {"source": {"values": rows}}}))
    exact = stats.binomtest(round(400 * found["constraint"].item()), 400).proportion_ci()
    assert found["constraint_low"].item() == pytest.approx(exact.low, abs=2e-3) and found["feasible"].item()


@pytest.mark.slow
def test_on_the_sbr_no_point_of_a_fine_grid_is_better_with_the_same_draws():
    study = read_yaml(ROOT / "configs" / "sbr_optimum.yaml").value
    search = study.pop("optimise") | {"n": 2048}
    search["vary"] = {name: search["vary"][name] for name in ("DO", "f_WAS")}
    study |= {"derived": {"works": "X_NOB == 0 and N_removal > 80"}, "outputs": ["HRT", "works"]}
    found = merged(sweepx.run(study | {"optimise": search}))

    def over(grid):
        summary = sweepx.run(study | {"grid": grid, "monte_carlo": {"n": 2048, "seed": 1, "keep": "summary"}})
        return summary["summary"].to_dataset().sel(statistic="mean")

    own = over({name: found[name].values.tolist() for name in search["vary"]})
    grid = over({"DO": steps(0.1, 2, 39), "f_WAS": steps(0.004, 0.017, 40)})
    best = grid["HRT"].where(grid["works"] >= own["works"].item() - 1 / 2048).min().item()
    print(own["HRT"].item(), own["works"].item(), best)
    assert found["feasible"].item() and own["HRT"].item() <= best


@pytest.mark.parametrize("seed", range(4))
def test_a_narrow_feasible_region_far_from_a_wide_one(seed):
    """The wide one is x >= 0.9. The narrow one is a disc of radius 0.03, whose left end is best."""
    disc = "mean((x - 0.7)^2 + (y - 0.2 + a)^2) < 0.001"
    found = solved(
        SQUARE, {"a": normal(0, 0.01)}, minimise="x", subject_to=f"mean(x + a) > 0.9 or {disc}", seed=seed
    )
    assert found["x"].item() == pytest.approx(0.67, abs=2e-3)
    assert found["binds"].item() and found["gain"].item() == pytest.approx(0.67, abs=2e-3)


def test_a_limit_on_a_rare_and_large_value_binds():
    found = solved(
        {"x": span(0, 9)}, {"a": normal(0, 1)}, minimise="x", subject_to="mean(max(a - x, 0)) < 0.001"
    )
    x = found["x"].item()
    assert 0.0003 < stats.norm.pdf(x) - x * stats.norm.sf(x) < 0.001 and found["binds"].item()


def test_a_source_that_is_alone_has_each_row_run_once():
    """The interval for 24 of 30 is the first above 0.6. The median would have only half of the rows."""
    study = problem({"x": span(0, 40)}, minimise="x", subject_to="probability(a < x) >= 0.6")
    found = merged(sweepx.run(study | {"uncertain": {"source": {"values": {"a": list(range(1, 31))}}}}))
    assert 24 < found["x"].item() <= 25 and found["constraint"].item() == pytest.approx(0.8)
    assert found["runs"].item() < 20_000 and found.attrs["judged_on"] == "all 30 rows of the source"
    assert found["nominal_constraint"].item() == 0.5 and found["nominal_missed"].item()


def test_an_infinite_goal_is_no_plain_optimum():
    found = solved({"x": span(0, 1)}, maximise="1 / max(x - 0.5, 0)")
    assert found["x"].item() <= 0.5 and "goal is infinite" in found.attrs["warnings"][0]
