"""A long table, with a row for each measurement, as a wide one with a column for each thing measured.

The rows stay as they are, so each new column has gaps in the rows of the others.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import pairwise

from sweepx.config.node import ConfigNode
from sweepx.errors import InputError
from sweepx.formulas.units import is_unit
from sweepx.tables.blocks import filled_down
from sweepx.tables.cells import CENSORED, is_missing, is_value, name_key
from sweepx.tables.faults import RowShapes
from sweepx.tables.grid import CellGrid, check_size
from sweepx.tables.header import TableLayout, TextColumn, find_layout, text_column
from sweepx.tables.headings import find_column

MOST_LABELS = 500

#: The headings that are recognised without the key `long`.
_HEADINGS = {
    "value": {"value", "values", "measurement", "measured", "result", "concentration", "reading"},
    "sd": {"sd", "std", "stdev", "standarddeviation", "valuesd"},
    "unit": {"unit", "units", "uom", "unitofmeasure"},
    "qualifier": {"qualifier", "operator", "prefix", "sign"},
}


def long_or_wide(
    grid: CellGrid,
    expected: Collection[str],
    header: int | None,
    node: ConfigNode | None,
    outputs: Collection[str],
    renames: Mapping[str, ConfigNode],
) -> tuple[TableLayout, str | None]:
    """As `find_layout`, but a long table is widened. Also returns its column of names, if it has one.

    Without `node`, the key `long`, a table is long if no heading names one of `outputs`, and some labels do.
    """
    ours = {name_key(str(heading.value)): name for name, heading in renames.items()}
    wanted = {*map(name_key, outputs), *(key for key, name in ours.items() if name in outputs)}
    if node is None:
        wide = find_layout(grid, expected, is_unit, header)
        # A long table's row has an output's name too, and can pass for the header. But it also has values.
        is_header = not any(is_value(column.heading) for column in wide.columns)
        is_by_position = any(type(renames[name].value) is int for name in renames if name in outputs)
        if is_by_position or (is_header and any(_keys(column) & wanted for column in wide.columns)):
            return wide, None
    plain = [heading for headings in _HEADINGS.values() for heading in headings]
    plain += [str(each.value) for _, each in node.items()] if node else []
    try:
        layout = find_layout(
            grid, [*plain, *(n for n in expected if name_key(n) not in wanted)], is_unit, header
        )
    except InputError:
        if node is None:
            return wide, None
        raise
    roles = _roles(layout.columns, node, wanted)
    if "name" not in roles or "value" not in roles:
        if node is None:
            return wide, None
        raise node.error(
            "`long` needs the headings of two columns, as in `{name: parameter, value: result}`."
        )
    shapes = RowShapes.of(layout.columns)
    for column in layout.columns:
        if column.mostly(is_value) or column in roles.values():
            shapes.check(column, by_position=False)
    members = _rows_by_label(filled_down(roles["name"]), roles["value"], outputs)
    return _with_columns(layout, roles, members, ours), roles["name"].name


def _keys(column: TextColumn) -> set[str]:
    return {name_key(column.name), name_key(column.heading)}


def _roles(columns: list[TextColumn], node: ConfigNode | None, wanted: set[str]) -> dict[str, TextColumn]:
    """The columns that hold the name, the value, and perhaps more of each measurement."""
    roles = {}
    for role, headings in _HEADINGS.items():
        if len(fitting := [column for column in columns if name_key(column.name) in headings]) == 1:
            roles[role] = fitting[0]

    def matches(column: TextColumn) -> int:
        labels = set() if column.mostly(is_value) else set(column.cells)
        return sum(bool(_keys(text_column(column.grid, 0, [], label)) & wanted) for label in labels)

    if matches(best := max(columns, key=matches)):
        roles["name"] = best
    for role, heading in node.only("name", *_HEADINGS).items() if node else ():
        with heading.blame():
            roles[role] = find_column(columns, heading.text())
    return roles


def _rows_by_label(names: TextColumn, values: TextColumn, outputs: Collection[str]) -> dict[str, list[int]]:
    """Labels that differ only in case, spaces or punctuation are one, unless both are `outputs`."""
    members: dict[str, list[int]] = {}
    spellings: dict[str, str] = {}
    for row, (label, value) in enumerate(zip(names.cells, values.cells, strict=True)):
        if not label and not is_missing(value):
            raise names.error(row, "is empty, and every value needs the name of what was measured.")
        if label:
            first = spellings.setdefault(name_key(label), label)
            members.setdefault(label if {label, first} <= set(outputs) else first, []).append(row)
    if len(members) > MOST_LABELS:
        raise InputError(
            f"'{names.heading}' names {len(members):,} things; the limit is {MOST_LABELS}.", names.grid.name
        )
    return members


def _with_columns(
    layout: TableLayout, roles: dict[str, TextColumn], members: dict[str, list[int]], ours: dict[str, str]
) -> TableLayout:
    """The old columns keep their positions, and those that are spread out become empty."""
    source, old = roles["value"], layout.columns
    spread = [roles[role] for role in ("value", "sd") if role in roles]
    width = len(old) + len(members) * len(spread)
    check_size(source.grid.name, cells=width * len(source.rows))
    emptied = {column.index for role, column in roles.items() if role != "name"}
    rows = [[""] * width for _ in source.rows]
    for column in (column for column in old if column.index not in emptied):
        for made, cell in zip(rows, column.cells, strict=True):
            made[column.index] = cell
    # What describes a sample may stand once, on the first of its rows.
    left = min(column.index for column in roles.values())
    for above, made in pairwise(rows):
        empty = next((index for index in range(left) if made[index]), left)
        made[:empty] = above[:empty]
    moved: dict[tuple[int, int], int] = {}
    grid = replace(source.grid, rows=rows, lines=[source.grid.lines[row] for row in source.rows], moved=moved)
    columns = [replace(column, grid=grid, rows=range(len(rows))) for column in old]
    for origin in spread:
        cells = _qualified(source, roles.get("qualifier")) if origin is source else origin.cells
        # A unit in the heading of the errors is their own.
        own_unit = None if origin is source else "%" if "%" in origin.heading else origin.unit
        units = None if own_unit else roles.get("unit")
        written = units.cells if units else [""] * len(rows)
        for label, own in members.items():
            column = text_column(grid, len(columns), range(len(rows)), label)
            filled = [row for row in own if not is_missing(cells[row])]
            kinds = {written[row] for row in filled} - {""}
            for row in own:
                has_own_unit = len(kinds) > 1 and cells[row][-1:].isdigit()
                if units and has_own_unit and not written[row]:
                    raise units.error(row, f"is empty, and other rows of '{label}' have different units.")
                rows[row][column.index] = f"{cells[row]} {written[row]}" if has_own_unit else cells[row]
                moved[row, column.index] = origin.index
            unit = own_unit or (kinds.pop() if len(kinds) == 1 else "") or column.unit or source.unit
            if origin is not source:
                name = next((ours[key] for key in _keys(column) if key in ours), column.name)
                name = f"{name}_sd" if filled else f"column {column.index + 1}"
                column = replace(column, name=name, heading=f"{origin.name} of {label}" * bool(filled))
            columns.append(replace(column, unit=unit, is_unit_given=True) if unit else column)
    note = (
        f"{grid.name}: read as a long table, where '{roles['name'].heading}' says what '{source.heading}' is."
    )
    return TableLayout(columns, layout.has_header, [*layout.notes, note])


def _qualified(values: TextColumn, qualifiers: TextColumn | None) -> list[str]:
    """The values, each with any `<` or `>` that stands in a column of its own."""
    if qualifiers is None:
        return values.cells
    pairs = zip(qualifiers.cells, values.cells, strict=True)
    return [
        sign + value if CENSORED.fullmatch(sign + value) and is_value(value) else value
        for sign, value in pairs
    ]
