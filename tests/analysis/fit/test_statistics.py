"""Estimates, errors and intervals against closed forms, SciPy, and repeated experiments."""

import numpy as np
import pytest
from fit_helpers import MONOD, PRODUCT, STRAIGHT, WAVE, curve, fitted, inline, study_of, warned
from scipy import optimize, stats

from sweepx import Model, Output, Parameter, State
from sweepx.report.groups import fit as fit_tables

X = np.linspace(0.5, 8, 12)
NOISE = np.random.default_rng(3).standard_normal(len(X))
LINE = {"x": X, "y": 2 + 0.5 * X + 0.1 * NOISE}
DESIGN = np.c_[np.ones_like(X), X]
PAIR = Model(
    parameters={"x": Parameter(0.0), "top": Parameter(2.0), "K": Parameter(1.5)},
    outputs={
        "y": Output(lambda t, y, p: p.top * p.x / (p.K + p.x)),
        "z": Output(lambda t, y, p: 100 * p.top / (p.K + p.x)),
    },
)


def test_a_straight_line_has_the_textbook_errors_and_its_profiles_give_students_intervals():
    fit, exact = fitted(study_of(STRAIGHT, LINE, ["a", "b"])), stats.linregress(LINE["x"], LINE["y"])
    errors = np.array([exact.intercept_stderr, exact.stderr])
    reach = stats.t.ppf(0.975, len(X) - 2) * errors
    np.testing.assert_allclose(fit.estimate, [exact.intercept, exact.slope], rtol=1e-10)
    np.testing.assert_allclose(fit.std_error, errors, rtol=1e-10)
    np.testing.assert_allclose(fit.linear_high - fit.estimate, reach, rtol=1e-9)
    np.testing.assert_allclose([fit.estimate - fit.low, fit.high - fit.estimate], [reach, reach], rtol=5e-3)
    np.testing.assert_allclose(fit.correlation[0, 1], -X.mean() / np.sqrt(np.mean(X**2)))
    np.testing.assert_allclose(fit.collinearity_index.item(), 1 / np.sqrt(1 + fit.correlation[0, 1]))
    np.testing.assert_allclose(np.corrcoef(fit.draws.T), fit.correlation, atol=0.02)
    np.testing.assert_allclose(fit.draws.std("draw"), reach / 1.96, rtol=0.05)
    assert not warned(fit)


@pytest.mark.parametrize(
    ("columns", "keys", "sd"),
    [
        ({}, {"errors": 0.1}, 0.1 + 0 * X),
        ({}, {"errors": {"y": "4 %"}}, 0.04 * LINE["y"]),
        ({}, {"errors": {"absolute": 0.1, "relative": 0.02}}, np.hypot(0.1, 0.02 * LINE["y"])),
        ({"y_sd": X / 20}, {}, X / 20),
        ({"y_sd": [None, *X[1:] / 20]}, {"errors": 0.3}, np.append(0.3, X[1:] / 20)),
    ],
)
def test_stated_errors_give_weighted_least_squares(columns, keys, sd):
    fit = fitted(study_of(STRAIGHT, LINE | columns, ["a", "b"], starts=1, profiles=False, **keys))
    line, covariance = np.polyfit(X, LINE["y"], 1, w=1 / sd, cov="unscaled")
    np.testing.assert_allclose(fit.estimate, line[::-1], rtol=1e-9)
    np.testing.assert_allclose(fit.std_error, np.sqrt(np.diag(covariance))[::-1], rtol=1e-9)
    np.testing.assert_allclose(fit.chi_square.item(), (((np.polyval(line, X) - LINE["y"]) / sd) ** 2).sum())


def test_errors_that_are_too_small_are_exposed_and_can_be_scaled():
    keys = {"errors": "0.2 %", "starts": 1, "profiles": False}
    assert "times their stated errors" in warned(fitted(study_of(STRAIGHT, LINE, ["a", "b"], **keys)))
    fit = fitted(study_of(STRAIGHT, LINE, ["a", "b"], scale_errors=True, **keys))
    _, covariance = np.polyfit(X, LINE["y"], 1, w=1 / LINE["y"], cov=True)
    np.testing.assert_allclose(fit.std_error, np.sqrt(np.diag(covariance))[::-1], rtol=1e-9)
    assert not warned(fit)


def test_a_fit_of_logarithms_is_the_regression_of_logarithms():
    y = 3 * X**1.5 * np.exp(0.2 * NOISE)
    estimate = {"a": {"start": 1, "log": True}, "b": 1}
    fit = fitted(study_of(curve(lambda p: p.a * p.x**p.b, a=1, b=1), {"x": X, "y": y}, estimate, log=True))
    exact = stats.linregress(np.log(X), np.log(y))
    np.testing.assert_allclose(fit.estimate, [np.exp(exact.intercept), exact.slope], rtol=1e-9)
    np.testing.assert_allclose(fit.std_error / [fit.estimate[0], 1], [exact.intercept_stderr, exact.stderr])


def test_a_normal_prior_gives_the_conjugate_posterior():
    estimate = {"a": {"prior": {"normal": {"mean": 2.1, "sd": 0.02}}}, "b": None}
    fit = fitted(study_of(STRAIGHT, LINE, estimate, errors=0.1, starts=1))
    covariance = np.linalg.inv(DESIGN.T @ DESIGN / 0.1**2 + np.diag([0.02**-2, 0]))
    np.testing.assert_allclose(
        fit.estimate, covariance @ (DESIGN.T @ LINE["y"] / 0.1**2 + [2.1 / 0.02**2, 0])
    )
    np.testing.assert_allclose(fit.std_error, np.sqrt(np.diag(covariance)))
    assert fit.verdict.values.tolist() == ["set by its prior", "determined"]


def test_a_lognormal_prior_alone_sets_a_parameter_that_the_data_do_not_see():
    estimate = {"a": None, "b": {"prior": {"lognormal": {"median": 4, "gsd": 1.1}}, "log": True}}
    fit = fitted(study_of(STRAIGHT, {"x": [0], "y": [2]}, estimate, errors=0.1, starts=1)).sel(parameter="b")
    np.testing.assert_allclose(
        [fit.estimate, fit.low, fit.high], 4 * 1.1 ** np.array([0, -1.96, 1.96]), rtol=1e-4
    )


def test_the_robust_loss_is_students_likelihood_and_shrugs_off_an_outlier():
    y = LINE["y"] + 5 * (np.arange(len(X)) == 10)
    fit = fitted(study_of(STRAIGHT, {"x": X, "y": y}, ["a", "b"], loss="robust", starts=1, profiles=False))

    def cost(v):
        return -stats.t.logpdf(y, 4, v[0] + v[1] * X, np.exp(v[2])).sum()

    exact = optimize.minimize(
        cost, [2, 0.5, -2], method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-13}
    )
    np.testing.assert_allclose(fit.estimate, exact.x[:2], rtol=1e-6)
    assert abs(fit.estimate[1] - 0.5) < 0.03 < 0.1 < abs(np.polyfit(X, y, 1)[0] - 0.5)
    assert "One value lies far" in warned(fit)


def test_each_output_gets_its_own_error_by_maximum_likelihood():
    y, z = 2 * X / (1.5 + X) + 0.01 * NOISE, 200 / (1.5 + X) + 5 * NOISE[::-1]
    fit = fitted(study_of(PAIR, {"x": X, "y": y, "z": z}, ["top", "K"], starts=1, profiles=False))

    def cost(v):
        return np.log(((v[0] * X / (v[1] + X) - y) ** 2).sum() * ((100 * v[0] / (v[1] + X) - z) ** 2).sum())

    exact = optimize.minimize(cost, [2, 1.5], method="Nelder-Mead", options={"xatol": 1e-10, "fatol": 1e-14})
    np.testing.assert_allclose(fit.estimate, exact.x, rtol=1e-6)


def test_the_profile_of_a_curved_model_ends_where_the_cost_has_risen_by_chi_square():
    y = 2 * X / (3 + X) + 0.1 * NOISE
    fit = fitted(study_of(MONOD, {"x": X, "y": y}, {"top": 1, "K": {"min": 0.01}}, errors=0.1, starts=1))

    def rise(half_saturation):
        shape = X / (half_saturation + X)
        return (
            (y @ y - (shape @ y) ** 2 / (shape @ shape)) / 0.1**2 - fit.cost.item() - stats.chi2.ppf(0.95, 1)
        )

    ends = [optimize.brentq(rise, fit.estimate[1], far) for far in (0.01, 100)]
    np.testing.assert_allclose([fit.low[1], fit.high[1]], ends, rtol=2e-3)


@pytest.mark.parametrize("keys", [{"errors": 0.1}, {}], ids=["drawn", "resampled"])
def test_the_bootstrap_of_a_line_spreads_as_its_standard_errors(keys):
    fit = fitted(study_of(STRAIGHT, LINE, ["a", "b"], bootstrap=1000, starts=1, profiles=False, **keys))
    assert fit.sizes["draw"] == 1000
    np.testing.assert_allclose(fit.draws.std("draw"), fit.std_error, rtol=0.08)
    np.testing.assert_allclose(fit.bootstrap_high - fit.bootstrap_low, 3.92 * fit.std_error, rtol=0.1)


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("noise", [0, 0.1])
def test_factors_of_a_product_are_not_identifiable_and_get_no_tidy_error(log, noise):
    estimate = {"a": {"start": 1, "log": log}, "b": {"start": 2, "log": log}, "c": 1}
    fit = fitted(study_of(PRODUCT, {"x": X, "y": 6 * X + 3 + noise * NOISE}, estimate, bootstrap=40))
    assert fit.verdict.values.tolist() == ["not identifiable"] * 2 + ["determined"]
    np.testing.assert_allclose(fit.estimate[0] * fit.estimate[1], np.polyfit(X, fit["data"], 1)[0])
    np.testing.assert_allclose(fit.correlation[0, 1], -1, atol=1e-6)
    assert np.isinf(fit.std_error[:2]).all() and np.isnan(fit.bootstrap_low[:2]).all() and "draws" not in fit
    assert warned(fit).startswith("a and b are not identifiable")
    assert "Raising a by 10% while lowering b by 10% leaves the fit unchanged. The data fix a * b" in warned(
        fit
    )
    assert np.isnan([row[3] for row in fit_tables.estimates(fit).rows]).tolist() == [True, True, False]
    if noise:  # The third is known as well as in the straight line that this model is.
        np.testing.assert_allclose(fit.std_error[2], stats.linregress(X, fit["data"]).intercept_stderr)


def test_an_estimate_that_runs_to_infinity_still_gets_its_lower_limit_and_no_draws():
    y = X + 0.02 * X**2 + 0.1 * NOISE  # It bends the other way than a Monod curve can.
    estimate = {"top": {"min": 0.1}, "K": {"min": 0.1}}
    fit = fitted(study_of(MONOD, {"x": X, "y": y}, estimate, errors=0.3, starts=1, bootstrap=40))
    assert fit.estimate[1] > 1e6 and (fit.verdict == "not identifiable").all()
    assert "draws" not in fit and np.isnan(fit.bootstrap_low).all() and np.isinf(fit.high).all()
    shape = X / (float(fit.low[1]) + X)
    assert (y @ y - (shape @ y) ** 2 / (shape @ shape)) / 0.3**2 - fit.cost.item() == pytest.approx(
        3.84, abs=0.1
    )


def test_draws_run_along_a_ridge_as_far_as_the_bounds():
    estimate = {"a": {"min": 1, "max": 10}, "b": {"min": 1, "max": 10}, "c": 1}
    fit = fitted(
        study_of(PRODUCT, {"x": X, "y": 6 * X + 3 + 0.1 * NOISE}, estimate, errors=0.1, profiles=False)
    )
    a, b, _ = fit.draws.values.T
    assert np.std(a * b) == pytest.approx(0.1 / np.sqrt(len(X) * X.var()), rel=0.1)
    assert stats.kstest(np.log(a) / np.log(6), "uniform").statistic < 0.04


def test_an_estimate_on_a_bound_is_flagged_and_its_draws_are_a_cut_normal():
    fit = fitted(study_of(STRAIGHT, LINE, {"a": 1, "b": {"start": 0.1, "max": 0.48}}, errors=0.1))
    np.testing.assert_allclose(fit.estimate, [np.mean(LINE["y"] - 0.48 * X), 0.48])
    assert fit.on_bound.values.tolist() == [0, 1] and "On a bound: b (max)" in warned(fit)
    assert np.isnan(fit_tables.estimates(fit).rows[1][3])
    slope, error = np.polyfit(X, LINE["y"], 1)[0], float(fit.std_error[1])
    cut = stats.truncnorm(-np.inf, (0.48 - slope) / error, slope, error)
    assert stats.kstest(fit.draws[:, 1], cut.cdf).statistic < 0.04


def test_an_intercept_near_zero_keeps_its_error():
    fit = fitted(study_of(STRAIGHT, LINE | {"y": LINE["y"] - 2}, ["a", "b"], starts=1))
    assert fit.verdict.values.tolist() == ["near zero", "determined"] and not warned(fit)


def test_other_optima_are_counted_and_a_mirror_image_is_named():
    fit = fitted(
        study_of(WAVE, {"x": X, "y": np.sin(2 * X) + 0.05 * NOISE}, {"w": {"min": 0.2, "max": 4}}, starts=32)
    )
    assert fit.estimate[0] == pytest.approx(2, abs=0.02) and fit.start_optimum.max() > 2
    assert (abs(fit.start_estimate[:, 0] - fit.estimate[0]) < 1e-3).values.tolist() == (
        fit.start_optimum == 1
    ).values.tolist()
    square = curve(lambda p: p.a**2 * p.x, a=1)
    fit = fitted(
        study_of(square, {"x": X, "y": 4 * X + 0.1 * NOISE}, {"a": {"start": 1, "min": -5, "max": 5}})
    )
    assert fit.estimate[0] > 0 and "Another optimum fits about as well, with a = -2" in warned(fit)


def test_a_wrong_model_shows_in_its_residuals_and_in_held_out_data():
    x = np.linspace(0, 6, 40)
    model = Model(states={"y": State(0.0)}, parameters={"r": Parameter(1.0)}, rhs=lambda t, y, p: {"y": p.r})
    experiments = {
        "early": {"data": inline(time=x, y=x + 0.5 * np.sin(2 * x))},
        "late": {"data": inline(time=x + 6, y=x)},
    }
    fit = fitted({"model": model, "fit": {"experiments": experiments, "estimate": ["r"], "hold_out": "late"}})
    rate = (x @ (x + 0.5 * np.sin(2 * x))) / (x @ x)
    np.testing.assert_allclose(fit.estimate, rate)
    np.testing.assert_allclose(fit.held_out_rms, np.sqrt(np.mean((x - rate * (x + 6)) ** 2)))
    assert "Neighbouring residuals of y are alike" in warned(
        fit
    ) and "held-out values of y are missed" in warned(fit)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"errors": {"y": 0.05, "z": 5}},
        {},
        {"loss": "robust"},
        {"bootstrap": 200, "errors": {"y": 0.05, "z": 5}},
    ],
    ids=["stated", "estimated", "robust", "bootstrap"],
)
def test_intervals_cover_the_truth_95_times_in_100(keys):
    """Each repeat is paired with an interval that covers exactly 95%, which removes the luck of the draws.

    That interval knows the true errors, and is linearised at the truth.
    """
    random, truth, repeats = np.random.default_rng(1), np.array([2, 1.5]), 2000
    exact, sd = np.r_[2 * X, np.full(len(X), 200)] / np.tile(1.5 + X, 2), np.repeat([0.05, 5], len(X))
    inverse = np.linalg.pinv(np.c_[exact / 2, -exact / np.tile(1.5 + X, 2)] / sd[:, None])
    reach = stats.norm.ppf(0.975) * np.linalg.norm(inverse, axis=1)
    kinds = ["bootstrap_"] if "bootstrap" in keys else ["", "linear_"]
    estimate = {"top": {"start": 1, "log": True}, "K": {"start": 1, "log": True}}
    gains = []
    for repeat in range(repeats):
        measured = random.normal(exact, sd)
        data = {"x": X, "y": measured[: len(X)], "z": measured[len(X) :]}
        fit = fitted(study_of(PAIR, data, estimate, starts=1, seed=repeat, profiles="" in kinds, **keys))
        covered = [((fit[f"{kind}low"] < truth) & (truth < fit[f"{kind}high"])).values for kind in kinds]
        gains.append(np.array(covered, float) - (abs(inverse @ ((measured - exact) / sd)) < reach))
    gain, error = np.mean(gains, axis=0), stats.sem(gains, axis=0)
    print(f"coverage: {0.95 + gain}, with standard errors {error}")
    assert (abs(gain) <= stats.norm.ppf(0.9975) * error).all()
