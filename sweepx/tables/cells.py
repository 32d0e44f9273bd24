"""What the text of one cell is: a number, a gap, a censored value or a date."""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

_MISSING = {
    "",
    "na",
    "n/a",
    "n.a.",
    "n.a",
    "nan",
    "nat",
    "<na>",
    "null",
    "none",
    "missing",
    "no data",
    "n.m.",
}
_MISSING |= {"-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", "\N{MINUS SIGN}", ".", "?", "#n/a", "#na", "#nv"}
_MISSING |= {"#div/0!", "#value!", "#num!", "#ref!", "#name?", "#null!"}

# A value beyond a limit of detection or quantification: `<0.05`, `>100`, `n.d.`, `BDL` or `LOQ`.
CENSORED = re.compile(r"(?P<side>[<>≤≥])=?\s*(?P<limit>.+)|n\.?\s?d\.?|b\.?d\.?l?\.?|lo[dq]", re.IGNORECASE)
# A number with any marks between its digits, and perhaps a unit: `-1 234,5e3 mg/L`.
NUMBER = re.compile(
    r"(?P<sign>[-+]?)(?P<digits>[0-9]{1,3}(?:[ '][0-9]{3})++(?:[.,][0-9]+)?|[.,]?[0-9][0-9.,]*+)"
    r"(?P<exponent>[eE][-+]?[0-9]+)?+\s*(?P<unit>(?:[^\W\d]|[%‰°/]\D|[%‰]|(?<=\s)1/).*)?"
)
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
# Hours ahead of UTC. A name with several meanings is safe, since only differences of times count.
ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "BST": 1, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2}
ZONES |= {"EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8}
ZONES |= {"PDT": -7, "JST": 9, "KST": 9, "SGT": 8, "HKT": 8, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}
# `31/01/2024`, `31 Jan 2024` or `Jan 31, 2024`, perhaps with a weekday, a time of day and a zone.
DATE = re.compile(
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    rf"(?:(?P<first>\d{{1,4}})(?P<mark>[-/.]) ?(?P<second>\d\d?)(?P=mark) ?(?P<third>\d{{1,4}})"
    rf"|(?P<day>\d\d?)[-. ]*(?P<month>{_MONTH})[-., ]*(?P<year>\d{{4}}|\d\d)"
    rf"|(?P<month_first>{_MONTH})\.? (?P<day_second>\d\d?),? (?P<year_last>\d{{4}}))"
    r"(?:[T, ]+(?P<clock>\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?) ?(?P<half>[ap]m)?"
    rf" ?(?P<zone>(?:UTC|GMT)?[-+]\d\d?(?::?\d\d)?|{'|'.join(ZONES)})?)?",
    re.IGNORECASE,
)
# A time of day or a duration: `2:30 pm`, `312:00:05`.
CLOCK = re.compile(r"(?P<clock>\d{1,6}:[0-5]\d(?::[0-5]\d(?:[.,]\d+)?)?) ?(?P<half>[ap]m)?", re.IGNORECASE)
# Signs that a text is meant as a unit. `is_unit` alone is too weak, since Pint knows most short words.
UNIT_LIKE = re.compile(r"[/%°]|^(?:d|h|min|s)$")
# 1,234 or 1.234, whose mark may be a decimal mark or a thousands separator.
AMBIGUOUS_NUMBER = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_LONGEST_VALUE = 120  # characters
_TYPOGRAPHY = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\N{RIGHT SINGLE QUOTATION MARK}", "--'", "\u200b\ufeff")


class NumericCell(str):
    """The text of a cell that a workbook stores as a number, so that its point is surely a decimal point."""

    __slots__ = ()


class UnsavedCell(NumericCell):
    """A formula that a workbook stores without its result, or with a placeholder for it."""

    __slots__ = ()


class NumberMarks(NamedTuple):
    """Which of "." and "," some cells use unambiguously as a decimal mark, and which between thousands."""

    decimal: frozenset[str]
    thousands: frozenset[str]


def normalised(cell: str) -> str:
    """The cell with ASCII in place of no-break spaces, typographic minus signs and full-width digits.

    A cell that is too long to be a value becomes "...", which matches no pattern.
    """
    if len(cell) > _LONGEST_VALUE:
        return "..."
    if cell.isascii():
        return cell
    # Superscripts are kept, because NFKC would turn 10³ into 103.
    kept = (c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in cell)
    return "".join(kept).translate(_TYPOGRAPHY)


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_date(cell: str) -> bool:
    return DATE.fullmatch(normalised(cell)) is not None


def is_value(cell: str) -> bool:
    """Whether the cell is a number, a date or a time, and so not a heading or a label."""
    text = normalised(cell).lstrip("<>≤≥= ")
    number = NUMBER.fullmatch(text)
    if number and (not number["unit"] or not text[number.start("unit") - 1].isdigit() or "%" in text):
        return True
    return bool(DATE.fullmatch(text) or CLOCK.fullmatch(text))


def decimal_mark(digits: str) -> str | None:
    """The decimal mark under which `digits` is well formed; the point if both are, None if neither is."""
    return next((mark for mark in ".," if is_well_formed(digits, mark)), None)


def is_well_formed(digits: str, mark: str) -> bool:
    """Whether `digits` is a number with `mark` as its decimal mark, and any other marks between thousands."""
    whole, _, decimals = digits.partition(mark)
    grouped = re.fullmatch(r"[0-9]*|[1-9][0-9]{0,2}(?:[., '][0-9]{3})+", whole)
    return bool(grouped) and (not decimals or decimals.isdigit())


def marks_in(cells: Iterable[str]) -> NumberMarks:
    """What the numbers in `cells` show of their marks: `0,5` a decimal comma, and `1,234` nothing."""
    decimal, thousands = set(), set()
    for cell in cells:
        if isinstance(cell, NumericCell) or not (
            "," in cell or ("." in cell and "." not in decimal) or cell.count(".") > 1
        ):
            continue
        number = NUMBER.fullmatch(normalised(cell))
        digits = number["digits"] if number else ""
        if (
            digits[-1:].isdigit()
            and not AMBIGUOUS_NUMBER.fullmatch(digits)
            and (mark := decimal_mark(digits))
        ):
            decimal |= {mark} & set(digits)
            thousands |= {".", ","} & set(digits) - {mark}
    return NumberMarks(frozenset(decimal), frozenset(thousands))


def name_key(name: str) -> str:
    """A name without its letter case, spaces and punctuation, for loose matching: `S_NH4` gives `snh4`."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def quote(cell: str) -> str:
    """The cell as a message shows it: in quotes, and cut short if it is long."""
    return repr(cell[:40] + "..." if len(cell) > 40 else str(cell))
