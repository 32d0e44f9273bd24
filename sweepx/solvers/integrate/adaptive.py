"""The continuous part of a run: adaptive steps up to a given time, or until a guard falls through 0.

This drives `solver.step` itself. `diffeqsolve` would add a host callback, and has no way to go on after an
event.

The step-size control is that of Hairer, Nørsett and Wanner (2008), Solving Ordinary Differential Equations I:
Nonstiff Problems, Springer, section II.4.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sweepx.solvers.integrate.events import first, guards
from sweepx.solvers.integrate.stepper import Stepper
from sweepx.solvers.system import (
    NO_EVENT,
    SolverOptions,
    SolverState,
    System,
    fail,
    time_tolerance,
    tree_where,
)
from sweepx.solvers.tangents import squared_error
from sweepx.status import Status

_SAFETY, _MOST_SHRINK, _MOST_GROWTH = 0.9, 0.2, 6.0
_STRETCH = 1.01
"""A step may be lengthened by this factor to reach the stopping time, rather than leave a sliver."""
# A crossing this close to either end of a step is read from the dense output; otherwise the step is redone.
_NEAR_END, _NEAR_START = 0.98, 1e-6
_OVERSHOOT = 1.002
"""A step that is redone is this much longer than the distance to the crossing, so that it contains it."""


class _StepLoop(NamedTuple):
    """The solver's state, and what the last attempted step gave."""

    state: SolverState
    size: Array
    dense: Any
    error: Array
    """As `squared_error` gives it."""
    crossed: Array
    """Whether the step was accurate and took a guard through 0. `state` is then still at its start."""


def integrate_to(
    system: System,
    options: SolverOptions,
    state: SolverState,
    stop: Array,
    most_steps: Array,
    args: Any,
    gives_up: bool,
) -> SolverState:
    """Steps towards the time `stop`. Returns there, at a guard, or just short of one, to be called again.

    The run fails once its count of steps reaches `most_steps`. With `gives_up`, the caller treats reaching
    `stop` as a failure, so the size of the step that ends there needs no derivative.
    """
    stepper = Stepper(system, options)
    rtol, atol = jnp.asarray(options.rtol, float), options.atol * system.atol_factor
    has_guards = any(event.guard for event in system.events)

    def on_the_way(state: SolverState) -> Array:
        return (state.status == 0) & (state.due == NO_EVENT) & (stop - state.t > time_tolerance(state.t))

    def can_step(state: SolverState) -> Array:
        return (state.steps < most_steps) & (state.h > 1e-15 * jnp.abs(state.t) + 1e-40)

    def step(loop: _StepLoop) -> _StepLoop:
        state = loop.state
        h = state.h
        if system.max_step:
            h = jnp.minimum(h, lax.stop_gradient(system.max_step(state.t, state.y, state.mode, args)))
        lands = state.t + _STRETCH * h >= stop
        t = jnp.where(lands, stop, state.t + h)
        size = lax.stop_gradient(t - state.t) if gives_up else t - state.t
        y, error, dense, solved = stepper.step(state.t, size, state.y, state.mode, args)
        error = lax.stop_gradient(squared_error(error, state.y, y, rtol, atol))
        accurate = solved & (error <= 1)
        factor = _step_factor(jnp.where(solved, error, jnp.inf), stepper.error_order)
        proposal = lax.stop_gradient(size) * jnp.where(loop.error <= 1, factor, jnp.minimum(factor, 1))
        # A step cut short by the stop says little about how long the next can be.
        proposal = jnp.where(lands & accurate, jnp.maximum(proposal, h), proposal)
        moved = state._replace(t=t, y=y, peaks=_peaks(system, stepper, state, dense, size, 1.0, args))
        crossed = jnp.asarray(False)
        if has_guards:
            values = guards(system, t, y, state.mode, args)
            crossed = accurate & jnp.any(state.armed & (values <= 0))
            moved = moved._replace(armed=state.armed | (values > 0))
        state = tree_where(accurate & ~crossed, moved, state)._replace(h=proposal, steps=state.steps + 1)
        return _StepLoop(state, size, dense if has_guards else None, error, crossed)

    zero = jnp.zeros_like(state.t)
    loop = _StepLoop(state, zero, None, zero, jnp.asarray(False))
    # The loop's carry needs the shape of the dense output. Tracing is slow, so the loop reuses this trace.
    traced, shapes = jax.make_jaxpr(lambda s: step(s), return_shape=True)(loop)
    loop = loop._replace(dense=jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes.dense))

    def body(loop: _StepLoop) -> _StepLoop:
        leaves = jax.core.eval_jaxpr(traced.jaxpr, traced.consts, *jax.tree.leaves(loop._replace(dense=None)))
        return jax.tree.unflatten(jax.tree.structure(shapes), leaves)

    loop = lax.while_loop(lambda s: on_the_way(s.state) & can_step(s.state) & ~s.crossed, body, loop)

    state = loop.state
    stuck = on_the_way(state) & ~loop.crossed
    status = fail(state.status, stuck & (state.steps >= most_steps), Status.TOO_MANY_STEPS)
    status = fail(status, stuck & ~jnp.isfinite(loop.error), Status.NOT_FINITE)
    state = state._replace(status=fail(status, stuck, Status.STEP_TOO_SMALL))
    if not has_guards:
        return state
    return lax.cond(
        loop.crossed,
        lambda: _locate_event(system, stepper, state, loop.dense, loop.size, args),
        lambda: state,
    )


def _step_factor(squared: Array, order: float) -> Array:
    """The factor for the next step: `_SAFETY * squared ** (-0.5 / order)` to within 7%, and clipped.

    NaN counts as a huge error. The next step cannot begin until this is known, so the slow power is avoided:
    a float's bits, read as an integer, are nearly a linear function of its logarithm.
    """
    share = np.uint64(round(2**32 * 0.5 / order))
    one, safety = np.array([1.0, _SAFETY]).view(np.uint64)
    leading = lax.bitcast_convert_type(squared, jnp.uint64) >> 32
    factor = lax.bitcast_convert_type(safety + (one >> 32) * share - leading * share, jnp.float64)
    return jnp.clip(factor, _MOST_SHRINK, _MOST_GROWTH)


def _locate_event(
    system: System, stepper: Stepper, state: SolverState, dense: Any, size: Array, args: Any
) -> SolverState:
    """Moves to the guard's crossing within the last step, or sets the step size that ends just beyond it.

    The crossing is always approached forwards: stepping back from beyond it is unstable in a stiff system. On
    derivatives through events, see Galán, Feehery and Barton (1999), Parametric sensitivity functions for
    hybrid discrete/continuous systems, Applied Numerical Mathematics 31.
    """

    def armed_guards(fraction: Array, state: SolverState, dense: Any, size: Array, args: Any) -> Array:
        values = guards(
            system, state.t + fraction * size, stepper.interpolate(dense, fraction), state.mode, args
        )
        return jnp.where(state.armed, values, jnp.inf)

    fixed = lax.stop_gradient((state, dense, size, args))
    root, slope = _falling_root(lambda fraction: jnp.min(armed_guards(fraction, *fixed)))
    at_root = armed_guards(root, *fixed)
    due = first(at_root == jnp.min(at_root))

    # Differentiate the event time by the implicit function theorem. Each Newton step below leaves the value
    # unchanged and adds one order of derivative.
    fraction, reciprocal = root, jnp.where(slope < 0, 1 / slope, 0)
    for _ in range(2):
        values = armed_guards(fraction, state, dense, size, args)
        value = jnp.sum(jnp.where(jnp.arange(values.size) == due, values, 0))
        fraction -= (value - lax.stop_gradient(value)) * reciprocal

    landed = state._replace(
        t=state.t + fraction * size,
        y=stepper.interpolate(dense, fraction),
        due=due,
        peaks=_peaks(system, stepper, state, dense, size, fraction, args),
    )
    shorter = lax.stop_gradient(size) * root * _OVERSHOOT
    near = (root >= _NEAR_END) | (root <= _NEAR_START) | (shorter <= time_tolerance(state.t))
    return tree_where(near, landed, state._replace(h=shorter))


def _falling_root(function: Any) -> tuple[Array, Array]:
    """A root in [0, 1] of a function that is positive at 0 and not at 1, and the slope there.

    This is Newton's method, with bisection where a step leaves the bracket and after 20 iterations.
    """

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
    system: System, stepper: Stepper, state: SolverState, dense: Any, size: Array, end: Any, args: Any
) -> Array:
    """The maxima of `system.peaks` so far, including the current step up to its fraction `end`.

    A maximum inside the step is located on the dense output by two parabolas: one over the whole step, and
    one close around the first's vertex.
    """
    watched = system.peaks
    if watched is None:
        return state.peaks

    def at(fraction: Array) -> Array:
        return watched(state.t + fraction * size, stepper.interpolate(dense, fraction), state.mode, args)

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
    highest = state.peaks
    for candidate in (left, right, inside):
        highest = jnp.where((candidate > highest) | jnp.isnan(candidate), candidate, highest)
    return highest
