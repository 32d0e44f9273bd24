"""Turns a model and a `Solve` into the function of one parameter set."""
