"""Turns what a user gives from Python into the values that a YAML file could hold."""

import datetime
import os
from collections.abc import Mapping
from typing import Any

from sweepx.errors import InputError

MOST_NESTING = 32


def to_plain(value: Any, name: str, depth: int = 0, key: str = "") -> Any:
    """`value`, which stands under `key`, in the types of YAML. Other objects, such as a `Model`, are kept."""
    if depth > MOST_NESTING:
        raise InputError(f"nested more than {MOST_NESTING} levels deep.", name)
    if _is_data_frame(value):
        columns = to_plain(_columns(value, name), name, depth)
        return columns if key == "values" else {"values": columns}
    if isinstance(value, Mapping):
        if _is_data_frame(value.get("file")) and "values" not in value:
            value = {"values" if each == "file" else each: item for each, item in value.items()}
        return {str(each): to_plain(item, name, depth + 1, each) for each, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [to_plain(item, name, depth + 1) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()!r} s"
    kind = getattr(getattr(value, "dtype", None), "kind", "")
    if kind in ("M", "m", "O"):  # Dates and durations in nanoseconds would come out as whole numbers.
        in_microseconds = value if kind == "O" else value.astype(f"{kind}8[us]")
        return to_plain(in_microseconds.tolist(), name, depth)
    return value.tolist() if hasattr(value, "tolist") else value


def _is_data_frame(value: Any) -> bool:
    return any(kind.__name__ == "DataFrame" for kind in type(value).__mro__) and hasattr(value, "iloc")


def _columns(frame: Any, name: str) -> dict[str, list[Any]]:
    """The columns by heading. An index counts as one if it has a name, or holds anything but row numbers."""
    index = frame.index
    if any(index.names) or index.dtype.kind not in "iu":
        default = "time" if index.dtype.kind in "Mm" else "label"
        names = [each or default for each in index.names]
        if not set(names) & set(frame.columns):
            frame = frame.rename_axis(names).reset_index()
    columns: dict[str, list[Any]] = {}
    for position, heading in enumerate(frame.columns):
        if isinstance(heading, tuple):  # The second level of a header holds units, or else part of the name.
            first, *others = (str(level) for level in heading if level and "Unnamed: " not in str(level))
            heading = " ".join([first, *(f"({level})" for level in others)])
        if str(heading) in columns:
            raise InputError(f"the DataFrame has two columns headed '{heading}'. Rename or drop one.", name)
        column = frame.iloc[:, position]
        if column.dtype == "float32":  # As a float64, 0.1 would be 0.10000000149.
            column = column.astype(str).astype(float)
        columns[str(heading)] = column.astype(object).where(column.notna(), None).tolist()
    return columns
