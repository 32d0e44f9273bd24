"""The summary of a cube in the terminal: how far it got, what failed, and what came out."""

import json
import math
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr
from rich.console import RenderableType

from sweepx.errors import SweepxError
from sweepx.io.chunks import Blocks
from sweepx.io.cube import Cube, Progress
from sweepx.io.files import Location, open_files
from sweepx.report.summaries import group_summaries
from sweepx.report.tables import format_shape, print_all, table
from sweepx.solvers.status import Status

_MOST_RUNS_LISTED = 6
_MOST_VALUES_READ = 250_000
_STATUSES_AT_ONCE = 1_000_000
_MOST_FAULTS_LISTED = 20


def show(cube: Location | xr.DataTree, *, verify: bool = False) -> None:
    """Prints a summary of a finished or partial cube.

    With `verify`, first reads every file, and raises SweepxError if a block is missing or damaged.
    """
    if isinstance(cube, xr.DataTree):
        if verify:
            raise TypeError("verify needs the cube's path")
        print_all(summarise(cube, "Cube", []))
        return
    stored = Cube(open_files(cube))
    if verify:
        _verify(stored)
    try:
        print_all(summarise(stored.tree(), stored.files.location, stored.progress()))
    except (RuntimeError, ValueError) as error:
        if stored.plan() is None or not stored.verify():
            raise
        raise SweepxError(
            f"{stored.files.location} is damaged. `sweepx show --verify` says where."
        ) from error


def summarise(tree: xr.DataTree, title: str, progress: Sequence[Progress]) -> Iterator[RenderableType]:
    root = tree.to_dataset()
    backend = f" on {root.attrs['backend']}" if root.attrs.get("backend") else ""
    yield f"{title}: {root.attrs.get('model')}{backend}"
    if "status" in root:
        yield from _outcomes(root["status"])
    for stage in progress[1:] if "status" in root else progress:
        failed = f", {stage.failed:,} failed" if stage.failed else ""
        yield f"{stage.done:,} of {stage.total:,} {stage.unit} done{failed}."
    for retry in json.loads(root.attrs.get("retries", "[]")):
        settings = ", ".join(f"{key} {value}" for key, value in retry.items())
        yield f"Failed runs were tried again with {settings}."
    if not root.attrs.get("complete"):
        yield "This cube is not finished. Running its study again goes on from here."
    if groups := list(group_summaries(tree)):
        yield from ["", *groups]
    elif "status" in root:
        yield from ["", *_outputs(root)]


def status_counts(status: xr.DataArray) -> Counter[int]:
    """How many runs have each status, read a part at a time."""
    counts: Counter[int] = Counter()
    chunks = list(status.encoding.get("chunks") or status.shape)
    if chunks:
        chunks[0] *= max(1, _STATUSES_AT_ONCE // math.prod(chunks))
    parts = Blocks(status.shape, tuple(chunks))
    for index in range(len(parts)):
        found = np.bincount(np.ravel(status.variable[parts.region(index)].values))
        counts.update({code: int(count) for code, count in enumerate(found) if count})
    return counts


def _verify(cube: Cube) -> None:
    if cube.plan() is None:
        cube.tree()  # Says so if it is no cube at all.
    if faults := cube.verify():
        more = (
            [f"and {len(faults) - _MOST_FAULTS_LISTED:,} more"] if len(faults) > _MOST_FAULTS_LISTED else []
        )
        advice = ["Running its study again mends it."] if cube.plan() else []
        raise SweepxError(
            "\n".join([f"{cube.files.location} is not whole:", *faults[:_MOST_FAULTS_LISTED], *more, *advice])
        )
    print_all(["Every block is there, and matches its checksum."])


def _outcomes(status: xr.DataArray) -> Iterator[str]:
    counts = status_counts(status)
    good, waiting = counts.pop(Status.OK, 0), counts.pop(Status.NOT_RUN, 0)
    over = f" over {format_shape(status.sizes)}" if status.dims else ""
    parts = [
        f"{good:,} succeeded",
        f"{counts.total():,} failed",
        *([f"{waiting:,} not yet run"] if waiting else []),
    ]
    yield f"{status.size:,} run{'' if status.size == 1 else 's'}{over}: {', '.join(parts)}."
    known = {int(member): f"{member.name.lower()}. {member.advice}" for member in Status}
    for code, count in counts.most_common():
        yield f"  {count:,} {known.get(code, f'with status {code}.')}"


def _outputs(root: xr.Dataset) -> Iterator[RenderableType]:
    runs = root["status"]
    outputs = {name: root[name] for name in str(root.attrs.get("outputs", "")).split() if name in root}
    if runs.ndim <= 1 and runs.size <= _MOST_RUNS_LISTED:
        single = {name: outputs.pop(name) for name in list(outputs) if outputs[name].dims == runs.dims}
        rows = [[name, _unit(array), *np.ravel(array.values)] for name, array in single.items()]
        if rows:
            yield table(["output", "unit", *_run_labels(runs)], rows, left=(0, 1))
            yield from [""] if outputs else []
    if outputs:
        rows = [[_title(name, array, runs), _unit(array), *_spread(array)] for name, array in outputs.items()]
        yield table(["output", "unit", "min", "median", "mean", "max"], rows, left=(0, 1))
    if any(array.size > _MOST_VALUES_READ for array in outputs.values()):
        yield f"Large outputs are summarised from about {_MOST_VALUES_READ:,} values across the cube."


def _run_labels(runs: xr.DataArray) -> list[str]:
    if not runs.dims:
        return ["value"]
    labels = runs[runs.dims[0]].values.tolist()
    return [label if isinstance(label, str) else f"{runs.dims[0]} {label:g}" for label in labels]


def _title(name: str, array: xr.DataArray, runs: xr.DataArray) -> str:
    own = [str(dim) for dim in array.dims if dim not in runs.dims]
    return f"{name} (over {', '.join(own)})" if own else name


def _unit(array: xr.DataArray) -> str:
    return "" if (unit := str(array.attrs.get("units", ""))) == "1" else unit


def _spread(array: xr.DataArray) -> list[float]:
    if array.size <= _MOST_VALUES_READ or "chunks" not in array.encoding:
        values = np.ravel(array.values)
    else:
        blocks = Blocks(array.shape, tuple(array.encoding["chunks"]))
        count = max(2, _MOST_VALUES_READ // math.prod(blocks.extent))
        chosen = np.unique(np.linspace(0, len(blocks) - 1, min(count, len(blocks))).round().astype(int))
        values = np.concatenate([np.ravel(array.variable[blocks.region(index)].values) for index in chosen])
    values = values[~np.isnan(values)]
    if not len(values):
        return [math.nan] * 4
    with np.errstate(all="ignore"):  # An output may be infinite.
        return [values.min(), np.median(values), values.mean(), values.max()]
