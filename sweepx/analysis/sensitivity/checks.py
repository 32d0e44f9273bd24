"""Whether a sensitivity result can be trusted: failed runs, constant outputs and too few samples."""

from enum import IntEnum

import numpy as np

from sweepx.analysis.noise import NoiseFloor, is_rounding_residue


class ConvergenceVerdict(IntEnum):
    """Whether the indices of one cell can be used. The numbers are stored in cubes."""

    CONVERGED = 0
    NOT_CONVERGED = 1
    CONSTANT = 2
    REFUSED = 3
    #: More runs would not help: the design only approximates the inputs, and too badly for this output.
    DOUBTFUL = 4

    @property
    def words(self) -> str:
        return self.name.lower().replace("_", " ")


class OutputChecker:
    """Centres the outputs of a design, and keeps the running sums that each cell's verdict rests on.

    A unit (a base sample, trajectory or draw) with a NaN or infinite run is unusable as a whole, since its
    runs are compared with each other. With `drop` such units are left out; without it, one is enough to
    refuse the cell.
    """

    def __init__(self, cells: int, noise: NoiseFloor, drop: bool) -> None:
        self.noise = noise
        self.drop = drop
        self.origin = np.full(cells, np.nan)
        self.units = 0
        self.used = np.zeros(cells)
        self._sums = np.zeros((2, cells))
        self._residue = np.ones(cells, bool)

    def centred(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Take the next `values` (unit, run, cell), and return them centred, with `usable` (unit, cell).

        The centre is each cell's first usable value. Unusable units come back as 0.
        """
        usable = np.isfinite(values).all(axis=1)
        # Sums of squares about zero would lose a small spread around a large mean.
        new = np.flatnonzero(np.isnan(self.origin) & usable.any(axis=0))
        self.origin[new] = values[usable.argmax(axis=0)[new], 0, new]
        centred = values - self.origin
        if not usable.all():
            centred = np.where(usable[:, None], centred, 0.0)
        if self._residue.any():
            suspects = values[:, :, self._residue]
            self._residue[self._residue] = is_rounding_residue(suspects.reshape(-1, suspects.shape[-1]))
        # Added unit by unit, so that the rounding does not depend on how they are handed in.
        sums = np.stack([np.einsum("urc->uc", centred), np.einsum("urc,urc->uc", centred, centred)], axis=1)
        sums /= values.shape[1]
        sums[0] += self._sums
        np.add.reduce(sums, out=self._sums)
        self.units += len(values)
        self.used += usable.sum(axis=0)
        return centred, usable

    @property
    def is_centred(self) -> bool:
        return not np.isnan(self.origin).any()

    def fork(self) -> "OutputChecker":
        """A checker for later units, to be merged into this one, which must have every cell's centre."""
        later = OutputChecker(len(self.origin), self.noise, self.drop)
        later.origin, later._residue = self.origin, self._residue.copy()
        return later

    def merge(self, later: "OutputChecker") -> None:
        self.units += later.units
        self.used += later.used
        self._sums += later._sums
        self._residue &= later._residue

    def checks(self, half_width: np.ndarray, tolerance: float, fewest: int) -> dict[str, np.ndarray]:
        """The verdict on each cell, and the figures behind it.

        A cell has converged if its `half_width` is within `tolerance` and at least `fewest` units were
        usable.
        """
        with np.errstate(all="ignore"):
            shift, square = self._sums / self.used
            mean, sd = self.origin + shift, np.sqrt(np.maximum(square - shift**2, 0))
        refused = (self.used < 2) | ((self.used < self.units) & (not self.drop))
        verdict = np.select(
            [
                refused,
                self._residue | self.noise.explains(mean, sd),
                (half_width <= tolerance) & (self.used >= fewest),
            ],
            [ConvergenceVerdict.REFUSED, ConvergenceVerdict.CONSTANT, ConvergenceVerdict.CONVERGED],
            ConvergenceVerdict.NOT_CONVERGED,
        )
        return {
            "verdict": verdict.astype(float),
            "half_width": np.where(is_defined(verdict), np.fmin(half_width, np.inf), np.nan),
            "n_used": self.used,
            "n_unusable": self.units - self.used,
            "mean": np.where(refused, np.nan, mean),
            "sd": np.where(refused, np.nan, sd),
        }


def is_defined(verdict: np.ndarray) -> np.ndarray:
    """Where the indices exist, converged or not."""
    return (verdict != ConvergenceVerdict.CONSTANT) & (verdict != ConvergenceVerdict.REFUSED)


def blanked(statistics: dict[str, np.ndarray], keep: np.ndarray) -> dict[str, np.ndarray]:
    """The statistics, with NaN in every cell (the last axis) where `keep` is false."""
    return {name: np.where(keep, values, np.nan) for name, values in statistics.items()}


def widest_half_width(statistics: dict[str, np.ndarray], *names: str) -> np.ndarray:
    """For each cell, half the width of the widest interval among these statistics and all factors."""
    return (
        np.max([statistics[f"{name}_high"] - statistics[f"{name}_low"] for name in names], axis=(0, -2)) / 2
    )
