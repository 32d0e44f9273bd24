"""Bifurcation diagrams, boundaries in a plane, and the distribution of a critical value."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from sweepx.report.charts import style
from sweepx.report.charts.maps import choose_colour_scale, colour_bar, draw_map

MOST_DRAWS = 30

#: For each varied parameter: `min`, `max`, `log`, and perhaps `units`.
Ranges = Mapping[str, Mapping[str, Any]]

_SYMBOLS = {
    "branch_point": ("BP", "o"),
    "fold": ("fold", "s"),
    "period_doubling": ("PD", "D"),
    "neimark_sacker": ("NS", "v"),
    "hopf": ("Hopf", "^"),
    "target": ("target", "P"),
}
_LINE_STYLES = {"stable": "-", "unstable": "--", "negative": ":"}
_ON_MAP = (style.RED, style.INK, style.PINK, style.ORANGE, style.SKY)
_HALO: dict[str, Any] = {"path_effects": [withStroke(linewidth=3.2, foreground="white")]}


def diagram(curves: xr.Dataset, ranges: Ranges, output: str, case: str) -> Figure:
    """One output along every branch, with its special points. With draws, the first few as thin lines."""
    (parameter,) = ranges
    figure, axes = style.canvas(f"{output}, {case}" if case else output)
    many = "sample" in curves.dims
    curves = curves[[output, "branch", "stable", "negative", "kind"]]
    curves = (curves.isel(sample=slice(MOST_DRAWS)) if many else curves.expand_dims("sample")).load()
    named: set[str] = set()
    pen: dict[str, Any] = {"lw": 0.6, "alpha": 0.6} if many else {}
    for index in range(curves.sizes["sample"]):
        draw = curves.isel(sample=index)
        x, y, kinds = draw[parameter].values, draw[output].values, draw["kind"].values
        for number, nature, piece in _pieces(draw, kinds != "regular"):
            colour = style.GREY if nature == "negative" else style.COLOURS[0 if many else number % 6]
            axes.plot(
                x[piece],
                y[piece],
                _LINE_STYLES[nature],
                color=colour,
                zorder=2.5 if nature == "stable" else 2,
                **pen,
            )
            named.add(nature)
        shown = np.isin(kinds, list(_SYMBOLS)) & ~draw["negative"].values
        for point in np.flatnonzero(shown & ((kinds != "target") | draw["stable"].values)):
            text, marker = _SYMBOLS[kinds[point]]
            axes.plot(x[point], y[point], marker, color=style.INK, ms=2.5 if many else 4.5, zorder=3)
            place = f"{x[point]:.4g} {y[point]:.3g}"
            if not many and place not in named and np.isfinite(y[point]):
                offset, side = ((-6, -2), "right") if kinds[point] == "target" else ((4, 4), "left")
                axes.annotate(
                    text, (x[point], y[point]), offset, textcoords="offset points", ha=side, **_HALO
                )
            named |= {place, kinds[point]}
    for nature, line in _LINE_STYLES.items():
        if nature in named:
            axes.plot([], [], line, color=style.GREY if nature == "negative" else style.INK, label=nature)
    for kind, (_, marker) in _SYMBOLS.items() if many else ():
        if kind in named:
            axes.plot([], [], marker, color=style.INK, label=kind.replace("_", " "))
    _limit_to_physical_values(axes, curves[output].values, curves["negative"].values)
    axes.set(ylabel=style.label(curves[output]), **_axis("x", curves[parameter], ranges[parameter]))
    style.legend(figure, axes)
    return figure


def plane(
    curves: xr.Dataset, critical: xr.Dataset | None, ranges: Ranges, field: xr.DataArray | None,
    marks: Mapping[str, Mapping[str, float]], case: str,
) -> Figure:  # fmt: skip
    """The boundaries in the plane of two parameters, over a map of `field` if there is one.

    With draws, each is a median with a band. `marks` are named points, each with its parameters' values.
    """
    first, second = ranges
    title = ", ".join(filter(None, ["Boundaries" if field is None else str(field.name), case]))
    figure, axes = style.canvas(title, style.HALF, 4)
    if field is not None:
        field = field.transpose(second, first).sortby([second, first])
        scale = choose_colour_scale(field.values)
        draw_map(axes, field[first].values, field[second].values, field.values, scale)
        colour_bar(figure, [axes], scale, style.label(field))
    if "sample" not in curves.dims:
        _boundaries(axes, curves[["branch", "stable", "negative", "event"]].load(), first, second)
    elif critical is not None:
        _bands(axes, critical["distribution"].load(), ranges[first], second)
    middle = (ranges[first]["min"] + ranges[first]["max"]) / 2
    for name, at in marks.items():
        if first in at and second in at:
            place, side = (at[first], at[second]), -1 if at[first] > middle else 1
            axes.plot(*place, "o", color="white", markeredgecolor=style.INK, ms=6, zorder=4)
            settings = {"textcoords": "offset points", "ha": "left" if side > 0 else "right", **_HALO}
            axes.annotate(style.shortened(name), place, (6 * side, 3), **settings)
    for which, name in zip("xy", ranges, strict=True):
        axes.set(
            **_axis(
                which, xr.DataArray(name=name, attrs={"units": ranges[name].get("units", "")}), ranges[name]
            )
        )
    style.legend(figure, axes)
    return figure


def distribution(critical: xr.DataArray, ranges: Ranges, case: str) -> Figure:
    """For each event, the share of the draws that are past their critical value, against the parameter."""
    (parameter,) = ranges
    figure, axes = style.canvas(", ".join(filter(None, [f"Critical {parameter}", case])), style.HALF)
    ends = ranges[parameter]["min"], ranges[parameter]["max"]
    for event in critical["event"].values:
        values = np.sort(critical.sel(event=event).values)
        steps = np.concatenate([ends[:1], values[np.isfinite(values)], ends[1:]])
        reached = np.searchsorted(values, steps, "right")
        past = (~np.isnan(values)).sum() - reached if " below" in event else reached
        axes.step(steps, 100 * past / len(values), where="post", label=event)
    axes.set(ylabel="draws (%)", ylim=(-2, 102), **_axis("x", critical.rename(parameter), ranges[parameter]))
    axes.grid()
    style.legend(figure, axes)
    return figure


def _pieces(curves: xr.Dataset, special: np.ndarray) -> Iterator[tuple[int, str, slice]]:
    """Cuts the curves into stretches that are stable, unstable or negative throughout.

    Yields the number of the curve, that word, and the slice of points. Stability changes at a point that
    is `special`, so a segment that begins at one takes the nature of its other end.
    """
    branch, stable, negative = (curves[name].values for name in ("branch", "stable", "negative"))
    natures = np.where(negative, "negative", np.where(stable, "stable", "unstable"))
    steps = [
        (int(branch[i]), str(natures[i + 1 if special[i] else i]))
        if branch[i] == branch[i + 1] >= 0
        else None
        for i in range(len(branch) - 1)
    ]
    start = 0
    for key, run in itertools.groupby(steps):
        stop = start + len(list(run))
        if key:
            yield *key, slice(start, stop + 1)
        start = stop


def _boundaries(axes: Axes, curves: xr.Dataset, first: str, second: str) -> None:
    colours: dict[str, str] = {}
    for _, nature, piece in _pieces(curves, np.zeros(curves.sizes["point"], bool)):
        event = str(curves["event"].values[piece.start])
        if event not in colours:
            colours[event] = _ON_MAP[len(colours) % len(_ON_MAP)]
            axes.plot([], [], color=colours[event], label=event)
        x, y = curves[first].values[piece], curves[second].values[piece]
        axes.plot(x, y, _LINE_STYLES[nature], color=colours[event], **_HALO)


def _bands(axes: Axes, quantiles: xr.DataArray, span: Mapping[str, Any], second: str) -> None:
    """For each event, the median critical value and the band from 5% to 95%, along the second parameter."""
    quantiles = quantiles.sortby(second)
    levels = quantiles[second].values
    for event, colour in zip(quantiles["event"].values, itertools.cycle(_ON_MAP), strict=False):
        low, median, high = quantiles.sel(event=event, statistic=["q5", "median", "q95"]).values
        edges = np.clip([low, high], span["min"], span["max"])
        axes.fill_betweenx(levels, *edges, color="white", alpha=0.35, lw=0)
        axes.fill_betweenx(levels, *edges, color=colour, alpha=0.2, lw=0)
        for edge in (low, high):
            axes.plot(edge, levels, color=colour, lw=0.7)
        axes.plot(median, levels, color=colour, label=event, **_HALO)


def _limit_to_physical_values(axes: Axes, values: np.ndarray, negative: np.ndarray) -> None:
    """Scales y to the points without a negative state. A margin shows where other branches leave."""
    real = values[np.isfinite(values) & ~negative]
    if len(real) and (width := np.ptp(real)) > 0:
        low, high = axes.get_ylim()
        axes.set_ylim(
            max(low - 0.05 * width, real.min() - 0.25 * width),
            min(high + 0.05 * width, real.max() + 0.25 * width),
        )


def _axis(which: str, values: xr.DataArray, span: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `Axes.set` for a varied parameter on the axis `x` or `y`."""
    return {
        f"{which}scale": "log" if span["log"] else "linear",
        f"{which}lim": (span["min"], span["max"]),
        f"{which}label": style.label(values),
    }
