"""Named arrays laid end to end in the one vector that the solvers work on."""

import math
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from sweepx.errors import InputError, unknown_name


class StateVector:
    """The layout: `spans[name]` is the slice that holds an array of `shapes[name]`."""

    def __init__(self, shapes: Mapping[str, tuple[int, ...]]) -> None:
        self.shapes = dict(shapes)
        self.spans: dict[str, slice] = {}
        self.size = 0
        for name, shape in shapes.items():
            self.spans[name] = slice(self.size, self.size + math.prod(shape))
            self.size += math.prod(shape)

    def read(self, vector: Array, name: str) -> Array:
        span, shape = self.spans[name], self.shapes[name]
        return vector[span].reshape(shape) if shape else vector[span.start]

    def pack(self, values: Mapping[str, Any]) -> Array:
        parts = [
            jnp.reshape(broadcast_checked(values[name], shape, name), -1)
            for name, shape in self.shapes.items()
        ]
        return jnp.concatenate(parts) if parts else jnp.zeros(0)

    def spread(self, values: Mapping[str, Any]) -> np.ndarray:
        """A NumPy vector in this layout, with each name's one value repeated over all its entries."""
        return np.repeat([values[name] for name in self.shapes], [math.prod(s) for s in self.shapes.values()])

    def checked(self, values: Any, source: str) -> Mapping[str, Any]:
        """Returns what the model's function `source` gave. Raises unless it is a dict of these names."""
        if not isinstance(values, Mapping):
            raise InputError(f"{source} must return a dict by state name, not {type(values).__name__}.")
        for name in values:
            if name not in self.shapes:
                raise InputError(f"{source} returns an {unknown_name('state', str(name), self.shapes)}")
        return values


def broadcast_checked(value: Any, shape: tuple[int, ...], name: str) -> Array:
    """The value as floats of this shape, or an InputError about `name`. One number fills all the entries."""
    if value is None or isinstance(value, str | Mapping):
        raise InputError(f"'{name}' must be given a number, not {type(value).__name__}.")
    array = jnp.asarray(value, float)
    if array.shape not in ((), shape):
        raise InputError(f"'{name}' is given an array of shape {array.shape}, but its dims make {shape}.")
    return jnp.broadcast_to(array, shape)
