"""Compiles a one-sample function, or finds it in the cache, and evaluates it over rows."""

import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sweepx.engine import cache, host, threads
from sweepx.engine.lanes import UnsupportedError
from sweepx.engine.signature import Arrays, Compiled, Function, Runner, Specs, Traced, specs_of, trace
from sweepx.errors import InputError, unknown_name

BACKENDS = ("auto", "lanes", "xla")
WIDTHS = (2, 4, 8, 16, 32)


class Kernel:
    """A compiled function of one sample. Made by `compile_kernel`."""

    def __init__(
        self,
        compiled: Compiled,
        runner: Runner,
        row_size: int,
        shared: Specs,
        *,
        workers: int,
        from_cache: bool,
        compile_seconds: float,
    ) -> None:
        self.backend = compiled.backend
        self.fallback_reason = compiled.fallback_reason
        self.outputs = compiled.outputs
        self.width = runner.group
        self.workers = workers
        self.from_cache = from_cache
        self.compile_seconds = compile_seconds
        self._runner = runner
        self._row_size = row_size
        self._shared = shared
        self._pace = threads.Pace()

    def evaluate(self, rows: Any, shared: Mapping[str, Any]) -> Arrays:
        """The function's outputs for each of `rows`, along a new first axis. Thread-safe."""
        rows = np.require(rows, np.float64, ["C", "A"])
        arrays = _as_arrays(shared)
        # Machine code checks no bounds, so nothing of another shape may reach it.
        if rows.ndim != 2 or rows.shape[1] != self._row_size:
            raise ValueError(f"rows must have shape (n, {self._row_size}), not {rows.shape}")
        if specs_of(arrays) != self._shared:
            raise ValueError(f"the kernel was compiled for shared {self._shared}, not {specs_of(arrays)}")
        results = {
            name: np.empty((len(rows), *shape), dtype) for name, (shape, dtype) in self.outputs.items()
        }
        if len(rows) == 0:
            return results
        fill = self._runner.bind(arrays)

        def run(start: int, stop: int) -> None:
            fill(rows[start:stop], {name: array[start:stop] for name, array in results.items()})

        threads.share_out(run, len(rows), self._runner.group, self.workers, self._pace)
        return results


def compile_kernel(
    function: Function,
    row_size: int,
    shared: Mapping[str, Any],
    *,
    key: str | None = None,
    backend: str = "auto",
    workers: int | None = None,
    width: int | None = None,
) -> Kernel:
    """Compiles `function(row, shared) -> dict of arrays`, which is pure JAX for one sample.

    Only the shapes and types of `shared` are compiled in. `key` must change whenever `function` does;
    with it the kernel is kept on disk, and `function` is not called again. `width` is the number of
    samples in a vector on `lanes`.
    """
    if backend not in BACKENDS:
        raise InputError(unknown_name("back end", backend, BACKENDS))
    if workers is not None and workers < 1:
        raise InputError(f"workers must be at least 1, not {workers}.")
    if width is not None and width not in WIDTHS:
        raise InputError(f"width must be one of {WIDTHS}, not {width}.")
    began = time.perf_counter()
    specs = specs_of(_as_arrays(shared))
    device = "cpu" if backend == "lanes" else host.device()
    name = None if key is None else cache.entry_name(key, row_size, specs, backend, width, device)
    found = _from_cache(name) if name else None
    compiled, runner = found or _build(trace(function, row_size, specs), backend, width)
    if name and not found and compiled.code:
        cache.store(name, compiled)
    return Kernel(
        compiled,
        runner,
        row_size,
        specs,
        workers=workers or host.usable_cores(),
        from_cache=found is not None,
        compile_seconds=time.perf_counter() - began,
    )


def _as_arrays(shared: Mapping[str, Any]) -> Arrays:
    return {name: np.require(shared[name], requirements=["C", "A"]) for name in sorted(shared)}


def _build(traced: Traced, backend: str, width: int | None) -> tuple[Compiled, Runner]:
    reason = None
    if backend == "lanes" or (backend == "auto" and host.device() == "cpu"):
        from sweepx.engine.lanes import compiler

        try:
            compiled = compiler.build(traced, width)
        except UnsupportedError as error:
            reason = f"the lanes back end does not support {error}"
            if backend == "lanes":
                raise InputError(f"{reason}. Use the xla back end, or auto.") from None
        except Exception as error:  # Jaxprs change between releases of JAX, and xla still gives the answer.
            if backend == "lanes":
                raise
            cause = f"{type(error).__name__}: {error}".splitlines()[0]
            reason = f"the lanes back end could not compile this function ({cause})"
        else:
            return compiled, _load(compiled)
    from sweepx.engine import xla

    compiled, runner = xla.build(traced, None)
    return replace(compiled, fallback_reason=reason), runner


def _load(compiled: Compiled) -> Runner:
    if compiled.backend == "lanes":
        from sweepx.engine.lanes.runner import LanesRunner

        return LanesRunner(compiled)
    from sweepx.engine import xla

    return xla.load(compiled)


def _from_cache(name: str) -> tuple[Compiled, Runner] | None:
    compiled = cache.load(name)
    if compiled is None:
        return None
    try:
        return compiled, _load(compiled)
    except RuntimeError:  # An intact entry that this process cannot load, such as one for another driver.
        return None
