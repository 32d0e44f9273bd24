"""Which inputs of a function each of its outputs depends on, read from its jaxpr."""

from collections.abc import Callable
from typing import Any

import jax
from jax.extend.core import Literal


def dependence(
    function: Callable[..., dict[Any, Any]], inputs: dict[Any, Any]
) -> tuple[dict[Any, set[Any]], Any]:
    """For `function(inputs) -> dict of arrays`, the keys of `inputs` that reach each key of the result.

    An operation is taken to pass all its inputs to all its outputs, so the sets are never too small.
    The closed jaxpr is returned too.
    """
    keys: list[Any] = []

    def flat(*arrays: Any) -> list[Any]:
        results = function(dict(zip(inputs, arrays, strict=True)))
        keys[:] = results
        return list(results.values())

    traced = jax.make_jaxpr(flat)(*inputs.values())
    jaxpr = traced.jaxpr
    sources: dict[Any, set[Any]] = {
        variable: {key} for variable, key in zip(jaxpr.invars, inputs, strict=True)
    }

    def of(variable: Any) -> set[Any]:
        return set() if isinstance(variable, Literal) else sources.get(variable, set())

    for equation in jaxpr.eqns:
        sources.update(dict.fromkeys(equation.outvars, set().union(*map(of, equation.invars))))
    return {key: of(variable) for key, variable in zip(keys, jaxpr.outvars, strict=True)}, traced
