"""The SBR example's fit from 100 starts against SciPy, and a Jacobian against a plain run, on one core."""

import time
from collections.abc import Callable

import numpy as np
from scipy.optimize import least_squares

from bench import _fit_data as data
from bench._sbr_by_scipy import DEFAULTS, KINETICS, draw, parameters
from sweepx.analysis.fit import plateaus
from sweepx.analysis.fit.least_squares import Optimiser
from sweepx.analysis.likelihood.objective import FitProblem, Objective
from sweepx.cube.stores import MemoryStore
from sweepx.jobs import load_job
from sweepx.problem.problem import Problem
from sweepx.runner.context import RunContext
from sweepx.text import print_all, table

STARTS = 100
RTOL = 1e-6  # the example's, for both sides
FAILED = 1e4  # the residual that SciPy gets where no steady state is found


def main(quick: bool) -> None:
    job = load_job(data.CONFIGS / "sbr_fit_steady.yaml")
    context = RunContext(MemoryStore(), job.spec.manifest().stages, workers=1)
    ratios = against_scipy(job, context, 1 if quick else 10)
    ratios += jacobian_cost(
        job.problem.batches[0].problem, context, [4] if quick else [1, 4, 8], 256 if quick else 4096
    )
    print_all([table(["measure", "found"], ratios)])


def cpu_seconds(function: Callable[[], object]) -> tuple[float, object]:
    began = time.process_time()
    result = function()
    return time.process_time() - began, result


def against_scipy(job, context: RunContext, tried: int) -> list[list]:
    """SciPy gets the first `tried` of the same starts, and its time is scaled up to all of them."""
    fit_problem, objective = job.problem, Objective(job.problem, context.kernel)
    optimiser = Optimiser(objective, job.options.max_iterations)
    starts = fit_problem.unknowns.starts(0, STARTS, STARTS, job.options.seed)
    objective.linearise(starts[:1])

    def ours():
        found = plateaus.search(optimiser, starts, range(STARTS), job.options.seed)
        return found.cost, optimiser.minimise(found.position[found.cost.argmin(), None], 1e-10).position[0]

    our_seconds, (costs, our_best) = cpu_seconds(ours)
    bounds = fit_problem.unknowns.lower, fit_problem.unknowns.upper
    their_seconds, results = cpu_seconds(
        lambda: [
            least_squares(residuals_by_scipy(fit_problem, RTOL), x, bounds=bounds, diff_step=1e-3)
            for x in starts[:tried]
        ]
    )
    their_best = min(results, key=lambda result: result.cost).x
    judged = [(residuals_by_scipy(fit_problem, 1e-10)(best) ** 2).sum() for best in (our_best, their_best)]
    reached = [
        (costs < costs.min() + 0.01).sum(),
        sum(2 * result.cost < costs.min() + 0.01 for result in results),
    ]
    rows = [
        ["sweepx", STARTS, reached[0], our_seconds / STARTS, f"{judged[0]:.7f}"],
        ["least_squares around solve_ivp", tried, reached[1], their_seconds / tried, f"{judged[1]:.7f}"],
    ]
    headers = [
        "six steady states, four parameters",
        "starts",
        "reached the best",
        "CPU s a start",
        "chi-square",
    ]
    print_all([table(headers, rows), "Both optima are judged by SciPy at rtol 1e-10.", ""])
    return [
        ["speed over SciPy", (their_seconds / tried) / (our_seconds / STARTS)],
        ["chi-square minus SciPy's", f"{judged[0] - judged[1]:.1e}"],
    ]


def residuals_by_scipy(fit_problem: FitProblem, rtol: float) -> Callable[[np.ndarray], np.ndarray]:
    """The standardised residuals as a function of the logarithms of the estimated parameters.

    Each steady state is found as a root of the cycle map, starting from the root of the previous call. That
    is the fastest way to do it with SciPy.
    """
    measured, guesses = fit_problem.data, [data.FIRST_GUESS] * len(data.STEADY_POINTS)
    runs = [int(label.removeprefix("row ")) - 1 for label in measured.experiment]

    def residuals(position: np.ndarray) -> np.ndarray:
        kinetics, outputs = dict(zip(fit_problem.unknowns.names, np.exp(position), strict=True)), []
        for run, point in enumerate(data.STEADY_POINTS):
            p = parameters(kinetics | dict(zip(data.OPERATION, point, strict=True)))
            found, guesses[run] = data.settled(p, guesses[run], rtol)
            outputs.append(found)
        predicted = np.array([outputs[run][name] for run, name in zip(runs, measured.output, strict=True)])
        return np.nan_to_num((predicted - measured.value) / measured.sd, nan=FAILED)

    return residuals


def jacobian_cost(problem: Problem, context: RunContext, counts: list[int], samples: int) -> list[list]:
    values = DEFAULTS | draw(samples)
    rows = np.stack([np.broadcast_to(values[name], samples) for name in problem.inputs], axis=1).astype(float)

    def seconds(kernel) -> float:
        return min(cpu_seconds(lambda: kernel.evaluate(rows, problem.shared))[0] for _ in range(3))

    plain, ratios = seconds(context.kernel(problem)), []
    for count in counts:
        names = [*data.TRUTH, *KINETICS[4:]][:count]
        kernel = context.kernel(problem, problem.jacobian(names), f"jacobian {' '.join(names)}")
        ratios.append([f"plain runs for a Jacobian, k = {count}", seconds(kernel) / plain])
    return ratios
