"""The summary of a cube in the terminal: how far it got, what failed, and what came out."""

import json
import math
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr
from rich.console import RenderableType

from sweepx.cube.cube import Cube, Progress
from sweepx.cube.stores import Location, open_store
from sweepx.errors import InputError, SweepxError
from sweepx.report.reading import blaming_damage, open_source, pieces, unit_of
from sweepx.report.summaries import group_summaries
from sweepx.status import Status
from sweepx.text import format_shape, print_all, table

_MOST_RUNS_LISTED = 6
_MOST_VALUES_READ = 500_000_000
_VALUES_AT_ONCE = 250_000
_MOST_FAULTS_LISTED = 20


def show(cube: Location | xr.DataTree, *, verify: bool = False) -> None:
    """Prints a summary of a finished or partial cube.

    With `verify`, first reads every file, and raises SweepxError if a block is missing or damaged.
    """
    if isinstance(cube, xr.DataTree):
        if verify:
            raise InputError("`verify` reads the cube's files, so give its path in place of the tree.")
        print_all(summarise(cube, "Cube", []))
        return
    if verify:
        _verify(Cube(open_store(cube)))
    source = open_source(cube)
    with blaming_damage(source):
        print_all(summarise(source.tree, source.location, source.progress))


def summarise(tree: xr.DataTree, title: str, progress: Sequence[Progress]) -> Iterator[RenderableType]:
    root = tree.to_dataset()
    backend = f" on {root.attrs['backend']}" if root.attrs.get("backend") else ""
    yield f"{title}: {root.attrs.get('model')}{backend}"
    if "status" in root:
        yield from _outcomes(root["status"])
    for stage in progress[1:] if "status" in root else progress:
        failed = f", {stage.failed:,} failed" if stage.failed else ""
        if failed or not root.attrs.get("complete"):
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
    counts: Counter[int] = Counter()
    for _, codes in pieces(status, _VALUES_AT_ONCE):
        counts.update({code: int(count) for code, count in enumerate(np.bincount(np.ravel(codes))) if count})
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
        rows = [[name, unit_of(array), *np.ravel(array.values)] for name, array in single.items()]
        if rows:
            yield table(["output", "unit", *_run_labels(runs)], rows, left=(0, 1))
            yield from [""] if outputs else []
    if sum(array.size for array in outputs.values()) > _MOST_VALUES_READ:
        yield f"Outputs, too large to summarise here: {', '.join(outputs)}."
    elif outputs:
        rows = [
            [_title(name, array, runs), unit_of(array), *_spread(array)] for name, array in outputs.items()
        ]
        yield table(["output", "unit", "min", "median", "mean", "max"], rows, left=(0, 1))
        if any(array.size > _VALUES_AT_ONCE for array in outputs.values()):
            yield f"The median of a large output is that of {_VALUES_AT_ONCE:,} values drawn at random."


def _run_labels(runs: xr.DataArray) -> list[str]:
    if not runs.dims:
        return ["value"]
    labels = runs[runs.dims[0]].values.tolist()
    return [label if isinstance(label, str) else f"{runs.dims[0]} {label:g}" for label in labels]


def _title(name: str, array: xr.DataArray, runs: xr.DataArray) -> str:
    own = [str(dim) for dim in array.dims if dim not in runs.dims]
    return f"{name} (over {', '.join(own)})" if own else name


def _spread(array: xr.DataArray) -> list[float]:
    low, high, total, count, drawn = math.inf, -math.inf, 0.0, 0, []
    share, generator = _VALUES_AT_ONCE / array.size, np.random.default_rng(0)
    with np.errstate(all="ignore"):  # An output may be infinite.
        for _, part in pieces(array, _VALUES_AT_ONCE):
            values = part[~np.isnan(part)]
            if len(values):
                low, high = min(low, values.min()), max(high, values.max())
                total, count = total + values.sum(), count + len(values)
                drawn.append(
                    values if share >= 1 else generator.choice(values, math.ceil(share * len(values)))
                )
        return (
            [low, float(np.median(np.concatenate(drawn))), total / count, high] if count else [math.nan] * 4
        )
