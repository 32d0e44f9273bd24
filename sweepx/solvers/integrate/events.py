"""The discrete side of a run: guards, clocks and phases, and what happens when an event fires."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sweepx.solvers.system import NEVER, NONE, Event, Mode, SolverState, System, code, fail, slack
from sweepx.status import Status


def start(system: System, y: Array, args: Any, knot: Any = 0) -> SolverState:
    """A run at time 0, at the start of the first phase."""
    t = jnp.asarray(0.0, float)
    mode = Mode(jnp.int32(0), t, jnp.int32(knot))
    alarms = _vector([_first_alarm(event, t, y, mode, args) for event in system.events], float)
    peaks = jax.eval_shape(system.peaks, t, y, mode, args).size if system.peaks else 0
    return SolverState(
        t=t,
        y=y,
        mode=mode,
        h=t,
        jumped=jnp.asarray(True),
        alarms=alarms,
        armed=_active(system, mode) & ((guards(system, t, y, mode, args) > 0) | _fire_when_below(system)),
        due=jnp.int32(NONE),
        peaks=jnp.full(peaks, -jnp.inf, float),
        marks=jnp.full(len(system.mark_phases), jnp.nan, float),
        steps=jnp.int32(0),
        status=fail(jnp.int32(0), ~jnp.all(jnp.isfinite(y)), Status.NOT_FINITE),
    )


def before_closing(system: System, y: Array, cycle_time: Array, args: Any, knot: Any = 0) -> SolverState:
    """A run at the very end of a cycle, with the closing event due."""
    assert system.closing is not None
    closing = system.events[system.closing]
    run = start(system, y, args, knot)
    t = closing.at(run.t, y, run.mode, args)[0] if closing.at else run.t
    mode = run.mode._replace(phase=jnp.int32((closing.during or (0,))[-1]), cycle_start=t - cycle_time)
    alarms = run.alarms
    for index, event in enumerate(system.events):
        if event.every:
            # Of clocks that ring together, those declared before the closing one have rung.
            period = event.every(t, y, mode, args)
            periods = (t - run.alarms[index]) / period + (1e-9 if index < system.closing else -1e-9)
            alarms = alarms.at[index].add(period * jnp.ceil(periods))
    armed = _active(system, mode) & (guards(system, t, y, mode, args) > 0)
    return run._replace(t=t, mode=mode, alarms=alarms, armed=armed, due=jnp.int32(system.closing))


def guards(system: System, t: Array, y: Array, mode: Mode, args: Any) -> Array:
    """Every event's guard; 1 for an event that has none, or is not active."""
    values = [event.guard(t, y, mode, args) if event.guard else 1.0 for event in system.events]
    return jnp.where(_active(system, mode), _vector(values, float), 1.0)


def first(flags: Array) -> Array:
    """The index of the first true flag, or NONE."""
    index = jnp.int32(NONE)
    for position in reversed(range(flags.size)):
        index = jnp.where(flags[position], jnp.int32(position), index)
    return index


def fire(system: System, run: SolverState, index: int, args: Any) -> SolverState:
    event = system.events[index]
    t, is_fired = run.t, np.arange(len(system.events)) == index
    closes = index == system.closing
    y = event.apply(t, run.y, run.mode, args)
    mode = Mode(
        run.mode.phase if event.then is None else jnp.int32(event.then),
        t if closes else run.mode.cycle_start,
        run.mode.knot,
    )
    before, now = guards(system, t, run.y, run.mode, args), guards(system, t, y, mode, args)
    # A guard that the event leaves at zero, give or take rounding, must rise before it can fire again.
    armed = jnp.where(is_fired, (now > 0) & (now != before), (now > 0) | run.armed)
    alarms = _wound(system, run, is_fired & (run.alarms <= t + slack(t)), args)
    if closes or event.then is not None:
        run = with_marks(system, run, args)
        armed |= _fire_when_below(system)
        timed = np.array([other.after is not None for other in system.events])
        deadlines = [_deadline(other, t, y, mode, args) for other in system.events]
        alarms = jnp.where(timed, _vector(deadlines, float), alarms)
    return run._replace(
        y=y,
        mode=mode,
        h=jnp.zeros_like(t),
        jumped=jnp.asarray(True),
        alarms=alarms,
        armed=armed & _active(system, mode),
        due=jnp.int32(NONE),
        status=jnp.where((run.status == 0) & ~jnp.all(jnp.isfinite(y)), code(Status.NOT_FINITE), run.status),
    )


def fire_if_due(system: System, run: SolverState, allowed: Array, args: Any) -> SolverState:
    if not system.events:
        return run
    branches = [partial(fire, system, index=index, args=args) for index in range(len(system.events))]
    return lax.switch(jnp.where(allowed, run.due + 1, 0), [lambda same: same, *branches], run)


def ring(system: System, run: SolverState, arrived: Array, args: Any) -> SolverState:
    """Makes the first active event whose clock shows the run's time due, and winds idle clocks on."""
    if not system.has_clocks:
        return run
    ringing = arrived & (run.alarms <= run.t + slack(run.t))
    active = _active(system, run.mode)
    return run._replace(
        due=jnp.where(run.due == NONE, first(ringing & active), run.due),
        alarms=_wound(system, run, ringing & ~active & ~jnp.any(ringing & active), args),
    )


def with_marks(system: System, run: SolverState, args: Any) -> SolverState:
    """Keeps the values that belong to the end of the current phase."""
    if system.marks is None:
        return run
    ending = run.mode.phase == np.array(system.mark_phases, np.int32)
    return run._replace(marks=jnp.where(ending, system.marks(run.t, run.y, run.mode, args), run.marks))


def _wound(system: System, run: SolverState, rung: Array, args: Any) -> Array:
    def following(event: Event, alarm: Array) -> Any:
        if event.every:
            return alarm + event.every(run.t, run.y, run.mode, args)
        if event.at:
            times = event.at(run.t, run.y, run.mode, args)
            return jnp.min(jnp.where(times > alarm + slack(alarm), times, NEVER))
        return NEVER

    later = [following(event, run.alarms[index]) for index, event in enumerate(system.events)]
    return jnp.where(rung, _vector(later, float), run.alarms)


def _first_alarm(event: Event, t: Array, y: Array, mode: Mode, args: Any) -> Any:
    if event.at:
        times = event.at(t, y, mode, args)
        return jnp.min(jnp.where(times >= t, times, NEVER))
    return t + event.every(t, y, mode, args) if event.every else _deadline(event, t, y, mode, args)


def _deadline(event: Event, t: Array, y: Array, mode: Mode, args: Any) -> Any:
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
