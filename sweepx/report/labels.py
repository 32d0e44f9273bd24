"""Outputs, units and points of a cube in words, for tables, captions and axes."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from sweepx.report.reading import is_numeric

#: A position along each of some dimensions, as `isel` takes it.
Position = Mapping[Any, Any]


def unit_of(array: xr.DataArray | xr.Variable) -> str:
    """The array's unit; empty for a pure number."""
    return "" if (unit := str(array.attrs.get("units", ""))) == "1" else unit


def described(array: xr.DataArray) -> str:
    """An output's long name as a caption; empty unless it says more than the name."""
    long_name = str(array.attrs.get("long_name") or "").rstrip(".")
    return f"{array.name}: {long_name}." if long_name and long_name != array.name else ""


def point_in_words(coordinate: xr.DataArray, index: int, *, unit: bool = True) -> str:
    """One value of a coordinate: `DO = 0.5 g/m3`, or a label such as `winter` as it is."""
    value = coordinate.variable[index].values.item()
    if not is_numeric(coordinate):
        return str(value)
    units = unit_of(coordinate) if unit else ""
    number = f"{value:.6g}" if isinstance(value, float) else value
    return f"{coordinate.name} = {number} {units}".rstrip()


def full_point(data: xr.DataArray | xr.Dataset, position: Position) -> str:
    """A point as the page names it: `DO = 0.5 g/m3, winter`."""
    return ", ".join(point_in_words(data[dim], int(index)) for dim, index in position.items())


def brief_point(data: xr.DataArray | xr.Dataset, position: Position) -> str:
    """A point as the terminal names it, where room is short: `DO 0.5, winter`."""
    values = {dim: data[dim].values[index] for dim, index in position.items()}
    return ", ".join(value if isinstance(value, str) else f"{dim} {value:g}" for dim, value in values.items())


def each_point(
    data: xr.DataArray | xr.Dataset, dims: Sequence[Any], most: float = math.inf
) -> Iterator[Position]:
    """Every position along `dims`, the last dimension fastest. Nothing if there are more than `most`."""
    sizes = [data.sizes[dim] for dim in dims]
    if math.prod(sizes) <= most:
        for indices in itertools.product(*map(range, sizes)):
            yield dict(zip(dims, indices, strict=True))


def by_stream(array: xr.DataArray, coords: Mapping[Any, Any]) -> list[tuple[str, xr.DataArray]]:
    """The array in each of a plant's streams, with its label, since no figure may pool effluent and sludge.

    Of all `stream`s, those that leave the plant stand for the rest. Any other array comes back whole.
    """
    dim = next((dim for dim in ("outlet", "stream") if dim in array.dims), None)
    if dim is None:
        return [("", array)]
    labels = [str(label) for label in array[dim].values]
    leaving = [str(label) for label in np.ravel(coords["outlet"])] if "outlet" in coords else []
    shown = [label for label in labels if label in leaving] or labels
    return [(label, array.isel({dim: labels.index(label)})) for label in shown]
