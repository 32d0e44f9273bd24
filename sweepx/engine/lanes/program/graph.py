"""Builds a program, and optimises each node as it is made.

That takes in constant folding, algebraic simplification, common-subexpression elimination by hash-consing,
and loop-invariant code motion.
"""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from sweepx.engine.lanes.program import simplify
from sweepx.engine.lanes.program.elementary import EXPANSIONS
from sweepx.engine.lanes.program.folding import COMPARISONS, CONSTANT_FOLDER, LIBRARY_FUNCTIONS
from sweepx.engine.lanes.program.nodes import BOOL, FLOAT, INDEX, Node, Region

Nodes = Sequence[Node]


class Graph:
    """A program under construction. A method may return an existing or simpler node in place of a new one."""

    def __init__(self, limit: int) -> None:
        self.limit = limit  # The unroll limit: an array operation on more elements becomes a loop.
        self.root = Region("program", None)
        self.nodes: list[Node] = []
        self._open = [self.root]  # The regions being built, outermost first.
        self._interned: dict[Any, Node] = {}

    def const(self, value: Any, dtype: np.dtype) -> Node:
        number = np.asarray(value, dtype)
        key = (dtype, number.tobytes())
        if key not in self._interned:
            node = self._interned[key] = self.leaf("const", dtype, number[()])
            if dtype.kind != "f":
                node.bounds = (int(number), int(number))
        return self._interned[key]

    def table(self, values: np.ndarray) -> Node:
        """A read-only buffer of these numbers, flattened."""
        key = ("table", values.dtype, values.tobytes())
        if key not in self._interned:
            node = self._interned[key] = self.leaf("table", values.dtype, values.ravel(), values.size)
            if values.dtype.kind != "f" and values.size:
                node.bounds = (int(values.min()), int(values.max()))
        return self._interned[key]

    def leaf(self, op: str, dtype: np.dtype, detail: Any = None, size: int | None = None) -> Node:
        """A node without arguments, such as a constant or an input. It is in no region's list of nodes."""
        return self._register(Node(op, (), dtype, self.root, detail, size))

    def blank(self, dtype: np.dtype, size: int) -> Node:
        return self.leaf("blank", dtype, size=size)

    def op(self, name: str, *operands: Any) -> Node:
        """A scalar operation of `folding.py`. Python numbers take the type of the last node given."""
        last = operands[-1]  # Nearly always a node, and this is the compiler's hottest line.
        dtype = (last if type(last) is Node else [x for x in operands if type(x) is Node][-1]).dtype
        args = [x if type(x) is Node else self.const(x, dtype) for x in operands]
        result = BOOL if name in COMPARISONS else dtype
        if args[0].op == args[-1].op == "const" and all(arg.op == "const" for arg in args):
            return self.const(CONSTANT_FOLDER.op(name, *[arg.detail for arg in args]), result)
        if name in simplify.COMMUTATIVE:
            a, b = args
            if b.op == "const" or (a.op != "const" and b.id < a.id):
                args = [b, a]
        if name in simplify.RULES:
            simpler = simplify.RULES[name](self, *args)
            if simpler is not None:
                return simpler
        elif dtype != FLOAT and (name in EXPANSIONS or name in LIBRARY_FUNCTIONS):
            return self.cast(self.op(name, *[self.cast(arg, FLOAT) for arg in args]), dtype)
        elif name in EXPANSIONS:
            return EXPANSIONS[name](self, *args)
        return self._pure(name, args, result)

    def cast(self, x: Node, dtype: np.dtype) -> Node:
        if x.dtype == dtype:
            return x
        if x.op == "const":
            return self.const(CONSTANT_FOLDER.cast(x.detail, dtype), dtype)
        if x.op == "cast" and x.args[0].dtype == BOOL:
            return self.cast(x.args[0], dtype)
        return self.op("ne", x, 0) if dtype == BOOL else self._pure("cast", [x], dtype)

    def bitcast(self, x: Node, dtype: np.dtype) -> Node:
        if x.op == "const":
            return self.const(CONSTANT_FOLDER.bitcast(x.detail, dtype), dtype)
        return x if x.dtype == dtype else self._pure("bitcast", [x], dtype)

    def pack(self, elements: Nodes, dtype: np.dtype) -> Node:
        return self._pure("pack", elements, dtype, len(elements))

    def load(self, buffer: Node, index: Node) -> Node:
        if index.op == "const" and buffer.op == "pack":
            return buffer.args[index.detail]
        if index.op == "const" and buffer.op == "table":
            return self.const(buffer.detail[index.detail], buffer.dtype)
        return self._pure("load", [buffer, index], buffer.dtype)

    def store(self, buffer: Node, index: Node, value: Node) -> Node:
        args = [buffer, index, value]
        return self._append(
            Node("store", args, buffer.dtype, self._open[-1], size=buffer.size), _depths(args)
        )

    def loop(
        self, enter: Node, first: Nodes, body: Callable[[Nodes], Nodes], *, hoist: bool = False
    ) -> Nodes:
        """A loop that is entered if `enter` holds. Returns the last values of those that start as `first`.

        `body(values)` returns whether to repeat, and then the next values. With `hoist`, the loop as a whole
        may be moved out of enclosing loops in which it is invariant.
        """
        if enter.equals(False):
            return first
        with self.inside(Region("loop", self._open[-1])) as region:
            region.yields = list(body([self.param(region, value) for value in first]))
        node = self._compound("loop", [enter, *first], [region], first, hoist)
        unchanged = [param is new for param, new in zip(region.params, region.yields[1:], strict=True)]
        return [a if same else b for same, a, b in zip(unchanged, first, node.results, strict=True)]

    def repeat(
        self, count: int, first: Nodes, body: Callable[[Node, Nodes], Nodes], *, hoist: bool = False
    ) -> Nodes:
        """A loop of `count` iterations, in which `body(counter, values)` returns the next values."""
        zero = self.const(0, INDEX)
        if count <= 1:
            return body(zero, first) if count else first

        def counted(params: Nodes) -> Nodes:
            counter = params[0]
            counter.bounds = (0, count - 1)
            values = body(counter, params[1:])
            following = self.op("add", counter, 1)
            return [self.op("lt", following, count), following, *values]

        return self.loop(self.const(True, BOOL), [zero, *first], counted, hoist=hoist)[1:]

    def branch(self, condition: Node, if_true: Callable[[], Nodes], if_false: Callable[[], Nodes]) -> Nodes:
        """The values of one side or the other. Those that are the same on both sides bypass the branch."""
        if condition.op == "const":
            return if_true() if condition.detail else if_false()
        regions = [Region("branch", self._open[-1]) for _ in range(2)]
        for region, body in zip(regions, (if_true, if_false), strict=True):
            with self.inside(region):
                region.yields = list(body())
        node = self._compound("branch", [condition], regions, regions[0].yields)
        pairs = zip(regions[0].yields, regions[1].yields, node.results, strict=True)
        return [a if a is b or (a.equals(0) and b.equals(0)) else result for a, b, result in pairs]

    def call(self, function: Region, args: Nodes) -> Nodes:
        """The results of a function. Those that it yields straight from the top level bypass the call."""
        node = self._compound("call", args, [function], function.yields)
        pairs = zip(function.yields, node.results, strict=True)
        return [value if value.region is self.root else result for value, result in pairs]

    def param(self, region: Region, like: Node) -> Node:
        """Adds a parameter to the region, with the type and size of `like`."""
        node = self._register(Node("param", (), like.dtype, region, len(region.params), like.size))
        node.owner = region
        region.params.append(node)
        return node

    @contextlib.contextmanager
    def inside(self, region: Region) -> Iterator[Region]:
        """Directs new nodes into `region`."""
        before = self._open
        self._open = [*before[: region.depth], region]
        try:
            yield region
        finally:
            self._open = before

    @property
    def may_repeat(self) -> bool:
        """Whether the code being built may run more than once, being in a loop or a function."""
        return any(region.kind in ("loop", "function") for region in self._open)

    def _register(self, node: Node) -> Node:
        node.id = len(self.nodes)
        self.nodes.append(node)
        return node

    def _append(self, node: Node, depths: int) -> Node:
        node.region.nodes.append(node)
        node.region.depths_read |= depths
        return self._register(node)

    def _hoisted_region(self, depths: int) -> Region:
        """Loop-invariant code motion: the region for a node whose arguments are defined at these `depths`.

        The node leaves every loop or function that defines none of its arguments. It leaves a branch only on
        the way out of one of those, since it would otherwise be computed where it is not needed.
        """
        for region in self._open[max(1, depths.bit_length()) :]:
            if region.kind != "branch":
                return self._open[region.depth - 1]
        return self._open[-1]

    def _pure(self, op: str, args: Nodes, dtype: np.dtype, size: int | None = None) -> Node:
        """Common-subexpression elimination: an equal node of an open region, or else a new one."""
        key = (op, dtype, *args)
        node = self._interned.get(key)
        if node is not None and node.region in self._open:
            return node
        depths = _depths(args)
        node = self._interned[key] = self._append(
            Node(op, args, dtype, self._hoisted_region(depths), size=size), depths
        )
        if dtype.kind in "iu":
            node.bounds = simplify.bounds_of_result(op, args, dtype)
        return node

    def _compound(
        self, op: str, args: Nodes, regions: list[Region], like: Nodes, hoist: bool = False
    ) -> Node:
        """A loop, branch or call, with a result for each node of `like`."""
        depths = _depths(args)
        for region in regions:
            depths |= (region.depths_read | _depths(region.yields)) & ((1 << region.depth) - 1)
        node = Node(op, args, BOOL, self._hoisted_region(depths) if hoist else self._open[-1])
        node.regions = regions
        node.results = [
            self._register(Node("result", (), value.dtype, node.region, position, value.size))
            for position, value in enumerate(like)
        ]
        for result in node.results:
            result.owner = node
        if op == "loop":
            regions[0].parent = node.region
        return self._append(node, depths)


def _depths(nodes: Nodes) -> int:
    """A bit set of the depths of the regions that define these nodes."""
    depths = 0
    for node in nodes:
        depths |= 1 << node.region.depth
    return depths
