"""Where each element of a result comes from, for the operations that only move data."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax import lax

_ELEMENTWISE = frozenset(
    """abs acos acosh add add_any and asin asinh atan atan2 atanh cbrt ceil clamp convert_element_type copy
    cos cosh div eq erf erf_inv erfc exp exp2 expm1 floor ge gt integer_pow is_finite le lgamma log log1p
    logistic lt max min mul ne neg not one_minus_square or pow rem round rsqrt sign sin sinh sqrt square
    stop_gradient sub tan tanh xor""".split()  # noqa: SIM905
)


def is_elementwise(equation: Any) -> bool:
    return equation.primitive.name in _ELEMENTWISE


def origins(equation: Any, values: Sequence[np.ndarray]) -> list[np.ndarray] | None:
    """For each result, indices into all the inputs laid end to end; -1 for an element from none.

    `values` are the inputs, NaN where unknown. Gives None if the operation does more than move data, or
    if its indices are unknown.
    """
    name, params = equation.primitive.name, equation.params
    starts = np.cumsum([0, *(value.size for value in values)])
    labels = [np.arange(v.size).reshape(v.shape) + start for v, start in zip(values, starts, strict=False)]
    if name in _IN_NUMPY:
        result = _IN_NUMPY[name](labels, params, equation.outvars[0].aval.shape)
        return result if isinstance(result, list) else [np.asarray(result)]
    if name not in _DATA_INPUTS:
        return None
    indices = values[_DATA_INPUTS[name] :]
    if any(np.isnan(index).any() for index in indices):
        return None
    arguments = [*labels[: _DATA_INPUTS[name]], *(index.astype(np.int64) for index in indices)]
    if name == "gather":
        params = {**params, "fill_value": -1}
    with jax.ensure_compile_time_eval():
        return [np.asarray(equation.primitive.bind(*arguments, **params))]


def scatter_targets(equation: Any, indices: np.ndarray) -> np.ndarray:
    """For each update of a scatter, its flat position in the operand, or -1 if it is dropped."""
    operand, _, updates = (variable.aval.shape for variable in equation.invars)
    scatter = equation.params["dimension_numbers"]
    gather = lax.GatherDimensionNumbers(
        scatter.update_window_dims,
        scatter.inserted_window_dims,
        scatter.scatter_dims_to_operand_dims,
        scatter.operand_batching_dims,
        scatter.scatter_indices_batching_dims,
    )
    windows = (updates[axis] for axis in scatter.update_window_dims)
    single = (*scatter.inserted_window_dims, *scatter.operand_batching_dims)
    sizes = tuple(1 if axis in single else next(windows) for axis in range(len(operand)))
    labels = np.arange(np.prod(operand, dtype=int)).reshape(operand)
    mode = "clip" if equation.params["mode"] == lax.GatherScatterMode.CLIP else "fill"
    with jax.ensure_compile_time_eval():
        targets = lax.gather(labels, indices.astype(np.int64), gather, sizes, mode=mode, fill_value=-1)
    return np.asarray(targets)


def _broadcast(labels: list[np.ndarray], params: Any, shape: tuple[int, ...]) -> np.ndarray:
    sizes = dict(zip(params["broadcast_dimensions"], labels[0].shape, strict=True))
    return np.broadcast_to(labels[0].reshape([sizes.get(axis, 1) for axis in range(len(shape))]), shape)


def _slice(labels: list[np.ndarray], params: Any, shape: tuple[int, ...]) -> np.ndarray:
    strides = params["strides"] or [1] * len(shape)
    return labels[0][tuple(map(slice, params["start_indices"], params["limit_indices"], strides))]


def _reshape(labels: list[np.ndarray], params: Any, shape: tuple[int, ...]) -> np.ndarray:
    order = params["dimensions"]
    return (labels[0] if order is None else labels[0].transpose(order)).reshape(shape)


# Through JAX each of these would be compiled, which takes a thousand times as long.
_IN_NUMPY: dict[str, Callable[[list[np.ndarray], Any, tuple[int, ...]], Any]] = {
    "broadcast_in_dim": _broadcast,
    "slice": _slice,
    "reshape": _reshape,
    "squeeze": lambda x, _, shape: x[0].reshape(shape),
    "transpose": lambda x, params, _: x[0].transpose(params["permutation"]),
    "rev": lambda x, params, _: np.flip(x[0], params["dimensions"]),
    "tile": lambda x, params, _: np.tile(x[0], params["reps"]),
    "concatenate": lambda x, params, _: np.concatenate(x, params["dimension"]),
    "stack": lambda x, params, _: np.stack(x, params["axis"]),
    "unstack": lambda x, params, _: list(map(np.asarray, np.moveaxis(x[0], params["axis"], 0))),
    "split": lambda x, params, _: np.split(x[0], np.cumsum(params["sizes"])[:-1], params["axis"]),
}
# How many of the inputs are data; the rest are indices.
_DATA_INPUTS = {"pad": 2, "gather": 1, "dynamic_slice": 1, "dynamic_update_slice": 2}
