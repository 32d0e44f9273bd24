"""Continuation of steady states in one parameter, and of their special points in two.

Each curve is followed by plain sequential code, written as a generator that yields its guesses
(tracing.py, events.py, branches.py, boundaries.py, critical.py). `batch.run_together` gathers the guesses of
many curves, so that kernels and LAPACK see them all at once (corrector.py, equations.py).
"""
