"""Code sinking: computes the values that are only read after a loop in its last iteration alone.

A step's dense output is an example. Computed and carried in every iteration, such values would cost time and
crowd others out of the registers.
"""

from collections import Counter

import numpy as np

from sweepx.engine.lanes.program.nodes import BOOL, FLOAT, INDEX, Node, Region, count_uses, regions_of

_FEWEST_VALUES = 48  # With fewer, the mispredicted branch costs more than it saves.


def sink_loop_results(program: Region) -> None:
    """Must run after dead-code elimination and before buffer assignment."""
    regions = regions_of(program)
    uses = count_uses(regions)
    for region in regions:
        nodes, region.nodes = region.nodes, []
        for node in nodes:
            params = node.regions[0].params if node.op == "loop" else []
            unread = [i for i, p in enumerate(params) if not uses[p] and p.size is None and p.dtype == FLOAT]
            region.nodes += _sunk(node, unread, uses) if len(unread) >= _FEWEST_VALUES else [node]


def _sunk(loop: Node, unread: list[int], uses: Counter[Node]) -> list[Node]:
    """The nodes that replace a loop whose body never reads the carried values at the positions `unread`.

    The new loop carries one buffer in their place, and fills it in a branch that only the last iteration
    takes. The old results become loads from that buffer.
    """
    outside, body, size = loop.region, loop.regions[0], len(unread)
    values, results = [body.yields[1 + i] for i in unread], [loop.results[i] for i in unread]
    first = _node("pack", [loop.args[1 + i] for i in unread], outside, size)
    carried, last = _node("param", [], body, size), _node("result", [], outside, size)

    repeating, ending = Region("branch", body), Region("branch", body)
    ending.nodes = _extract_slice(body, values, uses)
    buffer = carried
    for node in ending.nodes:
        node.region = ending
    for position, value in enumerate(values):
        buffer = _node("store", [buffer, _index(position, outside), value], ending, size)
        ending.nodes.append(buffer)
    repeating.yields, ending.yields = [carried], [buffer]
    branch = Node("branch", [body.yields[0]], BOOL, body)
    branch.regions, branch.results = [repeating, ending], [_node("result", [], body, size)]
    body.nodes.append(branch)

    kept = sorted(set(range(len(body.params))).difference(unread))
    loop.args = [loop.args[0], *[loop.args[1 + i] for i in kept], first]
    loop.results = [*[loop.results[i] for i in kept], last]
    body.params = [*[body.params[i] for i in kept], carried]
    body.yields = [body.yields[0], *[body.yields[1 + i] for i in kept], *branch.results]
    for position, result in enumerate(results):
        result.op, result.args = "load", [last, _index(position, outside)]
    return [first, loop, *[result for result in results if result.live]]


def _extract_slice(body: Region, values: list[Node], uses: Counter[Node]) -> list[Node]:
    """Removes from the body, and returns in order, the arithmetic that only these values depend on."""
    served = Counter(values)
    taken = set()
    for node in reversed(body.nodes):
        is_arithmetic = node.size is None and not node.regions and node.op != "load"
        if is_arithmetic and 0 < served[node] == uses[node]:
            taken.add(node)
            served.update(node.args)
    ordered = [node for node in body.nodes if node in taken]
    body.nodes = [node for node in body.nodes if node not in taken]
    return ordered


def _node(op: str, args: list[Node], region: Region, size: int) -> Node:
    node = Node(op, args, FLOAT, region, size=size)
    node.live = True
    return node


def _index(position: int, region: Region) -> Node:
    return Node("const", (), INDEX, region, np.int64(position))
