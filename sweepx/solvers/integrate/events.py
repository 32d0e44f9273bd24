"""The discrete part of a run: guards, timers and phases, and what happens when an event fires."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sweepx.solvers.system import (
    NEVER,
    NO_EVENT,
    Event,
    Mode,
    SolverState,
    System,
    code,
    fail,
    time_tolerance,
)
from sweepx.status import Status


def start(system: System, y: Array, args: Any, knot: Any = 0) -> SolverState:
    """The solver's state at time 0, at the start of the first phase."""
    t = jnp.asarray(0.0, float)
    mode = Mode(jnp.int32(0), t, jnp.int32(knot))
    firing_times = _vector([_first_firing_time(event, t, y, mode, args) for event in system.events], float)
    peaks = jax.eval_shape(system.peaks, t, y, mode, args).size if system.peaks else 0
    return SolverState(
        t=t,
        y=y,
        mode=mode,
        h=t,
        jumped=jnp.asarray(True),
        firing_times=firing_times,
        armed=_active(system, mode) & ((guards(system, t, y, mode, args) > 0) | _fire_when_below(system)),
        due=jnp.int32(NO_EVENT),
        peaks=jnp.full(peaks, -jnp.inf, float),
        phase_ends=jnp.full(len(system.recorded_phases), jnp.nan, float),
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
    mode = Mode(
        state.mode.phase if event.then is None else jnp.int32(event.then),
        t if closes else state.mode.cycle_start,
        state.mode.knot,
    )
    before, now = guards(system, t, state.y, state.mode, args), guards(system, t, y, mode, args)
    # A guard that the event leaves at zero, give or take rounding, must rise before it can fire again.
    armed = jnp.where(is_fired, (now > 0) & (now != before), (now > 0) | state.armed)
    firing_times = _next_firing_times(
        system, state, is_fired & (state.firing_times <= t + time_tolerance(t)), args
    )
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
        status=jnp.where(
            (state.status == 0) & ~jnp.all(jnp.isfinite(y)), code(Status.NOT_FINITE), state.status
        ),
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
    return state._replace(
        due=jnp.where(state.due == NO_EVENT, first(elapsed & active), state.due),
        firing_times=_next_firing_times(system, state, elapsed & ~active & ~jnp.any(elapsed & active), args),
    )


def record_phase_end(system: System, state: SolverState, args: Any) -> SolverState:
    """Stores those of `system.phase_ends` that belong to the current phase, which is ending."""
    if system.phase_ends is None:
        return state
    ending = state.mode.phase == np.array(system.recorded_phases, np.int32)
    return state._replace(
        phase_ends=jnp.where(ending, system.phase_ends(state.t, state.y, state.mode, args), state.phase_ends)
    )


def _next_firing_times(system: System, state: SolverState, elapsed: Array, args: Any) -> Array:
    """Every event's firing time, after those in the mask `elapsed` have moved on to their next."""

    def following(event: Event, firing_time: Array) -> Any:
        if event.every:
            return firing_time + event.every(state.t, state.y, state.mode, args)
        if event.at:
            times = event.at(state.t, state.y, state.mode, args)
            return jnp.min(jnp.where(times > firing_time + time_tolerance(firing_time), times, NEVER))
        return NEVER

    later = [following(event, state.firing_times[index]) for index, event in enumerate(system.events)]
    return jnp.where(elapsed, _vector(later, float), state.firing_times)


def _first_firing_time(event: Event, t: Array, y: Array, mode: Mode, args: Any) -> Any:
    if event.at:
        times = event.at(t, y, mode, args)
        return jnp.min(jnp.where(times >= t, times, NEVER))
    return t + event.every(t, y, mode, args) if event.every else _deadline(event, t, y, mode, args)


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


def _vector(values: list[Any], dtype: type) -> Array:
    return jnp.stack([jnp.asarray(value, dtype) for value in values]) if values else jnp.zeros(0, dtype)
