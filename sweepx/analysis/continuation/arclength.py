"""Pseudo-arclength steps along one curve, from a first point to both of its ends."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from sweepx.analysis.continuation.case import Case, CurveSpec
from sweepx.analysis.continuation.special_points import CORNER, special_points, step_planes, unit
from sweepx.analysis.continuation.types import Answer, Asking, Curve, End, Guess, Kind, Point
from sweepx.status import Status

# Lengths are in units of `Case.scale`, in which a parameter's range is 1.
_SHORTEST_STEP = 1e-7
_TRIES_PER_POINT = 3
_AT_EDGE = 1e-6
_LARGEST_STATE_STEP = 0.5
_CHORD_ERROR = 7e-4
_STEEPEST = 5.0
"""Up to this slope, the error of a chord is that of reading one coordinate off against the other."""
_SMALL_PARAMETER = 0.01
"""Of the range. Nearer to 0 than this, a parameter's error is no longer relative to its value."""
_UNBOUNDED = 1e3
_FAR_NEGATIVE = 3.0


def trace(case: Case, course: CurveSpec, start: Point) -> Asking[Curve]:
    points, last = yield from _follow(case, course, start)
    first = last
    if last != End.CLOSED:
        before, first = yield from _follow(case, course, _reversed(start))
        points = [*map(_reversed, before[:0:-1]), *points]
    points[0].end = first
    points[-1].end = max(last, points[-1].end)
    return Curve(points, course.absent, course.event)


def _reversed(point: Point) -> Point:
    return replace(point, tangent=-point.tangent, orientation=-point.orientation)


def _follow(case: Case, course: CurveSpec, start: Point) -> Asking[tuple[list[Point], End]]:
    n, points, here = case.size, [start], start
    bend: Any = 0.0
    largest_move, largest_turn = (
        (0.125, 0.5) if course.rough else (0.02 if course.axis is not None else 0.04, 0.2)
    )
    length, refusals = largest_move if course.rough else largest_move / 2, 0
    for _ in range(_TRIES_PER_POINT * case.window.max_points):
        if len(points) >= case.window.max_points:
            return points, End.TOO_MANY_POINTS
        scale = case.scale(here.u)
        heading = unit(here.tangent / scale)
        speeds = np.abs(heading)
        length = min(
            length, 1 / max(speeds[n:].max() / largest_move, speeds[:n].max(initial=0) / _LARGEST_STATE_STEP)
        )
        room, edge, _ = _room(case, here.u, heading * scale)
        if room * speeds[n + edge] < (_AT_EDGE if refusals else 1e-12):
            return points, End.EDGE
        if length < _SHORTEST_STEP:
            there, length = (yield from _round_corner(case, course, here, scale, heading)), CORNER
            if not isinstance(there, Point):
                return points, End.NEGATIVE if case.fading(course, here.u) else _why_stuck(
                    course, points, there
                )
        else:
            there, length = yield from _advance(case, course, here, scale, heading, bend, length)

        strain = _strain(case, course, here, there, scale, heading, length, largest_turn)
        if strain <= 1 and isinstance(there, Point):
            closes = len(points) > 3 and _returns(start, here, there, scale)
            there = replace(start) if closes else there
            special = yield from special_points(case, course, here, there, scale)
            if special is not None:
                for point in special:
                    points.append(point)
                    if _is_last(case, course, here, point):
                        return points, End.NEGATIVE
                bend = _bend(here, there, scale)
                points.append(here := there)
                if end := End.CLOSED if closes else _runs_away(case, course, here):
                    return points, end
                length *= min(0.85 / max(strain, 1e-3), 1.0 if refusals else 2.5)
                refusals = 0
                continue
        length *= min(max(0.8 / strain, 0.3), 0.8) if 1 < strain < math.inf else 0.4
        refusals, bend = refusals + 1, 0.0
        if refusals == 2 and (course.rough or course.axis is None):
            yield from _polish(case, course, here, scale, heading)
    return points, End.STALLED


def _bend(before: Point, point: Point, scale: np.ndarray) -> Any:
    """The curve's second derivative by its length, for the next guess."""
    chord = (point.u - before.u) / scale
    distance = math.sqrt(chord @ chord)
    return (
        (unit(point.tangent / scale) - chord / distance) * (2 / distance) * scale
        if distance > CORNER
        else 0.0
    )


def _polish(
    case: Case, course: CurveSpec, point: Point, scale: np.ndarray, heading: np.ndarray
) -> Asking[None]:
    """A point that was accurate enough for long steps may not be for short ones."""
    (better,) = yield [_step(case, course, point, point.u, scale, heading, 0)]
    if isinstance(better, Point):
        point.tangent, point.across = better.tangent, better.across
        if not any(case.is_at_edge(point.u, axis) for axis in range(len(case.axes))) and case.contains(
            better.u
        ):
            point.u = better.u


def _advance(
    case: Case,
    course: CurveSpec,
    here: Point,
    scale: np.ndarray,
    heading: np.ndarray,
    bend: Any,
    length: float,
) -> Asking[tuple[Answer, float]]:
    """The next point, and the step's length, which is shorter if it ends on an edge."""
    room, edge, bound = _room(case, here.u, heading * scale)
    landing = room <= 1.05 * length
    length = room if landing else length
    predicted = here.u + length * (heading * scale + length / 2 * bend)
    guess = _step(case, course, here, predicted, scale, heading, length)
    if not landing:
        (there,) = yield [guess]
        if not isinstance(there, Point) or case.contains(there.u):
            return there, length
        share, edge, bound = _room(case, here.u, there.u - here.u)
        guess, length = guess._replace(u=here.u + share * (there.u - here.u)), length * max(share, 1e-3)
    guess.u[case.size + edge] = bound
    (there,) = yield [guess._replace(planes=np.array([*guess.planes[:-1], case.axes[edge]]))]
    if isinstance(there, Point):
        there.u[case.size + edge] = bound
    return there, length


def _round_corner(
    case: Case, course: CurveSpec, here: Point, scale: np.ndarray, heading: np.ndarray
) -> Asking[Answer]:
    """A point just past a kink, as `min` makes, that turns too far for a step along the tangent."""
    n, answer = case.size, Status.NOT_CONVERGED
    fastest_state = [int(np.abs(heading[:n]).argmax())] if n else []
    for coordinate in (*range(n, len(scale)), *fastest_state):
        if abs(heading[coordinate]) > 1e-3:
            onward = np.sign(heading) * (np.arange(len(scale)) == coordinate)
            u = here.u + 0.05 * CORNER * heading / abs(heading[coordinate]) * scale
            (found,) = yield [_step(case, course, here, u, scale, onward, 0)]
            if not isinstance(found, Point):
                answer = found
            elif np.linalg.norm((found.u - here.u) / scale) < CORNER and case.contains(found.u):
                return found
    return answer


def _step(
    case: Case,
    course: CurveSpec,
    here: Point,
    u: np.ndarray,
    scale: np.ndarray,
    heading: np.ndarray,
    length: float,
) -> Guess:
    # The error after a Newton step is about its square, but the tests for special points are read before it.
    enough = 3e-3 if course.rough else math.sqrt(case.tolerance) if course.axis is None else case.tolerance
    tolerance = min(enough, max(0.03 * length, case.tolerance))
    planes = step_planes(case, course, here, scale, heading)
    return case.guess(course, u, scale, planes, tolerance=tolerance, pair=here.pair, steps=here.steps)


def _room(case: Case, u: np.ndarray, direction: np.ndarray) -> tuple[float, int, float]:
    """How many times `direction` fits before an edge; that edge's parameter; and its value there."""
    nearest = math.inf, 0, 0.0
    values, speeds = u[case.size :].tolist(), direction[case.size :].tolist()
    for axis, (_, low, high, _) in enumerate(case.window.ranges):
        if abs(speeds[axis]) > 1e-13 * (high - low):
            bound = high if speeds[axis] > 0 else low
            nearest = min(nearest, ((bound - values[axis]) / speeds[axis], axis, bound))
    return nearest


def _strain(
    case: Case, course: CurveSpec, here: Point, there: Answer, scale: np.ndarray, heading: np.ndarray,
    length: float, largest_turn: float,
) -> float:  # fmt: skip
    """The step's length over the longest one that is acceptable, so far as that can be told."""
    if not isinstance(there, Point) or not case.contains(there.u):
        return math.inf
    chord, arrival = (there.u - here.u) / scale, unit(there.tangent / scale)
    distance = math.sqrt(chord @ chord)
    if not 0 < distance < 10 * length:
        return math.inf
    if distance < CORNER:  # Too short to reach another branch, so this is a kink of the model's own.
        return 0.0
    if distance > 1.5 * length:
        return math.inf
    # On one smooth arc the chord runs midway between the tangents. After a jump it does not.
    bend, skew = arrival - heading, chord / distance - (heading + arrival) / 2
    strain = max(math.sqrt(bend @ bend), 5 * math.sqrt(skew @ skew)) / largest_turn
    if course.rough:
        return strain
    error = _chord_error(case, course, here.u, scale, heading, arrival) * distance
    return max(strain, math.sqrt(error / _CHORD_ERROR))


def _chord_error(
    case: Case, course: CurveSpec, u: np.ndarray, scale: np.ndarray, heading: np.ndarray, arrival: np.ndarray
) -> float:
    """How far the middle of a step of length 1 is from its chord, relative to the coordinates' values."""
    n = case.size
    weights = np.full(len(u), float(course.axis is not None))
    weights[n:] = scale[n:] / np.maximum(np.abs(u[n:]), _SMALL_PARAMETER * scale[n:])
    heading, arrival = heading * weights, arrival * weights
    error, along = (heading - arrival) / 8, heading + arrival
    if heading @ arrival <= 0:  # The tip of a cusp.
        return float(np.abs(error).max())
    along = unit(along)
    error -= along * (along @ error)
    return math.sqrt(error @ error) / max(np.abs(along[n:]).min(), 1 / _STEEPEST)


def _returns(start: Point, here: Point, there: Point, scale: np.ndarray) -> bool:
    """Whether this step passes through the first point again."""
    chord, back = (there.u - here.u) / scale, (start.u - here.u) / scale
    square = chord @ chord
    along = (back @ chord) / square
    if not 0 < along <= 1:
        return False
    aside = back - along * chord
    return bool(aside @ aside < 0.01 * square and start.tangent / scale @ chord > 0)


def _is_last(case: Case, course: CurveSpec, before: Point, point: Point) -> bool:
    """Only a branch that is itself the result goes on where a population turns negative, and not for an
    array, whose negative branches are a tangle of mixed signs.
    """
    which = point.event.which
    dies = point.event.is_invasion and not course.absent[which] and before.tests[which] > 0
    return bool(dies) and (course.rough or course.axis is None or which in case.arrays)


def _runs_away(case: Case, course: CurveSpec, point: Point) -> End:
    if any((point.u[span] < 0).any() for span in case.arrays.values()) and case.has_negative_population(
        point.u
    ):
        return End.NEGATIVE
    size = (np.abs(point.u[: case.size]) / case.largest).max(initial=0)
    if size < _FAR_NEGATIVE:
        return End.NONE
    if any(total < 0 and not absent for total, absent in zip(point.tests, course.absent, strict=False)):
        return End.NEGATIVE
    return End.UNBOUNDED if size > _UNBOUNDED else End.NONE


def _why_stuck(course: CurveSpec, points: list[Point], answer: Answer) -> End:
    if course.event.kind in (Kind.HOPF, Kind.NEIMARK_SACKER):
        frequencies = [point.pair.imag for point in points]
        if frequencies[-1] < 0.1 * max(frequencies):
            return End.PAIR_TURNS_REAL
    return End.MODEL_FAILED if isinstance(answer, Status) and answer != Status.NOT_CONVERGED else End.STALLED
