"""A bifurcation diagram: every branch through some steady states, and those that meet them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sweepx.analysis.continuation.arclength import trace
from sweepx.analysis.continuation.case import Case, CurveSpec
from sweepx.analysis.continuation.special_points import unit
from sweepx.analysis.continuation.types import Asking, Curve, End, Kind, Point

MOST_CURVES = 64

_OFFSETS = (1e-2, -1e-2, 1e-3, -1e-3, 1e-4, -1e-4)
_SAME_POINT = 1e-4
_SAME_ROUGH_POINT = 5e-3
_LOOSER_STATES = 100


@dataclass(eq=False)
class _Junction:
    point: Point
    absent: tuple[bool, ...]
    settled: bool = False
    """Whether its second branch has been followed, or looked for."""


def branches(case: Case, axis: int, roots: Sequence[np.ndarray], rough: bool = False) -> Asking[list[Curve]]:
    """Along the parameter `axis`. Any other varied parameter has one value in all of `roots`."""
    curves: list[Curve] = []
    junctions: list[_Junction] = []
    waiting = list(roots)
    while True:
        junction = None if waiting else next((each for each in junctions if not each.settled), None)
        if junction and len(curves) >= MOST_CURVES:
            junction.settled, junction.point.end = True, End.NOT_SWITCHED
            continue
        if junction:
            junction.settled = True
            course, start = yield from _switch(
                case, CurveSpec(junction.absent, axis, rough=rough), junction.point
            )
            if start is None:
                junction.point.end = End.NOT_SWITCHED
                continue
            alike = [curve for curve in curves if curve.absent == course.absent != junction.absent]
            if any(curve.passes(start.u, case.scale(start.u)) for curve in alike):
                continue
        elif waiting:
            u = waiting.pop(0)
            course, scale = CurveSpec(case.absent_in(u), axis, rough=rough), case.scale(u)
            alike = [curve for curve in curves if curve.absent == course.absent]
            if any(curve.passes(u, scale) for curve in alike):
                continue
            (start,) = yield [case.guess(course, u, scale, case.planes(axis, case.axes[axis]))]
            # Where the model oscillates, the steady solver's answer is only a guess.
            if not isinstance(start, Point) or any(curve.passes(start.u, scale) for curve in alike):
                continue
        else:
            return curves
        curves.append((yield from trace(case, course, start)))
        _note_junctions(case, curves[-1], junctions, _SAME_ROUGH_POINT if rough else _SAME_POINT)


def _note_junctions(case: Case, curve: Curve, junctions: list[_Junction], tolerance: float) -> None:
    for point in curve.points:
        if point.event.kind != Kind.BRANCH_POINT or case.has_negative_population(point.u):
            continue
        # On a steep branch the parameter is known far better than the states.
        scale = case.scale(point.u) * np.where(case.axes.any(axis=0), 1, _LOOSER_STATES)
        for junction in junctions:
            alike = junction.point.event == point.event and case.absent_in(
                junction.point.u
            ) == case.absent_in(point.u)
            if alike and np.abs((junction.point.u - point.u) / scale).max() < tolerance:
                junction.settled = True
                break
        else:
            junctions.append(_Junction(point, curve.absent))


def _switch(case: Case, course: CurveSpec, point: Point) -> Asking[tuple[CurveSpec, Point | None]]:
    """A point of the other branch through a branch point."""
    scale, which = case.scale(point.u), point.event.which
    if point.event.is_invasion:
        course = course._replace(absent=tuple(gone != (i == which) for i, gone in enumerate(course.absent)))
    assert course.axis is not None
    if point.event.is_invasion and course.absent[which]:
        direction = case.axes[course.axis]
    elif point.jacobian is None:
        return course, None
    else:
        direction = _other_direction(case, course, point, scale)
    for offset in _OFFSETS:
        guess = case.guess(
            course, point.u + offset * direction * scale, scale, case.planes(course.axis, direction)
        )
        (start,) = yield [guess]
        if isinstance(start, Point) and case.contains(start.u):
            near = np.abs((start.u - point.u) / scale).max() < 0.3
            if near and not (
                (course.rough or case.arrays) and (case.equations.totals(start.u[None]) < 0).any()
            ):
                return course, start
    return course, None


def _other_direction(case: Case, course: CurveSpec, point: Point, scale: np.ndarray) -> np.ndarray:
    """The null vector of the Jacobian that is at right angles to the known branch."""
    assert point.jacobian is not None and course.axis is not None
    equations = case.equations
    present = np.flatnonzero(np.array(course.absent, bool) @ equations.members == 0)
    present = present[point.jacobian[present].any(axis=1) | (point.u[present] == 0)]
    columns = np.append(present, case.size + course.axis)
    matrix = np.vstack([point.jacobian[np.ix_(present, columns)], unit(point.tangent / scale)[columns]])
    # A row that vanishes at the branch point must stay small, so only large rows are scaled.
    matrix /= np.maximum(np.abs(matrix).max(axis=1, keepdims=True), 1)
    direction = np.zeros(len(scale))
    direction[columns] = np.linalg.svd(matrix)[2][-1]
    leading = (
        equations.populations[point.event.which] if point.event.is_invasion else np.abs(direction).argmax()
    )
    return direction if direction[leading].sum() > 0 else -direction
