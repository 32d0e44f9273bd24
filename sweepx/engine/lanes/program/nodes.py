"""The nodes and regions that a program is made of.

A program is in static single assignment (SSA) form, buffers included: `store` gives a new buffer, and buffer
assignment later finds out where that can be the old one. As no node has a side effect, any node may be
shared, moved or removed with regard to its arguments alone. Control flow is structured, as nested regions.

| op | args | meaning |
|---|---|---|
| const, table | | a number, or a read-only buffer of numbers, held in `detail` |
| row, shared | | input buffers; `detail` numbers the shared ones |
| blank | | a buffer with undefined contents |
| pack | elements | a buffer of these scalars |
| load, store | buffer, index[, value] | a store at index `size` is discarded |
| loop | whether to enter, initial values | `regions[0]` yields whether to repeat, then the next values |
| branch | condition | `regions` for true and for false |
| call | arguments | `regions[0]` is the function, which calls share |
| param, result | | an input of a region, an output of a loop, branch or call; `detail` is its position |
| cast, bitcast | value | a conversion to `dtype`, by value or by bits |

Any other op is one of the scalar operations in `folding.py`.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, Protocol

import numpy as np

BOOL, INDEX, FLOAT = np.dtype(bool), np.dtype(np.int64), np.dtype(np.float64)


class Region:
    """A list of nodes that run in order: the whole program, a loop's body, a side of a branch or a function.

    It receives `params` and hands back `yields`. Its nodes may also read the values of enclosing regions.
    """

    def __init__(self, kind: str, parent: "Region | None") -> None:
        self.kind = kind
        self.parent = parent
        self.depth: int = parent.depth + 1 if parent else 0
        self.nodes: list[Node] = []
        self.params: list[Node] = []
        self.yields: list[Node] = []
        self.depths_read = 0  # Bit d is set if a node here reads a value that is defined at depth d.
        self.varying = False  # Whether some lanes may run it while others are masked off.


class Node:
    """One operation, and the scalar or buffer that it gives. See the module's table for the kinds."""

    __slots__ = (
        "args",
        "bounds",
        "detail",
        "dtype",
        "id",
        "live",
        "op",
        "owner",
        "region",
        "regions",
        "results",
        "size",
        "varying",
    )

    def __init__(
        self,
        op: str,
        args: Sequence["Node"],
        dtype: np.dtype,
        region: Region,
        detail: Any = None,
        size: int | None = None,
    ) -> None:
        self.op = op
        self.args = args
        self.dtype = dtype
        self.region = region
        self.detail = detail
        self.size = size  # The length of a buffer, or None for a scalar.
        self.id = -1  # The position in `Graph.nodes`.
        self.bounds: tuple[int, int] | None = None  # Inclusive, of an integer or of a table's integers.
        self.regions: Sequence[Region] = ()
        self.results: Sequence[Node] = ()
        self.owner: Any = None  # The region of a param, or the loop, branch or call of a result.
        self.live = False  # Set by dead-code elimination.
        self.varying = False  # Whether it can differ between lanes. Set by uniformity analysis.

    def equals(self, number: float) -> bool:
        """Whether this is a constant of that value."""
        return self.op == "const" and bool(self.detail == number)


class NodeBuilder(Protocol):
    """The part of `Graph` that simplifications and elementary functions build their nodes with."""

    def const(self, value: Any, dtype: np.dtype) -> Node: ...

    def op(self, name: str, *operands: Any) -> Node: ...

    def bitcast(self, x: Node, dtype: np.dtype) -> Node: ...


def count_uses(regions: Iterable[Region]) -> Counter[Node]:
    """How often each node is an argument or a yield in these regions."""
    uses: Counter[Node] = Counter()
    for region in regions:
        uses.update(region.yields)
        uses.update(arg for node in region.nodes for arg in node.args)
    return uses


def regions_of(program: Region) -> list[Region]:
    """The program and every region inside it, each once."""
    found = {program: None}
    waiting = [program]
    while waiting:
        inner = {
            region: None for node in waiting.pop().nodes for region in node.regions if region not in found
        }
        found.update(inner)
        waiting += inner
    return list(found)
