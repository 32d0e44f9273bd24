"""Loads the table that a key of a study gives: as a path, or as `{file, sheet, columns, where, ...}`."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, Literal

import pydantic

from sweepx.config.node import ConfigNode, Section
from sweepx.formulas.units import is_unit
from sweepx.tables.cells import NumericCell
from sweepx.tables.dates import DateOrder
from sweepx.tables.grid import CellGrid
from sweepx.tables.header import find_layout
from sweepx.tables.headings import TIME_HEADINGS, name_columns
from sweepx.tables.numbers import Censored, NumberStyle
from sweepx.tables.open import read_grid
from sweepx.tables.table import Table
from sweepx.tables.where import select_rows

__all__ = ["Table", "load_table"]

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


class _TableKeys(Section):
    """The keys that every table takes. docs/tables.md explains them."""

    file: Any = None
    values: Any = None
    sheet: int | str | None = None
    columns: Any = None
    where: Any = None
    repeat: Any = None
    units: dict[str, str] = pydantic.Field(default_factory=dict)
    origin: Any = None
    header: Literal[False] | pydantic.PositiveInt | None = None
    separator: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    dates: DateOrder | None = None
    censored: Censored | None = None
    missing: Any = None


def load_table(
    node: ConfigNode, known: Iterable[str] = (), *, extra_keys: Sequence[str] = (), is_series: bool = False
) -> Table:
    """Reads the table that `node` describes, names its columns and selects its rows.

    Args:
        node: A path, or a mapping of the table's keys.
        known: The names that the caller can use. A heading that differs from one only in case, spaces or
            punctuation takes its spelling.
        extra_keys: Further keys that the mapping may have, which the caller reads itself.
        is_series: Whether this is a study's `series`, which may be a BSM1 influent.
    """
    known = list(known)
    given = node.value if isinstance(node.value, dict) else {"file": node.value}
    if isinstance(node.value, dict):
        node.only(*_TableKeys.model_fields, *extra_keys)
    settings = replace(node, value={key: given[key] for key in given if key not in extra_keys}).parse(
        _TableKeys
    )
    keys = dict(node.items()) if isinstance(node.value, dict) else {"file": node}
    renames = dict(keys["columns"].items()) if "columns" in keys else {}
    gaps = settings.missing if isinstance(settings.missing, list) else [settings.missing]

    with node.blame():
        grid = _read_cells(node, keys, settings)
        expected = [*known, *TIME_HEADINGS, *(str(heading.value) for heading in renames.values())]
        header = 1 if "values" in keys else settings.header
        layout = find_layout(grid, expected, is_unit, header)
        units = dict(keys["units"].items()) if "units" in keys else {}
        named = name_columns(layout, known, renames, units, is_series)
        table = Table(
            named,
            path=keys["file"].path() if "file" in keys else None,
            renamed=tuple(renames),
            style=NumberStyle(
                settings.decimal, settings.censored, frozenset(str(gap) for gap in gaps if gap is not None)
            ),
            date_order=settings.dates,
            origin=keys.get("origin"),
            period=keys.get("repeat"),
            notes=[*layout.notes, *named.notes],
        )
    return select_rows(table, keys["where"]) if "where" in keys else table


def _read_cells(node: ConfigNode, keys: dict[str, ConfigNode], settings: _TableKeys) -> CellGrid:
    if ("file" in keys) == ("values" in keys):
        raise node.error(f"'{node.name}' needs the key 'file' or the key 'values', and not both.")
    if "values" in keys:
        return _inline_grid(keys["values"])
    separator = settings.separator and _SEPARATOR_NAMES.get(settings.separator, settings.separator)
    if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
        raise keys["separator"].error("'separator' must be one character, or tab, or space.")
    return read_grid(keys["file"].path(), settings.sheet, separator=separator, encoding=settings.encoding)


def _inline_grid(node: ConfigNode) -> CellGrid:
    """Columns written in the study itself, or handed over from Python."""
    columns = {name: [_text(cell.value) for cell in column.elements()] for name, column in node.items()}
    if len({len(cells) for cells in columns.values()}) != 1:
        raise node.error("'values' must hold one list per column, all of the same length.")
    rows = [list(columns), *map(list, zip(*columns.values(), strict=True))]
    return CellGrid(node.place, rows, range(1, len(rows) + 1))


def _text(value: Any) -> str:
    if isinstance(value, int | float):
        return NumericCell(value)
    return "NA" if value is None else str(value).strip()
