import jax.numpy as jnp
import numpy as np
import pytest
from solving import solve

import sweepx
from sweepx import Model, Parameter, State, Status

COUNT = 30
RATES = np.geomspace(0.1, 3000, 60)


def test_derivatives_where_a_pivot_is_exactly_zero():
    """In a chemostat at rest, the biomass's own entry of the Jacobian vanishes."""
    growth = np.linspace(1, 3, COUNT)
    model = Model(
        dimensions={"vessel": range(COUNT)},
        states={"X": State(1.0, dims="vessel"), "S": State(1.0, dims="vessel")},
        parameters={"D": Parameter(0.5)},
        rhs=lambda t, y, p: {"X": (growth * y.S - p.D) * y.X, "S": p.D * (4 - y.S) - growth * y.S * y.X},
    )
    found = solve(model, outputs=["X"], wrt=["D"])
    np.testing.assert_allclose(found["X"][0], 4 - 0.5 / growth, rtol=1e-10)
    np.testing.assert_allclose(found["d:X"][0, :, 0], -1 / growth, rtol=1e-8)


def planted_rates(t, y, p):
    u, v = y.pair
    return {
        "rest": RATES * (1 - y.rest),
        "pair": jnp.stack([p.growth * u + p.turn * v, p.growth * v - p.turn * u]),
    }


PLANTED = Model(
    dimensions={"mode": range(len(RATES)), "part": range(2)},
    states={"rest": State(0.0, dims="mode"), "pair": State(0.0, dims="part")},
    parameters={"growth": Parameter(-1.0), "turn": Parameter(0.0)},
    rhs=planted_rates,
)
BEYOND_REACH = {"growth": 0.5, "turn": 2000}


def test_unstable_roots_are_never_returned():
    values = {"growth": [-0.05, 0.05, 700, 0.05, 0.1, 1], "turn": [1, 0, 0, 0.2, 2, 20]}
    found = solve(PLANTED, values, outputs=["rest", "leading_eigenvalue"])
    assert found["status"].tolist() == [Status.OK, *[Status.UNSTABLE] * 2, *[Status.OSCILLATES] * 3]
    assert found["leading_eigenvalue"][0] == pytest.approx(-0.05)
    assert np.isnan(found["rest"][1:]).all()


def test_every_run_is_audited_with_all_the_eigenvalues():
    with pytest.raises(sweepx.InputError, match=r"missed an instability.*stability: dense"):
        sweepx.run({"model": PLANTED, "parameters": BEYOND_REACH, "outputs": ["rest", "leading_eigenvalue"]})


def test_the_dense_check_sees_what_arnoldi_cannot():
    values = {"growth": [0.5, -0.05], "turn": 2000}
    found = solve(
        PLANTED, values, outputs=["leading_eigenvalue"], wrt=["growth"], backend="xla", stability="dense"
    )
    assert found["status"].tolist() == [Status.OSCILLATES, Status.OK]
    assert found["leading_eigenvalue"][1] == pytest.approx(-0.05)
    assert found["d:leading_eigenvalue"][1] == pytest.approx(1)
