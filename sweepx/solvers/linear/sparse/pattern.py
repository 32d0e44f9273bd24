"""Which entries of a Jacobian can be other than zero, read from the program and not from its values.

Probing at a point misses entries that happen to vanish there, such as the idle side of a `min`. Here
every element of every array in the function's `jvp` carries the set of tangents that reach it. An
operation without a rule mixes all its inputs, which may cost speed but never loses an entry.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.core import Literal, jaxprs_in_params

from sweepx.errors import check_size
from sweepx.solvers.linear.sparse import moves

_CALLS = ("jit", "pjit", "closed_call", "core_call", "custom_jvp_call", "checkpoint", "remat2")
_LONGEST_UNROLLED_SCAN = 256
_MOST_BITS = 10**10
"""Each element of an array carries a bit for each state."""
_FOLDED: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "neg": np.negative,
    "max": np.maximum,
    "min": np.minimum,
    "lt": np.less,
    "le": np.less_equal,
    "gt": np.greater,
    "ge": np.greater_equal,
    "eq": np.equal,
    "ne": np.not_equal,
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "not": np.invert,
    "convert_element_type": np.asarray,
    "copy": np.asarray,
    "stop_gradient": np.asarray,
}


class AbstractValue(NamedTuple):
    """What is known of an array without running the program: the domain of this abstract interpretation."""

    sources: np.ndarray
    """For each element, the tangents that reach it, as the bits of a Python integer."""
    value: np.ndarray
    """Its value as a float, or NaN where that depends on the arguments."""


def jacobian_pattern(function: Callable[..., Any], size: int, *args: Any) -> np.ndarray:
    """A mask of the Jacobian of `function(y, *args)` in `y`, for any values of `y` and `args`."""

    def push(direction: Any, y: Any, *rest: Any) -> Any:
        return jax.jvp(lambda y: function(y, *rest), (y,), (direction,))[1]

    vector = jax.ShapeDtypeStruct((size,), np.float64)
    closed = jax.make_jaxpr(push)(vector, vector, *args)
    shape = _largest_result(closed.jaxpr)
    check_size(math.prod(shape), _MOST_BITS // size, f"values in an array of shape {shape} in its rates")
    inputs = [_unknown(variable.aval.shape) for variable in closed.jaxpr.invars]
    inputs[0].sources[:] = [1 << column for column in range(size)]
    (result,) = _interpret(closed, inputs)
    packed = b"".join(bits.to_bytes(size // 8 + 1, "little") for bits in result.sources)
    table = np.frombuffer(packed, np.uint8).reshape(len(result.sources), -1)
    return np.unpackbits(table, axis=1, count=size, bitorder="little").astype(bool)


def _largest_result(jaxpr: Any) -> tuple[int, ...]:
    """The shape of the largest array that the program computes."""
    shapes: list[tuple[int, ...]] = [()]
    for equation in jaxpr.eqns:
        shapes += [getattr(variable.aval, "shape", ()) for variable in equation.outvars]
        shapes += map(_largest_result, jaxprs_in_params(equation.params))
    return max(shapes, key=math.prod)


def _filled(shape: Sequence[int], sources: Any, value: Any) -> AbstractValue:
    return AbstractValue(np.full(shape, sources, dtype=object), np.full(shape, value, dtype=float))


def _unknown(shape: Sequence[int], sources: Any = 0) -> AbstractValue:
    return _filled(shape, sources, np.nan)


def _constant(value: Any) -> AbstractValue:
    if isinstance(value, jax.core.Tracer) or np.iscomplexobj(value):
        return _unknown(np.shape(value))
    return _filled(np.shape(value), 0, np.asarray(value, dtype=float))


def _interpret(program: Any, inputs: Sequence[AbstractValue]) -> list[AbstractValue]:
    """Runs a jaxpr, closed or not, on abstract values."""
    jaxpr = getattr(program, "jaxpr", program)
    known = dict(zip(jaxpr.constvars, map(_constant, getattr(program, "consts", ())), strict=True))
    known.update(zip(jaxpr.invars, inputs, strict=True))

    def read(variable: Any) -> AbstractValue:
        return _constant(variable.val) if isinstance(variable, Literal) else known[variable]

    for equation in jaxpr.eqns:
        results = _apply(equation, [read(variable) for variable in equation.invars])
        known.update(zip(equation.outvars, results, strict=True))
    return [read(variable) for variable in jaxpr.outvars]


def _apply(equation: Any, inputs: list[AbstractValue]) -> list[AbstractValue]:
    name, params = equation.primitive.name, equation.params
    shapes = [variable.aval.shape for variable in equation.outvars]
    if name in _CALLS:
        return _interpret(params.get("jaxpr") or params["call_jaxpr"], inputs)
    results = _RULES[name](equation, inputs) if name in _RULES else _move(equation, inputs)
    if results is not None:
        return results
    if moves.is_elementwise(equation):
        return [_elementwise(equation, inputs)]
    everything = reduce(int.__or__, (bits for entry in inputs for bits in entry.sources.flat), 0)
    return [_unknown(shape, everything) for shape in shapes]


def _move(equation: Any, inputs: list[AbstractValue]) -> list[AbstractValue] | None:
    """An operation that only moves elements about."""
    origins = moves.origins(equation, [entry.value for entry in inputs])
    if origins is None:
        return None
    # The origin -1, which is the fill value of a gather out of bounds, indexes one extra element at the end.
    sources = np.concatenate([*(entry.sources.ravel() for entry in inputs), np.zeros(1, object)])
    values = np.concatenate([*(entry.value.ravel() for entry in inputs), [np.nan]])
    return [_filled(origin.shape, sources[origin], values[origin]) for origin in origins]


def _elementwise(equation: Any, inputs: list[AbstractValue]) -> AbstractValue:
    name, aval = equation.primitive.name, equation.outvars[0].aval
    result = _unknown(aval.shape, reduce(np.bitwise_or, (entry.sources for entry in inputs)))
    values = [np.broadcast_to(entry.value, aval.shape) for entry in inputs]
    known = ~np.isnan(values).any(axis=0)
    if name in _FOLDED and known.any() and aval.dtype.kind != "c":
        typed = [v[known].astype(var.aval.dtype) for v, var in zip(values, equation.invars, strict=True)]
        with np.errstate(all="ignore"):
            result.value[known] = _FOLDED[name](*typed).astype(aval.dtype)
    if name in ("mul", "div"):
        vanishes = (values[0] == 0) | ((values[1] == 0) & (name == "mul"))
        result.sources[vanishes], result.value[vanishes] = 0, 0
    return result


def _either(first: AbstractValue, second: AbstractValue) -> AbstractValue:
    """What is known of an array that may be either of the two."""
    value = np.where(first.value == second.value, first.value, np.nan)
    return _filled(value.shape, first.sources | second.sources, value)


def _select(equation: Any, inputs: list[AbstractValue]) -> list[AbstractValue]:
    which, *cases = inputs
    result = reduce(_either, cases)
    for number, case in enumerate(cases):
        chosen = which.value == number
        result = AbstractValue(*(np.where(chosen, new, old) for new, old in zip(case, result, strict=True)))
    return [result]


def _iota(equation: Any, inputs: list[AbstractValue]) -> list[AbstractValue]:
    return [_constant(np.indices(equation.params["shape"])[equation.params["dimension"]])]


def _sum(entry: AbstractValue, axes: tuple[int, ...]) -> AbstractValue:
    value = np.where((entry.value == 0).all(axis=axes), 0, np.nan)
    sources = entry.sources
    for axis in sorted(axes, reverse=True):
        sources = np.bitwise_or.reduce(sources, axis=axis, initial=0)
    return _filled(value.shape, sources, value)


def _reduce_sum(equation: Any, inputs: list[AbstractValue]) -> list[AbstractValue]:
    return [_sum(inputs[0], tuple(equation.params["axes"]))]


def _cumsum(equation: Any, inputs: list[AbstractValue]) -> list[AbstractValue]:
    axis = equation.params["axis"]
    flipped = (axis,) if equation.params["reverse"] else ()
    sources = np.bitwise_or.accumulate(np.flip(inputs[0].sources, flipped), axis=axis)
    return [_unknown(sources.shape, np.flip(sources, flipped))]


def _dot(equation: Any, inputs: list[AbstractValue]) -> list[AbstractValue]:
    def as_matrices(entry: AbstractValue, summed: Sequence[int], batch: Sequence[int]) -> AbstractValue:
        shape = entry.value.shape
        free = [axis for axis in range(len(shape)) if axis not in (*summed, *batch)]
        sizes = [int(np.prod([shape[axis] for axis in axes])) for axes in (batch, free, summed)]
        return AbstractValue(*(part.transpose(*batch, *free, *summed).reshape(sizes) for part in entry))

    left, right = map(as_matrices, inputs, *equation.params["dimension_numbers"])
    live = (left.value != 0)[:, :, None] & (right.value != 0)[:, None]
    batch, row, column, inner = np.nonzero(live)
    sources = np.zeros(live.shape[:3], object)
    terms = left.sources[batch, row, inner] | right.sources[batch, column, inner]
    np.bitwise_or.at(sources, (batch, row, column), terms)
    shape = equation.outvars[0].aval.shape
    return [AbstractValue(sources.reshape(shape), np.where(live.any(axis=3), np.nan, 0).reshape(shape))]


def _scatter(equation: Any, inputs: list[AbstractValue]) -> list[AbstractValue] | None:
    operand, indices, updates = inputs
    if np.isnan(indices.value).any():
        return None
    targets = moves.scatter_targets(equation, indices.value)
    inside = targets >= 0
    targets, new = targets[inside], AbstractValue(updates.sources[inside], updates.value[inside])
    sources, value = operand.sources.flatten(), operand.value.flatten()
    if equation.primitive.name == "scatter":
        sources[targets] = 0
        value[targets] = new.value if len(set(targets)) == len(targets) else np.nan
    else:
        value[targets[new.value != 0]] = np.nan
    np.bitwise_or.at(sources, targets, new.sources)
    return [AbstractValue(sources.reshape(operand.value.shape), value.reshape(operand.value.shape))]


def _cond(equation: Any, inputs: list[AbstractValue]) -> list[AbstractValue]:
    branches = [_interpret(branch, inputs[1:]) for branch in equation.params["branches"]]
    return [reduce(_either, results) for results in zip(*branches, strict=True)]


def _scan(equation: Any, inputs: list[AbstractValue]) -> list[AbstractValue] | None:
    params = equation.params
    if not 0 < params["length"] <= _LONGEST_UNROLLED_SCAN:
        return None
    if "ft_in" in params:  # As JAX 0.12 writes it.
        fixed, moving, _ = map(len, params["ft_in"].unpack())
    else:
        fixed, moving = params["num_consts"], params["num_carry"]
    carry, rows = inputs[fixed : fixed + moving], {}
    for step in range(params["length"])[:: -1 if params["reverse"] else 1]:
        sliced = [AbstractValue(x.sources[step, ...], x.value[step, ...]) for x in inputs[fixed + moving :]]
        results = _interpret(params["jaxpr"], [*inputs[:fixed], *carry, *sliced])
        carry, rows[step] = results[:moving], results[moving:]
    outputs = zip(*(rows[step] for step in sorted(rows)), strict=True)
    return [*carry, *(AbstractValue(*map(np.stack, zip(*output, strict=True))) for output in outputs)]


_RULES: dict[str, Callable[[Any, list[AbstractValue]], list[AbstractValue] | None]] = {
    "select_n": _select,
    "iota": _iota,
    "reduce_sum": _reduce_sum,
    "cumsum": _cumsum,
    "dot_general": _dot,
    "scatter": _scatter,
    "scatter-add": _scatter,
    "scatter_add": _scatter,
    "cond": _cond,
    "scan": _scan,
}
"""A rule returns None where it does not apply, and the operation then mixes all its inputs."""
