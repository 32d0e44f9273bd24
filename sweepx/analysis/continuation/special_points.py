"""Detects, locates and classifies the special points within one step of a curve.

A special point is where a test function changes sign: Kuznetsov (2004), Elements of Applied Bifurcation
Theory.

- Invasion: a population's total or, if it is absent, its growth when rare.
- Target: the output less its value.
- Fold: the parameter's component of the tangent.
- Other branch point: the determinant of the Jacobian bordered by the tangent.
- Hopf, Neimark-Sacker and period doubling: the excess of the eigenvalue that changes stability.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sweepx.analysis.continuation.case import ContinuationCase, CurveSpec
from sweepx.analysis.continuation.types import REGULAR, CurvePoint, PointKind, Requesting, SpecialPoint

#: A scaled step this short is accepted however sharply it turns, as a kink in the model's equations.
CORNER = 5e-5

#: At an invasion, every scaled entry of the population must be below this.
_VANISHED = 1e-2
#: The two trial points lie a bracket's width over this to either side of the secant's zero.
_NARROWING = 30
_MOST_ROUNDS = 14
#: Stands for any eigenvalue's loss of stability, until `_between` classifies it.
_OSCILLATION = SpecialPoint(PointKind.HOPF)

TestFunction = Callable[[CurvePoint], float]


class _BracketEnd(NamedTuple):
    """A point at the share `at` of a step, and the value of the test function there."""

    at: float
    point: CurvePoint
    value: float


def unit(vector: np.ndarray) -> np.ndarray:
    return vector / math.sqrt(vector @ vector)


def step_planes(
    case: ContinuationCase, spec: CurveSpec, here: CurvePoint, scale: np.ndarray, heading: np.ndarray
) -> np.ndarray:
    """The planes within which a step from `here` along `heading` is corrected."""
    if spec.axis is None:
        return np.array([unit(here.across / scale), heading])
    return case.planes(spec.axis, heading)


def special_points(
    case: ContinuationCase, spec: CurveSpec, here: CurvePoint, there: CurvePoint, scale: np.ndarray
) -> Requesting[list[CurvePoint] | None]:
    """The special points between two points, in order; None if the two turn out not to be on one curve."""
    found = []
    for event, test, rank in _sign_changes(case, spec, here, there, scale):
        bracket = yield from _bracket(case, spec, here, there, scale, test)
        if bracket is None:
            return None
        low, high = bracket
        # Across a discontinuity, the test function's change does not shrink with the bracket.
        jumps = not abs(high.value - low.value) < 0.3 * abs(test(there) - test(here))
        share = _zero(low, high)
        point = _between(case, low.point, high.point, share, event, rank)
        # The end of a range, such as no flow at all, is often singular in a way that is no bifurcation.
        degenerate = event in (
            SpecialPoint(PointKind.BRANCH_POINT),
            SpecialPoint(PointKind.FOLD),
        ) and case.is_at_edge(point.u, spec.axis or 0)
        if point.event != REGULAR and not degenerate and not (event.kind == PointKind.TARGET and jumps):
            found.append((low.at + share * (high.at - low.at), point))
    # The side branch of a pitchfork turns back at the branch point, which is no fold of its own.
    crossings = [at for at, point in found if point.event.kind == PointKind.BRANCH_POINT]
    return [
        point
        for at, point in sorted(found, key=lambda pair: pair[0])
        if point.event.kind != PointKind.FOLD or all(abs(at - other) > 0.01 for other in crossings)
    ]


def _sign_changes(
    case: ContinuationCase, spec: CurveSpec, here: CurvePoint, there: CurvePoint, scale: np.ndarray
) -> list[tuple[SpecialPoint, TestFunction, int]]:
    """The test functions that change sign over a step, each with its event and an index.

    The index is that of the eigenvalue for `_OSCILLATION`, and else -1.
    """
    changes: list[tuple[SpecialPoint, TestFunction, int]] = []
    populations, equations = len(spec.absent), case.equations
    for index, (a, b) in enumerate(zip(here.tests.tolist(), there.tests.tolist(), strict=True)):
        if a > 0 >= b or b > 0 >= a:
            is_target = index >= populations
            event = (
                SpecialPoint(PointKind.TARGET, index - populations)
                if is_target
                else SpecialPoint(PointKind.BRANCH_POINT, index)
            )
            if event != spec.event and not (is_target and spec.axis is None):
                changes.append((event, partial(_test, index), -1))
    if spec.axis is None:
        return changes

    def speed(point: CurvePoint) -> float:
        return float(unit(point.tangent / scale)[column])

    def determinant(point: CurvePoint) -> float:
        return point.orientation * math.exp(min(point.log_determinant - there.log_determinant, 50))

    def excess(rank: int, point: CurvePoint) -> float:
        return float(equations.excess(point.eigenvalues[rank]))

    column = case.size + spec.axis
    if (here.tangent[column] > 0) != (there.tangent[column] > 0) and abs(speed(here) - speed(there)) > 1e-10:
        changes.append((SpecialPoint(PointKind.FOLD), speed, -1))
    if here.orientation != there.orientation and not case.fading(spec, there.u):
        changes.append((SpecialPoint(PointKind.BRANCH_POINT), determinant, -1))
    fewer, more = sorted((here.unstable, there.unstable))
    for rank in range(fewer, more):
        ends = np.array([here.eigenvalues[rank], there.eigenvalues[rank]])
        if ends.imag.any() or (equations.is_orbit and (ends.real < 0).any()) or more - fewer > 1:
            changes.append((_OSCILLATION, partial(excess, rank), rank))
    return changes


def _test(index: int, point: CurvePoint) -> float:
    return float(point.tests[index])


def _bracket(
    case: ContinuationCase,
    spec: CurveSpec,
    here: CurvePoint,
    there: CurvePoint,
    scale: np.ndarray,
    test: TestFunction,
) -> Requesting[tuple[_BracketEnd, _BracketEnd] | None]:
    """Two close points on either side of the test function's zero; None if the curve breaks between them.

    The corrector may be singular at the zero itself, so each round solves for a point on either side of it.
    They are placed by the secant method or, after that has failed to narrow the bracket, by bisection.
    Predictions follow the cubic Hermite curve through the ends of the step.
    """
    low, high = _BracketEnd(0.0, here, test(here)), _BracketEnd(1.0, there, test(there))
    chord = (there.u - here.u) / scale
    distance = math.sqrt(chord @ chord)
    if distance < CORNER:
        return low, high
    planes = step_planes(case, spec, here, scale, chord / distance)
    leaving, arriving = (distance * unit(end.tangent / scale) - chord for end in (here, there))

    def cubic(at: float) -> np.ndarray:
        return here.u + scale * (at * chord + at * (1 - at) * ((1 - at) * leaving - at * arriving))

    def predicted(at: float) -> np.ndarray:
        share = (at - low.at) / (high.at - low.at)
        return (
            cubic(at) + (1 - share) * (low.point.u - cubic(low.at)) + share * (high.point.u - cubic(high.at))
        )

    narrow, trusted = (0.01 if spec.rough else 5e-4), True
    settings = {
        "pair": here.pair,
        "steps": here.steps,
        "keep_jacobian": True,
        **({"tolerance": 1e-4} if spec.rough else {}),
    }
    for _ in range(_MOST_ROUNDS):
        width = high.at - low.at
        if width <= narrow:
            break
        reach = width / (_NARROWING if trusted else 6)
        middle = low.at + width * (min(max(_zero(low, high), 0.05), 0.95) if trusted else 0.5)
        shares = middle - reach, middle + reach
        points = yield [case.request(spec, predicted(at), scale, planes, **settings) for at in shares]
        if not all(isinstance(point, CurvePoint) for point in points):
            return None
        ends = [low, *(_BracketEnd(at, p, test(p)) for at, p in zip(shares, points, strict=True)), high]
        index = next(i for i in range(3) if (ends[i].value > 0) != (ends[i + 1].value > 0))
        low, high = ends[index : index + 2]
        trusted = not trusted or high.at - low.at < width / 3
    gap = (high.point.u - low.point.u) / scale
    return (low, high) if math.sqrt(gap @ gap) < max(3 * (high.at - low.at) * distance, CORNER) else None


def _zero(low: _BracketEnd, high: _BracketEnd) -> float:
    """The share of the way from `low` to `high` at which the secant crosses 0."""
    difference = low.value - high.value
    return low.value / difference if math.isfinite(difference) else 0.5


def _between(
    case: ContinuationCase, low: CurvePoint, high: CurvePoint, share: float, event: SpecialPoint, rank: int
) -> CurvePoint:
    """The special point, at `share` of its bracket, classified. A false alarm is `REGULAR`."""
    u, pair = low.u + share * (high.u - low.u), low.pair
    if event.is_invasion:
        span = case.equations.populations[event.which]
        if (
            np.abs(u[span] / case.scale(u)[span]).max() > _VANISHED
        ):  # The total is 0 only because entries of both signs cancel.
            event = REGULAR
        else:
            u[span] = 0
    if event == _OSCILLATION:
        pair = complex((high if high.unstable > low.unstable else low).eigenvalues[rank])
        if pair.imag > 0:
            event = SpecialPoint(PointKind.NEIMARK_SACKER if case.equations.is_orbit else PointKind.HOPF)
        elif pair.imag == 0 and case.equations.is_orbit and pair.real < 0:
            event = SpecialPoint(PointKind.PERIOD_DOUBLING)
        else:  # The conjugate of a pair that is already counted, or the eigenvalue of a fold or branch point.
            event = REGULAR
    # One end of the bracket may be an end of the step, whose Jacobian was not kept.
    inner = high if low.jacobian is None else low
    tangent = low.tangent + high.tangent if event.kind != PointKind.BRANCH_POINT else high.u - low.u
    return replace(inner, u=u, tangent=tangent, event=event, pair=pair, stable=low.stable or high.stable)
