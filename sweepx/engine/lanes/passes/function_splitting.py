"""Cuts long regions into pieces, each of which becomes a function.

LLVM's compile time grows faster than the length of a function, so many short ones compile sooner than one
long one. The program is not changed: the emitter asks for the pieces as it writes each region.
"""

from sweepx.engine.lanes.program.nodes import Node, Region

PIECE_SIZE = 1000  # In operations, roughly.
_LOOP_WEIGHT = 20  # What the control flow of a loop or a branch counts as, in operations.


class FunctionSplitter:
    """Divides regions into pieces of about equal weight, and remembers the result."""

    def __init__(self) -> None:
        self._cuts: dict[Region, tuple[list[list[Node]], int]] = {}

    def pieces(self, region: Region) -> list[list[Node]]:
        """The region's nodes, in order. A single piece stays inline in the enclosing function."""
        return self._cut(region)[0]

    def _cut(self, region: Region) -> tuple[list[list[Node]], int]:
        """The pieces, and the weight that stays in the enclosing function: all of it, or a call for each."""
        if region not in self._cuts:
            weights = [self._weight(node) for node in region.nodes]
            total = sum(weights)
            count = max(1, -(-total // PIECE_SIZE))
            pieces: list[list[Node]] = [[] for _ in range(count)]
            done = 0
            for node, weight in zip(region.nodes, weights, strict=True):
                pieces[done * count // total].append(node)
                done += weight
            pieces = [piece for piece in pieces if piece] or [[]]
            self._cuts[region] = pieces, total if len(pieces) == 1 else len(pieces)
        return self._cuts[region]

    def _weight(self, node: Node) -> int:
        if not node.regions:
            return 1
        crossing = len(node.args) + len(node.results)
        if node.op == "call":
            return 1 + crossing
        return _LOOP_WEIGHT + crossing + sum(self._cut(region)[1] for region in node.regions)
