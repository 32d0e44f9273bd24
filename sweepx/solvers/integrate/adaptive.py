"""The continuous side of a run: adaptive steps up to a given time, or until a guard falls through 0.

This drives `solver.step` itself. `diffeqsolve` would add a host callback, and has no way to go on
after an event.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sweepx.solvers.integrate.events import first, guards
from sweepx.solvers.integrate.stepper import Stepper
from sweepx.solvers.system import NONE, SolverOptions, SolverState, System, choose, fail, slack
from sweepx.solvers.tangents import squared_error
from sweepx.status import Status

_SAFETY, _MOST_SHRINK, _MOST_GROWTH = 0.9, 0.2, 6.0
_STRETCH = 1.01
# A crossing this close to either end of a step is read from the dense output; otherwise the step is redone.
_NEAR_END, _NEAR_START = 0.98, 1e-6
_OVERSHOOT = 1.002


class _Stepping(NamedTuple):
    run: SolverState
    size: Array
    dense: Any
    error: Array
    crossed: Array


def flow(
    system: System,
    control: SolverOptions,
    run: SolverState,
    stop: Array,
    most_steps: Array,
    args: Any,
    gives_up: bool,
) -> SolverState:
    """Goes on towards `stop`. Returns there, at a guard, or just short of a guard, to be called again.

    If the caller `gives_up` at `stop`, no step's size needs a derivative.
    """
    stepper = Stepper(system, control)
    rtol, atol = jnp.asarray(control.rtol, float), control.atol * system.atol_factor
    has_guards = any(event.guard for event in system.events)

    def on_the_way(run: SolverState) -> Array:
        return (run.status == 0) & (run.due == NONE) & (stop - run.t > slack(run.t))

    def can_step(run: SolverState) -> Array:
        return (run.steps < most_steps) & (run.h > 1e-15 * jnp.abs(run.t) + 1e-40)

    def step(state: _Stepping) -> _Stepping:
        run = state.run
        h = run.h
        if system.max_step:
            h = jnp.minimum(h, lax.stop_gradient(system.max_step(run.t, run.y, run.mode, args)))
        lands = run.t + _STRETCH * h >= stop
        t = jnp.where(lands, stop, run.t + h)
        size = lax.stop_gradient(t - run.t) if gives_up else t - run.t
        y, error, dense, solved = stepper.step(run.t, size, run.y, run.mode, args)
        error = lax.stop_gradient(squared_error(error, run.y, y, rtol, atol))
        accurate = solved & (error <= 1)
        factor = _step_factor(jnp.where(solved, error, jnp.inf), stepper.error_order)
        proposal = lax.stop_gradient(size) * jnp.where(state.error <= 1, factor, jnp.minimum(factor, 1))
        # A step cut short by the stop says little about how long the next can be.
        proposal = jnp.where(lands & accurate, jnp.maximum(proposal, h), proposal)
        moved = run._replace(t=t, y=y, peaks=_peaks(system, stepper, run, dense, size, 1.0, args))
        crossed = jnp.asarray(False)
        if has_guards:
            values = guards(system, t, y, run.mode, args)
            crossed = accurate & jnp.any(run.armed & (values <= 0))
            moved = moved._replace(armed=run.armed | (values > 0))
        run = choose(accurate & ~crossed, moved, run)._replace(h=proposal, steps=run.steps + 1)
        return _Stepping(run, size, dense if has_guards else None, error, crossed)

    zero = jnp.zeros_like(run.t)
    state = _Stepping(run, zero, None, zero, jnp.asarray(False))
    # Traced once, for the shape of its dense output and for the loop.
    traced, shapes = jax.make_jaxpr(lambda s: step(s), return_shape=True)(state)
    state = state._replace(dense=jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes.dense))

    def body(state: _Stepping) -> _Stepping:
        leaves = jax.core.eval_jaxpr(
            traced.jaxpr, traced.consts, *jax.tree.leaves(state._replace(dense=None))
        )
        return jax.tree.unflatten(jax.tree.structure(shapes), leaves)

    state = lax.while_loop(lambda s: on_the_way(s.run) & can_step(s.run) & ~s.crossed, body, state)

    run = state.run
    stuck = on_the_way(run) & ~state.crossed
    status = fail(run.status, stuck & (run.steps >= most_steps), Status.TOO_MANY_STEPS)
    status = fail(status, stuck & ~jnp.isfinite(state.error), Status.NOT_FINITE)
    run = run._replace(status=fail(status, stuck, Status.STEP_TOO_SMALL))
    if not has_guards:
        return run
    return lax.cond(
        state.crossed, lambda: _land(system, stepper, run, state.dense, state.size, args), lambda: run
    )


def _step_factor(squared: Array, order: int) -> Array:
    """`_SAFETY * squared ** (-0.5 / order)` within 7%, between its limits. NaN counts as huge.

    The next step has to wait for this, and a float's bits, read as an integer, are nearly its logarithm.
    """
    share = np.uint64(round(2**32 * 0.5 / order))
    one, safety = np.array([1.0, _SAFETY]).view(np.uint64)
    leading = lax.bitcast_convert_type(squared, jnp.uint64) >> 32
    factor = lax.bitcast_convert_type(safety + (one >> 32) * share - leading * share, jnp.float64)
    return jnp.clip(factor, _MOST_SHRINK, _MOST_GROWTH)


def _land(
    system: System, stepper: Stepper, run: SolverState, dense: Any, size: Array, args: Any
) -> SolverState:
    """Moves to the crossing within the last step, or sets the step size that will end just beyond it.

    The crossing is always approached forwards: stepping back from beyond it is unstable in a stiff system.
    """

    def armed_guards(fraction: Array, run: SolverState, dense: Any, size: Array, args: Any) -> Array:
        values = guards(system, run.t + fraction * size, stepper.interpolate(dense, fraction), run.mode, args)
        return jnp.where(run.armed, values, jnp.inf)

    fixed = lax.stop_gradient((run, dense, size, args))
    root, slope = _falling_root(lambda fraction: jnp.min(armed_guards(fraction, *fixed)))
    at_root = armed_guards(root, *fixed)
    due = first(at_root == jnp.min(at_root))

    # Chord steps of length zero give the root its first and second derivatives.
    fraction, reciprocal = root, jnp.where(slope < 0, 1 / slope, 0)
    for _ in range(2):
        values = armed_guards(fraction, run, dense, size, args)
        value = jnp.sum(jnp.where(jnp.arange(values.size) == due, values, 0))
        fraction -= (value - lax.stop_gradient(value)) * reciprocal

    landed = run._replace(
        t=run.t + fraction * size,
        y=stepper.interpolate(dense, fraction),
        due=due,
        peaks=_peaks(system, stepper, run, dense, size, fraction, args),
    )
    shorter = lax.stop_gradient(size) * root * _OVERSHOOT
    near = (root >= _NEAR_END) | (root <= _NEAR_START) | (shorter <= slack(run.t))
    return choose(near, landed, run._replace(h=shorter))


def _falling_root(function: Any) -> tuple[Array, Array]:
    """A root in [0, 1] of a function that is positive at 0 and not at 1, and the slope there."""

    def improve(carry: Any) -> Any:
        x, low, high, _, _, count = carry
        value, slope = jax.jvp(function, (x,), (jnp.ones_like(x),))
        low, high = jnp.where(value > 0, x, low), jnp.where(value > 0, high, x)
        newton = x - value / slope
        following = jnp.where((newton >= low) & (newton <= high) & (count < 20), newton, (low + high) / 2)
        return following, low, high, slope, jnp.abs(following - x), count + 1

    one = jnp.asarray(1.0, float)
    carry = (one, 0 * one, one, one, one, jnp.int32(0))
    root, _, _, slope, _, _ = lax.while_loop(lambda c: (c[4] > 1e-11) & (c[5] < 70), improve, carry)
    return root, slope


def _peaks(
    system: System, stepper: Stepper, run: SolverState, dense: Any, size: Array, end: Any, args: Any
) -> Array:
    """The maxima so far, including those within the step, which a parabola locates."""
    watched = system.peaks
    if watched is None:
        return run.peaks

    def at(fraction: Array) -> Array:
        return watched(run.t + fraction * size, stepper.interpolate(dense, fraction), run.mode, args)

    def vertex(centre: Array, reach: Any, left: Array, middle: Array, right: Array) -> Array:
        curvature = left - 2 * middle + right
        shift = jnp.where(curvature < 0, reach * (left - right) / (2 * curvature), 0)
        return lax.stop_gradient(jnp.clip(centre + shift, 0, end))

    def each_at(fractions: Array) -> Array:
        return jnp.diagonal(jax.vmap(at)(fractions))

    left, middle, right = jax.vmap(at)(end * jnp.array([0.0, 0.5, 1.0]))
    rough = vertex(jnp.full_like(middle, 0.5) * end, 0.5 * end, left, middle, right)
    reach = 0.02 * end
    centre = jnp.clip(rough, reach, end - reach)
    fine = vertex(centre, reach, each_at(centre - reach), each_at(centre), each_at(centre + reach))
    inside = jnp.where((fine > 0) & (fine < end), each_at(fine), -jnp.inf)
    highest = run.peaks
    for candidate in (left, right, inside):
        highest = jnp.where((candidate > highest) | jnp.isnan(candidate), candidate, highest)
    return highest
