"""Shapley effects against closed forms, for each way in which inputs can depend on each other."""

import itertools

import numpy as np
import pytest

from sweepx.analysis.noise import NoiseFloor
from sweepx.analysis.sampling.designs import ShapleyDesign
from sweepx.analysis.sampling.distributions import distribution
from sweepx.analysis.sampling.joint import JointDistribution, factors
from sweepx.analysis.sensitivity.checks import ConvergenceVerdict
from sweepx.analysis.sensitivity.shapley import ShapleyEstimator

SDS = {"a": 1, "b": 1, "c": 2}
COVARIANCE = np.array([[1, 0, 0], [0, 1, 1.8], [0, 1.8, 4]])
EXACT = [0.10417, 0.41823, 0.47760]
NORMALS = JointDistribution(
    {name: distribution("normal", {"mean": 0, "sd": sd}) for name, sd in SDS.items()},
    [("b", "c", 6 / np.pi * np.arcsin(0.9 / 2))],
)


def effects(joint, function, n=2**14, seed=0, sampling="sobol", groups=None):
    design = ShapleyDesign(joint, factors(joint, groups or {}), n, seed, sampling)
    estimator = ShapleyEstimator(design, 1, noise=NoiseFloor(), drop=False)
    estimator.add(function(design.units(0, n))[..., None])
    found = estimator.finish(0.05)
    return {name: values[..., 0] for name, values in (found["indices"] | found["checks"]).items()}


def total(x):
    return x.sum(axis=-1)


def by_all_orders(explained, count):
    """From the variance that each set of inputs explains."""
    found = np.zeros(count)
    for order in itertools.permutations(range(count)):
        found[list(order)] += np.diff([0, *(explained(list(order[:k])) for k in range(1, count + 1))])
    return found / found.sum()


def test_a_sum_of_correlated_normals():
    found = effects(NORMALS, total, 2**16)
    np.testing.assert_allclose(found["effect"], EXACT, atol=0.006)
    assert found["effect"].sum() == pytest.approx(1)
    grouped = effects(NORMALS, total, groups={"both": ["b", "c"]})["effect"]
    np.testing.assert_allclose(grouped, [EXACT[0], 1 - EXACT[0]], atol=0.006)


def test_the_intervals_cover_about_95_per_cent():
    found = [effects(NORMALS, total, 1024, seed, "plain") for seed in range(200)]
    assert 0.92 < np.mean([(f["effect_low"] <= EXACT) & (f["effect_high"] >= EXACT) for f in found]) < 0.98


def test_an_independent_input_that_does_nothing_gets_exactly_nothing():
    assert effects(NORMALS, lambda x: x[..., 1] * x[..., 2], 256)["effect"][0] == 0


def test_the_rows_of_a_source_give_what_their_distribution_does():
    rows = np.random.default_rng(0).multivariate_normal(np.zeros(3), COVARIANCE, 4000)
    found = effects(JointDistribution({}, rows=dict(zip(SDS, rows.T, strict=True))), total)
    np.testing.assert_allclose(found["effect"], EXACT, atol=0.02)
    assert found["variance_ratio"] == pytest.approx(1, abs=0.03)


def test_rows_on_a_curved_ridge_are_not_taken_for_independent():
    """b = a² + noise has no rank correlation with a. For y = b, a alone explains 2 of the variance 2.25."""
    a, noise = np.random.default_rng(0).standard_normal((2, 20_000))
    found = effects(JointDistribution({}, rows={"a": a, "b": a**2 + noise / 2}), lambda x: x[..., 1], 2**15)
    np.testing.assert_allclose(found["effect"], [1 / 2.25, 1.25 / 2.25], atol=0.025)


def test_an_output_that_the_mixed_rows_distort_is_doubtful():
    a, noise = np.random.default_rng(0).standard_normal((2, 4000))
    joint = JointDistribution({}, rows={"a": a, "b": a**2 + noise / 20})
    assert effects(joint, lambda x: x[..., 1] - x[..., 0] ** 2)["verdict"] == ConvergenceVerdict.DOUBTFUL
    assert effects(joint, total)["verdict"] == ConvergenceVerdict.CONVERGED
    shares = np.random.default_rng(0).dirichlet([2, 3, 5], 1000)
    joint = JointDistribution({}, rows=dict(zip("abc", shares.T, strict=True)))
    assert effects(joint, total, 256)["verdict"] == ConvergenceVerdict.DOUBTFUL


def test_fractions_of_a_whole():
    alphas, weights = np.array([2.0, 5, 3, 1]), np.array([1.0, 0, 4, -2])
    marginals = {
        n: distribution("beta", {"alpha": a, "beta": 11 - a}) for n, a in zip("abcd", alphas, strict=True)
    }
    joint = JointDistribution(marginals, fractions={"whole": list("abcd")})
    covariance = np.diag(alphas / 11) - np.outer(alphas, alphas) / 121

    def explained(known):  # A Dirichlet distribution's conditional means are linear.
        link = covariance[known] @ weights
        return link @ np.linalg.pinv(covariance[np.ix_(known, known)], 1e-10) @ link

    np.testing.assert_allclose(
        effects(joint, lambda x: x @ weights, 2**15)["effect"], by_all_orders(explained, 4), atol=0.01
    )
    np.testing.assert_allclose(
        total(ShapleyDesign(joint, factors(joint, {}), 99, 0, "plain").rows(0, 495)), 1
    )


def test_the_runs_do_not_depend_on_how_the_design_is_split():
    rows = dict(zip("xyz", np.random.default_rng(0).lognormal(size=(3, 50)), strict=True))
    joint = JointDistribution(NORMALS.marginals, NORMALS.correlations, rows)
    small, large = (ShapleyDesign(joint, factors(joint, {}), n, 3, "sobol") for n in (40, 5000))
    parts = [small.rows(start, stop) for start, stop in itertools.pairwise([0, 1, 30, 31, 280])]
    np.testing.assert_array_equal(np.concatenate(parts), large.rows(0, large.size)[:280])
