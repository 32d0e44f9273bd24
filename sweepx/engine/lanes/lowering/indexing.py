"""Gathers, scatters and dynamic slices, whose indices may be known only at run time.

All work on flat indices, which are positions in the array in row-major order. Each axis's index is clamped
before it becomes part of one, so no access leaves its buffer.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sweepx.engine.lanes.lowering import arrays, memory, values
from sweepx.engine.lanes.lowering.values import (
    BufferView,
    ConstantArray,
    LazyArray,
    Shape,
    UnrolledArray,
    Value,
)
from sweepx.engine.lanes.program.graph import Graph
from sweepx.engine.lanes.program.nodes import BOOL, INDEX, Node
from sweepx.engine.lanes.program.simplify import bounds

# In an array of up to this many elements, a chain of selects on the index is quicker than going to memory.
MOST_CANDIDATES = 12


def take(g: Graph, source: Value, flat_indices: Value) -> Value:
    """The elements of `source` at `flat_indices`, in the shape of the latter. They must be in range."""
    if flat_indices.size == 0 or source.size == 0:
        return values.constant(np.zeros(flat_indices.shape, source.dtype))
    if isinstance(flat_indices, ConstantArray):
        known = flat_indices.data
        return arrays.move(g, source, lambda data: data.flat[known.ravel()].reshape(known.shape))
    if values.is_splat(source):
        return arrays.broadcast(g, values.scalar(memory.splat_node(g, source)), flat_indices.shape)
    if isinstance(source, LazyArray) and flat_indices.size < source.size:
        flat_indices = memory.materialise(g, flat_indices)
        taken = values.lazy(
            source.function, source.dtype, [take(g, x, flat_indices) for x in source.operands]
        )
        return memory.materialise(g, taken)
    if isinstance(source, UnrolledArray | ConstantArray) and source.size <= min(MOST_CANDIDATES, g.limit):
        candidates = values.nodes_of(g, source)
        result = values.lazy(
            lambda _, flat_index: _choose(g, candidates, flat_index), source.dtype, [flat_indices]
        )
    else:
        view = (
            source
            if isinstance(source, BufferView)
            else values.stored(memory.buffer_of(g, source), source.shape)
        )
        flat = values.rearranged(view, np.ravel)
        result = values.lazy(
            lambda _, flat_index: memory.element(g, flat, [flat_index]),
            view.dtype,
            [flat_indices],
            view.buffer,
        )
        result = replace(result, is_lookup=view.buffer.op in ("table", "shared") and result.depth <= 2)
    return memory.materialise(g, result) if result.size <= g.limit else result


def _choose(g: Graph, candidates: Sequence[Node], flat_index: Node) -> Node:
    """`candidates[flat_index]` as a chain of selects."""
    chosen = candidates[min(bounds(flat_index)[1], len(candidates) - 1)]
    for position, candidate in enumerate(candidates[:-1]):
        chosen = g.op("select", g.op("eq", flat_index, position), candidate, chosen)
    return chosen


def put(
    g: Graph, target: Value, flat_indices: Value, updates: Value, combine: memory.Combine | None = None
) -> Value:
    """`target` with `updates` at `flat_indices`. An update at the index `target.size` is dropped."""
    if updates.size == 0 or target.size == 0:
        return target
    if (
        isinstance(flat_indices, ConstantArray)
        and arrays.is_cheap_to_unroll(g, target)
        and arrays.is_cheap_to_unroll(g, updates)
    ):
        return _put_at_constant_indices(g, target, flat_indices, updates, combine)
    if target.size <= min(MOST_CANDIDATES, g.limit) and updates.size <= g.limit:
        nodes = values.nodes_of(g, target)
        for flat_index, new in zip(
            values.nodes_of(g, flat_indices), values.nodes_of(g, updates), strict=True
        ):
            nodes = [
                g.op(
                    "select", g.op("eq", flat_index, position), combine(g, old, new) if combine else new, old
                )
                for position, old in enumerate(nodes)
            ]
        return values.from_nodes(nodes, target.shape, target.dtype)
    buffer = memory.buffer_of(g, target)
    # Updates that read the target would force a copy of the whole target. Copying them is cheaper.
    if updates.size > g.limit and buffer in values.buffers_read(updates):
        updates = memory.copy_to_buffer(g, updates)
    return values.stored(memory.write(g, buffer, flat_indices, updates, combine), target.shape)


def _put_at_constant_indices(
    g: Graph, target: Value, flat_indices: ConstantArray, updates: Value, combine: memory.Combine | None
) -> Value:
    ids = values.ids_of(g, target).flatten()
    for flat_index, new in zip(flat_indices.data.ravel().tolist(), values.nodes_of(g, updates), strict=True):
        if flat_index < ids.size:
            ids[flat_index] = (combine(g, g.nodes[ids[flat_index]], new) if combine else new).id
    return values.from_ids(g, ids.reshape(target.shape), target.dtype)


def _strides(shape: Shape) -> list[int]:
    return [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]


def _along(axis: int, length: int, rank: int) -> np.ndarray:
    """`arange(length)` along one axis of an array of this rank, for broadcasting."""
    return np.arange(length).reshape([length if other == axis else 1 for other in range(rank)])


def _corner(g: Graph, shape: Shape, sizes: Shape, starts: dict[int, Value]) -> tuple[Value, Value]:
    """The flat index of a window's first element after clamping, and whether it was in range before.

    `sizes` is the window's shape, and `starts` maps axes to its start along them.
    """
    flat_index: Value = values.constant(0, INDEX)
    inside: Value = values.constant(True, BOOL)
    for axis, given in starts.items():
        start = arrays.cast(g, given, INDEX)
        last = shape[axis] - sizes[axis]
        clamped = arrays.op(g, "min", arrays.op(g, "max", start, 0), last)
        flat_index = arrays.op(g, "add", flat_index, arrays.op(g, "mul", clamped, _strides(shape)[axis]))
        inside = arrays.op(g, "and", inside, arrays.op(g, "eq", start, clamped))
    return flat_index, inside


def window(g: Graph, shape: Shape, sizes: Shape, starts: Sequence[Value]) -> Value:
    """The flat indices of the window of shape `sizes` at `starts`, clamped as by `lax.dynamic_slice`."""
    corner, _ = _corner(g, shape, sizes, dict(enumerate(starts)))
    offsets = np.zeros(sizes, INDEX)
    for axis, stride in enumerate(_strides(shape)):
        offsets += stride * _along(axis, sizes[axis], len(sizes))
    return arrays.op(g, "add", corner, values.constant(offsets))


def _windows(
    g: Graph,
    shape: Shape,
    indices: Value,
    sizes: Shape,
    indexed_axes: Sequence[int],
    window_axes: dict[int, int],
    paired_axes: dict[int, int],
) -> tuple[Value, Value]:
    """The flat indices of a window for each index vector, and whether each was in range before clamping.

    The last axis of `indices` holds the starts along `indexed_axes`. `window_axes` maps axes of the array to
    those of the result, and `paired_axes` maps its batching axes to those of `indices`.
    """
    batch = indices.shape[:-1]
    rank = len(batch) + len(window_axes)
    batch_axes = [axis for axis in range(rank) if axis not in window_axes.values()]
    spread = tuple(batch[batch_axes.index(axis)] if axis in batch_axes else 1 for axis in range(rank))
    columns = unstack(g, indices, len(batch))
    starts = {axis: arrays.reshape(g, x, spread) for axis, x in zip(indexed_axes, columns, strict=True)}
    corner, inside = _corner(g, shape, sizes, starts)
    offsets = np.zeros(spread, INDEX)
    for axis, result_axis in window_axes.items():
        offsets = offsets + _strides(shape)[axis] * _along(result_axis, sizes[axis], rank)
    for axis, index_axis in paired_axes.items():
        offsets = offsets + _strides(shape)[axis] * _along(batch_axes[index_axis], shape[axis], rank)
    return arrays.op(g, "add", corner, values.constant(offsets)), inside


def unstack(g: Graph, value: Value, axis: int) -> list[Value]:
    def part(position: int) -> Value:
        return arrays.move(g, value, lambda data: np.moveaxis(data, axis, 0)[position])

    return [part(position) for position in range(value.shape[axis])]


def gather(g: Graph, source: Value, indices: Value, params: dict[str, Any]) -> Value:
    numbers = params["dimension_numbers"]
    dropped = (*numbers.collapsed_slice_dims, *numbers.operand_batching_dims)
    kept = [axis for axis in range(len(source.shape)) if axis not in dropped]
    flat_indices, inside = _windows(
        g,
        source.shape,
        indices,
        params["slice_sizes"],
        numbers.start_index_map,
        dict(zip(kept, numbers.offset_dims, strict=True)),
        dict(zip(numbers.operand_batching_dims, numbers.start_indices_batching_dims, strict=True)),
    )
    taken = take(g, source, flat_indices)
    if params["mode"].name != "FILL_OR_DROP":
        return taken
    return arrays.op(g, "select", inside, taken, values.constant(params["fill_value"], source.dtype))


def scatter(
    g: Graph, operands: Sequence[Value], params: dict[str, Any], combine: memory.Combine | None
) -> Value:
    target, indices, updates = operands
    numbers = params["dimension_numbers"]
    dropped = (*numbers.inserted_window_dims, *numbers.operand_batching_dims)
    kept = [axis for axis in range(len(target.shape)) if axis not in dropped]
    window_axes = dict(zip(kept, numbers.update_window_dims, strict=True))
    flat_indices, inside = _windows(
        g,
        target.shape,
        indices,
        tuple(updates.shape[window_axes[axis]] if axis in kept else 1 for axis in range(len(target.shape))),
        numbers.scatter_dims_to_operand_dims,
        window_axes,
        dict(zip(numbers.operand_batching_dims, numbers.scatter_indices_batching_dims, strict=True)),
    )
    if params["mode"].name != "CLIP":
        flat_indices = arrays.op(g, "select", inside, flat_indices, target.size)
    return put(g, target, flat_indices, updates, combine)
