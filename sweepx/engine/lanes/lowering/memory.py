"""Loops over the elements of large arrays, and putting arrays into buffers."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from sweepx.engine.lanes.lowering import values
from sweepx.engine.lanes.lowering.values import Constant, Lazy, Scalars, Shape, Stored, Value, compact
from sweepx.engine.lanes.program.graph import Graph, Nodes
from sweepx.engine.lanes.program.nodes import INDEX, Node

Combine = Callable[[Graph, Node, Node], Node]


def nest(g: Graph, shape: Shape, first: Node, body: Callable[[Nodes, Node], Node], index: Nodes = ()) -> Node:
    """Passes a value through `body(index, value)` for every index of `shape`."""
    if not shape:
        return body(index, first)

    def inner(counter: Node, carried: Nodes) -> Nodes:
        return [nest(g, shape[1:], carried[0], body, [*index, counter])]

    return g.repeat(shape[0], [first], inner, hoist=True)[0]


def element(g: Graph, value: Value, index: Nodes) -> Node:
    if isinstance(value, Lazy):
        return value.function(g, *[element(g, operand, index) for operand in value.operands])
    if isinstance(value, Stored):
        return g.load(value.buffer, look_up(g, value.data, index))
    if values.is_single(value):
        return only_node(g, value)
    if isinstance(value, Constant) and value.dtype.kind == "i":
        return g.cast(look_up(g, value.data, index), value.dtype)
    data = compact(value.data)
    if isinstance(value, Constant):
        return g.load(g.table(data), look_up(g, values.positions(data.shape), index))
    distinct, places = np.unique(data, return_inverse=True)
    if 2 * distinct.size > data.size:
        distinct, places = data.ravel(), values.positions(data.shape)
    buffer = g.pack([g.nodes[i] for i in distinct], value.dtype)
    return g.load(buffer, look_up(g, places.reshape(data.shape), index))


def only_node(g: Graph, value: Value) -> Node:
    return values.nodes_of(g, values.rearranged(value, lambda data: data.flat[0]))[0]


def look_up(g: Graph, integers: np.ndarray, index: Nodes) -> Node:
    """`integers[index]`: by arithmetic if they are evenly spaced, and otherwise from a table."""
    integers = compact(integers)
    steps = _steps(integers)
    if steps is None:
        narrow = integers.astype(np.int32)
        table = g.table(narrow if np.array_equal(narrow, integers) else integers)
        return g.cast(g.load(table, look_up(g, values.positions(integers.shape), index)), INDEX)
    total = g.const(integers.flat[0], INDEX)
    for counter, step in zip(index, steps, strict=True):
        total = g.op("add", total, g.op("mul", counter, step))
    return total


def _steps(integers: np.ndarray) -> list[int] | None:
    steps = []
    for axis, length in enumerate(integers.shape):
        differences: np.ndarray = np.diff(integers.astype(INDEX, copy=False), axis=axis)
        steps.append(int(differences.flat[0]) if length > 1 else 0)
        if (differences != steps[-1]).any():
            return None
    return steps


def _tables(value: Value) -> Iterator[tuple[Value, np.ndarray]]:
    if isinstance(value, Lazy):
        for operand in value.operands:
            yield from _tables(operand)
    elif not values.is_single(value):
        yield value, value.data


def _flattened(arrays: Sequence[Value]) -> Sequence[Value]:
    """The arrays with one axis, which saves loops, unless that would call for larger tables."""
    for value, data in (pair for array in arrays for pair in _tables(array)):
        if compact(data).size < data.size:
            return arrays
        if isinstance(value, Stored) or (isinstance(value, Constant) and value.dtype.kind == "i"):
            spaced_evenly = _steps(data) is not None
            if spaced_evenly and _steps(data.ravel()) is None:
                return arrays
    return [values.rearranged(array, lambda data: data.reshape(-1)) for array in arrays]


def write(g: Graph, buffer: Node, places: Value, source: Value, combine: Combine | None = None) -> Node:
    """The buffer with `source` at `places`, one element after another."""

    def put(buffer: Node, place: Node, new: Node) -> Node:
        if combine is not None:
            assert buffer.size is not None
            new = combine(g, g.load(buffer, g.op("min", place, buffer.size - 1)), new)
        return g.store(buffer, place, new)

    all_distinct = isinstance(source, Scalars) and 2 * np.unique(compact(source.data)).size > source.size
    if source.size <= g.limit or (all_distinct and isinstance(places, Constant)):
        for place, new in zip(values.nodes_of(g, places), values.nodes_of(g, source), strict=True):
            buffer = put(buffer, place, new)
        return buffer
    places, source = _flattened([places, source])
    return nest(
        g, source.shape, buffer, lambda index, b: put(b, element(g, places, index), element(g, source, index))
    )


def copied(g: Graph, value: Value) -> Stored:
    buffer = write(g, g.blank(value.dtype, value.size), values.constant(values.positions(value.shape)), value)
    return values.stored(buffer, value.shape)


def buffer_of(g: Graph, value: Value) -> Node:
    """A buffer that holds just this array, in row-major order."""
    if isinstance(value, Stored) and value.is_whole:
        return value.buffer
    if isinstance(value, Constant | Scalars) and (value.size <= g.limit or not _is_repetitive(value)):
        if isinstance(value, Constant):
            return g.table(value.data)
        return g.pack(values.nodes_of(g, value), value.dtype)
    return copied(g, value).buffer


def _is_repetitive(value: Constant | Scalars) -> bool:
    return compact(value.data).size < value.size or values.is_single(value)


def computed(g: Graph, value: Value) -> Value:
    """The value in a form that can be read many times at no further cost."""
    if not isinstance(value, Lazy):
        return value
    return values.unrolled(g, value) if value.size <= g.limit else copied(g, value)
