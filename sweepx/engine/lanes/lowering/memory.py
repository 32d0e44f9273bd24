"""Loops over the elements of large arrays, and putting arrays into buffers."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from sweepx.engine.lanes.lowering import values
from sweepx.engine.lanes.lowering.values import (
    BufferView,
    ConstantArray,
    LazyArray,
    Shape,
    UnrolledArray,
    Value,
    compact,
)
from sweepx.engine.lanes.program.graph import Graph, Nodes
from sweepx.engine.lanes.program.nodes import INDEX, Node

# How a scatter merges an update into an element: `combine(graph, old, new)`.
Combine = Callable[[Graph, Node, Node], Node]


def loop_nest(
    g: Graph, shape: Shape, first: Node, body: Callable[[Nodes, Node], Node], index: Nodes = ()
) -> Node:
    """Nested loops over `shape` that carry one value, starting as `first`. Returns its last value.

    `body(index, value)` returns the next value. The `index` given here, of enclosing loops, is put in front
    of the counters.
    """
    if not shape:
        return body(index, first)

    def inner(counter: Node, carried: Nodes) -> Nodes:
        return [loop_nest(g, shape[1:], carried[0], body, [*index, counter])]

    return g.repeat(shape[0], [first], inner, hoist=True)[0]


def element(g: Graph, value: Value, index: Nodes) -> Node:
    """The element at an index that is known only at run time, given as a node for each axis."""
    if isinstance(value, LazyArray):
        return value.function(g, *[element(g, operand, index) for operand in value.operands])
    if isinstance(value, BufferView):
        return g.load(value.buffer, look_up(g, value.data, index))
    if values.is_splat(value):
        return splat_node(g, value)
    if isinstance(value, ConstantArray) and value.dtype.kind == "i":
        return g.cast(look_up(g, value.data, index), value.dtype)
    data = compact(value.data)
    if isinstance(value, ConstantArray):
        return g.load(g.table(data), look_up(g, values.positions(data.shape), index))
    # Pack each distinct node once, if that at least halves the buffer.
    distinct, flat_indices = np.unique(data, return_inverse=True)
    if 2 * distinct.size > data.size:
        distinct, flat_indices = data.ravel(), values.positions(data.shape)
    buffer = g.pack([g.nodes[i] for i in distinct], value.dtype)
    return g.load(buffer, look_up(g, flat_indices.reshape(data.shape), index))


def splat_node(g: Graph, value: Value) -> Node:
    """The one node of a value whose elements are all the same."""
    return values.nodes_of(g, values.rearranged(value, lambda data: data.flat[0]))[0]


def look_up(g: Graph, integers: np.ndarray, index: Nodes) -> Node:
    """`integers[index]`: by arithmetic if they are affine in the index, and otherwise from a table."""
    integers = compact(integers)
    strides = _affine_strides(integers)
    if strides is None:
        narrow = integers.astype(np.int32)
        table = g.table(narrow if np.array_equal(narrow, integers) else integers)
        return g.cast(g.load(table, look_up(g, values.positions(integers.shape), index)), INDEX)
    total = g.const(integers.flat[0], INDEX)
    for counter, stride in zip(index, strides, strict=True):
        total = g.op("add", total, g.op("mul", counter, stride))
    return total


def _affine_strides(integers: np.ndarray) -> list[int] | None:
    """The constant difference between neighbours along each axis, or None if some axis has none."""
    strides = []
    for axis, length in enumerate(integers.shape):
        differences: np.ndarray = np.diff(integers.astype(INDEX, copy=False), axis=axis)
        strides.append(int(differences.flat[0]) if length > 1 else 0)
        if (differences != strides[-1]).any():
            return None
    return strides


def _tables(value: Value) -> Iterator[tuple[Value, np.ndarray]]:
    """The arrays, each with its `data`, that `element` has to index in order to compute the value."""
    if isinstance(value, LazyArray):
        for operand in value.operands:
            yield from _tables(operand)
    elif not values.is_splat(value):
        yield value, value.data


def _flattened(arrays: Sequence[Value]) -> Sequence[Value]:
    """Loop collapsing: the arrays reshaped to one axis, unless that would call for larger index tables."""
    for value, data in (pair for array in arrays for pair in _tables(array)):
        if compact(data).size < data.size:
            return arrays
        if isinstance(value, BufferView) or (isinstance(value, ConstantArray) and value.dtype.kind == "i"):
            spaced_evenly = _affine_strides(data) is not None
            if spaced_evenly and _affine_strides(data.ravel()) is None:
                return arrays
    return [values.rearranged(array, lambda data: data.reshape(-1)) for array in arrays]


def write(g: Graph, buffer: Node, flat_indices: Value, source: Value, combine: Combine | None = None) -> Node:
    """The buffer after storing `source` at `flat_indices` in order, so that the last of a repeat wins."""

    def put(buffer: Node, flat_index: Node, new: Node) -> Node:
        if combine is not None:
            assert buffer.size is not None
            new = combine(g, g.load(buffer, g.op("min", flat_index, buffer.size - 1)), new)
        return g.store(buffer, flat_index, new)

    all_distinct = (
        isinstance(source, UnrolledArray) and 2 * np.unique(compact(source.data)).size > source.size
    )
    if source.size <= g.limit or (all_distinct and isinstance(flat_indices, ConstantArray)):
        for flat_index, new in zip(values.nodes_of(g, flat_indices), values.nodes_of(g, source), strict=True):
            buffer = put(buffer, flat_index, new)
        return buffer
    flat_indices, source = _flattened([flat_indices, source])
    return loop_nest(
        g,
        source.shape,
        buffer,
        lambda index, b: put(b, element(g, flat_indices, index), element(g, source, index)),
    )


def copy_to_buffer(g: Graph, value: Value) -> BufferView:
    """The value in a new buffer, in row-major order."""
    buffer = write(g, g.blank(value.dtype, value.size), values.constant(values.positions(value.shape)), value)
    return values.stored(buffer, value.shape)


def buffer_of(g: Graph, value: Value) -> Node:
    """A buffer that holds just this array, in row-major order."""
    if isinstance(value, BufferView) and value.is_whole:
        return value.buffer
    if isinstance(value, ConstantArray | UnrolledArray) and (
        value.size <= g.limit or not _is_repetitive(value)
    ):
        if isinstance(value, ConstantArray):
            return g.table(value.data)
        return g.pack(values.nodes_of(g, value), value.dtype)
    return copy_to_buffer(g, value).buffer


def _is_repetitive(value: ConstantArray | UnrolledArray) -> bool:
    return compact(value.data).size < value.size or values.is_splat(value)


def materialise(g: Graph, value: Value) -> Value:
    """The value in a form that is cheap to read many times: a lazy array is computed, others are kept."""
    if not isinstance(value, LazyArray):
        return value
    return values.unrolled(g, value) if value.size <= g.limit else copy_to_buffer(g, value)
