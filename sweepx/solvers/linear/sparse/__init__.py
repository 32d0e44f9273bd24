"""Linear algebra on a pattern that is fixed when compiling."""

from sweepx.solvers.linear.sparse.solver import Sparse

__all__ = ["Sparse"]
