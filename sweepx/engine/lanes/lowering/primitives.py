"""Lowering rules for the primitives that hold no jaxpr: `rule(graph, equation, *operands)`."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sweepx.engine.lanes import UnsupportedError
from sweepx.engine.lanes.lowering import arrays, elementwise, indexing, values
from sweepx.engine.lanes.lowering.jaxprs import dtype_of, is_literal
from sweepx.engine.lanes.lowering.values import Value
from sweepx.engine.lanes.program.folding import COMPARISONS, integer_range
from sweepx.engine.lanes.program.graph import Graph

Rule = Callable[..., Value | Sequence[Value]]


def _shape(equation: Any) -> values.Shape:
    return tuple(equation.outvars[0].aval.shape)


def _dtype(equation: Any) -> np.dtype:
    return dtype_of(equation.outvars[0].aval)


def _plain(g: Graph, equation: Any, *operands: Value) -> Value:
    name = elementwise.PLAIN[equation.primitive.name]
    if name not in COMPARISONS:
        operands = tuple(arrays.cast(g, operand, _dtype(equation)) for operand in operands)
    # A literal `0 * x` may be meant to propagate a NaN, so it is not folded. The zeros of tangents and
    # matrices are arrays, not literals, and still fold.
    if name == "mul" and any(is_literal(atom) and atom.val == 0 for atom in equation.invars):
        name = "strict_mul"
    return arrays.op(g, name, *operands)


def _composed(g: Graph, equation: Any, *operands: Value) -> Value:
    name = equation.primitive.name
    rule = elementwise.COMPOSED[name]
    extra = [equation.params[elementwise.PARAMETER[name]]] if name in elementwise.PARAMETER else []
    single = "div" if name == "div" and _dtype(equation).kind == "f" else ""
    return arrays.apply(g, lambda b, *xs: rule(b, *xs, *extra), _dtype(equation), operands, single)


def _moving(how: Callable[..., Any]) -> Rule:
    """The rule for a primitive that does `how(array, shape of the result, parameters)`."""
    return lambda g, equation, x: arrays.move(g, x, lambda data: how(data, _shape(equation), equation.params))


def _broadcast(data: np.ndarray, shape: values.Shape, params: dict[str, Any]) -> np.ndarray:
    axes = params["broadcast_dimensions"]
    new_axes = [axis for axis in range(len(shape)) if axis not in axes]
    return np.broadcast_to(np.expand_dims(data.transpose(np.argsort(axes)), new_axes), shape)


def _reshape(data: np.ndarray, shape: values.Shape, params: dict[str, Any]) -> np.ndarray:
    order = params["dimensions"]
    return (data if order is None else data.transpose(order)).reshape(shape)


def _slice(data: np.ndarray, shape: values.Shape, params: dict[str, Any]) -> np.ndarray:
    steps = params["strides"] or [1] * data.ndim
    return data[tuple(map(slice, params["start_indices"], params["limit_indices"], steps))]


def _split(g: Graph, equation: Any, x: Value) -> list[Value]:
    ends, axis = np.cumsum(equation.params["sizes"]), equation.params["axis"]

    def part(start: int, end: int) -> Value:
        return arrays.move(g, x, lambda data: data[(*[slice(None)] * axis, slice(start, end))])

    return [part(end - size, end) for size, end in zip(equation.params["sizes"], ends, strict=True)]


def stack(g: Graph, parts: Sequence[Value], axis: int) -> Value:
    return arrays.concatenate(g, [arrays.move(g, x, lambda a: np.expand_dims(a, axis)) for x in parts], axis)


def _pad(g: Graph, equation: Any, x: Value, filler: Value) -> Value:
    shape = _shape(equation)
    wanted = [
        low + (gap + 1) * np.arange(length)
        for (low, _, gap), length in zip(equation.params["padding_config"], x.shape, strict=True)
    ]
    inside = [(index >= 0) & (index < length) for index, length in zip(wanted, shape, strict=True)]
    flat_indices = values.positions(shape)[np.ix_(*[a[b] for a, b in zip(wanted, inside, strict=True)])]
    kept = arrays.move(g, x, lambda data: data[np.ix_(*inside)])
    return indexing.put(g, arrays.broadcast(g, filler, shape), values.constant(flat_indices), kept)


def _iota(g: Graph, equation: Any) -> Value:
    shape, axis = _shape(equation), equation.params["dimension"]
    counts = np.arange(shape[axis]).astype(_dtype(equation))
    return values.constant(_broadcast(counts, shape, {"broadcast_dimensions": (axis,)}))


def zeros(aval: Any) -> Value:
    return values.constant(np.broadcast_to(np.zeros((), dtype_of(aval)), aval.shape))


def _reduction(name: str) -> Rule:
    def reduced(g: Graph, equation: Any, x: Value) -> Value:
        low, high = (-math.inf, math.inf) if x.dtype.kind == "f" else integer_range(x.dtype)
        all_ones = -1 if x.dtype.kind == "i" else high
        neutral = {"mul": 1, "max": low, "min": high, "and": all_ones}.get(name, 0)
        return arrays.reduce(g, name, x, equation.params["axes"], neutral)

    return lambda g, equation, *operands: [reduced(g, equation, x) for x in operands]


def _dot(g: Graph, equation: Any, left: Value, right: Value) -> Value:
    """`dot_general` as a broadcast product and a sum, so that zeros in either operand fold away."""
    summed, paired = equation.params["dimension_numbers"]
    rank, dtype = len(_shape(equation)), _dtype(equation)

    def aligned(x: Value, side: int) -> Value:
        own = [axis for axis in range(len(x.shape)) if axis not in (*summed[side], *paired[side])]
        start = len(paired[side]) + (0 if side else len(own))
        missing = list(range(start, start + rank - len(paired[side]) - len(own)))
        order = [*paired[side], *own, *summed[side]]
        return arrays.move(g, arrays.cast(g, x, dtype), lambda a: np.expand_dims(a.transpose(order), missing))

    multiply, add = ("and", "or") if dtype.kind == "b" else ("mul", "add")
    products = arrays.op(g, multiply, aligned(left, 0), aligned(right, 1))
    return arrays.reduce(g, add, products, range(rank, rank + len(summed[0])), 0)


def _dynamic_slice(g: Graph, equation: Any, x: Value, *starts: Value) -> Value:
    return indexing.take(g, x, indexing.window(g, x.shape, _shape(equation), starts))


def _dynamic_update_slice(g: Graph, equation: Any, x: Value, update: Value, *starts: Value) -> Value:
    return indexing.put(g, x, indexing.window(g, x.shape, update.shape, starts), update)


def _scatter(name: str | None) -> Rule:
    """The rule for a scatter that merges with the scalar operation `name`, or that overwrites if None."""

    def rule(g: Graph, equation: Any, *operands: Value) -> Value:
        if name is None and equation.params["update_jaxpr"] is not None:
            raise UnsupportedError("a scatter that applies a function")
        combine = None if name is None else lambda b, old, new: b.op(name, old, new)
        return indexing.scatter(g, operands, equation.params, combine)

    return rule


# Markers for differentiation, batching and placement, which compute nothing. The jaxpr is that of one
# sample, so those of equinox that watch for `vmap` behave as they do outside it.
IDENTITIES = (
    *("copy", "copy_p", "stop_gradient", "optimization_barrier", "name", "device_put", "pvary"),
    *("sharding_constraint", "nonbatchable", "nondifferentiable_backward", "nontraceable"),
)

RULES: dict[str, Rule] = {
    **dict.fromkeys(elementwise.PLAIN, _plain),
    **dict.fromkeys(elementwise.COMPOSED, _composed),
    **dict.fromkeys(IDENTITIES, lambda g, equation, *operands: operands),
    "select_if_vmap": lambda g, equation, condition, x, y: x,
    "unvmap_any": lambda g, equation, x: arrays.reduce(g, "or", x, range(len(x.shape)), False),
    "unvmap_all": lambda g, equation, x: arrays.reduce(g, "and", x, range(len(x.shape)), True),
    "unvmap_max": lambda g, e, x: arrays.reduce(g, "max", x, range(len(x.shape)), integer_range(x.dtype)[0]),
    "convert_element_type": lambda g, equation, x: arrays.cast(g, x, _dtype(equation)),
    "broadcast_in_dim": _moving(_broadcast),
    "reshape": _moving(_reshape),
    "slice": _moving(_slice),
    "squeeze": _moving(lambda data, shape, params: data.reshape(shape)),
    "transpose": _moving(lambda data, shape, params: data.transpose(params["permutation"])),
    "rev": _moving(lambda data, shape, params: np.flip(data, params["dimensions"])),
    "tile": _moving(lambda data, shape, params: np.tile(data, params["reps"])),
    "split": _split,
    "unstack": lambda g, equation, x: indexing.unstack(g, x, equation.params["axis"]),
    "stack": lambda g, equation, *parts: stack(g, parts, equation.params["axis"]),
    "concatenate": lambda g, equation, *parts: arrays.concatenate(g, parts, equation.params["dimension"]),
    "pad": _pad,
    "iota": _iota,
    "empty": lambda g, equation: zeros(equation.outvars[0].aval),
    "reduce_sum": _reduction("add"),
    "reduce_prod": _reduction("mul"),
    **{f"reduce_{name}": _reduction(name) for name in ("max", "min", "and", "or", "xor")},
    # What vmap leaves of a reduction over its named axis.
    **{"pmax": _reduction("max"), "pmin": _reduction("min"), "psum": _reduction("add")},
    "dot_general": _dot,
    "dynamic_slice": _dynamic_slice,
    "dynamic_update_slice": _dynamic_update_slice,
    "gather": lambda g, equation, x, indices: indexing.gather(g, x, indices, equation.params),
    "scatter": _scatter(None),
    **{
        f"scatter{mark}{name}": _scatter(name)
        for name in ("add", "sub", "mul", "min", "max")
        for mark in "-_"
    },
}
