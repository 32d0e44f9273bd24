"""CSV in which numbers keep every bit, and text stays text in a spreadsheet."""

import contextlib
import functools
import re
from pathlib import Path

import numpy as np

from sweepx.report.destination import destination, written_whole
from sweepx.report.export.sheets import FlatTable
from sweepx.report.reading import is_numeric

# Where a spreadsheet would see a formula begin: at =, +, - or @, or their full-width forms, first in a cell.
# If it is set to another separator, a cell also begins after a semicolon, a tab or a line break.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*+[=+\-@\uff1d\uff0b\uff0d\uff20])")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


def write_csv(sheets: list[FlatTable], path: Path, overwrite: bool) -> list[Path]:
    """Writes the first table to `path`, and each further one beside it, as `NAME_depth.csv`."""
    paths = [path]
    for sheet in sheets[1:]:
        ending = re.sub(r"\W", "_", sheet.name.removeprefix(sheets[0].name))
        ending = ending if ending.startswith("_") else f"_{ending}"
        while any(each.stem.casefold() == (path.stem + ending).casefold() for each in paths):
            ending += "_"  # On Windows and macOS, names that differ only in case are one file.
        paths.append(destination(path.with_stem(path.stem + ending), overwrite=overwrite))
    with contextlib.ExitStack() as files:
        for sheet, target in zip(sheets, paths, strict=True):
            _write(sheet, files.enter_context(written_whole(target)))
    return paths


def _write(sheet: FlatTable, path: Path) -> None:
    # Excel needs a byte order mark to read UTF-8, but other programs stumble on it, so ASCII goes without.
    encoding = "utf-8" if all(map(str.isascii, sheet.texts())) else "utf-8-sig"
    with path.open("w", encoding=encoding, errors="replace", newline="") as file:
        file.write(",".join(map(_text, sheet.headers)) + "\n")
        for shape, columns in sheet.batches():
            cells = [np.broadcast_to(_cells(column), shape).ravel().tolist() for column in columns]
            file.write("\n".join(map(",".join, zip(*cells, strict=True))) + "\n")


def _cells(values: np.ndarray) -> np.ndarray:
    """The values as CSV text, in the same shape. NaN is an empty cell."""
    flat = values.ravel().tolist()
    cells = np.array(list(map(repr, flat) if is_numeric(values) else map(_text, map(str, flat))), object)
    if values.dtype.kind == "f":
        cells[np.isnan(values).ravel()] = ""
    return cells.reshape(values.shape)


@functools.lru_cache(maxsize=1024)
def _text(text: str) -> str:
    """Text as a cell: with an apostrophe before anything like a formula, and quoted if need be."""
    text = _FORMULA.sub(r"\1'", text.replace("\0", ""))
    return '"{}"'.format(text.replace('"', '""')) if _NEEDS_QUOTES.search(text) else text
