"""Finds, locates and names the special points within one step of a curve."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sweepx.analysis.continuation.case import Case, CurveSpec
from sweepx.analysis.continuation.types import REGULAR, Asking, Kind, Point, SpecialPoint

CORNER = 5e-5
"""A step this short is taken on trust."""

_VANISHED = 1e-2
_NARROWING = 30
_MOST_ROUNDS = 14
_OSCILLATION = SpecialPoint(Kind.HOPF)

Test = Callable[[Point], float]


class _Mark(NamedTuple):
    """A point at the share `at` of a step, and the value of the test there."""

    at: float
    point: Point
    value: float


def unit(vector: np.ndarray) -> np.ndarray:
    return vector / math.sqrt(vector @ vector)


def step_planes(
    case: Case, course: CurveSpec, here: Point, scale: np.ndarray, heading: np.ndarray
) -> np.ndarray:
    if course.axis is None:
        return np.array([unit(here.across / scale), heading])
    return case.planes(course.axis, heading)


def special_points(
    case: Case, course: CurveSpec, here: Point, there: Point, scale: np.ndarray
) -> Asking[list[Point] | None]:
    """Those between two points, in order; or None if the two turn out not to be on one curve."""
    found = []
    for event, test, rank in _suspects(case, course, here, there, scale):
        bracket = yield from _narrow(case, course, here, there, scale, test)
        if bracket is None:
            return None
        low, high = bracket
        jumps = not abs(high.value - low.value) < 0.3 * abs(test(there) - test(here))
        share = _zero(low, high)
        point = _between(case, low.point, high.point, share, event, rank)
        # The end of a range, such as no flow at all, is often singular in a way that is no bifurcation.
        degenerate = event in (SpecialPoint(Kind.BRANCH_POINT), SpecialPoint(Kind.FOLD)) and case.is_at_edge(
            point.u, course.axis or 0
        )
        if point.event != REGULAR and not degenerate and not (event.kind == Kind.TARGET and jumps):
            found.append((low.at + share * (high.at - low.at), point))
    # The side branch of a pitchfork turns at the branch point.
    crossings = [at for at, point in found if point.event.kind == Kind.BRANCH_POINT]
    return [
        point
        for at, point in sorted(found, key=lambda pair: pair[0])
        if point.event.kind != Kind.FOLD or all(abs(at - other) > 0.01 for other in crossings)
    ]


def _suspects(
    case: Case, course: CurveSpec, here: Point, there: Point, scale: np.ndarray
) -> list[tuple[SpecialPoint, Test, int]]:
    """The tests that change sign, each with its event and, for an oscillation, its eigenvalue's rank."""
    suspects: list[tuple[SpecialPoint, Test, int]] = []
    populations, equations = len(course.absent), case.equations
    for index, (a, b) in enumerate(zip(here.tests.tolist(), there.tests.tolist(), strict=True)):
        if a > 0 >= b or b > 0 >= a:
            is_target = index >= populations
            event = (
                SpecialPoint(Kind.TARGET, index - populations)
                if is_target
                else SpecialPoint(Kind.BRANCH_POINT, index)
            )
            if event != course.event and not (is_target and course.axis is None):
                suspects.append((event, partial(_test, index), -1))
    if course.axis is None:
        return suspects

    def speed(point: Point) -> float:
        return float(unit(point.tangent / scale)[column])

    def determinant(point: Point) -> float:
        return point.orientation * math.exp(min(point.log_determinant - there.log_determinant, 50))

    def excess(rank: int, point: Point) -> float:
        return float(equations.excess(point.eigenvalues[rank]))

    column = case.size + course.axis
    if (here.tangent[column] > 0) != (there.tangent[column] > 0) and abs(speed(here) - speed(there)) > 1e-10:
        suspects.append((SpecialPoint(Kind.FOLD), speed, -1))
    if here.orientation != there.orientation and not case.fading(course, there.u):
        suspects.append((SpecialPoint(Kind.BRANCH_POINT), determinant, -1))
    fewer, more = sorted((here.unstable, there.unstable))
    for rank in range(fewer, more):
        ends = np.array([here.eigenvalues[rank], there.eigenvalues[rank]])
        if ends.imag.any() or (equations.is_orbit and (ends.real < 0).any()) or more - fewer > 1:
            suspects.append((_OSCILLATION, partial(excess, rank), rank))
    return suspects


def _test(index: int, point: Point) -> float:
    return float(point.tests[index])


def _narrow(
    case: Case, course: CurveSpec, here: Point, there: Point, scale: np.ndarray, test: Test
) -> Asking[tuple[_Mark, _Mark] | None]:
    """Two close points around the test's zero. The zero itself is avoided, since it may be singular."""
    low, high = _Mark(0.0, here, test(here)), _Mark(1.0, there, test(there))
    chord = (there.u - here.u) / scale
    distance = math.sqrt(chord @ chord)
    if distance < CORNER:
        return low, high
    planes = step_planes(case, course, here, scale, chord / distance)
    leaving, arriving = (distance * unit(end.tangent / scale) - chord for end in (here, there))

    def cubic(at: float) -> np.ndarray:
        return here.u + scale * (at * chord + at * (1 - at) * ((1 - at) * leaving - at * arriving))

    def predicted(at: float) -> np.ndarray:
        share = (at - low.at) / (high.at - low.at)
        return (
            cubic(at) + (1 - share) * (low.point.u - cubic(low.at)) + share * (high.point.u - cubic(high.at))
        )

    narrow, trusted = (0.01 if course.rough else 5e-4), True
    settings = {
        "pair": here.pair,
        "steps": here.steps,
        "keep_jacobian": True,
        **({"tolerance": 1e-4} if course.rough else {}),
    }
    for _ in range(_MOST_ROUNDS):
        width = high.at - low.at
        if width <= narrow:
            break
        reach = width / (_NARROWING if trusted else 6)
        middle = low.at + width * (min(max(_zero(low, high), 0.05), 0.95) if trusted else 0.5)
        shares = middle - reach, middle + reach
        points = yield [case.guess(course, predicted(at), scale, planes, **settings) for at in shares]
        if not all(isinstance(point, Point) for point in points):
            return None
        marks = [low, *(_Mark(at, p, test(p)) for at, p in zip(shares, points, strict=True)), high]
        index = next(i for i in range(3) if (marks[i].value > 0) != (marks[i + 1].value > 0))
        low, high = marks[index : index + 2]
        trusted = not trusted or high.at - low.at < width / 3
    gap = (high.point.u - low.point.u) / scale
    return (low, high) if math.sqrt(gap @ gap) < max(3 * (high.at - low.at) * distance, CORNER) else None


def _zero(low: _Mark, high: _Mark) -> float:
    difference = low.value - high.value
    return low.value / difference if math.isfinite(difference) else 0.5


def _between(case: Case, low: Point, high: Point, share: float, event: SpecialPoint, rank: int) -> Point:
    u, pair = low.u + share * (high.u - low.u), low.pair
    if event.is_invasion:
        span = case.equations.populations[event.which]
        if (
            np.abs(u[span] / case.scale(u)[span]).max() > _VANISHED
        ):  # Entries of both signs, which add up to 0.
            event = REGULAR
        else:
            u[span] = 0
    if event == _OSCILLATION:
        pair = complex((high if high.unstable > low.unstable else low).eigenvalues[rank])
        if pair.imag > 0:
            event = SpecialPoint(Kind.NEIMARK_SACKER if case.equations.is_orbit else Kind.HOPF)
        elif pair.imag == 0 and case.equations.is_orbit and pair.real < 0:
            event = SpecialPoint(Kind.PERIOD_DOUBLING)
        else:  # The other of a pair, or the eigenvalue of a fold or branch point.
            event = REGULAR
    # One end of the bracket may be an end of the step, whose Jacobian was not kept.
    inner = high if low.jacobian is None else low
    tangent = low.tangent + high.tangent if event.kind != Kind.BRANCH_POINT else high.u - low.u
    return replace(inner, u=u, tangent=tangent, event=event, pair=pair, stable=low.stable or high.stable)
