"""Instruction scheduling: orders the nodes of a region so that values are used soon after they are made.

A jaxpr works array by array, which keeps far more values live than there are registers.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable

from sweepx.engine.lanes.passes.buffer_assignment import Slot
from sweepx.engine.lanes.program.nodes import Node, Region


def _roots(nodes: Collection[Node]) -> list[Node]:
    """The nodes that no other of these nodes uses."""
    used = {arg for node in nodes for arg in node.args}
    return [node for node in nodes if node not in used]


def schedule(region: Region) -> None:
    """Computes each value just before the first statement that needs it, depth first.

    Statements, which are stores, copies, loops, branches and calls, keep their order.
    """
    ordered: list[Node] = []
    pending: dict[Node, None] = {}
    loads: dict[Slot, list[Node]] = defaultdict(list)

    def compute(wanted: Iterable[Node]) -> None:
        stack = list(wanted)[::-1]
        while stack:
            node = stack[-1]
            if node in pending:
                missing = [arg for arg in node.args if arg in pending]
                if missing:
                    stack += sorted(missing, key=lambda arg: -arg.id)
                    continue
                del pending[node]
                ordered.append(node)
            stack.pop()

    def flush_loads(slot: Slot) -> None:
        """Before a store to the slot, places its pending loads, and all that depends on them.

        That usually leaves fewer values live than the loads alone would.
        """
        following = dict.fromkeys(load for load in loads.pop(slot, ()) if load in pending)
        for node in pending if following else ():
            if any(arg in following for arg in node.args):
                following[node] = None
        compute(_roots(following))

    for node in region.nodes:
        if node.op == "store":
            compute(node.args)
            flush_loads(node.detail)
        elif node.regions or node.op in ("copy", "clear"):
            compute(_roots(pending))
        elif node.op != "declare":
            pending[node] = None
            if node.op == "load":
                loads[node.detail].append(node)
            continue
        ordered.append(node)
    compute(_roots(pending))
    region.nodes = ordered
