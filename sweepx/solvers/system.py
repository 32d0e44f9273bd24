"""A system as the solvers see it: one vector of states, a discrete mode, and events.

A knot is a time at which a series, and so the right-hand side, has a jump or a kink. `args` is whatever the
caller wants passed on to the system's functions.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweepx.solvers.linear.base import LinearSolver
from sweepx.status import Status

NEVER = 1e200
"""The time of something that will not happen. Finite, so that derivatives stay finite."""

NO_EVENT = -1
"""In place of an event's index."""


class Mode(NamedTuple):
    """The discrete state of the hybrid system, which stays fixed between two events or knots."""

    phase: Array
    """The index of the current phase."""
    cycle_start: Array
    """The time at which the current cycle began."""
    knot: Any
    """The index of the last knot passed, and so of the series' current piece. None to ignore the series."""


Field = Callable[[Array, Array, Mode, Any], Array]
"""A function of `(t, y, mode, args)`."""


@dataclass(frozen=True, eq=False)
class Event:
    """A jump of the states. It fires when `guard` falls through 0, or at the time that its timer gives."""

    apply: Field
    """Returns the states after the event."""
    guard: Field | None = None
    after: Field | None = None
    """The delay from the start of a phase in which the event is active."""
    every: Field | None = None
    """The period."""
    at: Field | None = None
    """A vector of fixed times. With `every`, the time of the first firing."""
    during: tuple[int, ...] | None = None
    """The phases in which the event is active. None means all."""
    then: int | None = None
    """The phase that it starts, if any."""
    fires_when_below: bool = False
    """Whether a guard that is at or below 0 when its phase starts fires at once."""


@dataclass(frozen=True, eq=False)
class System:
    """`diag(mass) y' = rhs`, with events. `closing` is the index of the event that closes the cycle."""

    rhs: Field
    mass: np.ndarray
    """For each state, 1 if it is differential and 0 if it is algebraic."""
    linear: LinearSolver
    atol_factor: np.ndarray
    """For each state, its absolute tolerance as a multiple of `SolverOptions.atol`."""
    events: tuple[Event, ...] = ()
    closing: int | None = None
    max_step: Field | None = None
    longest_cycle: Field | None = None
    next_knot: Field | None = None
    """The time of the next knot. Passing it adds 1 to the mode's `knot`."""
    peaks: Field | None = None
    """A vector whose maxima over time are kept in `SolverState.peaks`."""
    phase_ends: Field | None = None
    """A vector whose entry `i` is kept in `SolverState.phase_ends` when phase `recorded_phases[i]` ends."""
    recorded_phases: tuple[int, ...] = ()

    @property
    def has_clocks(self) -> bool:
        return any(event.after or event.every or event.at for event in self.events)


class SolverOptions(NamedTuple):
    solver: Any
    """A name, or an adaptive diffrax solver."""
    rtol: Any
    atol: Any
    max_steps: int


class SolverState(NamedTuple):
    """Everything that an integration carries from one step, knot or event to the next."""

    t: Array
    y: Array
    mode: Mode
    h: Array
    """The next step size; 0 if it is to be chosen afresh."""
    jumped: Array
    """Whether an event or a knot has just passed, so that algebraic states must be solved for again."""
    firing_times: Array
    """For each event, when its timer next fires it, or NEVER."""
    armed: Array
    """Whether each event's guard has been above 0, and so can fall through it."""
    due: Array
    """The index of the event that is about to fire, or NO_EVENT."""
    peaks: Array
    phase_ends: Array
    steps: Array
    status: Array


def code(status: Status) -> np.int32:
    """A status as the integer type that kernels carry."""
    return np.int32(status)


def fail(status: Array, condition: Any, cause: Any) -> Array:
    """Returns `cause` if the condition holds and `status` is still OK, so that the first failure is kept."""
    cause = code(cause) if isinstance(cause, Status) else cause
    return jnp.where((status == 0) & condition, cause, status)


def tree_where(condition: Array, if_true: Any, if_false: Any) -> Any:
    """`where` for whole pytrees."""
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), if_true, if_false)


def time_tolerance(t: Array) -> Array:
    """Times this near to `t` count as the same, so that sums of periods meet the times a user writes."""
    return 1e-11 * jnp.abs(t)
