"""Reads one sheet of an xlsx workbook, with each cell as the text that a CSV file would hold."""

import datetime
import io
import re
import unicodedata
import warnings
import zipfile
from decimal import Decimal
from typing import Any

from sweepx.errors import InputError, unknown_name
from sweepx.formulas.units import is_plain
from sweepx.tables.cells import NumericCell, UnsavedCell, is_value, name_key
from sweepx.tables.grid import CellGrid, check_size

# openpyxl's streaming reader shows neither merged cells, hidden rows nor formulas that were saved without a
# result, so these are looked for in the sheet's XML.
_MERGED = re.compile(rb'mergeCell ref="([A-Z]+[0-9]+:[A-Z]+[0-9]+)"')
_UNCALCULATED = re.compile(
    rb'<c r="([A-Z]+[0-9]+)"(?![^>]*t="str")[^>]*><f[^>]*?(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)

_SHOWN = re.compile(r'(?:"([<>]) ?")?(?:[#0,.]+|General)[\\ ]*(?:"([^"]*)")?')
_HIDDEN = re.compile(rb'<row r="([0-9]+)"[^>]* hidden="(?:1|true)"')
# A library that cannot calculate, such as XlsxWriter, stores 0 and asks the spreadsheet to do it on opening.
_RECALCULATES = re.compile(rb'fullCalcOnLoad="(?:1|true)"')
_PLACEHOLDER = re.compile(rb'<c r="([A-Z]+[0-9]+)"[^>]*><f[^>]*?(?:/>|>[^<]*</f>)<v>0</v></c>')


def read_sheet(content: bytes, name: str, sheet: str | int | None) -> CellGrid:
    """`sheet` is a name or a position from 1. With None, the one visible sheet that holds a table is read."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            check_size(name, size=sum(member.file_size for member in archive.infolist()))
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            chosen = _choose_sheet(book.worksheets, sheet, name)
            name = f"{name}, sheet '{chosen.title}'" if len(book.worksheets) > 1 else name
            source = archive.read(chosen._worksheet_path)
            unsaved = _UNCALCULATED.findall(source)
            settings = [member for member in archive.namelist() if member.endswith("workbook.xml")]
            if any(_RECALCULATES.search(archive.read(member)) for member in settings):
                unsaved += _PLACEHOLDER.findall(source)
            rows = _rows(chosen, name, {address.decode() for address in unsaved})
            _fill_merged(rows, source)
    except InputError:
        raise
    except Exception:  # a damaged archive can fail anywhere in zipfile, the XML parser or openpyxl
        raise InputError(
            "this is not an xlsx workbook, or it is damaged. Save it as xlsx or CSV.", name
        ) from None
    hidden = set(map(int, _HIDDEN.findall(source)))
    return CellGrid(name, rows, range(1, len(rows) + 1), has_unsaved=bool(unsaved), hidden=hidden)


def _choose_sheet(sheets: list[Any], wanted: str | int | None, name: str) -> Any:
    titles = [sheet.title for sheet in sheets]
    if wanted is None:
        filled = [sheet for sheet in sheets if sheet.sheet_state == "visible" and _holds_table(sheet)]
        if len(filled) > 1:
            listed = ", ".join(sheet.title for sheet in filled)
            raise InputError(f"the workbook has several sheets ({listed}). Choose one with 'sheet'.", name)
        return (filled or sheets)[0]
    for spelling in (str, name_key):
        matching = [sheet for sheet in sheets if spelling(sheet.title) == spelling(str(wanted))]
        if len(matching) == 1:
            return matching[0]
    if isinstance(wanted, int) and 1 <= wanted <= len(sheets):
        return sheets[wanted - 1]
    raise InputError(unknown_name("sheet", str(wanted), titles), name)


def _holds_table(sheet: Any) -> bool:
    """False for a sheet of notes, which has no values, and at most two filled cells in a row."""
    sheet.reset_dimensions()
    return any(
        len(row) - row.count(None) > 2 or any(value is not None and is_value(str(value)) for value in row)
        for row in sheet.iter_rows(values_only=True)
    )


def _rows(sheet: Any, name: str, unsaved: set[str]) -> list[list[str]]:
    sheet.reset_dimensions()  # some programs write a wrong size, which would cut the table short
    rows, cells = [], 0
    for row in sheet.iter_rows():
        texts = [
            UnsavedCell("0") if unsaved and getattr(cell, "coordinate", "") in unsaved else _text(cell)
            for cell in row
        ]
        cells += len(texts) + 1
        check_size(name, cells=cells)
        while texts and not texts[-1]:
            texts.pop()
        rows.append(texts)
    while rows and not rows[-1]:
        rows.pop()
    width = max(map(len, rows), default=0)
    check_size(name, cells=width * len(rows))
    return [row + [""] * (width - len(row)) for row in rows]


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        # A cell that shows 80% holds 0.8; the sign must survive for a column whose unit is %.
        if "%" in cell.number_format and "%" in re.sub(r'"[^"]*"|[\\_].', "", cell.number_format):
            return NumericCell(f"{Decimal(repr(value)).scaleb(2):f}%")
        # A format such as `"<"0.0 "mg/L"` shows what the number alone does not say.
        shown = '"' in cell.number_format and _SHOWN.fullmatch(cell.number_format.partition(";")[0])
        side, unit = (shown[1] or "", shown[2] or "") if shown else ("", "")
        return NumericCell(f"{side}{repr(value).removesuffix('.0')}" + f" {unit.strip()}" * is_plain(unit))
    if isinstance(value, datetime.datetime) and _is_elapsed(value, cell):
        from openpyxl.utils.datetime import to_excel

        value = datetime.timedelta(days=to_excel(value, cell.parent.parent.epoch))
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return unicodedata.normalize("NFC", str(value)).strip()


def _is_elapsed(value: datetime.datetime, cell: Any) -> bool:
    """Whether it is over 24 h in a cell that shows only a time, which openpyxl takes for a date in 1900."""
    shown = re.sub(r'"[^"]*"|\[[^\]]*\]', "", cell.number_format.lower())
    return value.year < 1910 and not re.search("[dy]", shown)


def _fill_merged(rows: list[list[str]], source: bytes) -> None:
    """Copies a cell that is merged downwards, such as a phase's name, into every row that it covers.

    A unit that is merged sideways is copied too.
    """
    from openpyxl.utils import range_boundaries

    for reference in _MERGED.findall(source):
        left, top, right, bottom = range_boundaries(reference.decode())
        if top == bottom <= len(rows) and left <= len(rows[0]) and is_plain(unit := rows[top - 1][left - 1]):
            rows[top - 1][left:right] = [unit] * len(rows[top - 1][left:right])
        if left == right and top <= len(rows) and left <= len(rows[0]):
            for row in rows[top:bottom]:
                row[left - 1] = rows[top - 1][left - 1]
