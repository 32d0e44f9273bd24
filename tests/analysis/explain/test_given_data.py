"""The indices and rules from a given sample, against closed forms, SciPy and SALib."""

import numpy as np
import pytest
from scipy import stats

from sweepx.analysis.explain import indices
from sweepx.analysis.explain.inputs import SortedInput
from sweepx.analysis.explain.rules import find_rules
from sweepx.analysis.sampling.unit_cube import unit_points

ESTIMATE, LOW, HIGH, NOISE = range(4)
G = np.array([0, 1, 4.5, 9])
G_PARTS = 1 / (3 * (1 + G) ** 2)
ISHIGAMI_PARTS = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0, 0])


def ishigami(u):
    x = np.pi * (2 * u - 1)
    return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2


def sobol_g(u):
    return ((abs(4 * u[:, :4] - 2) + G) / (1 + G)).prod(axis=1)


def box(u):
    return ((u[:, 0] > 0.6) & (u[:, 1] < 0.3)).astype(float)


FIRST_ORDER = {
    ishigami: ISHIGAMI_PARTS / (ISHIGAMI_PARTS.sum() + 8 * 0.01 * np.pi**8 / 225),
    sobol_g: G_PARTS / ((1 + G_PARTS).prod() - 1),
    box: np.array([0.3**2 * 0.4 * 0.6, 0.4**2 * 0.3 * 0.7, 0, 0]) / (0.12 * 0.88),
}


def measured(measure, u, values):
    """As (figure, input)."""
    outputs = indices.OutputSample(values[None], set(values) <= {0, 1})
    return np.hstack([measure(SortedInput.of(column.copy()), outputs) for column in u.T])


def samples(n, inputs, count, sampling="plain"):
    return (unit_points(sampling, n, inputs, seed).block(0, n) for seed in range(count))


def coverage(found, exact):
    return np.mean([(each[LOW] <= exact) & (exact <= each[HIGH]) for each in found], axis=0)


@pytest.mark.parametrize("function", FIRST_ORDER)
def test_first_order_indices_have_their_closed_forms(function):
    (u,) = samples(200_000, 4, 1)
    np.testing.assert_allclose(
        measured(indices.first_order, u, function(u))[ESTIMATE], FIRST_ORDER[function], atol=0.006
    )


@pytest.mark.parametrize("function", FIRST_ORDER)
def test_their_intervals_cover_about_95_per_cent(function):
    found = [measured(indices.first_order, u, function(u)) for u in samples(2000, 4, 300)]
    covered = coverage(found, FIRST_ORDER[function])
    assert covered.min() > 0.9 and covered[:2].mean() < 0.985


@pytest.mark.parametrize("function", FIRST_ORDER)
def test_they_also_cover_on_a_sobol_sequence(function):
    found = [measured(indices.first_order, u, function(u)) for u in samples(2048, 4, 40, "sobol")]
    assert coverage(found, FIRST_ORDER[function]).min() > 0.9


def test_the_intervals_of_pawn_and_filtering_cover():
    # With y = a + b, a slice of a with its middle at m is furthest from all by what this grid finds.
    y, middles = np.linspace(0, 2, 2001), np.arange(0.05, 1, 0.1)
    within = np.clip(y - (middles[:, None, None] + np.linspace(-0.05, 0.05, 101)[:, None]), 0, 1).mean(axis=1)
    exact = np.median(abs(within - stats.triang.cdf(y, 0.5, scale=2)).max(axis=1))
    found = [measured(indices.pawn, u, u[:, 0] + u[:, 1]) for u in samples(2000, 3, 200)]
    assert coverage(found, [exact, exact, 0]).min() > 0.93
    found = [measured(indices.filtering, u, box(u)) for u in samples(2000, 3, 200)]
    assert coverage(found, [0.6 / 0.88, 0.7 / 0.88, 0]).min() > 0.93


@pytest.mark.parametrize(
    "function",
    [ishigami, box, lambda u: np.exp(stats.norm.ppf(u[:, 0])), lambda u: 1.0 * (u[:, 0] > 0.97)],
    ids=["smooth", "box", "skewed", "rare"],
)
def test_an_idle_input_stays_below_the_noise_and_is_not_far_from_it(function):
    for measure in (indices.first_order, indices.pawn, indices.filtering):
        if measure is indices.filtering and len(set(function(next(samples(50, 4, 1))))) > 2:
            continue
        idle = np.hstack([measured(measure, u[:, 4:], function(u)) for u in samples(1000, 10, 100)])
        assert np.mean(idle[ESTIMATE] > idle[NOISE]) <= 0.01
        assert np.max(idle[ESTIMATE] / idle[NOISE]) > 0.5


def test_against_salib_and_scipy_on_the_same_sample():
    delta, pawn = (pytest.importorskip(f"SALib.analyze.{name}") for name in ("delta", "pawn"))
    (u,) = samples(20_000, 4, 1)
    values, holds = ishigami(u), box(u)
    theirs = pawn.analyze({"num_vars": 4, "names": list("abcd")}, u, values)["median"]
    np.testing.assert_allclose(measured(indices.pawn, u, values)[ESTIMATE], theirs, atol=0.002)
    # SALib takes a mean in each of 50 classes, and leaves in the 0.0025 that those explain by chance.
    theirs = [delta.sobol_first(values, column, np.linspace(0, len(u), 51)) for column in u.T]
    np.testing.assert_allclose(measured(indices.first_order, u, values)[ESTIMATE], theirs, atol=0.005)
    theirs = [stats.ks_2samp(column[holds == 1], column[holds == 0]).statistic for column in u.T]
    np.testing.assert_allclose(measured(indices.filtering, u, holds)[ESTIMATE], theirs, rtol=1e-10)


def test_equal_values_of_an_input_are_never_parted():
    (u,) = samples(50_000, 2, 1)
    x = np.c_[np.floor(3 * u[:, 0]), np.maximum(u[:, 1], 0.5)]
    x = x[np.argsort(x[:, 0] + x[:, 1])]  # So that the order of the rows tells much about the output.
    parts = np.array([2 / 3, 5 / 192])
    np.testing.assert_allclose(
        measured(indices.first_order, x, x.sum(axis=1))[ESTIMATE], parts / parts.sum(), atol=0.004
    )


@pytest.mark.parametrize("seed", range(8))
def test_a_planted_box_is_found(seed):
    rng = np.random.default_rng(seed)
    u, (first, second) = rng.random((8, 6000)), rng.choice(8, 2, replace=False)
    low, high, top = rng.uniform(0.15, 0.35), rng.uniform(0.65, 0.85), rng.uniform(0.3, 0.7)
    inside = (u[first] > low) & (u[first] < high) & (u[second] < top)
    holds = np.where(inside, rng.random(6000) < 0.9, rng.random(6000) < 0.02)
    rule = {name: values[0] for name, values in find_rules(u, holds).items()}
    expected = np.full((2, 8), np.nan)
    expected[0, first], expected[1, first], expected[1, second] = low, high, top
    np.testing.assert_allclose([rule["above"], rule["below"]], expected, atol=0.015)
    # What the rule that was found truly covers, against what the rows that judged it say.
    left, right, edge = rule["above"][first], rule["below"][first], rule["below"][second]
    both, own, planted = (
        (min(right, high) - max(left, low)) * min(edge, top),
        (right - left) * edge,
        (high - low) * top,
    )
    hits = 0.88 * both + 0.02 * own
    for name, exact in {"purity": hits / own, "coverage": hits / (0.88 * planted + 0.02)}.items():
        assert abs(rule[name][0] - exact) < rule[f"{name}_high"][0] - rule[f"{name}_low"][0] < 0.15


def test_filtering_by_labels_has_the_total_variation_distance_and_little_noise():
    rng, chances, found = np.random.default_rng(0), np.array([0.8, 0.2, 0.5, 0.2, 0.8]), []
    for _ in range(300):
        labels = rng.integers(5, size=1000)
        holds = np.array([rng.random(1000) < chances[labels], rng.random(1000) < 0.3], float)
        found.append(indices.filtering(SortedInput.of(labels + 1.0, True), indices.OutputSample(holds, True)))
    (estimate, low, high, _), (idle, _, _, noise) = np.transpose(found)
    exact = np.abs(chances / chances.sum() - (1 - chances) / (1 - chances).sum()).sum() / 2
    assert estimate.mean() == pytest.approx(exact, abs=0.015)
    assert np.mean((low <= exact) & (exact <= high)) > 0.93 and (idle < noise).all()


def test_chance_gives_no_rule():
    rng = np.random.default_rng(0)
    rules = [find_rules(rng.random((10, 1000)), rng.random(1000) < 0.4) for _ in range(40)]
    assert np.mean([np.isfinite(rule["purity"]).any() for rule in rules]) <= 0.1
