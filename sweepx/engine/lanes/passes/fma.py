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
        products = set()
        for node in region.nodes:
            if node.op == "mul" and node.dtype.kind == "f" and uses[node] == 1:
                products.add(node)
            elif node.op == "store" and node.args[0].op != "const":
                products.clear()  # In a scatter, two factors would wait in registers in place of one product.
            elif node.op in ("add", "sub") and products.intersection(node.args):
                product = max(products.intersection(node.args), key=lambda x: x.id)  # The one ready last.
                side, subtracts = node.args.index(product), node.op == "sub"
                node.detail = (subtracts and side == 1, subtracts and side == 0)
                node.op, node.args = "muladd", [*product.args, node.args[1 - side]]
                fused.add(product)
        region.nodes = [node for node in region.nodes if node not in fused]
