"""The four forms that an array takes while it is lowered.

All but `Lazy` hold a NumPy array of the value's shape, so moving data about is done to that array,
and costs nothing when the kernel runs.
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
class _Tabled:
    data: np.ndarray
    dtype: np.dtype

    @property
    def shape(self) -> Shape:
        return self.data.shape

    @property
    def size(self) -> int:
        return self.data.size


class Constant(_Tabled):
    """`data` holds the numbers."""


class Scalars(_Tabled):
    """`data` holds the ids of nodes."""


@dataclass(frozen=True, eq=False)
class Stored(_Tabled):
    """`data` holds positions in `buffer`."""

    buffer: Node

    @property
    def is_whole(self) -> bool:
        return self.size == self.buffer.size and np.array_equal(self.data.ravel(), np.arange(self.size))


@dataclass(frozen=True, eq=False)
class Lazy:
    """`function(graph, *elements)` of operands of this shape, to be computed in the loop that uses it."""

    function: Callable[..., Node]
    operands: Sequence["Value"]
    shape: Shape
    dtype: np.dtype
    reads: frozenset[Node]
    depth: int
    is_lookup: bool = False  # Only reads a table, so reading it twice costs less than keeping a copy.

    @property
    def size(self) -> int:
        return math.prod(self.shape)


Value = Constant | Scalars | Stored | Lazy


def constant(numbers: Any, dtype: Any = None) -> Constant:
    data = np.asarray(numbers, dtype)
    return Constant(data, data.dtype)


def positions(shape: Shape) -> np.ndarray:
    return np.arange(math.prod(shape)).reshape(shape)


def stored(buffer: Node, shape: Shape) -> Stored:
    return Stored(positions(shape), buffer.dtype, buffer)


def lazy(function: Callable[..., Node], dtype: np.dtype, operands: Sequence[Value], *reads: Node) -> Lazy:
    buffers = frozenset(reads).union(*map(buffers_read, operands))
    depth = 1 + max(operand.depth if isinstance(operand, Lazy) else 0 for operand in operands)
    return Lazy(function, operands, operands[0].shape, dtype, buffers, depth)


def buffers_read(value: Value) -> frozenset[Node]:
    if isinstance(value, Lazy):
        return value.reads
    return frozenset([value.buffer] if isinstance(value, Stored) else [])


def from_nodes(nodes: Sequence[Node], shape: Shape, dtype: np.dtype) -> Constant | Scalars:
    if all(node.op == "const" for node in nodes):
        return Constant(np.array([node.detail for node in nodes], dtype).reshape(shape), dtype)
    return Scalars(np.array([node.id for node in nodes]).reshape(shape), dtype)


def scalar(node: Node) -> Value:
    return from_nodes([node], (), node.dtype)


def rearranged(value: Value, how: Rearrangement) -> Value:
    if isinstance(value, Lazy):
        operands = [rearranged(operand, how) for operand in value.operands]
        return replace(value, operands=operands, shape=operands[0].shape)
    return replace(value, data=np.asarray(how(value.data)))


def compact(data: np.ndarray) -> np.ndarray:
    """Without the repeats of broadcasting: such axes get length 1."""
    if 0 not in data.strides:
        return data
    return data[tuple(slice(None) if stride else slice(1) for stride in data.strides)]


def is_single(value: Value) -> bool:
    """Whether all elements are known to be one and the same scalar."""
    if not isinstance(value, Constant | Scalars) or value.size == 0:
        return False
    data = compact(value.data)
    return data.tobytes() == data.flat[0].tobytes() * data.size


def ids_of(g: Graph, value: Value) -> np.ndarray:
    """The id of a node for each element."""
    if isinstance(value, Scalars):
        return value.data
    if isinstance(value, Lazy):
        columns = [nodes_of(g, operand) for operand in value.operands]
        ids = [value.function(g, *elements).id for elements in zip(*columns, strict=True)]
        return np.array(ids, int).reshape(value.shape)
    data = compact(value.data)
    bits = data.view(f"u{data.itemsize}").ravel()  # So that the two zeros stay apart.
    _, firsts, inverse = np.unique(bits, return_index=True, return_inverse=True)
    distinct = data.ravel()[firsts]
    if isinstance(value, Stored):
        ids = [g.load(value.buffer, g.const(position, INDEX)).id for position in distinct]
    else:
        ids = [g.const(number, value.dtype).id for number in distinct]
    return np.broadcast_to(np.array(ids, int)[inverse].reshape(data.shape), value.shape)


def nodes_of(g: Graph, value: Value) -> list[Node]:
    return [g.nodes[i] for i in ids_of(g, value).ravel().tolist()]


def from_ids(g: Graph, ids: np.ndarray, dtype: np.dtype) -> Constant | Scalars:
    data = compact(ids)
    if not all(g.nodes[i].op == "const" for i in data.flat):
        return Scalars(ids, dtype)
    numbers = np.array([g.nodes[i].detail for i in data.flat], dtype).reshape(data.shape)
    return Constant(np.broadcast_to(numbers, ids.shape), dtype)


def unrolled(g: Graph, value: Value) -> Constant | Scalars:
    return value if isinstance(value, Constant) else from_ids(g, ids_of(g, value), value.dtype)


def zeros_in(g: Graph, value: Constant | Scalars) -> np.ndarray:
    if isinstance(value, Constant):
        return np.asarray(value.data == 0)
    zero, negative_zero = (g.const(number, value.dtype).id for number in (0, -0.0))
    return np.asarray((value.data == zero) | (value.data == negative_zero))
