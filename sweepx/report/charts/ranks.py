"""Inputs in the order of their influence: bars with intervals, and a heat map for many outputs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from sweepx.report.charts import style
from sweepx.report.reading import by_size

_FEWEST_RANKED, _MOST_RANKED = 6, 15
_INVISIBLE = 0.01  # of the longest bar
_MOST_COLUMNS, _MOST_ROWS = 30, 30
_FAINTEST_NUMBER = 0.005


@dataclass(frozen=True)
class BarSeries:
    """A value for each input, with whiskers from `low` to `high`. `name` stands in the legend."""

    name: str
    values: np.ndarray
    low: np.ndarray | None = None
    high: np.ndarray | None = None
    #: The level below which a value may be chance.
    noise: np.ndarray | None = None

    def ends(self) -> list[np.ndarray]:
        return [end for end in (self.values, self.low, self.high) if end is not None]


def draw_ranking(
    title: str, where: str, label: str, names: Sequence[str], series: Sequence[BarSeries], order: np.ndarray
) -> Figure:
    """Horizontal bars for the inputs `names`, top down in `order`. The subtitle counts those left out."""
    reach = np.fmax.reduce([np.abs(end) for bars in series for end in bars.ends()])[order]
    visible = np.flatnonzero(reach >= _INVISIBLE * np.fmax.reduce(reach))
    shown = order[: np.clip(visible.max(initial=0) + 1, _FEWEST_RANKED, _MOST_RANKED)]
    figure, axes = style.canvas(height=1.35 + 0.2 * max(len(shown), 4))
    left = reach[len(shown) :]
    rest = f"{len(left)} more, none beyond {np.fmax.reduce(left):.2g}" if len(left) else ""
    style.title(axes, title, ", ".join(filter(None, [where, rest])))
    thickness = 0.78 / len(series)
    for index, (bars, colour) in enumerate(zip(series, style.COLOURS, strict=False)):
        at = np.arange(len(shown)) + thickness * (index - (len(series) - 1) / 2)
        ends = np.nan_to_num(bars.values[shown], nan=0, posinf=0, neginf=0)
        # One outline for all bars: a patch for each would take most of the page's time.
        y = np.ravel(at[:, None] + thickness / 2 * np.array([-1, -1, 1, 1]))
        x = np.ravel(ends[:, None] * np.array([0, 1, 1, 0]))
        axes.fill(x, y, color=colour, lw=0, label=bars.name if len(series) > 1 else None)
        if bars.low is not None and bars.high is not None:
            axes.hlines(at, bars.low[shown], bars.high[shown], color=style.INK, lw=0.9)
        if bars.noise is not None:
            axes.vlines(bars.noise[shown], at - thickness / 2, at + thickness / 2, color=style.GREY, lw=1.5)
    axes.axvline(0, color=style.GREY, lw=0.8)
    axes.set_yticks(range(len(shown)), [style.shortened(names[index], 22) for index in shown])
    axes.set(ylim=(len(shown) - 0.4, -0.6), xlabel=label)
    axes.locator_params(axis="x", nbins=5)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.grid(True, axis="x")
    style.legend(figure, axes)
    return figure


def draw_matrix(
    title: str, rows: Sequence[str], columns: Sequence[str], values: np.ndarray, *, ranked: bool = True
) -> Figure:
    """A heat map from 0 to 1 over (rows, columns). If `ranked`, the strongest columns come first."""
    order = (by_size(np.fmax.reduce(values, axis=0)) if ranked else np.arange(len(columns)))[:_MOST_COLUMNS]
    cut = len(order) < len(columns) or len(rows) > _MOST_ROWS
    shown = values[:_MOST_ROWS, order]
    row_names = [style.shortened(name, 32) for name in rows[:_MOST_ROWS]]
    column_names = [style.shortened(columns[index], 22) for index in order]
    width = np.clip(0.8 + 0.08 * max(map(len, row_names)) + 0.55 * len(order), style.WIDTH, style.FULL)
    height = 0.75 + 0.05 * max(map(len, column_names)) + 0.26 * len(shown)
    figure, axes = style.canvas(width=float(width), height=height)
    style.title(
        axes, title, f"{len(shown)} of {len(rows)} rows, {len(order)} of {len(columns)} columns" * cut
    )
    axes.set_facecolor(style.PALE)
    axes.imshow(shown, cmap="Blues", vmin=0, vmax=1, aspect="auto", interpolation="none")
    for (row, column), value in np.ndenumerate(shown):
        if abs(value) >= _FAINTEST_NUMBER:
            colour = "white" if value > 0.55 else style.INK
            axes.text(
                column, row, f"{value:.2f}", ha="center", va="center", size=7.5, color=colour, in_layout=False
            )
    axes.set_xticks(range(len(order)), column_names, rotation=40, ha="right", rotation_mode="anchor")
    axes.set_yticks(range(len(shown)), row_names)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    return figure
