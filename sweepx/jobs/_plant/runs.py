"""Which runs of a study get a plant's tables."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sweepx.runner.context import RunContext
from sweepx.runner.sweep import SweepStage
from sweepx.status import Status
from sweepx.study.grid import Grid
from sweepx.study.rows import RowBuilder

MOST_TABULATED = 12


class TabulatedRun(NamedTuple):
    #: The inputs of the job's first problem.
    row: np.ndarray
    #: The run in words, such as `DO = 0.5, winter`. Empty for a study's only run.
    label: str
    #: Its value of each dimension of the grid.
    point: Mapping[str, float | str]
    #: Its status in the cube, if it is one of the cube's runs.
    status: int = Status.OK


def sweep_runs(stage: SweepStage, grid: Grid, context: RunContext) -> list[TabulatedRun]:
    """Every run of a small sweep. Of a large one the middle, or if that has failed, one that has not."""
    chosen = list(range(stage.runs)) if stage.runs <= MOST_TABULATED else [_middle(grid)]
    stored = stage.results(context)["status"].variable
    statuses = [int(stored[np.unravel_index(run, stored.shape)].values) for run in chosen]
    if stage.runs > MOST_TABULATED and statuses[0] and (succeeded := stage.tally(context).succeeded):
        chosen, statuses = [min(succeeded, key=lambda run: abs(run - chosen[0]))], [Status.OK]
    found = []
    for run, status in zip(chosen, statuses, strict=True):
        sample, point = divmod(run, grid.size)
        named = stage.coords["sample"].values[sample] if "sample" in stage.coords else f"sample {sample}"
        found.append(at_point(stage.row(run), grid, point, str(named) * ("sample" in stage.sizes), status))
    return found


def central_run(builder: RowBuilder, values: Mapping[str, float], label: str) -> TabulatedRun:
    """The middle of the grid, with these `values` of the inputs that the job varies."""
    point = _middle(builder.grid)
    return at_point(builder.rows(np.array([point]), values)[0], builder.grid, point, label)


def at_point(row: np.ndarray, grid: Grid, point: int, label: str, status: int = Status.OK) -> TabulatedRun:
    """The run at the grid's point with this number. `label` says what else sets it apart."""
    indices = np.unravel_index(point, grid.shape) if grid.axes else ()
    labels = {axis.dim: axis.labels.tolist()[index] for axis, index in zip(grid.axes, indices, strict=True)}
    words = filter(None, [label, grid.axes and grid.in_words(point)])
    return TabulatedRun(row, ", ".join(map(str, words)), labels, status)


def _middle(grid: Grid) -> int:
    """The point at which the page's figures hold a dimension: its middle value, or the first scenario."""
    indices = [0 if axis.dim == "scenario" else len(axis.labels) // 2 for axis in grid.axes]
    return int(np.ravel_multi_index(indices, grid.shape)) if indices else 0
