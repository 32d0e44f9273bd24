"""The statistics of a candidate's draws against SciPy, and how often their intervals hold the truth."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from sweepx.analysis.optimise import front, statistics

NORMAL = stats.norm.ppf((np.arange(2048) + 0.5) / 2048)


def test_the_intervals_are_scipys():
    values = np.random.default_rng(0).lognormal(size=500)
    assert_allclose(statistics.mean(values, 500), stats.ttest_1samp(values, 0).confidence_interval())
    exact = stats.binomtest(int((values < 2).sum()), 500).proportion_ci()
    assert_allclose(statistics.probability((values < 2) * 1.0, 500), exact)
    assert_allclose(
        statistics.quantile(values, 0.9, 500, False), stats.quantile_test(values, p=0.9).confidence_interval()
    )


def test_the_interval_of_an_sd_holds_the_truth():
    low, high = statistics.sd(np.random.default_rng(0).exponential(size=(1000, 4000)), 4000)
    assert 0.93 < np.mean((low < 1) & (high > 1)) < 0.97


def test_each_end_takes_failed_runs_at_their_most_extreme():
    values = np.array([1.0, 2.0, 6.0, np.nan])
    assert statistics.mean(values, math.inf) == (2.5, 3.75)
    assert statistics.probability(np.array([1.0, 1.0, 0.0, np.nan]), math.inf) == (0.5, 0.75)
    assert statistics.quantile(values, 0.875, math.inf, False) == (6, np.inf)


def test_smoothing_keeps_the_value_and_gives_the_derivative():
    def chance(threshold):
        return statistics.blurred_step(NORMAL - threshold).mean()

    assert chance(1.645) == pytest.approx(0.95, abs=3e-3)
    assert (chance(1.645 + 1e-6) - chance(1.645)) / 1e-6 == pytest.approx(stats.norm.pdf(1.645), rel=0.03)
    assert statistics.quantile(NORMAL, 0.95, math.inf, True)[0] == pytest.approx(1.645, abs=0.01)


def test_draws_that_are_washed_out_are_not_blurred():
    biomass = np.maximum(0, 100 * (NORMAL - stats.norm.ppf(0.9)))
    assert statistics.blurred_step(biomass - 0.01).mean() == pytest.approx(0.9, abs=1e-3)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.tuples(*[st.integers(0, 5)] * 3), min_size=1, max_size=12))
def test_a_front_keeps_each_point_that_no_other_beats_once(points):
    def beats(one, other):
        return one != other and all(a <= b for a, b in zip(one, other, strict=True))

    kept = [points[at] for at in front.non_dominated(np.array(points, float), np.ones(len(points), bool))]
    assert sorted(kept) == sorted({own for own in points if not any(beats(other, own) for other in points)})
