"""A plant's limits: the one that applies to an output, and how the runs keep them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from sweepx.report.plant.stored import plant_group
from sweepx.report.reading import json_attr, outputs_of

_MOST_VALUES_READ = 2**24


@dataclass(frozen=True)
class Compliance:
    """How one output keeps its limit. Each array has the dimensions of `status`, and NaN for a failed run.

    Attributes:
        highest: The output, or its highest value over time.
        limit: None if the output counts violations, so that any is too many.
        excess: How far that lies above the limit.
        is_over_time: Whether the output has several values in a run.
    """

    highest: xr.DataArray
    limit: xr.DataArray | None
    excess: xr.DataArray
    is_over_time: bool

    @property
    def judged(self) -> int:
        return int(self.excess.notnull().sum())

    @property
    def above(self) -> int:
        return int((self.excess > 0).sum())


def limit_of(tree: xr.DataTree, array: xr.DataArray) -> xr.DataArray | None:
    """The limit on the output that `array` is or is a part of, over some of the array's dimensions."""
    for limit in _limits(tree):
        if str(array.name) in str(limit.attrs["outputs"]).split():
            held = [dim for dim in limit.dims if dim not in array.dims]
            if all(dim in array.coords for dim in held):
                found = limit.sel({dim: array[dim].item() for dim in held}, drop=True).compute()
                return found if np.isfinite(found).all() else None
    return None


def limit_value(tree: xr.DataTree, array: xr.DataArray) -> float | None:
    """The same as a number. None also if it is not the same throughout `array`."""
    limit = limit_of(tree, array)
    return None if limit is None or np.ptp(limit.values) else float(limit.values.flat[0])


def unknown_limits(tree: xr.DataTree) -> list[str]:
    """The outputs whose limit follows a series or a sampled input, and so has no stored value."""
    return [str(limit.attrs["outputs"]).split()[0] for limit in _limits(tree) if limit.isnull().any()]


def compliance(tree: xr.DataTree) -> Iterator[Compliance]:
    """For each stored output that has a limit. Over time it counts from `average_from`, as violations do."""
    if "status" not in tree.data_vars:
        return
    status, outputs = tree.to_dataset()["status"], outputs_of(tree)
    start = json_attr(tree, "study").get("solve", {}).get("average_from") or 0
    has_cycle = (group := plant_group(tree)) is not None and json_attr(group, "layout").get("has_cycle")
    for stored in _limits(tree):
        limited = str(stored.attrs["outputs"]).split()
        for name in [*limited, f"{limited[0]}_violation_time", f"{limited[0]}_violations"]:
            if (array := outputs.get(name)) is None or array.size > _MOST_VALUES_READ:
                continue
            if (limit := limit_of(tree, array)) is None and name in limited:
                continue
            array, own = array.compute(), [dim for dim in array.dims if dim not in status.dims]
            if name == limited[0] and has_cycle and "time" not in own:
                continue  # It is read at the end of a cycle, and says nothing of the rest.
            if "time" in own and start:
                array = array.where(array["time"] >= start)
            highest = array.reduce(np.fmax.reduce, own, keep_attrs=True) if own else array
            excess = highest if limit is None else highest - limit
            yield Compliance(highest, limit, excess.transpose(*status.dims), bool(own))


def _limits(tree: xr.DataTree) -> list[xr.DataArray]:
    arrays = group.to_dataset().data_vars if (group := plant_group(tree)) is not None else {}
    order = json_attr(group, "layout").get("limits", []) if group is not None else []
    found = {str(a.attrs["outputs"]).split()[0]: a for a in arrays.values() if "outputs" in a.attrs}
    return [found[name] for name in order if name in found]
