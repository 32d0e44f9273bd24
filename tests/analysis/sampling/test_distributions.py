import numpy as np
import pytest
from scipy import stats

from sweepx.analysis.sampling.distributions import distribution, plus_minus
from sweepx.analysis.sampling.joint import JointDistribution, factors, require_independent
from sweepx.analysis.sampling.unit_cube import EDGE, unit_points
from sweepx.errors import InputError

SHARES = (np.arange(20_000) + 0.5) / 20_000
UNIT = distribution("uniform", {"min": 0, "max": 1})


@pytest.mark.parametrize("kind", ["uniform", "normal", "lognormal"])
def test_quantiles_are_scipys_to_the_last_bit(kind):
    found = distribution(kind, {"min": 0.3, "max": 7.1} if kind == "uniform" else {"mean": 3.3, "sd": 0.7})
    np.testing.assert_array_equal(found.quantile(SHARES), found.family.ppf(SHARES, *found.arguments))


@pytest.mark.parametrize(
    ("kind", "fields", "mean", "sd"),
    [
        ("uniform", {"min": 2, "max": 8}, 5, 3**0.5),
        ("loguniform", {"min": 1, "max": np.e}, np.e - 1, ((np.e**2 - 1) / 2 - (np.e - 1) ** 2) ** 0.5),
        ("normal", {"mean": -3, "cv": 0.1}, -3, 0.3),
        ("normal", {"sd": 0.5}, 2, 0.5),
        ("normal", {"mean": 0, "sd": 1, "min": 0}, (2 / np.pi) ** 0.5, (1 - 2 / np.pi) ** 0.5),
        ("lognormal", {"mean": 3, "sd": 0.6}, 3, 0.6),
        ("lognormal", {"mean": 3, "cv": 0.2}, 3, 0.6),
        ("lognormal", {"median": 3 / 1.04**0.5, "sd": 0.6}, 3, 0.6),
        ("triangular", {"min": 0, "max": 7}, 3, (39 / 18) ** 0.5),
        ("beta", {"alpha": 2, "beta": 3}, 0.4, 0.2),
        ("beta", {"mean": 14, "sd": 2, "min": 10, "max": 20}, 14, 2),
    ],
)
def test_fields_mean_what_they_say(kind, fields, mean, sd):
    values = distribution(kind, fields, default=2).quantile(SHARES)
    assert (values.mean(), values.std()) == pytest.approx((mean, sd), rel=1e-3)


def test_lognormal_between_a_half_and_two():
    between = distribution("lognormal", {"low": 0.5, "high": 2})
    assert between.quantile(np.array([0.025, 0.5, 0.975])) == pytest.approx([0.5, 1, 2])
    factor = distribution("lognormal", {"gsd": 2}, default=5)
    assert factor.quantile(stats.norm.cdf([-1, 0, 1])) == pytest.approx([2.5, 5, 10])


def test_truncation_agrees_with_scipy():
    ours = distribution("normal", {"mean": 1, "sd": 2, "min": 7, "max": 9})
    theirs = stats.truncnorm(3, 4, 1, 2)
    values = ours.quantile(SHARES)
    np.testing.assert_allclose(values, theirs.ppf(SHARES), rtol=1e-10)
    np.testing.assert_allclose(ours.density(values), theirs.pdf(values), rtol=1e-10)
    assert 7 <= ours.reach[0] < ours.reach[1] <= 9


def test_plus_minus_of_a_negative_default():
    assert plus_minus(-4, 0.25).reach == pytest.approx((-5, -3))


@pytest.mark.parametrize(
    ("kind", "fields", "words"),
    [
        ("gaussian", {}, "unknown distribution 'gaussian'"),
        ("log_normal", {}, "Did you mean 'lognormal'"),
        ("normal", {"mean": 1, "std": 1}, "Did you mean 'sd'"),
        ("normal", {"mean": 1, "sd": 0}, "sd must be above 0"),
        ("normal", {"sd": 1}, "mean is missing"),
        ("normal", {"mean": 0, "cv": 0.1}, "Give sd"),
        ("normal", {"mean": 1, "sd": 1, "cv": 1}, "not both"),
        ("normal", {"mean": 0, "sd": 1, "min": 9}, "cut away"),
        ("normal", {"mean": 0, "sd": 1e308}, "too large"),
        ("normal", {"mean": 1, "sd": 1e-300}, "too small"),
        ("normal", {"low": 1, "high": 2, "coverage": 95}, "between 0 and 1"),
        ("lognormal", {"min": 0.5, "max": 2}, "low: a, high: b"),
        ("lognormal", {"mean": -1, "sd": 1}, "not its logarithm"),
        ("lognormal", {"median": 1, "gsd": 0.3}, "above 1"),
        ("lognormal", {"median": 1, "cv": 1e200}, "too large"),
        ("uniform", {"min": 2, "max": 1}, "must be below"),
        ("uniform", {"min": 2}, "max is missing"),
        ("uniform", {"min": 2, "max": np.inf}, "finite"),
        ("loguniform", {"min": 0, "max": 1}, "above 0"),
        ("triangular", {"min": 0, "mode": 2, "max": 1}, "must lie between"),
        ("beta", {"mean": 0.5, "sd": 0.6}, "must be below 0.5"),
    ],
)
def test_impossible_distributions_are_refused(kind, fields, words):
    with pytest.raises(InputError, match=words):
        distribution(kind, fields)


def test_copula_gives_the_rank_correlations_and_keeps_the_marginals():
    skewed = distribution("lognormal", {"median": 1, "gsd": 3})
    joint = JointDistribution(
        {"a": skewed, "free": UNIT, "b": UNIT, "c": UNIT}, [("a", "b", 0.6), ("c", "b", -0.4)]
    )
    values = joint.values(unit_points("sobol", 2**14, 4, 1).block(0, 2**14))
    wanted = [[1, 0, 0.6, 0], [0, 1, 0, 0], [0.6, 0, 1, -0.4], [0, 0, -0.4, 1]]
    np.testing.assert_allclose(stats.spearmanr(values).statistic, wanted, atol=2e-3)
    assert stats.kstest(values[:, 2], "uniform").statistic < 5e-3


def test_the_corners_of_the_cube_give_finite_values_and_real_rows():
    normal = distribution("normal", {"mean": 0, "sd": 1})
    joint = JointDistribution({"a": normal, "b": normal}, [("a", "b", 0.7)], {"c": np.arange(3.0)})
    values = joint.values(np.array([[EDGE] * 3, [1 - EDGE] * 3]))
    assert np.isfinite(values).all()
    assert list(values[:, 2]) == [0, 2]


def test_rows_are_drawn_whole_and_evenly():
    first = np.random.default_rng(0).permutation(8.0 * np.arange(8))
    values = JointDistribution({}, rows={"a": first, "b": first**2}).values(
        unit_points("sobol", 64, 1, 0).block(0, 64)
    )
    assert (values[:, 1] == values[:, 0] ** 2).all()
    assert list(np.unique(values[:, 0], return_counts=True)[1]) == [8] * 8


@pytest.mark.parametrize(
    ("correlations", "words"),
    [
        ([("a", "b", 0.9), ("b", "c", 0.9), ("a", "c", -0.9)], "among a, b, c contradict.*positive definite"),
        ([("a", "b", 0.7), ("b", "c", 0.7)], "too strong for a Gaussian copula"),
        ([("a", "b", 1)], "strictly between"),
        ([("a", "a", 0.5)], "itself"),
        ([("a", "b", 0.5), ("b", "a", 0.5)], "twice"),
        ([("a", "B", 0.5)], "Did you mean 'b'"),
    ],
)
def test_impossible_correlations_are_refused(correlations, words):
    with pytest.raises(InputError, match=words):
        JointDistribution(dict.fromkeys("abcd", UNIT), correlations)


def test_dependent_inputs_must_share_a_group():
    joint = JointDistribution(dict.fromkeys("abc", UNIT), [("a", "c", 0.9)])
    with pytest.raises(InputError, match="sobol needs independent inputs, and a and c are correlated"):
        require_independent(joint, factors(joint, {}), "sobol")
    require_independent(joint, grouped := factors(joint, {"pair": ["a", "c"]}), "sobol")
    assert grouped == {"pair": ["a", "c"], "b": ["b"]}
    rows = JointDistribution({}, rows={"a": np.arange(3), "b": np.arange(3)})
    with pytest.raises(InputError, match=r"same rows.*Use `shapley`"):
        require_independent(rows, factors(rows, {}), "sobol")
