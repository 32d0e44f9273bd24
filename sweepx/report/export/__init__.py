"""A cube as CSV, xlsx or netCDF, written a part at a time."""

import os
from collections.abc import Sequence
from pathlib import Path

import xarray as xr

from sweepx.cube.stores import Location
from sweepx.errors import InputError, unknown_name
from sweepx.report.destination import destination, written_whole
from sweepx.report.export.sheets import ROOT, sheets_of
from sweepx.report.reading import BOOKKEEPING, CubeLike, Point, blaming_damage, open_source, outputs_of


def export(
    cube: CubeLike,
    file: Location,
    *,
    group: str | None = None,
    outputs: Sequence[str] | None = None,
    at: Point | None = None,
    overwrite: bool = False,
) -> list[Path]:
    """Writes a finished or partial cube as `.csv`, `.xlsx` or `.nc`, and returns the paths written.

    xlsx and netCDF hold the whole cube. CSV holds the runs, or the analysis if no runs are kept; variables
    that cannot share a table go into further files beside it. `group` picks a group, or `runs`; `outputs`
    and `at` narrow the cube as for `write_report`.
    """
    suffix = Path(file).suffix.lower()
    if suffix not in (".csv", ".xlsx", ".nc"):
        raise InputError("the name must end in .csv, .xlsx or .nc, which sets the format.", os.fspath(file))
    path = destination(file, overwrite=overwrite)
    source = open_source(cube, outputs, at, verify=group in (None, ROOT) and not at)
    groups = _groups(source.tree, group, alone=suffix == ".csv", place=source.location)
    with blaming_damage(source):
        if suffix == ".csv":
            from sweepx.report.export.delimited import write_csv

            ((name, dataset),) = groups.items()
            return write_csv(sheets_of(name, dataset, merge=True), path, overwrite)
        with written_whole(path) as scratch:
            if suffix == ".nc":
                from sweepx.report.export.netcdf import write_netcdf

                write_netcdf({ROOT: xr.Dataset(attrs=source.tree.attrs)} | groups, scratch)
            else:
                from sweepx.report.export.workbook import write_workbook

                write_workbook(source.tree, groups, scratch, place=str(path))
    return [path]


def _groups(tree: xr.DataTree, wanted: str | None, *, alone: bool, place: str) -> dict[str, xr.Dataset]:
    """A group comes with its companions, such as `sobol_checks` with `sobol`, unless it must be `alone`."""
    nodes = {ROOT: tree, **dict(sorted(tree.children.items()))}
    names = [name for name, node in nodes.items() if node.data_vars]
    if not names:
        raise InputError("this cube holds no results yet. Run its study to the end.", place or None)
    if wanted is not None and wanted not in names:
        raise InputError(unknown_name("group", wanted, names), "--group")
    if alone:
        names = [wanted or names[0]]
    elif wanted is None:
        names = list(nodes)
    else:
        names = [name for name in names if name == wanted or name.startswith(f"{wanted}_")]
    return {name: _ordered(nodes[name]) for name in names}


def _ordered(node: xr.DataTree) -> xr.Dataset:
    dataset = node.to_dataset()
    names = [*outputs_of(node), *(name for name in BOOKKEEPING if name in node.data_vars)]
    return xr.Dataset({name: dataset.variables[name] for name in names}, dataset.coords, dataset.attrs)
