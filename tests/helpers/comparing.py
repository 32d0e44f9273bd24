"""Runs one function on both back ends."""

from unittest import mock

import numpy as np

from sweepx.engine import xla
from sweepx.engine.lanes import compiler
from sweepx.engine.lanes.lowering import control
from sweepx.engine.lanes.passes import function_splitting, loop_sinking
from sweepx.engine.lanes.runner import LanesRunner
from sweepx.engine.signature import specs_of, trace

# Each is (vector width, unroll limit, size at which functions are split or no longer inlined). Small values
# send small test programs down the paths that large models take.
VARIANTS = ((8, 128, 1000), (4, 2, 60), (2, 128, 15))


def traced(function, rows, shared):
    """Traces `function(row)`, or `function(row, shared)`. Outputs in a sequence are named "0", "1", ..."""

    def named(row, arrays):
        results = function(row, arrays) if shared else function(row)
        return results if isinstance(results, dict) else {str(i): x for i, x in enumerate(results)}

    return trace(named, rows.shape[1], specs_of(shared))


def run(runner, outputs, rows, shared):
    results = {name: np.empty((len(rows), *shape), dtype) for name, (shape, dtype) in outputs.items()}
    runner.bind(dict(sorted(shared.items())))(np.ascontiguousarray(rows), results)
    return results


def on_lanes(program, rows, shared, variant=VARIANTS[0]):
    width, limit, piece = variant
    with (
        mock.patch.object(function_splitting, "PIECE_SIZE", piece),
        mock.patch.object(control, "LARGE_FUNCTION", piece),
        mock.patch.object(loop_sinking, "_FEWEST_VALUES", 1 + piece // 25),
    ):
        runner = LanesRunner(compiler.build(program, width, [limit]))
    return run(runner, program.outputs, rows, shared)


def assert_same(function, rows, shared=None, *, rtol=1e-12, atol=1e-13, variants=VARIANTS):
    """Checks each variant of `lanes` against `xla`, and returns the outputs of `xla`.

    `function` takes the row, and `shared` if there is any; it returns a dict or a sequence.
    """
    shared = shared or {}
    program = traced(function, rows, shared)
    expected = run(xla.build(program, len(rows))[1], program.outputs, rows, shared)
    for variant in variants:
        for name, found in on_lanes(program, rows, shared, variant).items():
            where = f"output {name}, variant {variant}"
            if found.dtype.kind == "f":
                slack = 1e6 if found.dtype == np.float32 else 1
                np.testing.assert_allclose(found, expected[name], rtol * slack, atol * slack, err_msg=where)
            else:
                np.testing.assert_array_equal(found, expected[name], err_msg=where)
    return expected


def normal_rows(size, count=13, seed=0):
    return np.random.default_rng(seed).normal(size=(count, size))
