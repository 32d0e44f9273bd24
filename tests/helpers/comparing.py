"""Runs one function on each back end."""

import contextlib
import os
from unittest import mock

import numpy as np
from stand_in_driver import any_card

from sweepx.engine import host, xla
from sweepx.engine.cuda import compiler as cuda_compiler
from sweepx.engine.cuda.driver import Share
from sweepx.engine.cuda.runner import CudaRunner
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


@contextlib.contextmanager
def _with_pieces_of(size):
    with (
        mock.patch.object(function_splitting, "PIECE_SIZE", size),
        mock.patch.object(control, "LARGE_FUNCTION", size),
        mock.patch.object(loop_sinking, "_FEWEST_VALUES", 1 + size // 25),
    ):
        yield


def on_lanes(program, rows, shared, variant=VARIANTS[0]):
    width, limit, piece = variant
    with _with_pieces_of(piece):
        runner = LanesRunner(compiler.build(program, width, [limit]))
    return run(runner, program.outputs, rows, shared)


def assert_same_on_gpu(program, rows, shared, variant=VARIANTS[0]):
    """Checks `cuda` against `lanes`: bit for bit, unless the kernel calls libdevice. Returns its PTX.

    x86 takes numbers below 2.2e-308 for 0, and a GPU does not.
    """
    with _with_pieces_of(variant[2]):
        compiled = cuda_compiler.build(program, [variant[1]])
    with any_card():
        found = run(CudaRunner(compiled, Share()), program.outputs, rows, shared)
    is_exact = b"__nv_" not in compiled.code and "-fma," not in host.processor()[1]
    for name, expected in on_lanes(program, rows, shared, variant).items():
        if expected.dtype.kind == "f":
            rounding = 0 if is_exact else 1e-9 if expected.dtype == np.float64 else 1e-5
            floor = rounding + np.finfo(expected.dtype).tiny
            np.testing.assert_allclose(found[name], expected, rounding, floor, err_msg=name)
        else:
            np.testing.assert_array_equal(found[name], expected, err_msg=name)
    return compiled.code.decode()


def assert_same(function, rows, shared=None, *, rtol=1e-12, atol=1e-13, variants=VARIANTS):
    """Checks each variant of `lanes` against `xla`, and returns the outputs of `xla`.

    `function` takes the row, and `shared` if there is any; it returns a dict or a sequence. With the
    environment variable SWEEPX_TEST_CUDA, `cuda` is checked against `lanes` too.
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
        if os.environ.get("SWEEPX_TEST_CUDA"):
            assert_same_on_gpu(program, rows, shared, variant)
    return expected


def normal_rows(size, count=13, seed=0):
    return np.random.default_rng(seed).normal(size=(count, size))
