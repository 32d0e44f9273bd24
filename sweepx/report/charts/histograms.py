"""The distribution of one output: its quantiles and its histogram."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from sweepx.report.charts import style
from sweepx.report.charts.limit_marks import mark_limit

QUANTILES = (0.025, 0.5, 0.975)

_BINS = 40
_TAIL = 0.005
_ROUNDING = 1e-12


def sample_quantiles(values: np.ndarray, shares: Sequence[float] = QUANTILES) -> np.ndarray:
    """Quantiles along the first axis, ignoring NaN, with shape (len(shares), *values.shape[1:]).

    They invert the empirical distribution function: definition 1 of Hyndman and Fan (1996), "Sample
    quantiles in statistical packages", The American Statistician 50(4). Nothing is interpolated, so an
    infinite value does no harm.
    """
    ordered, count = np.sort(values, axis=0), (~np.isnan(values)).sum(axis=0)
    if not len(values):
        return np.full((len(shares), *values.shape[1:]), np.nan)
    ranks = np.maximum(np.ceil(np.multiply.outer(shares, count)).astype(int) - 1, 0)
    return np.take_along_axis(ordered, ranks, axis=0)


def binned(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A histogram's edges and counts. Infinite values are left out, and so are tails that dwarf the rest."""
    finite = values[np.isfinite(style.drawable(values))]
    if not len(finite):
        return np.zeros(2), np.zeros(1)
    low, high = np.quantile(finite, [_TAIL, 1 - _TAIL])
    if low == high or np.ptp(finite) < 2 * (high - low):
        low, high = finite.min(), finite.max()
    if high - low <= _ROUNDING * max(-low, high):
        return np.array([low, low]), np.array([len(finite)])
    edges = np.linspace(low, high, 1 + int(np.clip(np.sqrt(len(finite)), 4, _BINS)))
    return edges, np.histogram(finite, edges)[0]


def draw_histogram(
    title: str,
    where: str,
    label: str,
    edges: np.ndarray,
    counts: np.ndarray,
    total: float,
    marks: np.ndarray,
    limit: float | None = None,
) -> Figure:
    """`marks` are the values at QUANTILES. `total` counts all values, those outside the bins too."""
    figure, axes = style.canvas(height=2.5)
    outside = total - counts.sum()
    beyond = f"{100 * outside / total:.2g}% lie off the axis" if outside > 0 else ""
    style.title(axes, title, ", ".join(filter(None, [where, beyond])))
    axes.stairs(100 * counts / total, edges, fill=True, color=style.SKY)
    for mark, name, dashes in zip(marks, ("2.5% and 97.5%", "median", None), (":", "-", ":"), strict=True):
        if edges[0] <= mark <= edges[-1]:
            axes.axvline(mark, color=style.INK, lw=1.1, ls=dashes, label=name)
    mark_limit(axes, limit, upright=True)
    axes.set(xlabel=label, ylabel="share of runs (%)")
    axes.locator_params(nbins=5)
    style.legend(figure, axes)
    return figure
