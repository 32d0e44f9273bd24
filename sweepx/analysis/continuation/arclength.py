"""Pseudo-arclength continuation of one curve, from a first point to both of its ends.

Each step predicts along the tangent and the curvature, and corrects within the plane normal to the tangent.
Keller (1977), in Applications of Bifurcation Theory, 359-384; Allgower and Georg (2003), Introduction to
Numerical Continuation Methods.

Lengths are in units of `ContinuationCase.scale`, in which a parameter's range is 1. `heading` is the unit
tangent in those units.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from sweepx.analysis.continuation.case import AT_EDGE, ContinuationCase, CurveSpec
from sweepx.analysis.continuation.special_points import CORNER, special_points, step_planes, unit
from sweepx.analysis.continuation.types import (
    CorrectorRequest,
    CorrectorResult,
    Curve,
    CurvePoint,
    PointKind,
    Requesting,
    StopReason,
)
from sweepx.status import Status

_SHORTEST_STEP = 1e-7
_TRIES_PER_POINT = 3
_LARGEST_STATE_STEP = 0.5
#: How far the straight line between two points may lie from the curve, relative to the coordinates' values.
_CHORD_ERROR = 7e-4
#: Up to this slope, the error of a chord is measured along an axis, as one reads it off a plot, and so is
#: larger than its distance from the curve.
_STEEPEST = 5.0
#: Nearer to 0 than this share of its range, a parameter's error is absolute and not relative.
_SMALL_PARAMETER = 0.01
#: A curve ends where a state is this many times its largest starting value.
_UNBOUNDED = 1e3
#: The same limit on a curve with a negative population.
_FAR_NEGATIVE = 3.0


def trace(case: ContinuationCase, spec: CurveSpec, start: CurvePoint) -> Requesting[Curve]:
    """The whole curve through `start`, followed in both directions unless it closes."""
    points, last = yield from _follow(case, spec, start)
    first = last
    if last != StopReason.CLOSED:
        before, first = yield from _follow(case, spec, _reversed(start))
        points = [*map(_reversed, before[:0:-1]), *points]
    points[0].end = first
    points[-1].end = max(last, points[-1].end)
    return Curve(points, spec.absent, spec.event)


def _reversed(point: CurvePoint) -> CurvePoint:
    return replace(point, tangent=-point.tangent, orientation=-point.orientation)


def _follow(
    case: ContinuationCase, spec: CurveSpec, start: CurvePoint
) -> Requesting[tuple[list[CurvePoint], StopReason]]:
    """The points from `start` along its tangent, special points included, and why they end."""
    n, points, here = case.size, [start], start
    bend: Any = 0.0
    largest_move, largest_turn = (
        (0.125, 0.5) if spec.rough else (0.02 if spec.axis is not None else 0.04, 0.2)
    )
    length, rejections = largest_move if spec.rough else largest_move / 2, 0
    for _ in range(_TRIES_PER_POINT * case.window.max_points):
        if len(points) >= case.window.max_points:
            return points, StopReason.TOO_MANY_POINTS
        scale = case.scale(here.u)
        heading = unit(here.tangent / scale)
        speeds = np.abs(heading)
        length = min(
            length, 1 / max(speeds[n:].max() / largest_move, speeds[:n].max(initial=0) / _LARGEST_STATE_STEP)
        )
        room, edge, _ = _distance_to_edge(case, here.u, heading * scale)
        if room * speeds[n + edge] < (AT_EDGE if rejections else 1e-12):
            return points, StopReason.EDGE
        if length < _SHORTEST_STEP:
            there, length = (yield from _round_corner(case, spec, here, scale, heading)), CORNER
            if not isinstance(there, CurvePoint):
                return points, StopReason.NEGATIVE if case.fading(spec, here.u) else _why_stuck(
                    spec, points, there
                )
        else:
            there, length = yield from _advance(case, spec, here, scale, heading, bend, length)

        step_ratio = _step_ratio(case, spec, here, there, scale, heading, length, largest_turn)
        if step_ratio <= 1 and isinstance(there, CurvePoint):
            closes = len(points) > 3 and _returns(start, here, there, scale)
            there = replace(start) if closes else there
            special = yield from special_points(case, spec, here, there, scale)
            if special is not None:
                for point in special:
                    points.append(point)
                    if _is_last(case, spec, here, point):
                        return points, StopReason.NEGATIVE
                bend = _bend(here, there, scale)
                points.append(here := there)
                if end := StopReason.CLOSED if closes else _divergence(case, spec, here):
                    return points, end
                length *= min(0.85 / max(step_ratio, 1e-3), 1.0 if rejections else 2.5)
                rejections = 0
                continue
        length *= min(max(0.8 / step_ratio, 0.3), 0.8) if 1 < step_ratio < math.inf else 0.4
        rejections, bend = rejections + 1, 0.0
        if rejections == 2 and (spec.rough or spec.axis is None):
            yield from _polish(case, spec, here, scale, heading)
    return points, StopReason.STALLED


def _bend(before: CurvePoint, point: CurvePoint, scale: np.ndarray) -> Any:
    """The second derivative of the position by scaled arclength, for the next prediction."""
    chord = (point.u - before.u) / scale
    distance = math.sqrt(chord @ chord)
    return (
        (unit(point.tangent / scale) - chord / distance) * (2 / distance) * scale
        if distance > CORNER
        else 0.0
    )


def _polish(
    case: ContinuationCase, spec: CurveSpec, point: CurvePoint, scale: np.ndarray, heading: np.ndarray
) -> Requesting[None]:
    """Correct `point` again, in place: short steps need it more accurately than long ones did."""
    (better,) = yield [_step(case, spec, point, point.u, scale, heading, 0)]
    if isinstance(better, CurvePoint):
        point.tangent, point.across = better.tangent, better.across
        if not any(case.is_at_edge(point.u, axis) for axis in range(len(case.axes))) and case.contains(
            better.u
        ):
            point.u = better.u


def _advance(
    case: ContinuationCase,
    spec: CurveSpec,
    here: CurvePoint,
    scale: np.ndarray,
    heading: np.ndarray,
    bend: Any,
    length: float,
) -> Requesting[tuple[CorrectorResult, float]]:
    """One predictor-corrector step: the next point, and the step's length, which an edge may shorten."""
    room, edge, bound = _distance_to_edge(case, here.u, heading * scale)
    landing = room <= 1.05 * length
    length = room if landing else length
    predicted = here.u + length * (heading * scale + length / 2 * bend)
    request = _step(case, spec, here, predicted, scale, heading, length)
    if not landing:
        (there,) = yield [request]
        if not isinstance(there, CurvePoint) or case.contains(there.u):
            return there, length
        share, edge, bound = _distance_to_edge(case, here.u, there.u - here.u)
        request, length = request._replace(u=here.u + share * (there.u - here.u)), length * max(share, 1e-3)
    request.u[case.size + edge] = bound
    (there,) = yield [request._replace(planes=np.array([*request.planes[:-1], case.axes[edge]]))]
    if isinstance(there, CurvePoint):
        there.u[case.size + edge] = bound
    return there, length


def _round_corner(
    case: ContinuationCase, spec: CurveSpec, here: CurvePoint, scale: np.ndarray, heading: np.ndarray
) -> Requesting[CorrectorResult]:
    """A point just past a kink, such as `min` makes, that turns too sharply for a step along the tangent.

    It tries a short step that fixes each parameter in turn, and then the state that moves fastest.
    """
    n, answer = case.size, Status.NOT_CONVERGED
    fastest_state = [int(np.abs(heading[:n]).argmax())] if n else []
    for coordinate in (*range(n, len(scale)), *fastest_state):
        if abs(heading[coordinate]) > 1e-3:
            onward = np.sign(heading) * (np.arange(len(scale)) == coordinate)
            u = here.u + 0.05 * CORNER * heading / abs(heading[coordinate]) * scale
            (found,) = yield [_step(case, spec, here, u, scale, onward, 0)]
            if not isinstance(found, CurvePoint):
                answer = found
            elif np.linalg.norm((found.u - here.u) / scale) < CORNER and case.contains(found.u):
                return found
    return answer


def _step(
    case: ContinuationCase,
    spec: CurveSpec,
    here: CurvePoint,
    u: np.ndarray,
    scale: np.ndarray,
    heading: np.ndarray,
    length: float,
) -> CorrectorRequest:
    """The request to correct the prediction `u`, with a tolerance that suits a step of `length`."""
    # The error after a Newton step is about its square, but the tests for special points are read before it.
    enough = 3e-3 if spec.rough else math.sqrt(case.tolerance) if spec.axis is None else case.tolerance
    tolerance = min(enough, max(0.03 * length, case.tolerance))
    planes = step_planes(case, spec, here, scale, heading)
    return case.request(spec, u, scale, planes, tolerance=tolerance, pair=here.pair, steps=here.steps)


def _distance_to_edge(
    case: ContinuationCase, u: np.ndarray, direction: np.ndarray
) -> tuple[float, int, float]:
    """How many times `direction` fits before an edge; that edge's parameter; and its value there."""
    nearest = math.inf, 0, 0.0
    values, speeds = u[case.size :].tolist(), direction[case.size :].tolist()
    for axis, (_, low, high, _) in enumerate(case.window.ranges):
        if abs(speeds[axis]) > 1e-13 * (high - low):
            bound = high if speeds[axis] > 0 else low
            nearest = min(nearest, ((bound - values[axis]) / speeds[axis], axis, bound))
    return nearest


def _step_ratio(
    case: ContinuationCase, spec: CurveSpec, here: CurvePoint, there: CorrectorResult, scale: np.ndarray,
    heading: np.ndarray, length: float, largest_turn: float,
) -> float:  # fmt: skip
    """The step's length over an estimate of the longest acceptable one. Above 1, the step is rejected.

    The limits are the turn of the tangent, in radians, and the error of the chord. A step that failed, left
    the window or jumped gives infinity.
    """
    if not isinstance(there, CurvePoint) or not case.contains(there.u):
        return math.inf
    chord, arrival = (there.u - here.u) / scale, unit(there.tangent / scale)
    distance = math.sqrt(chord @ chord)
    if not 0 < distance < 10 * length:
        return math.inf
    if distance < CORNER:  # Too short to reach another branch, so this is a kink of the model's own.
        return 0.0
    if distance > 1.5 * length:
        return math.inf
    # On one smooth arc the chord runs midway between the tangents. After a jump to another it does not.
    bend, skew = arrival - heading, chord / distance - (heading + arrival) / 2
    step_ratio = max(math.sqrt(bend @ bend), 5 * math.sqrt(skew @ skew)) / largest_turn
    if spec.rough:
        return step_ratio
    error = _chord_error(case, spec, here.u, scale, heading, arrival) * distance
    return max(step_ratio, math.sqrt(error / _CHORD_ERROR))


def _chord_error(
    case: ContinuationCase,
    spec: CurveSpec,
    u: np.ndarray,
    scale: np.ndarray,
    heading: np.ndarray,
    arrival: np.ndarray,
) -> float:
    """How far the middle of a step of length 1 is from its chord, relative to the coordinates' values.

    `heading` and `arrival` are the unit tangents at its ends. On a boundary only the parameters count.
    """
    n = case.size
    weights = np.full(len(u), float(spec.axis is not None))
    weights[n:] = scale[n:] / np.maximum(np.abs(u[n:]), _SMALL_PARAMETER * scale[n:])
    heading, arrival = heading * weights, arrival * weights
    error, along = (heading - arrival) / 8, heading + arrival
    if heading @ arrival <= 0:  # The tip of a cusp.
        return float(np.abs(error).max())
    along = unit(along)
    error -= along * (along @ error)
    return math.sqrt(error @ error) / max(np.abs(along[n:]).min(), 1 / _STEEPEST)


def _returns(start: CurvePoint, here: CurvePoint, there: CurvePoint, scale: np.ndarray) -> bool:
    """Whether this step passes through `start` in its direction, and so closes the curve."""
    chord, back = (there.u - here.u) / scale, (start.u - here.u) / scale
    square = chord @ chord
    along = (back @ chord) / square
    if not 0 < along <= 1:
        return False
    aside = back - along * chord
    return bool(aside @ aside < 0.01 * square and start.tangent / scale @ chord > 0)


def _is_last(case: ContinuationCase, spec: CurveSpec, before: CurvePoint, point: CurvePoint) -> bool:
    """Whether the curve ends at the special `point`, because a population washes out there.

    Only a branch that is itself a result goes on into negative values, and not for an array population, whose
    many negative branches have entries of mixed signs.
    """
    which = point.event.which
    dies = point.event.is_invasion and not spec.absent[which] and before.tests[which] > 0
    return bool(dies) and (spec.rough or spec.axis is None or which in case.arrays)


def _divergence(case: ContinuationCase, spec: CurveSpec, point: CurvePoint) -> StopReason:
    """Why the curve ends at `point`, if it has grown too large or too negative; else `StopReason.NONE`."""
    if any((point.u[span] < 0).any() for span in case.arrays.values()) and case.has_negative_population(
        point.u
    ):
        return StopReason.NEGATIVE
    size = (np.abs(point.u[: case.size]) / case.largest).max(initial=0)
    if size < _FAR_NEGATIVE:
        return StopReason.NONE
    if any(total < 0 and not absent for total, absent in zip(point.tests, spec.absent, strict=False)):
        return StopReason.NEGATIVE
    return StopReason.UNBOUNDED if size > _UNBOUNDED else StopReason.NONE


def _why_stuck(spec: CurveSpec, points: list[CurvePoint], answer: CorrectorResult) -> StopReason:
    """Why no step converges. A Hopf curve has a true end where its frequency falls to 0."""
    if spec.event.kind in (PointKind.HOPF, PointKind.NEIMARK_SACKER):
        frequencies = [point.pair.imag for point in points]
        if frequencies[-1] < 0.1 * max(frequencies):
            return StopReason.PAIR_TURNS_REAL
    return (
        StopReason.MODEL_FAILED
        if isinstance(answer, Status) and answer != Status.NOT_CONVERGED
        else StopReason.STALLED
    )
