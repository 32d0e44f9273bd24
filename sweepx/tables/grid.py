"""The cells of a file as text, with their addresses."""

import functools
import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from sweepx.errors import InputError
from sweepx.tables.cells import NumberMarks, marks_in

MAX_BYTES = 400_000_000  # of a file, and of a workbook once unpacked
MAX_CELLS = 25_000_000
UNSAVED_MESSAGE = "this formula was saved without its result. Open the workbook and save it again."


@dataclass(frozen=True)
class CellGrid:
    """Rows of stripped text. A text file's rows may differ in length; a sheet's are padded to one width."""

    name: str  # of the file, and of the sheet if there are several
    rows: list[list[str]]
    lines: Sequence[int]  # where each row starts in the file, from 1
    separator: str | None = None  # None for a sheet
    has_unsaved: bool = False  # whether any cell is an `UnsavedCell`
    hidden: Collection[int] = ()  # the `lines` that a workbook does not show
    moved: Mapping[tuple[int, int], int] = field(default_factory=dict)  # the file's column of some cells

    def place(self, row: int, column: int | None = None) -> str:
        """The address of a row or a cell for a message, such as `log.csv, cell B7`. Indices count from 0."""
        if column is None:
            return f"{self.name}, row {self.lines[row]}"
        return f"{self.name}, cell {column_letters(self.moved.get((row, column), column))}{self.lines[row]}"

    def listed(self, rows: Sequence[int]) -> str:
        """`row 7`, or `12 rows (7, 8, 9, 10, 11, ...)`."""
        first = ", ".join(str(self.lines[row]) for row in rows[:5]) + (", ..." if len(rows) > 5 else "")
        return f"row {first}" if len(rows) == 1 else f"{len(rows):,} rows ({first})"

    @functools.cached_property
    def marks(self) -> NumberMarks:
        return marks_in(itertools.chain.from_iterable(self.rows))

    @functools.cached_property
    def decimal_comma(self) -> bool:
        """Whether some cell unambiguously has a decimal comma."""
        return any("," in "".join(row) for row in self.rows) and "," in self.marks.decimal


def column_letters(column: int) -> str:
    """A spreadsheet's name for a column: A for 0, and AA for 26."""
    before, last = divmod(column, 26)
    return (column_letters(before - 1) if before else "") + chr(ord("A") + last)


def check_size(name: str, *, size: int = 0, cells: int = 0) -> None:
    """Refuses a table of more than `MAX_BYTES` bytes, given as `size`, or of more than `MAX_CELLS` cells."""
    if size > MAX_BYTES:
        raise InputError(
            f"the table holds {size / 1e6:,.0f} MB; the limit is {MAX_BYTES / 1e6:.0f} MB.", name
        )
    if cells > MAX_CELLS:
        raise InputError(f"the table passes the limit of {MAX_CELLS:,} cells.", name)
