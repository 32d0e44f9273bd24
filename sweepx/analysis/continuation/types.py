"""What passes between the parts of a continuation.

A position `u` is the unknowns, then the varied parameters.
"""

from collections.abc import Generator
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from sweepx.status import Status

T = TypeVar("T")
Asking = Generator[list[Any], list[Any], T]
"""Yields lists of `Probe` or of `Guess`, is sent an answer for each, and returns a T."""


class Kind(IntEnum):
    REGULAR = 0
    BRANCH_POINT = 1
    FOLD = 2
    PERIOD_DOUBLING = 3
    NEIMARK_SACKER = 4
    HOPF = 5
    TARGET = 6


class SpecialPoint(NamedTuple):
    """`which` numbers the target, or the population that invades at a branch point, if one does."""

    kind: Kind = Kind.REGULAR
    which: int = -1

    @property
    def is_invasion(self) -> bool:
        return self.kind == Kind.BRANCH_POINT and self.which >= 0

    @property
    def has_equation(self) -> bool:
        """Whether one equation defines it, so that it can be solved for and followed."""
        return self.is_invasion or self.kind > Kind.BRANCH_POINT


REGULAR = SpecialPoint()


class End(IntEnum):
    """Why a curve stops."""

    NONE = 0
    EDGE = 1
    CLOSED = 2
    UNBOUNDED = 3
    NEGATIVE = 4
    PAIR_TURNS_REAL = 5
    STALLED = 6
    MODEL_FAILED = 7
    TOO_MANY_POINTS = 8
    NOT_SWITCHED = 9

    @property
    def is_failure(self) -> bool:
        return self >= End.STALLED


END_REASONS = {
    End.UNBOUNDED: "a state grows without bound",
    End.STALLED: "no step converges, however short: the curve ends, jumps or turns a sharp corner",
    End.MODEL_FAILED: "the model cannot be evaluated beyond this point",
    End.TOO_MANY_POINTS: "it reached `max_points`",
    End.NOT_SWITCHED: "the other branch through this branch point was not found",
}


class Probe(NamedTuple):
    """Asks for the steady state that a plain sweep would find. The answer is a `Probed`."""

    row: np.ndarray
    parameters: np.ndarray


class Probed(NamedTuple):
    u: np.ndarray
    status: int
    without: np.ndarray
    """For each population, the position of the steady state without it; NaN if there is none."""
    invasions: np.ndarray
    """For each population, a number that is above 0 if it can invade there."""

    @property
    def is_root(self) -> bool:
        return self.status in (Status.OK, Status.UNSTABLE, Status.OSCILLATES)


class Guess(NamedTuple):
    """Asks for the root near `u`. The answer is a `Point`, or the `Status` of the failure.

    `planes` has a normal for each varied parameter, in units of `scale`. The root stays in the planes through
    `u`, except that the equation of an `event` replaces the first. The tangent leaves the last plane only, on
    the side of `heading`. `absent` flags the populations that are kept at 0.
    """

    row: np.ndarray
    u: np.ndarray
    scale: np.ndarray
    absent: tuple[bool, ...]
    planes: np.ndarray
    heading: np.ndarray
    tolerance: float
    rtol: float
    event: SpecialPoint = REGULAR
    pair: complex = 0j
    """The eigenvalue near which to look for that of a Hopf or Neimark-Sacker point."""
    keep_jacobian: bool = False
    steps: int = 0
    """About how many the integrator takes. A vector waits for its slowest sample, so guesses are sorted."""


@dataclass(slots=True, eq=False)
class Point:
    u: np.ndarray
    tangent: np.ndarray
    across: np.ndarray
    """On a boundary, a direction that leaves it but stays among the roots."""
    eigenvalues: np.ndarray
    """Or multipliers; least stable first, and without those of absent populations."""
    unstable: int
    """How many of them are."""
    tests: np.ndarray
    """For each population its total, or if absent its excess growth when rare; then each target's excess."""
    orientation: float
    """The sign of a determinant that changes only at a branch point that is no invasion."""
    log_determinant: float
    stable: bool
    """Of a special point: apart from the eigenvalue that makes it special."""
    rises: bool
    """Whether the function of a guess's event rises with the first parameter."""
    pair: complex
    jacobian: np.ndarray | None
    steps: int
    event: SpecialPoint = REGULAR
    end: End = End.NONE


@dataclass(frozen=True, eq=False)
class Curve:
    """A branch, or with an `event` a boundary. Tangents point along `points`."""

    points: list[Point]
    absent: tuple[bool, ...]
    event: SpecialPoint = REGULAR

    @cached_property
    def positions(self) -> np.ndarray:
        return np.array([point.u for point in self.points])

    def passes(self, u: np.ndarray, scale: np.ndarray) -> bool:
        """Whether `u` lies on it, as far as its straight pieces can tell."""
        corners = (self.positions - u) / scale
        pieces = np.diff(corners, axis=0, append=corners[-1:])
        squares = np.maximum((pieces**2).sum(axis=1), 1e-300)
        along = np.clip(-(corners * pieces).sum(axis=1) / squares, 0, 1)
        distances = np.linalg.norm(corners + along[:, None] * pieces, axis=1)
        return bool((distances <= 1e-3 + 0.3 * along * (1 - along) * np.sqrt(squares)).any())


Answer = Point | Status
