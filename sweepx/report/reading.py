"""Opens a cube for a report or an export, narrows it to what was asked for, and reads it in parts."""

import contextlib
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from sweepx.cube.chunks import Blocks, Region
from sweepx.cube.cube import Cube, Progress
from sweepx.cube.stores import Location, open_store
from sweepx.errors import InputError, SweepxError, unknown_name

BOOKKEEPING = ("status", "steps")
VALUES_AT_ONCE = 2**20

_MOST_BYTES_VERIFIED = 2 * 10**9
_GROUPS_OF_OUTPUTS = ("summary", "sobol", "morris", "local")

CubeLike = Location | xr.DataTree
Point = Mapping[str, float | str]


@dataclass(frozen=True)
class Source:
    """`location` is empty for a tree that was handed over. `chosen` says in words what was picked from it."""

    tree: xr.DataTree
    location: str = ""
    progress: Sequence[Progress] = ()
    chosen: Sequence[str] = field(default_factory=tuple)

    @property
    def name(self) -> str:
        return self.location.replace("\\", "/").rstrip("/").rpartition("/")[2]


def open_source(
    cube: CubeLike, outputs: Sequence[str] | None = None, at: Point | None = None, *, verify: bool = False
) -> Source:
    """A local cube of moderate size is checked against its checksums; with `verify`, any cube is."""
    if isinstance(cube, xr.DataTree):
        if "sweepx_format" not in cube.attrs:
            raise InputError("this tree is not a sweepx cube. Give the whole cube, not one of its groups.")
        tree, location, progress = cube, "", []
    else:
        stored = Cube(open_store(cube))
        tree, location, progress = stored.tree(), stored.files.location, stored.progress()
        if (verify or 0 < stored.files.used_bytes() <= _MOST_BYTES_VERIFIED) and _is_damaged(stored):
            raise _damaged(stored)
    chosen = []
    for dim, wanted in (at or {}).items():
        labels = _labels(tree, dim)
        index = _position(labels.values, dim, wanted)
        tree = tree.isel({dim: slice(index, index + 1)})
        chosen.append(point_in_words(labels, index))
    if outputs:
        tree = _with_outputs(tree, [outputs] if isinstance(outputs, str) else outputs)
    return Source(tree, location, progress, chosen)


@contextlib.contextmanager
def blaming_damage(source: Source) -> Iterator[None]:
    """Turns the failure to decode a chunk into a message, if the checksums bear that out."""
    try:
        yield
    except (RuntimeError, ValueError) as error:
        if source.location and not isinstance(error, InputError):
            stored = Cube(open_store(source.location))
            if _is_damaged(stored):
                raise _damaged(stored) from error
        raise


def json_attr(node: xr.DataTree, name: str, kind: type = dict) -> Any:
    """An attribute that holds JSON text; empty if it is missing or holds something else."""
    try:
        found = json.loads(node.attrs.get(name, ""))
    except (TypeError, ValueError, RecursionError):
        return kind()
    return found if isinstance(found, kind) else kind()


def outputs_of(node: xr.DataTree) -> dict[str, xr.DataArray]:
    """In the order of the study, which a store does not keep."""
    listed = str(node.root.attrs.get("outputs", "")).split() or json_attr(node.root, "study").get(
        "outputs", []
    )
    names = [str(name) for name in node.data_vars if name not in BOOKKEEPING]
    dataset = node.to_dataset()
    return {name: dataset[name] for name in [*(name for name in listed if name in names), *names]}


def grid_dims(tree: xr.DataTree) -> list[str]:
    """The dimensions that the study varies, as against an output's own."""
    return [*json_attr(tree, "study").get("grid", {}), "scenario"]


def sampled_inputs(tree: xr.DataTree) -> dict[str, xr.DataArray]:
    coords = tree.to_dataset().coords
    return {str(n): c for n, c in coords.items() if c.dims == ("sample",) and n != "sample" and is_numeric(c)}


def is_numeric(array: xr.DataArray | xr.Variable | np.ndarray) -> bool:
    return array.dtype.kind in "fiub"


def unit_of(array: xr.DataArray | xr.Variable) -> str:
    """Empty for a pure number."""
    return "" if (unit := str(array.attrs.get("units", ""))) == "1" else unit


def point_in_words(coordinate: xr.DataArray, index: int, *, unit: bool = True) -> str:
    """`DO = 0.5 g/m3`, or a label as it is."""
    value = coordinate.variable[index].values.item()
    if not is_numeric(coordinate):
        return str(value)
    units = unit_of(coordinate) if unit else ""
    number = f"{value:.6g}" if isinstance(value, float) else value
    return f"{coordinate.name} = {number} {units}".rstrip()


def stored_extent(array: xr.DataArray | xr.Variable) -> tuple[int, ...]:
    """The shape of a stored chunk; of an array in memory, one value."""
    chunks = array.encoding.get("preferred_chunks", {})
    return tuple(max(1, min(chunks.get(dim, 1), size)) for dim, size in array.sizes.items())


def boxes(shape: Sequence[int], extent: Sequence[int], most: int = VALUES_AT_ONCE) -> Iterator[Region]:
    """Covers `shape` with multiples of `extent`, of about `most` values each, the last dimension fastest."""
    grown = list(extent)
    for axis in reversed(range(len(shape))):
        grown[axis] = max(1, min(shape[axis], grown[axis] * max(1, most // math.prod(grown))))
        if grown[axis] < shape[axis]:
            break
    blocks = Blocks(tuple(shape), tuple(grown))
    return (blocks.region(index) for index in range(len(blocks)))


def pieces(
    array: xr.DataArray | xr.Variable, most: int = VALUES_AT_ONCE
) -> Iterator[tuple[Region, np.ndarray]]:
    variable = array.variable if isinstance(array, xr.DataArray) else array
    return ((box, variable[box].values) for box in boxes(array.shape, stored_extent(array), most))


def _is_damaged(cube: Cube) -> bool:
    """zarr reads a missing file as NaN, which would pass for a result, so the checksums are compared."""
    if (plan := cube.plan()) is None:
        return False
    if (cube.attrs() or {}).get("complete"):
        return bool(cube.verify())
    records = ((stage, *entry) for stage in plan["stages"] for entry in cube.records(stage).items())
    # A study that is still running may have written the block anew since its record was read.
    return any(
        cube.damage(record) and cube.record(stage, index) == record for stage, index, record in records
    )


def _damaged(cube: Cube) -> SweepxError:
    return SweepxError(
        f"{cube.files.location} is damaged. `sweepx show --verify` says where; running its study mends it."
    )


def _labels(tree: xr.DataTree, dim: str) -> xr.DataArray:
    """Of a dimension of the root, or of one that the study varies in a group."""
    holders = {d: node for node in tree.subtree for d in grid_dims(tree) if d in node.indexes}
    holders |= dict.fromkeys(map(str, tree.indexes), tree)
    if dim not in holders:
        raise InputError(unknown_name("dimension", dim, holders), "--at")
    return holders[dim].dataset[dim]


def _position(values: np.ndarray, dim: str, wanted: float | str) -> int:
    if not is_numeric(values):
        labels = [str(value) for value in values]
        if str(wanted) not in labels:
            raise InputError(unknown_name(dim, str(wanted), labels), "--at")
        return labels.index(str(wanted))
    try:
        number = float(wanted)
    except (TypeError, ValueError):
        raise InputError(f"{dim} takes a number, without a unit, not {wanted!r}.", "--at") from None
    nearest = int(np.abs(values - number).argmin())
    # Six digits are what the page prints.
    if not math.isclose(values[nearest], number, rel_tol=1e-5):
        raise InputError(f"{dim} has no value {number:g}. The nearest is {values[nearest]:.6g}.", "--at")
    return nearest


def _with_outputs(tree: xr.DataTree, wanted: Sequence[str]) -> xr.DataTree:
    """Without the other outputs. What a group holds beside outputs, such as estimates, stays."""
    holders = [tree, *(tree.children[name] for name in _GROUPS_OF_OUTPUTS if name in tree.children)]
    known = [*dict.fromkeys(name for node in holders for name in outputs_of(node))]
    if not known:
        raise InputError("a fit or a continuation is always shown whole, so leave this out.", "--outputs")
    for name in wanted:
        if name not in known:
            raise InputError(unknown_name("output", name, known), "--outputs")
    others = set(known) - set(wanted)
    nodes = {
        node.path: node.to_dataset(inherit=False).drop_vars(others, errors="ignore") for node in tree.subtree
    }
    return xr.DataTree.from_dict(nodes)
