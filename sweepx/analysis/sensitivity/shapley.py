"""Shapley effects from the runs of a `ShapleyDesign`, in one pass.

Half the mean squared difference between two runs that share some inputs is the variance that those inputs
leave unexplained. A factor's effect is how much that falls when it joins them, averaged over all orders of
joining. The falls of one base sample add up to its estimate of the variance, so the effects add up to 1.
"""

import numpy as np

from sweepx.analysis.bootstrap import BinnedSums, Statistics, split_estimates
from sweepx.analysis.noise import NoiseFloor
from sweepx.analysis.sampling.designs import ShapleyDesign
from sweepx.analysis.sensitivity.checks import (
    ConvergenceVerdict,
    OutputChecker,
    blanked,
    is_defined,
    widest_half_width,
)

FEWEST_BASE_SAMPLES = 128
#: The sums that are kept for each cell and bin, besides one for each factor.
FURTHER_TERMS = 4

_MOST_VARIANCE_RATIO = 1.1
_ROUNDING = 1e-13  # of a mean square


class ShapleyEstimator:
    """Give it all base samples in order with `add`, in blocks of any size, then call `finish`."""

    def __init__(self, design: ShapleyDesign, cells: int, *, noise: NoiseFloor, drop: bool) -> None:
        self.design = design
        self.checker = OutputChecker(cells, noise, drop)
        self.sums = BinnedSums(design.runs_per_unit - 1 + FURTHER_TERMS, cells)

    def add(self, values: np.ndarray) -> None:
        """Add outputs as (base sample, run, cell)."""
        runs, usable = self.checker.centred(values)
        falls = -np.diff((runs - runs[:, -1:]) ** 2, axis=1)
        turns = self.design.turns(self.sums.units, self.sums.units + len(values))
        free = runs[:, [0, -1]]
        mixed = runs[:, 1:-1] if runs.shape[1] > 2 else free
        moments = [np.mean(part**power, axis=1, keepdims=True) for part in (free, mixed) for power in (1, 2)]
        terms = np.concatenate([*moments, np.take_along_axis(falls, turns[:, :, None], axis=1)], axis=1)
        self.sums.add(terms, usable)

    def finish(self, tolerance: float) -> dict[str, Statistics]:
        """The statistics by part: `indices` (factor, cell) and `checks` (cell)."""
        indices = split_estimates(self.sums.estimate(_effects), "effect")
        checks = self.checker.checks(widest_half_width(indices, "effect"), tolerance, FEWEST_BASE_SAMPLES)
        defined = is_defined(checks["verdict"])
        ratios = split_estimates(self.sums.estimate(_variance_ratio), "variance_ratio")
        checks |= blanked({name: values[0] for name, values in ratios.items()}, defined)
        if self.design.mixes_rows:
            low, high = checks["variance_ratio_low"], checks["variance_ratio_high"]
            is_off = (low > _MOST_VARIANCE_RATIO) | (high < 1 / _MOST_VARIANCE_RATIO)
            checks["verdict"][is_off] = ConvergenceVerdict.DOUBTFUL
        return {"indices": blanked(indices, defined), "checks": checks}


def _effects(means: np.ndarray, used: np.ndarray) -> np.ndarray:
    total = means[FURTHER_TERMS:].sum(axis=0)
    return means[FURTHER_TERMS:] / np.where(total > _ROUNDING * means[1], total, np.nan)


def _variance_ratio(means: np.ndarray, used: np.ndarray) -> np.ndarray:
    """The variance of the conditional draws over that of the free ones, which is 1 if they are right."""
    return ((means[3] - means[2] ** 2) / np.maximum(means[1] - means[0] ** 2, _ROUNDING * means[3]))[None]
