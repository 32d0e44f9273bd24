"""Lowers a jaxpr by interpreting it: each equation's rule adds nodes to a program."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sweepx.engine.lanes.lowering import control, memory, primitives, values
from sweepx.engine.lanes.lowering.control import Values
from sweepx.engine.lanes.lowering.jaxprs import WRAPPERS, JaxprAnalysis, dtype_of, is_literal, open_jaxpr
from sweepx.engine.lanes.lowering.rewrites import is_large_product, rewritten
from sweepx.engine.lanes.lowering.values import BufferView, LazyArray, Value
from sweepx.engine.lanes.program.graph import Graph
from sweepx.engine.lanes.program.nodes import Region

# Unroll limits, in elements. Unrolled code is faster than loops but slower to compile, so each limit is
# tried in turn until the program has at most `_MOST_NODES` nodes.
LIMITS = (128, 40, 12)
_MOST_NODES = 150_000

_CONTROL: dict[str, Callable[["Interpreter", Any, Values], Values]] = {
    "while": control.while_loop,
    "scan": control.scan,
    "cond": control.cond,
}


class OverBudgetError(Exception):
    """The program has outgrown its budget of nodes, and needs a lower unroll limit."""


def lower(jaxpr: Any, limits: Sequence[int] = LIMITS, most_nodes: float = math.inf) -> Region:
    """The program of a jaxpr that takes the row and the shared arrays. It yields a buffer per output.

    Raises `OverBudgetError` if it has more than `most_nodes` nodes even under the last limit.
    """
    analysis = JaxprAnalysis(jaxpr)
    rewrites: dict[Any, Any] = {}
    for limit in limits[:-1]:
        try:
            return Interpreter(limit, _MOST_NODES, analysis, rewrites).program(jaxpr)
        except OverBudgetError:
            continue
    return Interpreter(limits[-1], most_nodes, analysis, rewrites).program(jaxpr)


class Interpreter:
    """One attempt at lowering, with one unroll limit. Attempts share `analysis` and `rewrites`."""

    def __init__(
        self, limit: int, most_nodes: float, analysis: JaxprAnalysis, rewrites: dict[Any, Any]
    ) -> None:
        self.g = Graph(limit)
        self.analysis = analysis
        self.functions: dict[Any, Region] = {}
        self.carried_in_memory: dict[Any, list[bool]] = {}
        self._most_nodes = most_nodes
        self._rewrites = rewrites

    def program(self, jaxpr: Any) -> Region:
        g = self.g
        inputs = []
        for position, aval in enumerate(jaxpr.in_avals):
            buffer = g.leaf(
                "shared" if position else "row", dtype_of(aval), position - 1, math.prod(aval.shape)
            )
            inputs.append(values.stored(buffer, aval.shape))
        g.root.params = [inputs[0].buffer]
        g.root.yields = [memory.buffer_of(g, value) for value in self.run(jaxpr, inputs)]
        return g.root

    def run(self, closed: Any, operands: Values) -> list[Value]:
        """Lowers a jaxpr into the open region, and returns its outputs."""
        jaxpr, live_equations = open_jaxpr(closed), self.analysis.live_equations(closed)
        known: dict[Any, Value] = {}

        def bind(variables: Sequence[Any], given: Values) -> None:
            for variable, value in zip(variables, given, strict=True):
                # A lazy array is recomputed by each reader, so one with several readers is computed here.
                costly = (
                    live_equations.reads[variable] > 1
                    and isinstance(value, LazyArray)
                    and not value.is_lookup
                )
                known[variable] = memory.materialise(self.g, value) if costly else value

        def read(atom: Any) -> Value:
            return _constant(atom.val, atom.aval) if is_literal(atom) else known[atom]

        for variable, array in zip(jaxpr.constvars, getattr(closed, "consts", ()), strict=True):
            known[variable] = _constant(array, variable.aval)
        bind(jaxpr.invars, operands)
        for equation in live_equations.equations:
            bind(equation.outvars, self._equation(equation, [read(atom) for atom in equation.invars]))
            if len(self.g.nodes) > self._most_nodes:
                raise OverBudgetError
        return [read(atom) for atom in jaxpr.outvars]

    def _equation(self, equation: Any, operands: Values) -> Values:
        name, params = equation.primitive.name, equation.params
        # Zeros fold only in the rule for products, and only if an operand is known element by element.
        is_tiled = is_large_product(equation) and all(isinstance(x, BufferView | LazyArray) for x in operands)
        if name in primitives.RULES and not is_tiled:
            result = primitives.RULES[name](self.g, equation, *operands)
            return result if isinstance(result, Sequence) else [result]
        if name in _CONTROL:
            return _CONTROL[name](self, equation, [memory.materialise(self.g, x) for x in operands])
        if name in ("jit", "pjit"):
            return control.jit(self, equation, operands)
        if name in WRAPPERS:
            return self.run(params.get(WRAPPERS[name], params.get("jaxpr")), operands)
        if name == "custom_linear_solve":
            lengths = params["const_lengths"]
            start = lengths.matvec + lengths.vecmat
            needed = [*operands[start : start + lengths.solve], *operands[sum(lengths) :]]
            return self.run(params["jaxprs"].solve, needed)
        if name == "platform_index":  # The branch is chosen by the `cond` that follows.
            return [primitives.zeros(equation.outvars[0].aval)]
        if id(equation) not in self._rewrites:
            self._rewrites[id(equation)] = rewritten(equation)
        return self.run(self._rewrites[id(equation)], operands)


def _constant(array: Any, aval: Any) -> Value:
    dtype = dtype_of(aval)
    return values.constant(np.asarray(array), dtype) if dtype == aval.dtype else primitives.zeros(aval)
