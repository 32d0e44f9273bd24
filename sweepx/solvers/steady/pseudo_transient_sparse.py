"""Pseudo-transient continuation for large equilibria, with the step set by how well it was solved.

A step is one Newton iteration on an implicit Euler step. The size of the second iteration, which is not
taken, says how far the model was from linear. Without that check the step outruns a settler's blanket or a
slowly growing organism in a film, and the iteration never recovers.

Coffey, Kelley and Keyes (2003), Pseudotransient continuation and differential-algebraic equations, SIAM
Journal on Scientific Computing 25, treat the method with algebraic states.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from sweepx.solvers.steady.pseudo_transient import (
    PINNED,
    Root,
    barred_crossings,
    current_args,
    fixed_mask,
    pseudo_time_step,
    with_extinct_arrays,
)
from sweepx.solvers.steady.root_problem import RootProblem
from sweepx.solvers.system import code
from sweepx.status import Status

_MOST_ITERATIONS = 300
_CAREFUL_ITERATIONS = 150
"""For so many iterations, the steps are kept short enough to leave an unstable root."""
_FIRST_STEP = 100.0
"""As a multiple of `RootProblem.first_step`, unless the search is cautious."""
_AIM = 0.25
"""The size wanted of the second Newton iteration, relative to the states. Above 1 the step is rejected."""
_RMS_WEIGHT = 4.0
_AS_GOOD_AS_LINEAR = 1e-3
_SHRINK, _MOST_GROWTH, _MOST_LEAP = 0.4, 4.0, 1e6
_WIDE_SWING = 0.6
"""A relative change this large, and then one as large in the other direction, counts as an oscillation."""
_NEWTON_STEP = 1e8
_FEW_STEPS = 3
_BOLD_CHANGE = 0.5
_AVERAGED, _BOLD = range(80, 160), range(160, 220)
"""The iterations over which the path is averaged, and those that then take damped Newton steps.

The latter are accepted whatever their error, and change no state by more than `_BOLD_CHANGE` of its size.
"""


class _SparseIterate(NamedTuple):
    z: Array
    jacobian: Array
    dt: Array
    iteration: Array
    eased: Array
    converged: Array
    finite: Array
    elapsed: Array
    """The pseudo-time that the iterations in `_AVERAGED` have covered."""
    integral: Array
    """Of `z` over that time."""
    risen: Array
    """The sum of each entry's increases in that time."""
    last_change: Array


def _within(iteration: Array, span: range) -> Array:
    return (iteration >= span.start) & (iteration < span.stop)


def iterate_sparse(
    problem: RootProblem, z: Array, absent: Array, cautious: Array, repelling: Array, args: Any
) -> Root:
    """As `pseudo_transient.iterate`, for a problem whose populations, if any, are arrays."""
    options, mass, linear = problem.options, problem.mass, problem.linear
    smallest = options.atol / options.rtol

    def improve(now: _SparseIterate) -> _SparseIterate:
        # An iteration that is still going this late may be following a limit cycle. Its mean is near the root
        # inside it, which damped Newton steps then find, so that the sample can be said to oscillate.
        leaps = ~cautious & (now.iteration == _BOLD.start) & (now.elapsed > _FEW_STEPS * now.dt)
        now = now._replace(
            z=jnp.where(leaps, now.integral / now.elapsed, now.z), dt=jnp.where(leaps, now.elapsed, now.dt)
        )
        bold = ~cautious & _within(now.iteration, _BOLD)
        z, given = now.z, current_args(problem, args, now.eased)
        scale = jnp.abs(z) + smallest
        (residual, jacobian), status, _ = problem.linearise(z, given, scale, options.rtol)
        first = problem.first_step(z, residual, scale) * jnp.where(cautious, 1, _FIRST_STEP)
        dt = pseudo_time_step(now.dt, first, repelling, now.iteration, _CAREFUL_ITERATIONS)
        inertia = mass * (1 / dt)
        still = fixed_mask(problem, z, residual, jacobian, absent)
        factors = linear.factor(jacobian, jnp.where(still, PINNED, inertia))
        change = linear.solve(factors, residual)
        damping = jnp.where(bold, jnp.minimum(_BOLD_CHANGE / jnp.max(mass * jnp.abs(change) / scale), 1), 1)
        new = jnp.where(still, z, z + damping * change)

        barred, far_below = barred_crossings(problem, z, new, residual, given)
        limited = jnp.any(far_below)
        new = jnp.where(barred, jnp.minimum(0.1 * z, -new), new)

        # The mean square would not show one state that oscillates across a kink, so its step is halved.
        relative = mass * (new - z) / jnp.maximum(scale, jnp.abs(new))
        new = jnp.where(relative * now.last_change < -(_WIDE_SWING**2), 0.5 * (z + new), new)

        weights = 1 / jnp.maximum(scale, jnp.abs(new))
        left = linear.solve(factors, problem.residual(new, given).value - inertia * (new - z))
        squares = (mass * left * weights) ** 2
        error = jnp.sqrt(jnp.where(cautious, jnp.max(squares), _RMS_WEIGHT**2 * jnp.mean(squares)))
        accepted = jnp.where(bold, jnp.isfinite(error), error <= 1)
        growth = jnp.clip(jnp.sqrt(_AIM / error), 0.5, _MOST_GROWTH)
        growth = jnp.where(error < _AS_GOOD_AS_LINEAR, jnp.minimum(_AIM / error, _MOST_LEAP), growth)
        growth = jnp.where(bold, jnp.maximum(growth, 2), growth)
        at_rest = jnp.max(jnp.abs(new - z) * weights) <= problem.accepted_change
        converged = accepted & at_rest & ~limited & (dt >= _NEWTON_STEP)
        counted = jnp.where(accepted & _within(now.iteration, _AVERAGED), dt, 0)
        return _SparseIterate(
            z=jnp.where(accepted, new, z),
            jacobian=jacobian,
            dt=jnp.minimum(dt * jnp.where(accepted, growth, _SHRINK), problem.longest_step),
            iteration=now.iteration + 1,
            eased=now.eased & ~converged,
            converged=converged & ~now.eased,
            finite=status == 0,
            last_change=jnp.where(accepted, relative, now.last_change),
            elapsed=now.elapsed + counted,
            integral=now.integral + counted * z,
            risen=jnp.where(counted > 0, now.risen + mass * jnp.maximum(new - z, 0), now.risen),
        )

    def unfinished(now: _SparseIterate) -> Array:
        return ~now.converged & now.finite & (now.iteration < _MOST_ITERATIONS)

    now = _SparseIterate(
        z=jnp.where(absent, 0, z),
        jacobian=problem.blank_jacobian(),
        dt=jnp.zeros(()),
        iteration=jnp.int32(0),
        eased=jnp.asarray(problem.ease is not None),
        converged=jnp.asarray(False),
        finite=jnp.asarray(True),
        elapsed=jnp.zeros(()),
        integral=jnp.zeros(z.size),
        risen=jnp.zeros(z.size),
        last_change=jnp.zeros(z.size),
    )
    now = lax.while_loop(unfinished, improve, now)

    extinct = with_extinct_arrays(problem, now.z, absent)
    failure = jnp.where(now.finite, code(Status.NOT_CONVERGED), code(Status.NOT_FINITE))
    status = jnp.where(now.converged, code(Status.OK), failure)
    # A state whose rises add up to twice its mean, this late in the search, must have fallen in between.
    rose_and_fell = jnp.any(now.risen * now.elapsed > 2 * (jnp.abs(now.integral) + smallest * now.elapsed))
    circled = rose_and_fell & (now.iteration > _BOLD.start)
    return Root(jnp.where(extinct, 0, now.z), now.jacobian, extinct, status, now.iteration, circled)
