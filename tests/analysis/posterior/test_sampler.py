"""Posteriors and their evidence, against closed forms and quadrature."""

import jax.numpy as jnp
import numpy as np
import pytest
from fit_helpers import BOTTLE, PRODUCT, STRAIGHT, bottle, curve, draws_of, inline, sampled, study_of
from numpy.testing import assert_allclose
from scipy import special, stats

from sweepx.analysis.posterior import sampler

X = np.linspace(0.5, 8, 12)
Y = 2 + 0.5 * X + 0.1 * np.random.default_rng(3).standard_normal(len(X))
DESIGN = np.c_[np.ones_like(X), X]
WIDE = {"prior": {"normal": {"mean": 0, "sd": 5}}}


def conjugate(design, values, sd, prior_sd):
    """The posterior's mean and covariance, and the log evidence, of a linear model."""
    covariance = np.linalg.inv(design.T @ design / sd**2 + np.eye(design.shape[1]) / prior_sd**2)
    marginal = stats.multivariate_normal(cov=sd**2 * np.eye(len(values)) + prior_sd**2 * design @ design.T)
    return covariance @ design.T @ values / sd**2, covariance, marginal.logpdf(values)


def assert_like(groups, mean, covariance, evidence):
    draws, sd = draws_of(groups), np.sqrt(np.diag(covariance))
    assert groups["posterior_summary"].reliable
    assert np.abs((draws.mean(axis=1) - mean) / sd).max() < 0.08
    assert np.abs((np.cov(draws) - covariance) / np.outer(sd, sd)).max() < 0.1
    assert groups["posterior"].log_evidence == pytest.approx(evidence, abs=0.1)


def test_a_conjugate_linear_model_with_its_bands():
    groups = sampled(study_of(STRAIGHT, {"x": X, "y": Y}, {"a": WIDE, "b": WIDE}, errors=0.1))
    mean, covariance, evidence = conjugate(DESIGN, Y, 0.1, 5)
    assert_like(groups, mean, covariance, evidence)
    assert groups["posterior"].a.shape == (4, 1000) and groups["posterior"].warnings == []
    variances = np.diag(DESIGN @ covariance @ DESIGN.T)
    for kind, sd in (("model", np.sqrt(variances)), ("new", np.sqrt(variances + 0.01))):
        ends = (
            groups["posterior_bands"][[f"{kind}_low", f"{kind}_high"]].to_dataarray() - DESIGN @ mean
        ) / sd
        assert np.abs(ends - np.array([[-1.96], [1.96]])).max() < 0.3  # 500 draws give 0.12


def test_thirty_unknowns():
    random, count = np.random.default_rng(0), 29
    x, own = np.repeat(random.uniform(0, 3, count), 2), np.repeat(np.arange(count), 2)
    y = random.normal(0.1 * own + x)
    estimate = {"b": WIDE, "a": WIDE | {"per_experiment": True}}
    groups = sampled(study_of(STRAIGHT, {"experiment": own, "x": x, "y": y}, estimate, errors=1))
    assert_like(groups, *conjugate(np.c_[x, np.eye(count)[own]], y, 1, 5))


def test_an_estimated_error_gives_students_distribution():
    box = {"min": -10, "max": 10}
    groups = sampled(study_of(STRAIGHT, {"x": X, "y": Y}, {"a": box, "b": box}))
    line, degrees = stats.linregress(X, Y), len(X) - 2
    squares = ((Y - line.intercept - line.slope * X) ** 2).sum()
    _, slope, error = draws_of(groups)
    assert stats.kstest((slope - line.slope) / line.stderr, stats.t(degrees).cdf).statistic < 0.035
    assert stats.kstest(squares / error**2, stats.chi2(degrees).cdf).statistic < 0.035
    # The error's prior is loguniform over seven decades.
    evidence = (
        special.gammaln(degrees / 2) - degrees / 2 * np.log(np.pi * squares) - np.log(2 * 400 * np.log(1e7))
    )
    evidence -= np.linalg.slogdet(DESIGN.T @ DESIGN)[1] / 2
    assert groups["posterior"].log_evidence == pytest.approx(evidence, abs=0.1)


@pytest.mark.parametrize("starts", [1, 16])
def test_two_modes_keep_their_shares_even_if_no_search_finds_one(starts):
    # The left mode is three times as narrow, and the prior is lower there.
    model = curve(lambda p: jnp.where(p.a > 0, p.a, -3 * p.a) * p.x + p.b, a=1.0, b=0.0)
    prior = stats.norm(0.3, 0.6)
    estimate = {"a": {"prior": prior}, "b": {"min": 0, "max": 4}}
    groups = sampled(study_of(model, {"x": X, "y": Y}, estimate, errors=0.1, starts=starts))
    a, b = np.linspace(-0.3, 0.7, 2001)[:, None, None], np.linspace(1.5, 2.5, 201)[:, None]
    logs = stats.norm.logpdf(Y, np.where(a > 0, a, -3 * a) * X + b, 0.1).sum(axis=-1) + prior.logpdf(
        a[..., 0]
    )
    left = special.softmax(logs)[a.ravel() < 0].sum()
    assert groups["posterior_summary"].verdict[0] == "several modes"
    assert 0.15 < left < 0.25 and (draws_of(groups)[0] < 0).mean() == pytest.approx(left, abs=0.025)
    assert groups["posterior"].log_evidence == pytest.approx(
        special.logsumexp(logs) + np.log(5e-4 * 5e-3 / 4), abs=0.1
    )


def test_a_thin_ridge_is_filled_from_bound_to_bound():
    y = 6 * X + 1 + 0.01 * np.random.default_rng(0).standard_normal(len(X))
    estimate = {"a": {"min": 0.1, "max": 20}, "b": {"min": 0.1, "max": 10}, "c": {"min": -5, "max": 5}}
    a, b, _ = draws_of(sampled(study_of(PRODUCT, {"x": X, "y": y}, estimate, errors=0.01)))
    # Under uniform priors, the ridge's width in b is in proportion to 1 / a.
    assert stats.kstest(a, stats.loguniform(0.6, 20).cdf).statistic < 0.04
    assert_allclose((a * b).std(), 0.01 / np.sqrt(len(X) * X.var()), rtol=0.06)


def test_no_draw_is_left_in_a_wide_mode_that_has_no_weight():
    """The data fit only a narrow window, and elsewhere a large error. Tempering first finds that."""
    model = curve(lambda p: p.b + 3 * jnp.tanh(30 * (p.a - 1)) * p.x + p.c * p.x**2, a=1.0, b=0.0, c=0.0)
    y = 0.01 * np.random.default_rng(0).standard_normal(len(X))
    estimate = {"a": {"min": 0, "max": 20}, "b": {"min": -9, "max": 9}, "c": {"min": -9, "max": 9}}
    groups = sampled(study_of(model, {"x": X, "y": y}, estimate))
    assert np.abs(draws_of(groups)[0] - 1).max() < 1e-3 and groups["posterior_summary"].reliable


def test_an_error_that_can_run_to_zero_is_said_first():
    estimate = {"b": {"min": 0, "max": 2}, "floor": {"min": 0, "max": 1}}
    columns, errors = {"x": [0, *X], "y": [0, *(Y - 2)]}, "sqrt(floor^2 + (0.1 * prediction)^2)"
    groups = sampled(study_of(STRAIGHT, columns, estimate, {"parameters": {"a": 0}}, errors=errors), 400)
    for name in ("posterior", "fit"):
        assert "the likelihood has no limit as floor runs to 0" in groups[name].warnings[0]
    assert not groups["posterior_summary"].reliable


def test_a_ring():
    box = {"min": -5, "max": 5}
    model = curve(lambda p: jnp.hypot(p.a, p.b) + p.x, a=1.0, b=1.0)
    a, b = draws_of(sampled(study_of(model, {"x": [0], "y": [2]}, {"a": box, "b": box}, errors=0.02)))
    assert stats.kstest(np.arctan2(a, b), stats.uniform(-np.pi, 2 * np.pi).cdf).statistic < 0.04
    assert_allclose(np.hypot(a, b).std(), 0.02, rtol=0.06)


@pytest.mark.parametrize(
    ("entry", "exact"),
    [
        ({"min": 0, "prior": {"cauchy": {"median": 0, "scale": 2}}}, stats.halfcauchy(0, 2)),
        ({"prior": {"cauchy": {"median": 1, "scale": 2}}}, stats.cauchy(1, 2)),
        ({"prior": {"loguniform": {"min": 1e-4, "max": 1e4}}, "max": 10}, stats.loguniform(1e-4, 10)),
        ({"prior": {"beta": {"alpha": 0.5, "beta": 2}}}, stats.beta(0.5, 2)),
        ({"prior": {"uniform": {"min": 0, "max": 4}}, "min": 1}, stats.uniform(1, 3)),
        ({"prior": stats.gamma(2), "min": 0}, stats.gamma(2)),
    ],
)
def test_an_unknown_without_data_keeps_its_prior_and_adds_no_evidence(entry, exact):
    groups = sampled(study_of(STRAIGHT, {"x": 0 * X, "y": Y}, {"a": WIDE, "b": entry}, errors=1))
    assert stats.kstest(draws_of(groups)[1], exact.cdf).statistic < 0.035
    assert groups["posterior"].log_evidence == pytest.approx(conjugate(DESIGN[:, :1], Y, 1, 5)[2], abs=0.1)
    assert groups["posterior_summary"].verdict.values.tolist() == ["narrowed by the data", "as its prior"]


def test_a_posterior_against_a_bound_is_the_truncated_normal_and_says_so():
    groups = sampled(study_of(STRAIGHT, {"x": [0], "y": [1]}, {"a": {"min": 2, "max": 50}}, errors=0.5))
    assert stats.kstest(draws_of(groups)[0], stats.truncnorm(2, 98, 1, 0.5).cdf).statistic < 0.035
    assert groups["posterior"].log_evidence == pytest.approx(stats.norm.logsf(2) - np.log(48), abs=0.1)
    assert "up against a bound, which shapes it: a (min)" in groups["posterior"].warnings[0]


def test_data_far_out_in_the_priors_tail_are_followed_and_warned_of():
    estimate = {"a": {"prior": {"normal": {"mean": 0, "sd": 1}}}}
    groups = sampled(study_of(STRAIGHT, {"x": [0], "y": [15]}, estimate, errors=0.2))
    assert_like(groups, *conjugate(np.ones((1, 1)), np.array([15.0]), 0.2, 1))
    assert "far out in a tail of the prior" in groups["posterior"].warnings[0]


def test_an_earlier_posterior_as_the_prior_gives_that_of_all_the_data():
    def part(rows, prior, draws=4000):
        columns = {"x": X[rows], "y": Y[rows]}
        return sampled(study_of(STRAIGHT, columns, {"a": prior, "b": prior}, errors=0.1), draws)

    # The second half pulls two sd away, which magnifies the sampling error of the first's draws.
    first = part(slice(0, None, 2), WIDE, 20_000)
    a, b = draws_of(first)
    second = part(slice(1, None, 2), {"prior": {"source": inline(a=a, b=b)}})
    mean, covariance, evidence = conjugate(DESIGN, Y, 0.1, 5)
    assert_like(second, mean, covariance, evidence - first["posterior"].log_evidence)


def test_an_earlier_posterior_keeps_its_modes_and_its_flat_margins():
    random = np.random.default_rng(0)
    earlier = {
        "b": random.normal(np.where(random.random(4000) < 0.3, -2, 2), 0.3),
        "c": random.uniform(1, 2, 4000),
    }
    prior = {"prior": {"source": inline(**earlier)}}
    estimate = {"b": prior, "c": prior | {"min": 1, "max": 2}}
    groups = sampled(study_of(PRODUCT, {"x": [0], "y": [1.5]}, estimate, errors=100))
    for found, before in zip(draws_of(groups), earlier.values(), strict=True):
        assert stats.ks_2samp(found, before).statistic < 0.04


def test_where_the_model_fails_is_left_out_and_stated():
    model = curve(lambda p: jnp.sqrt(p.a - 1) * 0 + p.a + p.x, a=2.0)
    groups = sampled(study_of(model, {"x": [0], "y": [1]}, {"a": {"min": 0, "max": 4}}, errors=0.5))
    assert groups["posterior_summary"].prior_failures == pytest.approx(0.25, abs=0.02)
    assert stats.kstest(draws_of(groups)[0], stats.halfnorm(1, 0.5).cdf).statistic < 0.035
    assert groups["posterior"].log_evidence == pytest.approx(np.log(0.5 / 4), abs=0.1)
    assert "tried around the posterior" in " ".join(groups["posterior"].warnings)


def test_replicates_that_disagree_are_the_first_thing_said(monkeypatch):
    draw = sampler.Sampler.draw

    def shifted(self, state, count):
        found = draw(self, state, count)
        return found | {"values": found["values"] + 0.1 * (self.seed[1] == 0)}

    monkeypatch.setattr(sampler.Sampler, "draw", shifted)
    groups = sampled(study_of(STRAIGHT, {"x": [0], "y": [1]}, {"a": {"min": 2, "max": 50}}, errors=0.5))
    assert groups["posterior"].warnings[0].startswith("The posterior is not reliable")
    assert not groups["posterior_summary"].reliable


def test_walkers_that_do_not_move_show_in_the_effective_size(monkeypatch):
    monkeypatch.setattr(sampler, "_DRAWING", sampler._Effort(2, 1, 0, 2))
    monkeypatch.setattr(sampler.Walkers, "move", lambda self: self.fresh.append(self.log_ratio))
    summary = sampled(study_of(STRAIGHT, {"x": X, "y": Y}, {"a": WIDE, "b": WIDE}, errors=0.1))[
        "posterior_summary"
    ]
    assert not summary.reliable and summary.ess_bulk.max() < 400


@pytest.mark.slow
def test_simulation_based_calibration_with_censored_and_autocorrelated_data():
    """If the truth comes from the prior, its rank among the draws is uniform."""
    medians, repeats = {"rate": 1.0, "K": 1.0, "sigma": 0.2, "tau": 1.0}, 300
    estimate = {name: {"prior": {"lognormal": {"median": at, "gsd": 1.6}}} for name, at in medians.items()}
    ranks, random, censored = [], np.random.default_rng(0), 0
    time = np.sort(random.uniform(0, 10, 16))
    for seed in range(repeats):
        rate, half, sigma, tau = truth = np.array(list(medians.values())) * 1.6 ** random.standard_normal(4)
        covariance = sigma**2 * np.exp(-np.abs(time - time[:, None]) / tau)
        values = random.multivariate_normal(bottle(time, rate, half), covariance)
        censored += (values < 0.3).sum()
        data = inline(time=time, S=[value if value >= 0.3 else "<0.3" for value in values.tolist()])
        keys = {"errors": "sigma", "autocorrelation": {"S": "tau"}, "estimate": estimate, "starts": 2}
        groups = sampled(
            {"model": BOTTLE, "fit": {"data": data | {"censored": "likelihood"}, **keys}}, 400, seed
        )
        ranks.append(((draws_of(groups) < truth[:, None]).sum(axis=1) + random.random(4)) / 401)
    ranks = np.transpose(ranks)
    uniform = [stats.kstest(each, "uniform").pvalue for each in ranks]
    covered = (np.abs(ranks - 0.5) < 0.45).mean(axis=1)
    print("censored", censored / repeats / len(time), "p", uniform, "90% intervals cover", covered)
    assert min(uniform) > 0.01 / 4
    assert np.abs(covered - 0.9).max() < 3 * np.sqrt(0.09 / repeats)
