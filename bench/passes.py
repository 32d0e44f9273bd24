"""What each optional pass of the `lanes` compiler gains: run time and compile time without it, as ratios.

Times are CPU time on one thread, and the variants take turns. "Best" is the ratio of the least times.
"Median" is the median of the ratios within a round, which is steadier on a busy machine. The row "nothing" is
the full compiler a second time, and so shows the noise. The last column says whether switching the pass off
changes the machine code, or even the bits of the results.
"""

import contextlib
import sys
import time
from unittest import mock

import numpy as np

from bench.own_models import MABR_RANGES, SBR_OUTPUTS, SBR_RANGES
from bench.plants import KINETICS, built_in, within_half
from sweepx.engine.lanes import compiler
from sweepx.engine.lanes.passes import function_splitting, pipeline
from sweepx.engine.lanes.passes.uniformity import analyse_uniformity
from sweepx.engine.lanes.program.nodes import regions_of
from sweepx.engine.lanes.runner import LanesRunner
from sweepx.engine.signature import specs_of, trace
from sweepx.problem.problem import Problem
from sweepx.text import print_all, table


def skipped(name):
    return mock.patch.object(pipeline, name, lambda *_: None)


def with_varying_loops(program):
    """The emitter needs the analysis, so it is told that every loop-carried value differs between lanes."""
    for region in regions_of(program):
        for param in region.params if region.kind == "loop" else ():
            param.varying = True
    analyse_uniformity(program)


#: How to switch each pass off. The emitter cannot do without dead-code elimination and buffer assignment.
SWITCHES = {
    "nothing": contextlib.nullcontext(),
    "zero propagation": skipped("propagate_zeros"),
    "loop sinking": skipped("sink_loop_results"),
    "fused multiply-add": skipped("fuse_multiply_adds"),
    "uniformity analysis": mock.patch.object(pipeline, "analyse_uniformity", with_varying_loops),
    "scheduling": skipped("schedule"),
    "function splitting": mock.patch.object(function_splitting, "PIECE_SIZE", sys.maxsize),
}


def main(quick: bool) -> None:
    sbr, bsm1, mabr = map(built_in, ("hybrid_sbr", "bsm1", "mabr"))
    small = Problem(sbr, sbr.solve, SBR_OUTPUTS)
    if quick:
        compare("SBR, steady state", small, SBR_RANGES, 32, rounds=5, compilations=1)
        return
    compare("SBR, steady state", small, SBR_RANGES, 32, rounds=200)
    plant = Problem(bsm1, bsm1.solve, ["tank_SNH"])
    compare("BSM1, steady state", plant, within_half(bsm1, KINETICS), 8, rounds=200)
    compare("mabr to day 56", Problem(mabr, mabr.solve, ["J_NH4"]), MABR_RANGES, 8, rounds=40)


def compare(
    title: str, problem: Problem, ranges: dict, count: int, rounds: int, compilations: int = 2
) -> None:
    """Prints the table for one problem, on `count` parameter sets drawn evenly from `ranges`."""
    random = np.random.default_rng(1)
    values = problem.defaults | {name: random.uniform(*ends, count) for name, ends in ranges.items()}
    rows = np.stack([np.broadcast_to(values[name], count) for name in problem.inputs], 1).astype(float)
    shared = {name: np.ascontiguousarray(problem.shared[name]) for name in sorted(problem.shared)}
    traced = trace(problem.function, len(problem.inputs), specs_of(shared))

    switches = [contextlib.nullcontext(), *SWITCHES.values()]
    width = None

    def build(switch):
        """Every variant gets the width of the first, which would otherwise follow the size of its code."""
        nonlocal width
        with switch:
            kernel = compiler.build(traced, width)
        width = kernel.details["width"]
        return kernel

    kernels, seconds = timed_in_turn(build, switches, compilations)
    compiling = seconds.min(axis=0)
    runners = [LanesRunner(kernel) for kernel in kernels]

    def run(runner):
        results = {name: np.empty((count, *shape), dtype) for name, (shape, dtype) in traced.outputs.items()}
        runner.bind(shared)(rows, results)
        return [array.tobytes() for array in results.values()]

    results, seconds = timed_in_turn(run, runners, rounds)
    running, median = seconds.min(axis=0), np.median(seconds / seconds[:, :1], axis=0)
    lines = []
    for i, name in enumerate(SWITCHES, 1):
        changes = (
            "bits" if results[i] != results[0] else "code" if kernels[i].code != kernels[0].code else "-"
        )
        ratios = running[i] / running[0], median[i], compiling[i] / compiling[0]
        lines.append([name, *(f"{ratio:.2f}" for ratio in ratios), changes])
    print(f"{title}: {1e6 * running[0] / count:,.0f} µs per set, compiled in {compiling[0]:.1f} s")
    print_all([table(["switched off", "run, best", "run, median", "compile, best", "changes"], lines), ""])


def timed_in_turn(function, variants, rounds):
    """The result of `function(variant)` for each variant, and its CPU seconds by round and variant."""
    results, seconds = [None] * len(variants), np.empty((rounds, len(variants)))
    order, random = np.arange(len(variants)), np.random.default_rng(0)
    for times in seconds:
        for i in order:
            began = time.thread_time()
            results[i] = function(variants[i])
            times[i] = time.thread_time() - began
        random.shuffle(order)  # What ran just before decides what is in the processor's caches.
    return results, seconds
