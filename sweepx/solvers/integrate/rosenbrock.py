"""RODAS, the stiffly accurate Rosenbrock method of order 4 by Hairer and Wanner, as a diffrax solver."""

from collections.abc import Sequence
from typing import Any, ClassVar

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweepx.solvers.linear.base import Dense, LinearSolver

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
_QUADRATIC = (
    10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823, 1.025137723295662,
)  # fmt: skip
_CUBIC = (
    -0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872,
)  # fmt: skip
# The last stage's equation gives the slope at the step's end, an order better than the cubic has it. An
# event's derivative rests on that slope, so one more term takes it up.
_END_SLOPE = np.array([*np.negative(_COUPLING[-1]), 1 / _GAMMA])
_QUARTIC = tuple(
    (np.array([*_STATE_WEIGHTS[-1], 1.0]) - [*_QUADRATIC, 0] - [*_CUBIC, 0] - _END_SLOPE).tolist()
)


class _Interpolation(diffrax.AbstractLocalInterpolation):
    t0: Any  # type: ignore[misc]
    t1: Any  # type: ignore[misc]
    y0: Array
    y1: Array
    quadratic: Array
    cubic: Array
    quartic: Array

    def evaluate(self, t0: Any, t1: Any = None, left: bool = True) -> Array:
        if t1 is not None:
            return self.evaluate(t1) - self.evaluate(t0)
        span = self.t1 - self.t0
        theta = (t0 - self.t0) / jnp.where(span == 0, 1, span)
        bulge = (1 - theta) * (self.quadratic + theta * (self.cubic + theta * self.quartic))
        return self.y0 + theta * (self.y1 - self.y0 + bulge)


class Rodas4(diffrax.AbstractAdaptiveSolver):
    """Solves `diag(mass) y' = f(t, y)` for a vector `y`, with dense output of order 3.

    Each step takes one Jacobian and one factorisation, and no Newton iterations. A zero in `mass` makes
    that equation algebraic; its state must start consistent.
    """

    linear: LinearSolver = eqx.field(static=True, default=Dense())
    mass: tuple[float, ...] | None = eqx.field(static=True, default=None)

    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar = _Interpolation

    def order(self, terms: Any) -> int:
        return 4

    def error_order(self, terms: Any) -> int:
        return 4

    def init(self, terms: Any, t0: Any, t1: Any, y0: Array, args: Any) -> None:
        return None

    def func(self, terms: Any, t0: Any, y0: Array, args: Any) -> Array:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Array, args: Any, solver_state: None, made_jump: Any
    ) -> tuple[Array, Array, dict[str, Array], None, Any]:
        # diffrax runs backwards by negating time; the control then has the true sign.
        h = terms.contr(t0, t1)
        direction = terms.contr(0.0, 1.0)
        t0 = jnp.asarray(t0, y0.dtype)
        mass = np.ones(y0.size) if self.mass is None else np.array(self.mass)

        def rates(t: Array, y: Array) -> Array:
            return terms.vf(t, y, args)

        slope, jacobian = self.linear.linearise(lambda y: rates(t0, y), y0)
        drift = jax.jvp(lambda t: rates(t, y0), (t0,), (direction * jnp.ones_like(t0),))[1] * h
        # The slope of a root at 0 is infinite, or 0 times that. The error estimate still holds the step.
        jacobian, drift = (jnp.where(jnp.isfinite(slopes), slopes, 0) for slopes in (jacobian, drift))
        mass_per_step = mass * (1 / h)
        factors = self.linear.factor(jacobian, mass_per_step * (1 / _GAMMA))

        stages = [self.linear.solve(factors, slope + _TIME_WEIGHTS[0] * drift)]
        for i in range(1, len(_TIMES)):
            y = y0 + _combine(_STATE_WEIGHTS[i], stages)
            b = rates(t0 + _TIMES[i] * (t1 - t0), y) + mass_per_step * _combine(_COUPLING[i], stages)
            stages.append(self.linear.solve(factors, b + _TIME_WEIGHTS[i] * drift if _TIME_WEIGHTS[i] else b))

        y1 = y + stages[-1]
        dense = {
            "y0": y0,
            "y1": y1,
            "quadratic": _combine(_QUADRATIC, stages),
            "cubic": _combine(_CUBIC, stages),
            "quartic": _combine(_QUARTIC, stages),
        }
        return y1, stages[-1], dense, None, diffrax.RESULTS.successful


def _combine(weights: Sequence[float], stages: Sequence[Array]) -> Array:
    total = weights[0] * stages[0]
    for weight, stage in zip(weights[1:], stages[1:], strict=False):
        total += weight * stage
    return total
