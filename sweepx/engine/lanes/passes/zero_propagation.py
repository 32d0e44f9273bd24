"""Folds the zeros that are carried round loops, as most tangents of a sparse model are.

Every value is taken for zero until something shows that it may not be.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from sweepx.engine.lanes.program.nodes import Node, Region, regions_of

# The arguments that make the result zero if they all are. A product needs just one.
_ZERO_WITH = {
    **dict.fromkeys(("add", "sub", "neg", "abs", "mul", "strict_mul"), slice(None)),
    "div": slice(1),
    "select": slice(1, None),
}


def fold_zeros(program: Region) -> None:
    regions = regions_of(program)
    replacements = {
        node: Node("const", (), node.dtype, program, node.dtype.type(0)) for node in _always_zero(regions)
    }

    def replaced(node: Node) -> Node:
        while node in replacements:
            node = replacements[node]
        return node

    sums = [node for region in regions for node in region.nodes if node.op in ("add", "sub")]
    for node in sums:
        if node not in replacements:
            left, right = (replaced(arg).equals(0) for arg in node.args)
            if left and node.op == "sub":
                node.op, node.args = "neg", node.args[1:]
            elif left or right:
                replacements[node] = node.args[left]
    for region in regions:
        region.yields = [replaced(value) for value in region.yields]
        for node in region.nodes:
            node.args = [replaced(arg) for arg in node.args]


def _always_zero(regions: list[Region]) -> list[Node]:
    sources: dict[Node, list[Node]] = defaultdict(list)
    for region in regions:
        for node in region.nodes:
            for value, given in _sources(node):
                if value.dtype.kind == "f" and value.size is None:
                    sources[value] += given
    followers: dict[Node, list[Node]] = defaultdict(list)
    for value, given in sources.items():
        for source in given:
            followers[source].append(value)
    # How many more sources must turn out other than zero before the value does.
    lacking = {value: 2 if value.op == "mul" else 1 for value in sources}
    waiting = [source for source in followers if source not in sources and not source.equals(0)]
    while waiting:
        for value in followers[waiting.pop()]:
            lacking[value] -= 1
            if lacking[value] == 0:
                waiting.append(value)
    return [value for value, count in lacking.items() if count > 0]


def _sources(node: Node) -> Iterator[tuple[Node, Sequence[Node]]]:
    if node.op in _ZERO_WITH:
        yield node, node.args[_ZERO_WITH[node.op]]
    elif node.op == "loop":
        body = node.regions[0]
        for i, (param, result) in enumerate(zip(body.params, node.results, strict=True)):
            yield param, (node.args[1 + i], body.yields[1 + i])
            yield result, (param,)
    else:
        for region in node.regions:
            for i, result in enumerate(node.results):
                yield result, (region.yields[i],)
            for i, param in enumerate(region.params):
                yield param, (node.args[i],)
