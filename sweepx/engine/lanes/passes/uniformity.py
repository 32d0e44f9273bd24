"""Finds what can differ between lanes. The rest, such as loop counters, stays scalar."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

from sweepx.engine.lanes.passes.buffer_assignment import Slot
from sweepx.engine.lanes.program.nodes import Node, Region, regions_of


def regions_between(region: Region, slot: Slot) -> Iterator[Region]:
    """Those that a statement is in, but the slot outlives. Lanes that skip one must keep their contents."""
    while region is not slot.region:
        yield region
        assert region.parent is not None
        region = region.parent


def mark_varying(program: Region) -> None:
    followers: dict[Any, list[Any]] = defaultdict(list)
    for region in regions_of(program):
        for node in region.nodes:
            for causes, effect in _dependencies(node):
                for cause in causes:
                    followers[cause].append(effect)
    waiting = [cause for cause in followers if cause.varying]
    while waiting:
        for effect in followers[waiting.pop()]:
            if not effect.varying:
                effect.varying = True
                waiting.append(effect)


def _dependencies(node: Node) -> Iterator[tuple[Iterable[Any], Any]]:
    if node.op == "load":
        yield (node.detail, *node.args), node
    elif node.op == "store":
        yield (*node.args, *regions_between(node.region, node.detail)), node.detail
    elif node.op == "copy":
        target, source = node.detail
        yield (source, *regions_between(node.region, target)), target
    elif node.op == "loop":
        body = node.regions[0]
        yield (node.args[0], body.yields[0]), body
        for i, (param, result) in enumerate(zip(body.params, node.results, strict=True)):
            # A counter is the same in all lanes still running, even if they stop at different counts.
            yield (node.args[1 + i], body.yields[1 + i]), param
            yield (param, body), result
    elif node.op == "branch":
        for side in node.regions:
            yield node.args, side
            for value, result in zip(side.yields, node.results, strict=True):
                yield (value, side), result
    elif node.op == "call":
        pairs = zip([*node.args, *node.detail.yields], [*node.detail.params, *node.results], strict=True)
        for cause, effect in pairs:
            yield (cause,), effect
    else:
        yield node.args, node
