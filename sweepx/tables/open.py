"""Opens a table as text or as a workbook, by its contents and not by its file name."""

import codecs
import unicodedata
from pathlib import Path

from sweepx.errors import InputError, unknown_name
from sweepx.tables.delimited import split_text
from sweepx.tables.grid import CellGrid, check_size
from sweepx.tables.workbook import read_sheet

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"  # how an .xls file starts, and an encrypted xlsx
_ZIP = b"PK\x03\x04"  # how an xlsx file starts


def read_grid(
    path: Path, sheet: str | int | None = None, *, separator: str | None = None, encoding: str | None = None
) -> CellGrid:
    """The cells of a text file, or of a workbook's `sheet`, which is a name or a position from 1."""
    name = str(path)
    content = _read(path)
    if content.startswith(_OLD_EXCEL):
        raise InputError(
            "this workbook is an old .xls or has a password. Save it as plain xlsx or CSV.", name
        )
    if content.startswith(_ZIP):
        grid = read_sheet(content, name, sheet)
    elif sheet is not None:
        raise InputError("'sheet' is given, but this is a text file and has no sheets.", name)
    else:
        grid = split_text(_decode(content, name, encoding), name, separator)
    if not any(map(any, grid.rows)):
        raise InputError("the table is empty.", grid.name)
    return grid


def _read(path: Path) -> bytes:
    try:
        if not path.exists():
            beside = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
            hint = unknown_name("file", path.name, beside).rpartition("'. ")[2]
            raise InputError(f"cannot find the table '{path}'. {hint if hint.endswith('?') else ''}".strip())
        if not path.is_file():
            raise InputError(f"'{path}' is not a file. A table is a CSV, TSV or xlsx file.")
        check_size(str(path), size=path.stat().st_size)
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the table '{path}': {error.strerror}.") from None


def _decode(content: bytes, name: str, encoding: str | None) -> str:
    """The text in `encoding`; without one, as its byte-order mark says, or as UTF-8, or as Windows-1252."""
    encoding = encoding or next(
        (codec for mark, codec in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), None
    )
    # Latin text in UTF-16 has a zero in every other byte, which shows the byte order where no mark does.
    head = content[:200]
    if encoding is None and head.count(0) > len(head) / 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"unknown encoding '{encoding}'. Examples are utf-8, cp1250 and gbk.") from None
    except UnicodeError:
        if encoding:
            raise InputError(f"this is not {encoding} text. Save it as CSV or xlsx.", name) from None
        text = content.decode("cp1252", errors="replace")
    if sum(letter < "\t" for letter in text[:2000].rstrip("\0")) > 10 or text.startswith("%PDF"):
        raise InputError("this is neither text nor an xlsx workbook. Save the table as CSV or xlsx.", name)
    return unicodedata.normalize("NFC", text.replace("\ufeff", "").replace("\0", "").rstrip("\x1a"))
