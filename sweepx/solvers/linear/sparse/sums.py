"""Finds the long sums in a function, and makes each an argument of it."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import Literal

FEWEST_TERMS = 16


def with_sums(function: Callable[[Array], Array], y: Any) -> tuple[Callable[[Array], Array], np.ndarray]:
    """The function extended by its long sums, and the number of the sum of each term.

    It takes `y` followed by a zero for each sum, and gives the function's values followed by all the terms.
    A sum's derivative is that of its zero, and no longer that of its terms.
    """
    closed = jax.make_jaxpr(function)(y)
    shapes = [_terms_shape(equation) for equation in _long_sums(closed.jaxpr)]
    counts = [math.prod(sums) for _, sums in shapes]
    starts = np.cumsum([0, *counts])
    owners = [
        np.tile(np.arange(n) + at, length) for (length, _), n, at in zip(shapes, counts, starts, strict=False)
    ]

    def extended(unknowns: Array) -> Array:
        found: list[Array] = []

        def summed(terms: Array) -> Array:
            zeros = unknowns[y.size + starts[len(found)] : y.size + starts[len(found) + 1]]
            found.append(terms.ravel())
            return lax.stop_gradient(terms.sum(axis=0)) + zeros.reshape(terms.shape[1:])

        (values,) = _evaluate(closed, [unknowns[: y.size]], summed)
        return jnp.concatenate([values, *found])

    return extended, np.concatenate([np.zeros(0, int), *owners])


def _terms_shape(equation: Any) -> tuple[int, tuple[int, ...]]:
    """How many terms each of the equation's sums has, or 0 if it makes none, and the shape of the sums."""
    name, params = equation.primitive.name, equation.params
    if name not in ("reduce_sum", "dot_general") or equation.outvars[0].aval.dtype != np.float64:
        return 0, ()
    axes = params["axes"] if name == "reduce_sum" else params["dimension_numbers"][0][0]
    return math.prod(equation.invars[0].aval.shape[axis] for axis in axes), equation.outvars[0].aval.shape


def _long_sums(jaxpr: Any) -> list[Any]:
    """The equations that make fewer sums than each has terms, outside any loop or branch, in order."""
    return [long for equation in jaxpr.eqns for long in _long_sums_of(equation)]


def _long_sums_of(equation: Any) -> list[Any]:
    if equation.primitive.name == "jit":
        return _long_sums(equation.params["jaxpr"].jaxpr)
    length, shape = _terms_shape(equation)
    return [equation] if length >= FEWEST_TERMS and 0 < math.prod(shape) < length else []


def _evaluate(closed: Any, inputs: Sequence[Any], summed: Callable[[Array], Array]) -> list[Any]:
    """Runs a closed jaxpr, with `summed` for each long sum. It is given the terms along a first axis."""
    jaxpr = closed.jaxpr
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, *inputs], strict=True))

    def read(variable: Any) -> Any:
        return variable.val if isinstance(variable, Literal) else known[variable]

    for equation in jaxpr.eqns:
        operands, params, name = list(map(read, equation.invars)), equation.params, equation.primitive.name
        if not _long_sums_of(equation):
            results = bind(equation.primitive, params, *operands)
            results = results if equation.primitive.multiple_results else [results]
        elif name == "jit":
            results = _evaluate(params["jaxpr"], operands, summed)
        else:
            if name == "reduce_sum":
                terms = jnp.moveaxis(operands[0], params["axes"], range(len(params["axes"])))
            else:
                summing, batch = params["dimension_numbers"]
                axes = tuple((*a, *b) for a, b in zip(summing, batch, strict=True))
                terms = lax.dot_general(operands[0], operands[1], (((), ()), axes))  # type: ignore[arg-type]
            length, shape = _terms_shape(equation)
            results = [summed(terms.reshape(length, *shape))]
        known.update(zip(equation.outvars, results, strict=True))
    return list(map(read, jaxpr.outvars))


def bind(primitive: Any, params: dict[str, Any], *inputs: Any) -> Any:
    """Applies a primitive with the parameters that a jaxpr's equation holds."""
    bound = primitive.get_bind_params(params)
    functions, bound = bound if isinstance(bound, tuple) else ((), bound)  # A tuple before JAX 0.10.
    return primitive.bind(*functions, *inputs, **bound)
