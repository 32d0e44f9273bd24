"""The section on the runs themselves: a grid, scenarios, a table, or the finished part of a design."""

import itertools
from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from sweepx.report.charts import style
from sweepx.report.charts.facets import MOST_LINES
from sweepx.report.charts.fields import Field, field_plot
from sweepx.report.page.grid_summary import Survey, survey
from sweepx.report.page.parts import Alert, Cell, Finding, Heading, Part, Plot, Table
from sweepx.report.page.spread import draws_at, read_samples, room
from sweepx.report.reading import (
    grid_dims,
    is_numeric,
    json_attr,
    outputs_of,
    point_in_words,
    sampled_inputs,
    unit_of,
)
from sweepx.report.status_counts import Outcomes
from sweepx.report.words import cases, described, first_figures
from sweepx.text import listed, per_cent

TITLE = "Results"

_MOST_RUNS_LISTED = 6
_MOST_ROWS_LISTED = 30
_MOST_SCATTERED = 2000
_NOTABLE_SHARE = 0.01


def parts(tree: xr.DataTree, outcomes: Outcomes) -> Iterator[Part]:
    status = tree.to_dataset()["status"]
    outputs = {name: array for name, array in outputs_of(tree).items() if is_numeric(array)}
    if not outputs or not outcomes.succeeded:
        return
    grid = grid_dims(tree)
    varied = [dim for dim in grid if status.sizes.get(dim, 1) > 1]
    compared = varied if len(varied) > 1 and "sample" not in status.dims and not outcomes.waiting else ()
    surveys = {name: survey(a, compared if a.dims == status.dims else ()) for name, a in outputs.items()}
    yield from _alerts(outputs, surveys, outcomes)

    single = {name: array for name, array in outputs.items() if array.dims == status.dims}
    few = status.size <= _MOST_RUNS_LISTED
    if few and single:
        yield Finding(_by_output(single, status))
    if rest := {name: array for name, array in outputs.items() if not (few and name in single)}:
        yield Finding(_ranges(rest, surveys, status))

    varying = {
        name: a for name, a in outputs.items() if surveys[name].known > 1 and not surveys[name].is_constant
    }
    if status.sizes.get("sample", 0) > MOST_LINES:
        yield from _samples(tree, varying, outcomes)
    else:
        yield from first_figures(_field(array, surveys[name], grid) for name, array in varying.items())
    if single and _MOST_RUNS_LISTED < status.size <= _MOST_ROWS_LISTED:
        yield Heading("Every run")
        values = zip(*(np.ravel(array.variable.values) for array in single.values()), strict=True)
        rows = [[name, *row] for name, row in zip(_run_names(status), values, strict=True)]
        yield Table(["run", *(style.label(array) for array in single.values())], rows)


def _alerts(
    outputs: dict[str, xr.DataArray], surveys: dict[str, Survey], outcomes: Outcomes
) -> Iterator[Alert]:
    whole = {name: found for name, found in surveys.items() if found.read == outputs[name].size}
    if constant := [name for name, found in whole.items() if found.is_constant]:
        yield Alert(
            f"Constant over the {'finished ' * bool(outcomes.waiting)}runs, and not drawn: "
            f"{listed(constant)}."
        )
    if empty := [name for name, found in whole.items() if not found.known]:
        yield Alert(f"Undefined (NaN) in every run: {listed(empty)}.")
    # Along time, NaN is how a run that stopped early ends.
    single = {name: found for name, found in whole.items() if found.read == outcomes.counts.total()}
    if partly := [name for name, found in single.items() if 0 < found.known < outcomes.succeeded]:
        yield Alert(
            f"Undefined (NaN) in some runs that worked: {listed(partly)}. The ranges leave those out."
        )


def _run_names(status: xr.DataArray) -> list[str]:
    labels = [
        [point_in_words(status[dim], index) for index in range(size)] for dim, size in status.sizes.items()
    ]
    return [", ".join(point) or "value" for point in itertools.product(*labels)]


def _by_output(outputs: dict[str, xr.DataArray], status: xr.DataArray) -> Table:
    rows = [[name, unit_of(array), *np.ravel(array.variable.values)] for name, array in outputs.items()]
    return Table(["output", "unit", *_run_names(status)], rows, left=(0, 1))


def _ranges(outputs: dict[str, xr.DataArray], surveys: dict[str, Survey], status: xr.DataArray) -> Table:
    def place(array: xr.DataArray, position: tuple[int, ...]) -> str:
        pairs = zip(array.dims, position, strict=True)
        named = [(array[dim], index) for dim, index in pairs if array.sizes[dim] > 1]
        return ", ".join(point_in_words(coordinate, index, unit=False) for coordinate, index in named)

    rows: list[list[Cell]] = []
    for name, array in outputs.items():
        found = surveys[name]
        row: list[Cell] = [name, unit_of(array), found.lowest, "", found.highest, ""]
        if found.is_binary:
            row[5] = f"{per_cent(found.ones / found.known)} of the values"
        elif found.known and not found.is_constant:
            row[3], row[5] = place(array, found.lowest_at), place(array, found.highest_at)
        shares = sorted(found.explained.items(), key=lambda pair: -pair[1])
        named = [f"{dim} {share:.0%}" for dim, share in shares if share >= _NOTABLE_SHARE]
        rows.append([*row, "" if found.is_constant else ", ".join(named)])
    headers = ["output", "unit", "lowest", "at", "highest", "at", "explained by"]
    caption = "Where several runs tie, one of them is named."
    if any(row[-1] for row in rows):
        caption += " Explained by: the share of the variance over this grid that each dimension causes alone."
    else:
        headers, rows = headers[:-1], [row[:-1] for row in rows]
    if partly := [name for name, array in outputs.items() if surveys[name].read < array.size]:
        caption += f" Read only in blocks across the cube, so the true range may be wider: {listed(partly)}."
    return Table(headers, rows, caption, (0, 1, 3, 5, 6))


def _field(array: xr.DataArray, found: Survey, grid: list[str]) -> Plot:
    field = Field(
        array, str(array.name), style.label(array), kind="condition" if found.is_binary else "amount"
    )
    return field_plot(f"runs {array.name}", described(array), field, grid)


def _samples(tree: xr.DataTree, outputs: dict[str, xr.DataArray], outcomes: Outcomes) -> Iterator[Part]:
    def spread_out(count: int) -> np.ndarray:
        finished = outcomes.finished_samples
        return finished[np.linspace(0, len(finished) - 1, min(count, len(finished))).astype(int)]

    if "table" not in json_attr(tree, "study"):
        yield "These are the values in the finished runs. The analysis follows when all runs are done."
    draws = [
        draws_at(case, where, spread_out(room(case)))
        for array in outputs.values()
        for where, case in list(cases(array, ["sample"], 2)) or [("", array)]
    ]
    yield from first_figures(own.plot(grid_dims(tree)) for own in draws if own)
    scalars = [array for array in outputs.values() if array.size == array.sizes["sample"]]
    if scalars and (inputs := sampled_inputs(tree)):
        samples = spread_out(_MOST_SCATTERED)
        columns = {style.label(array): read_samples(array, samples) for array in inputs.values()}
        yield Heading("Against the inputs")
        yield f"Each output in {len(samples):,} runs, against the input whose ranks follow it most closely."
        yield from first_figures(_scatter(array, samples, columns) for array in scalars)


def _scatter(array: xr.DataArray, samples: np.ndarray, columns: dict[str, np.ndarray]) -> Plot:
    def draw() -> Figure:
        import pandas as pd

        values = style.drawable(np.ravel(read_samples(array, samples)))
        ranks = pd.DataFrame(columns).rank().corrwith(pd.Series(values).rank())
        closest = str(ranks.abs().fillna(0).idxmax())
        figure, axes = style.canvas(str(array.name))
        many = len(samples) > 10 * _MOST_ROWS_LISTED
        axes.plot(columns[closest], values, "o", ms=2.5 if many else 4, mew=0, alpha=0.6, rasterized=many)
        axes.set(xlabel=closest, ylabel=style.label(array))
        axes.grid(True)
        return figure

    return Plot(f"runs {array.name}", "", draw)
