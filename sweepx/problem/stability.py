"""The whole spectrum of a large model's steady state, to check Arnoldi's method against."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp

from sweepx.problem.numerics import solver_options
from sweepx.problem.problem import Problem
from sweepx.solvers.linear.select import LARGEST_DENSE
from sweepx.solvers.linear.sparse.newton import RefinedSparse
from sweepx.solvers.steady.pseudo_transient import constant_mask, typical_size


def relies_on_arnoldi(problem: Problem) -> bool:
    """Whether the problem judges an equilibrium by Arnoldi's method, which can miss an instability."""
    solve = problem.solve
    finds_equilibrium = (solve.mode == "steady" or solve.start_steady) and not problem.model.impulses
    return finds_equilibrium and solve.stability == "auto" and problem.size > LARGEST_DENSE


def steady_jacobian(problem: Problem) -> Callable[..., dict[str, Any]]:
    """Returns a function for a kernel, which gives the sparse Jacobian at one row's steady state.

    Its results include the Jacobian's pattern, so that a cached kernel can be used without tracing the model.
    It searches for the steady state, unless it is given what a search has `found`.
    """

    def function(row: Any, shared: Any, found: Any = None) -> dict[str, Any]:
        y, args = problem.start(row, shared)
        found = found or problem.solver.steady_state(y, args)
        z, options = found.z, solver_options(problem.solve, shared)
        roots = problem.solver.roots.with_options(options).holding(found.switches)
        assert isinstance(roots.linear, RefinedSparse)
        sparse = roots.linear.sparse
        scale = typical_size(roots, z)
        _, entries = roots.linearise(z, args, scale, roots.options.rtol).value
        return {
            "entries": entries,
            "rows": jnp.asarray(sparse.rows),
            "columns": jnp.asarray(sparse.columns),
            # The sums in a border are eliminated as algebraic states are.
            "mass": jnp.pad(roots.mass, (0, sparse.border)),
            "scale": jnp.pad(scale, (0, sparse.border), constant_values=1.0),
            "constant": jnp.pad(constant_mask(roots, entries, z), (0, sparse.border)).astype(jnp.int32),
        }

    return function
