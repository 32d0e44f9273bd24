"""The page's section for each group of a cube. The group GROUP is the module `sections/GROUP.py`.

The module defines `TITLE`, and `parts(tree: xarray.DataTree) -> Iterable[Part]`. It gets the whole cube,
lazily loaded, and returns the pieces in `page/parts.py`; `charts/style.py` helps to draw. The
group's attributes `warnings` (a list of sentences) and `method` (a paragraph) reach the page by themselves.
The reader may have narrowed a dimension of the grid to one value, or left some outputs out.
"""

import importlib
import pkgutil
from collections.abc import Iterator
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr


def section_modules(tree: "xr.DataTree") -> Iterator[tuple[str, ModuleType]]:
    # The names come from this folder, never from the cube.
    for module in pkgutil.iter_modules(__path__):
        if module.name in tree.children and not module.name.startswith("_"):
            yield module.name, importlib.import_module(f"{__name__}.{module.name}")
