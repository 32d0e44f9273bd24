"""Reads measurements, their errors and the unknowns into a `FitProblem`, for any job that uses data."""
