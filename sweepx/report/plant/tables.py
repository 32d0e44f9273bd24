"""A plant's tables as rows of cells, for the page and for a workbook."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from sweepx.report.labels import each_point, full_point, unit_of
from sweepx.report.page.parts import Badge, Cell, ReportTable
from sweepx.report.plant.limits import Compliance
from sweepx.report.plant.stored import RunTables, StoredPlant
from sweepx.text import between, format_number, per_cent

_MOST_RUNS_LISTED = 6
_TOTALS = ("COD", "total_COD", "BOD5", "TSS", "TN", "total_N", "TKN", "TP", "total_P", "pH")
_MAIN_COMPONENTS = ("SNH", "SNO", "SNH4", "SNOX", "SNO2", "SNO3", "SPO4", "SIN", "SAC")
_FEW_QUANTITIES = 8


def stream_table(plant: StoredPlant, run: RunTables, matrix: str, quantities: Sequence[str]) -> ReportTable:
    frame, units = run.streams[matrix], plant.quantities[matrix]
    rows: list[list[Cell]] = []
    for stream in (stream for stream in plant.streams if stream.matrix == matrix):
        flow = run.flows[stream.name]
        # Where nothing flows, a concentration would only mislead.
        values = frame.loc[stream.name, list(quantities)].tolist() if flow else [None] * len(quantities)
        rows.append([stream.name, stream.origin, stream.destination or "(leaves)", flow, *values])
    headers = [headed("flow", plant.flow_unit), *(headed(name, units[name]) for name in quantities)]
    return ReportTable(["stream", "from", "to", *headers], rows, left=range(3))


def main_quantities(names: Sequence[str]) -> list[str]:
    """The totals and the nutrients that a laboratory measures. All of a small or unfamiliar matrix."""
    totals = [name for name in _TOTALS if name in names]
    main = totals + [name for name in names if name.replace("_", "").upper() in _MAIN_COMPONENTS]
    return main if main and len(names) > _FEW_QUANTITIES else list(names)


def balance_rows(plant: StoredPlant, frame: pd.DataFrame) -> pd.DataFrame:
    """One balance with its closure, and without the units that only route water."""
    routing = [unit.name for unit in plant.units if unit.only_routes]
    rows = frame.drop(index=routing, errors="ignore")
    return rows.assign(closure=rows.sum(axis=1, skipna=False))


def compliance_table(found: Sequence[Compliance], *, plain: bool = False) -> ReportTable:
    """A column for each of a few runs, or else the range over them. With `plain`, numbers and no badges."""
    runs = found[0].excess
    is_few = runs.size <= _MOST_RUNS_LISTED and not plain
    rows: list[list[Cell]] = []
    for each in found:
        name = f"{each.highest.name}{', highest' * each.is_over_time}"
        row: list[Cell] = [name, unit_of(each.highest), None]
        if each.limit is not None:
            ends = float(each.limit.min()), float(each.limit.max())
            row[2] = ends[0] if ends[0] == ends[1] else between(*ends)
        values = np.ravel(each.highest.transpose(*runs.dims))
        if is_few:
            pairs = zip(values, np.ravel(each.excess), strict=True)
            row += [_verdict(*pair, each.limit is not None) for pair in pairs]
        else:
            row += [float(np.fmin.reduce(values)), float(np.fmax.reduce(values))]
            row += [each.above, each.judged] if plain else [_share_above(each)]
        rows.append(row)
    if is_few:
        headers = [full_point(runs, point) or "value" for point in each_point(runs, runs.dims)]
    else:
        headers = ["lowest", "highest", "runs above the limit", *["runs with a value"] * plain]
    caption = "The plant's limits are upper limits."
    if any(each.is_over_time for each in found):
        caption += " An output over time is judged by its highest stored value, from `average_from` on."
    return ReportTable(["limited output", "unit", "limit", *headers], rows, caption, (0, 1))


def workbook_tables(plant: StoredPlant) -> Iterator[tuple[str, ReportTable]]:
    """Each sheet's name and table, with every quantity and digit. The runs follow each other."""
    runs = [run for run in plant.runs if not run.status]
    if not runs:
        rows = [[s.name, s.origin, s.destination or "(leaves)", s.matrix] for s in plant.streams]
        yield "streams", ReportTable(["stream", "from", "to", "matrix"], rows)
        return

    def stacked(tables: list[ReportTable]) -> ReportTable:
        if not runs[0].label:
            return tables[0]
        rows = [[run.label, *row] for run, table in zip(runs, tables, strict=True) for row in table.rows]
        return ReportTable(["run", *tables[0].headers], rows)

    for number, (matrix, frame) in enumerate(runs[0].streams.items()):
        name = f"streams_{matrix}" if number else "streams"
        quantities = list(dict.fromkeys([*main_quantities(list(frame.columns)), *frame.columns]))
        yield name, stacked([stream_table(plant, run, matrix, quantities) for run in runs])
    if runs[0].balances:
        yield "balances", stacked([_all_balances(plant, run) for run in runs])


def headed(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit not in ("", "1") else name


def _all_balances(plant: StoredPlant, run: RunTables) -> ReportTable:
    frames = {name: balance_rows(plant, frame) for name, frame in run.balances.items()}
    rows = [[name, *row] for name, frame in frames.items() for row in frame.itertuples(name=None)]
    terms = next(iter(frames.values())).columns
    return ReportTable(["balance", "unit", *(headed(term, plant.load_unit) for term in terms)], rows)


def _verdict(value: float, excess: float, has_limit: bool) -> Cell:
    if np.isnan(excess):
        return None
    if excess <= 0:
        return Badge(format_number(value), "good")
    return Badge(format_number(value) + f" > {format_number(value - excess)}" * has_limit, "bad")


def _share_above(each: Compliance) -> Cell:
    if not each.above:
        return Badge("none", "good") if each.judged else None
    return Badge(f"{each.above:,} of {each.judged:,} ({per_cent(each.above / each.judged)})", "bad")
