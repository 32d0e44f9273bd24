"""The discrete part of a run: guards, timers and phases, and what happens when an event fires."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sweepx.solvers.integrate.switching import unheld
from sweepx.solvers.system import (
    NEVER,
    NO_EVENT,
    Event,
    Mode,
    SolverState,
    System,
    fail,
    time_tolerance,
)
from sweepx.status import Status

_PILED_UP = 1e-7
"""A share of the time so far. A guard that fires twice within it heads for infinitely many firings (Zeno)."""


def start(system: System, y: Array, args: Any, knot: Any = 0) -> SolverState:
    """The solver's state at time 0, at the start of the first phase."""
    t = jnp.asarray(0.0, float)
    mode = Mode(jnp.int32(0), t, jnp.int32(knot), unheld(system.switches))
    timers = [_first_firing(event, t, y, mode, args) for event in system.events]
    peaks = jax.eval_shape(system.peaks, t, y, mode, args).size if system.peaks else 0
    return SolverState(
        t=t,
        y=y,
        mode=mode,
        h=t,
        jumped=jnp.asarray(True),
        firing_times=_vector([time for time, _ in timers], float),
        listed=_vector([position for _, position in timers], jnp.int32),
        fired_at=jnp.full(len(system.events), -NEVER),
        armed=_active(system, mode) & ((guards(system, t, y, mode, args) > 0) | _fire_when_below(system)),
        due=jnp.int32(NO_EVENT),
        peaks=jnp.full(peaks, -jnp.inf, float),
        phase_ends=jnp.full(len(system.recorded_phases), jnp.nan, float),
        outside=jnp.int32(0),
        steps=jnp.int32(0),
        status=fail(jnp.int32(0), ~jnp.all(jnp.isfinite(y)), Status.NOT_FINITE),
    )


def before_closing(system: System, y: Array, cycle_time: Array, args: Any, knot: Any = 0) -> SolverState:
    """The solver's state at the very end of a cycle of length `cycle_time`, with the closing event due."""
    assert system.closing is not None
    closing = system.events[system.closing]
    state = start(system, y, args, knot)
    t = closing.at(state.t, y, state.mode, args)[0] if closing.at else state.t
    mode = state.mode._replace(phase=jnp.int32((closing.during or (0,))[-1]), cycle_start=t - cycle_time)
    firing_times = state.firing_times
    for index, event in enumerate(system.events):
        if event.every:
            # Timed events that fall together fire in declaration order, so those declared before the closing
            # event have already fired.
            period = event.every(t, y, mode, args)
            periods = (t - state.firing_times[index]) / period + (1e-9 if index < system.closing else -1e-9)
            firing_times = firing_times.at[index].add(period * jnp.ceil(periods))
    armed = _active(system, mode) & (guards(system, t, y, mode, args) > 0)
    return state._replace(
        t=t, mode=mode, firing_times=firing_times, armed=armed, due=jnp.int32(system.closing)
    )


def guards(system: System, t: Array, y: Array, mode: Mode, args: Any) -> Array:
    """A vector of every event's guard, with 1 for an event that has none or is not active."""
    values = [event.guard(t, y, mode, args) if event.guard else 1.0 for event in system.events]
    return jnp.where(_active(system, mode), _vector(values, float), 1.0)


def first(flags: Array) -> Array:
    """The index of the first true flag, or NO_EVENT."""
    index = jnp.int32(NO_EVENT)
    for position in reversed(range(flags.size)):
        index = jnp.where(flags[position], jnp.int32(position), index)
    return index


def fire(system: System, state: SolverState, index: int, args: Any) -> SolverState:
    """Applies the event `index`: changes the states and the phase, and resets the guards and timers."""
    event = system.events[index]
    t, is_fired = state.t, np.arange(len(system.events)) == index
    closes = index == system.closing
    y = event.apply(t, state.y, state.mode, args)
    mode = state.mode._replace(
        phase=state.mode.phase if event.then is None else jnp.int32(event.then),
        cycle_start=t if closes else state.mode.cycle_start,
    )
    before, now = guards(system, t, state.y, state.mode, args), guards(system, t, y, mode, args)
    # A guard that the event leaves at zero, give or take rounding, must rise before it can fire again.
    armed = jnp.where(is_fired, (now > 0) & (now != before), (now > 0) | state.armed)
    state = _advance_timers(system, state, is_fired & (state.firing_times <= t + time_tolerance(t)), args)
    firing_times, status = (
        state.firing_times,
        fail(state.status, ~jnp.all(jnp.isfinite(y)), Status.NOT_FINITE),
    )
    if event.guard:
        status = fail(status, t - state.fired_at[index] <= _PILED_UP * jnp.abs(t), Status.IMPULSES_PILE_UP)
        state = state._replace(fired_at=jnp.where(is_fired, lax.stop_gradient(t), state.fired_at))
    if closes or event.then is not None:
        state = record_phase_end(system, state, args)
        armed |= _fire_when_below(system)
        timed = np.array([other.after is not None for other in system.events])
        deadlines = [_deadline(other, t, y, mode, args) for other in system.events]
        firing_times = jnp.where(timed, _vector(deadlines, float), firing_times)
    return state._replace(
        y=y,
        mode=mode,
        h=jnp.zeros_like(t),
        jumped=jnp.asarray(True),
        firing_times=firing_times,
        armed=armed & _active(system, mode),
        due=jnp.int32(NO_EVENT),
        status=status,
    )


def fire_if_due(system: System, state: SolverState, allowed: Array, args: Any) -> SolverState:
    """Fires the event `state.due`, if there is one and `allowed` is true."""
    if not system.events:
        return state
    branches = [partial(fire, system, index=index, args=args) for index in range(len(system.events))]
    return lax.switch(jnp.where(allowed, state.due + 1, 0), [lambda same: same, *branches], state)


def trigger_timers(system: System, state: SolverState, arrived: Array, args: Any) -> SolverState:
    """If the run has `arrived` at a firing time, makes the first active event with that time due.

    Once no active event is left at that time, the timers of inactive ones skip to their next firing.
    """
    if not system.has_clocks:
        return state
    elapsed = arrived & (state.firing_times <= state.t + time_tolerance(state.t))
    active = _active(system, state.mode)
    state = state._replace(due=jnp.where(state.due == NO_EVENT, first(elapsed & active), state.due))
    return _advance_timers(system, state, elapsed & ~active & ~jnp.any(elapsed & active), args)


def record_phase_end(system: System, state: SolverState, args: Any) -> SolverState:
    """Stores those of `system.phase_ends` that belong to the current phase, which is ending."""
    if system.phase_ends is None:
        return state
    ending = state.mode.phase == np.array(system.recorded_phases, np.int32)
    return state._replace(
        phase_ends=jnp.where(ending, system.phase_ends(state.t, state.y, state.mode, args), state.phase_ends)
    )


def _advance_timers(system: System, state: SolverState, elapsed: Array, args: Any) -> SolverState:
    """Moves the timers of the events in the mask `elapsed` on to their next firing."""

    def following(event: Event, time: Array, position: Array) -> tuple[Any, Any]:
        if event.every:
            return time + event.every(state.t, state.y, state.mode, args), position
        if event.at:
            return _next_listed(event.at(state.t, state.y, state.mode, args), time, position)
        return NEVER, position

    later = [following(e, state.firing_times[i], state.listed[i]) for i, e in enumerate(system.events)]
    return state._replace(
        firing_times=jnp.where(elapsed, _vector([time for time, _ in later], float), state.firing_times),
        listed=jnp.where(elapsed, _vector([position for _, position in later], jnp.int32), state.listed),
    )


def _first_firing(event: Event, t: Array, y: Array, mode: Mode, args: Any) -> tuple[Any, Any]:
    """The event's first firing time, and that time's position in its list, if it has one."""
    if event.at:
        return _next_listed(event.at(t, y, mode, args), t, -1)
    return t + event.every(t, y, mode, args) if event.every else _deadline(event, t, y, mode, args), 0


def _next_listed(times: Array, last: Array, position: Any) -> tuple[Array, Array]:
    """The entry of `times` that follows the one at `position`, whose time is `last`, and its position.

    Equal times follow each other in the order of the list, so that each fires.
    """
    positions = np.arange(times.size, dtype=np.int32)
    waiting = (times > last) | ((times == last) & (positions > position))
    soonest = waiting & (times == jnp.min(jnp.where(waiting, times, NEVER)))
    chosen = jnp.min(jnp.where(soonest, positions, times.size))
    time = jnp.where(waiting.any(), jnp.sum(jnp.where(positions == chosen, times, 0)), NEVER)
    return jnp.where(jnp.isnan(times).any(), jnp.nan, time), chosen


def _deadline(event: Event, t: Array, y: Array, mode: Mode, args: Any) -> Any:
    """When an event with `after` fires in a phase that starts at `t`, or NEVER."""
    if event.after is None:
        return NEVER
    duration = event.after(t, y, mode, args)
    return jnp.where(_is_active(event, mode), t + jnp.where(duration < 0, 0, duration), NEVER)


def _is_active(event: Event, mode: Mode) -> Any:
    return True if event.during is None else jnp.any(mode.phase == np.array(event.during, np.int32))


def _active(system: System, mode: Mode) -> Array:
    return _vector([_is_active(event, mode) for event in system.events], bool)


def _fire_when_below(system: System) -> np.ndarray:
    return np.array([event.fires_when_below for event in system.events], bool)


def _vector(values: list[Any], dtype: Any) -> Array:
    return jnp.stack([jnp.asarray(value, dtype) for value in values]) if values else jnp.zeros(0, dtype)
