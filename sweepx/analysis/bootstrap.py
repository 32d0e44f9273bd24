"""Bootstrap intervals for functions of means, in one pass and in memory that does not grow with n.

A *unit* is what is resampled: a draw, a base sample or a trajectory. Units are dealt at random into a fixed
number of bins, and only each bin's sums are kept. A resample is a row of counts over the bins, so all
resamples together are one matrix product. Up to `BINS` units this is the ordinary percentile bootstrap (Efron
and Tibshirani 1993, An Introduction to the Bootstrap). Dealing at random matters: the errors of the points of
a Sobol' sequence are not independent, and bins of consecutive points would give intervals that are too
narrow.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

BINS = 256
#: The 25th smallest and 25th largest of this many resamples bound a 95% interval exactly.
RESAMPLES = 999
CONFIDENCE = 0.95

Estimator = Callable[[np.ndarray, np.ndarray], np.ndarray]
Statistics = dict[str, np.ndarray]


@cache
def _counts(bins: int, resamples: int) -> np.ndarray:
    """How often each resample takes each bin, as (1 + resamples, bins). Row 0 is the sample itself."""
    drawn = np.random.default_rng(bins).multinomial(bins, np.full(bins, 1 / bins), resamples)
    return np.concatenate([np.ones((1, bins)), drawn])


class BinnedSums:
    """Running sums by bin of `terms` numbers per unit, for each of `cells` output elements."""

    def __init__(self, terms: int, cells: int) -> None:
        self.sums = np.zeros((BINS, terms, cells))
        self.used = np.zeros((BINS, cells))
        self.units = 0

    def add(self, terms: np.ndarray, usable: np.ndarray) -> None:
        """Add the next terms (unit, term, cell), which must be 0 where `usable` (unit, cell) is false."""
        while len(terms):
            deal, position = divmod(self.units, BINS)
            order = np.random.default_rng(deal).permutation(BINS) if deal else np.arange(BINS)
            bins = order[position : position + len(terms)]
            self.sums[bins] += terms[: len(bins)]
            self.used[bins] += usable[: len(bins)]
            self.units += len(bins)
            terms, usable = terms[len(bins) :], usable[len(bins) :]

    def estimate(self, estimator: Estimator, resamples: int = RESAMPLES) -> np.ndarray:
        """The estimates with their 95% percentile intervals, as (estimate/low/high, quantity, cell).

        `estimator` maps means (term, cell, resample) and numbers of usable units (cell, resample) to
        (quantity, cell, resample). A resample for which it is NaN counts as lying beyond both ends, so that
        it widens the interval.
        """
        bins = min(self.units, BINS)
        counts = _counts(bins, resamples).T
        terms, cells = self.sums.shape[1:]
        tail = round((resamples + 1) * (1 - CONFIDENCE) / 2)
        width = max(1, 2**18 // (terms * resamples))
        parts = []
        for first in range(0, cells, width):
            sums = self.sums[:bins, :, first : first + width]
            used = self.used[:bins, first : first + width].T @ counts
            with np.errstate(all="ignore"):
                means = (sums.reshape(bins, -1).T @ counts).reshape(terms, *used.shape) / used
                values = estimator(means, used)
            ordered = np.sort(values[..., 1:], axis=-1)
            undefined = np.isnan(ordered).sum(axis=-1, keepdims=True)
            low = np.take_along_axis(ordered, np.maximum(tail - 1 - undefined, 0), axis=-1)[..., 0]
            bounded = undefined[..., 0] < tail
            ends = np.where(bounded, low, -np.inf), np.where(bounded, ordered[..., -tail], np.inf)
            parts.append(np.where(np.isnan(values[..., 0]), np.nan, np.stack([values[..., 0], *ends])))
        return np.concatenate(parts, axis=-1)


def with_intervals(*names: str) -> list[str]:
    """Each name, followed by `NAME_low` and `NAME_high`."""
    return [name + suffix for name in names for suffix in ("", "_low", "_high")]


def split_estimates(estimates: np.ndarray, *names: str) -> Statistics:
    """Split the result of `BinnedSums.estimate` into one equal part for each name, with its interval."""
    parts = [row for part in np.split(estimates, len(names), axis=1) for row in part]
    return dict(zip(with_intervals(*names), parts, strict=True))
