"""Reading and updating arrays at places that may be known only when the kernel runs.

A place is a position in the flattened array. Every index is clamped before it becomes one.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sweepx.engine.lanes.lowering import arrays, memory, values
from sweepx.engine.lanes.lowering.values import Constant, Lazy, Scalars, Shape, Stored, Value
from sweepx.engine.lanes.program.graph import Graph
from sweepx.engine.lanes.program.nodes import BOOL, INDEX, Node
from sweepx.engine.lanes.program.simplify import bounds

# Up to here, comparing a place with each candidate is quicker than a detour through memory.
MOST_CANDIDATES = 12


def take(g: Graph, source: Value, places: Value) -> Value:
    if places.size == 0 or source.size == 0:
        return values.constant(np.zeros(places.shape, source.dtype))
    if isinstance(places, Constant):
        known = places.data
        return arrays.move(g, source, lambda data: data.flat[known.ravel()].reshape(known.shape))
    if values.is_single(source):
        return arrays.broadcast(g, values.scalar(memory.only_node(g, source)), places.shape)
    if isinstance(source, Lazy) and places.size < source.size:
        places = memory.computed(g, places)
        taken = values.lazy(source.function, source.dtype, [take(g, x, places) for x in source.operands])
        return memory.computed(g, taken)
    if isinstance(source, Scalars | Constant) and source.size <= min(MOST_CANDIDATES, g.limit):
        candidates = values.nodes_of(g, source)
        result = values.lazy(lambda _, place: _choose(g, candidates, place), source.dtype, [places])
    else:
        view = (
            source if isinstance(source, Stored) else values.stored(memory.buffer_of(g, source), source.shape)
        )
        flat = values.rearranged(view, np.ravel)
        result = values.lazy(
            lambda _, place: memory.element(g, flat, [place]), view.dtype, [places], view.buffer
        )
        result = replace(result, is_lookup=view.buffer.op in ("table", "shared") and result.depth <= 2)
    return memory.computed(g, result) if result.size <= g.limit else result


def _choose(g: Graph, candidates: Sequence[Node], place: Node) -> Node:
    chosen = candidates[min(bounds(place)[1], len(candidates) - 1)]
    for position, candidate in enumerate(candidates[:-1]):
        chosen = g.op("select", g.op("eq", place, position), candidate, chosen)
    return chosen


def put(
    g: Graph, target: Value, places: Value, updates: Value, combine: memory.Combine | None = None
) -> Value:
    """`target` with `updates` at `places`. Those at place `target.size` are dropped."""
    if updates.size == 0 or target.size == 0:
        return target
    if isinstance(places, Constant) and arrays.is_short(g, target) and arrays.is_short(g, updates):
        return _put_at_known_places(g, target, places, updates, combine)
    if target.size <= min(MOST_CANDIDATES, g.limit) and updates.size <= g.limit:
        nodes = values.nodes_of(g, target)
        for place, new in zip(values.nodes_of(g, places), values.nodes_of(g, updates), strict=True):
            nodes = [
                g.op("select", g.op("eq", place, position), combine(g, old, new) if combine else new, old)
                for position, old in enumerate(nodes)
            ]
        return values.from_nodes(nodes, target.shape, target.dtype)
    buffer = memory.buffer_of(g, target)
    # Copying the updates is cheaper than keeping the old buffer for them to be read from.
    if updates.size > g.limit and buffer in values.buffers_read(updates):
        updates = memory.copied(g, updates)
    return values.stored(memory.write(g, buffer, places, updates, combine), target.shape)


def _put_at_known_places(
    g: Graph, target: Value, places: Constant, updates: Value, combine: memory.Combine | None
) -> Value:
    ids = values.ids_of(g, target).flatten()
    for place, new in zip(places.data.ravel().tolist(), values.nodes_of(g, updates), strict=True):
        if place < ids.size:
            ids[place] = (combine(g, g.nodes[ids[place]], new) if combine else new).id
    return values.from_ids(g, ids.reshape(target.shape), target.dtype)


def _strides(shape: Shape) -> list[int]:
    return [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]


def _along(axis: int, length: int, rank: int) -> np.ndarray:
    return np.arange(length).reshape([length if other == axis else 1 for other in range(rank)])


def _corner(g: Graph, shape: Shape, sizes: Shape, starts: dict[int, Value]) -> tuple[Value, Value]:
    """The first place of a window once it is moved inside the array, and whether it was inside."""
    place: Value = values.constant(0, INDEX)
    inside: Value = values.constant(True, BOOL)
    for axis, given in starts.items():
        start = arrays.cast(g, given, INDEX)
        last = shape[axis] - sizes[axis]
        clamped = arrays.op(g, "min", arrays.op(g, "max", start, 0), last)
        place = arrays.op(g, "add", place, arrays.op(g, "mul", clamped, _strides(shape)[axis]))
        inside = arrays.op(g, "and", inside, arrays.op(g, "eq", start, clamped))
    return place, inside


def window(g: Graph, shape: Shape, sizes: Shape, starts: Sequence[Value]) -> Value:
    """The places of one block of `sizes`."""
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
    """The places of a block for each row of `indices`, and whether the block was inside the array.

    `window_axes` maps axes of the array to those of the result, and `paired_axes` to those of `indices`.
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
    places, inside = _windows(
        g,
        source.shape,
        indices,
        params["slice_sizes"],
        numbers.start_index_map,
        dict(zip(kept, numbers.offset_dims, strict=True)),
        dict(zip(numbers.operand_batching_dims, numbers.start_indices_batching_dims, strict=True)),
    )
    taken = take(g, source, places)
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
    places, inside = _windows(
        g,
        target.shape,
        indices,
        tuple(updates.shape[window_axes[axis]] if axis in kept else 1 for axis in range(len(target.shape))),
        numbers.scatter_dims_to_operand_dims,
        window_axes,
        dict(zip(numbers.operand_batching_dims, numbers.scatter_indices_batching_dims, strict=True)),
    )
    if params["mode"].name != "CLIP":
        places = arrays.op(g, "select", inside, places, target.size)
    return put(g, target, places, updates, combine)
