"""Morris's screening measures from the runs of a `MorrisDesign`, in one pass.

`mu` and `sigma` are the mean and standard deviation of the elementary effects: Morris (1991), Technometrics
33, 161-174. `mu_star` is their mean absolute value, which also serves for groups: Campolongo, Cariboni and
Saltelli (2007), Environ. Model. Softw. 22, 1509-1518.
"""

import numpy as np

from sweepx.analysis.bootstrap import BinnedSums, split_estimates
from sweepx.analysis.noise import NoiseFloor
from sweepx.analysis.sampling.designs import MorrisDesign
from sweepx.analysis.sensitivity.checks import OutputChecker, blanked, is_defined, widest_half_width

FEWEST_TRAJECTORIES = 20


class MorrisEstimator:
    """Give it all trajectories in order with `add`, in blocks of any size, then call `finish`."""

    def __init__(self, design: MorrisDesign, cells: int, *, noise: NoiseFloor, drop: bool) -> None:
        self.design = design
        self.checker = OutputChecker(cells, noise, drop)
        self.sums = BinnedSums(3 * len(design.member), cells)

    def add(self, values: np.ndarray) -> None:
        """Add outputs as (trajectory, run, cell)."""
        centred, usable = self.checker.centred(values)
        effects = self.design.effects(self.sums.units, centred)
        self.sums.add(np.concatenate([np.abs(effects), effects, effects**2], axis=1), usable)

    def finish(self, tolerance: float) -> dict[str, dict[str, np.ndarray]]:
        """The statistics by part: `indices` (factor, cell) and `checks` (cell).

        `tolerance` is a share of the largest `mu_star`.
        """
        indices = split_estimates(self.sums.estimate(_measures), "mu_star", "mu", "sigma")
        grouped = self.design.member.sum(axis=1) > 1
        for name, values in indices.items():
            if not name.startswith("mu_star"):
                # A group's members move in different directions, so its effect has no sign.
                values[grouped] = np.nan
        with np.errstate(all="ignore"):
            half_width = widest_half_width(indices, "mu_star") / indices["mu_star"].max(axis=0)
        checks = self.checker.checks(half_width, tolerance, FEWEST_TRAJECTORIES)
        return {"indices": blanked(indices, is_defined(checks["verdict"])), "checks": checks}


def _measures(means: np.ndarray, used: np.ndarray) -> np.ndarray:
    mu_star, mu, square = np.split(means, 3)
    variance = np.where(square - mu**2 < 1e-13 * square, 0, square - mu**2)  # less than this is rounding
    return np.concatenate([mu_star, mu, np.sqrt(variance * used / (used - 1))])
