"""Finds the table in a grid: its header, its units and its rows of data, among titles, notes and totals."""

import itertools
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from sweepx.errors import InputError
from sweepx.tables.cells import CENSORED, UNIT_LIKE, UnsavedCell, is_missing, is_value, name_key, quote
from sweepx.tables.grid import UNSAVED_MESSAGE, CellGrid

MAX_TITLE_ROWS = 200
_SAMPLE_ROWS = 50
_WIDE_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")
# `DO (mg/L)`, `DO [mg/L]`, `removal %`, `DO, mg/L` or `DO / mg/L`.
_UNIT_IN_HEADING = re.compile(r"(.*?\S)[\s_]*(?:\((.+)\)|\[(.+)\]|(?<=[\s_])(%)|,\s+(.+)|\s/\s(.+))")
_TOTALS = {"total", "totals", "grandtotal", "sum", "summe"}
_SPREADS = {"sd", "std", "stdev", "stddev", "standarddeviation", "variance", "sem", "standarderror"}
_STATISTICS = {"mean", "average", "avg", "median", "min", "max", "count", "cv", *_SPREADS, *_TOTALS}


class GroupTitle(NamedTuple):
    """A title with a unit in the row over the header, which may span the columns to its right."""

    column: int
    unit: str


@dataclass(frozen=True)
class TextColumn:
    """One column of a table, still as text. The `row` that its methods take counts its own `rows`, from 0."""

    grid: CellGrid
    index: int  # of the column in the grid
    rows: Sequence[int]  # the indices of its rows of data in the grid
    heading: str  # as written
    name: str  # the heading without its unit
    unit: str | None
    is_unit_given: bool = False  # by a row of units or by the study, so that the heading need not be searched
    is_name_known: bool = False  # whether `name` is one of the study's
    title: GroupTitle | None = None

    @property
    def cells(self) -> list[str]:
        index, rows = self.index, self.grid.rows
        return [rows[row][index] if index < len(rows[row]) else "" for row in self.rows]

    def place(self, row: int) -> str:
        return self.grid.place(self.rows[row], self.index)

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{quote(self.cells[row])} in column '{self.name}' {message}", self.place(row))

    def mostly(self, test: Callable[[str], object]) -> bool:
        """Whether at least half of the column's first 50 filled cells pass the test."""
        rows = self.grid.rows
        cells = (rows[row][self.index] for row in self.rows if self.index < len(rows[row]))
        sample = list(itertools.islice(itertools.filterfalse(is_missing, cells), _SAMPLE_ROWS))
        return bool(sample) and 2 * sum(bool(test(cell)) for cell in sample) >= len(sample)


@dataclass(frozen=True)
class TableLayout:
    """The columns of a table, with notes for the user on the rows that were left out."""

    columns: list[TextColumn]
    has_header: bool
    notes: list[str]


def find_layout(
    grid: CellGrid, expected: Collection[str], is_unit: Callable[[str], bool], header: int | None = None
) -> TableLayout:
    """Finds the header, the units and the rows of data.

    The `expected` names help to tell the header from titles. `header` is the header's row in the file,
    counted from 1; 0 if there is no header; or None to search for it.
    """
    filled = [index for index, row in enumerate(grid.rows) if any(row) and not row[0].startswith("```")]
    if header is None:
        top = _find_header(grid, filled[:MAX_TITLE_ROWS], set(map(name_key, expected)), is_unit)
    else:
        top = next((index for index in filled if grid.lines[index] == header), None)
        if header and top is None:
            raise InputError(f"'header' is row {header}, which is empty.", grid.name)
    below = [index for index in filled if (top is None or index > top) and not _is_comment(grid.rows[index])]
    if not below:
        raise InputError("the table has a header but no rows of data.", grid.name)
    if top is not None and grid.has_unsaved:
        for index, cell in enumerate(grid.rows[top]):
            if isinstance(cell, UnsavedCell):
                raise InputError(UNSAVED_MESSAGE, grid.place(top, index))
    headings = [""] * len(grid.rows[below[0]]) if top is None else _headings(grid, top)
    columns = [text_column(grid, index, below, heading) for index, heading in enumerate(headings)]
    numeric = [column.mostly(is_value) for column in columns]

    # The rows of headings and units, which are skipped where they come again among the data.
    repeats = [] if top is None else [_trimmed(grid.rows[top])]
    above = [index for index in filled[:MAX_TITLE_ROWS] if index < (top or 0)]
    rows, left_out = list[int](), []
    commented = [index for index in filled if top is not None and top < index < below[0]]
    # The row of units may stand over the header, with perhaps a row of descriptions between.
    near = [*commented[:1], *above[-2:]]
    unit_rows = [index for index in near if _holds_units(_headings(grid, index), numeric, is_unit)]
    if top is not None and _is_units_row(grid, below, columns):
        if len(below) > 2 and _holds_units(grid.rows[below[1]], numeric, is_unit):
            left_out.append(below.pop(0))  # descriptions, between the names and the units
        repeats.append(_trimmed(grid.rows[below[0]]))
        columns = _with_units(columns, below.pop(0))
        if len(below) > 1 and not grid.rows[below[0]][0] and _is_units_row(grid, below, columns):
            left_out.append(below.pop(0))  # how a logger took each value, such as Avg or Smp
    elif unit_rows:
        repeats.append(_trimmed(grid.rows[unit_rows[-1]]))
        given, above = _with_units(columns, unit_rows[-1]), [i for i in above if i != unit_rows[-1]]
        columns = [column if column.unit else other for column, other in zip(columns, given, strict=True)]
    elif above and grid.lines[above[-1]] + 1 == grid.lines[top or 0]:
        columns = _with_titles(columns, grid.rows[above[-1]])
    statistics = _statistics_block(grid, below)
    starts, titles = {row[0] for row in repeats}, {grid.rows[index][0] for index in above}
    for index in below:
        if grid.rows[index][0] in starts and _trimmed(grid.rows[index]) in repeats:
            # A logger that appends to its file writes its titles again too.
            while above and rows and _is_title(grid.rows[rows[-1]], titles):
                left_out.append(rows.pop())
        elif (
            repeats
            and not grid.rows[index][0][:1].isdigit()
            and _is_other_header(grid, index, columns, numeric, is_unit)
        ):
            raise InputError(
                "the units or the order of the columns change in this row. Give each part a file or a sheet "
                "of its own, or make them alike.",
                grid.place(index),
            )
        elif index in statistics or _is_remark(grid.rows[index], numeric, is_last=index == below[-1]):
            left_out.append(index)
        else:
            rows.append(index)
    if not rows:
        raise InputError("the table has a header but no rows of data.", grid.name)

    notes = _left_out_note(
        grid, [index for index in above if any(map(is_value, grid.rows[index]))], "above the header"
    )
    notes += _left_out_note(grid, sorted(left_out), "as notes or totals")
    return TableLayout([replace(column, rows=rows) for column in columns], top is not None, notes)


def _find_header(
    grid: CellGrid, rows: list[int], expected: set[str], is_unit: Callable[[str], bool]
) -> int | None:
    """The index of the header among `rows`, or None if the table has none.

    It is the row of text with the most `expected` names, and among those the one with the most names.
    """

    def names(index: int) -> set[str]:
        return {cell for cell in _headings(grid, index) if not is_missing(cell)}

    def rank(index: int) -> tuple[int, int]:
        spellings = [{name_key(cell), name_key(_split_heading(cell)[0])} for cell in names(index)]
        return sum(bool(keys & expected) for keys in spellings), len(spellings)

    def could_be_header(index: int) -> bool:
        cells = names(index)
        if values := sum(map(is_value, cells)):  # a header may have a column such as "24 h"
            return rank(index)[0] > 0 and 2 * values < len(cells)
        return not all(map(CENSORED.fullmatch, cells))

    text_rows = list(filter(could_be_header, rows))
    first_data = next((index for index in rows if index not in text_rows), None)
    if first_data is None:
        return max(text_rows, key=rank)
    last_data = max(index for index in rows if index not in text_rows)
    candidates = [index for index in text_rows if index < last_data]
    if not candidates:
        return rows[0] if any(not is_value(cell) for cell in names(rows[0])) else None
    best = max(map(rank, candidates))
    tied = [index for index in candidates if rank(index) == best]
    top = tied[0]
    for index in tied[1:]:
        # A tie goes to the later row if the earlier may be group names, or a preamble in two columns.
        # A later row that is mostly units, or the same names again, is never the header.
        is_over = index < first_data or (best[1] <= 2 and not any(grid.rows[index - 1]))
        if is_over and names(index) != names(top) and 2 * sum(map(is_unit, names(index))) < best[1]:
            top = index
    return top


def _headings(grid: CellGrid, index: int) -> list[str]:
    cells = [" ".join(cell.split()) for cell in grid.rows[index]]
    if grid.separator == " " and cells[0] == "#":
        return cells[1:]
    return [cells[0].removeprefix("# "), *cells[1:]]  # numpy.savetxt writes its header as a comment


def _split_heading(heading: str) -> tuple[str, str | None]:
    """The name in a heading, and its unit or None."""
    heading = heading.translate(_WIDE_BRACKETS)
    match = _UNIT_IN_HEADING.fullmatch(heading) if len(heading) < 200 else None
    if not match:
        return heading, None
    # Of two brackets, as in "NH4 (in) (mg/L)", the last holds the unit.
    if twice := re.fullmatch(r"(.*\))\s+[(\[](.+)[)\]]", heading):
        return twice[1], twice[2]
    return match[1], match[match.lastindex or 0].strip()


def text_column(grid: CellGrid, index: int, rows: Sequence[int], heading: str) -> TextColumn:
    name, unit = _split_heading(heading)
    return TextColumn(grid, index, rows, heading, name or f"column {index + 1}", unit)


def _with_titles(columns: list[TextColumn], titles: list[str]) -> list[TextColumn]:
    with_titles, title = [], None
    for column, cell in zip(columns, [*titles, *[""] * len(columns)], strict=False):
        if cell:
            unit = _split_heading(cell)[1]
            title = GroupTitle(column.index, unit) if unit and cell.endswith((")", "]")) else None
        with_titles.append(replace(column, title=title))
    return with_titles


def _is_other_header(
    grid: CellGrid, index: int, columns: list[TextColumn], numeric: list[bool], is_unit: Callable[[str], bool]
) -> bool:
    """Whether a row among the data gives the same names in another way, or other units."""
    cells = grid.rows[index]
    if any(map(is_value, cells)):
        return False
    names = {name_key(_split_heading(cell)[0]) for cell in cells if cell}
    if len(names) > 1 and names == {name_key(column.name) for column in columns if column.heading}:
        return [*map(name_key, cells)] != [name_key(column.heading) for column in columns]
    return _holds_units(cells, numeric, is_unit) and _with_units(columns, index) != columns


def _trimmed(row: list[str]) -> list[str]:
    return row[: max(index for index, cell in enumerate(row) if cell) + 1]


def _is_title(row: list[str], titles: set[str]) -> bool:
    """Whether a row just above a repeated header starts as one of the first `titles` did, or has no value."""
    return not any(map(is_value, row)) or (row[0] in titles and bool(row[0]) and not is_value(row[0]))


def _is_comment(row: list[str]) -> bool:
    return row[0].startswith("#") and not is_missing(row[0]) and (row[0][1:2] in " #" or not any(row[1:]))


def _is_units_row(grid: CellGrid, below: list[int], columns: list[TextColumn]) -> bool:
    """Whether the first row under the header holds units: it has no values, and stands over some."""
    row = grid.rows[below[0]]
    if any(is_value(cell) or CENSORED.fullmatch(cell) for cell in row):
        return False
    over = [
        cell
        for cell, column in zip(row, columns, strict=False)
        if replace(column, rows=below[1:]).mostly(is_value)
    ]
    if len(row) == 1 < len(columns):
        return False
    return any(not is_missing(cell) for cell in over) or set(row) <= {"-", ""}


def _holds_units(row: list[str], numeric: list[bool], is_unit: Callable[[str], bool]) -> bool:
    """Whether each cell of the row that stands over numbers is a known unit, or empty.

    This is stricter than `_is_units_row`, for the places where a title or a row of data is as likely.
    """
    cells = [_unbracketed(cell) for cell, is_numeric in zip(row, numeric, strict=False) if is_numeric]
    cells = [cell for cell in cells if not is_missing(cell)]
    cells = [cell for cell in cells if cell.lower() not in ("unit", "units")]
    return any(map(UNIT_LIKE.search, cells)) and all(map(is_unit, cells))


def _unbracketed(cell: str) -> str:
    inner = cell[1:-1].strip() if re.fullmatch(r"\[.*\]|\([^()]*\)", cell) else cell
    return inner.strip("'\"")


def _statistics_block(grid: CellGrid, below: list[int]) -> list[int]:
    """The last rows, if they are statistics such as Mean and SD.

    They must include a measure of spread, since a row named Mean alone may be a case to run.
    """

    def label(index: int) -> str:
        return name_key(next(filter(None, grid.rows[index])))

    block = list(itertools.takewhile(lambda index: label(index) in _STATISTICS, reversed(below)))
    return block if len(block) < len(below) and _SPREADS & set(map(label, block)) else []


def _with_units(columns: list[TextColumn], index: int) -> list[TextColumn]:
    """The columns, with the units that the grid's row `index` gives them."""
    with_units = []
    for column in columns:
        (cell,) = replace(column, rows=[index]).cells
        unit = _unbracketed(cell.removeprefix("# "))
        if unit.lower() in ("", "unit", "units") or cell == column.heading or (unit == "-" and column.unit):
            with_units.append(column)
        else:  # A bracket in the heading that differs from this unit is part of the name: `Q (in)`.
            name = column.name if column.unit in (None, unit) else column.heading
            with_units.append(replace(column, name=name, unit=unit, is_unit_given=unit != "-"))
    return with_units


def _is_remark(row: list[str], numeric: list[bool], is_last: bool) -> bool:
    """Whether the row is a line of prose, or totals or statistics under the data."""
    if row[0][:1].isdigit():
        return False
    index, first = next((index, cell) for index, cell in enumerate(row) if cell)
    among_numbers = index < len(numeric) and numeric[index]
    if not (among_numbers or is_last or len(row) == 1) or is_value(first) or is_missing(first):
        return False
    word = name_key(first)
    if word in _TOTALS or (among_numbers and word in ("mean", "average", "median", "sd", "min", "max")):
        return True
    is_alone = len(numeric) > 1 and index == 0 and not any(row[1:])
    return is_alone and (among_numbers or len(row) == 1) and not CENSORED.fullmatch(first)


def _left_out_note(grid: CellGrid, rows: list[int], reason: str) -> list[str]:
    return [f"{grid.name}: left out {grid.listed(rows)} {reason}."] if rows else []
