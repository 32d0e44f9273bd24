"""Contour maps, in which a missing or infinite value never passes for a number."""

from dataclasses import dataclass
from typing import Any, Literal

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap, to_hex
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sweepx.report.charts import style

Kind = Literal["amount", "signed", "share", "condition", "failures"]

TRUTHS = ("false (0)", "true (1)")

_MOST_VERTICES = 3000
_MOST_DECADES = 16
_ROUNDING = 1e-9
_GAPS = {"failed, not run or undefined": (np.isnan, style.PALE), "infinite": (np.isinf, style.PINK)}


@dataclass(frozen=True)
class Shades:
    """The colours of a map's bands. `words` name the bands, where each stands for one value."""

    levels: np.ndarray
    palette: str | tuple[str, ...] = "viridis"
    extend: Any = "neither"
    words: tuple[str, ...] = ()

    def mappable(self) -> ScalarMappable:
        colours = (
            mpl.colormaps[self.palette] if isinstance(self.palette, str) else ListedColormap(self.palette)
        )
        return ScalarMappable(BoundaryNorm(self.levels, colours.N, extend=self.extend), colours)


def choose_shades(values: np.ndarray, kind: Kind = "amount") -> Shades:
    if kind == "condition":
        return Shades(np.array([-0.5, 0.5, 1.5]), ("#f3d9a4", style.BLUE), words=TRUTHS)
    finite = values[np.isfinite(values)]
    if kind == "share" or not len(finite):
        return Shades(np.linspace(0, 1, 11))
    low, high, locator = finite.min(), finite.max(), MaxNLocator(10, steps=[1, 2, 2.5, 5, 10])
    if kind == "failures":
        levels = np.asarray(locator.tick_values(0, high or 100))
        levels[0] = 1e-12 * levels[1]  # which leaves white for no failure at all
        return Shades(levels, ("white", *map(to_hex, mpl.colormaps["OrRd"](np.linspace(0.25, 1, 15)))), "min")
    if kind == "signed" and (reach := max(-low, high)):
        return Shades(np.asarray(locator.tick_values(-reach, reach)), "RdBu_r")
    if high - low <= _ROUNDING * max(-low, high):
        half = abs(low) / 2 or 1
        return Shades(np.array([low - half, low + half]), (style.SKY,), words=(f"{low:.6g}",))
    if low > 0 and high > max(100 * low, 20 * np.median(finite)):
        decades = np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
        if len(decades) <= _MOST_DECADES:
            levels = np.ravel(np.outer(10**decades, (1, 2, 5) if len(decades) <= 5 else 1))
            return Shades(
                levels[max(0, np.searchsorted(levels, low, "right") - 1) : np.searchsorted(levels, high) + 1]
            )
    # A few far values would leave all others in one band.
    near_low, near_high = np.quantile(finite, [0.02, 0.98])
    span = near_high - near_low
    below, above = 0 < span < near_low - low, 0 < span < high - near_high
    levels = np.asarray(locator.tick_values(near_low if below else low, near_high if above else high))
    return Shades(levels, extend=[["neither", "max"], ["min", "both"]][int(below)][int(above)])


def draw_map(
    axes: Axes, x: np.ndarray, y: np.ndarray, values: np.ndarray, shades: Shades, *, cells: bool = False
) -> None:
    """`values` is over (y, x), and both rise."""
    scales = style.scale_of(x), style.scale_of(y)
    axes.set(xscale=scales[0], yscale=scales[1])
    edges = _edges(x, scales[0]), _edges(y, scales[1])
    mappable, finite = shades.mappable(), np.isfinite(values)
    colours: dict[str, Any] = {"cmap": mappable.cmap, "norm": mappable.norm}
    cells = cells or bool(shades.words)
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
        bar.set_ticks(list(shades.levels[1:] / 2 + shades.levels[:-1] / 2), labels=shades.words)
        bar.minorticks_off()
    else:
        # Rounding to the width of a band makes 0 of what only stands for it.
        digits = 3 - int(np.floor(np.log10(np.diff(shades.levels).min())))
        bar.set_ticks(
            list(shades.levels),
            labels=[f"{round(float(level), digits) + 0.0:.10g}" for level in shades.levels],
        )


def _edges(steps: np.ndarray, scale: str) -> np.ndarray:
    middles = np.sqrt(steps[1:] * steps[:-1]) if scale == "log" else (steps[1:] + steps[:-1]) / 2
    return np.concatenate([steps[:1], middles, steps[-1:]])
