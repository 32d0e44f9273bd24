"""One parameter set's continuation: its window, the sizes of its states, and its first steady states."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sweepx.analysis.continuation.equations import Equations
from sweepx.analysis.continuation.types import REGULAR, Asking, Guess, Probe, Probed, SpecialPoint

_FLOOR = 0.1
"""Of a state's typical size: below this, its changes are measured on an absolute scale."""
_FADED = 1e-4
_AT_EDGE = 1e-6
_INSET = 0.002
_OFF_CENTRE = 0.0071
_MOST_LEVELS = 40


class Range(NamedTuple):
    name: str
    low: float
    high: float
    log: bool = False

    def at(self, fractions: Any) -> np.ndarray:
        if self.log:
            return self.low * (self.high / self.low) ** np.asarray(fractions)
        return self.low + (self.high - self.low) * np.asarray(fractions)

    def spread(self, count: int) -> np.ndarray:
        """Values across it that avoid its ends and round numbers, where models tend to be singular."""
        fractions = np.linspace(_INSET, 1 - _INSET, count)
        fractions[1:-1] -= _OFF_CENTRE * 4 / count
        return self.at(fractions)

    def levels(self) -> np.ndarray:
        """Its ends, and round values between them."""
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
class Window:
    """`search` is the number of first steady states along each range."""

    ranges: tuple[Range, ...]
    search: int
    max_points: int


class CurveSpec(NamedTuple):
    """What is followed: a branch along the parameter `axis`, or else the boundary of `event`.

    A `rough` branch serves only to find the first points of boundaries.
    """

    absent: tuple[bool, ...]
    axis: int | None = None
    event: SpecialPoint = REGULAR
    rough: bool = False


class Case:
    def __init__(self, equations: Equations, window: Window, row: np.ndarray) -> None:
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

    def probe(self, parameters: Sequence[Any]) -> Asking[list[Probed]]:
        return (yield [Probe(self.row, np.asarray(each, float)) for each in parameters])

    def measure(self, roots: Sequence[np.ndarray]) -> None:
        """Learns the size and the sign of each state from some steady states."""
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
        """The change of each coordinate that counts as 1."""
        return np.abs(u) * self._relative + self._floor

    def absent_in(self, u: np.ndarray) -> tuple[bool, ...]:
        return tuple(not u[span].any() for span in self.equations.populations)

    def is_negative(self, u: np.ndarray) -> Any:
        """Whether a state is below 0 that is so in none of the first steady states."""
        return ((u[..., : self.size] < -self._slack) & self._unsigned).any(axis=-1)

    def has_negative_population(self, u: np.ndarray) -> bool:
        return bool((u[: self.size] < -self._slack)[self.equations.members.any(axis=0)].any())

    def fading(self, course: CurveSpec, u: np.ndarray) -> list[int]:
        """The array populations that are all but gone. Their modes cross over in a crowd as they go."""
        return [
            index
            for index, span in self.arrays.items()
            if not course.absent[index] and (np.abs(u[span]) < _FADED * self._floor[span]).all()
        ]

    def contains(self, u: np.ndarray) -> bool:
        return all(
            r.low <= value <= r.high
            for r, value in zip(self.window.ranges, u[self.size :].tolist(), strict=True)
        )

    def is_at_edge(self, u: np.ndarray, axis: int) -> bool:
        value, margin = u[self.size + axis], _AT_EDGE * self.scale(u)[self.size + axis]
        return bool(min(value - self.low[axis], self.high[axis] - value) < margin)

    def planes(self, axis: int, normal: np.ndarray) -> np.ndarray:
        """For a step of a branch along the parameter `axis`, which keeps the other one as it is."""
        return normal[None] if len(self.axes) == 1 else np.array([self.axes[1 - axis], normal])

    def guess(
        self, course: CurveSpec, u: np.ndarray, scale: np.ndarray, planes: np.ndarray, **more: Any
    ) -> Guess:
        rtol = max(self.rtol, 1e-5) if course.rough else self.rtol
        defaults = {"heading": planes[-1], "tolerance": self.tolerance, "rtol": rtol, "event": course.event}
        return Guess(self.row, u, scale, course.absent, planes, **(defaults | more))

    @property
    def _slack(self) -> np.ndarray:
        return 1e-6 * self._floor[: self.size] + 10 * self._atol
