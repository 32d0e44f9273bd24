"""Finds a column's unit wherever it stands in the heading, once the unit that the study needs is known.

That unit tells `Volume L` from `NH4 tank L`: a word is a unit only if it measures what the column holds.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from sweepx.errors import InputError
from sweepx.formulas.units import is_basis, is_plain, is_same_kind, is_unit, scale
from sweepx.tables.header import TextColumn

_LONGEST_HEADING = 200  # characters
_MOST_WORDS = 6  # of one unit
_WORD = re.compile(r"[^\s_,;:()\[\]{}/.]+(?:\.\d+)?|\)")
_WITHOUT_SLASH = re.compile(r"([kmuµμn]?(?:g|mol)|m3|m³|m?L)(?<!^m)([Ll]|m3|m³|[dhs]|hr|min)")  # mgL, m3h
_MULTIPLIER = re.compile(
    r"(?i)(?:\b|(?<=[x*\N{MULTIPLICATION SIGN}]))(?:10*[,. ]?000\b|10\^-?\d|10[⁻²³⁴⁵⁶]|1e-?\d)"
    r"|[x*\N{MULTIPLICATION SIGN}] ?10+\b|\b(?:thousand|million)"
)
_QUOTIENT = re.compile(
    r"(?i)(?<![^\W_])(?:(?:[kmuµμn]?(?:g|mol)|m3|m³|ml)[A-Z]{0,3}/[^\W_]+|[^\W_]{2,}/(?:l|m3|m³))(?![^\W_])"
)


class _Candidate(NamedTuple):
    """Some words of a heading that may be a unit."""

    unit: str
    before: str
    after: str

    def contains(self, other: "_Candidate") -> bool:
        return len(self.before) <= len(other.before) and len(self.after) <= len(other.after)

    @property
    def is_compound(self) -> bool:
        return bool(re.search(r"[/%‰°]|-1|⁻|^[muµμ]M$|^pp[mb]$|^(?i:[MG]GD|gp[md])$", self.unit))

    @property
    def follows_number(self) -> bool:
        """As in `SV 30 min`, where it may belong to that number and not to the column."""
        return bool(re.search(r"(?<![^\W_])\d[\d.,]*\s*$", self.before))


def column_unit(column: TextColumn, wanted: str) -> str | None:
    """The unit that the column's numbers are in, or None if the file does not say. Refuses a doubtful one.

    One that the file or the study clearly states is returned even if it cannot be converted to `wanted`.
    """
    stated = None if column.unit == "-" and not is_same_kind("-", wanted) else column.unit
    if column.is_unit_given or (stated and wanted and column.is_name_known and is_same_kind(stated, wanted)):
        return stated
    heading = column.heading[:_LONGEST_HEADING]
    if column.is_name_known:  # The letters of a name such as `V_L` or `t_d` are no unit.
        heading = "name" + heading.removeprefix(column.name) if heading.startswith(column.name) else heading
    candidates = list(_candidates(heading))
    fitting = [each for each in candidates if is_same_kind(each.unit, wanted)]
    if stated and is_same_kind(stated, wanted):
        fitting = [_Candidate(stated, heading.rpartition(stated)[0], "")]
    else:
        fitting = [a for a in fitting if not any(b is not a and b.contains(a) for b in fitting)]
        fitting = [each for each in fitting if not re.search(r"\bof $", each.before)]  # time of day
        fitting = [each for each in fitting if each.unit != "in"] or fitting
    if not fitting and stated and heading.endswith((")", "]")):
        return stated
    doubt = _doubt(fitting, wanted) if fitting else _other_kind(heading, candidates, wanted)
    if fitting and (multiplier := _MULTIPLIER.search(fitting[0].before[-12:] + " " + fitting[0].after[:8])):
        doubt = f"{multiplier[0]} {fitting[0].unit}"
    if doubt:
        raise InputError(
            f"the heading '{heading}' may give the unit '{doubt}', and the model needs '{wanted}'. "
            "Say what the column's unit is under `units`.",
            column.grid.name,
        )
    return fitting[0].unit if fitting else None


def _candidates(heading: str) -> Iterator[_Candidate]:
    """Each run of words that reads as a unit, as written or with the slashes that a file's headings lose."""
    words = list(_WORD.finditer(heading))
    for index, first in enumerate(words):
        before = heading[: first.start()]
        # A unit follows a slash only after a name, as in `Time/min`, and not within another unit.
        if before.endswith("/") and index > 1 and is_plain(words[index - 1][0]):
            continue
        if is_basis(first[0]) or (first[0] in ("1", "-", "as") and heading[first.end() :][:1] != "/"):
            continue
        for last in words[index : index + _MOST_WORDS]:
            text, after = heading[first.start() : last.end()], heading[last.end() :]
            is_whole_heading = not (before or after) and " " in text  # `mg/L NH4` ends with the name.
            if after.lstrip().startswith("/") or is_whole_heading or not re.search(r"[^\d\s-]", text):
                continue
            with_slashes = re.sub(r"[_.]+(?:per_)?", "/", _WITHOUT_SLASH.sub(r"\1/\2", text))
            for unit in dict.fromkeys([text, with_slashes]):
                if is_unit(unit):
                    yield _Candidate(unit, before, after)
    for word in words:
        if word[0] == "C" and not heading[: word.start()].endswith("/"):
            yield _Candidate("C", heading[: word.start()], heading[word.end() :])


def _doubt(fitting: list[_Candidate], wanted: str) -> str | None:
    """Of units of the right kind, one that would change the numbers and may not be meant as the unit."""
    for each in fitting:
        is_word = (
            each.unit == "min" and each.before.endswith("_") and not re.search("(?i)time|^t_", each.before)
        )
        is_doubtful = is_word or not (is_plain(each.unit) or each.unit in ("C", "F", "fraction"))
        is_doubtful |= each.follows_number and not each.is_compound
        is_bracketed = each.before.endswith(("(", "["))
        if is_doubtful and not is_bracketed and scale(each.unit, wanted) != (1, 0):
            return each.unit
        if per_time := re.match(r"[ ._](?:[dhs]|hr|day)(?![^\W_])", each.after):
            return each.unit + per_time[0]
    scales = {scale(each.unit, wanted): each.unit for each in fitting}
    return "' or '".join(scales.values()) if len(scales) > 1 else None


def _other_kind(heading: str, candidates: list[_Candidate], wanted: str) -> str | None:
    """What is clearly meant as a unit, though it does not fit. A model without units has none to fit."""
    if is_same_kind("", wanted):
        return None
    clear = [each for each in candidates if each.is_compound and is_plain(each.unit)]
    if labels := [each for each in clear if each.follows_number]:
        clear = [each for each in clear if not any(len(each.before) >= len(label.before) for label in labels)]
    elif unreadable := _QUOTIENT.search(heading):
        return max([unreadable[0], *(each.unit for each in clear)], key=len)
    return clear[0].unit if clear else None
