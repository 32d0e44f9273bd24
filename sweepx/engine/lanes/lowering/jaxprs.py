"""Queries and analyses of jaxprs, which hide the differences between releases of JAX."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax.extend import core

from sweepx.engine.lanes import UnsupportedError

# These only rearrange elements, and so make no nodes.
_FREE = frozenset({"broadcast_in_dim", "reshape", "squeeze", "slice", "transpose", "concatenate", "stack"})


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
        self._uses = Counter(self._nested(open_jaxpr(program)))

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
        """In how many places the jaxpr would stand if everything were inlined."""
        return self._uses[open_jaxpr(jaxpr)]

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
            for inner in core.jaxprs_in_params(equation.params):
                yield open_jaxpr(inner)
                yield from self._nested(inner)
