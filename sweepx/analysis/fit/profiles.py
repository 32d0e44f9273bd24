"""Profile likelihoods: the least cost with one unknown held fixed, as that moves away from its estimate.

Raue et al. (2009), Bioinformatics 25, 1923-1929. The *rise* is the cost above that of the optimum. Steps are
chosen by the *height*, sqrt(rise / threshold), which is 1 at the end of the interval and, for a linear model,
proportional to the distance from the estimate.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from sweepx.analysis.fit.least_squares import Optimiser, Termination
from sweepx.analysis.fit.linearised import LinearInference

#: On each side of the estimate.
MOST_STEPS = 32
POINTS = 2 * MOST_STEPS + 1
#: A profile ends at the latest this factor beyond both the estimate and the start.
REACH = 1000.0

#: In height: the gain that a step aims at, the gain above which it is retried, and where a profile ends.
_STEP, _LONGEST_STEP, _END = 0.2, 0.5, 1.1
_TOLERANCE = 1e-4
_MOST_RETREATS = 8
_LONGEST_LOG_STEP = 3.0


@dataclass
class _HalfProfile:
    """One unknown's profile on one side of its estimate, while it is being followed."""

    unknown: int
    limit: float  # the position at which to stop
    step: float
    longest: float  # the limit on `step`
    direction: np.ndarray  # the derivative of every position by that of `unknown`, along the profile
    here: np.ndarray
    height: float = 0.0
    retreats: int = 0
    points: list[tuple[float, float, bool]] = field(default_factory=list)  # position, rise, converged

    @property
    def running(self) -> bool:
        within = self.here[self.unknown] != self.limit and self.height < _END
        return within and len(self.points) < MOST_STEPS and self.retreats < _MOST_RETREATS

    def trial(self) -> np.ndarray:
        """The start of the next search, extrapolated along the profile. Shortens `step` at `limit`."""
        current = self.here[self.unknown]
        target = self.limit if abs(self.step) >= abs(self.limit - current) else current + self.step
        self.step = target - current
        trial = self.here + self.step * self.direction
        trial[self.unknown] = target
        return trial

    def record(self, position: np.ndarray, rise: float, threshold: float, converged: bool) -> None:
        """Keep a search's result and adapt the step or, if the cost rose too steeply, retry a shorter one."""
        height = np.sqrt(max(rise, 0.0) / threshold)
        is_last_try = self.retreats == _MOST_RETREATS - 1 and np.isfinite(rise)
        if height - self.height > _LONGEST_STEP and not is_last_try:
            # Extrapolation may have led the other unknowns astray, so the next try does not move them.
            self.step, self.direction, self.retreats = self.step / 3, 0 * self.direction, self.retreats + 1
            return
        self.points.append((position[self.unknown], rise, converged))
        self.direction, self.here = (position - self.here) / self.step, position
        self.step *= np.clip(_STEP / max(height - self.height, 1e-9), 0.5, 2.5)
        self.step, self.height = float(np.clip(self.step, -self.longest, self.longest)), height


def follow_profiles(
    optimiser: Optimiser, inference: LinearInference, chosen: Sequence[int]
) -> dict[str, np.ndarray]:
    """The profiles of the unknowns `chosen`: `position`, `rise` and `unconverged`, as (chosen, point).

    Positions increase along `point`, with the estimate at `MOST_STEPS`, and are NaN beyond the ends.
    """
    unknowns = inference.unknowns
    sides = [_first_step(inference, unknown, sign) for unknown in chosen for sign in (-1, 1)]
    while running := [side for side in sides if side.running]:
        starts = np.clip([side.trial() for side in running], unknowns.lower, unknowns.upper)
        held = np.eye(len(unknowns), dtype=bool)[[side.unknown for side in running]]
        found = optimiser.minimise(starts, _TOLERANCE, held=held)
        for side, position, cost, outcome in zip(
            running, found.position, found.cost, found.outcome, strict=True
        ):
            side.record(
                position,
                cost - inference.cost,
                inference.thresholds[side.unknown],
                outcome == Termination.CONVERGED,
            )
    points = np.full((len(chosen), POINTS, 3), np.nan)
    for row, (unknown, down, up) in enumerate(zip(chosen, sides[::2], sides[1::2], strict=True)):
        path = [*down.points[::-1], (inference.position[unknown], 0.0, True), *up.points]
        points[row, MOST_STEPS - len(down.points) :][: len(path)] = path
    return {"position": points[..., 0], "rise": points[..., 1], "unconverged": points[..., 2] == 0}


def profile_interval(position: np.ndarray, rise: np.ndarray, threshold: float) -> tuple[float, float]:
    """The outermost positions where a profile crosses `threshold`; infinite if it ends below it."""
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


def _first_step(inference: LinearInference, unknown: int, sign: int) -> _HalfProfile:
    """One side of a profile, with the first step and direction that the linearised fit suggests."""
    unknowns, centre = inference.unknowns, inference.position[unknown]
    scale = unknowns.scale(inference.position)[unknown]
    # An estimate that has run off towards 0 or infinity must be followed all the way back.
    outer = sign * max(sign * centre, sign * unknowns.position(unknowns.start)[unknown])
    far = outer + sign * (np.log(REACH) if unknowns.log[unknown] else REACH * scale)
    limit = float(np.clip(far, unknowns.lower[unknown], unknowns.upper[unknown]))
    length = min(
        _STEP * inference.t_multipliers[unknown] * inference.errors[unknown],
        scale / 4,
        abs(limit - centre) / 4,
    )
    column = inference.inverse.covariance[unknown]
    direction = column / column[unknown] if np.isfinite(inference.errors[unknown]) else np.zeros_like(column)
    # With exact data the interval can be narrower than the spacing of floats.
    length = max(length, 4 * np.spacing(abs(centre)), np.finfo(float).tiny)
    return _HalfProfile(
        unknown,
        limit,
        sign * length,
        _LONGEST_LOG_STEP if unknowns.log[unknown] else np.inf,
        direction,
        inference.position,
    )
