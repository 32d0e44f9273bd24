"""The ways to solve a model: steady, cycle by cycle, over times, and to its end."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sweepx.errors import InputError
from sweepx.formulas.formula import Formula
from sweepx.modelling.settings import Solve
from sweepx.problem.dependencies import Dependencies
from sweepx.problem.evaluation import ModelCall, ModelShapes, setting
from sweepx.problem.namespace import Namespace
from sweepx.problem.outputs import PROFILE, aggregate_parts
from sweepx.problem.parameters import ModelArgs
from sweepx.problem.system import SystemBuilder, solver_options
from sweepx.solvers.integrate import events
from sweepx.solvers.integrate.advance import advance, finish_cycle, open_cycle
from sweepx.solvers.steady.root_problem import RootProblem
from sweepx.solvers.steady.solve import steady_state
from sweepx.solvers.system import NO_EVENT, Mode, SolverState, fail, tree_where
from sweepx.status import Status

_JUST_AFTER = 1e-13
"""A share of the cycle. A profile's first point is read this late, after any impulses that take no time."""


class ModeSolution(NamedTuple):
    """The model's own outputs by name, before the derived ones are added."""

    values: dict[str, Array]
    status: Array
    steps: Array
    reached: Any = True
    """For each time or cycle, whether the run got there before `until` stopped it."""


@dataclass(frozen=True, eq=False)
class ModeSolver:
    """Computes the outputs `requested`, among which may be parameters that follow a series.

    There is a method for each mode. In these, `y` is the vector of initial states, and `before` is the
    `SteadyState` that the run starts from, or None. `example` has the shapes of `args`.
    """

    shapes: ModelShapes
    dependencies: Dependencies
    solve: Solve
    requested: Sequence[str]
    derived: Mapping[str, Formula]
    example: ModelArgs

    @cached_property
    def roots(self) -> RootProblem:
        """The residual whose roots are the steady states."""
        return self._steady_builder.root_problem(self.dependencies, self.solve)

    def algebraic(self, args: ModelArgs) -> ModeSolution:
        """The outputs of a model that has no states."""
        zero = jnp.int32(0)
        call = self._steady_builder.call(jnp.zeros(()), jnp.zeros(0), Mode(zero, jnp.zeros(()), zero), args)
        return ModeSolution({name: call.y[name] for name in self.requested}, zero, zero)

    def steady(self, y: Array, args: ModelArgs) -> ModeSolution:
        populations = self.shapes.model.populations
        invaders = tuple(i for i, name in enumerate(populations) if f"invasion_{name}" in self.requested)
        leading = "leading_multiplier" if self.shapes.model.impulses else "leading_eigenvalue"
        found = steady_state(self.roots, y, args, invaders, with_leading=leading in self.requested)
        values, status, steps, _ = self.at_root(found.z, found.status, args)
        values[leading] = found.leading
        values |= {f"invasion_{populations[i]}": found.invasion[row] for row, i in enumerate(invaders)}
        values |= {f"washout_{name}": found.extinct[i].astype(float) for i, name in enumerate(populations)}
        return ModeSolution(values, status, found.steps + steps)

    def at_root(self, z: Array, status: Array, args: ModelArgs) -> ModeSolution:
        """The model's own outputs at any root `z` of `roots`, stable or not."""
        zero = jnp.int32(0)
        if not self.shapes.model.impulses:
            moment = jnp.zeros(()), z, Mode(zero, jnp.zeros(()), zero), args
            aggregated = {name: self._steady_builder.call(*moment).output(name) for name in self._aggregates}
            return ModeSolution(self._read(self._steady_builder.call(*moment, aggregated)), status, zero)

        end = events.before_closing(self._steady_builder.system, z[:-1], z[-1], args)._replace(status=status)
        aggregated, steps = {}, zero
        if self._aggregates:
            builder = SystemBuilder(self.shapes, self.example, self._aggregates)
            state = events.before_closing(builder.system, builder.with_integrals(end.y), z[-1], args)
            state = open_cycle(builder.system, state._replace(status=status), args)
            state = finish_cycle(builder.system, solver_options(self.solve), state, args)
            aggregated, status, steps = (
                builder.aggregated(state, state.t - state.mode.cycle_start),
                state.status,
                state.steps,
            )
        last = end.t + z[-1], end.y, end.mode._replace(cycle_start=end.t), args
        values = self._read(self._steady_builder.call(*last, aggregated))
        if any(name.startswith(PROFILE) and name not in self.shapes.readable for name in self.requested):
            profile, state = self._profile(
                end._replace(status=status), z[-1], self._steady_builder.call(*last), args
            )
            values, status, steps = values | profile, state.status, steps + state.steps
        return ModeSolution(values, status, steps)

    def cycles(self, y: Array, before: Any, args: ModelArgs) -> ModeSolution:
        """The outputs at the end of each cycle, on a first axis over the cycles."""
        builder = SystemBuilder(self.shapes, self.example, self._aggregates)
        system, options = builder.system, solver_options(self.solve)

        def one_cycle(carry: tuple[SolverState, Array], _: None) -> tuple[tuple[SolverState, Array], Any]:
            state, going = carry

            def follow(state: SolverState) -> SolverState:
                state = open_cycle(system, state._replace(y=builder.with_integrals(state.y)), args)
                return finish_cycle(system, options, state, args)

            state = lax.cond(going & (state.status == 0), follow, lambda same: same, state)
            aggregated = builder.aggregated(state, state.t - state.mode.cycle_start)
            call = builder.call(state.t, state.y, state.mode, args, aggregated)
            values = self._read(call) | ({"time": state.t} if "time" in self.requested else {})
            until = self.solve.until
            stops = until is not None and self._scalar(until.evaluate, call) == 1
            return (state, going & ~jnp.asarray(stops)), (values, going)

        first = self._start(builder, y, before, args)
        (state, going), (values, reached) = lax.scan(
            one_cycle, (first, jnp.asarray(True)), length=self.solve.cycles
        )
        values["until_time"] = jnp.where(going, jnp.inf, state.t)
        values["until_cycle"] = jnp.where(going, jnp.inf, jnp.sum(reached))
        return ModeSolution(values, state.status, state.steps, reached)

    def times(
        self, y: Array, before: Any, args: ModelArgs, times: Array, average_from: Array, stacked: bool = True
    ) -> ModeSolution:
        """The outputs at each of `times`, on a first axis, and the aggregates from `average_from` to the end.

        Without `stacked` there is one time, and no axis for it.
        """
        until = self.solve.until

        def margin(t: Array, y: Array, mode: Mode, args: ModelArgs) -> Array:
            assert until
            return self._scalar(until.margin, builder.call(t, y, mode, args))

        builder = SystemBuilder(self.shapes, self.example, self._aggregates, until=margin if until else None)
        system, options = builder.system, solver_options(self.solve)
        halt = len(system.events) - 1 if until else None
        at_end = [
            name
            for name in self.requested
            if name in self.shapes.model.outputs and self.dependencies.needs_aggregates(name)
        ]

        def to_time(state: SolverState, target: Array) -> tuple[SolverState, Any]:
            if self.solve.average_from:
                # Stop where the averages begin, then go on. The scan compiles the solver only once.
                stops = jnp.stack([jnp.clip(average_from, state.t, target), target])
                state, _ = lax.scan(lambda state, stop: (restarting(state, stop), None), state, stops)
            else:
                state = advance(system, options, state, target, args, halt)
            values = self._read(builder.call(state.t, state.y, state.mode, args), skip=at_end)
            return state, (values, state.t >= target)

        def restarting(state: SolverState, stop: Array) -> SolverState:
            state = advance(system, options, state, stop, args, halt)
            fresh = state._replace(
                y=builder.with_integrals(state.y), peaks=jnp.full_like(state.peaks, -jnp.inf)
            )
            return tree_where(stop <= average_from, fresh, state)

        state, (values, reached) = lax.scan(to_time, self._start(builder, y, before, args), times)
        if not stacked:
            values = {name: value[0] for name, value in values.items()}
        if at_end:
            call = builder.call(
                state.t, state.y, state.mode, args, builder.aggregated(state, state.t - average_from)
            )
            values |= {name: call.y[name] for name in at_end}
        values["until_time"] = jnp.where(state.due == (NO_EVENT if halt is None else halt), state.t, jnp.inf)
        return ModeSolution(values, state.status, state.steps, reached if until else True)

    def end(self, y: Array, before: Any, args: ModelArgs) -> ModeSolution:
        resolver = self.shapes.resolver
        duration = jnp.asarray(
            setting(self.shapes.model.duration, resolver.parameters(resolver.lookup(args))), float
        )
        values, status, steps, _ = self.times(y, before, args, duration[None], jnp.zeros(()), stacked=False)
        return ModeSolution(values, fail(status, ~(duration >= 0), Status.BAD_PARAMETER), steps)

    def _start(self, builder: SystemBuilder, y: Array, before: Any, args: ModelArgs) -> SolverState:
        y = builder.with_integrals(y)
        if before is None:
            return events.start(builder.system, y, args)
        if self.shapes.model.impulses:
            state = events.before_closing(builder.system, y, before.z[-1], args)
        else:
            state = events.start(builder.system, y, args)
        return state._replace(status=fail(before.status, True, state.status), steps=before.steps)

    def _profile(
        self, end: SolverState, cycle_time: Array, last: ModelCall, args: ModelArgs
    ) -> tuple[dict[str, Array], SolverState]:
        """Follows the steady cycle after `end`, and returns the `profile_` outputs and the last state.

        `last` is the model at the cycle's end, which gives the last of evenly spaced points.
        """
        system, options = self._steady_builder.system, solver_options(self.solve)
        names = [name.removeprefix(PROFILE) for name in self.requested if name not in self.shapes.readable]
        names = [name for name in names if PROFILE + name in self.requested and name != "time"]

        def to_time(state: SolverState, time: Array) -> tuple[SolverState, dict[str, Array]]:
            target = end.t + jnp.maximum(time, _JUST_AFTER * lax.stop_gradient(cycle_time))
            state = advance(system, options, state, target, args, None)
            call = self._steady_builder.call(state.t, state.y, state.mode, args)
            return state, {PROFILE + name: call.y[name] for name in names}

        state = open_cycle(system, end, args)
        if self.solve.profile is None:
            state, values = lax.scan(to_time, state, args.shared["times"])
            return values, state
        times = cycle_time * np.linspace(0, 1, self.solve.profile)
        state, values = lax.scan(to_time, state, times[:-1])
        values = {PROFILE + n: jnp.concatenate([values[PROFILE + n], last.y[n][None]]) for n in names}
        return values | {PROFILE + "time": times}, state

    @cached_property
    def _steady_builder(self) -> SystemBuilder:
        """The system of the steady state: it follows no series and tracks no aggregates."""
        return SystemBuilder(self.shapes, self.example, frozen=True)

    @cached_property
    def _aggregates(self) -> list[str]:
        model = self.shapes.model
        parts = {part for name in self.requested for part in aggregate_parts(model, self.dependencies, name)}
        return [name for name in model.outputs if name in parts]

    def _read(self, call: ModelCall, skip: Sequence[str] = ()) -> dict[str, Array]:
        names = [name for name in self.requested if name not in skip]
        values = {name: call.y[name] for name in names if name in self.shapes.readable}
        return values | {name: call.named[name] for name in names if name in self.shapes.resolver.timed}

    def _scalar(self, evaluate: Callable[..., Any], call: ModelCall) -> Array:
        """Applies `evaluate`, the `until` formula's value or its margin, at the moment of `call`."""

        def find(name: str) -> Any:
            if name in self.derived:
                return self.derived[name].evaluate(view, jnp)
            if name == "time":
                return call.t
            return call.y[name] if name in call.y else call.named[name]

        view: Any = Namespace("name", {*self.derived, "time", *call.y, *call.named}, find)
        value = evaluate(view, jnp)
        if value.shape:
            raise InputError("`until` must be one condition, but it reads an array.")
        return value
