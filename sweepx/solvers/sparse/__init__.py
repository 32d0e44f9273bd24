"""Linear algebra for models of tens to thousands of states, on a pattern fixed when compiling."""

from sweepx.solvers.sparse.solver import Sparse, sparse_solver

__all__ = ["Sparse", "sparse_solver"]
