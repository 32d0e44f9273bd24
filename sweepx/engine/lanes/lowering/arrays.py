"""Elementwise operations, reductions and concatenation of arrays: unrolled if short, and otherwise loops."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sweepx.engine.lanes.lowering import memory, values
from sweepx.engine.lanes.lowering.values import (
    BufferView,
    ConstantArray,
    LazyArray,
    Shape,
    UnrolledArray,
    Value,
    compact,
)
from sweepx.engine.lanes.program.folding import COMPARISONS, CONSTANT_FOLDER
from sweepx.engine.lanes.program.graph import Graph, Nodes
from sweepx.engine.lanes.program.nodes import BOOL, Node

# An array above the unroll limit is still unrolled if at most one element in `_SPARSE` needs computing,
# and those are at most `_SPARSE_LIMITS` times the limit.
_SPARSE = 6
_SPARSE_LIMITS = 32
_MOST_INSPECTED = 2**20  # Larger arrays are not searched for zeros.
_DEEPEST_FUSION = 24  # The longest chain of elementwise operations that is fused into one loop.


def move(g: Graph, value: Value, how: values.Rearrangement) -> Value:
    """Applies a NumPy function that only picks, repeats and reorders elements."""
    moved = values.rearranged(value, how)
    if isinstance(value, LazyArray) and moved.size > value.size:
        moved = values.rearranged(memory.materialise(g, value), how)
    # Load a small part at once: a view would keep its buffer live, and prevent an update in place.
    if moved.size <= g.limit and (moved.size != value.size or isinstance(moved, LazyArray)):
        return values.unrolled(g, moved)
    return moved


def broadcast(g: Graph, value: Value, shape: Shape) -> Value:
    return value if value.shape == shape else move(g, value, lambda data: np.broadcast_to(data, shape))


def reshape(g: Graph, value: Value, shape: Shape) -> Value:
    return move(g, value, lambda data: data.reshape(shape))


def op(g: Graph, name: str, *operands: Value | int) -> Value:
    """One scalar operation on every element. Python integers take the type of the last array."""
    dtype = next(x.dtype for x in reversed(operands) if not isinstance(x, int))
    arrays = [values.constant(x, dtype) if isinstance(x, int) else x for x in operands]
    result = BOOL if name in COMPARISONS else dtype
    return apply(g, lambda b, *elements: b.op(name, *elements), result, arrays, name)


def cast(g: Graph, value: Value, dtype: np.dtype) -> Value:
    return value if value.dtype == dtype else apply(g, lambda b, x: b.cast(x, dtype), dtype, [value])


def apply(
    g: Graph, function: Callable[..., Any], dtype: np.dtype, operands: Sequence[Value], name: str = ""
) -> Value:
    """`function(builder, *elements)` for every element of the broadcast operands.

    The builder is the graph, or the constant folder if all operands are constant. If `function` is a single
    scalar operation, `name` names it, so that its zeros can be exploited.
    """
    shape = np.broadcast_shapes(*[operand.shape for operand in operands])
    if 0 in shape:
        return values.constant(np.zeros(shape, dtype))
    # Compute on the operands without their broadcast axes, and broadcast the result.
    cores = [x if isinstance(x, LazyArray) else values.rearranged(x, compact) for x in operands]
    numbers = [core.data for core in cores if isinstance(core, ConstantArray)]
    if len(numbers) == len(cores):
        return values.constant(np.broadcast_to(np.asarray(function(CONSTANT_FOLDER, *numbers), dtype), shape))
    core_shape = np.broadcast_shapes(*[core.shape for core in cores])
    cores = [broadcast(g, core, core_shape) for core in cores]
    if math.prod(core_shape) <= g.limit:
        result: Value = values.unrolled(g, values.lazy(function, dtype, cores))
    else:
        result = (
            _simplified(g, function, cores)
            or _sparse(g, function, dtype, cores, name)
            or values.lazy(function, dtype, cores)
        )
    if isinstance(result, LazyArray) and result.depth > _DEEPEST_FUSION:
        result = memory.materialise(g, result)
    return broadcast(g, result, shape)


def _simplified(g: Graph, function: Callable[..., Any], operands: Sequence[Value]) -> Value | None:
    """The result if it simplifies to a constant or to an operand, as `x * 1` does; otherwise None.

    The function is tried on placeholder nodes that stand for any element.
    """
    probes = [memory.splat_node(g, x) if values.is_splat(x) else g.leaf("probe", x.dtype) for x in operands]
    result = function(g, *probes)
    if result in probes:
        return operands[probes.index(result)]
    return values.scalar(result) if result.op == "const" else None


def _sparse(
    g: Graph, function: Callable[..., Any], dtype: np.dtype, operands: Sequence[Value], name: str
) -> Value | None:
    """The unrolled result if zeros and repeated elements leave little to compute; otherwise None."""
    shape, size = operands[0].shape, operands[0].size
    if size > _MOST_INSPECTED:
        return None
    most = max(g.limit, min(size // _SPARSE, _SPARSE_LIMITS * g.limit))
    known = [x for x in operands if isinstance(x, ConstantArray | UnrolledArray)]
    if len(known) < len(operands) and name not in ("mul", "div"):
        return None
    free = np.zeros(shape, bool)  # Where a zero operand makes the operation fold away.
    if name in ("add", "sub", "mul", "div"):
        for operand in known:
            if name != "div" or operand is operands[0]:
                free |= values.zeros_in(g, operand)
    busy = size - np.count_nonzero(free)
    if len(known) < len(operands) and busy > most:
        return None
    if any(isinstance(x, ConstantArray) and np.unique(compact(x.data)).size > most + 1 for x in known):
        return None
    needed = ~free if name in ("mul", "div") else np.ones(shape, bool)
    picked = [values.rearranged(x, lambda data: data[needed]) for x in operands]
    ids = np.stack([values.ids_of(g, x) for x in picked], axis=1)
    # Find the distinct rows of operands through one integer key each, which sorts far faster than rows do.
    keys = np.zeros(len(ids), int)
    for column in ids.T:
        _, firsts, keys = np.unique(keys * len(g.nodes) + column, return_index=True, return_inverse=True)
    if np.count_nonzero(~free[needed][firsts]) > most:
        return None
    distinct = [function(g, *[g.nodes[i] for i in row]).id for row in ids[firsts].tolist()]
    result = np.full(shape, g.const(0, dtype).id)
    result[needed] = np.array(distinct, int)[keys]
    return values.from_ids(g, result, dtype)


def reduce(g: Graph, name: str, value: Value, axes: Sequence[int], neutral: Any) -> Value:
    """Reduces `axes` from left to right with the scalar operation `name`, whose identity is `neutral`."""
    kept = [axis for axis in range(len(value.shape)) if axis not in axes]
    shape = tuple(value.shape[axis] for axis in kept)
    value = move(g, value, lambda data: data.transpose([*kept, *axes]))
    if value.size == 0:
        return values.constant(np.full(shape, neutral, value.dtype))
    if value.size == math.prod(shape):
        return reshape(g, value, shape)
    if isinstance(value, ConstantArray):
        columns = np.moveaxis(value.data.reshape(*shape, -1), -1, 0)
        return values.constant(functools.reduce(functools.partial(CONSTANT_FOLDER.op, name), columns))
    start = g.const(neutral, value.dtype)
    if value.size <= g.limit or (isinstance(value, UnrolledArray) and _few_terms(g, value)):
        totals = []
        for row in values.ids_of(g, value).reshape(math.prod(shape), -1):
            terms = [g.nodes[i] for i in row[row != start.id].tolist()] or [start]
            totals.append(functools.reduce(functools.partial(g.op, name), terms))
        return values.from_nodes(totals, shape, value.dtype)

    def total(outer: Nodes) -> Node:
        def add(index: Nodes, so_far: Node) -> Node:
            return g.op(name, so_far, memory.element(g, value, index))

        return memory.loop_nest(g, value.shape[len(shape) :], start, add, outer)

    def fill(index: Nodes, buffer: Node) -> Node:
        return g.store(buffer, memory.look_up(g, values.positions(shape), index), total(index))

    if not shape:
        return values.scalar(total([]))
    return from_buffer(g, memory.loop_nest(g, shape, g.blank(value.dtype, math.prod(shape)), fill), shape)


def _few_terms(g: Graph, value: UnrolledArray) -> bool:
    """Whether an unrolled reduction is about as short as storing the terms for a loop would be."""
    if value.size > _MOST_INSPECTED:
        return False
    terms = value.data[~values.zeros_in(g, value)]
    return terms.size <= g.limit + 4 * np.unique(terms).size


def from_buffer(g: Graph, buffer: Node, shape: Shape) -> Value:
    """The array in a buffer that will not be written again, loaded into scalars if it is small."""
    value = values.stored(buffer, shape)
    return values.unrolled(g, value) if value.size <= g.limit else value


def concatenate(g: Graph, parts: Sequence[Value], axis: int) -> Value:
    dtype = parts[0].dtype
    numbers = [part.data for part in parts if isinstance(part, ConstantArray)]
    if len(numbers) == len(parts):
        return values.constant(np.concatenate(numbers, axis))
    if all(is_cheap_to_unroll(g, part) for part in parts):
        return UnrolledArray(np.concatenate([values.ids_of(g, part) for part in parts], axis), dtype)
    filled = [part for part in parts if part.size]
    views = [part for part in filled if isinstance(part, BufferView)]
    if len(views) == len(filled) and len({view.buffer for view in views}) == 1:
        return BufferView(np.concatenate([view.data for view in views], axis), dtype, views[0].buffer)
    ends = np.cumsum([part.shape[axis] for part in parts])
    shape = (*parts[0].shape[:axis], int(ends[-1]), *parts[0].shape[axis + 1 :])
    buffer = g.blank(dtype, math.prod(shape))
    for part, flat_indices in zip(parts, np.split(values.positions(shape), ends[:-1], axis), strict=True):
        buffer = memory.write(g, buffer, values.constant(flat_indices), part)
    return values.stored(buffer, shape)


def is_cheap_to_unroll(g: Graph, value: Value) -> bool:
    """Whether having the value as scalars takes few new nodes."""
    if isinstance(value, ConstantArray):
        return np.unique(compact(value.data)).size <= _SPARSE_LIMITS * g.limit
    return isinstance(value, UnrolledArray) or value.size <= g.limit
