"""The kinds of point, and the requests, that pass between the parts of a continuation.

A position `u` is the unknowns of a steady state, followed by the varied parameters. A population is *absent*
where it is held at exactly 0. The *excess* of an eigenvalue is its real part, and that of a Floquet
multiplier its modulus less 1, so that either is unstable above 0.
"""

from collections.abc import Generator
from enum import IntEnum
from typing import Any, NamedTuple, TypeVar

import numpy as np

from sweepx.status import Status

T = TypeVar("T")
#: A generator that yields lists of requests, is sent a list with the result of each, and finally returns a T.
#: Another such generator counts as a request, whose result is what it returns.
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


STOP_MESSAGES = {
    StopReason.UNBOUNDED: "a state grows without bound",
    StopReason.STALLED: "no step converges, however short: the curve ends, jumps or turns a sharp corner",
    StopReason.MODEL_FAILED: "the model cannot be evaluated beyond this point",
    StopReason.TOO_MANY_POINTS: "it reached `max_points`",
    StopReason.NOT_SWITCHED: "the other branch through this branch point was not found",
}


_ROOT_STATUSES = frozenset({Status.OK, Status.UNSTABLE, Status.OSCILLATES})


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
        return int(self.status) in _ROOT_STATUSES


class JacobianRequest(NamedTuple):
    """Asks for the Jacobian at `u` in units of `scale`. It is 0 if the model cannot be evaluated there."""

    row: np.ndarray
    u: np.ndarray
    scale: np.ndarray
    absent: np.ndarray
    rtol: float


class CorrectorRequest(NamedTuple):
    """Asks Newton's method for the steady state near each of a batch of positions. The result is `Points`.

    There is one more unknown than equations for each varied parameter, and as many `planes` through `u` close
    the system. With an `event`, its test function takes the place of the first plane. The tangent of the
    result lies within all planes but the last, and points to the side of `heading`.

    Every field has the batch as its first axis.
    """

    #: The problem's inputs. The varied ones are overwritten from `u`.
    row: np.ndarray
    u: np.ndarray
    #: The unit of each coordinate, in which `planes`, `heading` and `tolerance` are given.
    scale: np.ndarray
    absent: np.ndarray
    #: The planes' normals, as (batch, varied parameter, coordinate).
    planes: np.ndarray
    heading: np.ndarray
    #: Newton's method ends when no coordinate changes by more than this.
    tolerance: np.ndarray
    #: The integrator's, for the cycle of an orbit.
    rtol: np.ndarray
    #: The fields of a `SpecialPoint`.
    event: np.ndarray
    #: An estimate of the critical eigenvalue of a Hopf or Neimark-Sacker point.
    pair: np.ndarray
    #: About how many steps the integrator will take. Samples in one SIMD vector wait for the slowest, so
    #: requests are sorted by this.
    steps: np.ndarray

    @classmethod
    def of(cls, count: int, **fields: Any) -> "CorrectorRequest":
        """A batch of `count`, from fields that may lack its axis. `pair` and `steps` may be left out."""
        arrays = []
        for name, (kind, axes) in _CORRECTOR_FIELDS.items():
            array: np.ndarray = np.asarray(fields.get(name, 0), kind)
            arrays.append(array if array.ndim > axes else array[None].repeat(count, axis=0))
        return cls(*arrays)

    def take(self, chosen: np.ndarray | slice) -> "CorrectorRequest":
        return CorrectorRequest(*[part[chosen] for part in self])


#: The type of each field, and its number of axes without the batch's.
_CORRECTOR_FIELDS: dict[str, tuple[type, int]] = {
    **dict.fromkeys(CorrectorRequest._fields, (float, 1)),
    **dict.fromkeys(("tolerance", "rtol", "steps"), (float, 0)),
    "absent": (bool, 1),
    "planes": (float, 2),
    "event": (int, 1),
    "pair": (complex, 0),
}
