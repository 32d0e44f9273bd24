"""Linear algebra on a pattern that is fixed when compiling."""

from sweepx.solvers.sparse.solver import Sparse

__all__ = ["Sparse"]
