"""Censored, autocorrelated and formula errors, and priors, against SciPy's distributions."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from fit_helpers import BOTTLE, STRAIGHT, bottle, curve, fitted, inline, study_of, warned
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats
from study_helpers import count_rows

import sweepx
from sweepx.jobs import load_job

X = np.linspace(0.5, 8, 14)
Y = np.round(2 + 0.5 * X + 0.3 * np.random.default_rng(3).standard_normal(len(X)), 3)
TIME = np.array([0.2, 0.5, 1.4, 1.6, 2.9, 4, 4.3, 5.5, 6, 6.4, 7.7, 9])
AT_START = {"starts": 1, "max_iterations": 0, "profiles": False}


def cells(values, low=-np.inf, high=np.inf):
    return [f"<{low}" if value < low else f">{high}" if value > high else value for value in values]


def censored(model, columns, estimate, **fit):
    return {
        "model": model,
        "fit": {"data": inline(**columns) | {"censored": "likelihood"}, "estimate": estimate, **fit},
    }


def tobit(noise, mean, sd, low, high):
    exact = noise.logpdf(Y, mean, sd)
    return np.where(
        low > Y, noise.logcdf(low, mean, sd), np.where(high < Y, noise.logsf(high, mean, sd), exact)
    ).sum()


@pytest.mark.parametrize("loss", ["squares", "robust"])
def test_values_censored_on_both_sides_give_the_tobit_estimate(loss):
    class Student:
        logpdf, logcdf, logsf = (
            staticmethod(lambda x, *at, f=f: f(x, 4, *at))
            for f in (stats.t.logpdf, stats.t.logcdf, stats.t.logsf)
        )

    noise = stats.norm if loss == "squares" else Student
    fit = fitted(censored(STRAIGHT, {"x": X, "y": cells(Y, 3, 5.2)}, ["a", "b"], loss=loss))
    best = optimize.minimize(
        lambda v: -tobit(noise, v[0] + v[1] * X, np.exp(v[2]), 3, 5.2),
        [2, 0.5, -1],
        method="Nelder-Mead",
        tol=1e-11,
    )
    assert fit.parameter.values.tolist() == ["a", "b", "error.y"] and set(fit.censored.values) == {-1, 0, 1}
    assert_allclose(fit.estimate, [*best.x[:2], np.exp(best.x[2])], rtol=1e-5)
    assert_allclose([fit.neg_log_likelihood, fit.AIC], [best.fun, 2 * best.fun + 6], rtol=1e-9)
    assert_allclose(fit.BIC, 2 * best.fun + 3 * np.log(len(X)), rtol=1e-9)


@pytest.mark.parametrize("keys", [{"log": True, "errors": "sigma"}, {"errors": "sigma * prediction"}])
@pytest.mark.parametrize("least", [0, -1e-12, 1e-25])
def test_a_prediction_of_next_to_nothing_is_certain_to_be_below_its_limit(keys, least):
    model = curve(lambda p: jnp.where(p.x < 9, p.a + p.b * p.x, least * p.b), a=1.0, b=1.0)
    estimate = {"a": 1, "b": 1, "sigma": 0.3}
    without = fitted(censored(model, {"x": X, "y": cells(Y, 3)}, estimate, **keys))
    fit = fitted(censored(model, {"x": [*X, 10], "y": [*cells(Y, 3), "<0.1"]}, estimate, **keys))
    for name in ("estimate", "std_error", "neg_log_likelihood"):
        assert_allclose(fit[name], without[name], rtol=1e-5)
    assert fit.standardised_residual[-1] == 0


def test_a_guess_for_censored_values_is_warned_of():
    study = censored(STRAIGHT, {"x": X, "y": cells(Y, 3)}, ["a", "b"])
    study["fit"]["data"]["censored"] = "half"
    assert "Use `censored: likelihood`" in warned(fitted(study))


@pytest.mark.parametrize("log", [False, True])
def test_the_likelihood_is_that_of_the_values_with_or_without_a_logarithm(log):
    fit = fitted(study_of(STRAIGHT, {"x": X, "y": Y}, ["a", "b"], log=log))
    mean = fit.prediction.values
    noise = stats.lognorm(np.log(Y / mean).std(), 0, mean) if log else stats.norm(mean, (Y - mean).std())
    assert_allclose(fit.neg_log_likelihood, -noise.logpdf(Y).sum(), rtol=1e-6)
    assert fit.parameter_count == 3


def test_an_error_that_is_one_unknown_gives_the_intervals_of_an_estimated_error():
    plain = fitted(study_of(STRAIGHT, {"x": X, "y": Y}, ["a", "b"]))
    named = fitted(study_of(STRAIGHT, {"x": X, "y": Y}, {"a": 1, "b": 1, "sigma": 1}, errors="sigma"))
    line = stats.linregress(X, Y)
    assert_allclose(named.std_error[:2], [line.intercept_stderr, line.stderr], rtol=1e-5)
    for name in ("low", "high", "linear_low"):
        assert_allclose(named[name][:2], plain[name], rtol=1e-3)
    assert_allclose(named.AIC, plain.AIC)
    assert_allclose(named.std_error[2], named.estimate[2] / np.sqrt(2 * len(X)), rtol=1e-5)


def test_a_formula_reads_the_prediction_a_condition_and_an_unknown_of_each_experiment():
    halves = np.repeat(["early", "late"], 7)
    data = {"experiment": halves, "time": np.tile(TIME[:7], 2), "K": np.repeat([0.5, 2], 7), "S": Y}
    estimate = {"rate": 0.4, "floor": {"start": 0.3, "per_experiment": True}}
    cost = sweepx.objective(study_of(BOTTLE, data, estimate, errors="floor + 0.1 * K * prediction * rate"))

    def exact(rate, *floors):
        mean = bottle(data["time"], rate, data["K"])
        return stats.norm.logpdf(Y, mean, np.repeat(floors, 7) + 0.1 * data["K"] * mean * rate).sum()

    sets = np.array([[0.4, 0.3, 0.3], [0.7, 1.1, 0.2]])
    assert cost.names == ["rate", "floor@early", "floor@late"]
    assert_allclose(np.diff(cost.log_densities(sets)), exact(*sets[1]) - exact(*sets[0]), rtol=1e-5)
    assert_allclose(
        cost.value_and_grad(sets[1])[1], -2 * optimize.approx_fprime(sets[1], lambda v: exact(*v)), rtol=1e-4
    )
    assert cost.log_densities([0.4, -5, 0.3]) == -np.inf


def correlated_likelihood(values, mean, covariance, low, high):
    """The density of the exact values, times the probability of the censored ones given those."""
    out, exact = (values < low) | (values > high), (low <= values) & (values <= high)
    own = covariance[np.ix_(exact, exact)]
    total = stats.multivariate_normal(mean[exact], own).logpdf(values[exact]) if exact.any() else 0.0
    if out.any():
        gain = np.linalg.solve(own, covariance[np.ix_(exact, out)]).T
        centre = mean[out] + gain @ (values - mean)[exact]
        rest = covariance[np.ix_(out, out)] - gain @ covariance[np.ix_(exact, out)]
        below = values[out] < low
        ends = np.where(below, low, np.inf), np.where(below, -np.inf, high)
        noise = stats.multivariate_normal(centre, rest, seed=0, abseps=1e-7, releps=1e-4)
        total += np.log(noise.cdf(ends[0], lower_limit=ends[1]))
    return total


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.floats(0.2, 8), st.sampled_from([-9, 0.1, 0.4]), st.sampled_from([3.6, 9]))
def test_autocorrelated_and_censored_values_have_the_multivariate_normal_likelihood(seed, tau, low, high):
    random, mean = np.random.default_rng(seed), bottle(TIME, 1.2, 1.0)
    covariance = 0.3**2 * np.exp(-np.abs(TIME - TIME[:, None]) / tau)
    values, order = random.multivariate_normal(mean, covariance), random.permutation(len(TIME))
    columns = {"time": TIME[order], "S": cells(values[order], low, high)}
    loss = load_job(censored(BOTTLE, columns, ["rate"], errors=0.3, autocorrelation={"S": tau})).problem.loss
    found = loss.log_likelihood(np.array([1.2]), mean[order])
    is_exact = not loss.data.side.any()
    assert found == pytest.approx(
        correlated_likelihood(values, mean, covariance, low, high), abs=1e-9 if is_exact else 0.05
    )


@pytest.mark.parametrize("correlation", [0.5, 0.9, 0.99])
@pytest.mark.parametrize("count", [5, 20])
def test_a_run_of_censored_values_has_the_probability_that_quadrature_gives(count, correlation):
    columns = {"time": np.arange(count), "S": ["<1"] * count}
    study = censored(BOTTLE, columns, ["rate"], errors=1, autocorrelation=-1 / np.log(correlation))
    loss = load_job(study).problem.loss
    for margin in (-0.5, 0.5, 1.5):
        grid, step = np.linspace(-9, margin, 500, endpoint=False, retstep=True)
        grid += step / 2
        transition = step * stats.norm.pdf(grid[:, None], correlation * grid, np.sqrt(1 - correlation**2))
        exact = np.linalg.matrix_power(transition, count - 1) @ (step * stats.norm.pdf(grid))
        found = loss.log_likelihood(np.ones(1), np.full(count, 1 - margin))
        assert found == pytest.approx(np.log(exact.sum()), abs=0.03)


@pytest.mark.parametrize(("limit", "is_near"), [("<5", True), ("<9", False)])
def test_a_long_run_near_its_limit_is_warned_of(limit, is_near):
    columns = {"time": np.arange(100), "S": [limit] * 100}
    fit = fitted(censored(BOTTLE, columns, {"rate": 0}, errors=1, autocorrelation=2, **AT_START))
    assert ("only approximate" in warned(fit)) == is_near


def test_experiments_and_replicates_are_separate_series():
    mean, random = bottle(TIME, 1.2, 1.0), np.random.default_rng(0)
    noise = stats.multivariate_normal(mean, 0.09 * np.exp(-np.abs(TIME - TIME[:, None]) / 2))
    values = noise.rvs(3, random)
    columns = {
        "experiment": np.repeat(["a", "a", "b"], len(TIME)),
        "time": np.tile(TIME, 3),
        "S": values.ravel(),
    }
    fit = fitted(
        study_of(BOTTLE, columns, {"rate": 1.2}, errors=0.3, autocorrelation={"S": "48 h"}, **AT_START)
    )
    assert_allclose(fit.neg_log_likelihood, -noise.logpdf(values).sum(), rtol=1e-5)


@pytest.mark.parametrize("one", [1, 1.0])
def test_a_correlation_time_of_one_is_a_time_and_not_true(one):
    noise = stats.multivariate_normal(bottle(TIME, 1.2, 1.0), 0.09 * np.exp(-np.abs(TIME - TIME[:, None])))
    columns = {"time": TIME, "S": noise.rvs(random_state=4)}
    fit = fitted(study_of(BOTTLE, columns, {"rate": 1.2}, errors=0.3, autocorrelation={"S": one}, **AT_START))
    assert list(fit.parameter.values) == ["rate"]
    assert_allclose(fit.neg_log_likelihood, -noise.logpdf(columns["S"]), rtol=1e-5)


def test_autocorrelated_errors_give_the_standard_error_of_generalised_least_squares():
    time = np.sort(np.random.default_rng(1).uniform(0, 4, 60))
    covariance = 0.01 * np.exp(-np.abs(time - time[:, None]) / 0.5)
    values = np.random.default_rng(2).multivariate_normal(bottle(time, 1.2, 1.0), covariance)
    study = study_of(BOTTLE, {"time": time, "S": values}, ["rate"], errors=0.1)
    assert "`autocorrelation: true`" in warned(fitted(study))
    study["fit"] |= {"autocorrelation": {"S": 0.5}, "bootstrap": 400}
    fit = fitted(study)
    rate = fit.estimate.item()
    slope = (bottle(time, rate + 1e-6, 1.0) - bottle(time, rate - 1e-6, 1.0)) / 2e-6
    exact = (slope @ np.linalg.solve(covariance, slope)) ** -0.5
    assert_allclose(fit.std_error, exact, rtol=1e-4)
    assert_allclose(fit.draws.std(), exact, rtol=0.12)
    assert "alike" not in warned(fit)


def test_a_bootstrap_censors_its_resamples():
    fit = fitted(censored(STRAIGHT, {"x": X, "y": cells(Y, 3.5)}, ["a", "b"], errors=0.3, bootstrap=400))
    assert_allclose(fit.draws.std("draw"), fit.std_error, rtol=0.2)


PRIORS = [
    ({"cauchy": {"median": 0, "scale": 0.1}}, stats.cauchy(0, 0.1)),
    ({"triangular": {"min": 0, "mode": 0.2, "max": 1}}, stats.triang(0.2)),
    ({"beta": {"alpha": 30, "beta": 50}}, stats.beta(30, 50)),
    ({"normal": {"mean": 0, "sd": 0.1, "min": 0}}, stats.norm(0, 0.1)),
    (stats.gamma(3, scale=0.02), stats.gamma(3, scale=0.02)),
]


@pytest.mark.parametrize(("prior", "exact"), PRIORS)
def test_any_prior_gives_the_peak_of_the_posterior(prior, exact):
    def log_density(b):
        return stats.norm.logpdf(Y, 2 + b * X, 1).sum() + exact.logpdf(b)

    study = study_of(STRAIGHT, {"x": X, "y": Y}, {"b": {"prior": prior}}, {"parameters": {"a": 2}}, errors=1)
    best = optimize.minimize_scalar(lambda b: -log_density(b), (0.25, 0.45, 0.7), tol=1e-10)
    assert_allclose(fitted(study).estimate, best.x, rtol=1e-6)
    found = sweepx.objective(study).log_densities([[0.3], [0.6]])
    assert_allclose(np.diff(found), log_density(0.6) - log_density(0.3))


@pytest.mark.slow
def test_the_objective_agrees_with_itself_in_jax_and_on_the_kernels(tmp_path):
    draws = np.random.default_rng(0).multivariate_normal([0.1, 0], [[0.04, 0.03], [0.03, 0.09]], 500)
    source = {"source": inline(rate=np.exp(draws[:, 0]), K=np.exp(draws[:, 1]))}
    estimate = {"rate": {"prior": source}, "K": {"prior": source, "max": 5}}
    estimate |= {"share": {"start": 0.1, "min": 0, "prior": {"cauchy": {"median": 0, "scale": 1}}}}
    columns = {"time": TIME, "S": cells(bottle(TIME, 1.2, 1.0) + 0.05 * np.sin(TIME), 0.2, 4.6)}
    cost = sweepx.objective(
        censored(BOTTLE, columns, estimate, errors="0.1 + share * prediction", autocorrelation=True)
    )
    sets = np.array([[1.1, 0.8, 0.05, 1.5], [1.3, 1.2, 0.2, 0.4], [1.3, 6, 0.2, 0.4]])
    assert_allclose(jax.jit(jax.vmap(cost.log_density))(sets), cost.log_densities(sets), rtol=1e-6)
    value, gradient = jax.jit(jax.value_and_grad(cost))(sets[0])
    assert_allclose([value, *gradient], np.hstack(cost.value_and_grad(sets[0])), rtol=1e-5)


def test_a_floor_without_any_effect_is_not_identifiable_and_no_overflow():
    columns = {"x": [0, *X], "y": ["<0.05", *(0.5 * X * (1 + 0.05 * np.sin(9 * X)))]}
    estimate = {"b": 1, "floor": {"start": 1e-3, "min": 0}, "share": 0.1}
    study = censored(STRAIGHT, columns, estimate, errors="sqrt(floor^2 + (share * prediction)^2)")
    assert_allclose(fitted(study | {"parameters": {"a": 0}}).estimate[0], 0.5, rtol=0.02)


def test_the_columns_of_a_data_frame_count_by_name():
    cost = sweepx.objective(study_of(STRAIGHT, {"x": X, "y": Y}, ["a", "b"], errors=1))
    assert cost.log_densities(pd.DataFrame({"b": [0.5], "a": [2]})) == cost.log_densities([2, 0.5])


def test_the_batched_density_runs_no_set_outside_the_bounds(monkeypatch):
    cost = sweepx.objective(study_of(STRAIGHT, {"x": X, "y": Y}, {"a": {"min": 0, "max": 3}}, errors=1))
    rows = count_rows(monkeypatch)
    assert np.isinf(cost.log_densities({"a": [-1, 2, 4, np.nan]})).tolist() == [True, False, True, True]
    assert rows == [len(X)]
