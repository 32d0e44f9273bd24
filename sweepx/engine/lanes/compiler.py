"""Compiles a traced function to machine code."""

import contextlib
import threading
from collections.abc import Iterator, Sequence

import llvmlite.binding as llvm

from sweepx.engine import host
from sweepx.engine.lanes.codegen.emitter import emit
from sweepx.engine.lanes.codegen.routines import ENTRY
from sweepx.engine.lanes.lowering.interpreter import LIMITS, lower
from sweepx.engine.lanes.runner import target_machine
from sweepx.engine.signature import Compiled, Traced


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


def build(traced: Traced, width: int | None, limits: Sequence[int] = LIMITS) -> Compiled:
    """Raises `UnsupportedError` if the function cannot be lowered."""
    width = width or 2 * host.native_width()
    machine = target_machine()
    text, scratch_bytes = emit(
        lower(traced.jaxpr, limits), len(traced.shared), width, "x86" in machine.triple
    )
    # The program is simplified already, so LLVM's own passes would only cost time.
    with llvm.create_context() as context, llvm.parse_assembly(text, context) as module:
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        module.verify()
        with _without_schedulers():
            code = machine.emit_object(module)
    return Compiled(
        "lanes", traced.outputs, code, {"width": width, "scratch_bytes": scratch_bytes, "entry": ENTRY}
    )
