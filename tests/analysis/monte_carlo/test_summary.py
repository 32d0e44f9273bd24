import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from study_helpers import LINE

import sweepx
from sweepx.analysis.monte_carlo.regression import Regression
from sweepx.analysis.monte_carlo.summary import QUANTILES, summarise
from sweepx.analysis.noise import NoiseFloor


def statistics(values, condition=False):
    result = summarise(np.array(values, float)[:, None], condition)["statistics"]
    return {name: figures[0] for name, figures in result.items()}


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.lists(st.floats(-1e6, 1e6), min_size=2, max_size=50), st.integers(0, 3))
def test_statistics_are_numpys_on_the_runs_that_worked(values, failures):
    ours = statistics([np.nan] * failures + values)
    assert (ours["n_used"], ours["n_failed"]) == (len(values), failures)
    expected = {"mean": np.mean(values), "sd": np.std(values, ddof=1), "min": min(values), "max": max(values)}
    expected |= {name: np.quantile(values, share) for name, share in QUANTILES.items()}
    assert {name: ours[name] for name in expected} == pytest.approx(expected, abs=1e-8)


def test_intervals_cover_the_truth():
    law = stats.gamma(4)
    result = summarise(law.rvs((1000, 1500), random_state=0))["statistics"]
    truths = {"mean": 4, "sd": 2} | {name: law.ppf(share) for name, share in QUANTILES.items()}
    for name, truth in truths.items():
        assert 0.93 < np.mean((result[f"{name}_low"] <= truth) & (truth <= result[f"{name}_high"])) < 0.975


def test_a_tail_quantile_of_a_small_sample_is_unbounded_on_one_side():
    ours = statistics(range(20))
    assert (ours["q2.5_low"], ours["q97.5_high"]) == (-np.inf, np.inf)
    assert (ours["median_low"], ours["median_high"]) == (5, 14)  # the 6th and 15th of 20, by the sign test


def test_failed_runs_count_both_ways_in_a_probability():
    ours = statistics([1] * 30 + [0] * 60 + [np.nan] * 10, condition=True)
    assert (ours["probability_min"], ours["probability"], ours["probability_max"]) == (0.3, 1 / 3, 0.4)
    assert ours["probability_low"] == pytest.approx(stats.binomtest(30, 100).proportion_ci().low)
    assert ours["probability_high"] == pytest.approx(stats.binomtest(40, 100).proportion_ci().high)


def test_an_event_never_seen_is_not_called_impossible():
    ours = statistics([0] * 100, condition=True)
    assert ours["probability_high"] == ours["mean_high"] == pytest.approx(1 - 0.025**0.01)


def test_infinite_answers_stay_in_the_quantiles():
    ours = statistics([1, 2, 3, np.inf, np.inf])
    assert (ours["median"], ours["q95"], ours["mean"], ours["n_infinite"]) == (3, np.inf, np.inf, 2)


def test_nothing_is_made_up_when_every_run_failed():
    ours = statistics([np.nan] * 5, condition=True)
    assert np.isnan(
        [ours[name] for name in ("mean", "mean_low", "sd", "median", "q5_low", "probability")]
    ).all()
    assert (ours["probability_low"], ours["probability_high"]) == (0, 1)


def test_a_constant_has_no_spread():
    ours = statistics([0.1] * 7)
    assert (ours["mean_low"], ours["mean_high"], ours["sd_high"]) == (0.1, 0.1, 0)


def test_histograms_are_numpys_and_leave_out_far_outliers():
    values = np.random.default_rng(0).random((1000, 2))
    values[0, 1] = 1e9
    histogram = summarise(values)["histogram"]
    np.testing.assert_array_equal(histogram["count"][:, 0], np.histogram(values[:, 0], 40)[0])
    assert histogram["count"][:, 1].sum() == 999
    assert histogram["right"][-1, 1] < 2


def test_regression_of_linear_monotone_and_humped_outputs():
    x = np.random.default_rng(0).random((4000, 3))
    values = np.stack(
        [x[:, 0] - 2 * x[:, 1], np.exp(20 * x[:, 0]), (x[:, 0] - 0.5) ** 2, 0 * x[:, 0]], axis=1
    )
    result = Regression(x).coefficients(values, NoiseFloor())
    assert result["SRC"][:, 0] == pytest.approx([1, -2, 0] * x.std(axis=0) / values[:, 0].std())
    assert result["R2"][0, 0] == pytest.approx(1)
    assert result["R2"][0, 1] < 0.4 and result["R2_rank"][0, 1] == pytest.approx(1)
    assert result["PRCC"][:, 1] == pytest.approx([1, 0, 0], abs=1e-6)
    assert result["R2_rank"][0, 2] < 0.01
    assert np.isnan(result["SRC"][:, 3]).all()


def test_prcc_is_the_correlation_of_rank_residuals_among_the_runs_that_worked():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(200, 3)) @ [[1, 0.5, 0], [0, 1, 0], [0, 0, 1]]
    y = np.round(x[:, 0] + x[:, 1] * x[:, 2])
    y[:20] = np.nan
    ranks = stats.rankdata(np.column_stack([x, y])[20:], axis=0)
    others, pair = np.column_stack([np.ones(180), ranks[:, 1:3]]), ranks[:, [0, 3]]
    residuals = pair - others @ np.linalg.lstsq(others, pair)[0]
    ours = Regression(x).coefficients(y[:, None], NoiseFloor())["PRCC"][0, 0]
    assert ours == pytest.approx(np.corrcoef(residuals.T)[0, 1])


def test_prcc_intervals_cover_zero_for_an_idle_input():
    rng = np.random.default_rng(2)
    result = Regression(rng.random((100, 4))).coefficients(rng.random((100, 500)), NoiseFloor())
    assert np.mean((result["PRCC_low"] < 0) & (result["PRCC_high"] > 0)) == pytest.approx(0.95, abs=0.015)


def test_collinear_inputs_have_no_coefficients():
    x = np.random.default_rng(0).random((50, 1)) * [1, 2]
    assert np.isnan(Regression(x).coefficients(x[:, :1], NoiseFloor())["SRC"]).all()


@pytest.mark.parametrize(
    ("formula", "is_heavy"),
    [
        ("1 / a", True),
        ("-1 / a^0.9", True),
        ("a", False),
        ("-log(a)", False),
        ("1000 * (a < 0.03) + a", False),
    ],
)
def test_a_tail_without_a_variance_gets_a_warning(formula, is_heavy):
    uncertain = {"parameters": {"a": {"uniform": {"min": 0, "max": 1}}}}
    study = {"model": LINE, "derived": {"x": formula}, "outputs": ["x"], "uncertain": uncertain}
    warnings = sweepx.run(study | {"monte_carlo": {"n": 1024}})["summary"].attrs["warnings"]
    assert ("Heavy tail in x" in " ".join(warnings)) == is_heavy
