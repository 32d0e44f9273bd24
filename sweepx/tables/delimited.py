"""Splits delimited text into cells, and finds its separator."""

import csv
import io
import itertools
import re
from collections import Counter

from sweepx.errors import InputError
from sweepx.tables.cells import NUMBER, is_missing, is_value, normalised
from sweepx.tables.grid import CellGrid, check_size

_SEPARATORS = "\t;|,"  # the first wins a tie
_NO_SEPARATOR = "\x1f"  # a control character that splits nothing, for a table of one column
_SAMPLE_LINES = 300
_LAST_LINE = "\0"  # appended to the text; it ends up inside a cell only if a quote is left open
# A cell between spaces: quoted text, or a word with perhaps a time of day or a bracketed unit after it.
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S+(?: \d\d?:\d\d\S*| [(\[][^)\]]*[)\]])?)')


def split_text(text: str, name: str, separator: str | None) -> CellGrid:
    """The cells of `text`. Without `separator`, Excel's `sep=;` line or the text itself decides."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if declared := re.match(r'"?sep=(.)"?\W*?\n', text, re.IGNORECASE):
        separator, text = separator or declared[1], text[declared.end() - 1 :]
    separator = separator or _find_separator(text)
    check_size(name, cells=text.count("\n") + (text.count(separator) if separator != " " else 0))
    if separator == " ":
        rows = [[a or b for a, b in _SPACED_CELL.findall(line)] for line in text.split("\n")]
        return CellGrid(name, rows, range(1, len(rows) + 1), separator)

    rows, lines = [], [1]
    reader = csv.reader(io.StringIO(f"{text}\n{_LAST_LINE}"), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            if reader.line_num > lines[-1] and _has_stray_quote(row, separator):
                raise csv.Error
            rows.append([cell.strip() for cell in row])
            lines.append(reader.line_num + 1)
    except csv.Error:
        raise InputError(
            f"a quote is not closed, or a cell is longer than {csv.field_size_limit():,} characters.",
            f"{name}, row {lines[-1]}",
        ) from None
    return CellGrid(name, rows[:-1], lines[:-2], separator)


def _has_stray_quote(row: list[str], separator: str) -> bool:
    """Whether a cell of several lines is the result of an unpaired quote, and not a remark with line breaks.

    Such a cell runs to the end of the text, or its last line has about as many separators as a row.
    """
    last_lines = [cell.rpartition("\n")[2] for cell in row if "\n" in cell]
    return any(line == _LAST_LINE or line.count(separator) >= max(len(row) - 1, 2) for line in last_lines)


def _find_separator(text: str) -> str:
    """The separator that splits the first lines best. Runs of spaces are the last resort."""
    filled = (line[:2000].rstrip("\n") for line in io.StringIO(text[:1_000_000]) if line.strip())
    lines = list(itertools.islice(filled, _SAMPLE_LINES))
    scores = {separator: _score(lines, separator) for separator in _SEPARATORS}
    found = [separator for separator in _SEPARATORS if scores[separator][1] >= min(2, len(lines))]
    found = found or [separator for separator in _SEPARATORS if lines and separator in lines[0]]
    if found == [","] and _is_one_column(lines):
        return _NO_SEPARATOR
    if found:
        return max(found, key=lambda separator: scores[separator])
    return _NO_SEPARATOR if _is_one_column(lines) or not lines or len(lines[-1].split()) < 2 else " "


def _score(lines: list[str], separator: str) -> tuple[int, int]:
    """How many characters end up in cells that are values, and how many lines share the commonest width."""
    rows = [next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in lines]
    clean = [cell for row in rows if len(row) > 1 for cell in row if not re.search(r"[\t;|]|,.*,", cell)]
    widths = Counter(len(row) for row in rows if len(row) > 1)
    return sum(len(cell) for cell in clean if is_value(cell.strip())), max(widths.values(), default=0)


def _is_one_column(lines: list[str]) -> bool:
    """Whether the lines are a heading over single values, in which a comma or a space separates no cells."""
    if not lines or "," in lines[0] or all(map(is_value, lines[0].split())):
        return False
    cells = [line.strip().strip('"') for line in lines[1:]]
    if len(lines[0].split()) > 1 and any(re.fullmatch(r"\d{1,3} \d{3}", cell) for cell in cells):
        return False  # `12 345` under two words is more likely two columns than one number
    numbers = [NUMBER.fullmatch(normalised(cell)) for cell in cells]
    return all(
        is_missing(cell) or is_value(cell) or NUMBER.fullmatch(normalised(cell)) for cell in cells
    ) and not any(number and number["digits"].count(",") > 1 for number in numbers)
