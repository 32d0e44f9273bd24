"""The steady state of a smooth system, as a root of its rates."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from sweepx.solvers.linear import Dense, Pivoted
from sweepx.solvers.roots import Evaluated, RootProblem
from sweepx.solvers.spectrum import Leading
from sweepx.solvers.status import Status
from sweepx.solvers.system import Control, Mode, System, fail


class Equilibrium(RootProblem):
    neutral = 0.0
    longest_step = 1e12

    def __init__(self, system: System, control: Control, populations: tuple[slice, ...]) -> None:
        self.system = system
        self.control = control
        self.populations = populations
        self.linear = Pivoted() if isinstance(system.linear, Dense) else system.linear
        self.mass = system.mass
        self.accepted_change = max(control.rtol, 1e-11)

    def prepare(self, y: Array, args: Any, resume: Array) -> Evaluated:
        return _evaluated(y, y)

    def residual(self, z: Array, args: Any) -> Evaluated:
        rates = self._rates(z, args)
        return _evaluated(rates, rates)

    def linearise(self, z: Array, args: Any, scale: Array, rtol: Any) -> Evaluated:
        rates, jacobian = self.linear.linearise(lambda y: self._rates(y, args), z)
        return _evaluated((rates, jacobian), rates)

    def blank_jacobian(self) -> Array:
        _, jacobian = jax.eval_shape(lambda y: self.linear.linearise(lambda same: same, y), self.mass)
        return jnp.zeros(jacobian.shape)

    def is_fed(self, prepared: Array, absent: Array, args: Any) -> Array:
        return jnp.any(absent & (self._rates(prepared, args) > 0))

    def first_step(self, z: Array, residual: Array, scale: Array) -> Array:
        size = scale + 0.01 * jnp.max(scale)
        return jnp.minimum(0.1 / jnp.max(self.mass * jnp.abs(residual) / size), self.longest_step)

    def may_turn_negative(self, z: Array, residual: Array, crossing: Array, args: Any) -> Array:
        return self._rates(jnp.where(crossing, 0, z), args) < 0

    def leading(self, jacobian: Array, scale: Array, keep: Array) -> Leading:
        return self.linear.rightmost(jacobian, self.mass, scale, keep)

    def _rates(self, y: Array, args: Any) -> Array:
        t = jnp.asarray(0.0, float)
        return self.system.rhs(t, y, Mode(jnp.int32(0), t, jnp.int32(0)), args)


def _evaluated(value: Any, checked: Array) -> Evaluated:
    return Evaluated(
        value, fail(jnp.int32(0), ~jnp.all(jnp.isfinite(checked)), Status.NOT_FINITE), jnp.int32(1)
    )
