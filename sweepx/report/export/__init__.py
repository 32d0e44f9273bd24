"""A cube as CSV, xlsx or netCDF, written a part at a time."""

import os
from collections.abc import Sequence
from pathlib import Path

import xarray as xr

from sweepx.cube.stores import Location
from sweepx.errors import InputError, unknown_name
from sweepx.report.destination import destination, written_whole
from sweepx.report.export.sheets import ROOT, group_sheets
from sweepx.report.groups import group_modules
from sweepx.report.reading import BOOKKEEPING, outputs_of
from sweepx.report.selection import CubeLike, Point, blaming_damage, open_selection


def export(
    cube: CubeLike,
    file: Location,
    *,
    group: str | None = None,
    outputs: Sequence[str] | None = None,
    at: Point | None = None,
    overwrite: bool = False,
) -> list[Path]:
    """Writes a finished or partial cube as CSV, xlsx or netCDF.

    xlsx and netCDF hold the whole cube. CSV holds the runs, or the analysis if no runs are kept; variables
    that cannot share a table go into further files beside it.

    Args:
        cube: A folder, an fsspec URL, or the tree that `run` returned.
        file: A local path. Its ending, `.csv`, `.xlsx` or `.nc`, sets the format.
        group: The one group to write, or `runs` for the root. In xlsx and netCDF its companions come with
            it, such as `sobol_checks` with `sobol`.
        outputs: The names of the outputs to write. By default, all.
        at: One value for each of some dimensions, in the cube's units: `{"DO": 0.5, "scenario": "winter"}`.
        overwrite: Replace files that exist.

    Returns:
        The paths written, `file` first.

    Raises:
        InputError: There is no cube here, it lacks what was asked for, a table is too large for xlsx, or a
            file exists or may not be written.
        SweepxError: The cube is damaged, or writing fails.
    """
    suffix = Path(file).suffix.lower()
    if suffix not in (".csv", ".xlsx", ".nc"):
        raise InputError("the name must end in .csv, .xlsx or .nc, which sets the format.", os.fspath(file))
    path = destination(file, overwrite=overwrite)
    # An export of all runs reads every chunk anyway, so checking them first costs little more.
    has_all_runs = group in (None, ROOT) and not at
    selection = open_selection(cube, outputs, at, check="always" if has_all_runs else "if cheap")
    groups = _groups(selection.tree, group, alone=suffix == ".csv", place=selection.location)
    with blaming_damage(selection):
        if suffix == ".csv":
            from sweepx.report.export.delimited import write_csv

            ((name, dataset),) = groups.items()
            return write_csv(group_sheets(selection.tree, name, dataset, merge=True), path, overwrite)
        with written_whole(path) as scratch:
            if suffix == ".nc":
                from sweepx.report.export.netcdf import write_netcdf

                write_netcdf({ROOT: xr.Dataset(attrs=selection.tree.attrs)} | groups, scratch)
            else:
                from sweepx.report.export.workbook import write_workbook

                write_workbook(selection.tree, groups, scratch, place=str(path))
    return [path]


def _groups(tree: xr.DataTree, wanted: str | None, *, alone: bool, place: str) -> dict[str, xr.Dataset]:
    """The groups to write, by name: all, or `wanted` with its companions. With `alone`, exactly one."""
    main = list(group_modules(tree))

    def place_of(name: str) -> tuple[int, str]:
        """A companion follows its main group, and a group that belongs to none comes last."""
        owners = (index for index, each in enumerate(main) if f"{name}_".startswith(f"{each}_"))
        return next(owners, len(main)), name

    nodes = {ROOT: tree} | {name: tree.children[name] for name in sorted(tree.children, key=place_of)}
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
    """The group with its outputs in the study's order, and then `status` and `steps`."""
    dataset = node.to_dataset()
    names = [*outputs_of(node), *(name for name in BOOKKEEPING if name in node.data_vars)]
    return xr.Dataset({name: dataset.variables[name] for name in names}, dataset.coords, dataset.attrs)
