"""For each stored study, a check of its finished cube against the answer in closed form."""

import numpy as np
import xarray as xr
from numpy.testing import assert_allclose

import sweepx


def close(found, expected, **tolerances):
    """Compares by the names of the dimensions, whatever their order."""
    xr.testing.assert_allclose(found.variable, expected.broadcast_like(found).variable, **tolerances)


def grid(tree):
    runs = tree.to_dataset()
    linear = (runs.a + 2 * runs.b + 3 * runs.c).where(runs.a >= 0)
    assert runs.linear.dims == ("a", "b", "scenario")
    close(runs.linear, linear, rtol=1e-14)
    close(runs.root, np.sqrt(runs.a.where(runs.a >= 0)), rtol=1e-14)
    close(runs.high, (linear > 6).where(runs.a >= 0))
    assert (runs.status == (runs.a < 0) * int(sweepx.Status.NOT_FINITE)).all()


def times(tree):
    rate = 1 + tree["k"]
    close(tree["S"], 10 / rate * (1 - np.exp(-rate * tree["time"])), rtol=1e-5)


def table(tree):
    assert tree["sample"].values.tolist() == ["first", "second", "third"]
    assert_allclose(tree["linear"], [2.5, 5.5, 11.5], rtol=1e-14)


def monte_carlo_summary(tree):
    assert "linear" not in tree.data_vars
    found = tree["summary"].linear.sel(statistic=["mean", "sd", "n_used"])
    assert_allclose(found, [0, np.sqrt((1 + 4 + 81) / 3), 256], atol=0.05)


def sobol(tree):
    close(tree["product"], tree["a"] + tree["b"] * tree["c"], rtol=1e-12)
    # The tolerance is the sampling error of 128 base samples.
    assert_allclose(tree["sobol"]["product"].sel(statistic="S1"), [0.25, 0, 0], atol=0.1)
    assert_allclose(tree["sobol"]["product"].sel(statistic="ST"), [0.25, 0.75, 0.75], atol=0.1)
    pair = tree["sobol_pairs"]["product"].sel(statistic="S2", parameter="b", partner="c")
    assert_allclose(pair, 0.75, atol=0.1)


def morris(tree):
    found = tree["morris"].linear.sel(statistic=["mu_star", "mu", "sigma"])
    assert_allclose(found, [[2, 4, 18], [2, 4, 18], [0, 0, 0]], atol=1e-6)


def local(tree):
    found = tree["local"]["product"].sel(statistic=["value", "derivative", "elasticity", "value_up"])
    assert_allclose(found, [[7, 7], [3, 2], [6 / 7, 6 / 7], [7.6, 7.6]], rtol=1e-12)
    assert_allclose(tree["local"]["product"].sel(statistic="mean_derivative"), [3, 2], rtol=0.01)


def fit(tree):
    """Linear least squares, whose profiles are parabolas."""
    found = tree["fit"].to_dataset()
    design = np.vander(np.arange(5), 2, increasing=True)
    covariance = 0.2**2 * np.linalg.inv(design.T @ design)
    errors = np.sqrt(np.diag(covariance))
    assert_allclose(found.estimate, [1.02, 2], rtol=1e-8)
    assert_allclose(found.std_error, errors, rtol=1e-8)
    assert_allclose(found.chi_square, 2.7, rtol=1e-8)
    assert_allclose(found.high - found.estimate, 1.959964 * errors, rtol=1e-4)
    close(found.profile_rise, ((found.profile_value - found.estimate) / found.std_error) ** 2, atol=1e-5)
    assert_allclose(found.draws.std("draw"), errors, rtol=0.3)


def washout(tree):
    return tree["continuation_critical"].critical.sel(event="washout_X above")


def branches(curves, k):
    """Each point lies on the branch without X, or on X = 2 - D / k. The stable one has the larger X."""
    living = 2 - curves.D / k
    used = curves.branch >= 0
    assert (np.minimum(abs(curves.X), abs(curves.X - living)).where(used, 0) < 1e-6).all()
    stable = used & (curves.stable == 1)
    assert stable.any()
    close(curves.X.where(stable), np.maximum(living, 0).where(stable), atol=1e-6)


def continuation_one(tree):
    branches(tree["continuation"].to_dataset(), 0.5)
    assert_allclose(washout(tree), 1, rtol=1e-6)
    assert_allclose(tree["continuation_critical"].derivative, 2, rtol=1e-4)


def continuation_two(tree):
    steady_states(tree)
    curves = tree["continuation"].to_dataset(inherit=False)
    assert_allclose(curves.D, curves.S_in / 2, rtol=1e-6)
    assert_allclose(washout(tree), [0.5, 1, 1.5], rtol=1e-6)


def continuation_uncertain(tree):
    curves = tree["continuation"].to_dataset()
    branches(curves, curves.k)
    assert_allclose(washout(tree), 2 * curves.k, rtol=1e-6)
    mean = tree["continuation_critical"].distribution.sel(statistic="mean")
    assert_allclose(mean, 2 * curves.k.mean(), rtol=1e-6)


def steady_states(tree):
    close(tree["X"], np.maximum(tree["S_in"] - 2 * tree["D"], 0), atol=1e-6)


def monte_carlo(tree):
    close(tree["linear"], tree["a"] + 5.5, rtol=1e-14)
    assert_allclose(tree["summary"].linear.sel(statistic=["mean", "sd"]), [5.5, 3**-0.5], rtol=1e-3)


CLOSED_FORMS = {
    "grid": grid,
    "times": times,
    "table": table,
    "monte_carlo_summary": monte_carlo_summary,
    "sobol": sobol,
    "morris": morris,
    "local": local,
    "fit": fit,
    "continuation_one": continuation_one,
    "continuation_two": continuation_two,
    "continuation_uncertain": continuation_uncertain,
    "partial_grid": steady_states,
    "partial_monte_carlo": monte_carlo,
    "partial_fit": fit,
}
