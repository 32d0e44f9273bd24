"""Lowers `while`, `scan`, `cond` and `jit`, and decides how arrays pass into and out of their regions."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from sweepx.engine.lanes.lowering import arrays, indexing, memory, primitives, values
from sweepx.engine.lanes.lowering.jaxprs import JaxprAnalysis, dtype_of, open_jaxpr, scan_counts
from sweepx.engine.lanes.lowering.values import BufferView, ConstantArray, UnrolledArray, Value
from sweepx.engine.lanes.program.graph import Graph, Nodes
from sweepx.engine.lanes.program.nodes import Node, Region

Values = Sequence[Value]

# The most nodes that a scan is unrolled to, in multiples of the unroll limit: by default, and if the scan
# asks to be fully unrolled.
_SHORT_SCAN, _UNROLLED_SCAN = 2, 100
LARGE_FUNCTION = 1500  # In nodes. A smaller `jit` function is always inlined.


class LoweringContext(Protocol):
    """What the rules for control flow need of the interpreter."""

    g: Graph
    analysis: JaxprAnalysis
    functions: dict[Any, Region]
    """The functions lowered so far, by their jaxpr's form and the operands that they are specialised to."""
    carried_in_memory: dict[Any, list[bool]]
    """Which of each loop's carried arrays are buffers, by the loop's first output variable."""

    def run(self, closed: Any, operands: Values) -> list[Value]:
        """Lowers a jaxpr into the open region, and returns its outputs."""


class CallingConvention:
    """How arrays enter or leave a region: each as its scalars, or if `in_memory` as one buffer."""

    def __init__(self, g: Graph, avals: Sequence[Any]) -> None:
        self._g = g
        self._avals = avals
        self.in_memory = [math.prod(aval.shape) > g.limit for aval in avals]

    def flatten(self, given: Values) -> list[Node]:
        nodes = []
        for value, in_memory in zip(given, self.in_memory, strict=True):
            nodes += [memory.buffer_of(self._g, value)] if in_memory else values.nodes_of(self._g, value)
        return nodes

    def restore(self, nodes: Nodes) -> list[Value]:
        """The inverse of `flatten`."""
        rest = iter(nodes)
        return [
            values.stored(next(rest), aval.shape)
            if in_memory
            else values.from_nodes(
                [next(rest) for _ in range(math.prod(aval.shape))], aval.shape, dtype_of(aval)
            )
            for aval, in_memory in zip(self._avals, self.in_memory, strict=True)
        ]


class _ConventionChangedError(Exception):
    """A loop must be lowered again, because an array that it carried as scalars is updated in memory."""


def _lower_loop(
    lowering: LoweringContext,
    equation: Any,
    count: int,
    build: Callable[[CallingConvention, Callable[..., Nodes]], Values],
) -> Values:
    """Lowers a loop that carries its first `count` outputs, repeatedly until its convention is stable.

    `build(convention, flatten)` makes the loop, and calls `flatten` on the values at the end of the body. An
    array that ends the body in a buffer is better carried as one than loaded and stored in every iteration.
    """
    convention = CallingConvention(lowering.g, [variable.aval for variable in equation.outvars[:count]])
    convention.in_memory = lowering.carried_in_memory.setdefault(equation.outvars[0], convention.in_memory)

    def flatten(following: Values) -> Nodes:
        wanted = [
            already or (isinstance(value, BufferView) and value.size > indexing.MOST_CANDIDATES)
            for already, value in zip(convention.in_memory, following, strict=True)
        ]
        if wanted != convention.in_memory:
            convention.in_memory[:] = wanted
            raise _ConventionChangedError
        return convention.flatten(following)

    while True:
        try:
            return build(convention, flatten)
        except _ConventionChangedError:
            continue


def while_loop(lowering: LoweringContext, equation: Any, operands: Values) -> Values:
    g, params = lowering.g, equation.params
    tests, constants = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]
    first = operands[constants:]

    def condition(carried: Values) -> Node:
        (flags,) = lowering.run(params["cond_jaxpr"], [*operands[:tests], *carried])
        return memory.splat_node(g, arrays.reduce(g, "or", flags, range(len(flags.shape)), False))

    def step(carried: Values) -> Values:
        following = lowering.run(params["body_jaxpr"], [*operands[tests:constants], *carried])
        if not open_jaxpr(params["cond_jaxpr"]).outvars[0].aval.shape:
            return following
        # Under an inner vmap the condition is an array, and finished elements keep their values.
        (flags,) = lowering.run(params["cond_jaxpr"], [*operands[:tests], *carried])
        flags = memory.materialise(g, flags)
        return [_where_leading(g, flags, new, old) for new, old in zip(following, carried, strict=True)]

    def build(convention: CallingConvention, flatten: Callable[..., Nodes]) -> Values:
        def body(nodes: Nodes) -> Nodes:
            following = flatten(step(convention.restore(nodes)))
            return [condition(convention.restore(following)), *following]

        return convention.restore(g.loop(condition(first), convention.flatten(first), body))

    return _lower_loop(lowering, equation, len(first), build)


def _where_leading(g: Graph, flags: Value, new: Value, old: Value) -> Value:
    """`where(flags, new, old)`, with `flags` aligned to the leading axes."""
    shape = flags.shape + (1,) * (len(new.shape) - len(flags.shape))
    return arrays.op(g, "select", arrays.reshape(g, flags, shape), new, old)


def scan(lowering: LoweringContext, equation: Any, operands: Values) -> Values:
    """Unrolls a short scan. A long one becomes a counted loop that writes each stacked output to a buffer."""
    g, params = lowering.g, equation.params
    constants, carried = scan_counts(params)
    length, first = params["length"], operands[constants : constants + carried]
    stacked = [variable.aval for variable in equation.outvars[carried:]]
    if length == 0:
        return [*first, *map(primitives.zeros, stacked)]

    def row_indices(shape: values.Shape, position: Node) -> Value:
        start = values.scalar(g.op("mul", position, math.prod(shape[1:])))
        return arrays.op(g, "add", start, values.constant(values.positions(shape[1:])))

    def step(position: Node, state: Values) -> tuple[Values, Values]:
        rows = [indexing.take(g, x, row_indices(x.shape, position)) for x in operands[constants + carried :]]
        results = lowering.run(params["jaxpr"], [*operands[:constants], *state, *rows])
        return results[:carried], results[carried:]

    asked = params["unroll"] == 0 or params["unroll"] >= length
    most = g.limit * (_UNROLLED_SCAN if asked else _SHORT_SCAN)
    if length == 1 or length * (1 + lowering.analysis.cost(params["jaxpr"], g.limit)) <= most:
        state, outputs = first, {}
        for position in range(length)[:: -1 if params["reverse"] else 1]:
            state, outputs[position] = step(g.const(position, np.dtype(np.int64)), state)
        columns = zip(*[outputs[position] for position in range(length)], strict=True)
        return [*state, *[primitives.stack(g, column, 0) for column in columns]]

    def build(convention: CallingConvention, flatten: Callable[..., Nodes]) -> Values:
        def body(counter: Node, nodes: Nodes) -> Nodes:
            position = g.op("sub", length - 1, counter) if params["reverse"] else counter
            state, rows = step(position, convention.restore(nodes[len(stacked) :]))
            written = [
                memory.write(g, buffer, row_indices(aval.shape, position), row)
                for buffer, aval, row in zip(nodes, stacked, rows, strict=False)
            ]
            return [*written, *flatten(state)]

        blanks = [g.blank(dtype_of(aval), math.prod(aval.shape)) for aval in stacked]
        last = g.repeat(length, [*blanks, *convention.flatten(first)], body)
        outputs = [
            arrays.from_buffer(g, buffer, aval.shape) for buffer, aval in zip(last, stacked, strict=False)
        ]
        return [*convention.restore(last[len(stacked) :]), *outputs]

    return _lower_loop(lowering, equation, carried, build)


def cond(lowering: LoweringContext, equation: Any, operands: Values) -> Values:
    """A chain of two-way branches, unless the choice is constant or depends only on the platform."""
    g, branches = lowering.g, equation.params["branches"]
    platforms = equation.params.get("branches_platforms")
    if platforms is not None:
        fitting = next(i for i, names in enumerate(platforms) if names is None or {"lanes", "cpu"} & {*names})
        return lowering.run(branches[fitting], operands[1:])
    which = memory.splat_node(g, operands[0])
    if which.op == "const":
        return lowering.run(branches[int(np.clip(which.detail, 0, len(branches) - 1))], operands[1:])
    convention = CallingConvention(g, [variable.aval for variable in equation.outvars])

    def from_branch(position: int) -> Nodes:
        def taken() -> Nodes:
            return convention.flatten(lowering.run(branches[position], operands[1:]))

        if position == len(branches) - 1:
            return taken()
        return g.branch(g.op("eq", which, position), taken, lambda: from_branch(position + 1))

    return convention.restore(from_branch(0))


def jit(lowering: LoweringContext, equation: Any, operands: Values) -> Values:
    """Inlines the function. One that is large and used in several places is lowered once and called."""
    g, jaxpr = lowering.g, equation.params["jaxpr"]
    if lowering.analysis.cost(jaxpr, g.limit) < LARGE_FUNCTION or lowering.analysis.uses(jaxpr) < 2:
        return lowering.run(jaxpr, operands)
    # An operand that the function ignores must not keep two calls from sharing it.
    reads = lowering.analysis.live_equations(jaxpr).reads
    arguments = [
        _CallArgument(g, memory.materialise(g, operand) if reads[own] else primitives.zeros(own.aval))
        for own, operand in zip(open_jaxpr(jaxpr).invars, operands, strict=True)
    ]
    convention = CallingConvention(g, [variable.aval for variable in equation.outvars])
    key = (lowering.analysis.form(jaxpr), *[argument.key for argument in arguments])
    if key not in lowering.functions:
        with g.inside(Region("function", g.root)) as function:
            inner = [argument.inside(function) for argument in arguments]
            function.yields = convention.flatten(lowering.run(jaxpr, inner))
        lowering.functions[key] = function
    passed = [node for argument in arguments for node in argument.passed]
    return convention.restore(g.call(lowering.functions[key], passed))


class _CallArgument:
    """An operand of a call, divided into the nodes that are `passed` and those that are built in.

    The function is specialised to constants, and to scalars that are computed before any loop. So zeros still
    fold, and what depends on the parameters alone is still computed once. Calls share a function if their
    arguments have equal `key`s.
    """

    def __init__(self, g: Graph, value: Value) -> None:
        self._g = g
        self.passed: list[Node] = []
        if value.size <= g.limit:
            value = values.unrolled(g, value)
        if isinstance(value, UnrolledArray) and value.size > g.limit and not values.zeros_in(g, value).any():
            fixed = g.may_repeat and all(node.region is g.root for node in values.nodes_of(g, value))
            value = value if fixed else values.stored(memory.buffer_of(g, value), value.shape)
        assert isinstance(value, ConstantArray | UnrolledArray | BufferView)
        self._value = value
        if isinstance(value, UnrolledArray):
            nodes, repeating = values.nodes_of(g, value), g.may_repeat
            built_in = [node.op == "const" or (repeating and node.region is g.root) for node in nodes]
            self._template = [node if fixed else None for node, fixed in zip(nodes, built_in, strict=True)]
            self.passed = [node for node, fixed in zip(nodes, built_in, strict=True) if not fixed]
            self.key: Any = tuple(self._template)
        elif isinstance(value, BufferView):
            read_only = value.buffer.op in ("table", "shared")
            self.passed = [] if read_only else [value.buffer]
            self.key = (value.buffer if read_only else None, value.buffer.size, value.data.tobytes())
        else:
            self.key = value.data.tobytes()

    def inside(self, function: Region) -> Value:
        """The operand as the function's body sees it. Adds a parameter for each node that is passed."""
        value = self._value
        params = iter([self._g.param(function, node) for node in self.passed])
        if isinstance(value, UnrolledArray):
            return values.from_nodes(
                [node or next(params) for node in self._template], value.shape, value.dtype
            )
        return BufferView(value.data, value.dtype, next(params)) if self.passed else value
