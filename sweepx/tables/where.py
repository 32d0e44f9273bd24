"""The `where` key of a table: a condition on its columns, or the values that they must have."""

import contextlib
import unicodedata
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sweepx.config.node import ConfigNode
from sweepx.errors import InputError, unknown_name
from sweepx.formulas.formula import parse
from sweepx.tables.cells import CENSORED, CLOCK, UnsavedCell, is_date, is_value
from sweepx.tables.header import TextColumn
from sweepx.tables.headings import find_column
from sweepx.tables.table import Table, with_rows

Reader = Callable[[np.ndarray | None], np.ndarray | None]
"""Reads these rows of a column, or all of them."""


def select_rows(table: Table, node: ConfigNode) -> Table:
    """The table with only the rows that `node` keeps, and a note of how many these are."""
    row_filter = _RowFilter(table, node)
    with node.blame():
        kept = row_filter.by_values() if isinstance(node.value, dict) else row_filter.by_formula()
    row_filter.refuse_unread(np.isnan(kept))
    selected = np.flatnonzero(kept == 1)
    if not selected.size:
        raise node.error(f"'where' selects none of the {len(table):,} rows of {table.file}.")
    gaps = int(np.isnan(kept).sum())
    undecided = f" It leaves out {gaps:,} with a gap in a column that it reads." if gaps else ""
    table.note(f"'where' keeps {selected.size:,} of {len(table):,} rows.{undecided}")
    return replace(table, selected=selected)


class _RowFilter:
    """Tests each row: 1 to keep it, 0 to drop it, or NaN where a gap leaves that undecided.

    Formulas work on numbers, so a label is compared through an integer code, and a date as seconds.
    """

    def __init__(self, table: Table, node: ConfigNode) -> None:
        self.table = table
        self.node = node
        self.coded: dict[str, np.ndarray] = {}
        self.unread: list[tuple[Reader, np.ndarray]] = []

    def leniently(self, column: TextColumn, read: Reader) -> np.ndarray | None:
        """What `read` gives, with NaN in any rows that it cannot read. Another condition may drop those."""
        try:
            return read(None)
        except InputError:
            uneven = self.table.shapes.short | self.table.shapes.long
            cells = zip(column.rows, column.cells, strict=True)
            readable = np.array([_is_plain_value(cell) and row not in uneven for row, cell in cells])
            if readable.all() or not readable.any() or (found := read(np.flatnonzero(readable))) is None:
                raise
        values = np.full(len(readable), np.nan)
        values[readable] = found
        self.unread.append((read, ~readable))
        for row in np.flatnonzero(~readable):
            with contextlib.suppress(InputError):
                values[row] = np.nan if (one := read(np.array([row]))) is None else one[0]
        return values

    def refuse_unread(self, undecided: np.ndarray) -> None:
        """Raises the error of a cell that could not be read, if its row's fate rests on it."""
        for read, unread in self.unread:
            if (unread & undecided).any():
                read(np.flatnonzero(~unread | undecided))

    def by_formula(self) -> np.ndarray:
        formula = parse(self.node.text(), self.code)
        values = {
            name: self.coded[name] if name in self.coded else self.numbers(name) for name in formula.names
        }
        if not formula.is_condition:
            raise InputError("""'where' must be a condition, such as `phase == "II"` or `day >= 70`.""")
        return np.broadcast_to(formula.evaluate(values), len(self.table))

    def by_values(self) -> np.ndarray:
        kept = np.ones(len(self.table))
        for name, node in self.node.items():
            choices = node.elements() if isinstance(node.value, list) else [node]
            with node.blame():
                if self.column(name).mostly(is_value) and not any(isinstance(c.value, str) for c in choices):
                    wanted, values = [choice.number() for choice in choices], self.numbers(name)
                else:
                    wanted, values = (
                        [self.code(name, str(choice.value)) for choice in choices],
                        self.coded[name],
                    )
            kept = np.where(kept == 0, 0, kept * np.where(np.isnan(values), np.nan, np.isin(values, wanted)))
        return kept

    def column(self, name: str) -> TextColumn:
        if name in self.table.names or (name == "time" and self.table.has_time):
            return self.table.column(name)
        try:
            return find_column(self.table.named.original, name)
        except InputError as error:
            raise InputError(
                f"{error.message.removesuffix('.')} (Text to compare with goes in quotes.)"
            ) from None

    def numbers(self, name: str) -> np.ndarray:
        column = self.column(name)
        if column.mostly(is_date):
            raise InputError(
                f"""'{name}' holds dates. Compare it with one in quotes, such as "2024-01-31"."""
            )
        if column.mostly(CLOCK.fullmatch):
            raise InputError(
                f"'{name}' holds times such as 8:30, which `where` cannot compare with a number."
            )
        if not column.mostly(is_value):
            raise InputError(
                f"""'{name}' holds text. Compare it with text in quotes, as in `{name} == "A"`."""
            )
        return self.leniently(column, lambda rows: self.table.read(with_rows(column, rows), None))  # type: ignore[return-value]

    def code(self, name: str, text: str) -> float:
        """The number that stands for `text`. The column `name`, coded alike, is put in `coded`."""
        column = self.column(name)
        seconds = self.leniently(column, lambda rows: self.table.column_seconds(column, rows))
        if seconds is not None:
            self.coded[name] = seconds
            return self.table.seconds_of(replace(self.node, value=text), column)
        cells = ["" if isinstance(cell, UnsavedCell) else cell for cell in column.cells]
        unsaved = np.array([isinstance(cell, UnsavedCell) for cell in column.cells])
        self.unread.append(
            (lambda rows: self.table.read(with_rows(column, np.flatnonzero(unsaved)), None), unsaved)
        )
        codes = {label: float(code) for code, label in enumerate(sorted(set(map(label_key, cells)) - {""}))}
        if label_key(text) not in codes:
            raise InputError(
                f"in column '{name}', {unknown_name('value', text, dict.fromkeys(filter(None, cells)))}"
            )
        self.coded[name] = np.array([codes.get(label_key(cell), np.nan) for cell in cells])
        return codes[label_key(text)]


def _is_plain_value(cell: str) -> bool:
    return is_value(cell) and not isinstance(cell, UnsavedCell) and not CENSORED.fullmatch(cell)


def label_key(label: str) -> str:
    """A label as it is compared: without letter case, extra spaces or a final full stop."""
    return " ".join(unicodedata.normalize("NFKC", label).casefold().split()).removesuffix(".")
