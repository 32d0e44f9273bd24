"""The four forms that an array takes while it is lowered.

All but `LazyArray` hold a NumPy array of the value's shape, `data`. Reshaping, slicing and broadcasting are
applied to `data` at compile time, and so cost nothing when the kernel runs.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sweepx.engine.lanes.program.graph import Graph
from sweepx.engine.lanes.program.nodes import INDEX, Node

Shape = tuple[int, ...]
Rearrangement = Callable[[np.ndarray], Any]


@dataclass(frozen=True, eq=False)
class _BackedArray:
    data: np.ndarray
    dtype: np.dtype

    @property
    def shape(self) -> Shape:
        return self.data.shape

    @property
    def size(self) -> int:
        return self.data.size


class ConstantArray(_BackedArray):
    """An array that is known at compile time. `data` holds the numbers."""


class UnrolledArray(_BackedArray):
    """An array with a scalar node for each element. `data` holds the ids of the nodes."""


@dataclass(frozen=True, eq=False)
class BufferView(_BackedArray):
    """An array in memory. `data` holds the index in `buffer` of each element."""

    buffer: Node

    @property
    def is_whole(self) -> bool:
        """Whether the view is the entire buffer, in row-major order."""
        return self.size == self.buffer.size and np.array_equal(self.data.ravel(), np.arange(self.size))


@dataclass(frozen=True, eq=False)
class LazyArray:
    """An elementwise operation that is put off until a loop needs its elements, which gives loop fusion.

    An element is `function(graph, *elements)` of the `operands`, which have the same shape. `reads` are the
    buffers that it loads from, and `depth` is the length of its longest chain of lazy operations.
    """

    function: Callable[..., Node]
    operands: Sequence["Value"]
    shape: Shape
    dtype: np.dtype
    reads: frozenset[Node]
    depth: int
    is_lookup: bool = False  # It only indexes a read-only buffer, so recomputing is cheaper than a copy.

    @property
    def size(self) -> int:
        return math.prod(self.shape)


Value = ConstantArray | UnrolledArray | BufferView | LazyArray


def constant(numbers: Any, dtype: Any = None) -> ConstantArray:
    data = np.asarray(numbers, dtype)
    return ConstantArray(data, data.dtype)


def positions(shape: Shape) -> np.ndarray:
    """The flat, row-major index of each element of an array of this shape."""
    return np.arange(math.prod(shape)).reshape(shape)


def stored(buffer: Node, shape: Shape) -> BufferView:
    """The whole buffer as an array of this shape."""
    return BufferView(positions(shape), buffer.dtype, buffer)


def lazy(
    function: Callable[..., Node], dtype: np.dtype, operands: Sequence[Value], *reads: Node
) -> LazyArray:
    """`reads` are the buffers that `function` itself loads from, besides those of the operands."""
    buffers = frozenset(reads).union(*map(buffers_read, operands))
    depth = 1 + max(operand.depth if isinstance(operand, LazyArray) else 0 for operand in operands)
    return LazyArray(function, operands, operands[0].shape, dtype, buffers, depth)


def buffers_read(value: Value) -> frozenset[Node]:
    if isinstance(value, LazyArray):
        return value.reads
    return frozenset([value.buffer] if isinstance(value, BufferView) else [])


def from_nodes(nodes: Sequence[Node], shape: Shape, dtype: np.dtype) -> ConstantArray | UnrolledArray:
    if all(node.op == "const" for node in nodes):
        return ConstantArray(np.array([node.detail for node in nodes], dtype).reshape(shape), dtype)
    return UnrolledArray(np.array([node.id for node in nodes]).reshape(shape), dtype)


def scalar(node: Node) -> Value:
    return from_nodes([node], (), node.dtype)


def rearranged(value: Value, how: Rearrangement) -> Value:
    """The value after `how`, a NumPy function that only picks, repeats and reorders elements."""
    if isinstance(value, LazyArray):
        operands = [rearranged(operand, how) for operand in value.operands]
        return replace(value, operands=operands, shape=operands[0].shape)
    return replace(value, data=np.asarray(how(value.data)))


def compact(data: np.ndarray) -> np.ndarray:
    """Undoes broadcasting: each axis along which `data` only repeats gets length 1."""
    if 0 not in data.strides:
        return data
    return data[tuple(slice(None) if stride else slice(1) for stride in data.strides)]


def is_splat(value: Value) -> bool:
    """Whether all elements are known to be one and the same scalar."""
    if not isinstance(value, ConstantArray | UnrolledArray) or value.size == 0:
        return False
    data = compact(value.data)
    return data.tobytes() == data.flat[0].tobytes() * data.size


def ids_of(g: Graph, value: Value) -> np.ndarray:
    """The id of a node for each element, in the value's shape. Makes the nodes that do not exist yet."""
    if isinstance(value, UnrolledArray):
        return value.data
    if isinstance(value, LazyArray):
        columns = [nodes_of(g, operand) for operand in value.operands]
        ids = [value.function(g, *elements).id for elements in zip(*columns, strict=True)]
        return np.array(ids, int).reshape(value.shape)
    data = compact(value.data)
    bits = data.view(f"u{data.itemsize}").ravel()  # Compared as bits, so that 0.0 and -0.0 differ.
    _, firsts, inverse = np.unique(bits, return_index=True, return_inverse=True)
    distinct = data.ravel()[firsts]
    if isinstance(value, BufferView):
        ids = [g.load(value.buffer, g.const(position, INDEX)).id for position in distinct]
    else:
        ids = [g.const(number, value.dtype).id for number in distinct]
    return np.broadcast_to(np.array(ids, int)[inverse].reshape(data.shape), value.shape)


def nodes_of(g: Graph, value: Value) -> list[Node]:
    return [g.nodes[i] for i in ids_of(g, value).ravel().tolist()]


def from_ids(g: Graph, ids: np.ndarray, dtype: np.dtype) -> ConstantArray | UnrolledArray:
    data = compact(ids)
    if not all(g.nodes[i].op == "const" for i in data.flat):
        return UnrolledArray(ids, dtype)
    numbers = np.array([g.nodes[i].detail for i in data.flat], dtype).reshape(data.shape)
    return ConstantArray(np.broadcast_to(numbers, ids.shape), dtype)


def unrolled(g: Graph, value: Value) -> ConstantArray | UnrolledArray:
    return value if isinstance(value, ConstantArray) else from_ids(g, ids_of(g, value), value.dtype)


def zeros_in(g: Graph, value: ConstantArray | UnrolledArray) -> np.ndarray:
    """A boolean array that marks the elements that are constant zeros."""
    if isinstance(value, ConstantArray):
        return np.asarray(value.data == 0)
    zero, negative_zero = (g.const(number, value.dtype).id for number in (0, -0.0))
    return np.asarray((value.data == zero) | (value.data == negative_zero))
