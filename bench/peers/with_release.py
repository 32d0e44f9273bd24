"""sweepx at the commit `environments.RELEASE`, whose modules have other names than today's."""

import dataclasses

import numpy as np
from sweepx.modelling.problem import Problem

import sweepx
from bench.peers import equations
from sweepx.engine import compile_kernel
from sweepx.models.hybrid_sbr import model


def _solver(model, solve, outputs, rtol, **options):
    solve = dataclasses.replace(solve, rtol=rtol, atol=rtol * equations.ATOL_PER_RTOL)
    problem = Problem(model, solve, outputs, **options)
    kernel = compile_kernel(
        problem.function,
        len(problem.inputs),
        problem.shared,
        key=problem.fingerprint,
        backend="lanes",
        workers=1,
    )

    def results(values):
        got = kernel.evaluate(np.stack([values[name] for name in problem.inputs], axis=1), problem.shared)
        return np.column_stack([got[name] for name in problem.variables])

    return results


def phase(rtol):
    initial = [f"initial.{name}" for name in equations.SBR_STATES]
    outputs = [*equations.SBR_STATES, "cycle_time"]
    return _solver(model, sweepx.Solve("cycles", cycles=1), outputs, rtol, extra_inputs=initial)


def steady(rtol):
    return _solver(model, sweepx.Solve(), equations.SBR_STATES, rtol)


def orbit(reactor, rtol):
    own = sweepx.load_model(reactor.file)
    return _solver(own, own.solve, list(reactor.guess), rtol)
