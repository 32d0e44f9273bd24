"""The parts of a program.

Every value is assigned once, buffers included: `store` gives a new buffer, and code generation finds
out where that can be the old one. So any node may be shared, moved or dropped on its arguments alone.

| op | args | other fields |
|---|---|---|
| const, table | | `detail` is the number or the array |
| row, shared, blank | | buffers: the inputs (`detail` numbers the shared ones), and undefined contents |
| pack | elements | a buffer |
| load, store | buffer, index[, value] | a store at index `size` is discarded |
| loop | enter, first values | `regions[0]` yields whether to go on, then the next values |
| branch | condition | `regions` for true and for false |
| call | arguments | `regions[0]` is shared between calls |
| param, result | | `detail` is the position among those of `owner` |
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

BOOL, INDEX, FLOAT = np.dtype(bool), np.dtype(np.int64), np.dtype(np.float64)


class Region:
    """A list of nodes that run together: the whole program, a loop's body, a branch or a function."""

    def __init__(self, kind: str, parent: "Region | None") -> None:
        self.kind = kind
        self.parent = parent
        self.depth: int = parent.depth + 1 if parent else 0
        self.nodes: list[Node] = []
        self.params: list[Node] = []
        self.yields: list[Node] = []
        self.depths_read = 0  # One bit for each depth at which an argument of a node is defined.
        self.varying = False  # Whether some lanes may run it while others wait.


class Node:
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
        self.size = size  # None for a scalar.
        self.id = -1
        self.bounds: tuple[int, int] | None = None  # Of an integer, or of all in a table.
        self.regions: Sequence[Region] = ()
        self.results: Sequence[Node] = ()
        self.owner: Any = None
        self.live = False
        self.varying = False

    def equals(self, number: float) -> bool:
        return self.op == "const" and bool(self.detail == number)


def regions_of(program: Region) -> list[Region]:
    found = {program: None}
    waiting = [program]
    while waiting:
        inner = {
            region: None for node in waiting.pop().nodes for region in node.regions if region not in found
        }
        found.update(inner)
        waiting += inner
    return list(found)
