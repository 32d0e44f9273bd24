"""One aerated phase of the SBR, timed in sweepx and in plain diffrax, and checked against SciPy.

Each parameter set starts from the state just after the refill of its own steady cycle.
`python -m bench._phase SETS` prints the timings as JSON.
"""

import json
import sys
import time
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from bench import _sbr_by_scipy as sbr
from sweepx.engine import compile_kernel
from sweepx.modelling.settings import Solve
from sweepx.models.hybrid_sbr import model
from sweepx.problem.problem import Problem

RESULTS = (*sbr.STATES, "cycle_time")
CHECKED = 64
"""How many sets, from the first, are checked against SciPy at rtol 1e-11."""


class Work(NamedTuple):
    values: dict[str, np.ndarray]
    starts: np.ndarray
    exact: np.ndarray

    def error(self, results: np.ndarray) -> float:
        """The worst relative error among the checked sets; values under 0.001 count absolutely."""
        return float(np.nanmax(abs(results[:CHECKED] - self.exact) / (abs(self.exact) + 1e-3)))


class Timing(NamedTuple):
    name: str
    rtol: float
    compiling: float
    microseconds: float
    error: float
    failed: int


def rows_of(problem: Problem, values: dict[str, np.ndarray]) -> np.ndarray:
    return np.stack(np.broadcast_arrays(*((problem.defaults | values)[n] for n in problem.inputs)), 1)


def make_work(count: int) -> Work:
    values = sbr.draw(count)
    problem = Problem(model, Solve(), sbr.STATES)
    kernel = compile_kernel(problem.function, len(problem.inputs), problem.shared, key=problem.kernel_key)
    ends = kernel.evaluate(rows_of(problem, values), problem.shared)
    sets = [sbr.parameters(values, index) for index in range(count)]
    starts = np.array([sbr.refill(p, [ends[name][i] for name in sbr.STATES]) for i, p in enumerate(sets)])
    solved = map(sbr.aerate, sets[:CHECKED], starts)
    return Work(values, starts, np.array([[*states, length] for length, states in solved]))


def fastest_of_three(function):
    """The result, and the least CPU time that it took."""
    seconds = []
    for _ in range(3):
        began = time.process_time()
        result = function()
        seconds.append(time.process_time() - began)
    return result, min(seconds)


def with_sweepx(work: Work, backend: str, rtol: float = 1e-6, width: int | None = None) -> Timing:
    initial = dict(zip((f"initial.{name}" for name in sbr.STATES), work.starts.T, strict=True))
    solve = Solve("cycles", cycles=1, rtol=rtol, atol=rtol / 1000)
    problem = Problem(model, solve, RESULTS, extra_inputs=list(initial))
    kernel = compile_kernel(
        problem.function, len(problem.inputs), problem.shared, backend=backend, workers=1, width=width
    )
    rows = rows_of(problem, work.values | initial)
    got, seconds = fastest_of_three(lambda: kernel.evaluate(rows, problem.shared))
    error = work.error(np.hstack([got[name] for name in RESULTS]))
    failed = int((got["status"] != 0).sum())
    return Timing(
        f"sweepx, {backend}", rtol, kernel.compile_seconds, 1e6 * seconds / len(rows), error, failed
    )


def with_diffrax(work: Work, solver: str, rtols: list[float], count: int = 256) -> list[Timing]:
    """`vmap(diffeqsolve)` with an event, in one chunk of a size that suits XLA on a CPU."""
    import diffrax
    import jax
    import jax.numpy as jnp
    import optimistix

    def phase(values, start, rtol):
        p = SimpleNamespace(**sbr.DEFAULTS | values)
        rates = sbr.rates_for(p)
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, y, _: jnp.stack(rates(*y))),
            getattr(diffrax, solver)(),
            t0=0.0,
            t1=100.0,
            dt0=None,
            y0=start,
            event=diffrax.Event(lambda t, y, *_, **__: y[0] - p.S_NH4_end, optimistix.Newton(1e-10, 1e-12)),
            stepsize_controller=diffrax.PIDController(rtol=rtol, atol=rtol / 1000),
            adjoint=diffrax.ForwardMode(),
            max_steps=100_000,
            throw=False,
        )
        return jnp.append(solution.ys[-1], solution.ts[-1]), solution.result == diffrax.RESULTS.event_occurred

    inputs = {name: column[:count] for name, column in work.values.items()}, work.starts[:count]
    began = time.perf_counter()
    batch = jax.jit(jax.vmap(phase, (0, 0, None)), compiler_options={"xla_cpu_prefer_vector_width": 512})
    compiled = batch.lower(*inputs, 1e-6).compile()
    compiling, timings = time.perf_counter() - began, []
    for rtol in rtols:
        (got, ended), seconds = fastest_of_three(lambda r=rtol: jax.block_until_ready(compiled(*inputs, r)))
        error, failed = work.error(np.asarray(got)), int((~ended).sum())
        timings.append(Timing(f"diffrax, {solver}", rtol, compiling, 1e6 * seconds / len(got), error, failed))
    return timings


def at_equal_accuracy(timings: list[Timing], error: float) -> Timing:
    """The fastest run that is within `error` and has no failed set, or else the most accurate run."""
    accurate = [timing for timing in timings if timing.error <= error and not timing.failed]
    if not accurate:
        return min(timings, key=lambda timing: timing.error)
    return min(accurate, key=lambda timing: timing.microseconds)


if __name__ == "__main__":
    work = make_work(int(sys.argv[1]))
    ours = [with_sweepx(work, backend) for backend in ("lanes", "xla")]
    rtols = [1e-4, 1e-5, 1e-6, 1e-7]
    theirs = [at_equal_accuracy(with_diffrax(work, s, rtols), ours[0].error) for s in ("Tsit5", "Kvaerno5")]
    print(json.dumps(ours + theirs))
