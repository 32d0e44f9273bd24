"""Removes whatever the outputs do not depend on, values carried round loops included."""

from collections import defaultdict

from sweepx.engine.lanes.program.nodes import Node, Region


def prune(program: Region) -> None:
    _mark(program)
    _sweep(program, set())


def _mark(program: Region) -> None:
    users: dict[Region, list[Node]] = defaultdict(list)
    waiting = list(program.yields)
    while waiting:
        node = waiting.pop()
        if node.live:
            continue
        node.live = True
        if node.op == "result":
            owner = node.owner
            waiting.append(owner)
            if owner.op == "loop":
                waiting.append(owner.regions[0].params[node.detail])
            else:
                waiting += [region.yields[node.detail] for region in owner.regions]
        elif node.op == "param":
            first = 1 if node.region.kind == "loop" else 0
            waiting += [user.args[first + node.detail] for user in users[node.region]]
            if first:
                waiting.append(node.region.yields[first + node.detail])
        elif node.op in ("loop", "call"):
            region, first = node.regions[0], 1 if node.op == "loop" else 0
            users[region].append(node)
            waiting += [*node.args[:first], *region.yields[:first]]
            waiting += [node.args[first + param.detail] for param in region.params if param.live]
        else:
            waiting += node.args


def _sweep(region: Region, functions: set[Region]) -> None:
    """A function keeps its dead parameters and yields, since its calls may need different ones."""
    region.nodes = [node for node in region.nodes if node.live]
    for node in region.nodes:
        if node.op == "loop":
            body = node.regions[0]
            kept = [param.detail for param in body.params if param.live]
            node.args = [node.args[0], *[node.args[1 + i] for i in kept]]
            node.results = [node.results[i] for i in kept]
            body.yields = [body.yields[0], *[body.yields[1 + i] for i in kept]]
            body.params = [body.params[i] for i in kept]
        elif node.op == "branch":
            node.results = [result for result in node.results if result.live]
            for side in node.regions:
                side.yields = [side.yields[result.detail] for result in node.results]
        elif node.op == "call":
            _narrow_call(node)
            if node.regions[0] in functions:
                continue
            functions.add(node.regions[0])
        for inner in node.regions:
            _sweep(inner, functions)


def _narrow_call(call: Node) -> None:
    """Notes in `detail` the live parameters, which match `args`, and the yields, which match `results`."""
    function = call.regions[0]
    params = [param for param in function.params if param.live]
    call.args = [call.args[param.detail] for param in params]
    call.results = [result for result in call.results if result.live]
    call.detail = (params, [function.yields[result.detail] for result in call.results])
