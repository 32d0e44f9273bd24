"""Compiles a traced function to machine code."""

import contextlib
import gc
import threading
from collections.abc import Iterator, Sequence

import llvmlite.binding as llvm

from sweepx.engine import host
from sweepx.engine.lanes.llvm.cpu import ENTRY
from sweepx.engine.lanes.llvm.emitter import emit
from sweepx.engine.lanes.lowering.interpreter import LIMITS, lower
from sweepx.engine.lanes.passes.pipeline import Prepared, prepare
from sweepx.engine.lanes.runner import target_machine
from sweepx.engine.signature import Compiled, Traced

_SMALL_WORKING_SET = 2000
_WIDEST = 8  # The more samples go together, the longer they wait for the slowest.
_options_lock = threading.Lock()


@contextlib.contextmanager
def _without_schedulers() -> Iterator[None]:
    """LLVM's instruction schedulers take most of its time, and the processor reorders code anyway.

    The options belong to the process, and so are put back for other users of llvmlite.
    """
    with _options_lock:
        llvm.set_option("sweepx", "-enable-misched=false")
        llvm.set_option("sweepx", "-disable-post-ra=true")
        try:
            yield
        finally:
            llvm.set_option("sweepx", "-enable-misched=true")
            llvm.set_option("sweepx", "-disable-post-ra=false")


@contextlib.contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Python would search the many nodes for cycles again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _default_width(prepared: Prepared) -> int:
    """Two registers at a time hide latency, but only while code and data stay in the nearest caches."""
    native = host.native_width()
    return min(2 * native, _WIDEST) if prepared.working_set <= _SMALL_WORKING_SET else native


def build(traced: Traced, width: int | None, limits: Sequence[int] = LIMITS) -> Compiled:
    """Raises `UnsupportedError` if the function cannot be lowered."""
    machine = target_machine()
    with _without_garbage_collection():
        prepared = prepare(lower(traced.jaxpr, limits))
        width = width or _default_width(prepared)
        text, scratch_bytes = emit(prepared, len(traced.shared), width, "x86" in machine.triple)
    # The program is simplified already, so LLVM's own passes would only cost time.
    with llvm.create_context() as context, llvm.parse_assembly(text, context) as module:
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        module.verify()
        with _without_schedulers():
            code = machine.emit_object(module)
    details = {"width": width, "scratch_bytes": scratch_bytes, "entry": ENTRY}
    return Compiled("lanes", traced.outputs, code, details)
