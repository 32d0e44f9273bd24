"""Turns a model into the system that the solvers take, and reads summing outputs back from a run."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweepx.modelling.model import Impulse, Setting, names_of
from sweepx.modelling.settings import Solve
from sweepx.problem.dependencies import Dependencies
from sweepx.problem.evaluation import ModelCall, ModelShapes, setting
from sweepx.problem.parameters import Args
from sweepx.problem.state_vector import StateVector
from sweepx.solvers.linear.select import linear_solver
from sweepx.solvers.steady.equilibrium import Equilibrium
from sweepx.solvers.steady.orbit import Orbit
from sweepx.solvers.steady.root_problem import RootProblem
from sweepx.solvers.system import Event, Field, Mode, SolverOptions, SolverState, System

_POPULATION_ATOL = 1e-6
"""Of `atol`. However rare a population is, its relative error decides when it comes back."""


def control_of(solve: Solve) -> SolverOptions:
    return SolverOptions(solve.solver, float(solve.rtol), float(solve.atol), solve.max_steps)


class Dynamics:
    """`summing` are the outputs to keep track of. Integrals ride behind the states, in the same vector.

    `example` has the shapes of the arguments. A `frozen` system ignores the series, and `until` is the
    guard of a last event that ends the run.
    """

    def __init__(
        self,
        frame: ModelShapes,
        example: Args,
        summing: Sequence[str] = (),
        *,
        frozen: bool = False,
        until: Field | None = None,
    ) -> None:
        self.frame, self._example, self._until = frame, example, until
        self._schedule = None if frozen else frame.inputs.schedule
        self._outputs = {name: frame.model.outputs[name] for name in summing}
        shapes = {name: frame.shape(output.dims) for name, output in self._outputs.items()}

        def taking(*takes: str) -> dict[str, tuple[int, ...]]:
            return {name: shapes[name] for name, output in self._outputs.items() if output.take in takes}

        timed = [output.phase for output in self._outputs.values() if output.take == "mean" and output.phase]
        self._tallies = StateVector(taking("mean", "integral") | {f"time in {phase}": () for phase in timed})
        self._peaks = StateVector(taking("maximum", "minimum"))
        self._marks = StateVector(taking("value"))

    @cached_property
    def system(self) -> System:
        model, states, extra = self.frame.model, self.frame.states, self._tallies.size
        mass = states.spread({name: float(not state.algebraic) for name, state in model.states.items()})
        is_rare = {name: state.population and not state.dims for name, state in model.states.items()}
        events = [
            self._event(impulse, index == model.closing) for index, impulse in enumerate(model.impulses)
        ]
        if self._until:
            events.append(Event(lambda t, y, mode, args: y, self._until, fires_when_below=True))
        # Integrators call this several times a step, and one trace serves them all.
        rhs = jax.jit(self._rhs)
        phases = {
            name: list(model.phases).index(self._outputs[name].phase or "") for name in self._marks.shapes
        }
        return System(
            rhs=rhs,
            mass=np.append(mass, np.ones(extra)),
            linear=linear_solver(rhs, np.append(mass, np.ones(extra)), self._example),
            atol_factor=np.append(np.where(states.spread(is_rare), _POPULATION_ATOL, 1.0), np.ones(extra)),
            events=tuple(events),
            closing=model.closing,
            max_step=self._clock(model.max_step),
            longest_cycle=self._clock(model.longest_cycle),
            next_knot=self._next_knot if self._schedule else None,
            peaks=self._watched if self._peaks.size else None,
            marks=self._marked if self._marks.size else None,
            mark_phases=tuple(self._marks.spread(phases).tolist()),
        )

    def root_problem(self, survey: Dependencies, solve: Solve) -> RootProblem:
        populations = tuple(self.frame.states.spans[name] for name in self.frame.model.populations)
        if self.frame.model.impulses:
            return Orbit(self.system, control_of(solve), populations, survey.passive())
        ease = self._eased if self.frame.model.search_with else None
        return Equilibrium(self.system, control_of(solve), populations, ease, solve.stability == "dense")

    def _eased(self, args: Args, eased: Array) -> Args:
        easier = self.frame.model.search_with
        return args._replace(
            values=args.values | {n: jnp.where(eased, easier[n], args.values[n]) for n in easier}
        )

    def scope(self, t: Array, y: Array, mode: Mode, args: Args, known: Any = None) -> ModelCall:
        return self.frame.at(t, y, mode if self._schedule else mode._replace(knot=None), args, known)

    def with_tallies(self, y: Array) -> Array:
        """The states in `y`, followed by integrals that start from nothing."""
        return jnp.concatenate([y[: self.frame.states.size], jnp.zeros(self._tallies.size)])

    def sums(self, run: SolverState, duration: Array) -> dict[str, Array]:
        tallies = run.y[self.frame.states.size :]
        found = {name: self._marks.read(run.marks, name) for name in self._marks.shapes}
        for name, output in self._outputs.items():
            if output.take in ("maximum", "minimum"):
                found[name] = _sign(output.take) * self._peaks.read(run.peaks, name)
            elif output.take == "integral":
                found[name] = self._tallies.read(tallies, name)
            elif output.take == "mean":
                span = self._tallies.read(tallies, f"time in {output.phase}") if output.phase else duration
                found[name] = self._tallies.read(tallies, name) / span
        return found

    def _rhs(self, t: Array, y: Array, mode: Mode, args: Args) -> Array:
        scope = self.scope(t, y, mode, args)
        integrands = {
            name: self._within_phase(scope, name, 0.0)
            if name in self._outputs
            else scope.y.phase == name.removeprefix("time in ")
            for name in self._tallies.shapes
        }
        return jnp.concatenate([self.frame.states.pack(scope.rates()), self._tallies.pack(integrands)])

    def _watched(self, t: Array, y: Array, mode: Mode, args: Args) -> Array:
        scope = self.scope(t, y, mode, args)
        signs = {name: _sign(self._outputs[name].take) for name in self._peaks.shapes}
        return self._peaks.pack({n: s * self._within_phase(scope, n, -s * np.inf) for n, s in signs.items()})

    def _marked(self, t: Array, y: Array, mode: Mode, args: Args) -> Array:
        scope = self.scope(t, y, mode, args)
        return self._marks.pack({name: scope.output(name) for name in self._marks.shapes})

    def _within_phase(self, scope: ModelCall, name: str, otherwise: float) -> Array:
        phase, value = self._outputs[name].phase, scope.output(name)
        return value if phase is None else jnp.where(scope.y.phase == phase, value, otherwise)

    def _next_knot(self, t: Array, y: Array, mode: Mode, args: Args) -> Array:
        assert self._schedule
        return self._schedule.time(mode.knot + 1, args.shared)

    def _event(self, impulse: Impulse, closes: bool) -> Event:
        states, phases = self.frame.states, list(self.frame.model.phases)

        def apply(t: Array, y: Array, mode: Mode, args: Args) -> Array:
            return jnp.concatenate(
                [states.pack(self.scope(t, y, mode, args).after(impulse)), y[states.size :]]
            )

        def guard(t: Array, y: Array, mode: Mode, args: Args) -> Array:
            return self.scope(t, y, mode, args).guard(impulse)

        then = phases.index(impulse.then) if impulse.then else 0 if closes and phases else None
        return Event(
            apply=apply,
            guard=guard if impulse.when else None,
            after=self._clock(impulse.after),
            every=self._clock(impulse.every),
            at=self._clock(impulse.at, shape=(-1,)),
            during=tuple(phases.index(phase) for phase in names_of(impulse.during)) or None,
            then=then,
            fires_when_below=then is not None,
        )

    def _clock(self, value: Setting, shape: tuple[int, ...] = ()) -> Field | None:
        def read(t: Array, y: Array, mode: Mode, args: Args) -> Array:
            return jnp.asarray(setting(value, self.scope(t, y, mode, args).p), float).reshape(shape)

        return None if value is None else read


def _sign(take: str) -> float:
    return 1.0 if take == "maximum" else -1.0
