"""Uniformity analysis: finds the values, slots and regions that can differ between samples.

These are called varying. The rest, such as loop counters, are uniform, and stay scalar in vector code (Pharr
and Mark 2012; see `sweepx.engine.lanes`).
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

from sweepx.engine.lanes.passes.buffer_assignment import Slot
from sweepx.engine.lanes.program.nodes import Node, Region, regions_of


def regions_between(region: Region, slot: Slot) -> Iterator[Region]:
    """The regions from `region` outwards, up to but without the one that declares `slot`.

    If any is varying, a write to the slot must be masked: lanes that skip the region keep their contents.
    """
    while region is not slot.region:
        yield region
        assert region.parent is not None
        region = region.parent


def analyse_uniformity(program: Region) -> None:
    """Propagates `varying` from the slots that buffer assignment has marked, the row's above all."""
    dependents: dict[Any, list[Any]] = defaultdict(list)
    for region in regions_of(program):
        for node in region.nodes:
            for causes, effect in _dependencies(node):
                for cause in causes:
                    dependents[cause].append(effect)
    worklist = [cause for cause in dependents if cause.varying]
    while worklist:
        for effect in dependents[worklist.pop()]:
            if not effect.varying:
                effect.varying = True
                worklist.append(effect)


def _dependencies(node: Node) -> Iterator[tuple[Iterable[Any], Any]]:
    """Pairs of (causes, effect), each a node, slot or region: the effect is varying if any cause is."""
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
