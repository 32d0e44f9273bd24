"""A bifurcation diagram: every branch through some steady states, and those that meet them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sweepx.analysis.continuation.case import ContinuationCase, CurveRequest, CurveSpec
from sweepx.analysis.continuation.points import Curve, CurvePoint, unit
from sweepx.analysis.continuation.types import JacobianRequest, PointKind, Requesting, StopReason

MOST_CURVES = 64

#: The scaled distances from a branch point at which to try for a point of its other branch, in order.
_OFFSETS = (1e-2, -1e-2, 1e-3, -1e-3, 1e-4, -1e-4)
#: Branch points within this scaled distance are one.
_SAME_POINT = 1e-4
_SAME_ROUGH_POINT = 5e-3
_LOOSER_STATES = 100


@dataclass(eq=False)
class _BranchPoint:
    """A branch point, with the populations that are `absent` on the branch where it was found."""

    point: CurvePoint
    absent: tuple[bool, ...]
    #: Whether its second branch has been followed, or looked for.
    settled: bool = False


def branches(
    case: ContinuationCase, axis: int, roots: Sequence[np.ndarray], rough: bool = False
) -> Requesting[list[Curve]]:
    """The branches along the parameter `axis` through the positions `roots`, and all that branch off them.

    Any other varied parameter must have the same value in all of `roots`.
    """
    curves: list[Curve] = []
    branch_points: list[_BranchPoint] = []
    waiting = list(roots)
    while True:
        branch_point = None if waiting else next((each for each in branch_points if not each.settled), None)
        if branch_point and len(curves) >= MOST_CURVES:
            branch_point.settled, branch_point.point.end = True, StopReason.NOT_SWITCHED
            continue
        if branch_point:
            branch_point.settled = True
            spec, start = yield from _switch(
                case, CurveSpec(branch_point.absent, axis, rough=rough), branch_point.point
            )
            if start is None:
                branch_point.point.end = StopReason.NOT_SWITCHED
                continue
            alike = [curve for curve in curves if curve.absent == spec.absent != branch_point.absent]
            if any(curve.passes(start.u, case.scale(start.u)) for curve in alike):
                continue
        elif waiting:
            u = waiting.pop(0)
            spec, scale = CurveSpec(case.absent_in(u), axis, rough=rough), case.scale(u)
            alike = [curve for curve in curves if curve.absent == spec.absent]
            if any(curve.passes(u, scale) for curve in alike):
                continue
            ((start,),) = yield [case.request(spec, u, scale, case.planes(axis, case.axes[axis]))]
            # Where the model oscillates, the steady solver's answer is only a guess.
            if not start.converged or any(curve.passes(start.u, scale) for curve in alike):
                continue
        else:
            return curves
        curves += yield [CurveRequest(case, spec, start)]
        _note_branch_points(case, curves[-1], branch_points, _SAME_ROUGH_POINT if rough else _SAME_POINT)


def _note_branch_points(
    case: ContinuationCase, curve: Curve, branch_points: list[_BranchPoint], tolerance: float
) -> None:
    """List the curve's new branch points. One that is met again has both its branches, and is settled."""
    for point in curve.marked:
        if point.event.kind != PointKind.BRANCH_POINT or case.has_negative_population(point.u):
            continue
        # On a steep branch the parameter is known far better than the states.
        scale = case.scale(point.u) * np.where(case.axes.any(axis=0), 1, _LOOSER_STATES)
        absent = case.absent_in(point.u)
        for branch_point in branch_points:
            known = branch_point.point
            is_near = known.event == point.event and np.abs((known.u - point.u) / scale).max() < tolerance
            if is_near and case.absent_in(known.u) == absent:
                branch_point.settled = True
                break
        else:
            branch_points.append(_BranchPoint(point, curve.absent))


def _switch(
    case: ContinuationCase, spec: CurveSpec, point: CurvePoint
) -> Requesting[tuple[CurveSpec, CurvePoint | None]]:
    """Switch branches: the other branch through the branch `point`, and a first point on it, or None."""
    scale, which = case.scale(point.u), point.event.which
    if point.event.is_invasion:
        spec = spec._replace(absent=tuple(gone != (i == which) for i, gone in enumerate(spec.absent)))
    if point.event.is_invasion and spec.absent[which]:
        direction = case.axes[spec.axis]
    else:
        (jacobian,) = yield [
            JacobianRequest(case.row, point.u, scale, np.array(spec.absent, bool), case.rtol)
        ]
        direction = _other_direction(case, spec, point, scale, jacobian)
    for offset in _OFFSETS:
        request = case.request(
            spec, point.u + offset * direction * scale, scale, case.planes(spec.axis, direction)
        )
        ((start,),) = yield [request]
        if start.converged and case.contains(start.u):
            near = np.abs((start.u - point.u) / scale).max() < 0.3
            if near and not (
                (spec.rough or case.arrays) and (case.equations.totals(start.u[None]) < 0).any()
            ):
                return spec, start
    return spec, None


def _other_direction(
    case: ContinuationCase, spec: CurveSpec, point: CurvePoint, scale: np.ndarray, jacobian: np.ndarray
) -> np.ndarray:
    """Where to look for the other branch: the Jacobian's null vector normal to the known one.

    Its sign makes the invading population, or else its largest component, positive.
    """
    equations = case.equations
    present = np.flatnonzero(np.array(spec.absent, bool) @ equations.members == 0)
    present = present[jacobian[present].any(axis=1) | (point.u[present] == 0)]
    columns = np.append(present, case.size + spec.axis)
    matrix = np.vstack([jacobian[np.ix_(present, columns)], unit(point.tangent / scale)[columns]])
    # A row that vanishes at the branch point must stay small, so only large rows are scaled.
    matrix /= np.maximum(np.abs(matrix).max(axis=1, keepdims=True), 1)
    direction = np.zeros(len(scale))
    direction[columns] = np.linalg.svd(matrix)[2][-1]
    leading = (
        equations.populations[point.event.which] if point.event.is_invasion else np.abs(direction).argmax()
    )
    return direction if direction[leading].sum() > 0 else -direction
