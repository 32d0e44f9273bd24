"""Profile likelihoods: the least cost with one unknown held, as it moves away from its estimate."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from sweepx.analysis.fit.least_squares import Outcome
from sweepx.analysis.fit.linearised import Linearised
from sweepx.analysis.likelihood.objective import Objective

MOST_STEPS = 32
POINTS = 2 * MOST_STEPS + 1
REACH = 1000.0  # a profile ends this factor beyond both the estimate and the start

# In the root of the rise over the threshold, which is a straight line for a linear model.
_STEP, _LONGEST_STEP, _END = 0.2, 0.5, 1.1
_TOLERANCE = 1e-4
_MOST_RETREATS = 8
_LONGEST_LOG_STEP = 3.0


@dataclass
class _Side:
    unknown: int
    limit: float
    step: float
    longest: float
    heading: np.ndarray  # how every position changes with that of `unknown`
    here: np.ndarray
    height: float = 0.0
    retreats: int = 0
    points: list[tuple[float, float, bool]] = field(default_factory=list)

    @property
    def going(self) -> bool:
        within = self.here[self.unknown] != self.limit and self.height < _END
        return within and len(self.points) < MOST_STEPS and self.retreats < _MOST_RETREATS

    def trial(self) -> np.ndarray:
        at = self.here[self.unknown]
        target = self.limit if abs(self.step) >= abs(self.limit - at) else at + self.step
        self.step = target - at
        trial = self.here + self.step * self.heading
        trial[self.unknown] = target
        return trial

    def take(self, position: np.ndarray, rise: float, threshold: float, converged: bool) -> None:
        height = np.sqrt(max(rise, 0.0) / threshold)
        is_last_try = self.retreats == _MOST_RETREATS - 1 and np.isfinite(rise)
        if height - self.height > _LONGEST_STEP and not is_last_try:
            # The others may have been sent off the valley, so the next try leaves them where they are.
            self.step, self.heading, self.retreats = self.step / 3, 0 * self.heading, self.retreats + 1
            return
        self.points.append((position[self.unknown], rise, converged))
        self.heading, self.here = (position - self.here) / self.step, position
        self.step *= np.clip(_STEP / max(height - self.height, 1e-9), 0.5, 2.5)
        self.step, self.height = float(np.clip(self.step, -self.longest, self.longest)), height


def follow_profiles(objective: Objective, at: Linearised, chosen: Sequence[int]) -> dict[str, np.ndarray]:
    """Arrays over (chosen unknown, point), rising in `position` and NaN where there is no point."""
    unknowns = objective.unknowns
    sides = [_first_step(at, unknown, sign) for unknown in chosen for sign in (-1, 1)]
    while going := [side for side in sides if side.going]:
        starts = np.clip([side.trial() for side in going], unknowns.lower, unknowns.upper)
        held = np.eye(len(unknowns), dtype=bool)[[side.unknown for side in going]]
        found = objective.minimise(starts, _TOLERANCE, held=held)
        for side, position, cost, outcome in zip(
            going, found.position, found.cost, found.outcome, strict=True
        ):
            side.take(position, cost - at.cost, at.thresholds[side.unknown], outcome == Outcome.CONVERGED)
    points = np.full((len(chosen), POINTS, 3), np.nan)
    for row, (unknown, down, up) in enumerate(zip(chosen, sides[::2], sides[1::2], strict=True)):
        path = [*down.points[::-1], (at.position[unknown], 0.0, True), *up.points]
        points[row, MOST_STEPS - len(down.points) :][: len(path)] = path
    return {"position": points[..., 0], "rise": points[..., 1], "unconverged": points[..., 2] == 0}


def profile_interval(position: np.ndarray, rise: np.ndarray, threshold: float) -> tuple[float, float]:
    """The outermost crossings of one profile; infinite on a side that ends below the threshold."""
    ends = []
    for sign in (-1, 1):
        side = position[MOST_STEPS::sign], np.sqrt(np.maximum(rise[MOST_STEPS::sign], 0) / threshold)
        steps, heights = (part[~np.isnan(side[0])] for part in side)
        last = np.flatnonzero(heights < 1)[-1]
        pair = slice(last, last + 2)
        ends.append(
            sign * np.inf if last == len(steps) - 1 else float(np.interp(1, heights[pair], steps[pair]))
        )
    return ends[0], ends[1]


def _first_step(at: Linearised, unknown: int, sign: int) -> _Side:
    unknowns, centre = at.unknowns, at.position[unknown]
    stride = unknowns.stride(at.position)[unknown]
    # An estimate that has run off towards 0 or infinity must be followed all the way back.
    outer = sign * max(sign * centre, sign * unknowns.position(unknowns.start)[unknown])
    far = outer + sign * (np.log(REACH) if unknowns.log[unknown] else REACH * stride)
    limit = float(np.clip(far, unknowns.lower[unknown], unknowns.upper[unknown]))
    length = min(_STEP * at.multiples[unknown] * at.errors[unknown], stride / 4, abs(limit - centre) / 4)
    column = at.inverse.covariance[unknown]
    heading = column / column[unknown] if np.isfinite(at.errors[unknown]) else np.zeros_like(column)
    # Exact data leave an interval that is narrower than a number can tell.
    length = max(length, 4 * np.spacing(abs(centre)), np.finfo(float).tiny)
    return _Side(
        unknown,
        limit,
        sign * length,
        _LONGEST_LOG_STEP if unknowns.log[unknown] else np.inf,
        heading,
        at.position,
    )
