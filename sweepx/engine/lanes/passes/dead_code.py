"""Dead-code elimination by mark and sweep: removes whatever the outputs do not depend on.

Marking starts from the outputs, so a loop-carried value that only feeds itself is removed too.
"""

from collections import defaultdict

from sweepx.engine.lanes.program.nodes import Node, Region


def eliminate_dead_code(program: Region) -> None:
    """Also sets `Node.live` and the `detail` of each call, which later passes and the emitter rely on."""
    _mark(program)
    _sweep(program, set())


def _mark(program: Region) -> None:
    users: dict[Region, list[Node]] = defaultdict(list)
    worklist = list(program.yields)
    while worklist:
        node = worklist.pop()
        if node.live:
            continue
        node.live = True
        if node.op == "result":
            owner = node.owner
            worklist.append(owner)
            if owner.op == "loop":
                worklist.append(owner.regions[0].params[node.detail])
            else:
                worklist += [region.yields[node.detail] for region in owner.regions]
        elif node.op == "param":
            first = 1 if node.region.kind == "loop" else 0
            worklist += [user.args[first + node.detail] for user in users[node.region]]
            if first:
                worklist.append(node.region.yields[first + node.detail])
        elif node.op in ("loop", "call"):
            region, first = node.regions[0], 1 if node.op == "loop" else 0
            users[region].append(node)
            worklist += [*node.args[:first], *region.yields[:first]]
            worklist += [node.args[first + param.detail] for param in region.params if param.live]
        else:
            worklist += node.args


def _sweep(region: Region, functions: set[Region]) -> None:
    """Removes the dead nodes of a region and of those inside it. `functions` are those already swept.

    A function keeps its lists of parameters and yields, since each of its calls may need different ones.
    """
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
    """Drops a call's dead arguments and results. `detail` gets the params and yields that match the rest."""
    function = call.regions[0]
    params = [param for param in function.params if param.live]
    call.args = [call.args[param.detail] for param in params]
    call.results = [result for result in call.results if result.live]
    call.detail = (params, [function.yields[result.detail] for result in call.results])
