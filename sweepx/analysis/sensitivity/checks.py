"""Whether a sensitivity result can be trusted: failed runs, constant outputs and too few samples."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np


class Verdict(IntEnum):
    CONVERGED = 0
    NOT_CONVERGED = 1
    CONSTANT = 2
    REFUSED = 3

    @property
    def words(self) -> str:
        return self.name.lower().replace("_", " ")


@dataclass(frozen=True)
class Noise:
    """The spread of an output that rounding, or a solver's tolerance, can explain."""

    relative: float = 1e-14
    absolute: float = 0.0

    def explains(self, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
        return sd <= self.relative * np.abs(mean) + self.absolute


def is_residue(values: np.ndarray) -> np.ndarray:
    """For each column, whether it looks like `(a + b) - a - b`: zero but for rounding.

    Such values are tiny and have only a few significant bits. An output that is truly tiny has them all.
    """
    residue = ~(np.abs(values) > 1e-10).any(axis=0)
    if residue.any():
        mantissa = np.frexp(values[:, residue])[0] * 2**16
        residue[residue] = ~(np.abs(mantissa - np.round(mantissa)) > 0).any(axis=0)
    return residue


class Screen:
    """Passes the outputs of a design on, unit by unit, and notes what would make indices meaningless.

    A unit with a NaN or infinite run is unusable as a whole, since its runs are compared with each other.
    """

    def __init__(self, cells: int, noise: Noise, drop: bool) -> None:
        self.noise = noise
        self.drop = drop
        self.origin = np.full(cells, np.nan)
        self.units = 0
        self.used = np.zeros(cells)
        self._sums = np.zeros((2, cells))
        self._residue = np.ones(cells, bool)

    def centred(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`values` (unit, run, cell) less a typical value and 0 where unusable, and `usable` (unit, cell)."""
        usable = np.isfinite(values).all(axis=1)
        # Sums of squares about zero would lose a small spread around a large mean.
        new = np.flatnonzero(np.isnan(self.origin) & usable.any(axis=0))
        self.origin[new] = values[usable.argmax(axis=0)[new], 0, new]
        centred = values - self.origin
        if not usable.all():
            centred = np.where(usable[:, None], centred, 0.0)
        if self._residue.any():
            suspects = values[:, :, self._residue]
            self._residue[self._residue] = is_residue(suspects.reshape(-1, suspects.shape[-1]))
        self._sums[0] += np.einsum("urc->c", centred) / values.shape[1]
        self._sums[1] += np.einsum("urc,urc->c", centred, centred) / values.shape[1]
        self.units += len(values)
        self.used += usable.sum(axis=0)
        return centred, usable

    def checks(self, half_width: np.ndarray, tolerance: float, fewest: int) -> dict[str, np.ndarray]:
        """The verdict on each cell, and the figures behind it."""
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
            [Verdict.REFUSED, Verdict.CONSTANT, Verdict.CONVERGED],
            Verdict.NOT_CONVERGED,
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
    return verdict <= Verdict.NOT_CONVERGED


def blanked(statistics: dict[str, np.ndarray], keep: np.ndarray) -> dict[str, np.ndarray]:
    """The statistics, with NaN in every cell (the last axis) that is not to be kept."""
    return {name: np.where(keep, values, np.nan) for name, values in statistics.items()}


def widest_half(statistics: dict[str, np.ndarray], *names: str) -> np.ndarray:
    """For each cell, half the width of the widest interval among these statistics."""
    return (
        np.max([statistics[f"{name}_high"] - statistics[f"{name}_low"] for name in names], axis=(0, -2)) / 2
    )
