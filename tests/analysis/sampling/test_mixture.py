import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from sweepx.analysis.sampling.coordinates import Coordinates, Transform, most_normal
from sweepx.analysis.sampling.distributions import distribution
from sweepx.analysis.sampling.mixture import MixtureDensity, fit_mixture

ROOTS = np.array([[[1, 0], [0.5, 0.3]], [[0.2, 0], [-0.1, 2]]])
TWO = MixtureDensity(np.array([0.3, 0.7]), np.array([[0, 0], [2.0, 1]]), ROOTS, 6.0)


def test_the_density_is_scipys():
    points = np.random.default_rng(0).normal(size=(9, 2))
    parts = [
        stats.multivariate_t(mean, root @ root.T, 6).pdf(points)
        for mean, root in zip(TWO.means, ROOTS, strict=True)
    ]
    assert_allclose(TWO.shares(points)[0], np.log(TWO.weights @ parts))


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.floats(0.1, 1))
def test_steps_leave_the_mixture_as_it_is(size):
    random = np.random.default_rng(1)
    points = TWO.draw(random, 20_000)
    for _ in range(10):
        points = TWO.step(random, points, np.full(len(points), size))
    first = stats.kstest(points[:, 0], lambda x: 0.3 * stats.t.cdf(x, 6) + 0.7 * stats.t.cdf(x, 6, 2, 0.2))
    assert first.pvalue > 1e-3


def test_weighted_points_give_back_their_mixture():
    random = np.random.default_rng(2)
    points = random.normal(np.repeat([[-3.0], [3.0]], 2000, axis=0))
    found = fit_mixture(points, np.repeat([0.2, 0.8], 2000) / 2000, 3000, 8, random)
    assert_allclose(sorted(found.weights), [0.2, 0.8], atol=0.01)
    assert_allclose(found.roots.ravel(), 1, atol=0.06)


def test_a_ridge_takes_logarithms_and_a_flat_margin_its_normal_score():
    random, box = np.random.default_rng(3), distribution("uniform", {"min": 0, "max": 20})
    a = np.exp(random.uniform(-1, 2, 1000))
    values = np.c_[a, random.normal(6, 0.001, 1000) / a, random.uniform(0, 20, 1000)]
    found = most_normal(values, np.full(1000, 1e-3), [box] * 3, np.ones(3, bool))
    assert found.transforms == [Transform.LOG, Transform.LOG, Transform.NORMAL_SCORE]


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.sampled_from(list(Transform)), st.floats(0.05, 30))
def test_coordinates_invert_and_have_their_slope(transform, value):
    coordinates = Coordinates([transform], [distribution("cauchy", {"median": 1, "scale": 2, "min": 0})])
    values = value + np.array([[-1e-6], [0], [1e-6]])
    points, log_slopes = coordinates.of(values)
    assert_allclose(np.exp(log_slopes[1]), (points[2] - points[0]) / 2e-6, rtol=1e-5)
    assert_allclose(coordinates.values(points), (values, log_slopes), rtol=1e-8, atol=1e-10)
