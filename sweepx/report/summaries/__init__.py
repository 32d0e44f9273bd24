"""What the terminal says about each group of a cube. The group GROUP is the module `summaries/GROUP.py`.

The module defines `summarise(tree: xarray.DataTree) -> Iterable[RenderableType]`. It gets the whole cube,
lazily loaded, and returns lines of text and rich tables. Text is printed as it is, without markup, and so
are the cells of a table. A group without a module is not mentioned. `sweepx.text` has helpers.
"""

import importlib
import pkgutil
from collections.abc import Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr
    from rich.console import RenderableType


def group_summaries(tree: "xr.DataTree") -> "Iterator[RenderableType]":
    # The names come from this folder, never from the cube.
    for module in pkgutil.iter_modules(__path__):
        if module.name in tree.children:
            yield from importlib.import_module(f"{__name__}.{module.name}").summarise(tree)
