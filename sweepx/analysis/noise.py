"""Tells an output that is constant but for numerical error from one that really varies."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class NoiseFloor:
    """The standard deviation of an output that rounding, or a solver's tolerance, can explain.

    `relative` is a share of the output's mean, and `absolute` is in the output's unit.
    """

    relative: float = 1e-14
    absolute: float = 0.0

    def explains(self, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
        """Whether an output with this mean and standard deviation counts as constant."""
        return sd <= self.relative * np.abs(mean) + self.absolute


def is_rounding_residue(values: np.ndarray) -> np.ndarray:
    """For each column, whether it looks like `(a + b) - a - b`: zero but for rounding.

    Cancellation leaves tiny values with only a few significant bits. An output that is truly tiny has all 53.
    """
    residue = ~(np.abs(values) > 1e-10).any(axis=0)
    if residue.any():
        mantissa = np.frexp(values[:, residue])[0] * 2**16
        residue[residue] = ~(np.abs(mantissa - np.round(mantissa)) > 0).any(axis=0)
    return residue
