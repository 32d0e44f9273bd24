"""Queries and analyses of jaxprs, which hide the differences between releases of JAX."""

import math
from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax.extend import core

from sweepx.engine.lanes import UnsupportedError

# These only rearrange elements, and so make no nodes.
_FREE = frozenset({"broadcast_in_dim", "reshape", "squeeze", "slice", "transpose", "concatenate", "stack"})
# Primitives that only wrap a jaxpr, each with the parameter that holds it.
WRAPPERS = {
    "jit": "jaxpr",
    "pjit": "jaxpr",
    "custom_jvp_call": "call_jaxpr",
    "custom_vjp_call": "call_jaxpr",
    "closed_call": "call_jaxpr",
    "eval_jaxpr": "call_jaxpr",
    "custom_vmap_call": "call",
    "remat2": "jaxpr",
    "checkpoint": "jaxpr",
}


def is_literal(atom: Any) -> bool:
    return isinstance(atom, core.Literal)


def dtype_of(aval: Any) -> np.dtype:
    """The type that holds an abstract value in a program. Raises `UnsupportedError` if there is none."""
    dtype = getattr(aval, "dtype", None)
    if dtype == jax.dtypes.float0:  # The tangent of an integer, which nothing reads.
        return np.dtype(bool)
    if not isinstance(dtype, np.dtype) or not (dtype.kind in "biu" or dtype.name in ("float32", "float64")):
        raise UnsupportedError(f"values of type {dtype or aval}")
    return dtype


def open_jaxpr(jaxpr: Any) -> Any:
    """The `Jaxpr` inside a `ClosedJaxpr`, or the argument itself if it is not closed."""
    return getattr(jaxpr, "jaxpr", jaxpr)


def scan_counts(params: dict[str, Any]) -> tuple[int, int]:
    """How many of a scan's operands are constants, and how many are carried."""
    if "num_consts" in params:
        return params["num_consts"], params["num_carry"]
    constants, carried, _ = params["ft_in"].unpack()
    return len(constants), len(carried)


@dataclass(frozen=True)
class LiveEquations:
    """A jaxpr's equations after dead-code elimination, and how often each variable is then read."""

    equations: list[Any]
    reads: Counter[Any]


class JaxprAnalysis:
    """Liveness, use counts and size estimates of a jaxpr and of those nested in it, each computed once."""

    def __init__(self, program: Any) -> None:
        self._live: dict[Any, LiveEquations] = {}
        self._costs: dict[tuple[Any, int], int] = {}
        self._places = Counter(self._nested(program))
        self._forms: dict[Any, int] = {}
        self._numbers: dict[Any, int] = {}
        self._uses: dict[int, Counter[int]] = {}

    def live_equations(self, jaxpr: Any) -> LiveEquations:
        jaxpr = open_jaxpr(jaxpr)
        if jaxpr not in self._live:
            reads = Counter(atom for atom in jaxpr.outvars if not is_literal(atom))
            equations = []
            for equation in reversed(jaxpr.eqns):
                if equation.effects or any(variable in reads for variable in equation.outvars):
                    equations.append(equation)
                    reads.update(atom for atom in equation.invars if not is_literal(atom))
            self._live[jaxpr] = LiveEquations(equations[::-1], reads)
        return self._live[jaxpr]

    def uses(self, jaxpr: Any) -> int:
        """In how many places a jaxpr of this `form` would stand if everything were inlined."""
        length = len(self.live_equations(jaxpr).equations)
        if length not in self._uses:
            self._uses[length] = Counter()
            for other, count in self._places.items():
                if len(self.live_equations(other).equations) == length:
                    self._uses[length][self.form(other)] += count
        return self._uses[length][self.form(jaxpr)]

    def form(self, closed: Any) -> int:
        """A number that only jaxprs which compute the same have in common.

        JAX copies a function for every transformation that passes over it, also where nothing in it changes.
        """
        if closed not in self._forms:
            jaxpr = open_jaxpr(closed)
            places = {variable: n for n, variable in enumerate([*jaxpr.constvars, *jaxpr.invars])}

            def read(atom: Any) -> Any:
                return (atom.aval.dtype, _contents(atom.val)) if is_literal(atom) else places[atom]

            parts: list[Any] = [*map(_contents, getattr(closed, "consts", ())), *map(_type, places)]
            for equation in self.live_equations(jaxpr).equations:
                parts.append((equation.primitive, self._settings(equation), *map(read, equation.invars)))
                for variable in equation.outvars:
                    places[variable] = len(places)
                    parts.append(_type(variable))
            key = (*parts, *map(read, jaxpr.outvars))
            self._forms[closed] = self._numbers.setdefault(key, len(self._numbers))
        return self._forms[closed]

    def _settings(self, equation: Any) -> Any:
        """What a rule for lowering may read of the equation's parameters."""

        def comparable(value: Any) -> Any:
            if isinstance(value, core.Jaxpr | core.ClosedJaxpr):
                return self.form(value)
            if isinstance(value, tuple):
                return tuple(map(comparable, value))
            return value if isinstance(value, Hashable) else object()

        wrapped = WRAPPERS.get(equation.primitive.name)
        params = equation.params
        return comparable(params.get(wrapped, params.get("jaxpr")) if wrapped else tuple(params.items()))

    def cost(self, jaxpr: Any, limit: int) -> int:
        """Roughly how many nodes the jaxpr becomes under this unroll limit. An array's loop counts as 20."""
        key = (open_jaxpr(jaxpr), limit)
        if key not in self._costs:
            self._costs[key] = sum(
                self._cost_of(equation, limit) for equation in self.live_equations(jaxpr).equations
            )
        return self._costs[key]

    def _cost_of(self, equation: Any, limit: int) -> int:
        inner = list(core.jaxprs_in_params(equation.params))
        if inner:
            return sum(self.cost(jaxpr, limit) for jaxpr in inner)
        if equation.primitive.name in _FREE:
            return 0
        size = max((math.prod(getattr(x.aval, "shape", ())) for x in equation.outvars), default=0)
        return size if size <= limit else 20

    def _nested(self, jaxpr: Any) -> Iterator[Any]:
        for equation in self.live_equations(jaxpr).equations:
            if WRAPPERS.get(equation.primitive.name) == "jaxpr":
                yield equation.params["jaxpr"]
            for inner in core.jaxprs_in_params(equation.params):
                yield from self._nested(inner)


def _type(variable: Any) -> Any:
    return getattr(variable.aval, "shape", None), getattr(variable.aval, "dtype", None)


def _contents(array: Any) -> Any:
    if isinstance(array, jax.core.Tracer):  # A library's jaxpr may hold one that it never evaluates.
        return object()
    array = np.asarray(array)
    return array.dtype, array.shape, array.tobytes()
