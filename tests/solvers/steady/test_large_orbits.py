import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from solving import solve

from sweepx import Impulse, Model, Parameter, State


def test_a_large_orbit_is_the_one_that_cycling_reaches():
    """Each cell dies out from below its threshold, or grows to 1. One starts as a trace, and invades."""
    random = np.random.default_rng(0)
    threshold = np.append(random.uniform(0.2, 0.6, 25), -0.5)
    pace = 10 ** random.uniform(-4, -2, threshold.size)
    survives = np.append(random.random(25) < 0.5, True)
    start = np.append(threshold[:-1] * np.where(survives[:-1], 1.4, 0.6), 1e-7)
    model = Model(
        dimensions={"i": list(range(threshold.size))},
        parameters={"k": Parameter(1.0)},
        states={"x": State(start, dims="i", population=True), "s": State(0.0)},
        rhs=lambda t, y, p: {"x": p.k * pace * y.x * (y.x - threshold) * (1 - y.x), "s": -y.s},
        impulses=[Impulse(every=1.0, apply=lambda t, y, p: {"s": y.s + 1})],
    )
    speeds = np.array([0.1, 1, 10])
    got = solve(model, {"k": speeds}, outputs=["x", "s", "leading_multiplier"])
    assert not got["status"].any()
    assert_allclose(got["x"], np.tile(survives, (3, 1)), atol=1e-6)
    assert_allclose(got["s"], 1 / (np.e - 1), rtol=1e-5)
    slowest = np.min(pace * np.where(survives, 1 - threshold, threshold))
    assert_allclose(np.log(got["leading_multiplier"]), -speeds * slowest, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("size", [30, 300])
def test_a_long_chain_has_the_orbit_and_multiplier_of_its_matrix_exponential(size):
    """Slow diffusion with decay, so that nearly every multiplier is close to 1. The first cell is fed."""
    decay = np.linspace(0.01, 0.05, size)

    def rates(y, xp):
        return 0.02 * xp.diff(xp.concatenate([y[:1], y, y[-1:]]), 2) - decay * y

    model = Model(
        dimensions={"i": list(range(size))},
        parameters={"feed": Parameter(2.0)},
        states={"c": State(1.0, dims="i")},
        rhs=lambda t, y, p: {"c": rates(y.c, jnp)},
        impulses=[Impulse(every=1.0, apply=lambda t, y, p: {"c": (y.c + 0.01).at[0].add(p.feed)})],
    )
    got = solve(model, outputs=["c", "leading_multiplier"], wrt=["feed"] if size < 100 else None)
    cycle = scipy.linalg.expm(np.transpose([rates(unit, np) for unit in np.eye(size)]))
    response = np.linalg.solve(np.eye(size) - cycle, cycle)
    assert_allclose(got["c"][0], response @ (0.01 + 2 * np.eye(size)[0]), rtol=1e-5)
    assert_allclose(got["leading_multiplier"], np.abs(np.linalg.eigvals(cycle)).max(), rtol=1e-7)
    if "d:c" in got:
        assert_allclose(got["d:c"][0, :, 0], response[:, 0], rtol=1e-5, atol=1e-7)


@pytest.mark.slow
def test_a_thousand_states_coupled_through_their_mean_reach_the_root_of_one_equation():
    decay = np.linspace(1, 2, 1000)
    model = Model(
        dimensions={"i": list(range(decay.size))},
        parameters={"k": Parameter(1.5)},
        states={"x": State(1.0, dims="i")},
        rhs=lambda t, y, p: {"x": p.k - y.x * decay - y.x * jnp.mean(y.x)},
    )
    mean = brentq(lambda mean: np.mean(1.5 / (decay + mean)) - mean, 0, 2, xtol=1e-14)
    assert_allclose(solve(model, outputs=["x"])["x"][0], 1.5 / (decay + mean), rtol=1e-8)
    late = solve(model, outputs=["x"], mode="times", times=[30])["x"][0, 0]
    assert_allclose(late, 1.5 / (decay + mean), rtol=1e-6)
