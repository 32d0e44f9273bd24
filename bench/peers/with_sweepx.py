"""sweepx's kernels, with the models written as a user would."""

import dataclasses

import numpy as np

import sweepx
from bench.peers import equations
from sweepx.engine import compile_kernel, host
from sweepx.modelling.model import Model
from sweepx.modelling.parts import Parameter, State
from sweepx.modelling.settings import Solve
from sweepx.models.hybrid_sbr import model
from sweepx.problem.problem import Problem


def _solver(problem: Problem, backend: str = "lanes", *, avx2: bool = False):
    if avx2:  # Each contender has its own process, so this patch affects no other.
        host.processor = lambda: ("x86-64-v3", "+avx,+avx2,+fma")
    shared = problem.shared
    kernel = compile_kernel(problem.function, len(problem.inputs), shared, backend=backend, workers=1)

    def solve(values):
        got = kernel.evaluate(np.stack([values[name] for name in problem.inputs], axis=1), shared)
        return np.column_stack([got[name] for name in problem.variables])

    return solve


def phase_problem(rtol):
    solve = Solve("cycles", cycles=1, rtol=rtol, atol=rtol * equations.ATOL_PER_RTOL)
    initial = [f"initial.{name}" for name in equations.SBR_STATES]
    return Problem(model, solve, [*equations.SBR_STATES, "cycle_time"], extra_inputs=initial)


def phase(rtol, **options):
    return _solver(phase_problem(rtol), **options)


def steady_problem(rtol):
    return Problem(model, Solve(rtol=rtol, atol=rtol * equations.ATOL_PER_RTOL), equations.SBR_STATES)


def steady(rtol, **options):
    return _solver(steady_problem(rtol), **options)


def orbit(reactor, rtol):
    own = sweepx.load_model(reactor.file)
    solve = dataclasses.replace(own.solve, rtol=rtol, atol=rtol * equations.ATOL_PER_RTOL)
    return _solver(Problem(own, solve, list(reactor.guess)))


def ensemble(work, rtol, solver):
    return _solver(ensemble_problem(work, rtol, solver))


def ensemble_problem(work, rtol, solver):
    states = ("a", "b", "c")

    def rates(t, y, p):
        return dict(zip(states, work.rates((y.a, y.b, y.c), (p.k0, p.k1, p.k2)), strict=True))

    own = Model(
        name="ensemble",
        parameters={name: Parameter() for name in equations.ENSEMBLE_CONSTANTS},
        states=dict(zip(states, map(State, equations.ENSEMBLE_START), strict=True)),
        rhs=rates,
    )
    solve = Solve("times", times=[work.end], rtol=rtol, atol=rtol * work.small, solver=solver)
    return Problem(own, solve, states)
