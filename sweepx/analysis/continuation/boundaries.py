"""The curves of special points in a rectangle of two parameters.

Their first points are the special points of rough diagrams along lines across the rectangle.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from sweepx.analysis.continuation.arclength import trace
from sweepx.analysis.continuation.branches import branches
from sweepx.analysis.continuation.case import Case, CurveSpec
from sweepx.analysis.continuation.lockstep import together
from sweepx.analysis.continuation.special_points import unit
from sweepx.analysis.continuation.types import Asking, Curve, End, Kind, Point, SpecialPoint


def boundaries(case: Case, roots: Sequence[np.ndarray]) -> Asking[tuple[list[Curve], list[Point]]]:
    """The curves, and the points at which the search for them broke off or found what it cannot follow."""
    curves: list[Curve] = []
    loose_ends: list[Point] = []
    lines: dict[tuple[int, float], list[np.ndarray]] = {}
    for axis, u in itertools.product((0, 1), roots):
        lines.setdefault((axis, u[case.size + 1 - axis]), []).append(u)
    diagrams = yield from together([branches(case, axis, on, rough=True) for (axis, _), on in lines.items()])
    for (axis, _), diagram in zip(lines, diagrams, strict=True):
        for branch, point in ((each, point) for each in diagram for point in each.points):
            if point.end.is_failure or point.event == SpecialPoint(Kind.BRANCH_POINT):
                loose_ends.append(point)
            wanted = point.event.has_equation and (point.stable or point.event.kind != Kind.TARGET)
            course = CurveSpec(branch.absent, None, point.event)
            if not wanted or not is_own_event(branch, point) or _is_known(case, course, point, curves):
                continue
            start = yield from _first_point(case, course, axis, point)
            if start is None:
                point.end = End.STALLED
                loose_ends.append(point)
            elif case.contains(start.u) and not _is_known(case, course, start, curves):
                curves.append((yield from trace(case, course, start)))
    return curves, loose_ends


def is_own_event(branch: Curve, point: Point) -> bool:
    """An invasion lies on two branches, and belongs to the one without the invader."""
    return not point.event.is_invasion or branch.absent[point.event.which]


def _is_known(case: Case, course: CurveSpec, point: Point, curves: list[Curve]) -> bool:
    alike = [curve for curve in curves if (curve.event, curve.absent) == (course.event, course.absent)]
    return any(curve.passes(point.u, case.scale(point.u)) for curve in alike)


def _first_point(case: Case, course: CurveSpec, axis: int, point: Point) -> Asking[Point | None]:
    scale = case.scale(point.u)
    planes = np.array([unit(point.tangent / scale), case.axes[1 - axis]])
    (start,) = yield [case.guess(course, point.u, scale, planes, pair=point.pair, steps=point.steps)]
    return start if isinstance(start, Point) else None
