"""Splits delimited text into cells, and finds its separator."""

import csv
import io
import itertools
import re
from collections import Counter

from sweepx.errors import InputError
from sweepx.tables.cells import NUMBER, is_missing, is_value, plain
from sweepx.tables.grid import CellGrid, check_size

_SEPARATORS = "\t;|,"  # the first wins a tie
_NONE = "\x1f"  # for a table of one column
_SAMPLE_LINES = 300
_END = "\0"  # a last line, which only an open quote can swallow
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S+(?: \d\d?:\d\d\S*| [(\[][^)\]]*[)\]])?)')


def split_text(text: str, name: str, separator: str | None) -> CellGrid:
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if declared := re.match(r'"?sep=(.)"?\W*?\n', text, re.IGNORECASE):
        separator, text = separator or declared[1], text[declared.end() - 1 :]
    separator = separator or _find_separator(text)
    check_size(name, cells=text.count("\n") + (text.count(separator) if separator != " " else 0))
    if separator == " ":
        rows = [[a or b for a, b in _SPACED_CELL.findall(line)] for line in text.split("\n")]
        return CellGrid(name, rows, range(1, len(rows) + 1), separator)

    rows, lines = [], [1]
    reader = csv.reader(io.StringIO(f"{text}\n{_END}"), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            if reader.line_num > lines[-1] and _swallows_rows(row, separator):
                raise csv.Error
            rows.append([cell.strip() for cell in row])
            lines.append(reader.line_num + 1)
    except csv.Error:
        raise InputError(
            f"a quote is not closed, or a cell is longer than {csv.field_size_limit():,} characters.",
            f"{name}, row {lines[-1]}",
        ) from None
    return CellGrid(name, rows[:-1], lines[:-2], separator)


def _swallows_rows(row: list[str], separator: str) -> bool:
    """Whether a cell of several lines is the work of a stray quote."""
    last_lines = [cell.rpartition("\n")[2] for cell in row if "\n" in cell]
    return any(line == _END or line.count(separator) >= max(len(row) - 1, 2) for line in last_lines)


def _find_separator(text: str) -> str:
    filled = (line[:2000].rstrip("\n") for line in io.StringIO(text[:1_000_000]) if line.strip())
    lines = list(itertools.islice(filled, _SAMPLE_LINES))
    scores = {separator: _score(lines, separator) for separator in _SEPARATORS}
    found = [separator for separator in _SEPARATORS if scores[separator][1] >= min(2, len(lines))]
    found = found or [separator for separator in _SEPARATORS if lines and separator in lines[0]]
    if found == [","] and _is_one_column(lines):
        return _NONE
    if found:
        return max(found, key=lambda separator: scores[separator])
    return _NONE if _is_one_column(lines) or not lines or len(lines[-1].split()) < 2 else " "


def _score(lines: list[str], separator: str) -> tuple[int, int]:
    """How much of the text falls into clean values, and how many lines agree on a number of cells."""
    rows = [next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in lines]
    clean = [cell for row in rows if len(row) > 1 for cell in row if not re.search(r"[\t;|]|,.*,", cell)]
    widths = Counter(len(row) for row in rows if len(row) > 1)
    return sum(len(cell) for cell in clean if is_value(cell.strip())), max(widths.values(), default=0)


def _is_one_column(lines: list[str]) -> bool:
    """A heading over single values, which may hold a decimal comma, a unit or a time of day."""
    if not lines or "," in lines[0] or all(map(is_value, lines[0].split())):
        return False
    cells = [line.strip().strip('"') for line in lines[1:]]
    if len(lines[0].split()) > 1 and any(re.fullmatch(r"\d{1,3} \d{3}", cell) for cell in cells):
        return False  # two columns, more likely than thousands
    numbers = [NUMBER.fullmatch(plain(cell)) for cell in cells]
    return all(
        is_missing(cell) or is_value(cell) or NUMBER.fullmatch(plain(cell)) for cell in cells
    ) and not any(number and number["digits"].count(",") > 1 for number in numbers)
