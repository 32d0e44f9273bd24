"""Critical values of the first varied parameter: where a stable steady state meets a special point.

With two parameters there is a set of them at each *level*, a chosen value of the second.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sweepx.analysis.continuation.boundaries import is_own_event
from sweepx.analysis.continuation.case import ContinuationCase, CurveSpec
from sweepx.analysis.continuation.points import Curve, Points, unit
from sweepx.analysis.continuation.types import REGULAR, CorrectorRequest, PointKind, Requesting, SpecialPoint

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


class _Estimates(NamedTuple):
    """Estimates of the critical values of one event on one curve, with the batch of `requests` for them.

    `stable` is that of the closest point of the curve, and `reach` the scaled distance that a solution may
    lie from its estimate.
    """

    event: SpecialPoint
    levels: np.ndarray
    stable: np.ndarray
    requests: CorrectorRequest
    reach: np.ndarray


def critical_values(
    case: ContinuationCase, curves: Sequence[Curve], levels: np.ndarray, inputs: Sequence[DerivativeInput]
) -> Requesting[list[CriticalValue]]:
    """The critical values on `curves`, each solved for exactly.

    Where that fails, or no test function defines the point, the estimate from the curve stands, without a
    side or derivatives.
    """
    if len(case.axes) == 2:
        estimates = [each for curve in curves if (each := _crossings(case, curve, levels)).levels.size]
    else:
        estimates = [each for curve in curves for each in _events(case, curve)]
    answers = iter((yield [each.requests for each in estimates if each.event.has_equation]))
    found: list[CriticalValue] = []
    seen: dict[tuple[int, SpecialPoint], list[np.ndarray]] = {}
    for event, crossed, stable, requests, reach in estimates:
        solved, sides = np.zeros(len(reach), bool), np.zeros(len(reach), int)
        slopes = np.full((len(reach), len(inputs)), np.nan)
        if event.has_equation:
            points = next(answers)
            solved = points.converged & (
                np.abs((points.u - requests.u) / requests.scale).max(axis=1) <= reach
            )
            requests = requests._replace(u=np.where(solved[:, None], points.u, requests.u))
            stable = np.where(solved, points.stable, stable)
        kept = (stable != 0) & ~case.is_negative(requests.u)
        for index in np.flatnonzero(kept).tolist():
            u, others = requests.u[index], seen.setdefault((crossed[index], event), [])
            if any(np.abs((u - other) / requests.scale[index]).max() < 1e-5 for other in others):
                kept[index] = False
            else:
                others.append(u)
        if (solved := solved & kept).any():
            sides[solved] = yield from _sides(case, event, requests.take(solved), points[solved])
            if inputs:
                slopes[solved] = yield from _derivatives(case, requests.take(solved), inputs)
        columns = (
            crossed[kept].tolist(),
            sides[kept].tolist(),
            requests.u[kept, case.size].tolist(),
            slopes[kept],
        )
        found += [CriticalValue(level, event, *rest) for level, *rest in zip(*columns, strict=True)]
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
    known = np.array([root.is_root for root in roots])
    growth = np.array([root.invasions for root in roots])
    found[:, :populations] = np.where(np.isnan(growth), np.nan, growth < 0)
    found[:, -1] = [root.status != 0 for root in roots]
    found[~known] = np.nan
    if equations.targets and known.any():
        u = np.array([root.u for root in roots])[known]
        spec = CurveSpec(np.array([case.absent_in(each) for each in u], bool))
        (points,) = yield [case.request(spec, u, case.scale(u), np.tile(case.axes, (len(u), 1, 1)))]
        target_excess = np.where(points.converged[:, None], points.tests[:, populations:], np.nan)
        found[known, populations:-1] = np.where(np.isnan(target_excess), np.nan, target_excess > 0)
    return found


def _events(case: ContinuationCase, branch: Curve) -> list[_Estimates]:
    """The stable special points of a branch."""
    found = []
    for point in branch.marked:
        if point.event != REGULAR and point.stable and is_own_event(branch, point):
            scale = case.scale(point.u)
            spec, planes = CurveSpec(branch.absent, 0, point.event), unit(point.tangent / scale)[None]
            requests = case.request(spec, point.u, scale, planes, pair=point.pair)
            found.append(_Estimates(point.event, np.zeros(1, int), np.ones(1), requests, np.full(1, 1e-3)))
    return found


def _crossings(case: ContinuationCase, curve: Curve, levels: np.ndarray) -> _Estimates:
    """The places where a stable part of a boundary crosses the levels, interpolated between its points."""
    points = curve.points
    heights, stable = points.u[:, -1], points.stable != 0
    lower, upper = np.minimum(heights[:-1], heights[1:]), np.maximum(heights[:-1], heights[1:])
    counts = (lower < upper) & (stable[:-1] | stable[1:])
    index, level = ((lower[:, None] <= levels) & (levels <= upper[:, None]) & counts[:, None]).nonzero()
    chord = points.u[index + 1] - points.u[index]
    share = (levels[level] - heights[index]) / chord[:, -1]
    u, near = points.u[index] + share[:, None] * chord, points[index + (share >= 0.5)]
    u[:, -1], scale = levels[level], case.scale(u)
    along = near.across * near.tangent[:, -1:] - near.tangent * near.across[:, -1:]
    planes = case.planes(0, unit(along / scale))[:, ::-1]
    tolerance = 1e-3 if case.equations.is_orbit else 1e-5  # Newton's error is about its square.
    spec = CurveSpec(curve.absent, None, curve.event)
    requests = case.request(spec, u, scale, planes, pair=near.pair, steps=near.steps, tolerance=tolerance)
    return _Estimates(curve.event, level, near.stable, requests, np.abs(chord / scale).max(axis=1) + 1e-4)


def _sides(
    case: ContinuationCase, event: SpecialPoint, requests: CorrectorRequest, points: Points
) -> Requesting[np.ndarray]:
    """`CriticalValue.side`. For a fold it is the side on which the branch does not exist."""
    if event.kind != PointKind.FOLD:
        # The consequence of an invasion's boundary is washout, where the invader's growth is negative.
        return np.where(points.rises != event.is_invasion, 1, -1)
    beside = points.u + _PAST_FOLD * requests.planes[:, 0] * requests.scale
    regular, tolerance = np.tile(REGULAR, (len(points), 1)), np.full(len(points), case.tolerance)
    (others,) = yield [requests._replace(u=beside, event=regular, tolerance=tolerance)]
    return np.where(others.converged, np.sign(points.u - others.u)[:, case.size], 0)


def _derivatives(
    case: ContinuationCase, requests: CorrectorRequest, inputs: Sequence[DerivativeInput]
) -> Requesting[np.ndarray]:
    """Central differences of critical values, as (value, input); one-sided at the end of an input's range."""
    rtol, tolerance = min(case.rtol, _ACCURATE_RTOL), min(case.tolerance, 1e-7)
    requests = requests._replace(
        rtol=np.full(len(requests.u), rtol), tolerance=np.full(len(requests.u), tolerance)
    )
    nudged, widths = [], []
    for column, low, high in inputs:
        value = case.row[column]
        nudge = _NUDGE * (abs(value) or _NUDGE)
        ends = max(value - nudge, low), min(value + nudge, high)
        widths.append(ends[1] - ends[0])
        for end in ends:
            rows = requests.row.copy()
            rows[:, column] = end
            nudged.append(requests._replace(row=rows))
    values = np.array([np.where(each.converged, each.u[:, case.size], np.nan) for each in (yield nudged)])
    return (values[1::2] - values[::2]).T / np.array(widths)
