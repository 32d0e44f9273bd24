"""Orders nodes so that values are used soon after they are made, and cuts long code into pieces.

A jaxpr works array by array, which leaves far more values waiting than there are registers. And LLVM's
time grows faster than the length of a function.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable

from sweepx.engine.lanes.passes.buffer_assignment import Slot
from sweepx.engine.lanes.program.nodes import Node, Region

PIECE = 1000
_LOOP_WEIGHT = 20


def _unused(nodes: Collection[Node]) -> list[Node]:
    used = {arg for node in nodes for arg in node.args}
    return [node for node in nodes if node not in used]


def reorder(region: Region) -> None:
    """Computes each value just before the first statement that needs it, depth first."""
    ordered: list[Node] = []
    waiting: dict[Node, None] = {}
    loads: dict[Slot, list[Node]] = defaultdict(list)

    def compute(wanted: Iterable[Node]) -> None:
        stack = list(wanted)[::-1]
        while stack:
            node = stack[-1]
            if node in waiting:
                missing = [arg for arg in node.args if arg in waiting]
                if missing:
                    stack += sorted(missing, key=lambda arg: -arg.id)
                    continue
                del waiting[node]
                ordered.append(node)
            stack.pop()

    def use_up(slot: Slot) -> None:
        """Computes all that follows from the slot's loads, which is usually fewer values than they are."""
        following = dict.fromkeys(load for load in loads.pop(slot, ()) if load in waiting)
        for node in waiting if following else ():
            if any(arg in following for arg in node.args):
                following[node] = None
        compute(_unused(following))

    for node in region.nodes:
        if node.op == "store":
            compute(node.args)
            use_up(node.detail)
        elif node.regions or node.op in ("copy", "clear"):
            compute(_unused(waiting))
        elif node.op != "declare":
            waiting[node] = None
            if node.op == "load":
                loads[node.detail].append(node)
            continue
        ordered.append(node)
    compute(_unused(waiting))
    region.nodes = ordered


class Cutter:
    """Says how the nodes of a region are shared among functions."""

    def __init__(self) -> None:
        self._cuts: dict[Region, tuple[list[list[Node]], int]] = {}

    def pieces(self, region: Region) -> list[list[Node]]:
        return self._cut(region)[0]

    def _cut(self, region: Region) -> tuple[list[list[Node]], int]:
        """The pieces, and the weight of what stays in the enclosing function."""
        if region not in self._cuts:
            weights = [self._weight(node) for node in region.nodes]
            total = sum(weights)
            count = max(1, -(-total // PIECE))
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
