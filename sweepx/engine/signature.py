"""What goes into a kernel and what comes out, and tracing a function to find out."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

Function = Callable[[Any, dict[str, Any]], Mapping[str, Any]]
Arrays = dict[str, np.ndarray]


class Spec(NamedTuple):
    shape: tuple[int, ...]
    dtype: str


Specs = dict[str, Spec]


def specs_of(arrays: Mapping[str, Any]) -> Specs:
    """Shapes and types by name, in the order in which JAX flattens a dict."""
    return {name: Spec(tuple(arrays[name].shape), arrays[name].dtype.name) for name in sorted(arrays)}


@dataclass(frozen=True)
class Compiled:
    """A kernel as it is stored in the cache: machine code, and what its back end needs to call it."""

    backend: str
    outputs: Specs
    code: bytes
    details: dict[str, Any]
    fallback_reason: str | None = None


class Runner(Protocol):
    """A loaded kernel."""

    group: int
    """Rows that are computed together; a call for fewer costs as much."""

    def bind(self, shared: Arrays) -> Callable[[np.ndarray, Arrays], None]:
        """A thread-safe function that fills the given result arrays from the given rows."""


@dataclass(frozen=True)
class Traced:
    """The jaxpr of a one-sample function. Its inputs are the row and then `shared`, sorted by name."""

    jaxpr: Any
    row_size: int
    shared: Specs
    outputs: Specs


def trace(function: Function, row_size: int, shared: Specs) -> Traced:
    import jax

    names: list[str] = []

    def flat(row: Any, *arrays: Any) -> list[Any]:
        results = function(row, dict(zip(shared, arrays, strict=True)))
        names[:] = results
        return [jax.numpy.asarray(value) for value in results.values()]

    inputs = [jax.ShapeDtypeStruct(*spec) for spec in (Spec((row_size,), "float64"), *shared.values())]
    with jax.enable_x64(True):
        jaxpr = jax.make_jaxpr(flat)(*inputs)
    outputs = {
        name: Spec(tuple(aval.shape), aval.dtype.name)
        for name, aval in zip(names, jaxpr.out_avals, strict=True)
    }
    return Traced(jaxpr, row_size, shared, outputs)
