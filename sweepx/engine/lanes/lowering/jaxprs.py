"""Facts about jaxprs, the same whichever release of JAX made them."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax.extend import core

from sweepx.engine.lanes import UnsupportedError

_FREE = frozenset({"broadcast_in_dim", "reshape", "squeeze", "slice", "transpose", "concatenate", "stack"})


def is_literal(atom: Any) -> bool:
    return isinstance(atom, core.Literal)


def dtype_of(aval: Any) -> np.dtype:
    dtype = getattr(aval, "dtype", None)
    if dtype == jax.dtypes.float0:  # The tangent of an integer, which nothing reads.
        return np.dtype(bool)
    if not isinstance(dtype, np.dtype) or not (dtype.kind in "biu" or dtype.name in ("float32", "float64")):
        raise UnsupportedError(f"values of type {dtype or aval}")
    return dtype


def opened(jaxpr: Any) -> Any:
    return getattr(jaxpr, "jaxpr", jaxpr)


def scan_counts(params: dict[str, Any]) -> tuple[int, int]:
    """How many of a scan's operands are constants, and how many are carried."""
    if "num_consts" in params:
        return params["num_consts"], params["num_carry"]
    constants, carried, _ = params["ft_in"].unpack()
    return len(constants), len(carried)


@dataclass(frozen=True)
class Outline:
    """The equations of a jaxpr that matter, and how often each variable is read."""

    equations: list[Any]
    reads: Counter[Any]


class Survey:
    """Remembers what it has worked out about each jaxpr."""

    def __init__(self, program: Any) -> None:
        self._outlines: dict[Any, Outline] = {}
        self._costs: dict[tuple[Any, int], int] = {}
        self._uses = Counter(self._nested(opened(program)))

    def outline(self, jaxpr: Any) -> Outline:
        jaxpr = opened(jaxpr)
        if jaxpr not in self._outlines:
            reads = Counter(atom for atom in jaxpr.outvars if not is_literal(atom))
            equations = []
            for equation in reversed(jaxpr.eqns):
                if equation.effects or any(variable in reads for variable in equation.outvars):
                    equations.append(equation)
                    reads.update(atom for atom in equation.invars if not is_literal(atom))
            self._outlines[jaxpr] = Outline(equations[::-1], reads)
        return self._outlines[jaxpr]

    def uses(self, jaxpr: Any) -> int:
        """In how many places the jaxpr would stand if everything were inlined."""
        return self._uses[opened(jaxpr)]

    def cost(self, jaxpr: Any, limit: int) -> int:
        """Roughly how many nodes the jaxpr becomes."""
        key = (opened(jaxpr), limit)
        if key not in self._costs:
            self._costs[key] = sum(
                self._cost_of(equation, limit) for equation in self.outline(jaxpr).equations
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
        for equation in self.outline(jaxpr).equations:
            for inner in core.jaxprs_in_params(equation.params):
                yield opened(inner)
                yield from self._nested(inner)
