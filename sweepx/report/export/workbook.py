"""An xlsx workbook with a sheet for each table, in which no cell is a formula."""

import itertools
import math
import re
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import xlsxwriter

from sweepx.errors import InputError
from sweepx.report.export.sheets import ROOT, FlatTable, group_sheets
from sweepx.report.groups import group_modules
from sweepx.report.reading import sentences_attr

# The limits of the xlsx format.
MOST_ROWS, MOST_COLUMNS, LONGEST_TEXT = 1_048_576, 16_384, 32_767
_LONGEST_SHEET_NAME = 31


def write_workbook(tree: xr.DataTree, groups: Mapping[str, xr.Dataset], path: Path, place: str) -> None:
    """Writes to the scratch file `path`. Messages name `place`, the file that the user asked for."""
    # The analysis is what most readers came for, so the runs go last.
    names = sorted(groups, key=lambda name: name == ROOT)
    sheets = [sheet for name in names for sheet in group_sheets(tree, name, groups[name])]
    for sheet in sheets:
        _refuse_too_large(sheet, [name for name in tree.children if "_" not in name], place)
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".sweepx-") as scratch, path.open("wb") as file:
        book = xlsxwriter.Workbook(file, {"constant_memory": True, "tmpdir": scratch, "use_zip64": True})
        bold = book.add_format({"bold": True})
        try:
            for sheet in sheets:
                _add(book, sheet.name, sheet.headers, _rows(sheet), bold)
            _add(book, "about", ["about", "text"], _about(tree, groups), bold).set_column(0, 1, 30)
            book.close()
        except xlsxwriter.exceptions.FileCreateError as error:
            raise error.args[0] from None  # The OSError that it wraps.
        finally:
            for worksheet in book.worksheets():
                worksheet.row_data_fh.close()


def _refuse_too_large(sheet: FlatTable, groups: list[str], place: str) -> None:
    if sheet.rows >= MOST_ROWS:
        problem = f"{sheet.rows:,} rows, and a sheet of xlsx holds {MOST_ROWS - 1:,} below its header"
    elif len(sheet.headers) > MOST_COLUMNS:
        problem = f"{len(sheet.headers):,} columns, and a sheet of xlsx holds {MOST_COLUMNS:,}"
    elif (longest := max(map(len, sheet.texts()))) > LONGEST_TEXT:
        problem = f"a text of {longest:,} characters, and a cell of xlsx holds {LONGEST_TEXT:,}"
    else:
        return
    ways = [f"--group {name}" for name in groups if not sheet.name.startswith(name)]
    raise InputError(
        f"the table '{sheet.name}' has {problem}. Write .csv or .nc, or take a part with "
        f"{', '.join([*ways, '--at'])} or --outputs.",
        place,
    )


def _rows(sheet: FlatTable) -> Iterator[Sequence[Any]]:
    for shape, columns in sheet.batches():
        yield from zip(*(np.broadcast_to(column, shape).ravel().tolist() for column in columns), strict=True)


def _about(tree: xr.DataTree, groups: Mapping[str, xr.Dataset]) -> Iterator[Sequence[Any]]:
    """The rows of the sheet `about`: warnings, methods, the root's attributes, and what each name means."""
    if not tree.attrs.get("complete"):
        yield "warning", "This study is not finished. Runs with the status not_run have no values yet."
    for name, dataset in groups.items():
        yield from (("warning", text) for text in sentences_attr(dataset, "warnings"))
        yield from [(f"method of {name}", str(dataset.attrs["method"]))] if "method" in dataset.attrs else []
    for name, module in group_modules(tree).items():
        if name in groups and hasattr(module, "table_notes"):
            yield from ((f"note on {name}", text) for text in module.table_notes(tree))
    for key, value in tree.attrs.items():
        text = str(value)
        for start in range(0, len(text), LONGEST_TEXT - 1):
            yield key, text[start : start + LONGEST_TEXT - 1]
    meanings = {
        n: v.attrs.get("long_name") for dataset in groups.values() for n, v in dataset.variables.items()
    }
    yield from (
        (str(name), str(meaning)) for name, meaning in meanings.items() if meaning and meaning != name
    )


def _add(book: Any, name: str, headers: list[str], rows: Iterable[Sequence[Any]], bold: Any) -> Any:
    """Adds a worksheet under a valid, unused name, and returns it. NaN leaves its cell empty."""
    stem, taken = re.sub(r"\W", "_", name), {sheet.name.lower() for sheet in book.worksheets()}
    endings = itertools.chain([""], (f"_{number}" for number in itertools.count(2)))
    titles = (stem[: _LONGEST_SHEET_NAME - len(ending)] + ending for ending in endings)
    sheet = book.add_worksheet(next(title for title in titles if title.lower() not in taken))
    sheet.freeze_panes(1, 0)
    for column, header in enumerate(headers):
        sheet.set_column(column, column, min(40, max(13, len(header) + 2)))
        sheet.write_string(0, column, _text(header), bold)
    for row, cells in enumerate(rows, 1):
        for column, cell in enumerate(cells):
            if not isinstance(cell, float | int):
                sheet.write_string(row, column, _text(str(cell)))
            elif math.isfinite(cell):
                sheet.write_number(row, column, cell)
            elif math.isinf(cell):
                sheet.write_string(row, column, str(cell))
    return sheet


def _text(text: str) -> str:
    # XlsxWriter takes text between these tags for XML of its own, and would write it as it is.
    return f" {text}" if text.startswith("<r>") and text.endswith("</r>") else text
