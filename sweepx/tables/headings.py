"""Gives the columns of a table our names: by `columns`, by their headings, or by a layout that we know."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from sweepx.config.node import ConfigNode
from sweepx.errors import InputError, unknown_name
from sweepx.formulas.units import is_unit
from sweepx.tables.cells import CLOCK, UNIT_LIKE, is_date, name_key
from sweepx.tables.header import TableLayout, TextColumn

# Headings of a time column, most telling first, with the unit that each implies.
TIME_HEADINGS = {
    **dict.fromkeys(["time", "t", "datetime", "timestamp", "thetime", "elapsedtime"]),
    **dict.fromkeys(["day", "days"], "d"),
    **dict.fromkeys(["date", "datum"]),
    "hours": "h",
    "minutes": "min",
    "seconds": "s",
}
# Only for time: after any other name, _min is as likely a minimum.
_TIME_WITH_UNIT = re.compile(
    r"((?i:time)|t)[_ ](?:in[_ ])?((?i:d|h|s|(?:day|hr|hour|min|minute|sec|second)s?))"
)
_ASM1 = ["S_I", "S_S", "X_I", "X_S", "X_BH", "X_BA", "X_P", "S_O", "S_NO", "S_NH", "S_ND", "X_ND", "S_ALK"]
_BSM1_BARE = ["t", *_ASM1, "TSS", "Q", "temperature"]  # and five columns of zeros
_FEWEST_ASM1_COLUMNS = 5  # of a headed influent, which leaves out the columns that are zero


@dataclass
class NamedColumns:
    columns: dict[str, TextColumn]
    original: list[TextColumn]  # under the file's own names
    time: str | None = None
    time_of_day: TextColumn | None = None  # where the file keeps it apart from the date
    is_bsm1: bool = False
    notes: list[str] = field(default_factory=list)


def name_columns(
    layout: TableLayout,
    known: Sequence[str],
    renames: Mapping[str, ConfigNode],
    units: Mapping[str, ConfigNode],
    is_series: bool,
) -> NamedColumns:
    original, is_bsm1, notes = _recognise_bsm1(layout) if is_series else (layout.columns, False, [])
    if not (layout.has_header or is_bsm1 or renames):
        raise InputError(
            "the table has no header. Add one, or give positions, as in `columns: {time: 1, DO: 2}`.",
            original[0].grid.name,
        )
    keys = {*map(name_key, known), *TIME_HEADINGS}
    original = [_without_bare_unit(column, keys) for column in original]
    columns = {name: _chosen(original, node, known) for name, node in renames.items()}
    taken = {column.index for column in columns.values()}
    others = [column for column in original if column.index not in taken and not _is_void(column, known)]
    if "time" in columns:
        time, time_of_day = None, _clock_beside(columns["time"], others, known)
    else:
        time, time_of_day = _find_time(others, known)
    if time is not None and time.unit is None:
        time = replace(time, unit=TIME_HEADINGS.get(name_key(time.name)))

    time_name = "time" if "time" in columns else None
    others = [column for column in others if column is not time_of_day]
    spellings = _spellings(others, known, is_bsm1)
    if time is not None:
        spellings[time.index] = "time" if "time" in known else time.name
    counts = Counter([*spellings.values(), *columns])
    for column in others:
        name = spellings[column.index]
        is_time = time is not None and column.index == time.index
        if counts[name] > 1 and name in known and name not in renames:
            raise InputError(
                f"several columns are headed '{name}'. Choose one by its heading or position, "
                f"as in `columns: {{{name}: {column.index + 1}}}`.",
                column.grid.name,
            )
        if counts[name] > 1:
            name = column.heading if column.heading not in (name, *columns) else f"column {column.index + 1}"
        columns[name] = time if time is not None and is_time else column
        time_name = name if is_time else time_name

    for name, node in units.items():
        ours = time_name if name == "time" else name
        if ours not in columns:
            raise node.error(unknown_name("column", name, columns))
        columns[ours] = replace(columns[ours], unit=node.value)
    return NamedColumns(columns, original, time_name, time_of_day, is_bsm1, notes)


def find_column(columns: Sequence[TextColumn], wanted: str) -> TextColumn:
    for spelling in (str, name_key):
        for part in ("heading", "name"):
            found = [column for column in columns if spelling(getattr(column, part)) == spelling(wanted)]
            if len(found) > 1:
                positions = " or ".join(str(column.index + 1) for column in found)
                raise InputError(f"several columns are headed '{wanted}'. Give the position: {positions}.")
            if found:
                return found[0]
    headings = [column.heading or column.name for column in columns]
    raise InputError(f"in {columns[0].grid.name}, {unknown_name('column', wanted, headings)}")


def _chosen(columns: Sequence[TextColumn], node: ConfigNode, known: Sequence[str]) -> TextColumn:
    if type(node.value) is not int:
        headings = {name_key(text) for column in columns for text in (column.heading, column.name)}
        if node.value in known and name_key(node.name) in headings and name_key(node.value) not in headings:
            raise node.error(f"`columns` has our name first, then the file's: `{node.value}: {node.name}`.")
        with node.blame():
            return find_column(columns, node.text())
    if not 1 <= node.value <= len(columns):
        raise node.error(f"there is no column {node.value}: positions run from 1 to {len(columns)}.")
    return columns[node.value - 1]


def _without_bare_unit(column: TextColumn, keys: set[str]) -> TextColumn:
    """Splits `DO mg/L` and `time/h`. Only a name that we know shows where such a unit starts."""
    if column.unit is None and name_key(column.name) not in keys:
        if timed := _TIME_WITH_UNIT.fullmatch(column.name):
            return replace(column, name=timed[1], unit=timed[2].lower())
        for gap in reversed(list(re.finditer(r" in |[ /]", column.name[:200]))):
            name, unit = column.name[: gap.start()], column.name[gap.end() :]
            if name_key(name) in keys and UNIT_LIKE.search(unit) and is_unit(unit):
                return replace(column, name=name, unit=unit)
    return column


def _is_void(column: TextColumn, known: Sequence[str]) -> bool:
    """An empty column, or the row numbers that pandas and R write."""
    if column.name in known:
        return False
    if not column.mostly(bool):
        return True
    if (
        column.index == 0
        and column.heading in ("", "Unnamed: 0")
        and len(column.grid.rows[column.rows[0]]) > 1
    ):
        cells = column.cells
        return cells[0] in ("0", "1") and cells == [str(int(cells[0]) + row) for row in range(len(cells))]
    return False


def _spellings(columns: Sequence[TextColumn], known: Sequence[str], is_bsm1: bool) -> dict[int, str]:
    exact = {column.name for column in columns}
    by_key: dict[str, list[str]] = {}
    for name in known:
        by_key.setdefault(name_key(name), []).append(name)
    spellings = {}
    for column in columns:
        key = name_key(column.name)
        # The benchmark's files hold an influent, so their S_NH may be a model's S_NH_in.
        keys = [f"{key}in", f"influent{key}", *(["q0"] if key == "q" else []), key] if is_bsm1 else [key]
        matches = next((by_key[key] for key in keys if key in by_key), [])
        is_clear = len(matches) == 1 and (is_bsm1 or matches[0] not in exact)
        spellings[column.index] = matches[0] if is_clear else column.name
    return spellings


def _find_time(
    columns: Sequence[TextColumn], known: Sequence[str]
) -> tuple[TextColumn | None, TextColumn | None]:
    """The time column, and the time of day if that has a column of its own."""
    free = [column for column in columns if column.name == "time" or column.name not in known]
    # A capital T is a temperature, unless it comes first.
    free = [column for column in free if column.name != "T" or column.index == 0]
    headed = [column for key in TIME_HEADINGS for column in free if name_key(column.name) == key]
    dated = [column for column in (*headed, *free) if column.mostly(is_date)]
    clocks = [column for column in (*headed, *free) if column.mostly(CLOCK.fullmatch)]
    time = next(iter(headed + dated), None)
    if time is not None and dated and clocks and time in (dated[0], clocks[0]):
        return dated[0], _clock_beside(dated[0], clocks[:1], known)
    if time is not None and name_key(time.name) == "day" and time.mostly(str.isalpha):  # days of the week
        return next(iter(headed[1:] + dated), None), None
    return time, None


def _clock_beside(dates: TextColumn, others: Sequence[TextColumn], known: Sequence[str]) -> TextColumn | None:
    """The times of day that belong to a column of bare dates."""
    if not dates.mostly(is_date) or any(":" in cell.replace(" 00:00:00", "") for cell in dates.cells):
        return None
    for column in others:
        is_free = column.name == "time" or column.name not in known
        is_beside = name_key(column.name) in TIME_HEADINGS or column.index == dates.index + 1
        if is_free and is_beside and column.mostly(CLOCK.fullmatch):
            return column
    return None


def _recognise_bsm1(layout: TableLayout) -> tuple[list[TextColumn], bool, list[str]]:
    """The two layouts in which the benchmark's influent files circulate."""
    columns, file = layout.columns, layout.columns[0].grid.name
    spare = columns[len(_BSM1_BARE) :]
    is_zero = re.compile(r"0(\.0*)?(e[-+]0+)?", re.IGNORECASE).fullmatch
    if not layout.has_header and len(spare) == 5 and all(all(map(is_zero, zeros.cells)) for zeros in spare):
        named = [
            replace(column, heading=name, name=name)
            for column, name in zip(columns, _BSM1_BARE, strict=False)
        ]
        return named, True, [f"{file}: read as a BSM1 influent, with the columns {', '.join(_BSM1_BARE)}."]
    headings = {name_key(column.name) for column in columns}
    return columns, len(headings & set(map(name_key, _ASM1))) >= _FEWEST_ASM1_COLUMNS, []
