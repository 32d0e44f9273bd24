"""Critical values of the first varied parameter: where a stable steady state meets a special point.

With two parameters there is a set of them at each *level*, a chosen value of the second.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sweepx.analysis.continuation.boundaries import is_own_event
from sweepx.analysis.continuation.case import ContinuationCase, CurveSpec
from sweepx.analysis.continuation.special_points import unit
from sweepx.analysis.continuation.types import (
    REGULAR,
    CorrectorRequest,
    Curve,
    CurvePoint,
    PointKind,
    Requesting,
    SpecialPoint,
)

#: The relative step of the central differences.
_NUDGE = 1e-3
#: The scaled distance along the branch at which a fold's side is tested.
_PAST_FOLD = 1e-2
_ACCURATE_RTOL = 1e-9


class DerivativeInput(NamedTuple):
    """An input to differentiate by: its column of the row, and the values that it may take."""

    column: int
    low: float
    high: float


class CriticalValue(NamedTuple):
    """The `value` of the first parameter at an `event`, with its `derivatives` by the chosen inputs.

    `level` is an index into the levels. `side` is +1 if the event's consequence, such as washout, lies above
    `value`; -1 if below; and 0 if that is not known.
    """

    level: int
    event: SpecialPoint
    side: int
    value: float
    derivatives: np.ndarray


class _CriticalCandidate(NamedTuple):
    """An estimate of a critical value, with the `request` that solves for it.

    `near` is the closest point of the curve, and `reach` the scaled distance that the solution may lie from
    the estimate.
    """

    level: int
    event: SpecialPoint
    near: CurvePoint
    request: CorrectorRequest
    reach: float


def critical_values(
    case: ContinuationCase, curves: Sequence[Curve], levels: np.ndarray, inputs: Sequence[DerivativeInput]
) -> Requesting[list[CriticalValue]]:
    """The critical values on `curves`, each solved for exactly.

    Where that fails, or no test function defines the point, the estimate from the curve stands, without a
    side or derivatives.
    """
    two = len(case.axes) == 2
    candidates = [
        c for curve in curves for c in (_crossings(case, curve, levels) if two else _events(case, curve))
    ]
    answers = iter((yield [each.request for each in candidates if each.event.has_equation]))
    found: list[CriticalValue] = []
    seen: list[tuple[int, SpecialPoint, np.ndarray]] = []
    for level, event, near, request, reach in candidates:
        point = next(answers) if event.has_equation else None
        solved = (
            isinstance(point, CurvePoint) and np.abs((point.u - request.u) / request.scale).max() <= reach
        )
        point = point if solved else replace(near, u=request.u)
        assert isinstance(point, CurvePoint)
        twice = any(
            (level, event) == other[:2] and np.abs((point.u - other[2]) / request.scale).max() < 1e-5
            for other in seen
        )
        if twice or not point.stable or case.is_negative(point.u):
            continue
        seen.append((level, event, point.u))
        side, slopes = 0, np.full(len(inputs), np.nan)
        if solved:
            request = request._replace(u=point.u)
            side = yield from _side(case, request, point)
            if inputs:
                slopes = yield from _derivatives(case, request, inputs)
        found.append(CriticalValue(level, event, side, float(point.u[case.size]), slopes))
    return found


def prevailing(case: ContinuationCase, levels: np.ndarray) -> Requesting[np.ndarray]:
    """The regime in the middle of the first range, which tells on which side a missing critical value lies.

    Returns 0 or 1 as (level, flag). The flags say whether each population fails to invade, whether each
    target is exceeded, and whether the steady state is unstable. They are NaN if there is no steady state.
    """
    equations, middle = case.equations, case.window.ranges[0].spread(3)[1]
    places = [(middle, level) for level in levels] if len(case.axes) == 2 else [(middle,)]
    roots = yield from case.steady_states(places)
    populations = len(equations.populations)
    found = np.full((len(places), populations + len(equations.targets) + 1), np.nan)
    known = [(level, root.u) for level, root in enumerate(roots) if root.is_root]
    for level, _ in known:
        growth = roots[level].invasions
        found[level, :populations] = np.where(np.isnan(growth), np.nan, growth < 0)
        found[level, -1] = roots[level].status != 0
    if equations.targets:
        points = yield [
            case.request(CurveSpec(case.absent_in(u)), u, case.scale(u), case.axes) for _, u in known
        ]
        for (level, _), point in zip(known, points, strict=True):
            if isinstance(point, CurvePoint):
                target_excess = point.tests[populations:]
                found[level, populations:-1] = np.where(np.isnan(target_excess), np.nan, target_excess > 0)
    return found


def _events(case: ContinuationCase, branch: Curve) -> Iterator[_CriticalCandidate]:
    """The stable special points of a branch."""
    for point in branch.points:
        if point.event != REGULAR and point.stable and is_own_event(branch, point):
            scale = case.scale(point.u)
            spec, planes = CurveSpec(branch.absent, 0, point.event), unit(point.tangent / scale)[None]
            yield _CriticalCandidate(
                0, point.event, point, case.request(spec, point.u, scale, planes, pair=point.pair), 1e-3
            )


def _crossings(case: ContinuationCase, curve: Curve, levels: np.ndarray) -> Iterator[_CriticalCandidate]:
    """The places where a stable part of a boundary crosses the levels, interpolated between its points."""
    heights = curve.positions[:, -1]
    lower, upper = np.minimum(heights[:-1], heights[1:]), np.maximum(heights[:-1], heights[1:])
    inside = (lower[:, None] <= levels) & (levels <= upper[:, None]) & (lower < upper)[:, None]
    spec = CurveSpec(curve.absent, None, curve.event)
    tolerance = 1e-3 if case.equations.is_orbit else 1e-5  # Newton's error is about its square.
    for index, level in np.argwhere(inside).tolist():
        here, there = curve.points[index : index + 2]
        if here.stable or there.stable:
            share = (levels[level] - heights[index]) / (heights[index + 1] - heights[index])
            u, near = here.u + share * (there.u - here.u), here if share < 0.5 else there
            u[-1], scale = levels[level], case.scale(u)
            along = near.across * near.tangent[-1] - near.tangent * near.across[-1]
            planes = np.array([unit(along / scale), case.axes[1]])
            request = case.request(
                spec, u, scale, planes, pair=near.pair, steps=near.steps, tolerance=tolerance
            )
            yield _CriticalCandidate(
                level, curve.event, near, request, np.abs((there.u - here.u) / scale).max() + 1e-4
            )


def _side(case: ContinuationCase, request: CorrectorRequest, point: CurvePoint) -> Requesting[int]:
    """`CriticalValue.side`. For a fold it is the side on which the branch does not exist."""
    if request.event.kind != PointKind.FOLD:
        # The consequence of an invasion's boundary is washout, where the invader's growth is negative.
        return 1 if point.rises != request.event.is_invasion else -1
    beside = point.u + _PAST_FOLD * request.planes[0] * request.scale
    (other,) = yield [request._replace(u=beside, event=REGULAR, tolerance=case.tolerance)]
    return int(np.sign(point.u[case.size] - other.u[case.size])) if isinstance(other, CurvePoint) else 0


def _derivatives(
    case: ContinuationCase, request: CorrectorRequest, inputs: Sequence[DerivativeInput]
) -> Requesting[np.ndarray]:
    """Central differences of a critical value by `inputs`, one-sided at the end of an input's range."""
    request = request._replace(rtol=min(case.rtol, _ACCURATE_RTOL), tolerance=min(case.tolerance, 1e-7))
    requests, widths = [], []
    for column, low, high in inputs:
        value = case.row[column]
        nudge = _NUDGE * (abs(value) or _NUDGE)
        ends = max(value - nudge, low), min(value + nudge, high)
        widths.append(ends[1] - ends[0])
        for end in ends:
            row = case.row.copy()
            row[column] = end
            requests.append(request._replace(row=row))
    points = yield requests
    values = np.array([point.u[case.size] if isinstance(point, CurvePoint) else np.nan for point in points])
    return (values[1::2] - values[::2]) / np.array(widths)
