"""Reads the group `plant`, whose names take a trailing underscore where the user has the same."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweepx.report.labels import unit_of
from sweepx.report.reading import json_attr


@dataclass(frozen=True)
class DrawnUnit:
    name: str
    type: str
    matrix: str
    only_routes: bool = False
    separates: bool = False


@dataclass(frozen=True)
class DrawnStream:
    """`destination` is None if the stream leaves the plant."""

    name: str
    origin: str
    destination: str | None
    matrix: str
    is_underflow: bool = False


@dataclass(frozen=True)
class RunTables:
    """The tables of one run, which are NaN unless its `status` is 0.

    Attributes:
        label: The run in words. Empty for a study's only run.
        flows: By stream.
        streams: For each matrix, its streams by their quantities.
        balances: For each of COD, N, P and TSS, the units and then the whole plant by the terms.
    """

    label: str
    status: int
    flows: Mapping[str, float]
    streams: Mapping[str, pd.DataFrame]
    balances: Mapping[str, pd.DataFrame]


class StoredPlant:
    """`quantities` has, for each matrix, the unit of each quantity. `note` says why `runs` is empty."""

    def __init__(self, tree: xr.DataTree) -> None:
        group = plant_group(tree)
        assert group is not None
        layout = json_attr(group, "layout")
        self.units = [
            DrawnUnit(u["name"], u["type"], u["matrix"], u["only_routes"], u["separates"])
            for u in layout["units"]
        ]
        self.streams = [
            DrawnStream(s["name"], s["from"], s["to"], s["matrix"], s["is_underflow"])
            for s in layout["streams"]
        ]
        self.quantities: dict[str, dict[str, str]] = layout["quantities"]
        self.note = str(group.attrs.get("note", ""))
        self._arrays = {str(name).rstrip("_"): array for name, array in group.to_dataset().data_vars.items()}
        self.flow_unit, self.load_unit = (
            unit_of(self._arrays[name]) if name in self._arrays else "" for name in ("flow", "balance")
        )
        points = json_attr(group, "points", list)
        shown = [index for index, point in enumerate(points) if _is_shown(point, tree)]
        self.runs = [self._run(index) for index in shown or range(len(points))]

    def _run(self, index: int) -> RunTables:
        arrays = {name: a[index] for name, a in self._arrays.items() if not name.startswith("limit_of_")}
        status, balance = self._arrays["run_status"], arrays.get("balance")
        streams = {matrix: arrays.get(f"streams_{matrix}".rstrip("_")) for matrix in self.quantities}
        return RunTables(
            _labels(status, 0)[index],
            int(status[index]),
            dict(zip(_labels(arrays["flow"], 0), arrays["flow"].values.tolist(), strict=True)),
            {matrix: _frame(array) for matrix, array in streams.items() if array is not None},
            {} if balance is None else {n: _frame(balance[:, i]) for i, n in enumerate(_labels(balance, 1))},
        )


def plant_group(tree: xr.DataTree) -> xr.DataTree | None:
    return next((group for name, group in tree.children.items() if name.rstrip("_") == "plant"), None)


def _is_shown(point: Mapping[str, Any], tree: xr.DataTree) -> bool:
    """False if the reader has narrowed the cube to another point."""
    return all(
        value in tree.dataset[dim].values.tolist() for dim, value in point.items() if dim in tree.coords
    )


def _labels(array: xr.DataArray, axis: int) -> list[str]:
    return [str(label) for label in array[array.dims[axis]].values]


def _frame(array: xr.DataArray) -> pd.DataFrame:
    return pd.DataFrame(np.asarray(array.values), _labels(array, 0), _labels(array, 1))
