"""The periodic orbit of an impulsive system, by single shooting: as a root of `P(z) - z`.

`z` holds the states at the end of a cycle, before the closing event, and then the cycle's length, which that
event may read. The cycle map `P` fires the event and follows the next cycle to its end.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from sweepx.solvers.integrate.advance import finish_cycle, open_cycle
from sweepx.solvers.integrate.events import before_closing, start
from sweepx.solvers.linear.base import Pivoted
from sweepx.solvers.linear.spectrum import LeadingEigenvalue, largest_multiplier
from sweepx.solvers.steady.root_problem import Evaluation, RootProblem
from sweepx.solvers.system import SolverOptions, SolverState, System, fail, tree_where
from sweepx.solvers.tangents import push_columns
from sweepx.status import Status

_FIRST_RTOL = 1e-2
"""For the cycle that only provides the first iterate."""


class Orbit(RootProblem):
    """`passive` is a mask of the entries of `z` that no other entry depends on. They share one tangent."""

    neutral = 1.0
    newton_step, longest_step = 1e7, 1e9

    def __init__(
        self, system: System, options: SolverOptions, populations: tuple[slice, ...], passive: np.ndarray
    ) -> None:
        self.system = system
        self.options = options
        self.populations = populations
        self.linear = Pivoted()
        self.mass = np.append(system.mass, 1.0)
        self.accepted_change = 0.2 * options.rtol**0.5
        self._passive = passive

    def prepare(self, y: Array, args: Any, resume: Array) -> Evaluation:
        y, cycle_time = y[: self.system.mass.size], y[-1]
        state = tree_where(
            resume, before_closing(self.system, y, cycle_time, args), start(self.system, y, args)
        )
        return self._follow(state, args, max(self.options.rtol, _FIRST_RTOL))

    def residual(self, z: Array, args: Any) -> Evaluation:
        image = self._image(z, args, self.options.rtol)
        return image._replace(value=image.value - z)

    def linearise(self, z: Array, args: Any, scale: Array, rtol: Any) -> Evaluation:
        image, columns = push_columns(lambda z: self._image(z, args, rtol), z, scale, self._passive)
        return image._replace(value=(image.value - z, columns / scale - np.eye(z.size)))

    def blank_jacobian(self) -> Array:
        return jnp.zeros((self.mass.size, self.mass.size))

    def is_fed(self, prepared: Array, absent: Array, args: Any) -> Array:
        return jnp.any(absent & (prepared > self.options.atol))

    def first_step(self, z: Array, residual: Array, scale: Array) -> Array:
        return jnp.asarray(1e3)

    def may_turn_negative(self, z: Array, residual: Array, crossing: Array, args: Any) -> Array:
        return z + residual < 0

    def leading(self, jacobian: Array, scale: Array, keep: Array) -> LeadingEigenvalue:
        return largest_multiplier((jacobian + np.eye(scale.size)) * scale / scale[:, None], keep)

    def _image(self, z: Array, args: Any, rtol: Any) -> Evaluation:
        return self._follow(before_closing(self.system, z[:-1], z[-1], args), args, rtol, whole=True)

    def _follow(self, state: SolverState, args: Any, rtol: Any, whole: bool = False) -> Evaluation:
        """Integrates to the end of the cycle, and returns `z` there.

        For a `whole` cycle, it also checks that the period of every repeating event divides the cycle's
        length.
        """
        options = self.options._replace(rtol=rtol, atol=self.options.atol * (rtol / self.options.rtol))
        state = finish_cycle(self.system, options, open_cycle(self.system, state, args), args)
        cycle_time, status = state.t - state.mode.cycle_start, state.status
        for event in self.system.events:
            if whole and event.every:
                periods = cycle_time / event.every(state.t, state.y, state.mode, args)
                status = fail(status, jnp.abs(periods - jnp.round(periods)) > 1e-8, Status.CLOCKS_DISAGREE)
        return Evaluation(jnp.append(state.y, cycle_time), status, state.steps)
