"""Decides how an array with any number of dimensions goes onto a flat page."""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from sweepx.report.charts.style import drawable
from sweepx.report.reading import is_numeric, point_in_words

MOST_LINES = 8

_FEWEST_MAP_STEPS = 6
_MOST_MAP_STEPS = 250
_MOST_LINE_STEPS = 20_000
_MOST_ROWS = 30
_LINES_OF_MANY = 5
_PANELS_OF_STEPS, _MOST_PANELS = 3, 6


@dataclass
class View:
    """`x` runs along the plot, or down it if it has labels. `y` makes a map; `hue` tells lines apart.

    `picks` are the positions that are shown along each dimension.
    """

    x: str
    y: str | None = None
    hue: str | None = None
    panel: str | None = None
    picks: dict[str, int | np.ndarray] = field(default_factory=dict)
    held: list[str] = field(default_factory=list)
    omitted: list[str] = field(default_factory=list)

    def read(self, array: xr.DataArray) -> np.ndarray:
        """The shown values, over (panel, y or hue, x)."""
        part = array.variable.isel(self.picks).compute()
        order = [self.panel or ":panel", self.y or self.hue or ":hue", self.x]
        return drawable(np.asarray(part.set_dims(order).values, float))

    def steps(self, array: xr.DataArray, dim: str) -> np.ndarray:
        return np.asarray(array[dim].values)[self.picks[dim]]

    def names(self, array: xr.DataArray, dim: str | None) -> list[str]:
        return [point_in_words(array[dim], index) for index in np.ravel(self.picks[dim])] if dim else [""]


def choose_view(array: xr.DataArray, grid: Collection[str], compared: str | None = None) -> View:
    """`grid` names the study's dimensions; the others, such as time, go along x. `compared` is never held."""
    sizes = {str(dim): size for dim, size in array.sizes.items()}
    free = [dim for dim, size in sizes.items() if size > 1 and dim != compared] or [next(reversed(sizes))]
    numeric = [dim for dim in free if is_numeric(array[dim]) and dim != "sample"]
    running = [dim for dim in numeric if dim not in grid]
    long = [dim for dim in numeric if sizes[dim] >= _FEWEST_MAP_STEPS]
    if not running and len(long) >= 2:
        view = View(long[0], y=long[1])
    else:
        view = View(running[0] if running else max(numeric or free, key=sizes.__getitem__))
    rest = [dim for dim in free if dim not in (view.x, view.y)]
    rest = [*([compared] if compared else []), *sorted(rest, key=lambda dim: dim in numeric)]
    view.hue = rest.pop(0) if rest and not view.y else None
    view.panel = rest.pop(0) if rest else None

    for dim, size in sizes.items():
        if dim not in (view.x, view.y, view.hue, view.panel):
            view.picks[dim] = size // 2 if dim in numeric else 0
            view.held.append(point_in_words(array[dim], size // 2 if dim in numeric else 0))
            continue
        count = min(size, _room(view, dim, size, dim in numeric))
        if dim in numeric:
            order = np.argsort(array[dim].values, kind="stable")
            view.picks[dim] = order[np.linspace(0, size - 1, count).round().astype(int)]
        else:
            view.picks[dim] = np.arange(count)
        if count < size:
            view.omitted.append(f"{count:,} of the {size:,} values of {dim}")
    return view


def _room(view: View, dim: str, size: int, numeric: bool) -> int:
    if dim == view.panel:
        return _PANELS_OF_STEPS if numeric and size > _MOST_PANELS else _MOST_PANELS
    if dim == view.hue:
        return _LINES_OF_MANY if numeric and size > MOST_LINES else MOST_LINES
    if view.y:
        return _MOST_MAP_STEPS
    return _MOST_LINE_STEPS if numeric else _MOST_ROWS
