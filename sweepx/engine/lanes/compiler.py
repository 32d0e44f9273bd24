"""Compiles a traced function to machine code."""

import contextlib
import threading
from collections.abc import Iterator, Sequence

import llvmlite.binding as llvm

from sweepx.engine.lanes.llvm import cpu
from sweepx.engine.lanes.lowering.interpreter import LIMITS, OverBudgetError, lower
from sweepx.engine.lanes.passes.pipeline import OptimisedProgram, optimise
from sweepx.engine.lanes.runner import target_machine
from sweepx.engine.limits import MOST_OPERATIONS
from sweepx.engine.signature import CompiledKernel, TracedFunction
from sweepx.errors import TooLargeError

_options_lock = threading.Lock()


@contextlib.contextmanager
def _without_schedulers() -> Iterator[None]:
    """Turns off LLVM's instruction schedulers: they take most of its time, and the CPU reorders code anyway.

    The options are global to the process, so they are restored for other users of llvmlite.
    """
    with _options_lock:
        llvm.set_option("sweepx", "-enable-misched=false")
        llvm.set_option("sweepx", "-disable-post-ra=true")
        try:
            yield
        finally:
            llvm.set_option("sweepx", "-enable-misched=true")
            llvm.set_option("sweepx", "-disable-post-ra=false")


def optimised_program(
    traced: TracedFunction, limits: Sequence[int], registers: int | None = None
) -> OptimisedProgram:
    """The program of one sample, for any target. `limits` are the unroll limits that `lower` tries.

    Raises `UnsupportedError` if the function cannot be lowered, and `TooLargeError` if it is too long.
    """
    try:
        program = lower(traced.jaxpr, limits, MOST_OPERATIONS)
    except OverBudgetError:
        message = f"too large to compile: it has more than the limit of {MOST_OPERATIONS:,} operations."
        raise TooLargeError(message) from None
    return optimise(program, registers)


def build(traced: TracedFunction, width: int | None, limits: Sequence[int] = LIMITS) -> CompiledKernel:
    """Compiles for this CPU, with `width` samples in a vector, or a width that suits the program."""
    machine, optimised = target_machine(), optimised_program(traced, limits)
    width = width or cpu.default_width(optimised)
    text, scratch_bytes = cpu.emit_module(optimised, len(traced.shared), width, machine.triple)
    # The program is simplified already, so LLVM's own passes would only cost time.
    with llvm.create_context() as context, llvm.parse_assembly(text, context) as module:
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        module.verify()
        with _without_schedulers():
            code = machine.emit_object(module)
    details = {"width": width, "scratch_bytes": scratch_bytes, "entry": cpu.ENTRY}
    return CompiledKernel("lanes", traced.outputs, code, details)
