"""Reads a column of text as numbers, and refuses what could be read in two ways."""

import contextlib
import functools
import math
import re
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from sweepx.tables import cells as syntax
from sweepx.tables.dates import clock_seconds
from sweepx.tables.header import TextColumn

Censored = Literal["missing", "zero", "half", "limit", "likelihood"]
_NOT_PLAIN = re.compile(r"[^-+.0-9eE]")
_OTHER_MARK = {".": ",", ",": "."}


@dataclass(frozen=True)
class NumberStyle:
    """How to read numbers, from the table's keys of the same names. None where the study does not say."""

    decimal: Literal[".", ","] | None = None
    censored: Censored | None = None
    missing: frozenset[str] = frozenset()  # further spellings of a gap, such as -9999


@dataclass
class NumberColumn:
    """A column's numbers as they are written, before any unit is converted."""

    values: np.ndarray  # NaN in the gaps
    units: dict[str, list[int]] = field(default_factory=dict)  # each unit written in cells, and their rows
    censored: dict[int, int] = field(default_factory=dict)  # by row: -1 below a limit, 1 above it


def read_numbers(column: TextColumn, style: NumberStyle) -> NumberColumn:
    parser = _NumberParser(column, style)
    numbers = parser.all_at_once() or parser.cell_by_cell()
    for gap in style.missing:
        with contextlib.suppress(ValueError):
            numbers.values[numbers.values == float(gap)] = np.nan
    if np.isinf(numbers.values).any():
        raise column.error(int(np.isinf(numbers.values).argmax()), "is too large.")
    return numbers


class _NumberParser:
    def __init__(self, column: TextColumn, style: NumberStyle) -> None:
        self.column = column
        self.style = style
        self.cells = column.cells

    def all_at_once(self) -> NumberColumn | None:
        """The fast path, for plain numbers with a decimal point. None if any cell needs more."""
        if _NOT_PLAIN.search("".join(self.cells)) or self.decimal_mark_of("1.234") != ".":
            return None
        try:
            return NumberColumn(np.array([cell or "nan" for cell in self.cells], dtype=float))
        except ValueError:
            return None

    def cell_by_cell(self) -> NumberColumn:
        numbers = NumberColumn(np.full(len(self.cells), np.nan))
        for row, cell in enumerate(self.cells):
            if syntax.is_missing(cell) or cell in self.style.missing:
                continue
            text = syntax.normalised(cell)
            if censored := syntax.CENSORED.fullmatch(text):
                numbers.censored[row] = 1 if censored["side"] in (">", "≥") else -1
                value, unit = self.censored(row, censored)
            else:
                value, unit = self.number(row, {"TRUE": "1", "FALSE": "0"}.get(text.upper(), text))
            numbers.values[row] = value
            if unit:
                numbers.units.setdefault(unit, []).append(row)
        return numbers

    def number(self, row: int, text: str) -> tuple[float, str | None]:
        """The value of `text`, and the unit written after it or None. `h:mm:ss` is a duration in s."""
        match = syntax.NUMBER.fullmatch(text)
        if not match and (clock := syntax.CLOCK.fullmatch(text)) and not clock["half"]:
            if text.count(":") == 1:
                raise self.column.error(
                    row, "may be hours and minutes, or minutes and seconds. Write such as 0:30:00 or 30 min."
                )
            return clock_seconds(clock), "s"
        if not match or not syntax.decimal_mark(match["digits"]):
            raise self.column.error(row, "is not a number. If it marks a gap, list it under 'missing'.")
        digits = match["digits"]
        mark = "." if isinstance(self.cells[row], syntax.NumericCell) else self.decimal_mark_of(digits)
        if mark is None:
            thousands, decimal = re.sub("[.,]", "", digits), digits.replace(",", ".")
            raise self.column.error(
                row,
                f"may mean {decimal} or {thousands}. "
                """Say which mark sets off decimals, with `decimal: ","` or `decimal: "."`.""",
            )
        if not syntax.is_well_formed(digits, mark):
            raise self.column.error(row, f"""does not fit `decimal: "{mark}"`.""")
        digits = re.sub(f"[^0-9{mark}]", "", digits).replace(",", ".")
        return float(match["sign"] + digits + (match["exponent"] or "")), match["unit"]

    def censored(self, row: int, match: re.Match[str]) -> tuple[float, str | None]:
        """The value and unit that stand for a cell such as `<0.05`, as the key `censored` says."""
        choice = self.style.censored
        has_limit = bool(match["limit"]) and syntax.is_value(match["limit"])
        is_above = match["side"] in (">", "≥")
        possible = ["missing", *([] if is_above else ["zero"])]
        possible += [] if not has_limit else ["limit"] if is_above else ["half", "limit"]
        if choice == "likelihood" and not has_limit:
            raise self.column.error(
                row, "has no limit, which `censored: likelihood` needs. Write it such as <0.05."
            )
        if choice not in (*possible, "likelihood"):
            settings = " or ".join(f"`censored: {name}`" for name in possible)
            exact = " A fit's measured values need no such guess: use `censored: likelihood`." * has_limit
            kind = f"a censored value that `{choice}` cannot read" if choice else "a censored value"
            raise self.column.error(row, f"is {kind}. Say how to read it, with {settings}.{exact}")
        if choice in ("missing", "zero"):
            return (math.nan if choice == "missing" else 0.0), None
        limit, unit = self.number(row, match["limit"])
        return (limit / 2 if choice == "half" else limit), unit

    def decimal_mark_of(self, digits: str) -> str | None:
        """The decimal mark to read `digits` with, or None if nothing in the file settles it."""
        if self.style.decimal:
            return self.style.decimal
        if not syntax.AMBIGUOUS_NUMBER.fullmatch(digits):
            return syntax.decimal_mark(digits)
        mark, grid = digits[-4], self.column.grid
        other = _OTHER_MARK[mark]
        if mark == "." and grid.separator != ";" and not grid.decimal_comma:
            return mark
        # The column's own cells are better evidence than the rest of the file.
        for decimal, thousands in (self.marks, grid.marks):
            if mark in thousands and mark not in decimal:
                return other
            if decimal == {mark} or (other in thousands and other not in decimal):
                return mark
        return None

    @functools.cached_property
    def marks(self) -> syntax.NumberMarks:
        return syntax.marks_in(self.cells)
