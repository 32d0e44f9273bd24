"""A stable steady state, its invasion rates, and their derivatives by the implicit function theorem.

An invader is a population whose invasion rate is asked for: how fast a trace of it would grow at the steady
state without it.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sweepx.solvers.steady.pseudo_transient import PINNED, Root, constant_mask, iterate, typical_size
from sweepx.solvers.steady.pseudo_transient_sparse import iterate_sparse
from sweepx.solvers.steady.root_problem import RootProblem
from sweepx.solvers.system import fail, tree_where
from sweepx.status import Status

_MOST_DRIFT = 1e-3
"""How far an entry may grow, as a share of its size at the start, and still count as a constant."""


class SteadyState(NamedTuple):
    z: Array
    leading: Array
    """The leading eigenvalue's real part, or the leading multiplier's modulus."""
    extinct: Array
    """For each population, whether it has washed out."""
    invasion: Array
    """For each invader, the leading value of its own block of the Jacobian at the steady state without it.

    It is infinite if there is no such state.
    """
    status: Array
    steps: Array
    without: Array
    """A row for each invader: the steady state without it, or NaN if there is none. It has no derivative."""


class _AssessedRoot(NamedTuple):
    """A root whose status includes the verdict on its stability, and its leading value."""

    root: Root
    leading: Array


def steady_state(
    problem: RootProblem, y: Array, args: Any, invaders: tuple[int, ...] = (), with_leading: bool = True
) -> SteadyState:
    """Solves from the initial states `y`. `invaders` are indices of populations.

    `leading` has a derivative only if `with_leading` is set, as that takes the model's second derivatives.
    """
    return _steady_state(problem, invaders, with_leading, jnp.pad(y, (0, problem.mass.size - y.size)), args)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2))
def _steady_state(
    problem: RootProblem, invaders: tuple[int, ...], with_leading: bool, z: Array, args: Any
) -> SteadyState:
    return _summary(problem, _find_all(problem, invaders, z, args))


@_steady_state.defjvp
def _steady_state_jvp(
    problem: RootProblem, invaders: tuple[int, ...], with_leading: bool, primals: Any, tangents: Any
) -> tuple[SteadyState, SteadyState]:
    (z, args), (d_initial, d_args) = primals, tangents
    found = _find_all(problem, invaders, *lax.stop_gradient((z, args)))

    def derivatives(each: tuple[_AssessedRoot, Array]) -> tuple[Array, Array]:
        (root, _), absent = each
        scale = typical_size(problem, root.z)
        d_residual = jax.jvp(lambda args: problem.residual(root.z, args).value, (args,), (d_args,))[1]
        # The last iteration's Jacobian belongs to the point before the root.
        at_root = problem.linearise(root.z, lax.stop_gradient(args), scale, problem.options.rtol).value[1]
        constant = constant_mask(problem, at_root, root.z)
        pinned = root.extinct | constant
        factors = problem.linear.factor(at_root, jnp.where(pinned, PINNED, 0.0))
        target = jnp.where(constant, d_initial, 0)
        dz = jnp.where(
            pinned, target, problem.linear.solve(factors, jnp.where(pinned, PINNED * target, d_residual))
        )
        if not (with_leading or invaders):
            return dz, jnp.zeros(())

        def leading(z: Array, args: Any) -> Array:
            jacobian = problem.linearise(z, args, scale, problem.options.rtol).value[1]
            return problem.leading(jacobian, scale, jnp.where(absent.any(), absent, ~constant)).value

        return dz, jax.jvp(leading, (root.z, args), (dz, d_args))[1]

    def where_found(each: tuple[_AssessedRoot, Array]) -> tuple[Array, Array]:
        exists = (each[0].root.status == 0) & jnp.isfinite(each[0].leading)
        return lax.cond(exists, derivatives, lambda _: (jnp.zeros_like(z), jnp.zeros(())), each)

    dz, d_leading = lax.map(where_found, (found, _absences(problem, invaders)))
    steady = _summary(problem, found)
    unchanged = jax.tree.map(lambda leaf: np.zeros(leaf.shape, jax.dtypes.float0), steady)
    without = jnp.zeros_like(steady.without)
    return steady, unchanged._replace(z=dz[0], leading=d_leading[0], invasion=d_leading[1:], without=without)


def _absences(problem: RootProblem, invaders: tuple[int, ...]) -> np.ndarray:
    """A mask for each solve of the entries that it keeps at 0: none in the first, then each invader's."""
    masks = np.zeros((1 + len(invaders), problem.mass.size), bool)
    for row, invader in enumerate(invaders, start=1):
        masks[row, problem.populations[invader]] = True
    return masks


def _find_all(problem: RootProblem, invaders: tuple[int, ...], z: Array, args: Any) -> _AssessedRoot:
    """The steady state, and then that without each invader, stacked. A scan compiles the search only once."""
    blank = Root(z, problem.blank_jacobian(), jnp.zeros(z.size, bool), jnp.int32(0), jnp.int32(0))

    def solve(main: Root, absent: Any) -> tuple[Root, _AssessedRoot]:
        found = _find(problem, main, absent, args)
        return tree_where(absent.any(), main, found.root), found

    masks = _absences(problem, invaders)
    if not invaders:
        return jax.tree.map(lambda leaf: leaf[None], solve(blank, jnp.asarray(masks[0]))[1])
    return lax.scan(solve, blank, masks)[1]


def _find(problem: RootProblem, known: Root, absent: Array, args: Any) -> _AssessedRoot:
    """Searches for a root with the entries in the mask `absent` kept at 0, and judges it.

    `known` holds the initial states if none is absent, and otherwise the main root, which is reused if they
    are extinct in it. A search that fails, or finds an unstable root, is followed by one cautious search.
    """
    is_main = ~absent.any()
    needed = is_main | ((known.status == 0) & jnp.any(absent & ~known.extinct))
    zero = jnp.int32(0)
    z, status, steps = lax.cond(
        needed,
        lambda: tuple(problem.prepare(jnp.where(absent, 0, known.z), args, ~is_main)),
        lambda: (known.z, zero, zero),
    )
    # A cycle that cannot end without a population, or a feed that brings it, leaves no state free of it.
    indispensable = ~is_main & ((status == Status.GUARD_NEVER_REACHED) | problem.is_fed(z, absent, args))

    def attempt(carry: tuple[_AssessedRoot, Array]) -> tuple[_AssessedRoot, Array]:
        earlier, count = carry
        unstable = (earlier.root.status == Status.UNSTABLE) | (earlier.root.status == Status.OSCILLATES)
        repelling = jnp.where(unstable, earlier.leading - problem.neutral, 0)
        root = lax.cond(
            needed,
            lambda: (iterate_sparse if problem.is_large else iterate)(
                problem, z, absent, count > 0, repelling, args
            ),
            lambda: known._replace(steps=zero),
        )
        constant = constant_mask(problem, root.jacobian, root.z)
        keep = jnp.where(is_main, ~constant, absent)
        leading = problem.leading(root.jacobian, typical_size(problem, root.z), keep)
        excess = leading.value - problem.neutral
        # A state that grows without limit becomes so large that its rate looks like rounding error.
        ran_away = constant & (jnp.abs(root.z) - jnp.abs(z) > _MOST_DRIFT * typical_size(problem, z))
        verdict = fail(root.status, is_main & ran_away.any(), Status.NOT_CONVERGED)
        verdict = fail(verdict, jnp.isnan(excess), Status.NOT_FINITE)
        verdict = fail(verdict, is_main & (jnp.abs(excess) <= leading.resolution), Status.NOT_UNIQUE)
        verdict = fail(
            verdict, is_main & (excess > 0) & (leading.oscillates | root.circled), Status.OSCILLATES
        )
        verdict = fail(verdict, is_main & (excess > 0), Status.UNSTABLE)
        verdict = jnp.where((count > 0) & (root.status != 0), earlier.root.status, verdict)
        root = root._replace(status=verdict, steps=earlier.root.steps + root.steps)
        return _AssessedRoot(root, leading.value), count + 1

    def worth_trying(carry: tuple[_AssessedRoot, Array]) -> Array:
        found, count = carry
        again = needed & (count == 1) & (found.root.status != 0) & (found.root.status != Status.NOT_UNIQUE)
        return (status == 0) & ~indispensable & ((count == 0) | again)

    nothing = _AssessedRoot(known._replace(status=status, steps=steps), jnp.asarray(jnp.nan, float))
    found = lax.while_loop(worth_trying, attempt, (nothing, zero))[0]
    return tree_where(
        indispensable, _AssessedRoot(found.root._replace(status=zero), jnp.asarray(jnp.inf)), found
    )


def _summary(problem: RootProblem, found: _AssessedRoot) -> SteadyState:
    roots = found.root
    status = fail(roots.status[0], jnp.any(roots.status[1:] != 0), Status.INVASION_UNKNOWN)
    extinct = roots.extinct[0][np.array([span.start for span in problem.populations], int)]
    return SteadyState(
        roots.z[0],
        found.leading[0],
        extinct,
        found.leading[1:],
        status,
        jnp.sum(roots.steps, dtype=jnp.int32),
        jnp.where(((roots.status == 0) & jnp.isfinite(found.leading))[1:, None], roots.z[1:], jnp.nan),
    )
