"""Picks the linear solver that suits a system's size."""

from typing import Any

import jax
import numpy as np

from sweepx.solvers.linear.base import Dense, LinearSolver
from sweepx.solvers.system import Field, Mode

LARGEST_UNROLLED = 12
LARGEST_DENSE = 24


def linear_solver(rhs: Field, mass: np.ndarray, example_mode: Mode, example_args: Any) -> LinearSolver:
    """An unrolled sparse LU up to 12 states, a dense one up to 24, and a sparse one in loops beyond.

    The examples have the shapes of the arguments of `rhs`, which is traced for its Jacobian's pattern.
    """
    if not mass.size or LARGEST_UNROLLED < mass.size <= LARGEST_DENSE:
        return Dense()
    from sweepx.solvers.linear.sparse import Sparse
    from sweepx.solvers.linear.sparse.pattern import jacobian_pattern
    from sweepx.solvers.linear.sparse.unrolled import Unrolled

    time = jax.ShapeDtypeStruct((), float)
    pattern = jacobian_pattern(
        lambda y, t, mode, args: rhs(t, y, mode, args), mass.size, time, example_mode, example_args
    )
    return Unrolled(pattern) if mass.size <= LARGEST_UNROLLED else Sparse(pattern, mass)
