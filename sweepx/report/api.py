"""The page and its figures, for the command and for Python."""

from pathlib import Path

import xarray as xr

from sweepx.io.cube import open_cube
from sweepx.io.files import Location
from sweepx.report.destination import destination, written_whole
from sweepx.report.outline import Outline
from sweepx.report.page import render


def write_report(cube: Location | xr.DataTree, out: Location, *, overwrite: bool = False) -> Path:
    """Writes one self-contained HTML page about a cube, and returns its path."""
    path = destination(out, overwrite=overwrite)
    tree = cube if isinstance(cube, xr.DataTree) else open_cube(cube)
    outline = Outline()
    outline.add_groups(tree)
    with written_whole(path) as scratch:
        scratch.write_text(render(outline, path.stem, str(tree.attrs.get("model"))), "utf-8")
    return path
