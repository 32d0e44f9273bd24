"""One parameter set's continuation: its ranges, the scales of its states, and its first steady states."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sweepx.analysis.continuation.equations import Equations
from sweepx.analysis.continuation.types import (
    REGULAR,
    CorrectorRequest,
    Requesting,
    SpecialPoint,
    SteadyStateRequest,
    SteadyStateResult,
)

#: Below this share of a state's typical size, its changes are measured on an absolute scale.
_FLOOR = 0.1
#: An array population is all but gone when every entry is below this share of its absolute scale.
_FADED = 1e-4
#: A parameter within this scaled distance of an end of its range is at that end.
AT_EDGE = 1e-6
#: The share of a range by which `ParameterRange.spread` stays inside its ends.
_INSET = 0.002
#: Sets how far `ParameterRange.spread` shifts its inner values off round numbers.
_OFF_CENTRE = 0.0071
_MOST_LEVELS = 40


class ParameterRange(NamedTuple):
    """The range of a varied parameter, in its own unit."""

    name: str
    low: float
    high: float
    log: bool = False

    def at(self, fractions: Any) -> np.ndarray:
        """The values at these fractions of the range, on its linear or log scale."""
        if self.log:
            return self.low * (self.high / self.low) ** np.asarray(fractions)
        return self.low + (self.high - self.low) * np.asarray(fractions)

    def spread(self, count: int) -> np.ndarray:
        """`count` values that avoid its ends and round numbers, where models tend to be singular."""
        fractions = np.linspace(_INSET, 1 - _INSET, count)
        fractions[1:-1] -= _OFF_CENTRE * 4 / count
        return self.at(fractions)

    def levels(self) -> np.ndarray:
        """Where critical values are reported: the ends, and up to about 40 round ones between."""
        if self.log:
            inner = [float(f"{value:.2g}") for value in self.at(np.linspace(0, 1, _MOST_LEVELS))]
        else:
            least = (self.high - self.low) / _MOST_LEVELS
            steps = np.array([1, 2, 5, 10]) * 10.0 ** math.floor(math.log10(least))
            step = steps[steps >= least * (1 - 1e-9)][0]
            inner = list(np.arange(math.ceil(self.low / step), math.floor(self.high / step) + 1) * step)
        values = np.array([float(f"{value:.12g}") for value in (self.low, *inner, self.high)]) + 0.0
        return np.unique(np.clip(values, self.low, self.high))


@dataclass(frozen=True)
class SearchWindow:
    """The region to search: one or two ranges.

    `search` is the number of first steady states along each range. `max_points` limits a curve on each side
    of its start.
    """

    ranges: tuple[ParameterRange, ...]
    search: int
    max_points: int


class CurveSpec(NamedTuple):
    """What to follow: a branch along the parameter `axis` or, if that is None, the boundary of `event`.

    `absent` flags the populations that are held at 0. A `rough` branch has long steps and loose tolerances,
    and serves only to find the first points of boundaries.
    """

    absent: tuple[bool, ...]
    axis: int | None = None
    event: SpecialPoint = REGULAR
    rough: bool = False


class ContinuationCase:
    """One row of inputs to continue, with the scales and tolerances that all its curves share.

    `axes` has the unit vector of each varied parameter in a position, `largest` each unknown's greatest size
    among the first steady states, and `arrays` the span of each population that has more than one entry.
    """

    def __init__(self, equations: Equations, window: SearchWindow, row: np.ndarray) -> None:
        self.equations, self.window, self.row = equations, window, row
        self.size = n = equations.size
        self.low, self.high = np.array([(each.low, each.high) for each in window.ranges]).T
        self.axes = np.eye(n + len(window.ranges))[n:]
        solve = equations.problem.solve
        self.rtol, self._atol = solve.rtol, solve.atol
        self.tolerance = max(min(solve.rtol, 1e-5), 1e-9) if equations.is_orbit else 1e-9
        logs = [math.log(each.high / each.low) if each.log else 0.0 for each in window.ranges]
        self._relative = np.concatenate([np.ones(n), logs])
        self._floor = np.concatenate([np.ones(n), np.where(logs, 0, self.high - self.low)])
        self.largest = np.ones(n)
        self.arrays = {i: span for i, span in enumerate(equations.populations) if span.stop - span.start > 1}
        self._unsigned = np.ones(n, bool)

    def steady_states(self, parameters: Sequence[Any]) -> Requesting[list[SteadyStateResult]]:
        """The steady state that a plain sweep finds at each of these values of the varied parameters."""
        return (yield [SteadyStateRequest(self.row, np.asarray(each, float)) for each in parameters])

    def set_scales(self, roots: Sequence[np.ndarray]) -> None:
        """Take each state's typical size, and whether it can be negative, from the positions `roots`."""
        states = np.array(roots)[:, : self.size]
        typical, is_member = np.zeros(self.size), self.equations.members.any(axis=0)
        cycle_time = [slice(self.size - 1, self.size)] if self.equations.is_orbit else []
        for span in (*self.equations.spans.values(), *cycle_time):
            sizes = np.abs(states[:, span]).max(axis=1)
            if (sizes := sizes[sizes > 100 * self._atol]).size:
                typical[span], self.largest[span] = np.median(sizes), sizes.max()
        unseen = is_member & (typical == 0)
        typical[unseen] = self.largest[unseen] = typical[is_member].max(initial=0) or 1
        typical[typical == 0] = 1
        self._floor[: self.size] = _FLOOR * typical + 1e3 * self._atol
        self._unsigned = (states > -self._slack).all(axis=0) & (self.equations.mass != 0)

    def scale(self, u: np.ndarray) -> np.ndarray:
        """The unit of each coordinate near `u`: a parameter's whole range, or a state's size plus a floor."""
        return np.abs(u) * self._relative + self._floor

    def absent_in(self, u: np.ndarray) -> tuple[bool, ...]:
        """Which populations are exactly 0 at `u`."""
        return tuple(not u[span].any() for span in self.equations.populations)

    def is_negative(self, u: np.ndarray) -> Any:
        """Whether a state is below 0 at `u` that is not negative in any of the first steady states."""
        return ((u[..., : self.size] < -self._slack) & self._unsigned).any(axis=-1)

    def has_negative_population(self, u: np.ndarray) -> bool:
        return bool((u[: self.size] < -self._slack)[self.equations.members.any(axis=0)].any())

    def fading(self, spec: CurveSpec, u: np.ndarray) -> list[int]:
        """The array populations that are all but gone at `u`.

        As one vanishes, many of its eigenvalues cross 0 close together, which are no branch points of
        interest.
        """
        return [
            index
            for index, span in self.arrays.items()
            if not spec.absent[index] and (np.abs(u[span]) < _FADED * self._floor[span]).all()
        ]

    def contains(self, u: np.ndarray) -> bool:
        return all(
            r.low <= value <= r.high
            for r, value in zip(self.window.ranges, u[self.size :].tolist(), strict=True)
        )

    def is_at_edge(self, u: np.ndarray, axis: int) -> bool:
        value, margin = u[self.size + axis], AT_EDGE * self.scale(u)[self.size + axis]
        return bool(min(value - self.low[axis], self.high[axis] - value) < margin)

    def planes(self, axis: int, normal: np.ndarray) -> np.ndarray:
        """The planes for a step along `axis`: one that fixes any other parameter, then `normal`."""
        return normal[None] if len(self.axes) == 1 else np.array([self.axes[1 - axis], normal])

    def request(
        self, spec: CurveSpec, u: np.ndarray, scale: np.ndarray, planes: np.ndarray, **more: Any
    ) -> CorrectorRequest:
        """A request to correct `u` onto the curve `spec`. `more` overrides fields of `CorrectorRequest`."""
        rtol = max(self.rtol, 1e-5) if spec.rough else self.rtol
        defaults = {"heading": planes[-1], "tolerance": self.tolerance, "rtol": rtol, "event": spec.event}
        return CorrectorRequest(self.row, u, scale, spec.absent, planes, **(defaults | more))

    @property
    def _slack(self) -> np.ndarray:
        """How far below 0 each state may be through numerical error alone."""
        return 1e-6 * self._floor[: self.size] + 10 * self._atol
