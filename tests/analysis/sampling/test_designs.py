import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from sweepx.analysis.sampling.designs import MorrisDesign, RandomDesign, SaltelliDesign
from sweepx.analysis.sampling.distributions import distribution
from sweepx.analysis.sampling.joint import JointDistribution
from sweepx.analysis.sampling.unit_cube import unit_points

NORMAL = distribution("normal", {"mean": 0, "sd": 1})
JOINT = JointDistribution(
    {"a": NORMAL, "b": distribution("lognormal", {"median": 1, "gsd": 2}), "c": NORMAL}, [("a", "b", 0.5)]
)
FACTORS = {"ab": ["a", "b"], "c": ["c"]}
DESIGNS = {
    "plain": lambda n, seed: RandomDesign(JOINT, n, seed, "plain"),
    "sobol": lambda n, seed: RandomDesign(JOINT, n, seed, "sobol"),
    "lhs": lambda n, seed: RandomDesign(JOINT, n, seed, "lhs"),
    "saltelli": lambda n, seed: SaltelliDesign(JOINT, FACTORS, n, seed, "sobol", True),
    "morris": lambda n, seed: MorrisDesign(JOINT, FACTORS, n, seed, 4),
}


@pytest.mark.parametrize("kind", DESIGNS)
@settings(derandomize=True, max_examples=15, deadline=None)
@given(n=st.integers(1, 600), seed=st.integers(0, 5), ends=st.tuples(st.floats(0, 1), st.floats(0, 1)))
def test_any_block_equals_its_part_of_the_whole(kind, n, seed, ends):
    design = DESIGNS[kind](n, seed)
    start, stop = sorted(int(end * design.size) for end in ends)
    whole = design.rows(0, design.size)
    np.testing.assert_array_equal(DESIGNS[kind](n, seed).rows(start, stop), whole[start:stop])
    assert np.isfinite(whole).all()


@pytest.mark.parametrize("kind", DESIGNS)
def test_a_design_grows_at_its_end_unless_it_is_a_latin_hypercube(kind):
    small = DESIGNS[kind](100, 0)
    rows = small.rows(0, small.size)
    assert np.array_equal(DESIGNS[kind](700, 0).rows(0, small.size), rows) == (kind != "lhs")
    assert not np.array_equal(DESIGNS[kind](100, 1).rows(0, small.size), rows)


def test_sobol_points_are_scipys_far_into_the_sequence():
    theirs = stats.qmc.Sobol(5, rng=3).fast_forward(300_000).random(700)
    ours = unit_points("sobol", 10**6, 5, 3).block(300_000, 300_700)
    assert sorted(ours.T.tolist()) == sorted((theirs.T + 2.0**-31).tolist())


@pytest.mark.parametrize("n", [1, 2, 7, 64, 65, 5000])
def test_a_latin_hypercube_fills_every_slice_once(n):
    slices = np.floor(unit_points("lhs", n, 3, 0).block(0, n) * n)
    assert (np.sort(slices, axis=0) == np.arange(n)[:, None]).all()


@pytest.mark.parametrize("n", [10, 300])
def test_the_columns_of_a_latin_hypercube_are_as_unrelated_as_shuffled_ones(n):
    correlations = stats.spearmanr(unit_points("lhs", n, 100, 0).block(0, n)).statistic
    assert correlations[np.triu_indices(100, 1)].var() == pytest.approx(1 / (n - 1), rel=0.1)


def test_morris_moves_each_factor_once_between_interior_quantiles():
    design = MorrisDesign(JointDistribution({"a": NORMAL, "b": NORMAL}), {"a": ["a"], "b": ["b"]}, 50, 0, 4)
    shares = stats.norm.cdf(design.units(0, 50))
    assert np.unique(shares.round(12)) == pytest.approx([1 / 8, 3 / 8, 5 / 8, 7 / 8])
    steps = np.abs(np.diff(shares, axis=1))
    np.testing.assert_allclose(steps.sum(axis=1), 0.5)
    np.testing.assert_allclose(steps.sum(axis=2), 0.5)
