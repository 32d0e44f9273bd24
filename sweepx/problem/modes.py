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
from sweepx.problem.outputs import PROFILE, summing_parts
from sweepx.problem.parameters import Args
from sweepx.problem.system import Dynamics, control_of
from sweepx.problem.views import View
from sweepx.solvers.integrate import events
from sweepx.solvers.integrate.advance import advance, finish_cycle, open_cycle
from sweepx.solvers.steady.root_problem import RootProblem
from sweepx.solvers.steady.solve import steady_state
from sweepx.solvers.system import NONE, Mode, SolverState, choose, fail
from sweepx.status import Status

_JUST_AFTER = 1e-13
"""Of the cycle. A profile starts after any impulses that take no time."""


class Solved(NamedTuple):
    values: dict[str, Array]
    status: Array
    steps: Array
    reached: Any = True
    """For each time or cycle, whether the run got there before `until` stopped it."""


@dataclass(frozen=True, eq=False)
class ModeSolver:
    """Computes the outputs `wanted`, among which may be parameters that follow a series."""

    frame: ModelShapes
    survey: Dependencies
    solve: Solve
    wanted: Sequence[str]
    derived: Mapping[str, Formula]
    example: Args

    @cached_property
    def roots(self) -> RootProblem:
        """The residual whose roots are the steady states."""
        return self._plain.root_problem(self.survey, self.solve)

    def algebraic(self, args: Args) -> Solved:
        zero = jnp.int32(0)
        scope = self._plain.scope(jnp.zeros(()), jnp.zeros(0), Mode(zero, jnp.zeros(()), zero), args)
        return Solved({name: scope.y[name] for name in self.wanted}, zero, zero)

    def steady(self, y: Array, args: Args) -> Solved:
        populations = self.frame.model.populations
        invaders = tuple(i for i, name in enumerate(populations) if f"invasion_{name}" in self.wanted)
        leading = "leading_multiplier" if self.frame.model.impulses else "leading_eigenvalue"
        found = steady_state(self.roots, y, args, invaders, with_leading=leading in self.wanted)
        values, status, steps, _ = self.at_root(found.z, found.status, args)
        values[leading] = found.leading
        values |= {f"invasion_{populations[i]}": found.invasion[row] for row, i in enumerate(invaders)}
        values |= {f"washout_{name}": found.extinct[i].astype(float) for i, name in enumerate(populations)}
        return Solved(values, status, found.steps + steps)

    def at_root(self, z: Array, status: Array, args: Args) -> Solved:
        """The model's own outputs at any root `z` of `roots`, stable or not."""
        zero = jnp.int32(0)
        if not self.frame.model.impulses:
            moment = jnp.zeros(()), z, Mode(zero, jnp.zeros(()), zero), args
            sums = {name: self._plain.scope(*moment).output(name) for name in self._summing}
            return Solved(self._read(self._plain.scope(*moment, sums)), status, zero)

        end = events.before_closing(self._plain.system, z[:-1], z[-1], args)._replace(status=status)
        sums, steps = {}, zero
        if self._summing:
            dynamics = Dynamics(self.frame, self.example, self._summing)
            run = events.before_closing(dynamics.system, dynamics.with_tallies(end.y), z[-1], args)
            run = open_cycle(dynamics.system, run._replace(status=status), args)
            run = finish_cycle(dynamics.system, control_of(self.solve), run, args)
            sums, status, steps = dynamics.sums(run, run.t - run.mode.cycle_start), run.status, run.steps
        last = end.t + z[-1], end.y, end.mode._replace(cycle_start=end.t), args
        values = self._read(self._plain.scope(*last, sums))
        if any(name.startswith(PROFILE) and name not in self.frame.readable for name in self.wanted):
            profile, run = self._profile(end._replace(status=status), z[-1], self._plain.scope(*last), args)
            values, status, steps = values | profile, run.status, steps + run.steps
        return Solved(values, status, steps)

    def cycles(self, y: Array, before: Any, args: Args) -> Solved:
        """`before` is the steady state that the run starts from, if any."""
        dynamics = Dynamics(self.frame, self.example, self._summing)
        system, control = dynamics.system, control_of(self.solve)

        def one_cycle(carry: tuple[SolverState, Array], _: None) -> tuple[tuple[SolverState, Array], Any]:
            run, going = carry

            def follow(run: SolverState) -> SolverState:
                run = open_cycle(system, run._replace(y=dynamics.with_tallies(run.y)), args)
                return finish_cycle(system, control, run, args)

            run = lax.cond(going & (run.status == 0), follow, lambda same: same, run)
            sums = dynamics.sums(run, run.t - run.mode.cycle_start)
            scope = dynamics.scope(run.t, run.y, run.mode, args, sums)
            values = self._read(scope) | ({"time": run.t} if "time" in self.wanted else {})
            until = self.solve.until
            stops = until is not None and self._scalar(until.evaluate, scope) == 1
            return (run, going & ~jnp.asarray(stops)), (values, going)

        first = self._start(dynamics, y, before, args)
        (run, going), (values, reached) = lax.scan(
            one_cycle, (first, jnp.asarray(True)), length=self.solve.cycles
        )
        values["until_time"] = jnp.where(going, jnp.inf, run.t)
        values["until_cycle"] = jnp.where(going, jnp.inf, jnp.sum(reached))
        return Solved(values, run.status, run.steps, reached)

    def times(
        self, y: Array, before: Any, args: Args, times: Array, average_from: Array, stacked: bool = True
    ) -> Solved:
        until = self.solve.until

        def margin(t: Array, y: Array, mode: Mode, args: Args) -> Array:
            assert until
            return self._scalar(until.margin, dynamics.scope(t, y, mode, args))

        dynamics = Dynamics(self.frame, self.example, self._summing, until=margin if until else None)
        system, control = dynamics.system, control_of(self.solve)
        halt = len(system.events) - 1 if until else None
        late = [
            name for name in self.wanted if name in self.frame.model.outputs and self.survey.is_late(name)
        ]

        def to_time(run: SolverState, target: Array) -> tuple[SolverState, Any]:
            if self.solve.average_from:
                # Two passes through one copy of the solver: to where the averages begin, then onwards.
                stops = jnp.stack([jnp.clip(average_from, run.t, target), target])
                run, _ = lax.scan(lambda run, stop: (restarting(run, stop), None), run, stops)
            else:
                run = advance(system, control, run, target, args, halt)
            values = self._read(dynamics.scope(run.t, run.y, run.mode, args), skip=late)
            return run, (values, run.t >= target)

        def restarting(run: SolverState, stop: Array) -> SolverState:
            run = advance(system, control, run, stop, args, halt)
            fresh = run._replace(y=dynamics.with_tallies(run.y), peaks=jnp.full_like(run.peaks, -jnp.inf))
            return choose(stop <= average_from, fresh, run)

        run, (values, reached) = lax.scan(to_time, self._start(dynamics, y, before, args), times)
        if not stacked:
            values = {name: value[0] for name, value in values.items()}
        if late:
            scope = dynamics.scope(run.t, run.y, run.mode, args, dynamics.sums(run, run.t - average_from))
            values |= {name: scope.y[name] for name in late}
        values["until_time"] = jnp.where(run.due == (NONE if halt is None else halt), run.t, jnp.inf)
        return Solved(values, run.status, run.steps, reached if until else True)

    def end(self, y: Array, before: Any, args: Args) -> Solved:
        inputs = self.frame.inputs
        duration = jnp.asarray(
            setting(self.frame.model.duration, inputs.parameters(inputs.lookup(args))), float
        )
        values, status, steps, _ = self.times(y, before, args, duration[None], jnp.zeros(()), stacked=False)
        return Solved(values, fail(status, ~(duration >= 0), Status.BAD_PARAMETER), steps)

    def _start(self, dynamics: Dynamics, y: Array, before: Any, args: Args) -> SolverState:
        y = dynamics.with_tallies(y)
        if before is None:
            return events.start(dynamics.system, y, args)
        if self.frame.model.impulses:
            run = events.before_closing(dynamics.system, y, before.z[-1], args)
        else:
            run = events.start(dynamics.system, y, args)
        return run._replace(status=fail(before.status, True, run.status), steps=before.steps)

    def _profile(
        self, end: SolverState, cycle_time: Array, last: ModelCall, args: Args
    ) -> tuple[dict[str, Array], SolverState]:
        system, control = self._plain.system, control_of(self.solve)
        names = [name.removeprefix(PROFILE) for name in self.wanted if name not in self.frame.readable]
        names = [name for name in names if PROFILE + name in self.wanted and name != "time"]

        def to_time(run: SolverState, time: Array) -> tuple[SolverState, dict[str, Array]]:
            target = end.t + jnp.maximum(time, _JUST_AFTER * lax.stop_gradient(cycle_time))
            run = advance(system, control, run, target, args, None)
            scope = self._plain.scope(run.t, run.y, run.mode, args)
            return run, {PROFILE + name: scope.y[name] for name in names}

        run = open_cycle(system, end, args)
        if self.solve.profile is None:
            run, values = lax.scan(to_time, run, args.shared["times"])
            return values, run
        times = cycle_time * np.linspace(0, 1, self.solve.profile)
        run, values = lax.scan(to_time, run, times[:-1])
        values = {PROFILE + n: jnp.concatenate([values[PROFILE + n], last.y[n][None]]) for n in names}
        return values | {PROFILE + "time": times}, run

    @cached_property
    def _plain(self) -> Dynamics:
        return Dynamics(self.frame, self.example, frozen=True)

    @cached_property
    def _summing(self) -> list[str]:
        model = self.frame.model
        parts = {part for name in self.wanted for part in summing_parts(model, self.survey, name)}
        return [name for name in model.outputs if name in parts]

    def _read(self, scope: ModelCall, skip: Sequence[str] = ()) -> dict[str, Array]:
        names = [name for name in self.wanted if name not in skip]
        values = {name: scope.y[name] for name in names if name in self.frame.readable}
        return values | {name: scope.named[name] for name in names if name in self.frame.inputs.timed}

    def _scalar(self, evaluate: Callable[..., Any], scope: ModelCall) -> Array:
        """The `until` formula at one moment."""

        def find(name: str) -> Any:
            if name in self.derived:
                return self.derived[name].evaluate(view, jnp)
            if name == "time":
                return scope.t
            return scope.y[name] if name in scope.y else scope.named[name]

        view: Any = View("name", {*self.derived, "time", *scope.y, *scope.named}, find)
        value = evaluate(view, jnp)
        if value.shape:
            raise InputError("`until` must be one condition, but it reads an array.")
        return value
