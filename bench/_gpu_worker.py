"""Times one contender of `bench.gpu` on one problem, and prints its row as JSON.

Each problem has a function `draw(count)`, whose first sets are the same for any count. The errors are
those of the first sets. They are against SciPy, but BSM1's against `lanes` at rtol 1e-10.
"""

import dataclasses
import functools
import json
import sys
import time

import numpy as np
from scipy.integrate import solve_ivp

from bench import _phase
from bench import _sbr_by_scipy as sbr
from bench.peers import equations, with_sweepx
from bench.plants import KINETICS, built_in
from sweepx.engine import compile_kernel
from sweepx.engine.cuda import driver
from sweepx.engine.host import usable_cores
from sweepx.problem.problem import Problem

RTOL = 1e-6
PHASES = 4096
"""Repeated, since their starts are dear to find. No other sets are: `lanes` would group the equal ones."""
CHECKED = 16
MOST_ROWS = 2**22


def within_quarter(usual: dict, count: int) -> dict:
    factors = np.random.default_rng(1).uniform(0.75, 1.25, (count, len(usual))).T
    return {name: value * factor for (name, value), factor in zip(usual.items(), factors, strict=True)}


def worst(results, exact, small) -> float:
    return float(np.max(abs(results - exact) / (abs(exact) + small)))


def steady():
    values = sbr.draw(CHECKED)

    def error(results):
        return max(sbr.orbit_error(sbr.parameters(values, i), row) for i, row in enumerate(results))

    return with_sweepx.steady_problem(RTOL), sbr.draw, error


def phase():
    work = _phase.make_work(PHASES)
    starts = {f"initial.{name}": column for name, column in zip(sbr.STATES, work.starts.T, strict=True)}
    return (
        with_sweepx.phase_problem(RTOL),
        lambda count: {name: np.resize(each, count) for name, each in (work.values | starts).items()},
        lambda found: worst(found, work.exact[:CHECKED], 1e-3),
    )


def bsm1():
    model, outputs = built_in("bsm1"), ["tank_SNH"]
    draw = functools.partial(within_quarter, {name: model.parameters[name].default for name in KINETICS})

    def error(results):
        tight = Problem(model, dataclasses.replace(model.solve, rtol=1e-10, atol=1e-12), outputs)
        kernel = compile_kernel(tight.function, len(tight.inputs), tight.shared, key=tight.kernel_key)
        return worst(
            results, kernel.evaluate(_phase.rows_of(tight, draw(CHECKED)), tight.shared)[outputs[0]], 1e-3
        )

    return Problem(model, model.solve, outputs), draw, error


def ensemble(name):
    work = equations.ENSEMBLES[name]
    draw = functools.partial(within_quarter, dict(zip(equations.ENSEMBLE_CONSTANTS, work.usual, strict=True)))

    def exactly(k):
        span, tight = (0, work.end), {"method": "LSODA", "rtol": 1e-13, "atol": 1e-17}
        return solve_ivp(lambda t, y: work.rates(y, k), span, equations.ENSEMBLE_START, **tight).y[:, -1]

    def error(results):
        return worst(
            results, np.array([*map(exactly, equations.ensemble_constants(draw(CHECKED)))]), work.small
        )

    return (
        with_sweepx.ensemble_problem(work, RTOL, "rodas4" if name == "robertson" else "tsit5"),
        draw,
        error,
    )


def jax_device() -> str:
    import jax

    return jax.devices()[0].device_kind


def contender(work, tool, solver, problem, draw):
    """Where it runs; the sets that it pads a call to; `prepare(count)`; and `solve` of what that makes."""
    if tool == "diffrax":
        from bench.peers import with_diffrax

        if jax_device() != "cpu":
            with_diffrax.CHUNK = 2**18
        ensembles = equations.ENSEMBLES
        plain = (
            with_diffrax.ensemble(ensembles[work], RTOL, solver)
            if work in ensembles
            else with_diffrax.phase(RTOL, solver)
        )
        return (
            jax_device(),
            with_diffrax.CHUNK,
            lambda count: {
                name: np.full(count, each) for name, each in (problem.defaults | draw(count)).items()
            },
            plain,
        )

    kernel = compile_kernel(problem.function, len(problem.inputs), problem.shared, backend=tool)

    def solve(rows):
        found = kernel.evaluate(rows, problem.shared)
        return np.column_stack([found[name] for name in problem.variables])

    place = jax_device() if tool == "xla" else f"{usable_cores()} cores"
    if tool == "cuda":
        place = ", ".join(card.name for card in driver.cards(driver.Share()))
    return place, kernel.width, lambda count: _phase.rows_of(problem, draw(count)), solve


def main(work, tool, seconds, solver):
    if tool == "cuda":
        driver.cards(driver.Share())
    problem, draw, error = ensemble(work) if work in equations.ENSEMBLES else globals()[work]()
    began = time.perf_counter()
    place, chunk, prepare, solve = contender(work, tool, solver, problem, draw)
    solve(prepare(CHECKED))
    compiling, count, rates = time.perf_counter() - began, max(256, chunk), []
    # On a GPU the time hardly grows until the card is full, so it takes both tests to say that it is.
    while True:
        given = prepare(count)
        began = time.perf_counter()
        results = solve(given)
        took = time.perf_counter() - began
        rates.append(count / took)
        is_full = len(rates) > 1 and rates[-1] < 1.5 * rates[-2]
        if count >= MOST_ROWS or took > (1 if is_full else 5) * float(seconds):
            break
        count *= 4
    failed = float(np.mean(~np.isfinite(results).all(axis=1)))
    print(json.dumps([place, compiling, max(rates[-2:]), error(results[:CHECKED]), failed]))


if __name__ == "__main__":
    main(*sys.argv[1:])
