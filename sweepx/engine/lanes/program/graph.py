"""Builds a program. Constants are folded, repeats shared and invariants hoisted as each node is made."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from sweepx.engine.lanes.program import simplify
from sweepx.engine.lanes.program.elementary import EXPANSIONS
from sweepx.engine.lanes.program.folding import COMPARISONS, FOLDER, LIBRARY_FUNCTIONS
from sweepx.engine.lanes.program.nodes import BOOL, FLOAT, INDEX, Node, Region

Nodes = Sequence[Node]


class Graph:
    def __init__(self, limit: int) -> None:
        self.limit = limit  # An array operation on more elements than this becomes a loop.
        self.root = Region("program", None)
        self.nodes: list[Node] = []
        self._open = [self.root]
        self._known: dict[Any, Node] = {}

    def const(self, value: Any, dtype: np.dtype) -> Node:
        number = np.asarray(value, dtype)
        key = (dtype, number.tobytes())
        if key not in self._known:
            node = self._known[key] = self.leaf("const", dtype, number[()])
            if dtype.kind != "f":
                node.bounds = (int(number), int(number))
        return self._known[key]

    def table(self, values: np.ndarray) -> Node:
        key = ("table", values.dtype, values.tobytes())
        if key not in self._known:
            node = self._known[key] = self.leaf("table", values.dtype, values.ravel(), values.size)
            if values.dtype.kind != "f" and values.size:
                node.bounds = (int(values.min()), int(values.max()))
        return self._known[key]

    def leaf(self, op: str, dtype: np.dtype, detail: Any = None, size: int | None = None) -> Node:
        """A node that needs no computing."""
        return self._register(Node(op, (), dtype, self.root, detail, size))

    def blank(self, dtype: np.dtype, size: int) -> Node:
        return self.leaf("blank", dtype, size=size)

    def op(self, name: str, *operands: Any) -> Node:
        """A scalar operation of `folding`. Python numbers take the type of the last node."""
        dtype = next(x.dtype for x in reversed(operands) if type(x) is Node)
        args = [x if type(x) is Node else self.const(x, dtype) for x in operands]
        result = BOOL if name in COMPARISONS else dtype
        if all(arg.op == "const" for arg in args):
            return self.const(FOLDER.op(name, *[arg.detail for arg in args]), result)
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
            return self.const(FOLDER.cast(x.detail, dtype), dtype)
        if x.op == "cast" and x.args[0].dtype == BOOL:
            return self.cast(x.args[0], dtype)
        return self.op("ne", x, 0) if dtype == BOOL else self._pure("cast", [x], dtype)

    def bitcast(self, x: Node, dtype: np.dtype) -> Node:
        if x.op == "const":
            return self.const(FOLDER.bitcast(x.detail, dtype), dtype)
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
        return self._place(Node("store", args, buffer.dtype, self._open[-1], size=buffer.size), _depths(args))

    def loop(
        self, enter: Node, first: Nodes, body: Callable[[Nodes], Nodes], *, hoist: bool = False
    ) -> Nodes:
        """Runs `body`, which returns whether to go on and then the next values, if `enter` holds."""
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
        """Runs `body(counter, values)` a fixed number of times."""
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
        node = self._compound("call", args, [function], function.yields)
        pairs = zip(function.yields, node.results, strict=True)
        return [value if value.region is self.root else result for value, result in pairs]

    def param(self, region: Region, like: Node) -> Node:
        node = self._register(Node("param", (), like.dtype, region, len(region.params), like.size))
        node.owner = region
        region.params.append(node)
        return node

    @contextlib.contextmanager
    def inside(self, region: Region) -> Iterator[Region]:
        before = self._open
        self._open = [*before[: region.depth], region]
        try:
            yield region
        finally:
            self._open = before

    @property
    def repeating(self) -> bool:
        """Whether the place being built may run more than once."""
        return any(region.kind in ("loop", "function") for region in self._open)

    def _register(self, node: Node) -> Node:
        node.id = len(self.nodes)
        self.nodes.append(node)
        return node

    def _place(self, node: Node, depths: int) -> Node:
        node.region.nodes.append(node)
        node.region.depths_read |= depths
        return self._register(node)

    def _home(self, depths: int) -> Region:
        """Outside every loop that does not change the arguments, but otherwise inside its branch."""
        for region in self._open[max(1, depths.bit_length()) :]:
            if region.kind != "branch":
                return self._open[region.depth - 1]
        return self._open[-1]

    def _pure(self, op: str, args: Nodes, dtype: np.dtype, size: int | None = None) -> Node:
        key = (op, dtype, *args)
        node = self._known.get(key)
        if node is not None and node.region in self._open:
            return node
        depths = _depths(args)
        node = self._known[key] = self._place(Node(op, args, dtype, self._home(depths), size=size), depths)
        if dtype.kind in "iu":
            node.bounds = simplify.bounds_of_result(op, args, dtype)
        return node

    def _compound(
        self, op: str, args: Nodes, regions: list[Region], like: Nodes, hoist: bool = False
    ) -> Node:
        depths = _depths(args)
        for region in regions:
            depths |= (region.depths_read | _depths(region.yields)) & ((1 << region.depth) - 1)
        node = Node(op, args, BOOL, self._home(depths) if hoist else self._open[-1])
        node.regions = regions
        node.results = [
            self._register(Node("result", (), value.dtype, node.region, position, value.size))
            for position, value in enumerate(like)
        ]
        for result in node.results:
            result.owner = node
        if op == "loop":
            regions[0].parent = node.region
        return self._place(node, depths)


def _depths(nodes: Nodes) -> int:
    depths = 0
    for node in nodes:
        depths |= 1 << node.region.depth
    return depths
