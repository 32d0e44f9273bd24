"""How the time to the first result grows with an SBR's phases, and what a step then costs.

Each model is read, traced and compiled without the cache. Times are the processor's, and leave out imports.
"""

import time

import numpy as np

import sweepx
from sweepx import SBR, Component, Matrix, Parameter, Phase, Process, Repeat
from sweepx.engine import compile_kernel
from sweepx.problem.problem import Problem
from sweepx.text import print_all, table

AERATED, MIXED = 0.15, 0.075
"""In days, in each cycle."""


def main(quick: bool) -> None:
    few, many, times = (2, 4, 3) if quick else (12, 48, 30)
    cycles = {
        f"{few} listed phases": listed(few),
        f"{many} listed phases": listed(many),
        "`times: 2`": repeated(2),
        f"`times: {times}`": repeated(times),
    }
    if not quick:
        measure(repeated(1), 1)  # The first model of a process also pays for what JAX sets up once.
    found = [measure(phases, 8 if quick else 256) for phases in cycles.values()]
    rows = [
        [label, first, first / found[number - number % 2][0], 1e6 * step]
        for number, (label, (first, step)) in enumerate(zip(cycles, found, strict=True))
    ]
    print_all([table(["cycle", "first result, s", "against the shorter", "a step, µs"], rows)])


def listed(count: int) -> list[Phase]:
    """Phases that each have another duration."""
    shares = np.linspace(1, 2, count // 2)
    return [
        Phase(kind, duration=float(total * share / shares.sum()))
        for share in shares
        for kind, total in (("aerate", AERATED), ("mix", MIXED))
    ]


def repeated(times: int) -> list[Repeat]:
    pair = [Phase("aerate", duration=AERATED / times), Phase("mix", duration=MIXED / times)]
    return [Repeat(pair, times=times)]


def nitrifying(phases: list) -> sweepx.Model:
    matrix = Matrix(
        parameters={"mu_AOB": Parameter(0.9), "mu_NOB": Parameter(0.7), "b": Parameter(0.1)},
        components={
            **{name: Component() for name in ("S_O2", "S_NH4", "S_NO2", "S_NO3")},
            **{name: Component(initial=50, particulate=True, population=True) for name in ("X_AOB", "X_NOB")},
        },
        processes={
            "AOB": Process(
                "mu_AOB * monod(S_NH4, 0.7) * monod(S_O2, 0.3) * X_AOB",
                {"X_AOB": 1, "S_NH4": -5.6, "S_NO2": 5.6, "S_O2": -18},
            ),
            "NOB": Process(
                "mu_NOB * monod(S_NO2, 0.5) * monod(S_O2, 1.1) * X_NOB",
                {"X_NOB": 1, "S_NO2": -12.5, "S_NO3": 12.5, "S_O2": -13.3},
            ),
            "AOB_decay": Process("b * monod(S_O2, 0.3) * X_AOB", {"X_AOB": -1, "S_O2": -1}),
            "NOB_decay": Process("b * monod(S_O2, 0.3) * X_NOB", {"X_NOB": -1, "S_O2": -1}),
        },
    )
    draw = [Phase("waste", solids=0.02), Phase("settle", duration=0.02), Phase("decant", to=0.5)]
    cycle = [Phase("fill", duration=0.007), *phases, *draw]
    return SBR(phases=cycle, influent={"S_NH4": 30}, aeration={"S_O2": 1}).model(matrix)


def measure(phases: list, count: int) -> tuple[float, float]:
    """The seconds to the first steady state, and for each step of `count` more."""
    began = time.process_time()
    model = nitrifying(phases)
    problem = Problem(model, model.solve, ["X_AOB", "X_NOB"])
    kernel = compile_kernel(problem.function, len(problem.inputs), problem.shared, workers=1)
    rows = np.tile([problem.defaults[name] for name in problem.inputs], (count, 1))
    kernel.evaluate(rows[:1], problem.shared)
    first = time.process_time()
    results = kernel.evaluate(rows, problem.shared)
    assert not results["status"].any()
    return first - began, (time.process_time() - first) / results["steps"].sum()
