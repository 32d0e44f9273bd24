"""A system as the solvers see it: one vector of states, a discrete mode, and events."""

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
    """What stays fixed between two events or knots."""

    phase: Array
    cycle_start: Array
    knot: Any
    """Which piece of the series applies; None where the series is ignored."""


Field = Callable[[Array, Array, Mode, Any], Array]
"""A function of `(t, y, mode, args)`."""


@dataclass(frozen=True, eq=False)
class Event:
    """Fires when `guard` falls through 0, or when its clock (`after`, `every`, `at`) rings."""

    apply: Field
    guard: Field | None = None
    after: Field | None = None
    every: Field | None = None
    at: Field | None = None
    during: tuple[int, ...] | None = None
    then: int | None = None
    fires_when_below: bool = False
    """Whether a guard that is at or below 0 when its phase starts fires at once."""


@dataclass(frozen=True, eq=False)
class System:
    """`diag(mass) y' = rhs`, with events. `closing` is the index of the event that closes the cycle."""

    rhs: Field
    mass: np.ndarray
    linear: LinearSolver
    atol_factor: np.ndarray
    events: tuple[Event, ...] = ()
    closing: int | None = None
    max_step: Field | None = None
    longest_cycle: Field | None = None
    next_knot: Field | None = None
    """When `rhs` next has a jump or a kink. Passing it adds 1 to the mode's `knot`."""
    peaks: Field | None = None
    """Values whose maxima are kept."""
    phase_ends: Field | None = None
    """Values that are kept when their phase, in `mark_phases`, ends."""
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
    """Everything that is carried from one stretch of a solution to the next."""

    t: Array
    y: Array
    mode: Mode
    h: Array
    """The next step size; 0 if it is to be chosen afresh."""
    jumped: Array
    """Whether algebraic states must be solved for again."""
    firing_times: Array
    """When each event's clock rings next."""
    armed: Array
    """Whether each event's guard has been above 0, and so can fall through it."""
    due: Array
    """The event that is about to fire."""
    peaks: Array
    phase_ends: Array
    steps: Array
    status: Array


def code(status: Status) -> np.int32:
    return np.int32(status)


def fail(status: Array, condition: Any, cause: Any) -> Array:
    """Records the cause where the condition holds, unless there was an earlier one."""
    cause = code(cause) if isinstance(cause, Status) else cause
    return jnp.where((status == 0) & condition, cause, status)


def tree_where(condition: Array, if_true: Any, if_false: Any) -> Any:
    """`where` for whole pytrees."""
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), if_true, if_false)


def time_tolerance(t: Array) -> Array:
    """Times closer than this are the same time: sums of periods must meet the times a user writes."""
    return 1e-11 * jnp.abs(t)
