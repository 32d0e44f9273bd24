"""The curves of special points in a rectangle of two parameters.

Their first points are the special points of rough diagrams along lines across the rectangle.
"""

from collections.abc import Sequence

import numpy as np

from sweepx.analysis.continuation.branches import branches
from sweepx.analysis.continuation.case import Case, Course
from sweepx.analysis.continuation.events import unit
from sweepx.analysis.continuation.records import Asking, Curve, End, Kind, Point
from sweepx.analysis.continuation.tracing import trace


def boundaries(case: Case, roots: Sequence[np.ndarray]) -> Asking[tuple[list[Curve], list[Point]]]:
    """The curves, and the points at which the search for them broke off or found what it cannot follow."""
    curves: list[Curve] = []
    loose_ends: list[Point] = []
    for axis in (0, 1):
        fixed = case.size + 1 - axis
        for level in sorted({u[fixed] for u in roots}):
            for branch in (
                yield from branches(case, axis, [u for u in roots if u[fixed] == level], rough=True)
            ):
                for point in branch.points:
                    if point.event.kind == Kind.REGULAR and not point.end.is_failure:
                        continue
                    if point.end.is_failure or not point.event.has_equation:
                        loose_ends.append(point)
                    if _is_new(case, branch, point, curves):
                        curve = yield from _boundary(
                            case, Course(branch.absent, None, point.event), axis, point
                        )
                        if curve:
                            curves.append(curve)
                        else:
                            point.end = End.STALLED
                            loose_ends.append(point)
    return curves, loose_ends


def is_own_event(branch: Curve, point: Point) -> bool:
    """An invasion lies on two branches, and belongs to the one without the invader."""
    return not point.event.is_invasion or branch.absent[point.event.which]


def _is_new(case: Case, branch: Curve, point: Point, curves: list[Curve]) -> bool:
    if not point.event.has_equation or not is_own_event(branch, point):
        return False
    if point.event.kind == Kind.TARGET and not point.stable:
        return False
    scale = case.scale(point.u)
    alike = [curve for curve in curves if (curve.event, curve.absent) == (point.event, branch.absent)]
    return not any(curve.passes(point.u, scale) for curve in alike)


def _boundary(case: Case, course: Course, axis: int, point: Point) -> Asking[Curve | None]:
    scale = case.scale(point.u)
    planes = np.array([unit(point.tangent / scale), case.axes[1 - axis]])
    (start,) = yield [case.guess(course, point.u, scale, planes, pair=point.pair)]
    if not isinstance(start, Point) or not case.contains(start.u):
        return None
    return (yield from trace(case, course, start))
