"""Carries a run through flows, knots and events, to a time or to the end of a cycle."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from sweepx.solvers.integrate.adaptive import flow
from sweepx.solvers.integrate.events import fire, fire_if_due, first, guards, ring, with_marks
from sweepx.solvers.system import NEVER, NONE, SolverOptions, SolverState, System, choose, code, fail, slack
from sweepx.solvers.tangents import slid
from sweepx.status import Status

LONGEST_CYCLE = 1e9
"""In the model's time unit."""

_PINNED = 1e30
_MOST_PROJECTIONS = 30


def advance(
    system: System,
    control: SolverOptions,
    run: SolverState,
    target: Array,
    args: Any,
    halt: int | None,
    gives_up: bool = False,
) -> SolverState:
    """Goes on to the time `target`, or until the event `halt` is due.

    An event at exactly the target is left for the next call, so the run shows the value before it.
    With `gives_up`, reaching the target is a failure.
    """
    most_steps = run.steps + jnp.minimum(control.max_steps, jnp.iinfo(jnp.int32).max - 1 - run.steps)
    stops_only_at_target = not (system.has_clocks or system.next_knot)

    def unfinished(carry: tuple[SolverState, Array]) -> Array:
        run, reached = carry
        going = (run.status == 0) & ~reached
        return going if halt is None else going & (run.due != halt)

    def stretch(carry: tuple[SolverState, Array]) -> tuple[SolverState, Array]:
        run = carry[0]
        run = fire_if_due(system, run, target - run.t > slack(run.t), args)
        run = _ready(system, control, run, args)
        knot = system.next_knot(run.t, run.y, run.mode, args) if system.next_knot else NEVER
        other = jnp.minimum(knot, _earliest(run.alarms))
        at_target = target <= other + slack(other)
        stop = jnp.where(at_target, target, other)
        run = flow(system, control, run, stop, most_steps, args, gives_up and stops_only_at_target)

        arrived = (run.status == 0) & (stop - run.t <= slack(run.t))
        slope = system.mass * system.rhs(run.t, run.y, run.mode, args)
        run = choose(arrived, run._replace(t=stop, y=slid(run.y, slope, stop - run.t)), run)
        run = ring(system, run, arrived & ~at_target, args)
        reached = arrived & at_target
        if system.next_knot:
            passed = arrived & (knot <= run.t + slack(run.t))
            run = choose(passed, _past_knot(system, run, args), run)
            if not system.mass.all():
                reached &= ~passed
        # An event counts as a step, so that events that take no time cannot go on for ever.
        steps = run.steps + (run.due != NONE)
        status = fail(run.status, ~reached & (steps > most_steps), Status.TOO_MANY_STEPS)
        return run._replace(steps=steps, status=status), reached

    return lax.while_loop(unfinished, stretch, (run, jnp.asarray(False)))[0]


def open_cycle(system: System, run: SolverState, args: Any) -> SolverState:
    """Fires the closing event if it is due, and forgets the last cycle's maxima and marks."""
    assert system.closing is not None
    run = choose(run.due == system.closing, fire(system, run, system.closing, args), run)
    return run._replace(peaks=jnp.full_like(run.peaks, -jnp.inf), marks=jnp.full_like(run.marks, jnp.nan))


def finish_cycle(system: System, control: SolverOptions, run: SolverState, args: Any) -> SolverState:
    """Goes on until the closing event is due."""
    longest = system.longest_cycle(run.t, run.y, run.mode, args) if system.longest_cycle else LONGEST_CYCLE
    horizon = lax.stop_gradient(run.t + longest)
    run = advance(system, control, run, horizon, args, system.closing, gives_up=True)
    endless = (run.status == 0) & (run.due != system.closing)
    if system.max_step:
        idling = run.h >= system.max_step(run.t, run.y, run.mode, args)
        endless |= (run.status == Status.TOO_MANY_STEPS) & idling
    status = jnp.where(endless, code(Status.GUARD_NEVER_REACHED), run.status)
    return with_marks(system, run._replace(status=status), args)


def _earliest(alarms: Array) -> Any:
    """The first of the clocks that ring next, with that clock's own derivative."""
    if not alarms.size:
        return NEVER
    soonest = jnp.min(alarms)
    index = first(alarms <= soonest + slack(soonest))
    return jnp.sum(jnp.where(jnp.arange(alarms.size) == index, alarms, 0))


def _past_knot(system: System, run: SolverState, args: Any) -> SolverState:
    mode = run.mode._replace(knot=run.mode.knot + 1)
    before, now = (guards(system, run.t, run.y, each, args) for each in (run.mode, mode))
    return run._replace(mode=mode, jumped=jnp.asarray(True), armed=run.armed | ((now > 0) & (now != before)))


def _ready(system: System, control: SolverOptions, run: SolverState, args: Any) -> SolverState:
    """Restores algebraic states, notices guards that a jump took through 0, and picks a first step."""
    if not system.mass.all():
        run = _consistent(system, control, run, args)
    values = guards(system, run.t, run.y, run.mode, args)
    due = jnp.where(run.due == NONE, first(run.armed & (values <= 0)), run.due)
    status = fail(run.status, jnp.any(jnp.isnan(values)) | jnp.any(jnp.isnan(run.alarms)), Status.NOT_FINITE)
    fixed = lax.stop_gradient((run, args))
    h = lax.cond(run.h == 0, lambda: _first_step(system, control, *fixed), lambda: run.h)
    return run._replace(h=h, due=due, status=status, jumped=jnp.asarray(False))


def _first_step(system: System, control: SolverOptions, run: SolverState, args: Any) -> Array:
    """The time in which the states change by a share that suits the tolerance: 1% at an rtol of 1e-6."""
    weight = system.mass / (control.atol + control.rtol * jnp.abs(run.y))
    size = jnp.max(jnp.abs(run.y) * weight)
    speed = jnp.max(jnp.abs(system.rhs(run.t, run.y, run.mode, args)) * weight)
    share = 0.3 * jnp.sqrt(jnp.sqrt(control.rtol))
    h = jnp.where((size > 1e-5) & (speed > 1e-5) & (speed < jnp.inf), share * size / speed, 1e-6)
    return jnp.maximum(h, 10 * slack(run.t))


def _consistent(system: System, control: SolverOptions, run: SolverState, args: Any) -> SolverState:
    """Newton's method on the algebraic states alone."""
    algebraic = system.mass == 0

    def improve(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        y, _, count = carry
        residual, jacobian = system.linear.linearise(lambda y: system.rhs(run.t, y, run.mode, args), y)
        factors = system.linear.factor(jacobian, jnp.asarray(_PINNED * system.mass))
        change = jnp.where(algebraic, system.linear.solve(factors, jnp.where(algebraic, residual, 0)), 0)
        small = jnp.all(jnp.abs(change) <= control.atol + control.rtol * jnp.abs(y))
        return y + change, small, count + 1

    carry = (run.y, ~run.jumped | (run.status != 0), jnp.int32(0))
    y, converged, _ = lax.while_loop(lambda c: ~c[1] & (c[2] < _MOST_PROJECTIONS), improve, carry)
    return run._replace(y=y, status=fail(run.status, ~converged, Status.NOT_CONVERGED))
