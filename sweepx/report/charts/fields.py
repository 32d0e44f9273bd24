"""One quantity over a grid, scenarios, time or depth: as lines with bands, as dots, or as maps."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweepx.report.charts import style
from sweepx.report.charts.facets import View, choose_view
from sweepx.report.charts.maps import TRUTHS, Kind, choose_shades, colour_bar, draw_map
from sweepx.report.page.parts import Plot
from sweepx.report.reading import is_numeric

_MOST_MARKERS = 25
_MOST_VECTOR_POINTS = 2500
_PANELS_IN_A_ROW = 3
_DASHES: tuple[Any, ...] = ("-", (0, (4, 1.5)), (0, (4, 1, 1, 1)), (0, (1, 1)))  # lines may coincide


@dataclass(frozen=True)
class Band:
    low: xr.DataArray
    high: xr.DataArray
    name: str


@dataclass(frozen=True)
class Field:
    """`bands` go from the widest to the narrowest; a map has none. A share lies between 0 and 1."""

    values: xr.DataArray
    title: str
    label: str
    bands: Sequence[Band] = ()
    line: str = ""
    kind: Kind = "amount"


def field_plot(
    name: str, caption: str, field: Field, grid: Collection[str], compared: str | None = None
) -> Plot:
    view = choose_view(field.values, grid, compared)
    notes = [caption]
    if field.bands and not view.y:
        notes.append(f"{'Shaded' if _has_lines(field, view) else 'Whiskers'}: {field.bands[0].name}.")
    if view.omitted:
        notes.append(f"Shown for {' and '.join(view.omitted)}.")
    return Plot(name, " ".join(filter(None, notes)), lambda: _draw(field, view))


def _has_lines(field: Field, view: View) -> bool:
    return is_numeric(field.values[view.x]) and view.x != "sample"


def _draw(field: Field, view: View) -> Figure:
    values, titles = view.read(field.values), view.names(field.values, view.panel)
    figure, panels = _frame(field, view, titles, values.shape)
    x_label = style.label(field.values[view.x])
    if view.y:
        shades = choose_shades(values, field.kind)
        steps = view.steps(field.values, view.x), view.steps(field.values, view.y)
        for axes, shown in zip(panels, values, strict=True):
            draw_map(axes, *steps, shown, shades, cells=field.kind == "failures")
        colour_bar(figure, panels, shades, field.label)
        labels = x_label, style.label(field.values[view.y])
    else:
        bands = [(view.read(band.low), view.read(band.high), band.name) for band in field.bands]
        draw = _lines if _has_lines(field, view) else _dots
        for index, axes in enumerate(panels):
            own = [(low[index], high[index], name) for low, high, name in bands]
            draw(axes, field, view, values[index], own)
        labels = (x_label, field.label) if draw is _lines else (field.label, "")
        _scale_values(panels[0].yaxis if draw is _lines else panels[0].xaxis, field, values, bands)
    for axes in panels:
        axes.set(xlabel=labels[0], ylabel=labels[1] if axes.get_subplotspec().is_first_col() else "")  # type: ignore[union-attr]
        axes.tick_params(labelbottom=True)
    style.legend(figure, max(panels, key=lambda axes: len(axes.get_legend_handles_labels()[1])))
    return figure


def _frame(field: Field, view: View, titles: list[str], shape: tuple[int, ...]) -> tuple[Figure, list[Axes]]:
    count = len(titles)
    columns = 2 if count == 4 else min(count, _PANELS_IN_A_ROW)
    rows = -(-count // columns)
    height = style.HEIGHT + 0.2
    if not _has_lines(field, view):
        height = 1.2 + shape[2] * max(0.24, 0.11 * shape[1]) + 0.2 * (shape[1] > 1)
    roomy = view.y or (_has_lines(field, view) and shape[2] > _MOST_MARKERS)
    width = [style.HALF if roomy else style.WIDTH, style.FULL if roomy else style.HALF, style.FULL][
        columns - 1
    ]
    figure, panels = style.panels(rows, columns, width, rows * height, sharex=True, sharey=True)
    for spare in panels[count:]:
        spare.remove()
    held = ", ".join(view.held)
    if count == 1:
        style.title(panels[0], field.title, ", ".join(filter(None, [titles[0], held])))
    else:
        heading = style.shortened(field.title + (f", at {held}" if held else ""), int(11 * width))
        figure.suptitle(heading, x=0.01, ha="left", fontweight="bold", fontsize=9.5)
        for axes, title in zip(panels, titles, strict=False):
            axes.set_title(style.shortened(title), fontweight="normal", fontsize=8.5)
    return figure, panels[:count]


def _colours(field: Field, view: View, count: int) -> list[Any]:
    if view.hue and view.hue != "sample" and is_numeric(field.values[view.hue]):
        return list(mpl.colormaps["viridis"](np.linspace(0, 0.85, count)))
    return list(style.COLOURS[:count])


def _lines(axes: Axes, field: Field, view: View, values: np.ndarray, bands: list[Any]) -> None:
    x, names = view.steps(field.values, view.x), view.names(field.values, view.hue)
    raster = values.size > _MOST_VECTOR_POINTS
    axes.set_xscale(style.scale_of(x))
    axes.grid(True)
    for index, colour in enumerate(_colours(field, view, len(values))):
        finite = np.isfinite(values[index])
        # A value between two gaps has no line, so it needs a marker.
        alone = finite & ~np.r_[False, finite[:-1]] & ~np.r_[finite[1:], False]
        axes.plot(
            x,
            np.where(finite, values[index], np.nan),
            color=colour,
            label=names[index] or field.line or None,
            marker="o" if len(x) <= _MOST_MARKERS or alone.any() else "",
            markevery=None if len(x) <= _MOST_MARKERS else alone,
            markersize=3,
            linestyle=_DASHES[index % len(_DASHES)],
            drawstyle="steps-mid" if field.kind == "condition" else "default",
            rasterized=raster,
        )
        for low, high, name in bands[:1] if view.hue else bands:
            label = None if view.hue else name
            alpha = 0.15 if label is None or name == bands[0][2] else 0.3
            shade: dict[str, Any] = {"color": colour, "alpha": alpha, "lw": 0, "label": label}
            axes.fill_between(
                x, low[index], high[index], rasterized=2 * values.size > _MOST_VECTOR_POINTS, **shade
            )
    if (infinite := np.isinf(values).any(axis=0)).any():
        edge = np.where(np.isposinf(values).any(axis=0), 0.985, 0.015)[infinite]
        along: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "rasterized": raster}
        axes.plot(x[infinite], edge, "D", color=style.PINK, markersize=2.5, label="infinite", **along)
    if not np.isfinite(values).all() and len(x) > 1:  # The axis shows the gaps too.
        axes.update_datalim([(x[0], 0), (x[-1], 0)], updatey=False)


def _dots(axes: Axes, field: Field, view: View, values: np.ndarray, bands: list[Any]) -> None:
    rows, names = np.arange(values.shape[1]), view.names(field.values, view.hue)
    for index, colour in enumerate(_colours(field, view, len(values))):
        at = rows + 0.7 * ((index + 0.5) / len(values) - 0.5)
        for thickness, (low, high, _) in zip((1.2, 3.5), bands, strict=False):
            axes.hlines(at, low[index], high[index], color=colour, lw=thickness, alpha=0.6)
        axes.plot(values[index], at, "o", color=colour, markersize=5, label=names[index] or None)
        for row in np.flatnonzero(~np.isfinite(values[index])):
            words = "no value" if np.isnan(values[index, row]) else f"{values[index, row]:+}inite"
            along = axes.get_yaxis_transform()
            axes.text(0.98, at[row], words, color=colour, size=7, ha="right", va="center", transform=along)
    axes.set_yticks(rows, [style.shortened(name, 24) for name in view.names(field.values, view.x)])
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.grid(True)


def _scale_values(axis: Any, field: Field, values: np.ndarray, bands: list[Any]) -> None:
    finite = values[np.isfinite(values)]
    set_limits = getattr(axis.axes, f"set_{axis.axis_name}lim")
    if field.kind == "condition":
        axis.set_ticks([0, 1], TRUTHS)
        set_limits(-0.15, 1.15)
    elif field.kind == "share":
        set_limits(np.min(finite, initial=0) - 0.03, np.max(finite, initial=1) + 0.03)
    elif len(finite) and not bands and finite.min() > 0 and finite.max() > 100 * np.median(finite):
        axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    else:
        if axis.axis_name == "x" and not bands:  # Dots without a zero would make much of a small difference.
            axis.axes.axvline(0, color=style.GREY, lw=0.8)
        axis.get_major_locator().set_params(nbins=6)
