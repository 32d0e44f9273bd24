"""An output's upper limit, drawn into its figures."""

from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes

from sweepx.report.charts import style
from sweepx.text import format_number

_LOOK: dict[str, Any] = {"color": style.RED, "lw": 1.4, "ls": (0, (5, 2)), "zorder": 1.9}


def mark_limit(axes: Axes, limit: float | None, *, upright: bool = False) -> None:
    """A line across the axes, which grow to show it."""
    if limit is not None:
        axes.update_datalim([(limit, limit)], updatex=upright, updatey=not upright)
        (axes.axvline if upright else axes.axhline)(limit, label=_name(np.array(limit)), **_LOOK)
        axes.autoscale_view()


def mark_limits(axes: Axes, steps: np.ndarray, limits: np.ndarray, *, upright: bool = False) -> None:
    """`limits` has the shape (line, step). With `upright`, the steps are rows, and run down the y axis."""
    if not np.ptp(limits):
        mark_limit(axes, float(limits.flat[0]), upright=upright)
        return
    for index, own in enumerate(np.unique(limits, axis=0)):
        label = "" if index else "limit"
        if upright:
            axes.vlines(own, steps - 0.45, steps + 0.45, label=label, **_LOOK)
        else:
            axes.plot(steps, own, label=label, **_LOOK)


def mark_limit_contour(
    axes: Axes, x: np.ndarray, y: np.ndarray, values: np.ndarray, limits: np.ndarray
) -> None:
    """The line on a map along which `values`, over (y, x), reach their limit."""
    excess = np.ma.masked_invalid(values - limits)
    if not excess.count():
        return
    if excess.min() < 0 < excess.max():
        line = axes.contour(x, y, excess, [0], colors=style.RED, linewidths=1.6)
        line.set_path_effects([patheffects.withStroke(linewidth=3.4, foreground="white")])
        axes.plot([], [], color=style.RED, label=_name(limits))
    else:
        verdict = f"{_name(limits)} is {'exceeded' if excess.max() > 0 else 'met'} throughout"
        axes.text(
            0.02, 0.97, verdict, transform=axes.transAxes, va="top", size=7.5, bbox={"fc": "w", "lw": 0}
        )


def _name(limits: np.ndarray) -> str:
    return "limit" if np.ptp(limits) else f"limit {format_number(float(limits.flat[0]))}"
