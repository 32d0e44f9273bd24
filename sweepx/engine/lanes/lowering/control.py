"""Loops, branches and calls: how arrays cross into and out of a region."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sweepx.engine.lanes.lowering import arrays, indexing, memory, primitives, values
from sweepx.engine.lanes.lowering.jaxprs import dtype_of, opened, scan_counts
from sweepx.engine.lanes.lowering.values import Constant, Scalars, Stored, Value
from sweepx.engine.lanes.program.graph import Graph, Nodes
from sweepx.engine.lanes.program.nodes import Node, Region

if TYPE_CHECKING:
    from sweepx.engine.lanes.lowering.interpreter import Interpreter

Values = Sequence[Value]

# In multiples of the graph's limit: the most nodes of a scan that is written out unasked, and when asked.
_SHORT_SCAN, _UNROLLED_SCAN = 2, 100
LARGE_FUNCTION = 1500


class Layout:
    """Passes each of some arrays either as its scalars or as one buffer."""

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
        rest = iter(nodes)
        return [
            values.stored(next(rest), aval.shape)
            if in_memory
            else values.from_nodes(
                [next(rest) for _ in range(math.prod(aval.shape))], aval.shape, dtype_of(aval)
            )
            for aval, in_memory in zip(self._avals, self.in_memory, strict=True)
        ]


class _WrongLayoutError(Exception):
    """A loop has to be lowered again, as one of its small arrays is updated in memory."""


def _carrying(
    lowering: "Interpreter",
    equation: Any,
    count: int,
    build: Callable[[Layout, Callable[..., Nodes]], Values],
) -> Values:
    """Calls `build(layout, flatten)`, where `flatten` is for the values at the end of the body."""
    layout = Layout(lowering.g, [variable.aval for variable in equation.outvars[:count]])
    layout.in_memory = lowering.layouts.setdefault(equation.outvars[0], layout.in_memory)

    def flatten(following: Values) -> Nodes:
        wanted = [
            already or (isinstance(value, Stored) and value.size > indexing.MOST_CANDIDATES)
            for already, value in zip(layout.in_memory, following, strict=True)
        ]
        if wanted != layout.in_memory:
            layout.in_memory[:] = wanted
            raise _WrongLayoutError
        return layout.flatten(following)

    while True:
        try:
            return build(layout, flatten)
        except _WrongLayoutError:
            continue


def while_loop(lowering: "Interpreter", equation: Any, operands: Values) -> Values:
    g, params = lowering.g, equation.params
    tests, constants = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]
    first = operands[constants:]

    def goes_on(carried: Values) -> Node:
        (flags,) = lowering.run(params["cond_jaxpr"], [*operands[:tests], *carried])
        return memory.only_node(g, arrays.reduce(g, "or", flags, range(len(flags.shape)), False))

    def step(carried: Values) -> Values:
        following = lowering.run(params["body_jaxpr"], [*operands[tests:constants], *carried])
        if not opened(params["cond_jaxpr"]).outvars[0].aval.shape:
            return following
        # Under an inner vmap the condition is an array, and members that have finished keep their values.
        (flags,) = lowering.run(params["cond_jaxpr"], [*operands[:tests], *carried])
        flags = memory.computed(g, flags)
        return [_where_leading(g, flags, new, old) for new, old in zip(following, carried, strict=True)]

    def build(layout: Layout, flatten: Callable[..., Nodes]) -> Values:
        def body(nodes: Nodes) -> Nodes:
            following = flatten(step(layout.restore(nodes)))
            return [goes_on(layout.restore(following)), *following]

        return layout.restore(g.loop(goes_on(first), layout.flatten(first), body))

    return _carrying(lowering, equation, len(first), build)


def _where_leading(g: Graph, flags: Value, new: Value, old: Value) -> Value:
    shape = flags.shape + (1,) * (len(new.shape) - len(flags.shape))
    return arrays.op(g, "select", arrays.reshape(g, flags, shape), new, old)


def scan(lowering: "Interpreter", equation: Any, operands: Values) -> Values:
    g, params = lowering.g, equation.params
    constants, carried = scan_counts(params)
    length, first = params["length"], operands[constants : constants + carried]
    stacked = [variable.aval for variable in equation.outvars[carried:]]
    if length == 0:
        return [*first, *map(primitives.zeros, stacked)]

    def row_places(shape: values.Shape, position: Node) -> Value:
        start = values.scalar(g.op("mul", position, math.prod(shape[1:])))
        return arrays.op(g, "add", start, values.constant(values.positions(shape[1:])))

    def step(position: Node, state: Values) -> tuple[Values, Values]:
        rows = [indexing.take(g, x, row_places(x.shape, position)) for x in operands[constants + carried :]]
        results = lowering.run(params["jaxpr"], [*operands[:constants], *state, *rows])
        return results[:carried], results[carried:]

    asked = params["unroll"] == 0 or params["unroll"] >= length
    most = g.limit * (_UNROLLED_SCAN if asked else _SHORT_SCAN)
    if length == 1 or length * (1 + lowering.survey.cost(params["jaxpr"], g.limit)) <= most:
        state, outputs = first, {}
        for position in range(length)[:: -1 if params["reverse"] else 1]:
            state, outputs[position] = step(g.const(position, np.dtype(np.int64)), state)
        columns = zip(*[outputs[position] for position in range(length)], strict=True)
        return [*state, *[primitives.stack(g, column, 0) for column in columns]]

    def build(layout: Layout, flatten: Callable[..., Nodes]) -> Values:
        def body(counter: Node, nodes: Nodes) -> Nodes:
            position = g.op("sub", length - 1, counter) if params["reverse"] else counter
            state, rows = step(position, layout.restore(nodes[len(stacked) :]))
            written = [
                memory.write(g, buffer, row_places(aval.shape, position), row)
                for buffer, aval, row in zip(nodes, stacked, rows, strict=False)
            ]
            return [*written, *flatten(state)]

        blanks = [g.blank(dtype_of(aval), math.prod(aval.shape)) for aval in stacked]
        last = g.repeat(length, [*blanks, *layout.flatten(first)], body)
        outputs = [arrays.settled(g, buffer, aval.shape) for buffer, aval in zip(last, stacked, strict=False)]
        return [*layout.restore(last[len(stacked) :]), *outputs]

    return _carrying(lowering, equation, carried, build)


def cond(lowering: "Interpreter", equation: Any, operands: Values) -> Values:
    g, branches = lowering.g, equation.params["branches"]
    platforms = equation.params.get("branches_platforms")
    if platforms is not None:
        fitting = next(i for i, names in enumerate(platforms) if names is None or "cpu" in names)
        return lowering.run(branches[fitting], operands[1:])
    which = memory.only_node(g, operands[0])
    if which.op == "const":
        return lowering.run(branches[int(np.clip(which.detail, 0, len(branches) - 1))], operands[1:])
    layout = Layout(g, [variable.aval for variable in equation.outvars])

    def from_branch(position: int) -> Nodes:
        def taken() -> Nodes:
            return layout.flatten(lowering.run(branches[position], operands[1:]))

        if position == len(branches) - 1:
            return taken()
        return g.branch(g.op("eq", which, position), taken, lambda: from_branch(position + 1))

    return layout.restore(from_branch(0))


def jit(lowering: "Interpreter", equation: Any, operands: Values) -> Values:
    """Inlines, unless the function is large and used in several places."""
    g, jaxpr = lowering.g, equation.params["jaxpr"]
    if lowering.survey.uses(jaxpr) < 2 or lowering.survey.cost(jaxpr, g.limit) < LARGE_FUNCTION:
        return lowering.run(jaxpr, operands)
    arguments = [_Argument(g, memory.computed(g, operand)) for operand in operands]
    layout = Layout(g, [variable.aval for variable in equation.outvars])
    key = (opened(jaxpr), *[argument.key for argument in arguments])
    if key not in lowering.functions:
        with g.inside(Region("function", g.root)) as function:
            inner = [argument.inside(function) for argument in arguments]
            function.yields = layout.flatten(lowering.run(jaxpr, inner))
        lowering.functions[key] = function
    passed = [node for argument in arguments for node in argument.passed]
    return layout.restore(g.call(lowering.functions[key], passed))


class _Argument:
    """An operand of a call.

    Constants, and scalars fixed before any loop, are built into the function instead of being passed.
    So zeros still fold, and what depends on the parameters alone is still computed once.
    """

    def __init__(self, g: Graph, value: Value) -> None:
        self._g = g
        self.passed: list[Node] = []
        if value.size <= g.limit:
            value = values.unrolled(g, value)
        if isinstance(value, Scalars) and value.size > g.limit and not values.zeros_in(g, value).any():
            fixed = g.repeating and all(node.region is g.root for node in values.nodes_of(g, value))
            value = value if fixed else values.stored(memory.buffer_of(g, value), value.shape)
        assert isinstance(value, Constant | Scalars | Stored)
        self._value = value
        if isinstance(value, Scalars):
            nodes, repeating = values.nodes_of(g, value), g.repeating
            built_in = [node.op == "const" or (repeating and node.region is g.root) for node in nodes]
            self._template = [node if fixed else None for node, fixed in zip(nodes, built_in, strict=True)]
            self.passed = [node for node, fixed in zip(nodes, built_in, strict=True) if not fixed]
            self.key: Any = tuple(self._template)
        elif isinstance(value, Stored):
            read_only = value.buffer.op in ("table", "shared")
            self.passed = [] if read_only else [value.buffer]
            self.key = (value.buffer if read_only else None, value.buffer.size, value.data.tobytes())
        else:
            self.key = value.data.tobytes()

    def inside(self, function: Region) -> Value:
        value = self._value
        params = iter([self._g.param(function, node) for node in self.passed])
        if isinstance(value, Scalars):
            return values.from_nodes(
                [node or next(params) for node in self._template], value.shape, value.dtype
            )
        return Stored(value.data, value.dtype, next(params)) if self.passed else value
