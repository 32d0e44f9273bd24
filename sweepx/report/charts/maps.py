"""Contour maps, in which a missing or infinite value never passes for a number."""

from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator

from sweepx.report import style

_MOST_VERTICES = 4000
_GAPS = {"failed, not run or undefined": (np.isnan, style.PALE), "infinite": (np.isinf, style.PINK)}


@dataclass(frozen=True)
class Shades:
    """The colours of a map's bands. With `words` the values are those of a condition."""

    levels: np.ndarray
    extend: Any = "neither"
    words: tuple[str, ...] = ()

    def mappable(self) -> ScalarMappable:
        colours = ListedColormap(["#f3d9a4", style.BLUE]) if self.words else mpl.colormaps["viridis"]
        return ScalarMappable(BoundaryNorm(self.levels, colours.N, extend=self.extend), colours)


def choose_shades(values: np.ndarray, *, share: bool = False, condition: bool = False) -> Shades:
    if condition:
        return Shades(np.array([-0.5, 0.5, 1.5]), words=("false", "true"))
    finite = values[np.isfinite(values)]
    if share or not len(finite):
        return Shades(np.linspace(0, 1, 11))
    low, high = finite.min(), finite.max()
    if low > 0 and high > 100 * low:
        subs = (1, 2, 5) if high < 1e4 * low else (1,)
        levels = np.asarray(LogLocator(subs=subs, numticks=14).tick_values(low, high))
        levels = levels[max(0, np.searchsorted(levels, low, "right") - 1) : np.searchsorted(levels, high) + 1]
        return Shades(levels)
    # A few far values would leave all others in one band.
    near_low, near_high = np.quantile(finite, [0.02, 0.98])
    span = near_high - near_low
    below, above = 0 < span < near_low - low, 0 < span < high - near_high
    levels = MaxNLocator(10).tick_values(near_low if below else low, near_high if above else high)
    return Shades(np.asarray(levels), [["neither", "max"], ["min", "both"]][int(below)][int(above)])


def draw_map(
    axes: Axes, x: np.ndarray, y: np.ndarray, values: np.ndarray, shades: Shades, *, cells: bool = False
) -> None:
    """`values` is over (y, x), and both rise."""
    scales = style.scale_of(x), style.scale_of(y)
    axes.set(xscale=scales[0], yscale=scales[1])
    edges = _edges(x, scales[0]), _edges(y, scales[1])
    mappable, finite = shades.mappable(), np.isfinite(values)
    colours: dict[str, Any] = {"cmap": mappable.cmap, "norm": mappable.norm}
    if shades.extend == "neither":  # The top of the last band belongs to it.
        top = np.nextafter(shades.levels[-1], -np.inf)
        values = np.where(finite, np.clip(values, shades.levels[0], top), values)
    if cells or not finite.all():  # Contours need four corners, and would lose a lone value.
        axes.pcolormesh(*edges, np.ma.masked_invalid(values), rasterized=True, **colours)
    if not cells and finite.any():
        bands = axes.contourf(
            x,
            y,
            np.ma.masked_invalid(values),
            shades.levels,
            extend=shades.extend,
            corner_mask=False,
            **colours,
        )
        bands.set_rasterized(
            sum(len(np.asarray(path.vertices)) for path in bands.get_paths()) > _MOST_VERTICES
        )
    for name, (test, colour) in _GAPS.items():
        if (gaps := test(values)).any():
            axes.pcolormesh(
                *edges, np.ma.masked_where(~gaps, gaps), cmap=ListedColormap([colour]), rasterized=True
            )
            axes.fill([], [], color=colour, label=name)
    axes.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))


def colour_bar(figure: Figure, axes: list[Axes], shades: Shades, label: str) -> None:
    bar = figure.colorbar(shades.mappable(), ax=axes, label=label, pad=0.04 / min(len(axes), 3))
    bar.outline.set_visible(False)  # type: ignore[operator]
    if shades.words:
        bar.set_ticks(range(len(shades.words)), labels=shades.words)
        bar.minorticks_off()
    else:
        bar.formatter = FuncFormatter(lambda value, _: f"{value + 0.0:.10g}")


def _edges(steps: np.ndarray, scale: str) -> np.ndarray:
    middles = np.sqrt(steps[1:] * steps[:-1]) if scale == "log" else (steps[1:] + steps[:-1]) / 2
    return np.concatenate([steps[:1], middles, steps[-1:]])
