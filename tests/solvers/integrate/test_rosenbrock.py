import inspect

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from solving import solve

from sweepx import Model, Parameter, Rodas4, State, Status
from sweepx.solvers.integrate.adaptive import _step_factor


def forced(t, y, args):
    """Nonlinear and time-dependent, with the solution `exact`."""
    return jnp.array([-y[0] * y[1] + jnp.cos(t) + (2 + jnp.sin(t)) / (1 + t), -(y[1] ** 2)])


def exact(t):
    return np.array([2 + np.sin(t), 1 / (1 + t)])


def test_steps_have_order_four_and_dense_output_order_three():
    solver, term = Rodas4(), diffrax.ODETerm(forced)

    @jax.jit
    def step(h):
        y1, estimate, dense, _, _ = solver.step(term, 0.3, 0.3 + h, jnp.array(exact(0.3)), None, None, False)
        return y1, estimate, solver.interpolation_cls(t0=0.3, t1=0.3 + h, **dense).evaluate(0.3 + 0.4 * h)

    def errors(h):
        y1, estimate, inside = step(h)
        return np.linalg.norm([y1 - exact(0.3 + h), estimate, inside - exact(0.3 + 0.4 * h)], axis=1)

    # Local errors are one order higher than global ones.
    assert_allclose(np.log2(errors(0.02) / errors(0.01)), [5, 4, 4], atol=0.15)


@pytest.mark.parametrize(("t0", "t1"), [(0.0, 2.0), (2.0, 0.5)])
def test_it_is_an_ordinary_solver_for_diffeqsolve(t0, t1):
    times = np.linspace(t0, t1, 7)
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(forced), Rodas4(), t0, t1, None, jnp.array(exact(t0)),
        saveat=diffrax.SaveAt(ts=times), stepsize_controller=diffrax.PIDController(rtol=1e-9, atol=1e-11),
    )  # fmt: skip
    assert_allclose(solution.ys, exact(times).T, rtol=1e-7)


def end_of(field, y0, args=None, rtol=1e-9, t1=1):
    controller = diffrax.PIDController(rtol=rtol, atol=rtol / 100)
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(field), Rodas4(), 0, t1, None, y0, args, stepsize_controller=controller
    )
    return jax.tree.map(lambda ys: ys[0], solution.ys)


def test_diffeqsolve_takes_any_pytree_and_keeps_its_types():
    def field(t, y, args):
        return {"clock": 1.0, "stiff": -1e6 * (y["stiff"] - y["slow"]), "slow": -y["slow"]}

    y0 = {"clock": jnp.zeros(3), "stiff": jnp.zeros((2, 2)), "slow": 1.0}
    got = end_of(field, y0)
    assert_allclose(got["clock"], np.ones(3), rtol=1e-9, strict=True)
    assert_allclose(got["stiff"], np.full((2, 2), np.exp(-1) / (1 - 1e-6)), rtol=1e-7, strict=True)
    # diffrax promotes the state to the type of the times.
    single = end_of(lambda t, y, args: -y, jnp.float32(1), rtol=1e-4, t1=jnp.float32(1))
    assert_allclose(single, np.exp(np.float32(-1)), rtol=1e-3, strict=True)


def test_diffeqsolve_differentiates_it_in_reverse_and_over_a_batch():
    k = np.array([0.5, 3.0])
    slopes = jax.vmap(jax.grad(lambda k: end_of(lambda t, y, k: -k * y**2, 1.0, k)))(k)
    assert_allclose(slopes, -1 / (1 + k) ** 2, rtol=1e-6)


@pytest.mark.filterwarnings("ignore:Complex dtype support")
def test_a_complex_state_is_refused():
    with pytest.raises(TypeError, match="takes real states"):
        end_of(lambda t, y, args: 1j * y, 1 + 0j)


def test_its_constructor_takes_no_arguments():
    assert not inspect.signature(Rodas4).parameters


def robertson_rates(a, b, c):
    return -0.04 * a + 1e4 * b * c, 0.04 * a - 1e4 * b * c - 3e7 * b**2, 3e7 * b**2


@pytest.mark.parametrize("as_dae", [False, True])
def test_robertson(as_dae):
    def rhs(t, y, p):
        a, b, c = robertson_rates(y.a, y.b, y.c)
        return {"a": a, "b": b, "c": 1 - y.a - y.b - y.c if as_dae else c}

    # The algebraic state starts inconsistent.
    states = {"a": State(1.0), "b": State(0.0), "c": State(0.3 * as_dae, algebraic=as_dae)}
    times = np.append(0, np.logspace(-3, 6, 10))
    got = solve(Model(states=states, rhs=rhs), mode="times", times=times, atol=1e-12)
    want = solve_ivp(
        lambda t, y: robertson_rates(*y), (0, 1e6), [1, 0, 0], "Radau", times, rtol=1e-10, atol=1e-15
    )
    assert_allclose([got[name][0] for name in "abc"], want.y, rtol=1e-5, atol=1e-12)
    assert got["steps"][0] < 600


van_der_pol = Model(
    states={"x": State(2.0), "v": State(0.0)},
    parameters={"mu": Parameter(1.0)},
    rhs=lambda t, y, p: {"x": y.v, "v": p.mu * ((1 - y.x**2) * y.v - y.x)},
)


def van_der_pol_by_scipy(mu, times):
    def rates(t, y):
        return [y[1], mu * ((1 - y[0] ** 2) * y[1] - y[0])]

    return solve_ivp(rates, (0, times[-1]), [2, 0], "LSODA", times, rtol=1e-12, atol=1e-13).y[0]


def test_van_der_pol_from_mild_to_very_stiff():
    mus, times = [1.0, 1e3, 1e6], [0.5, 1.0, 2.0]
    got = solve(van_der_pol, {"mu": mus}, mode="times", times=times, rtol=1e-8)
    assert_allclose(got["x"], [van_der_pol_by_scipy(mu, times) for mu in mus], rtol=1e-6)


@pytest.mark.parametrize(
    "solver",
    ["tsit5", "kvaerno3"]
    + [
        pytest.param(s, marks=pytest.mark.slow) for s in ("dopri5", "dopri8", "bosh3", "kvaerno4", "kvaerno5")
    ],
)
def test_stock_solvers_can_be_chosen(solver):
    got = solve(van_der_pol, {"mu": 3.0}, backend="auto", mode="times", times=[2.0], solver=solver, rtol=1e-8)
    assert_allclose(got["x"][0], van_der_pol_by_scipy(3.0, [2.0]), rtol=1e-5)


def test_failures_have_a_cause_and_leave_their_neighbours_alone():
    model = Model(
        states={"y": State(2.0)},
        parameters={"k": Parameter(1.0), "root": Parameter(1.0), "w": Parameter(0.0, min=0)},
        rhs=lambda t, y, p: {"y": p.k * y.y**2 * jnp.sqrt(p.root) + p.w * jnp.cos(p.w * t)},
    )
    values = {"k": [0.1, 1, 0.1, 0, 0.1], "root": [1, 1, -1, 1, 1], "w": [0, 0, 0, 1e6, -1]}
    got = solve(model, values, mode="times", times=[0.25, 1.0], max_steps=2000)
    assert list(got["status"]) == [
        Status.OK, Status.STEP_TOO_SMALL, Status.NOT_FINITE, Status.TOO_MANY_STEPS, Status.BAD_PARAMETER,
    ]  # fmt: skip
    assert_allclose(got["y"][0], [2 / 0.95, 2.5], rtol=1e-6)
    assert np.isnan(got["y"][1:]).all()


def test_rates_with_an_infinite_slope_at_zero():
    model = Model(
        states={"drained": State(1.0), "filled": State(0.0), "clocked": State(0.0)},
        rhs=lambda t, y, p: {
            "drained": -jnp.sqrt(jnp.maximum(y.drained, 0)),
            "filled": 1 - jnp.sqrt(y.filled),
            "clocked": jnp.sqrt(t),
        },
    )
    got = solve(model, mode="times", times=[1.0, 3.0])
    assert_allclose(got["drained"][0], [0.25, 0], atol=1e-6)
    root = np.sqrt(got["filled"][0])
    assert_allclose(-2 * (root + np.log(1 - root)), [1, 3], rtol=1e-5)
    assert_allclose(got["clocked"][0], 2 / 3 * np.array([1, 3]) ** 1.5, rtol=1e-5)


@pytest.mark.parametrize("order", [3, 4, 5, 9])
def test_the_step_factor_is_near_the_power_that_it_stands_for(order):
    squared = np.geomspace(1e-30, 1e30, 6001)
    exact = np.clip(0.9 * squared ** (-0.5 / order), 0.2, 6)
    np.testing.assert_allclose(_step_factor(squared, order), exact, rtol=0.07)
    assert (_step_factor(squared[squared > 1], order) <= 0.9).all()
    assert _step_factor(np.array([0, np.inf, np.nan, -np.nan]), order).tolist() == [6, 0.2, 0.2, 0.2]


def test_the_slope_of_the_dense_output_at_the_end_of_a_step_has_order_four():
    solver, term = Rodas4(), diffrax.ODETerm(forced)

    @jax.jit
    def slope(h):
        dense = solver.step(term, 0.3, 0.3 + h, jnp.array(exact(0.3)), None, None, False)[2]
        return jax.jacfwd(solver.interpolation_cls(t0=0.3, t1=0.3 + h, **dense).evaluate)(0.3 + h)

    long, short = (np.linalg.norm(slope(h) - forced(0.3 + h, exact(0.3 + h), None)) for h in (0.02, 0.01))
    assert np.log2(long / short) > 3.85
