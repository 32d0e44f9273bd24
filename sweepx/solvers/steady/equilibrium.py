"""The steady state of a smooth system, as a root of its rates."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from sweepx.solvers.linear.base import Dense, LinearSolver, Pivoted
from sweepx.solvers.linear.spectrum import LeadingEigenvalue
from sweepx.solvers.steady.root_problem import Evaluation, RootProblem
from sweepx.solvers.system import Mode, SolverOptions, System, fail
from sweepx.status import Status

_LOOSEST_RTOL = 1e-6
"""Tighter than a run may be: an equilibrium is cheap, and judging its stability needs it accurate."""


class Equilibrium(RootProblem):
    """The residual is the system's `rhs`.

    For `ease`, see `RootProblem`. With `dense_check`, a large system's stability is judged by all its
    eigenvalues.
    """

    neutral = 0.0
    newton_step = longest_step = 1e12

    def __init__(
        self,
        system: System,
        options: SolverOptions,
        populations: tuple[slice, ...],
        ease: Callable[[Any, Array], Any] | None = None,
        dense_check: bool = False,
    ) -> None:
        self.system = system
        sharper = min(_LOOSEST_RTOL / options.rtol, 1.0)
        self.options = options = options._replace(rtol=options.rtol * sharper, atol=options.atol * sharper)
        self.ease = ease
        self.populations = populations
        self.linear = _for_newton(system, dense_check)
        self.mass = system.mass
        single = any(span.stop - span.start == 1 for span in populations)
        self.is_large = not isinstance(system.linear, Dense) and not single
        self.accepted_change = max(options.rtol, 1e-11)

    def prepare(self, y: Array, args: Any, resume: Array) -> Evaluation:
        return _evaluation(y, y)

    def residual(self, z: Array, args: Any) -> Evaluation:
        rates = self._rates(z, args)
        return _evaluation(rates, rates)

    def linearise(self, z: Array, args: Any, scale: Array, rtol: Any) -> Evaluation:
        rates, jacobian = self.linear.linearise(lambda y: self._rates(y, args), z)
        return _evaluation((rates, jacobian), rates)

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

    def leading(self, jacobian: Array, scale: Array, keep: Array) -> LeadingEigenvalue:
        return self.linear.rightmost(jacobian, self.mass, scale, keep)

    def _rates(self, y: Array, args: Any) -> Array:
        t = jnp.asarray(0.0, float)
        return self.system.rhs(t, y, Mode(jnp.int32(0), t, jnp.int32(0)), args)


def _for_newton(system: System, dense_check: bool) -> LinearSolver:
    """The system's own linear solver does not pivot, which is unsafe once the pseudo-time step is long."""
    if isinstance(system.linear, Dense):
        return Pivoted()
    from sweepx.solvers.linear.sparse import Sparse
    from sweepx.solvers.linear.sparse.newton import RefinedSparse

    assert isinstance(system.linear, Sparse)
    return RefinedSparse(system.linear, system.mass, dense_check)


def _evaluation(value: Any, checked: Array) -> Evaluation:
    return Evaluation(
        value, fail(jnp.int32(0), ~jnp.all(jnp.isfinite(checked)), Status.NOT_FINITE), jnp.int32(1)
    )
