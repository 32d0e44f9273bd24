"""The periodic orbit of an impulsive system, by single shooting: as a root of `P(z) - z`.

`z` holds the states at the end of a cycle, before the closing event, and then the cycle's length, which that
event may read. The cycle map `P` fires the event and follows the next cycle to its end.
"""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sweepx.solvers.integrate.advance import finish_cycle, open_cycle
from sweepx.solvers.integrate.events import before_closing, start
from sweepx.solvers.linear.base import Dense
from sweepx.solvers.linear.spectrum import LeadingEigenvalue, largest_multiplier
from sweepx.solvers.steady.root_problem import Evaluation, Followed, PseudoTimeStep, RootProblem
from sweepx.solvers.system import SolverOptions, SolverState, System, fail, tree_where
from sweepx.solvers.tangents import push_columns
from sweepx.status import Status

_FIRST_RTOL = 1e-2
"""For the first cycles of a search, whose distance from the root is far larger than that."""
_CYCLES_OF_FIRST_RUN = 10


class Orbit(RootProblem):
    """`passive` is a mask of the entries of `z` that no other entry depends on. They share one tangent."""

    neutral = 1.0
    newton_step, longest_step = 1e7, 1e9
    rounding = 1e-12

    def __init__(
        self,
        system: System,
        options: SolverOptions,
        populations: tuple[slice, ...],
        washouts: tuple[np.ndarray, ...],
        passive: np.ndarray,
    ) -> None:
        self.system = replace(system, limits=None)
        self.options = options
        self.populations = populations
        self.washouts = tuple(np.append(mask, False) for mask in washouts)
        self.linear = Dense()
        self.mass = np.append(system.mass, 1.0)
        self._passive = passive

    @property
    def accepted_change(self) -> Any:
        return 0.2 * jnp.sqrt(self.options.rtol)

    @property
    def first_rtol(self) -> Any:
        return jnp.maximum(self.options.rtol, _FIRST_RTOL)

    def follow(self, z: Array, resume: Array, stage: Array, most_steps: Array, args: Any) -> Followed:
        cycles = jnp.where(stage == 0, 1, _CYCLES_OF_FIRST_RUN * 3.0 ** (stage - 1))
        options = self.options.at_tolerance(
            jnp.where(stage == 0, self.first_rtol, self.options.for_following().rtol)
        )

        def unfinished(carry: tuple[Evaluation, Array]) -> Array:
            run, count = carry
            return (run.status == 0) & (count < cycles) & (run.steps < most_steps)

        def cycle(carry: tuple[Evaluation, Array]) -> tuple[Evaluation, Array]:
            (z, _, steps), count = carry
            closing = before_closing(self.system, z[:-1], z[-1], args)
            state = tree_where(resume | (count > 0), closing, start(self.system, z[:-1], args))
            run = self._cycle(state, args, options)
            return run._replace(steps=steps + run.steps), count + 1

        zero = jnp.int32(0)
        run = lax.while_loop(unfinished, cycle, (Evaluation(z, zero, zero), zero))[0]
        return Followed(run.value, run.status, run.steps, jnp.asarray(False))

    def residual(self, z: Array, args: Any) -> Evaluation:
        image = self._image(z, args, self.options.rtol)
        return image._replace(value=image.value - z)

    def linearise(self, z: Array, args: Any, scale: Array, rtol: Any) -> Evaluation:
        image, columns = push_columns(lambda z: self._image(z, args, rtol), z, scale, self._passive)
        return image._replace(value=(image.value - z, columns / scale - np.eye(z.size)))

    def blank_jacobian(self) -> Array:
        return jnp.zeros((self.mass.size, self.mass.size))

    def is_fed(self, first: Array, absent: Array, args: Any) -> Array:
        return jnp.any(absent & (first > self.options.atol))

    def first_step(self, z: Array, residual: Array, scale: Array) -> Array:
        return jnp.asarray(1e3)

    def pace(self, step: PseudoTimeStep, args: Any) -> tuple[Array, Array]:
        """By the size of the step, whose square is about Newton's error. To measure that takes a cycle."""
        # An algebraic state that changes sign would show a large change at any step size.
        change = step.change * self.mass
        size = jnp.max(jnp.abs(change))
        # An iterate that swings back about as far as it came has outrun the linear model.
        swung = jnp.sum(change * step.last_change) < -0.7 * jnp.sum(self.mass * step.last_change**2)
        swung &= size > jnp.minimum(500 * step.rtol, 0.05)
        growth = jnp.where(step.limited, 1.5, jnp.clip(0.3 / size**2, 3, 1e9))
        return jnp.asarray(True), jnp.where(swung, 0.2, growth)

    def may_turn_negative(self, z: Array, residual: Array, crossing: Array, args: Any) -> Array:
        return z + residual < 0

    def leading(self, jacobian: Array, scale: Array, keep: Array) -> LeadingEigenvalue:
        return largest_multiplier((jacobian + np.eye(scale.size)) * scale / scale[:, None], keep)

    def _image(self, z: Array, args: Any, rtol: Any) -> Evaluation:
        options = self.options.at_tolerance(rtol).spanning(z[-1])
        return self._cycle(before_closing(self.system, z[:-1], z[-1], args), args, options, whole=True)

    def _cycle(
        self, state: SolverState, args: Any, options: SolverOptions, whole: bool = False
    ) -> Evaluation:
        """Integrates to the end of the cycle, and returns `z` there.

        For a `whole` cycle, it also checks that the period of every repeating event divides the cycle's
        length.
        """
        state = finish_cycle(self.system, options, open_cycle(self.system, state, args), args)
        cycle_time, status = state.t - state.mode.cycle_start, state.status
        for event in self.system.events:
            if whole and event.every:
                periods = cycle_time / event.every(state.t, state.y, state.mode, args)
                status = fail(status, jnp.abs(periods - jnp.round(periods)) > 1e-8, Status.CLOCKS_DISAGREE)
        return Evaluation(jnp.append(state.y, cycle_time), status, state.steps)
