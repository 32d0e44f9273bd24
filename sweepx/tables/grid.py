"""The cells of a file as text, with their addresses."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from sweepx.errors import InputError
from sweepx.tables.cells import Notation, notation_of

MAX_BYTES = 400_000_000  # of a file, and of a workbook once unpacked
MAX_CELLS = 25_000_000


@dataclass(frozen=True)
class CellGrid:
    """Rows of stripped text. Those of a text file are as long as they were written; a sheet's are padded."""

    name: str
    rows: list[list[str]]
    lines: Sequence[int]  # where each row starts in the file, from 1
    separator: str | None = None  # None for a sheet

    def place(self, row: int, column: int | None = None) -> str:
        """Indices count from 0."""
        if column is None:
            return f"{self.name}, row {self.lines[row]}"
        return f"{self.name}, cell {column_letters(column)}{self.lines[row]}"

    @functools.cached_property
    def notation(self) -> Notation:
        return notation_of(itertools.chain.from_iterable(self.rows))

    @functools.cached_property
    def decimal_comma(self) -> bool:
        return any("," in "".join(row) for row in self.rows) and "," in self.notation.decimal


def column_letters(column: int) -> str:
    before, last = divmod(column, 26)
    return (column_letters(before - 1) if before else "") + chr(ord("A") + last)


def check_size(name: str, *, size: int = 0, cells: int = 0) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"the table holds {size / 1e6:,.0f} MB; the limit is {MAX_BYTES / 1e6:.0f} MB.", name
        )
    if cells > MAX_CELLS:
        raise InputError(f"the table passes the limit of {MAX_CELLS:,} cells.", name)
