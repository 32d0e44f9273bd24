"""Three or more tangents take the staggered direct method, and an orbit's Newton matrix its rough form."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from solving import solve

from sweepx import Impulse, Model, Output, Parameter, State
from sweepx.solvers.integrate.stepper import stepper_for
from sweepx.solvers.linear.sparse import Sparse
from sweepx.solvers.system import SolverOptions, System
from sweepx.solvers.tangents import push


def exact(h, start, k, t):
    """The solution of y' = -k t y² after the time `h`."""
    return 1 / (1 / start + k * (h * t + h**2 / 2))


@pytest.mark.parametrize(("rough", "order"), [(False, 4), (True, 3)])
def test_the_tangents_have_their_methods_order(rough, order):
    system = System(
        lambda t, y, mode, k: -k * t * y**2, np.ones(1), Sparse(np.ones((1, 1), bool)), np.ones(1)
    )
    stepper, given = stepper_for(system, SolverOptions("rodas4", 1e-6, 1e-9, 10)), jnp.array([1.5, 0.8, 0.7])

    @jax.jit
    def errors(h):
        def step(x):
            result = stepper.step(x[2], h, x[:1], None, x[1])
            return jnp.append(result.y, stepper.interpolate(x[:1], result.dense, 0.4))

        expected = jax.jacfwd(lambda x: exact(h * np.array([1, 0.4]), *x))(given)
        return jnp.linalg.norm(push(step, given, np.eye(3), rough)[1] - expected, axis=1)

    # Local errors are one order higher than global ones. Rough tangents have a straight line as dense output.
    assert_allclose(np.log2(errors(0.01) / errors(0.005)), [order + 1, 2 if rough else 4], atol=0.2)


def closed_form(k, level, pulse, when, back):
    """S decays from 10 to `level` and is set back. At `when`, a pulse starts a peak in B."""
    hit = np.log(10 / level) / k
    late = back * np.exp(-k * (3 - hit))
    return {
        "S": late,
        "square": late**2,
        "B": pulse * (3 - when) * np.exp(-k * (3 - when)),
        "peak": pulse / k / np.e,
    }


@pytest.mark.parametrize("spare", [1, 30])
def test_many_derivatives_pass_through_events_and_algebraic_states(spare):
    values = {"k": 0.9, "level": 2.0, "pulse": 3.0, "when": 0.6, "back": 8.0}
    model = Model(
        dimensions={"i": list(range(spare))},
        parameters={name: Parameter(value) for name, value in values.items()},
        states={
            "S": State(10.0), "square": State(1.0, algebraic=True), "A": State(0.0), "B": State(0.0),
            "spare": State(1.0, dims="i"),
        },
        rhs=lambda t, y, p: {
            "S": -p.k * y.S, "square": y.square - y.S**2, "A": -p.k * y.A, "B": y.A - p.k * y.B,
            "spare": 1e5 * (y.S - y.spare),
        },
        impulses=[
            Impulse(when=lambda t, y, p: y.S - p.level, apply=lambda t, y, p: {"S": p.back}),
            Impulse(at=lambda p: p.when, apply=lambda t, y, p: {"A": p.pulse}),
        ],
        outputs={"peak": Output(lambda t, y, p: y.B, take="maximum")},
    )  # fmt: skip
    names = ["S", "square", "B", "peak"]
    got = solve(model, outputs=names, wrt=list(values), mode="times", times=[3], rtol=1e-8)
    for name in names:
        # A complex step gives the closed form's derivative to rounding.
        slopes = [closed_form(**values | {p: values[p] + 1e-30j})[name].imag * 1e30 for p in values]
        # Where the derivative is 0, what is left is its tolerance: ten times that of the output.
        allowed = 10 * 1e-8 * closed_form(**values)[name] / min(values.values())
        assert_allclose(got[f"d:{name}"].ravel(), slopes, rtol=1e-6, atol=allowed, err_msg=name)
