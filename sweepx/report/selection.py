"""Opens a cube for the terminal, a page or an export, checks it for damage, and narrows it as asked."""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import xarray as xr

from sweepx.cube.cube import Cube, StageProgress
from sweepx.cube.stores import Location, open_store
from sweepx.errors import InputError, SweepxError, unknown_name
from sweepx.report.groups import groups_of_outputs
from sweepx.report.labels import point_in_words
from sweepx.report.reading import grid_dims, is_numeric, outputs_of

_MOST_BYTES_CHECKED = 2 * 10**9

CubeLike = Location | xr.DataTree
#: A value or a label for each of some dimensions: `{"DO": 0.5, "scenario": "winter"}`.
Point = Mapping[str, float | str]


@dataclass(frozen=True)
class CubeSelection:
    """The part of a cube that was asked for.

    `location` and `progress` are empty if the caller gave a tree and not a path. `chosen` has the value of
    each narrowed dimension in words.
    """

    tree: xr.DataTree
    location: str = ""
    progress: Sequence[StageProgress] = ()
    chosen: Sequence[str] = ()

    @property
    def name(self) -> str:
        """The last part of the path or URL, such as `map.zarr`."""
        return self.location.replace("\\", "/").rstrip("/").rpartition("/")[2]


def open_selection(
    cube: CubeLike,
    outputs: Sequence[str] | None = None,
    at: Point | None = None,
    *,
    check: Literal["always", "if cheap", "never"] = "if cheap",
) -> CubeSelection:
    """Opens a cube lazily, with only these `outputs` and only the point `at`.

    `check` says when its files are compared with their checksums, which reads them all. That counts as
    cheap for a local cube of up to 2 GB. A damaged cube raises SweepxError.
    """
    if isinstance(cube, xr.DataTree):
        if "sweepx_format" not in cube.attrs:
            raise InputError("this tree is not a sweepx cube. Give the whole cube, not one of its groups.")
        tree, location, progress = cube, "", []
    else:
        stored = Cube(open_store(cube))
        tree, location, progress = stored.tree(), stored.store.location, stored.progress()
        is_cheap = check == "if cheap" and 0 < stored.store.used_bytes() <= _MOST_BYTES_CHECKED
        if (check == "always" or is_cheap) and _is_damaged(stored):
            raise _damage_error(stored)
    chosen = []
    for dim, value in (at or {}).items():
        coordinate = _coordinate(tree, dim)
        index = _index_of(value, coordinate.values, dim)
        tree = tree.isel({dim: slice(index, index + 1)})
        chosen.append(point_in_words(coordinate, index))
    if outputs:
        tree = _with_outputs(tree, [outputs] if isinstance(outputs, str) else outputs)
    return CubeSelection(tree, location, progress, chosen)


@contextlib.contextmanager
def blaming_damage(selection: CubeSelection) -> Iterator[None]:
    """Turns zarr's failure to decode a chunk into a message, if the checksums confirm the damage."""
    try:
        yield
    except (RuntimeError, ValueError) as error:
        if selection.location and not isinstance(error, InputError):
            stored = Cube(open_store(selection.location))
            if _is_damaged(stored):
                raise _damage_error(stored) from error
        raise


def _is_damaged(cube: Cube) -> bool:
    """Compares checksums, because zarr reads a missing file as NaN, which would pass for a result."""
    if (manifest := cube.manifest()) is None:
        return False
    if (cube.attrs() or {}).get("complete"):
        return bool(cube.verify())
    records = ((stage, *entry) for stage in manifest["stages"] for entry in cube.records(stage).items())
    # A study that is still running may have rewritten the block since its record was read.
    return any(
        cube.damage(record) and cube.record(stage, index) == record for stage, index, record in records
    )


def _damage_error(cube: Cube) -> SweepxError:
    return SweepxError(
        f"{cube.store.location} is damaged. `sweepx show --verify` says where; running its study mends it."
    )


def _coordinate(tree: xr.DataTree, dim: str) -> xr.DataArray:
    """The coordinate of a dimension of the root, or of a grid's dimension that only a group has."""
    holders = {d: node for node in tree.subtree for d in grid_dims(tree) if d in node.indexes}
    holders |= dict.fromkeys(map(str, tree.indexes), tree)
    if dim not in holders:
        raise InputError(unknown_name("dimension", dim, holders), "--at")
    return holders[dim].dataset[dim]


def _index_of(value: float | str, values: np.ndarray, dim: str) -> int:
    if not is_numeric(values):
        labels = [str(label) for label in values]
        if str(value) not in labels:
            raise InputError(unknown_name(dim, str(value), labels), "--at")
        return labels.index(str(value))
    try:
        number = float(value)
    except (TypeError, ValueError):
        raise InputError(f"{dim} takes a number, without a unit, not {value!r}.", "--at") from None
    nearest = int(np.abs(values - number).argmin())
    # The page prints six digits, and a value that is copied from it must match.
    if not math.isclose(values[nearest], number, rel_tol=1e-5):
        raise InputError(f"{dim} has no value {number:g}. The nearest is {values[nearest]:.6g}.", "--at")
    return nearest


def _with_outputs(tree: xr.DataTree, names: Sequence[str]) -> xr.DataTree:
    """The tree without its other outputs. Variables that are no outputs, such as estimates, stay."""
    known = [*dict.fromkeys(name for node in [tree, *groups_of_outputs(tree)] for name in outputs_of(node))]
    if not known:
        raise InputError("a cube of this kind is always shown whole, so leave this out.", "--outputs")
    for name in names:
        if name not in known:
            raise InputError(unknown_name("output", name, known), "--outputs")
    others = set(known) - set(names)
    nodes = {
        node.path: node.to_dataset(inherit=False).drop_vars(others, errors="ignore") for node in tree.subtree
    }
    return xr.DataTree.from_dict(nodes)
