"""Fuses products into sums. It is not left to LLVM, so that rounding does not depend on how code is cut."""

from collections import Counter

from sweepx.engine.lanes.program.nodes import Node, Region


def fuse(regions: list[Region]) -> None:
    """Makes `muladd` nodes, whose `detail` says whether the product and the addend are negated."""
    uses: Counter[Node] = Counter()
    for region in regions:
        uses.update(region.yields)
        uses.update(arg for node in region.nodes for arg in node.args)
    for region in regions:
        fused = set()
        for node in region.nodes:
            if node.op not in ("add", "sub") or node.dtype.kind != "f":
                continue
            sides = [
                i for i, x in enumerate(node.args) if x.op == "mul" and uses[x] == 1 and x.region is region
            ]
            if sides:
                side = max(sides, key=lambda i: node.args[i].id)  # The later one ends the longer wait.
                product, subtracts = node.args[side], node.op == "sub"
                node.detail = (subtracts and side == 1, subtracts and side == 0)
                node.op, node.args = "muladd", [*product.args, node.args[1 - side]]
                fused.add(product)
        region.nodes = [node for node in region.nodes if node not in fused]
