"""The CPU target: the vector width, the entry point, the transfer of rows, and all that is special to x86.

The entry point is `void ENTRY(ptr scratch, ptr pointers, i64 count)`, and computes `count` rows, at least
one. `scratch` is the calling thread's working memory, aligned to 64 bytes. `pointers` holds the addresses of
the shared arrays, then of the rows, then of each output.
"""

import numpy as np

from sweepx.engine import host
from sweepx.engine.lanes.llvm.emitter import VectorEmitter
from sweepx.engine.lanes.llvm.instructions import ALL_LANES, element_type
from sweepx.engine.lanes.llvm.routines import counted_loop
from sweepx.engine.lanes.llvm.writer import IRWriter
from sweepx.engine.lanes.passes.buffer_assignment import Slot
from sweepx.engine.lanes.passes.pipeline import OptimisedProgram

ENTRY = "sweepx_kernel"
_SMALL_WORKING_SET = 2000  # In values; see `OptimisedProgram.working_set`.
_WIDEST = 8  # The more samples share a vector, the longer they wait for the slowest.
# The flush-to-zero and denormals-are-zero bits of x86's MXCSR register. XLA sets them too, because
# arithmetic on subnormal numbers is very slow.
_FLUSH_SUBNORMALS = 0x8040


def default_width(optimised: OptimisedProgram) -> int:
    """How many samples to put in a vector: one register's worth, or two if the program is small.

    Two registers at a time hide latency, but only while code and data stay in the nearest caches.
    """
    native = host.native_width()
    return min(2 * native, _WIDEST) if optimised.working_set <= _SMALL_WORKING_SET else native


def emit_module(optimised: OptimisedProgram, shared_count: int, width: int, triple: str) -> tuple[str, int]:
    """The kernel as LLVM IR for the target `triple`, and the bytes of scratch memory that a thread needs."""
    program, row, outputs = optimised
    x86 = "x86" in triple
    emitter = VectorEmitter(IRWriter(width))
    with emitter.w.function("group", "i64 %first, i64 %last"):
        emitter.access.declare(row)
        _transfer(emitter, row, shared_count, inwards=True)
        emitter.region(program, ALL_LANES)
        for position, slot in enumerate(outputs, shared_count + 1):
            _transfer(emitter, slot, position, inwards=False)
    text, scratch_bytes = emitter.w.text()
    return "\n".join([text, _entry_point(width, x86), _attributes(width, x86)]), scratch_bytes


def _attributes(width: int, x86: bool) -> str:
    """Attribute group #0, which every function of the module has."""
    vectors = " ".join(f'"{name}-vector-width"="{64 * width}"' for name in ("min-legal", "prefer"))
    # Without an aligned stack, half of the spilled vectors would straddle two cache lines.
    return f"attributes #0 = {{ nounwind {'alignstack=64' if x86 else ''} {vectors} }}"


def _transfer(emitter: VectorEmitter, slot: Slot, position: int, inwards: bool) -> None:
    """Copies between a slot and the current group's rows of the caller's array `pointers[position]`."""
    w = emitter.w
    if slot.size:
        name, w.instructions.declarations[name] = _transfer_routine(
            slot.dtype, w.width, slot.varying, inwards
        )
        buffer, rows = emitter.access.base(slot), emitter.access.pointer(position)
        w.line(f"call void @{name}(ptr {buffer}, ptr {rows}, i64 {slot.size}, i64 %first, i64 %last)")


def _transfer_routine(dtype: np.dtype, width: int, vectors: bool, inwards: bool) -> tuple[str, str]:
    """The name and text of a function that copies between a buffer and one row of `%rows` for each lane.

    Lane 0 has row `%first`. Lanes past row `%last` repeat it: they read the same inputs, and write the same
    results again. `vectors` is whether the buffer is varying, and `inwards` whether it is the destination.
    """
    element = element_type(dtype, in_memory=True)
    name = f"transfer.{element}.{int(vectors)}{int(inwards)}"
    body = f"%start = mul i64 %i, {width if vectors else 1}\n"
    for lane in range(width):
        inside, outside = f"%inside{lane}", f"%outside{lane}"
        body += f"""%wanted{lane} = add i64 %first, {lane}
%past{lane} = icmp ugt i64 %wanted{lane}, %last
%row{lane} = select i1 %past{lane}, i64 %last, i64 %wanted{lane}
%offset{lane} = mul i64 %row{lane}, %size
%place{lane} = add i64 %offset{lane}, %i
{outside} = getelementptr {element}, ptr %rows, i64 %place{lane}
%position{lane} = add i64 %start, {lane if vectors else 0}
{inside} = getelementptr {element}, ptr %buffer, i64 %position{lane}
%value{lane} = load {element}, ptr {outside if inwards else inside}
store {element} %value{lane}, ptr {inside if inwards else outside}
"""
    return name, counted_loop(f"{name}(ptr %buffer, ptr %rows, i64 %size, i64 %first, i64 %last)", body)


def _entry_point(width: int, x86: bool) -> str:
    """The function that calls `@group` for every `width` rows. On x86 it flushes subnormals meanwhile."""
    declarations = before = after = ""
    if x86:
        declarations = "declare void @llvm.x86.sse.stmxcsr(ptr)\ndeclare void @llvm.x86.sse.ldmxcsr(ptr)\n"
        before = f"""%saved = alloca i32
%changed = alloca i32
call void @llvm.x86.sse.stmxcsr(ptr %saved)
%mode = load i32, ptr %saved
%flushing = or i32 %mode, {_FLUSH_SUBNORMALS}
store i32 %flushing, ptr %changed
call void @llvm.x86.sse.ldmxcsr(ptr %changed)"""
        after = "call void @llvm.x86.sse.ldmxcsr(ptr %saved)"
    return f"""{declarations}define void @{ENTRY}(ptr %scratch, ptr %pointers, i64 %count) #0 {{
entry:
{before}
%last = sub i64 %count, 1
br label %loop
loop:
%first = phi i64 [0, %entry], [%next, %loop]
call void @group(ptr %scratch, ptr %pointers, i64 %first, i64 %last)
%next = add i64 %first, {width}
%more = icmp ult i64 %next, %count
br i1 %more, label %loop, label %done
done:
{after}
ret void
}}"""
