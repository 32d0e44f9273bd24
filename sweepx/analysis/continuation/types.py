"""The points, curves and requests that pass between the parts of a continuation.

A position `u` is the unknowns of a steady state, followed by the varied parameters. A population is *absent*
where it is held at exactly 0. The *excess* of an eigenvalue is its real part, and that of a Floquet
multiplier its modulus less 1, so that either is unstable above 0.
"""

from collections.abc import Generator
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from sweepx.status import Status

T = TypeVar("T")
#: A generator that yields lists of `SteadyStateRequest` or `CorrectorRequest`, is sent a list with the result
#: of each, and finally returns a T.
Requesting = Generator[list[Any], list[Any], T]


class PointKind(IntEnum):
    """The kind of a point. The numbers are stored in cubes, and `has_equation` relies on their order."""

    REGULAR = 0
    BRANCH_POINT = 1
    FOLD = 2
    PERIOD_DOUBLING = 3
    NEIMARK_SACKER = 4
    HOPF = 5
    TARGET = 6


class SpecialPoint(NamedTuple):
    """What happens at a point: its `kind`, and `which` target or population it concerns, or -1."""

    kind: PointKind = PointKind.REGULAR
    which: int = -1

    @property
    def is_invasion(self) -> bool:
        """Whether it is a transcritical bifurcation at which a population can just invade."""
        return self.kind == PointKind.BRANCH_POINT and self.which >= 0

    @property
    def has_equation(self) -> bool:
        """Whether it is the zero of a test function that the corrector can solve for and follow."""
        return self.is_invasion or self.kind > PointKind.BRANCH_POINT


REGULAR = SpecialPoint()


class StopReason(IntEnum):
    """Why a curve stops at a point. The numbers are stored in cubes, and the failures come last."""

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
        return self >= StopReason.STALLED


STOP_MESSAGES = {
    StopReason.UNBOUNDED: "a state grows without bound",
    StopReason.STALLED: "no step converges, however short: the curve ends, jumps or turns a sharp corner",
    StopReason.MODEL_FAILED: "the model cannot be evaluated beyond this point",
    StopReason.TOO_MANY_POINTS: "it reached `max_points`",
    StopReason.NOT_SWITCHED: "the other branch through this branch point was not found",
}


class SteadyStateRequest(NamedTuple):
    """Asks for the steady state that a plain sweep would find. The result is a `SteadyStateResult`.

    `row` has the problem's inputs, and `parameters` the values that replace the varied ones.
    """

    row: np.ndarray
    parameters: np.ndarray


class SteadyStateResult(NamedTuple):
    u: np.ndarray
    status: int
    #: For each declared population, the position of the steady state without it; NaN if there is none.
    without: np.ndarray
    #: For each population, a number that is above 0 if it can invade the steady state without it.
    invasions: np.ndarray

    @property
    def is_root(self) -> bool:
        """Whether `u` can start a branch, stable or not."""
        return self.status in (Status.OK, Status.UNSTABLE, Status.OSCILLATES)


class CorrectorRequest(NamedTuple):
    """Asks Newton's method for the steady state near `u`. The result is a `CurvePoint`, or a failed `Status`.

    There is one more unknown than equations for each varied parameter, and as many `planes` through `u` close
    the system. With an `event`, its test function takes the place of the first plane. The tangent of the
    result lies within all planes but the last, and points to the side of `heading`.
    """

    #: The problem's inputs. The varied ones are overwritten from `u`.
    row: np.ndarray
    u: np.ndarray
    #: The unit of each coordinate, in which `planes`, `heading` and `tolerance` are given.
    scale: np.ndarray
    absent: tuple[bool, ...]
    #: The planes' normals, as (varied parameter, coordinate).
    planes: np.ndarray
    heading: np.ndarray
    #: Newton's method ends when no coordinate changes by more than this.
    tolerance: float
    #: The integrator's, for the cycle of an orbit.
    rtol: float
    event: SpecialPoint = REGULAR
    #: An estimate of the critical eigenvalue of a Hopf or Neimark-Sacker point.
    pair: complex = 0j
    keep_jacobian: bool = False
    #: About how many steps the integrator will take. Samples in one SIMD vector wait for the slowest, so
    #: requests are sorted by this.
    steps: int = 0


@dataclass(slots=True, eq=False)
class CurvePoint:
    """A steady state on a curve, with what the search for special points needs to know of it."""

    u: np.ndarray
    tangent: np.ndarray
    #: On a boundary, a direction that leaves it but stays on the surface of steady states.
    across: np.ndarray
    #: Or an orbit's multipliers; least stable first, and without those of absent populations.
    eigenvalues: np.ndarray
    #: The number of unstable eigenvalues.
    unstable: int
    #: Test functions. For each population its total or, if it is absent, the excess of its growth when rare.
    #: Then for each target, the output less the target's value.
    tests: np.ndarray
    #: The sign of the determinant of the Jacobian bordered by the tangent. Populations are divided out, so it
    #: changes only at a branch point that is no invasion.
    orientation: float
    #: The logarithm of that determinant's absolute value.
    log_determinant: float
    #: At a special point, this ignores the eigenvalue that makes it special.
    stable: bool
    #: Whether the test function of the request's event increases with the first parameter.
    rises: bool
    #: The critical eigenvalue of a Hopf or Neimark-Sacker point, in the upper half plane.
    pair: complex
    #: In scaled units. Kept only on request, for switching branches.
    jacobian: np.ndarray | None
    #: How many steps the integrator took.
    steps: int
    event: SpecialPoint = REGULAR
    end: StopReason = StopReason.NONE


@dataclass(frozen=True, eq=False)
class Curve:
    """A branch or, if it has an `event`, the boundary of that event. Tangents point along `points`."""

    points: list[CurvePoint]
    absent: tuple[bool, ...]
    event: SpecialPoint = REGULAR

    @cached_property
    def positions(self) -> np.ndarray:
        return np.array([point.u for point in self.points])

    def passes(self, u: np.ndarray, scale: np.ndarray) -> bool:
        """Whether `u` lies on the curve: near a chord, with a margin for the curve's bulge."""
        corners = (self.positions - u) / scale
        pieces = np.diff(corners, axis=0, append=corners[-1:])
        squares = np.maximum((pieces**2).sum(axis=1), 1e-300)
        along = np.clip(-(corners * pieces).sum(axis=1) / squares, 0, 1)
        distances = np.linalg.norm(corners + along[:, None] * pieces, axis=1)
        return bool((distances <= 1e-3 + 0.3 * along * (1 - along) * np.sqrt(squares)).any())


CorrectorResult = CurvePoint | Status
