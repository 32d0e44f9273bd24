"""Contracts a product and the sum that is its only use into a fused multiply-add.

LLVM could do this, but only within a function, so rounding would depend on where code is split.
"""

from sweepx.engine.lanes.program.nodes import Region, count_uses


def fuse_multiply_adds(regions: list[Region]) -> None:
    """Makes `muladd` nodes, whose arguments are the two factors and the addend.

    Their `detail` is a pair: whether the product is negated, and whether the addend is.
    """
    uses = count_uses(regions)
    for region in regions:
        fused = set()
        products = set()
        for node in region.nodes:
            if node.op == "mul" and node.dtype.kind == "f" and uses[node] == 1:
                products.add(node)
            elif node.op == "store" and node.args[0].op != "const":
                # Fusing across the stores of a scatter would keep two factors live in place of one product.
                products.clear()
            elif node.op in ("add", "sub") and products.intersection(node.args):
                product = max(products.intersection(node.args), key=lambda x: x.id)  # The later of two.
                side, subtracts = node.args.index(product), node.op == "sub"
                node.detail = (subtracts and side == 1, subtracts and side == 0)
                node.op, node.args = "muladd", [*product.args, node.args[1 - side]]
                fused.add(product)
        region.nodes = [node for node in region.nodes if node not in fused]
