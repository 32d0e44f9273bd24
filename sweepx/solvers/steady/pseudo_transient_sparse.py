"""Pseudo-transient continuation for large equilibria, with the step set by how well it was solved.

A step is one Newton iteration on an implicit Euler step. The size of the second iteration, which is not
taken, says how far the model was from linear. Without that check the step outruns a settler's blanket or
a slowly growing organism in a film, and the iteration never recovers.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from sweepx.solvers.steady.pseudo_transient import PINNED, Root, constant_mask, population_mask
from sweepx.solvers.steady.root_problem import RootProblem
from sweepx.solvers.system import code
from sweepx.status import Status

_MOST_ITERATIONS = 300
_CAREFUL_ITERATIONS = 150
_FIRST_STEP = 100.0
_AIM = 0.25
"""For the second iteration, relative to the states. Above 1 the step is rejected."""
_RMS_WEIGHT = 4.0
_AS_GOOD_AS_LINEAR = 1e-3
_SHRINK, _MOST_GROWTH, _MOST_LEAP = 0.4, 4.0, 1e6
_WIDE_SWING = 0.6
_NEWTON_STEP = 1e8
_FEW_STEPS = 3
_BOLD_CHANGE = 0.5
_AVERAGED, _BOLD = range(80, 160), range(160, 220)


class _SparseIterate(NamedTuple):
    z: Array
    jacobian: Array
    dt: Array
    iteration: Array
    eased: Array
    converged: Array
    finite: Array
    elapsed: Array
    integral: Array
    risen: Array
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
        # An iteration that is still going by now may be following a limit cycle. Its mean is near the root
        # inside it, which damped Newton steps then find, so that the sample can be said to oscillate.
        leaps = ~cautious & (now.iteration == _BOLD.start) & (now.elapsed > _FEW_STEPS * now.dt)
        now = now._replace(
            z=jnp.where(leaps, now.integral / now.elapsed, now.z), dt=jnp.where(leaps, now.elapsed, now.dt)
        )
        bold = ~cautious & _within(now.iteration, _BOLD)
        z, given = now.z, problem.ease(args, now.eased) if problem.ease else args
        scale = jnp.abs(z) + smallest
        (residual, jacobian), status, _ = problem.linearise(z, given, scale, options.rtol)
        first = problem.first_step(z, residual, scale) * jnp.where(cautious, 1, _FIRST_STEP)
        dt = jnp.where(now.dt == 0, first, now.dt)
        dt = jnp.where((now.iteration < _CAREFUL_ITERATIONS) & (dt * repelling > 0.5), 0.5 / repelling, dt)
        inertia = mass * (1 / dt)
        still = absent | (constant_mask(problem, jacobian, z) & (jnp.abs(residual) <= 1e-12 * jnp.abs(z)))
        factors = linear.factor(jacobian, jnp.where(still, PINNED, inertia))
        change = linear.solve(factors, residual)
        damping = jnp.where(bold, jnp.minimum(_BOLD_CHANGE / jnp.max(mass * jnp.abs(change) / scale), 1), 1)
        new = jnp.where(still, z, z + damping * change)

        # Beyond the pole of a Monod term lie stable roots that no reactor can reach.
        crossing = (z >= 0) & (new < 0) & (mass != 0)
        barred = lax.cond(
            crossing.any(),
            lambda: (
                crossing
                & (population_mask(problem) | ~problem.may_turn_negative(z, residual, crossing, given))
            ),
            lambda: crossing,
        )
        limited = jnp.any(barred & (new < -options.atol))
        new = jnp.where(barred, jnp.minimum(0.1 * z, -new), new)

        # One state that swings to and fro across a kink is lost in the mean square, so it goes half way.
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

    extinct = absent
    for span in problem.populations:
        extinct = extinct.at[span].set(jnp.max(now.z[span]) <= options.atol)
    failure = jnp.where(now.finite, code(Status.NOT_CONVERGED), code(Status.NOT_FINITE))
    status = jnp.where(now.converged, code(Status.OK), failure)
    # What has risen by twice its mean, after the search should have ended, has also fallen again.
    rose_and_fell = jnp.any(now.risen * now.elapsed > 2 * (jnp.abs(now.integral) + smallest * now.elapsed))
    circled = rose_and_fell & (now.iteration > _BOLD.start)
    return Root(jnp.where(extinct, 0, now.z), now.jacobian, extinct, status, now.iteration, circled)
