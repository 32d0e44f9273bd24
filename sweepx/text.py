"""How tables and numbers look in the terminal."""

import math
import os
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console, RenderableType
from rich.table import Table

_WIDTH_OF_A_FILE = 200
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def console(*, stderr: bool = False) -> Console:
    """A console that takes nothing in users' text for markup."""
    made = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not made.is_terminal and not made.is_jupyter:
        made.width = _WIDTH_OF_A_FILE
    return made


def print_all(renderables: Iterable[RenderableType]) -> None:
    """Prints nothing unless all of it can be made."""
    out = console()
    for renderable in list(renderables):
        if isinstance(renderable, str):
            out.print(printable(renderable), soft_wrap=True)
        else:
            out.print(renderable)


def table(headers: Sequence[str], rows: Iterable[Sequence[Any]], *, left: Collection[int] = (0,)) -> Table:
    """Numbers get four digits. The columns in `left` are text; the others are aligned right."""
    made = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for column, header in enumerate(headers):
        made.add_column(printable(header), justify="left" if column in left else "right", overflow="fold")
    for row in rows:
        made.add_row(*(printable(cell) if isinstance(cell, str) else format_number(cell) for cell in row))
    return made


def printable(text: str) -> str:
    return _CONTROL_CHARACTERS.sub("?", text)


def format_number(value: float | None) -> str:
    if value is None or math.isnan(value):
        return "-"
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value + 0.0:.4g}"


def format_shape(sizes: Mapping[Any, int]) -> str:
    return " x ".join(f"{dim} ({size:,})" for dim, size in sizes.items())


def format_bytes(count: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.0f} PB"


def local_path(text: str) -> Path:
    """With `~` expanded. Unlike `Path.expanduser`, this takes Excel's `~$plant.xlsx` for a name."""
    return Path(os.path.expanduser(text))  # noqa: PTH111


_LONGEST_QUOTE = 60


def describe(value: Any) -> str:
    """A value as a message quotes it."""
    if value is None:
        return "empty"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, dict | list):
        return "a mapping" if isinstance(value, dict) else "a list"
    text = repr(value)
    return text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "..."


_MOST_NAMES = 10


def listed(names: Sequence[str]) -> str:
    if len(names) > _MOST_NAMES:
        return f"{', '.join(names[:_MOST_NAMES])} and {len(names) - _MOST_NAMES} more"
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def per_cent(share: float) -> str:
    """Never 0% or 100% for what is not."""
    if math.isnan(share):
        return "-"
    return ">99.9%" if 0.9995 <= share < 1 else f"{100 * share + 0.0:.3g}%"


def between(low: float, high: float) -> str:
    return " to ".join(dict.fromkeys([format_number(low), format_number(high)]))
