"""Small LLVM functions that loop over the elements of a buffer, as text."""

import numpy as np

from sweepx.engine.lanes.llvm.instructions import element_type


def counted_loop(head: str, body: str) -> str:
    """A function that runs `body` for each `%i` below `%size`, which is at least 1.

    `head` is its name and its list of parameters.
    """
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
    """The name and text of a function that copies to a varying buffer.

    Unless `from_vectors`, the source is uniform and is broadcast. If `masked`, inactive lanes keep their
    contents.
    """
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
    return name, counted_loop(f"{name}(ptr %to, ptr %from, i64 %size, <{width} x i1> %mask)", body)
