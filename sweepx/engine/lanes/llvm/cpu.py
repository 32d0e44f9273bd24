"""The fixed parts of a kernel: copying buffers, moving rows in and results out, and the entry point."""

import numpy as np

from sweepx.engine.lanes.llvm.instructions import element_type

ENTRY = "sweepx_kernel"
_FLUSH_SUBNORMALS = 0x8040  # Bits of the x86 MXCSR register. XLA sets them too; subnormals are very slow.


def _counted(head: str, body: str) -> str:
    """A function that runs `body` for each `%i` below `%size`, which is at least 1."""
    return f"""define internal void @{head} #0 {{
entry:
br label %loop
loop:
%i = phi i64 [0, %entry], [%next, %loop]
{body}
%next = add i64 %i, 1
%more = icmp ult i64 %next, %size
br i1 %more, label %loop, label %done
done:
ret void
}}"""


def copy(dtype: np.dtype, width: int, from_vectors: bool, masked: bool) -> tuple[str, str]:
    """The name and text of a function that copies to a buffer of vectors."""
    element = element_type(dtype, in_memory=True)
    vector = f"<{width} x {element}>"
    name = f"copy.{element}.{int(from_vectors)}{int(masked)}"
    kind = vector if from_vectors else element
    body = f"""%source = getelementptr {kind}, ptr %from, i64 %i
%target = getelementptr {vector}, ptr %to, i64 %i
%read = load {kind}, ptr %source, align 1
"""
    value = "%read"
    if not from_vectors:
        body += f"""%one = insertelement {vector} poison, {element} %read, i32 0
%all = shufflevector {vector} %one, {vector} poison, <{width} x i32> zeroinitializer
"""
        value = "%all"
    if masked:
        body += f"""%old = load {vector}, ptr %target, align 1
%mixed = select <{width} x i1> %mask, {vector} {value}, {vector} %old
"""
        value = "%mixed"
    body += f"store {vector} {value}, ptr %target, align 1"
    return name, _counted(f"{name}(ptr %to, ptr %from, i64 %size, <{width} x i1> %mask)", body)


def transfer(dtype: np.dtype, width: int, vectors: bool, inwards: bool) -> tuple[str, str]:
    """The name and text of a function that copies between a buffer and one row of `%rows` per lane.

    Lanes past row `%last` repeat it: they read the same inputs, and write the same results again.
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
    return name, _counted(f"{name}(ptr %buffer, ptr %rows, i64 %size, i64 %first, i64 %last)", body)


def entry(width: int, x86: bool) -> str:
    """Calls `@group` for every `width` rows. `%pointers` holds the shared arrays, rows and results."""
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
