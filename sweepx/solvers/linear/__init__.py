"""Linear solvers and eigenvalues that run inside a kernel."""
