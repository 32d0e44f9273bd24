"""The spread of an output over stored samples, where no analysis has summed it up."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from sweepx.report.charts import style
from sweepx.report.charts.fields import Band, Field, field_plot
from sweepx.report.charts.histograms import binned, draw_histogram, quantiles
from sweepx.report.page.parts import Plot
from sweepx.report.reading import VALUES_AT_ONCE
from sweepx.report.words import described
from sweepx.text import between, per_cent

_LEVELS = (0.025, 0.25, 0.5, 0.75, 0.975)
_MOST_DRAWS = 2**15
_MOST_VALUES = 2**22
_FEWEST_DRAWS = 32


@dataclass(frozen=True)
class Draws:
    """What is kept of the draws. `truth` is the share of ones, for an output that is only ever 0 or 1."""

    levels: list[xr.DataArray]
    where: str
    count: int
    missing: float
    histogram: tuple[np.ndarray, np.ndarray] | None
    truth: xr.DataArray | None

    def in_words(self) -> tuple[str, str]:
        """The median, and the range of 95% of the draws."""
        if self.truth is not None:
            shares = dict.fromkeys(per_cent(end) for end in _extremes(self.truth))
            return "-", f"true in {' to '.join(shares)}"
        low, _, median, _, high = map(_extremes, self.levels)
        return between(*median), between(low[0], high[1])

    def plot(self, grid: Collection[str]) -> Plot | None:
        median = self.levels[2]
        name, note = str(median.name), f"From {self.count:,} samples"
        note += f", without the {per_cent(self.missing)} of runs that have no value." if self.missing else "."
        if self.histogram is None:
            if self.truth is None:
                return band_plot(self.levels, grid, note)
            field = Field(self.truth, name, "share of runs that are true", kind="share")
            return field_plot(f"spread {name}", f"{described(median)} {note}".strip(), field, grid)
        edges, counts = self.histogram
        if self.truth is not None or not edges[-1] > edges[0]:
            return None
        marks, total = np.array(self.levels[::2]), round(self.count * (1 - self.missing))
        return Plot(
            f"spread {name} {self.where}",
            f"{described(median)} {note}".strip(),
            lambda: draw_histogram(name, self.where, style.label(median), edges, counts, total, marks),
        )


def first_draws(runs: xr.DataArray, where: str, period: int, offsets: Sequence[int]) -> Draws | None:
    """From the samples at `offsets` within each of the first periods of the design."""
    periods = min(runs.sizes["sample"] // period, room(runs) // len(offsets))
    return draws_at(runs, where, np.ravel(period * np.arange(periods)[:, None] + np.array(offsets)))


def room(runs: xr.DataArray) -> int:
    """How many samples are read; none if even a few are too large to hold."""
    fitting = min(_MOST_DRAWS, _MOST_VALUES // math.prod(runs.shape[1:]))
    return fitting if fitting >= _FEWEST_DRAWS else 0


def read_samples(runs: xr.DataArray, samples: np.ndarray) -> np.ndarray:
    """`samples` rise. Slices are read, since zarr is slow to pick single values."""
    step = max(1, VALUES_AT_ONCE // math.prod(runs.shape[1:]))
    batches = np.split(samples, np.flatnonzero(np.diff(samples // step)) + 1)
    return np.concatenate([runs.variable[part[0] : part[-1] + 1].values[part - part[0]] for part in batches])


def draws_at(runs: xr.DataArray, where: str, samples: np.ndarray) -> Draws | None:
    if not len(samples):
        return None
    values = read_samples(runs, samples).astype(float)
    known = ~np.isnan(values)
    if not known.any():
        return None

    def labelled(figures: np.ndarray) -> xr.DataArray:
        coords = {dim: runs[dim].variable for dim in runs.dims[1:]}
        return xr.DataArray(figures, coords, runs.dims[1:], runs.name, runs.attrs)

    ones = values == 1
    is_binary = (ones | (values == 0) | ~known).all() and ones.any() and (values == 0).any()
    return Draws(
        [labelled(level) for level in quantiles(values, _LEVELS)],
        where,
        len(samples),
        1 - known.mean(),
        binned(values) if values.ndim == 1 else None,
        labelled(ones.sum(axis=0) / known.sum(axis=0)) if is_binary else None,
    )


def band_plot(levels: Sequence[xr.DataArray], grid: Collection[str], note: str = "") -> Plot:
    """`levels` are the quantiles at 2.5, 25, 50, 75 and 97.5%."""
    median = levels[2]
    bands = [Band(levels[0], levels[4], "95% of draws"), Band(levels[1], levels[3], "50%")]
    field = Field(median, f"{median.name}: median", style.label(median), bands, "median")
    return field_plot(f"spread {median.name}", f"{described(median)} {note}".strip(), field, grid)


def _extremes(array: xr.DataArray) -> tuple[float, float]:
    return np.fmin.reduce(array.values, axis=None), np.fmax.reduce(array.values, axis=None)
