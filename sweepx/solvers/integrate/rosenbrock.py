"""RODAS, the stiffly accurate Rosenbrock method of order 4 by Hairer and Wanner, as a diffrax solver."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from sweepx.solvers.linear.base import LapackLU, LinearSolver

# Stage i solves (mass / (gamma h) - J) k_i = f(t + c_i h, y + sum a_ij k_j) + mass / h sum c_ij k_j
# + d_i h df/dt. Here c_i is _TIMES, d_i is _TIME_WEIGHTS, a_ij is _STATE_WEIGHTS and c_ij is _COUPLING.
_GAMMA = 0.25
_TIMES = (0.0, 0.386, 0.21, 0.63, 1.0, 1.0)
_TIME_WEIGHTS = (0.25, -0.1043, 0.1035, -0.0362, 0.0, 0.0)
_FIFTH = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950)
_STATE_WEIGHTS = (
    (),
    (1.544,),
    (0.9466785280815826, 0.2557011698983284),
    (3.314825187068521, 2.896124015972201, 0.9986419139977817),
    _FIFTH,
    (*_FIFTH, 1.0),
)
_COUPLING = (
    (),
    (-5.6688,),
    (-2.430093356833875, -0.2063599157091915),
    (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
    (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160),
    (8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054),
)
# The stages' weights in the published dense output.
_QUADRATIC = (
    10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823, 1.025137723295662,
)  # fmt: skip
_CUBIC = (
    -0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872,
)  # fmt: skip
# The last stage's equation gives the slope at the step's end one order more accurately than the published
# cubic does. The derivative of an event's time rests on that slope, so a quartic term is added to match it.
_END_SLOPE = np.array([*np.negative(_COUPLING[-1]), 1 / _GAMMA])
_QUARTIC = tuple(
    (np.array([*_STATE_WEIGHTS[-1], 1.0]) - [*_QUADRATIC, 0] - [*_CUBIC, 0] - _END_SLOPE).tolist()
)
_NEGLIGIBLE_STEP = 1e-18  # Its inverse square still fits a float32.


class _Interpolation(diffrax.AbstractLocalInterpolation):
    """The straight line from `y0` to `y1`, plus a quartic that vanishes at both ends."""

    t0: Any  # type: ignore[misc]
    t1: Any  # type: ignore[misc]
    y0: Any
    y1: Any
    quadratic: Any
    cubic: Any
    quartic: Any

    def evaluate(self, t0: Any, t1: Any = None, left: bool = True) -> Any:
        if t1 is not None:
            return jax.tree.map(jnp.subtract, self.evaluate(t1), self.evaluate(t0))
        span = self.t1 - self.t0
        theta = (t0 - self.t0) / jnp.where(span == 0, 1, span)

        def at_theta(y0: Array, y1: Array, quadratic: Array, cubic: Array, quartic: Array) -> Array:
            bulge = (1 - theta) * (quadratic + theta * (cubic + theta * quartic))
            return (y0 + theta * (y1 - y0 + bulge)).astype(y0.dtype)

        return jax.tree.map(at_theta, self.y0, self.y1, self.quadratic, self.cubic, self.quartic)


class Rodas4(diffrax.AbstractAdaptiveSolver):
    """RODAS, a Rosenbrock method of order 4 for stiff equations, as a diffrax solver. It takes no arguments.

    The method is L-stable and stiffly accurate, with an embedded error estimate and dense output of order 3.
    Each step takes one Jacobian, by forward-mode differentiation, one LU factorisation, and no Newton
    iterations. In `diffrax.diffeqsolve` it solves one `ODETerm`, whose state is any pytree of real arrays:

        diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, y, args: -1e4 * (y - jnp.cos(t))), sweepx.Rodas4(), 0, 1, None, 0.0,
            stepsize_controller=diffrax.PIDController(rtol=1e-6, atol=1e-9),
        )

    As the `solver` of a study it is the same as `"rodas4"`: it uses the sparsity of the model's Jacobian,
    and handles algebraic states.

    Hairer and Wanner (1996), Solving Ordinary Differential Equations II: Stiff and Differential-Algebraic
    Problems, Springer.
    """

    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar = _Interpolation

    def order(self, terms: Any) -> int:
        return 4

    def error_order(self, terms: Any) -> int:
        return 4

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> None:
        if any(map(jnp.iscomplexobj, jax.tree.leaves(y0))):
            raise TypeError(
                "Rodas4 takes real states. Split a complex one into its real and imaginary parts."
            )

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: None, made_jump: Any
    ) -> tuple[Any, Any, dict[str, Any], None, Any]:
        flat, unravel = ravel_pytree(y0)

        def as_pytree(vector: Array) -> Any:
            return unravel(vector.astype(flat.dtype))

        def rates(t: Array, vector: Array) -> Array:
            # diffrax lets a vector field return one number for a whole array.
            values = terms.vf(t, as_pytree(vector), args)
            values = jax.tree.map(lambda leaf, value: jnp.broadcast_to(value, jnp.shape(leaf)), y0, values)
            return ravel_pytree(values)[0].astype(float)

        # Under `vmap`, a solve that has finished goes on with steps of length 0. Dividing by that would
        # put NaN into its gradient.
        h = terms.contr(t0, t1)
        h = jnp.where(h == 0, _NEGLIGIBLE_STEP, h)
        result = _step(rates, terms, t0, t1, h, flat.astype(float), LapackLU(), np.ones(flat.size))
        y1, error, dense = jax.tree.map(as_pytree, result)
        return y1, error, dense, None, diffrax.RESULTS.successful


class SystemRodas4(Rodas4):
    """RODAS for `diag(mass) y' = f(t, y)`, where `y` is one vector, with a system's own linear solver.

    A zero in `mass` makes that equation algebraic; its state must start consistent.
    """

    linear: LinearSolver = eqx.field(static=True)
    mass: tuple[float, ...] = eqx.field(static=True)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Array, args: Any, solver_state: None, made_jump: Any
    ) -> tuple[Array, Array, dict[str, Array], None, Any]:
        h, mass = terms.contr(t0, t1), np.array(self.mass)
        result = _step(lambda t, y: terms.vf(t, y, args), terms, t0, t1, h, y0, self.linear, mass)
        return *result, None, diffrax.RESULTS.successful


def _step(
    rates: Callable[[Array, Array], Array],
    terms: Any,
    t0: Any,
    t1: Any,
    h: Any,
    y0: Array,
    linear: LinearSolver,
    mass: np.ndarray,
) -> tuple[Array, Array, dict[str, Array]]:
    """Returns the vector at `t1`, its error estimate, and the fields of its `_Interpolation`.

    diffrax runs backwards by negating time. So the signed step `h` comes from the term's control, `contr`.
    """
    direction = terms.contr(0.0, 1.0)
    t0 = jnp.asarray(t0, y0.dtype)

    slope, jacobian = linear.linearise(lambda y: rates(t0, y), y0)
    drift = jax.jvp(lambda t: rates(t, y0), (t0,), (direction * jnp.ones_like(t0),))[1] * h
    # At 0, the derivative of a square root is infinite, or NaN once multiplied by 0. Such entries are
    # dropped, and the error estimate still limits the step.
    jacobian, drift = (jnp.where(jnp.isfinite(slopes), slopes, 0) for slopes in (jacobian, drift))
    mass_per_step = mass * (1 / h)
    factors = linear.factor(jacobian, mass_per_step * (1 / _GAMMA))

    stages = [linear.solve(factors, slope + _TIME_WEIGHTS[0] * drift)]
    for i in range(1, len(_TIMES)):
        y = y0 + _combine(_STATE_WEIGHTS[i], stages)
        b = rates(t0 + _TIMES[i] * (t1 - t0), y) + mass_per_step * _combine(_COUPLING[i], stages)
        stages.append(linear.solve(factors, b + _TIME_WEIGHTS[i] * drift if _TIME_WEIGHTS[i] else b))

    # The last stage starts from the embedded solution, and so is itself the error estimate.
    y1 = y + stages[-1]
    dense = {
        "y0": y0,
        "y1": y1,
        "quadratic": _combine(_QUADRATIC, stages),
        "cubic": _combine(_CUBIC, stages),
        "quartic": _combine(_QUARTIC, stages),
    }
    return y1, stages[-1], dense


def _combine(weights: Sequence[float], stages: Sequence[Array]) -> Array:
    total = weights[0] * stages[0]
    for weight, stage in zip(weights[1:], stages[1:], strict=False):
        total += weight * stage
    return total
