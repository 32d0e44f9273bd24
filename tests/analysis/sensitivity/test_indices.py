import tracemalloc

import numpy as np
import pytest
from scipy import stats

from sweepx.analysis.noise import NoiseFloor
from sweepx.analysis.sampling.designs import MorrisDesign, RandomDesign, SaltelliDesign
from sweepx.analysis.sampling.distributions import distribution
from sweepx.analysis.sampling.joint import JointDistribution, factors
from sweepx.analysis.sensitivity.checks import ConvergenceVerdict
from sweepx.analysis.sensitivity.local import DerivativeMeasures, slopes_against_normal
from sweepx.analysis.sensitivity.morris import MorrisEstimator
from sweepx.analysis.sensitivity.sobol import SobolEstimator, checkpoints


def uniform(count, low=0.0, high=1.0):
    return JointDistribution(
        dict.fromkeys("abcdefgh"[:count], distribution("uniform", {"min": low, "max": high}))
    )


def ishigami(a, b, c):
    return np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)


CIRCLE = uniform(3, -np.pi, np.pi)
V_A, V_B, V_AC = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225
VARIANCE = V_A + V_B + V_AC
ISHIGAMI = {"S1": np.array([V_A, V_B, 0]) / VARIANCE, "ST": np.array([V_A + V_AC, V_B, V_AC]) / VARIANCE}


def outputs(design, function):
    return np.atleast_3d(function(*np.moveaxis(design.units(0, design.n), -1, 0)))


def estimate(values, count, *, second_order=False, drop=False, block=1000):
    estimator = SobolEstimator(
        count,
        values.shape[-1],
        checkpoints(len(values)),
        second_order=second_order,
        noise=NoiseFloor(),
        drop=drop,
    )
    for start in range(0, len(values), block):
        estimator.add(values[start : start + block])
    return estimator.finish(0.05)


def saltelli(joint, n, seed=1, sampling="sobol", second_order=False, groups=None):
    return SaltelliDesign(joint, factors(joint, groups or {}), n, seed, sampling, second_order)


def test_ishigami_has_its_exact_indices():
    result = estimate(outputs(saltelli(CIRCLE, 2**14, second_order=True), ishigami), 3, second_order=True)
    for name, exact in ISHIGAMI.items():
        np.testing.assert_allclose(result["indices"][name][:, 0], exact, atol=0.005)
    pair = V_AC / VARIANCE
    exact = [[np.nan, 0, pair], [0, np.nan, 0], [pair, 0, np.nan]]
    np.testing.assert_allclose(result["pairs"]["S2"][..., 0], exact, atol=0.01)
    assert result["checks"]["verdict"] == ConvergenceVerdict.CONVERGED


G_WEIGHTS = np.array([0, 1, 4.5, 9, 99, 99, 99, 99])
G_PARTS = 1 / (3 * (1 + G_WEIGHTS) ** 2)
G_TOTAL = np.prod(1 + G_PARTS)
G = {"S1": G_PARTS / (G_TOTAL - 1), "ST": G_PARTS * G_TOTAL / (1 + G_PARTS) / (G_TOTAL - 1)}


def g(*x):
    return np.prod([(abs(4 * value - 2) + w) / (1 + w) for value, w in zip(x, G_WEIGHTS, strict=True)], 0)


def test_the_g_function_has_its_exact_indices():
    indices = estimate(outputs(saltelli(uniform(8), 2**13), g), 8)["indices"]
    for name, exact in G.items():
        np.testing.assert_allclose(indices[name][:, 0], exact, atol=0.005)


@pytest.mark.slow
def test_sobol_sampling_covers_each_index_of_the_g_function():
    values = np.concatenate([outputs(saltelli(uniform(8), 512, seed), g) for seed in range(400)], -1)
    indices = estimate(values, 8)["indices"]
    for name, exact in G.items():
        covered = (exact >= indices[f"{name}_low"].T) & (exact <= indices[f"{name}_high"].T)
        assert (covered.mean(axis=0) >= 0.95).all()


@pytest.mark.parametrize("second_order", [False, True])
def test_estimates_and_intervals_are_salibs_on_the_same_runs(second_order):
    analyze = pytest.importorskip("SALib.analyze.sobol").analyze
    values = outputs(saltelli(CIRCLE, 1500, second_order=second_order), ishigami)
    problem = {"num_vars": 3, "names": list("abc")}
    theirs = analyze(problem, values.ravel(), calc_second_order=second_order, num_resamples=500, seed=1)
    result = estimate(values, 3, second_order=second_order)
    ours = result["indices"] | result.get("pairs", {})
    for name in ["S1", "ST", "S2"][: 2 + second_order]:
        given = np.isfinite(theirs[name])
        np.testing.assert_allclose(ours[name][given, 0], theirs[name][given], atol=1e-12)
        half = (ours[f"{name}_high"] - ours[f"{name}_low"]) / 2
        np.testing.assert_allclose(half[given, 0], theirs[f"{name}_conf"][given], rtol=0.2)


@pytest.mark.parametrize(
    ("sampling", "least", "most"), [("plain", 0.93, 0.97), ("lhs", 0.93, 1), ("sobol", 0.95, 1)]
)
def test_intervals_cover_the_truth(sampling, least, most):
    seeds = range(300 if sampling == "plain" else 100)
    values = np.concatenate([outputs(saltelli(CIRCLE, 512, seed, sampling), ishigami) for seed in seeds], -1)
    indices = estimate(values, 3)["indices"]
    covered = [
        (exact >= indices[f"{name}_low"].T) & (exact <= indices[f"{name}_high"].T)
        for name, exact in ISHIGAMI.items()
    ]
    assert least <= np.mean(covered) <= most


def test_a_group_takes_the_interaction_of_its_members():
    indices = estimate(outputs(saltelli(CIRCLE, 2**14, groups={"ac": ["a", "c"]}), ishigami), 2)["indices"]
    np.testing.assert_allclose(indices["S1"][:, 0], [(V_A + V_AC) / VARIANCE, V_B / VARIANCE], atol=0.01)


def test_the_history_holds_what_a_smaller_study_finds_whatever_the_blocks():
    values = outputs(saltelli(CIRCLE, 1000), ishigami)
    history = estimate(values, 3, block=37)["convergence"]
    np.testing.assert_allclose(history["S1"][-2], estimate(values[:512], 3)["indices"]["S1"], atol=1e-14)
    np.testing.assert_array_equal(history["ST_high"][-1], estimate(values, 3)["indices"]["ST_high"])


def test_a_failed_run_refuses_its_output_or_drops_its_base_sample():
    values = np.repeat(outputs(saltelli(uniform(2), 4096), lambda a, b: a + 2 * b), 3, axis=-1)
    values[0, 2, 0], values[7, 1, 1] = np.nan, np.inf
    refused = estimate(values, 2)
    assert list(refused["checks"]["verdict"]) == [
        ConvergenceVerdict.REFUSED,
        ConvergenceVerdict.REFUSED,
        ConvergenceVerdict.CONVERGED,
    ]
    assert np.isnan(refused["indices"]["S1"][:, :2]).all()
    dropped = estimate(values, 2, drop=True)
    assert list(dropped["checks"]["n_unusable"]) == [1, 1, 0]
    np.testing.assert_allclose(dropped["indices"]["S1"].T, [[0.2, 0.8]] * 3, atol=0.005)


@pytest.mark.parametrize(
    "function",
    [lambda a, b: 0 * a, lambda a, b: (5 + a + b) - a - b, lambda a, b: (a * 0.3 + b) - b - a * 0.3],
)
def test_a_constant_has_no_indices(function):
    result = estimate(outputs(saltelli(uniform(2), 512), function), 2)
    assert result["checks"]["verdict"] == ConvergenceVerdict.CONSTANT
    assert np.isnan(list(result["indices"].values())).all()


@pytest.mark.parametrize(("offset", "scale"), [(1e9, 1), (0, 1e-30), (0, 1e30)])
def test_indices_do_not_depend_on_offset_or_scale(offset, scale):
    result = estimate(outputs(saltelli(uniform(2), 1024), lambda a, b: offset + scale * (a + 2 * b)), 2)
    np.testing.assert_allclose(result["indices"]["S1"][:, 0], [0.2, 0.8], atol=0.005)


def test_too_few_samples_give_wide_intervals_and_no_convergence():
    checks = estimate(outputs(saltelli(CIRCLE, 16), ishigami), 3)["checks"]
    assert checks["verdict"] == ConvergenceVerdict.NOT_CONVERGED
    assert checks["half_width"] > 0.3


def test_an_event_seen_once_or_twice_is_not_converged():
    values = outputs(saltelli(uniform(2), 512), lambda a, b: 1.0 * (a > 1 - 1 / 512))
    assert estimate(values, 2)["checks"]["verdict"] == ConvergenceVerdict.NOT_CONVERGED


def test_memory_does_not_grow_with_n():
    block = np.random.default_rng(0).random((1024, 6, 4))
    peaks = []
    for blocks in (2, 2, 60):
        tracemalloc.start()
        estimator = SobolEstimator(
            4, 4, checkpoints(1024 * blocks), second_order=False, noise=NoiseFloor(), drop=False
        )
        for _ in range(blocks):
            estimator.add(block)
        estimator.finish(0.05)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


def morris(joint, function, n, groups=None):
    design = MorrisDesign(joint, factors(joint, groups or {}), n, 1, 4)
    estimator = MorrisEstimator(design, 1, noise=NoiseFloor(), drop=False)
    for block in np.array_split(outputs(design, function), 3):
        estimator.add(block)
    return design, estimator.finish(0.1)


def test_morris_gives_the_slopes_of_a_linear_model_over_each_range():
    _, result = morris(uniform(3, 0, 10), lambda a, b, c: a - 2 * b, 30)
    indices = result["indices"]
    np.testing.assert_allclose(indices["mu"][:, 0], [10, -20, 0], atol=1e-12)
    np.testing.assert_allclose(indices["mu_star_low"][:, 0], [10, 20, 0], atol=1e-12)
    np.testing.assert_allclose(indices["sigma"], 0, atol=1e-5)
    assert result["checks"]["verdict"] == ConvergenceVerdict.CONVERGED


def test_morris_measures_are_salibs_on_the_same_runs():
    analyze = pytest.importorskip("SALib.analyze.morris").analyze
    design, result = morris(uniform(3), lambda a, b, c: ishigami(3 * a, 3 * b, 3 * c), 60)
    rows = design.rows(0, design.size)
    theirs = analyze({"num_vars": 3, "names": list("abc")}, rows, ishigami(*3 * rows.T), num_levels=4, seed=1)
    for name in ("mu", "mu_star", "sigma"):
        # SALib divides by its own step, 2/3 for four levels.
        np.testing.assert_allclose(result["indices"][name][:, 0] * 0.5, theirs[name] * 2 / 3, atol=1e-12)


def test_a_morris_group_has_no_sign():
    _, result = morris(uniform(3), lambda a, b, c: 3 * a + c, 30, {"ab": ["a", "b"]})
    assert result["indices"]["mu_star"][:, 0] == pytest.approx([3, 1])
    assert list(np.isnan(result["indices"]["mu"][:, 0])) == [True, False]


def derivative_measures(joint, function, gradient):
    draws = RandomDesign(joint, 4096, 1).rows(0, 4096)
    measures = DerivativeMeasures(len(joint.names), 1, NoiseFloor())
    derivatives = np.stack(np.broadcast_arrays(*gradient(*draws.T), draws[:, 0])[:-1], axis=1)
    measures.add(
        function(*draws.T)[:, None], derivatives[..., None], slopes_against_normal(joint, joint.names, draws)
    )
    return {name: values[:, 0] for name, values in measures.finish().items()}


def test_the_derivative_bound_is_exact_for_a_linear_model_of_normals():
    joint = JointDistribution(
        {name: distribution("normal", {"mean": 1, "sd": sd}) for name, sd in (("a", 3), ("b", 2))}
    )
    result = derivative_measures(joint, lambda a, b: a - 2 * b, lambda a, b: (1.0, -2.0))
    assert result["nu"] == pytest.approx([1, 4])
    assert result["ST_bound"] == pytest.approx([9 / 25, 16 / 25], rel=0.01)


def test_the_derivative_bound_lies_above_ishigamis_total_indices():
    def gradient(a, b, c):
        return np.cos(a) * (1 + 0.1 * c**4), 7 * np.sin(2 * b), 0.4 * c**3 * np.sin(a)

    result = derivative_measures(CIRCLE, ishigami, gradient)
    assert (result["ST_bound"] > ISHIGAMI["ST"]).all()
    assert result["nu"][1] == pytest.approx(49 / 2, rel=1e-3)
    weight = stats.uniform.expect(
        lambda u: (14 * np.pi * np.sin(4 * np.pi * u) * stats.norm.pdf(stats.norm.ppf(u))) ** 2
    )
    assert result["ST_bound"][1] == pytest.approx(weight / VARIANCE, rel=0.01)
