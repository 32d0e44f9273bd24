"""Pseudo-transient continuation: implicit Euler steps that lengthen until they are Newton's method.

Here are the iteration for orbits and small equilibria, and the rules that the one for large equilibria shares
with it.

Extinction is a root of every population's equation, and Newton's method would be glad to find it. So a
population's residual is its growth per capita. One that cannot grow is held at a floor until it can, and is
reported as exactly 0.

Kelley and Keyes (1998), Convergence analysis of pseudo-transient continuation, SIAM Journal on Numerical
Analysis 35.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sweepx.solvers.steady.root_problem import RootProblem
from sweepx.solvers.system import code, fail, tree_where
from sweepx.status import Status

PINNED = 1e30
"""On the diagonal, this fixes an unknown without changing the matrix's pattern."""

_MOST_ITERATIONS = 200
_CAREFUL_ITERATIONS = 60
"""For so many iterations, the steps are kept short enough to leave an unstable root."""
_MOST_FAILURES = 12
_LOOSEST_RTOL = 1e-2
"""The tolerance of the first iterations, whose distance from the root is far larger than that."""
_LARGEST_FACTOR = 10.0
"""By which a population may grow or shrink in one step."""
_RARE = 1e-2
"""A share of the largest population. Below it, a population's change is measured on an absolute scale."""
_FLOOR = 1e-8
"""A share of the largest population. Any lower, and rounding would swamp the slope of growth per capita."""


class Root(NamedTuple):
    z: Array
    jacobian: Array
    """That of the last iteration, in the linear solver's layout."""
    extinct: Array
    """A mask of the entries of `z` whose population has washed out or was left out."""
    status: Array
    steps: Array
    circled: Any = False
    """Whether the search followed a limit cycle before it found the root."""


class _DenseIterate(NamedTuple):
    z: Array
    last_good: Array
    """The iterate to go back to if the residual cannot be evaluated at `z`."""
    last_change: Array
    """Relative to each entry's size."""
    jacobian: Array
    held: Array
    """A mask of the populations that are held at the floor."""
    leap: Array
    """The factor by which each population may change in a step."""
    dt: Array
    """The next pseudo-time step; 0 before the first."""
    rtol: Array
    """The tolerance to which the next residual is computed."""
    iteration: Array
    failures: Array
    converged: Array
    status: Array
    steps: Array
    eased: Array
    """Whether the iteration is still on the easier problem of `RootProblem.ease`."""


def population_mask(problem: RootProblem, scalar_only: bool = False) -> np.ndarray:
    """A mask of the entries that belong to populations, or only to those that are one number."""
    mask = np.zeros(problem.mass.size, bool)
    for span in problem.populations:
        mask[span] = not scalar_only or span.stop - span.start == 1
    return mask


def typical_size(problem: RootProblem, z: Array) -> Array:
    """The scale on which a change of each entry is judged."""
    smallest = problem.options.atol / problem.options.rtol
    return jnp.abs(z) + jnp.where(
        population_mask(problem), jnp.maximum(_rare(problem, z), smallest), smallest
    )


def constant_mask(problem: RootProblem, jacobian: Array, z: Array) -> Array:
    """A mask of the entries whose residual depends on nothing, such as a constant volume."""
    scale = typical_size(problem, z)
    return (problem.linear.times(jnp.abs(jacobian), scale) <= 1e-12 * scale) & ~population_mask(problem)


def fixed_mask(problem: RootProblem, z: Array, residual: Array, jacobian: Array, absent: Array) -> Array:
    """A mask of the entries that a step leaves alone: the `absent`, and constants whose rate is 0."""
    return absent | (constant_mask(problem, jacobian, z) & (jnp.abs(residual) <= 1e-12 * jnp.abs(z)))


def current_args(problem: RootProblem, args: Any, eased: Array) -> Any:
    """The arguments of the easier problem while `eased` is true, and then the true ones."""
    return problem.ease(args, eased) if problem.ease else args


def pseudo_time_step(
    proposed: Array, first: Array, repelling: Array, iteration: Array, careful: int
) -> Array:
    """The `proposed` step, or `first` if that is 0, and limited for the first `careful` iterations.

    With long steps implicit Euler converges to an unstable root too. Steps of at most half the time constant
    of its growth rate, `repelling`, move away from it as the model does.
    """
    dt = jnp.where(proposed == 0, first, proposed)
    return jnp.where((iteration < careful) & (dt * repelling > 0.5), 0.5 / repelling, dt)


def barred_crossings(
    problem: RootProblem, z: Array, new: Array, residual: Array, args: Any
) -> tuple[Array, Array]:
    """Masks of the entries that a step from `z` to `new` wrongly takes below 0, and below `-atol`.

    Beyond the pole of a Monod term lie stable roots that no reactor can reach. So a population never turns
    negative, and another state only if the model itself would take it there.
    """
    crossing = (z >= 0) & (new < 0) & (problem.mass != 0)

    def tested() -> Array:
        return crossing & (population_mask(problem) | ~problem.may_turn_negative(z, residual, crossing, args))

    # The test evaluates the rates, which in a large model is worth skipping.
    barred = lax.cond(crossing.any(), tested, lambda: crossing) if problem.is_large else tested()
    return barred, barred & (new < -problem.options.atol)


def with_extinct_arrays(problem: RootProblem, z: Array, extinct: Array) -> Array:
    """Updates the mask `extinct`: a population that is an array is extinct if no entry is above `atol`."""
    for span in problem.populations:
        if span.stop - span.start > 1:
            extinct = extinct.at[span].set(jnp.max(z[span]) <= problem.options.atol)
    return extinct


def iterate(
    problem: RootProblem, z: Array, absent: Array, cautious: Array, repelling: Array, args: Any
) -> Root:
    """Iterates from `z`, with the entries in the mask `absent` kept at 0.

    A `cautious` iteration stays closer to the true dynamics. Its first steps are short enough to be pushed
    away from an unstable root whose growth rate is `repelling`.
    """
    options = problem.options
    loosest = max(options.rtol, _LOOSEST_RTOL)

    def improve(now: _DenseIterate) -> _DenseIterate:
        scale = typical_size(problem, now.z)
        given = current_args(problem, args, now.eased)
        (residual, jacobian), status, steps = problem.linearise(now.z, given, scale, now.rtol)
        first = problem.first_step(now.z, residual, scale) * jnp.where(cautious, 1e-3, 1)
        dt = pseudo_time_step(now.dt, first, repelling, now.iteration, _CAREFUL_ITERATIONS)
        z, held, limited = _update(problem, now, residual, jacobian, dt, absent, given)

        change = (z - now.z) / jnp.maximum(scale, jnp.abs(z))
        size = jnp.max(jnp.abs(change))
        longest = dt >= problem.newton_step
        converged = longest & ~limited & (now.rtol <= options.rtol) & (size <= problem.accepted_change)
        growth, overshot = _pace(problem, now, z, change, limited, cautious)
        # Each time a population reverses a large change, the factor by which it may change is reduced.
        leapt_back = (change * now.last_change < 0) & (jnp.abs(change) > 0.3)
        leap = jnp.clip(jnp.where(leapt_back, jnp.sqrt(now.leap), 1.2 * now.leap), 1.5, _LARGEST_FACTOR)
        # Newton's next error is about the square of this change, so a tenth of that is tolerance enough.
        rtol = jnp.maximum(0.1 * size**2, 0.02 * now.rtol)
        rtol = jnp.clip(rtol, options.rtol, jnp.where(now.iteration < 30, loosest, options.rtol))
        rtol = jnp.where(rtol < 10 * options.rtol, options.rtol, rtol)
        good = now._replace(
            z=z,
            last_good=now.z,
            last_change=change,
            jacobian=jacobian,
            held=held,
            leap=leap,
            dt=jnp.minimum(dt * growth, problem.longest_step),
            rtol=rtol,
            converged=converged & ~now.eased,
            eased=now.eased & ~converged,
        )
        if overshot is not None:
            good = tree_where(overshot, now._replace(dt=dt / 4), good)

        status = fail(status, ~jnp.all(jnp.isfinite(z)), Status.NOT_CONVERGED)
        hopeless = (now.failures >= _MOST_FAILURES) | (status == Status.CLOCKS_DISAGREE)
        back = now._replace(
            z=now.last_good,
            last_change=jnp.zeros_like(z),
            dt=jnp.minimum(dt / 10, first * 10),
            failures=now.failures + 1,
            status=jnp.where(hopeless, status, now.status),
        )
        return tree_where(status == 0, good, back)._replace(
            iteration=now.iteration + 1, steps=now.steps + steps
        )

    z = jnp.where(absent, 0, jnp.where(population_mask(problem), jnp.maximum(z, _floor(problem, z)), z))
    zero, no = jnp.int32(0), jnp.asarray(False)
    dt, rtol = jnp.asarray(0.0, float), jnp.asarray(loosest, float)
    nothing, eased = jnp.zeros(z.size, bool), jnp.asarray(problem.ease is not None)
    leap = jnp.full(z.size, _LARGEST_FACTOR, float)
    now = _DenseIterate(
        z, z, 0 * z, problem.blank_jacobian(), nothing, leap, dt, rtol, zero, zero, no, zero, zero, eased
    )

    def unfinished(now: _DenseIterate) -> Array:
        return ~now.converged & (now.status == 0) & (now.iteration < _MOST_ITERATIONS)

    def stage(now: _DenseIterate, is_rough: Array) -> tuple[_DenseIterate, None]:
        # Samples in one SIMD vector wait for each other. Two loops keep the cheap iterations at a loose
        # tolerance together, and then the expensive ones.
        return lax.while_loop(
            lambda s: unfinished(s) & ~(is_rough & (s.rtol <= options.rtol)), improve, now
        ), None

    now, _ = lax.scan(stage, now, jnp.array([True, False]))

    extinct = with_extinct_arrays(problem, now.z, now.held | absent)
    status = jnp.where(now.converged | (now.status != 0), now.status, code(Status.NOT_CONVERGED))
    return Root(jnp.where(extinct, 0, now.z), now.jacobian, extinct, status, now.steps)


def _pace(
    problem: RootProblem, now: _DenseIterate, z: Array, change: Array, limited: Array, cautious: Array
) -> tuple[Array, Array | None]:
    """The factor for the next pseudo-time step, and whether to reject this one.

    The latter is None without algebraic states, where no step is rejected for its size.
    """
    # An algebraic state that changes sign would show a large change at any step size.
    change = change * problem.mass
    size = jnp.max(jnp.abs(change))
    # An iterate that swings back about as far as it came has outrun the linear model.
    swung = jnp.sum(change * now.last_change) < -0.7 * jnp.sum(problem.mass * now.last_change**2)
    swung &= size > jnp.minimum(500 * now.rtol, 0.05)
    eager = jnp.where(limited, 1.5, jnp.clip(0.3 / size**2, 3, 1e9))
    careful, overshot = jnp.clip(0.2 / size, 0.5, 1e3), None
    if not problem.mass.all():
        # A biofilm does not recover from a step that overfills it, so its large states set the pace.
        scale = typical_size(problem, now.z)
        bulk = jnp.max(problem.mass * jnp.abs(z - now.z) / (scale + 0.01 * jnp.max(scale)))
        careful = jnp.clip(0.2 / bulk, 0.5, jnp.where(size < 1e-4, 1e3, 2))
        overshot = cautious & (bulk > 0.5)
    return jnp.where(swung, 0.2, jnp.where(cautious, careful, eager)), overshot


def _update(
    problem: RootProblem,
    now: _DenseIterate,
    residual: Array,
    jacobian: Array,
    dt: Array,
    absent: Array,
    args: Any,
) -> tuple[Array, Array, Array]:
    """The next iterate, the populations that it holds at the floor, and whether a limit cut it short."""
    population, scalar = population_mask(problem), population_mask(problem, scalar_only=True)
    z = now.z
    rare, floor = _rare(problem, z), _floor(problem, z)
    # A rare population would take many steps to grow at its true rate, so its pseudo-time runs faster.
    inertia = jnp.where(scalar, z / jnp.maximum(z, rare), problem.mass)
    diagonal = inertia / dt + _per_capita_shift(problem, z, residual, jacobian)
    held = now.held & (residual <= 0)

    def solved(pinned: Array, target: Array) -> Array:
        factors = problem.linear.factor(jacobian, jnp.where(pinned, PINNED, diagonal))
        change = problem.linear.solve(factors, jnp.where(pinned, PINNED * (target - z), residual))
        return jnp.where(pinned, target, z + change)

    still = fixed_mask(problem, z, residual, jacobian, absent)
    # The others are solved for as if a held population were gone, so that its floor leaves no trace.
    target = jnp.where(held, 0, z)
    new = solved(held | still, target)
    highest = jnp.where(scalar, now.leap, _LARGEST_FACTOR) * jnp.maximum(z, rare)
    limited = population & (new > highest)
    if scalar.any():
        lowest = jnp.where(z <= rare, floor, z / now.leap)
        too_low = scalar & ~held & ~still & (new < lowest)
        limited |= too_low
        # A long step heads for an unstable root as gladly as for a stable one. If it lets none of the growing
        # populations grow, those that it would cut are raised instead, as the model would raise them.
        growing = scalar & (residual > 0)
        misled = too_low & growing & ~jnp.any(growing & (new > z * (1 + _RARE)))
        held |= too_low & (z <= rare) & ~misled
        target = jnp.where(scalar & limited, jnp.where(too_low & ~misled, lowest, highest), target)
        new = solved(held | still | (scalar & limited), jnp.where(held, 0, target))
        # The step itself may let a held population grow again.
        limited |= held & (residual + problem.linear.times(jacobian, jnp.where(held, 0, new - z)) > 0)
    spread = population & ~scalar & ~absent
    new = jnp.where(spread, jnp.minimum(new, highest), new)

    barred, far_below = barred_crossings(problem, z, new, residual, args)
    limited |= far_below
    new = jnp.where(barred, jnp.minimum(z / _LARGEST_FACTOR, -new), new)
    new = jnp.where(
        population & ~absent, jnp.maximum(new, jnp.where(scalar, floor, 1e-3 * problem.options.atol)), new
    )
    return new, held, jnp.any(limited)


def _per_capita_shift(problem: RootProblem, z: Array, residual: Array, jacobian: Array) -> Array:
    """The term on the diagonal that turns a Newton step on a population's growth into one per capita."""
    shift = jnp.zeros_like(z)
    for span in problem.populations:
        inside = np.zeros(z.size, bool)
        inside[span] = True
        total = jnp.maximum(jnp.sum(z[span]), 1e-300)
        per_capita = jnp.sum(residual[span]) / total
        # Growth that does not rise with the population, such as inflow, needs no shift.
        marginal = jnp.sum(problem.linear.times(jacobian, jnp.where(inside, z, 0))[span]) / total
        rate = jnp.minimum(per_capita, jnp.maximum(marginal, 0))
        # Over an array the rate is only an estimate, and must not fall short of the true one.
        shift = jnp.where(inside, rate if inside.sum() == 1 else 1.1 * jnp.maximum(rate, 0), shift)
    return shift


def _largest_population(problem: RootProblem, z: Array) -> Array:
    return jnp.max(jnp.where(population_mask(problem), z, 0))


def _rare(problem: RootProblem, z: Array) -> Array:
    return _floor(problem, z) * (_RARE / _FLOOR)


def _floor(problem: RootProblem, z: Array) -> Array:
    return jnp.maximum(_FLOOR * _largest_population(problem, z), problem.options.atol)
