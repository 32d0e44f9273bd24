"""Morris's screening measures from the runs of a `MorrisDesign`, in one pass."""

import numpy as np

from sweepx.analysis.bootstrap import BinnedSums, named
from sweepx.analysis.sampling.designs import MorrisDesign
from sweepx.analysis.sensitivity.checks import Noise, Screen, blanked, is_defined, widest_half

FEWEST_TRAJECTORIES = 20


class MorrisEstimator:
    """Give it all trajectories in order with `add`, in blocks of any size, then call `finish`."""

    def __init__(self, design: MorrisDesign, cells: int, *, noise: Noise, drop: bool) -> None:
        self.design = design
        self.screen = Screen(cells, noise, drop)
        self.sums = BinnedSums(3 * len(design.member), cells)

    def add(self, values: np.ndarray) -> None:
        """Add outputs as (trajectory, run, cell)."""
        centred, usable = self.screen.centred(values)
        effects = self.design.effects(self.sums.units, centred)
        self.sums.add(np.concatenate([np.abs(effects), effects, effects**2], axis=1), usable)

    def finish(self, tolerance: float) -> dict[str, dict[str, np.ndarray]]:
        """`indices` (factor, cell) and `checks` (cell)."""
        indices = named(self.sums.estimate(_measures), "mu_star", "mu", "sigma")
        grouped = self.design.member.sum(axis=1) > 1
        for name, values in indices.items():
            if not name.startswith("mu_star"):
                values[grouped] = np.nan  # a group's members move in different directions: no sign
        with np.errstate(all="ignore"):
            half_width = widest_half(indices, "mu_star") / indices["mu_star"].max(axis=0)
        checks = self.screen.checks(half_width, tolerance, FEWEST_TRAJECTORIES)
        return {"indices": blanked(indices, is_defined(checks["verdict"])), "checks": checks}


def _measures(means: np.ndarray, used: np.ndarray) -> np.ndarray:
    mu_star, mu, square = np.split(means, 3)
    variance = np.where(square - mu**2 < 1e-13 * square, 0, square - mu**2)  # less than this is rounding
    return np.concatenate([mu_star, mu, np.sqrt(variance * used / (used - 1))])
