"""What a job found at every point of a grid and its scenarios, as one group."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from sweepx.errors import InputError

_MOST_WARNINGS = 12


def stack_groups(
    groups: Sequence[xr.Dataset],
    names: Sequence[str],
    sizes: Mapping[str, int],
    coords: Mapping[str, xr.Variable],
    common: Collection[str],
    are_draws: bool = False,
) -> xr.Dataset:
    """Stack the groups of single points along the dimensions `sizes`, the last of which runs fastest.

    `names` says in words which point each group belongs to. The variables in `common` are the same at every
    point, and are kept once. What a point lacks is padded with NaN, or with 0 if it is not a float. If the
    groups `are_draws`, their variables have the user's names, and their own dimensions stay first, as ArviZ
    expects.
    """
    variables = {}
    for name in dict.fromkeys(str(name) for group in groups for name in group.data_vars):
        found = {index: group[name].variable for index, group in enumerate(groups) if name in group}
        first = next(iter(found.values()))
        if name in common and not are_draws:
            variables[name] = first
            continue
        shape = tuple(np.max([variable.shape for variable in found.values()], axis=0).astype(int))
        values = np.full((len(groups), *shape), np.nan if first.dtype.kind == "f" else 0, first.dtype)
        for index, variable in found.items():
            corner: Any = (index, *map(slice, variable.shape), ...)
            values[corner] = variable.values
        variables[name] = xr.Variable(
            (*sizes, *first.dims), values.reshape(*sizes.values(), *shape), first.attrs
        )
    for name in coords:
        if name in variables or name in groups[0].dims:
            raise InputError(f"the grid cannot have '{name}', a name that this job's own results have.")
    attrs = {key: value for key, value in groups[0].attrs.items() if key != "warnings"}
    if warnings := _warnings(groups, names):
        attrs["warnings"] = warnings
    stacked = xr.Dataset(variables, {**groups[0].coords.variables, **coords}, attrs)
    return stacked.transpose(*groups[0].dims, ...) if are_draws else stacked


def _warnings(groups: Sequence[xr.Dataset], names: Sequence[str]) -> list[str]:
    """Each distinct warning once, with the points that it concerns unless those are all."""
    places: dict[str, list[str]] = {}
    # A point that did not converge comes first.
    for group, name in sorted(
        zip(groups, names, strict=True), key=lambda pair: bool(np.all(pair[0].get("converged", 1)))
    ):
        for warning in group.attrs.get("warnings", []):
            places.setdefault(warning, []).append(name)
    found = [
        warning
        if len(points) == len(groups)
        else f"At {points[0]}{f' and {len(points) - 1} more' * (len(points) > 1)}: {warning}"
        for warning, points in places.items()
    ]
    more = len(found) - _MOST_WARNINGS
    return found[:_MOST_WARNINGS] + [f"There are {more:,} more warnings; see each point's `verdict`."] * (
        more > 0
    )
