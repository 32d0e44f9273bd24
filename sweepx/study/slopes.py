"""Straight lines through the concentrations of short tests: a slope and its error for each test."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from sweepx.config.node import ConfigNode
from sweepx.errors import InputError
from sweepx.tables.blocks import filled_down
from sweepx.tables.cells import is_date, name_key
from sweepx.tables.dates import DAY
from sweepx.tables.load import load_table
from sweepx.tables.table import Table, with_rows
from sweepx.tables.where import label_key
from sweepx.text import counted, listed

#: A test is not straight if a parabola's bend is this many standard errors,
_BEND_ERRORS = 4.0
#: and changes the slope from start to end by this share of the test's steepest one.
_BEND_SHARE = 0.3


@dataclass(frozen=True)
class Slopes:
    """Arrays over the tests. Slopes and their standard errors are per day, by the column's name."""

    table: Table
    #: When each test began, in days: since `dates.EPOCH` if `is_dated`.
    day: np.ndarray
    is_dated: bool
    values: Mapping[str, np.ndarray]
    errors: Mapping[str, np.ndarray]


def read_slopes(node: ConfigNode, units: Mapping[str, str]) -> Slopes:
    """Of the columns in `units`. A test is the rows of one day, and of one `experiment` if that is given.

    The scatter about the lines is pooled over the tests, since a few samples say little about their own.
    """
    table = load_table(node, [*units, "day", "experiment"], outputs=units)
    if lacking := [name for name in units if name not in table.names]:
        raise InputError(
            f"the tests lack {listed(lacking)}. Rename with `columns: {{{lacking[0]}: heading}}`.",
            table.file,
        )
    table = replace(table, may_have_limits=frozenset(), renamed=(*table.renamed, "day"))
    table = table.without_idle_rows(units)
    time, (day, is_dated) = table.times("d"), _days(table)
    labels = map(label_key, table.labels("experiment")) if "experiment" in table.names else [""] * len(table)
    tests: dict[tuple[float, str], list[int]] = {}
    for row, key in enumerate(zip(np.floor(day) if is_dated else day, labels, strict=True)):
        tests.setdefault(key, []).append(row)
    members = [np.array(rows) for rows in tests.values()]
    values, errors, bends = {}, {}, {}
    for name, unit in units.items():
        measured = table.numbers(name, unit, missing=True)
        filled = [rows[~np.isnan(measured[rows])] for rows in members]
        for rows, own in zip(members, filled, strict=True):
            if len(set(time[own])) < 2:
                message = f"the test that begins here has {name} at fewer than two times, so it has no slope."
                raise InputError(f"{message} Leave it out with `where`.", table.place(name, rows[0]))
        lines = [(time[rows] - time[rows].mean(), measured[rows]) for rows in filled]
        values[name], errors[name] = _highest_terms(lines, 1)
        if np.isnan(errors[name]).any():
            raise InputError(f"a slope's error needs a test with three values of {name}.", table.file)
        bends[name] = _highest_terms(lines, 2)
    _note_bends(table, members, time, values, bends)
    table.note(f"took the slopes of {counted(len(members), 'test')}.")
    return Slopes(table, np.array([day[rows].min() for rows in members]), is_dated, values, errors)


def _days(table: Table) -> tuple[np.ndarray, bool]:
    """The day of each row's test, and whether that is a date."""
    columns = {name: each for name, each in table.named.columns.items() if name != table.named.time}
    names = [
        name for name, each in columns.items() if name_key(name) in ("day", "date") or each.mostly(is_date)
    ]
    if not names and not table.is_dated:
        raise InputError("the tests need a column `day` or `date`, beside the time within each.", table.file)
    column = filled_down(columns[names[0]]) if names else table.named.columns[str(table.named.time)]
    seconds = table.column_seconds(column, table.selected)
    days = table.read(with_rows(column, table.selected), "d") if seconds is None else seconds / DAY
    if np.isnan(days).any():
        raise with_rows(column, table.selected).error(int(np.isnan(days).argmax()), "is a gap in the days.")
    return days, seconds is not None


def _highest_terms(lines: list[tuple[np.ndarray, np.ndarray]], degree: int) -> tuple[np.ndarray, np.ndarray]:
    """The leading coefficient of a polynomial through each (x, y), and its error; NaN with too few points."""
    terms, factors = np.full((2, len(lines)), np.nan)
    squares, degrees = 0.0, 0
    for index, (x, y) in enumerate(lines):
        if len(set(x)) > degree:
            design = np.vander(x / np.ptp(x), degree + 1)
            inverse = np.linalg.pinv(design)
            terms[index], factors[index] = (
                np.array([inverse[0] @ y, np.linalg.norm(inverse[0])]) / np.ptp(x) ** degree
            )
            squares, degrees = (
                squares + ((y - design @ inverse @ y) ** 2).sum(),
                degrees + len(x) - degree - 1,
            )
    return terms, factors * (np.sqrt(squares / degrees) if degrees else np.nan)


def _note_bends(
    table: Table,
    members: list[np.ndarray],
    time: np.ndarray,
    slopes: Mapping[str, np.ndarray],
    bends: Mapping[str, tuple[np.ndarray, np.ndarray]],
) -> None:
    steepest, spans = (
        np.abs(list(slopes.values())).max(axis=0),
        np.array([np.ptp(time[at]) for at in members]),
    )
    for name, (bend, error) in bends.items():
        is_bent = (np.abs(bend) > _BEND_ERRORS * error) & (2 * np.abs(bend) * spans > _BEND_SHARE * steepest)
        if is_bent.any():
            column = table.column(name)
            firsts = [column.rows[members[test][0]] for test in np.flatnonzero(is_bent)]
            tests = "tests that begin" if len(firsts) > 1 else "test that begins"
            table.warnings.append(
                f"In {table.file}, {name} is not straight in the {tests} at {column.grid.listed(firsts)}. "
                "If a substrate ran out, the rates come out too low: choose the straight part with `where`."
            )
