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

CENSORED = re.compile(r"(?P<side>[<>≤≥])=?\s*(?P<limit>.+)|n\.?\s?d\.?|b\.?d\.?l?\.?|lo[dq]", re.IGNORECASE)
NUMBER = re.compile(
    r"(?P<sign>[-+]?)(?P<digits>[0-9]{1,3}(?:[ '][0-9]{3})++(?:[.,][0-9]+)?|[.,]?[0-9][0-9.,]*+)"
    r"(?P<exponent>[eE][-+]?[0-9]+)?+\s*(?P<unit>(?:[^\W\d]|[%‰°/]\D|[%‰]|(?<=\s)1/).*)?"
)
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
DATE = re.compile(
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    rf"(?:(?P<first>\d{{1,4}})(?P<mark>[-/.]) ?(?P<second>\d\d?)(?P=mark) ?(?P<third>\d{{1,4}})"
    rf"|(?P<day>\d\d?)[-. ]*(?P<month>{_MONTH})[-., ]*(?P<year>\d{{4}}|\d\d)"
    rf"|(?P<month_first>{_MONTH})\.? (?P<day_second>\d\d?),? (?P<year_last>\d{{4}}))"
    r"(?:[T, ]+(?P<clock>\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?) ?(?P<half>[ap]m)?"
    r" ?(?P<zone>Z|UTC|[-+]\d\d(?::?\d\d)?)?)?",
    re.IGNORECASE,
)
CLOCK = re.compile(r"(?P<clock>\d{1,6}:[0-5]\d(?::[0-5]\d(?:[.,]\d+)?)?) ?(?P<half>[ap]m)?", re.IGNORECASE)
# Most short words are some unit or other. These marks and words are seldom anything else.
UNIT_LIKE = re.compile(r"[/%°]|^(?:d|h|min|s)$")
# 1,234 or 1.234: the mark may set off decimals or thousands.
EITHER_WAY = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_LONGEST_VALUE = 120  # characters
_TYPOGRAPHY = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\N{RIGHT SINGLE QUOTATION MARK}", "--'", "\u200b\ufeff")


class Exact(str):
    """The text of a cell that a workbook stores as a number, so that its point is surely a decimal point."""

    __slots__ = ()


class Notation(NamedTuple):
    """The marks that some cells show beyond doubt to be used for decimals, and between thousands."""

    decimal: frozenset[str]
    thousands: frozenset[str]


def plain(cell: str) -> str:
    """Without no-break spaces, typographic minus signs and full-width digits. Too long a cell is no value."""
    if len(cell) > _LONGEST_VALUE:
        return "..."
    if cell.isascii():
        return cell
    # NFKC would turn the 10³ of a hurried typist into 103.
    kept = (c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in cell)
    return "".join(kept).translate(_TYPOGRAPHY)


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_date(cell: str) -> bool:
    return DATE.fullmatch(plain(cell)) is not None


def is_value(cell: str) -> bool:
    """Whether the cell is data, as against a heading or a label."""
    text = plain(cell).lstrip("<>≤≥= ")
    number = NUMBER.fullmatch(text)
    if number and (not number["unit"] or not text[number.start("unit") - 1].isdigit() or "%" in text):
        return True
    return bool(DATE.fullmatch(text) or CLOCK.fullmatch(text))


def decimal_mark(digits: str) -> str | None:
    """The decimal mark under which `digits` is well formed; the point if both are, None if neither is."""
    return next((mark for mark in ".," if is_well_formed(digits, mark)), None)


def is_well_formed(digits: str, mark: str) -> bool:
    whole, _, decimals = digits.partition(mark)
    grouped = re.fullmatch(r"[0-9]*|[1-9][0-9]{0,2}(?:[., '][0-9]{3})+", whole)
    return bool(grouped) and (not decimals or decimals.isdigit())


def notation_of(cells: Iterable[str]) -> Notation:
    decimal, thousands = set(), set()
    for cell in cells:
        if isinstance(cell, Exact) or not (
            "," in cell or ("." in cell and "." not in decimal) or cell.count(".") > 1
        ):
            continue
        number = NUMBER.fullmatch(plain(cell))
        digits = number["digits"] if number else ""
        if digits[-1:].isdigit() and not EITHER_WAY.fullmatch(digits) and (mark := decimal_mark(digits)):
            decimal |= {mark} & set(digits)
            thousands |= {".", ","} & set(digits) - {mark}
    return Notation(frozenset(decimal), frozenset(thousands))


def name_key(name: str) -> str:
    """What is left of a heading without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def quote(cell: str) -> str:
    return repr(cell[:40] + "..." if len(cell) > 40 else str(cell))
