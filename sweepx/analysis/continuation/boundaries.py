"""The curves of special points in a rectangle of two parameters.

Rough one-parameter diagrams are computed along lines across the rectangle. Each special point on them that
lies on no known curve starts a new one.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from sweepx.analysis.continuation.branches import branches
from sweepx.analysis.continuation.case import ContinuationCase, CurveRequest, CurveSpec
from sweepx.analysis.continuation.points import Curve, CurvePoint, unit
from sweepx.analysis.continuation.types import PointKind, Requesting, SpecialPoint, StopReason


def boundaries(
    case: ContinuationCase, roots: Sequence[np.ndarray]
) -> Requesting[tuple[list[Curve], list[CurvePoint]]]:
    """The boundaries found from the positions `roots`, and the loose ends.

    A loose end is a point at which a search line broke off, or a special point that cannot be followed.
    """
    curves: list[Curve] = []
    loose_ends: list[CurvePoint] = []
    lines: dict[tuple[int, float], list[np.ndarray]] = {}
    for axis, u in itertools.product((0, 1), roots):
        lines.setdefault((axis, u[case.size + 1 - axis]), []).append(u)
    diagrams = yield [branches(case, axis, on, rough=True) for (axis, _), on in lines.items()]
    for (axis, _), diagram in zip(lines, diagrams, strict=True):
        for branch, point in ((each, point) for each in diagram for point in each.marked):
            if point.stops_short or point.event == SpecialPoint(PointKind.BRANCH_POINT):
                loose_ends.append(point)
            is_followed = point.event.has_equation and (point.stable or point.event.kind != PointKind.TARGET)
            spec = CurveSpec(branch.absent, None, point.event)
            if not is_followed or not is_own_event(branch, point) or _is_known(case, spec, point, curves):
                continue
            start = yield from _first_point(case, spec, axis, point)
            if start is None:
                point.end = StopReason.STALLED
                loose_ends.append(point)
            elif case.contains(start.u) and not _is_known(case, spec, start, curves):
                curves += yield [CurveRequest(case, spec, start)]
    return curves, loose_ends


def is_own_event(branch: Curve, point: CurvePoint) -> bool:
    """Whether a special point counts for this branch. An invasion counts for that without the invader."""
    return not point.event.is_invasion or branch.absent[point.event.which]


def _is_known(case: ContinuationCase, spec: CurveSpec, point: CurvePoint, curves: list[Curve]) -> bool:
    alike = [curve for curve in curves if (curve.event, curve.absent) == (spec.event, spec.absent)]
    return any(curve.passes(point.u, case.scale(point.u)) for curve in alike)


def _first_point(
    case: ContinuationCase, spec: CurveSpec, axis: int, point: CurvePoint
) -> Requesting[CurvePoint | None]:
    """Solve exactly for a special point that was found on a line along `axis`; None if that fails."""
    scale = case.scale(point.u)
    planes = np.array([unit(point.tangent / scale), case.axes[1 - axis]])
    ((start,),) = yield [case.request(spec, point.u, scale, planes, pair=point.pair, steps=point.steps)]
    return start if start.converged else None
