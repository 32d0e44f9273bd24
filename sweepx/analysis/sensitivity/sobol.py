"""Sobol' indices from the runs of a `SaltelliDesign`, in one pass.

The estimators are those that SALib uses. SALib and SciPy hold every run and every resample in memory; here
each estimator is written as a function of means, so that `BinnedSums` can accumulate it.

- The indices: Sobol' (2001), Math. Comput. Simul. 55, 271-280.
- First order: Saltelli et al. (2010), Comput. Phys. Commun. 181, 259-270.
- Total: Jansen (1999), Comput. Phys. Commun. 117, 35-43.
- Second order: Saltelli (2002), Comput. Phys. Commun. 145, 280-297.
"""

import copy

import numpy as np

from sweepx.analysis.bootstrap import BINS, BinnedSums, Statistics, split_estimates
from sweepx.analysis.noise import NoiseFloor
from sweepx.analysis.sensitivity.checks import OutputChecker, blanked, is_defined, widest_half_width

#: With fewer, the bootstrap intervals are themselves too rough to show convergence.
FEWEST_BASE_SAMPLES = 128

_FIRST_CHECKPOINT = 16
_CHECKPOINT_RESAMPLES = 199
_TERMS_AT_ONCE = 2**17  # They fit in a core's cache, and take long enough for the GIL not to matter.


def checkpoints(n: int) -> list[int]:
    """The sample sizes at which convergence is recorded: powers of two, then n."""
    return [2**power for power in range(n.bit_length()) if _FIRST_CHECKPOINT <= 2**power < n] + [n]


def terms_per_cell(factors: int, second_order: bool) -> int:
    """How many running sums `SobolEstimator` keeps for each cell and bin."""
    return 3 + 3 * factors + (factors * (factors + 1) // 2 if second_order else 0)


class SobolEstimator:
    """Give it all base samples in order with `add`, in blocks of any size, then call `finish`.

    The indices are also recorded at the sample sizes in `history`, which is empty or ends with the whole
    sample.
    """

    def __init__(
        self,
        factors: int,
        cells: int,
        history: list[int],
        *,
        second_order: bool,
        noise: NoiseFloor,
        drop: bool,
    ) -> None:
        self.factors = factors
        self.second_order = second_order
        self.pairs = np.triu_indices(factors, 1)
        self.checker = OutputChecker(cells, noise, drop)
        self.sums = BinnedSums(terms_per_cell(factors, second_order), cells)
        self.wants_history = bool(history)
        self.pending = history[:-1]
        self.history: list[np.ndarray] = []

    def add(self, values: np.ndarray) -> None:
        """Add outputs as (base sample, run, cell)."""
        most = BINS * max(1, _TERMS_AT_ONCE // self.sums.sums.size)
        while len(values):
            count = min(
                [most - self.sums.units % BINS, *(size - self.sums.units for size in self.pending[:1])]
            )
            centred, usable = self.checker.centred(values[:count])
            self.sums.add(self._terms(centred), usable)
            values = values[count:]
            self._record()

    def fork(self, start: int) -> "SobolEstimator":
        """An estimator for base samples from `start` on, to be merged into this one, which must be centred.

        Those base samples must not pass a sample size of `history`.
        """
        later = copy.copy(self)
        later.checker, later.pending = self.checker.fork(), []
        later.sums = BinnedSums(self.sums.sums.shape[1], len(self.checker.origin), start)
        return later

    def merge(self, later: "SobolEstimator") -> None:
        self.checker.merge(later.checker)
        self.sums.merge(later.sums)
        self._record()

    def _record(self) -> None:
        if self.pending[:1] == [self.sums.units]:
            self.pending.pop(0)
            self.history.append(self.sums.estimate(self._first_and_total, _CHECKPOINT_RESAMPLES))

    def _terms(self, runs: np.ndarray) -> np.ndarray:
        """The terms whose means give the indices, as (base sample, term, cell).

        `a`, `b` are the outputs at A and B, `ab` those at A with one factor from B, and `ba` the reverse.
        """
        k = self.factors
        a, ab, b = runs[:, :1], runs[:, 1 : k + 1], runs[:, -1:]
        change = ab - a
        terms = [runs.mean(axis=1, keepdims=True), (a + b) / 2, (a * a + b * b) / 2]
        terms += [change, b * change, change * change]
        if self.second_order:
            ba = runs[:, k + 1 : -1]
            terms += [ba - b, ba[:, self.pairs[0]] * ab[:, self.pairs[1]] - a * b]
        return np.concatenate(terms, axis=1)

    def _first_and_total(self, means: np.ndarray, used: np.ndarray) -> np.ndarray:
        """S1 of every factor, then ST of every factor, from the means of `_terms`."""
        change, product, square = np.split(means[3 : 3 + 3 * self.factors], 3)
        # means[0] moves the origin to the mean of all runs, where the first-order estimator is least noisy.
        return np.concatenate([product - means[0] * change, square / 2]) / _variance(means)

    def _second(self, means: np.ndarray, used: np.ndarray) -> np.ndarray:
        """S2 of every pair: its closed index, less the first-order indices of both factors."""
        k, (one, other) = self.factors, self.pairs
        first = self._first_and_total(means, used)[:k]
        change, change_back, product = means[3 : 3 + k], means[3 + 3 * k : 3 + 4 * k], means[3 + 4 * k :]
        closed = (product - means[0] * (change_back[one] + change[other])) / _variance(means)
        return closed - first[one] - first[other]

    def finish(self, tolerance: float) -> dict[str, Statistics]:
        """The statistics by part: `indices` (factor, cell) and `checks` (cell).

        With a history there is also `convergence` (checkpoint, factor, cell), and for the second order
        `pairs` (factor, factor, cell).
        """
        final = self.sums.estimate(self._first_and_total)
        indices = split_estimates(final, "S1", "ST")
        results = {"indices": indices}
        if self.wants_history:
            history = split_estimates(np.stack([*self.history, final], axis=2), "S1", "ST")
            results["convergence"] = {name: np.swapaxes(values, 0, 1) for name, values in history.items()}
        if self.second_order:
            results["pairs"] = {
                name: self._symmetric(values)
                for name, values in split_estimates(self.sums.estimate(self._second), "S2").items()
            }
        checks = self.checker.checks(widest_half_width(indices, "S1", "ST"), tolerance, FEWEST_BASE_SAMPLES)
        defined = is_defined(checks["verdict"])
        return {part: blanked(values, defined) for part, values in results.items()} | {"checks": checks}

    def _symmetric(self, values: np.ndarray) -> np.ndarray:
        matrix = np.full((self.factors, self.factors, values.shape[-1]), np.nan)
        matrix[self.pairs] = matrix[self.pairs[::-1]] = values
        return matrix


def _variance(means: np.ndarray) -> np.ndarray:
    """The output's variance over A and B; NaN for a resample in which the output is constant."""
    variance = means[2] - means[1] ** 2
    return np.where(variance > 1e-13 * means[2], variance, np.nan)
