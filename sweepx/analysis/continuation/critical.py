"""Critical values of the first varied parameter: where a stable steady state meets an event.

With two parameters there is a set of them for each level of the second.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sweepx.analysis.continuation.boundaries import is_own_event
from sweepx.analysis.continuation.case import Case, CurveSpec
from sweepx.analysis.continuation.special_points import unit
from sweepx.analysis.continuation.types import REGULAR, Asking, Curve, Guess, Kind, Point, SpecialPoint

_NUDGE = 1e-3
_PAST_FOLD = 1e-2
_ACCURATE_RTOL = 1e-9


class Input(NamedTuple):
    """An input to differentiate by: its column of the row, and its range."""

    column: int
    low: float
    high: float


class Critical(NamedTuple):
    """`side` is +1 if the event's consequence lies above `value`, -1 if below, and 0 if that is not known."""

    level: int
    event: SpecialPoint
    side: int
    value: float
    derivatives: np.ndarray


class _Candidate(NamedTuple):
    level: int
    event: SpecialPoint
    near: Point
    guess: Guess
    reach: float


def critical_values(
    case: Case, curves: Sequence[Curve], levels: np.ndarray, inputs: Sequence[Input]
) -> Asking[list[Critical]]:
    two = len(case.axes) == 2
    candidates = [
        c for curve in curves for c in (_crossings(case, curve, levels) if two else _events(case, curve))
    ]
    answers = iter((yield [each.guess for each in candidates if each.event.has_equation]))
    found: list[Critical] = []
    seen: list[tuple[int, SpecialPoint, np.ndarray]] = []
    for level, event, near, guess, reach in candidates:
        point = next(answers) if event.has_equation else None
        solved = isinstance(point, Point) and np.abs((point.u - guess.u) / guess.scale).max() <= reach
        point = point if solved else replace(near, u=guess.u)
        assert isinstance(point, Point)
        twice = any(
            (level, event) == other[:2] and np.abs((point.u - other[2]) / guess.scale).max() < 1e-5
            for other in seen
        )
        if twice or not point.stable or case.is_negative(point.u):
            continue
        seen.append((level, event, point.u))
        side, slopes = 0, np.full(len(inputs), np.nan)
        if solved:
            guess = guess._replace(u=point.u)
            side = yield from _side(case, guess, point)
            if inputs:
                slopes = yield from _derivatives(case, guess, inputs)
        found.append(Critical(level, event, side, float(point.u[case.size]), slopes))
    return found


def prevailing(case: Case, levels: np.ndarray) -> Asking[np.ndarray]:
    """At each level, in the middle of the first range: whether each population fails to invade, each
    target is exceeded, and the steady state is unstable; NaN if there is none. It tells on which side of
    the range a critical value lies that is not within it.
    """
    equations, middle = case.equations, case.window.ranges[0].spread(3)[1]
    places = [(middle, level) for level in levels] if len(case.axes) == 2 else [(middle,)]
    roots = yield from case.probe(places)
    populations = len(equations.populations)
    found = np.full((len(places), populations + len(equations.targets) + 1), np.nan)
    known = [(level, root.u) for level, root in enumerate(roots) if root.is_root]
    for level, _ in known:
        growth = roots[level].invasions
        found[level, :populations] = np.where(np.isnan(growth), np.nan, growth < 0)
        found[level, -1] = roots[level].status != 0
    if equations.targets:
        points = yield [
            case.guess(CurveSpec(case.absent_in(u)), u, case.scale(u), case.axes) for _, u in known
        ]
        for (level, _), point in zip(known, points, strict=True):
            if isinstance(point, Point):
                misses = point.tests[populations:]
                found[level, populations:-1] = np.where(np.isnan(misses), np.nan, misses > 0)
    return found


def _events(case: Case, branch: Curve) -> Iterator[_Candidate]:
    for point in branch.points:
        if point.event != REGULAR and point.stable and is_own_event(branch, point):
            scale = case.scale(point.u)
            course, planes = CurveSpec(branch.absent, 0, point.event), unit(point.tangent / scale)[None]
            yield _Candidate(
                0, point.event, point, case.guess(course, point.u, scale, planes, pair=point.pair), 1e-3
            )


def _crossings(case: Case, curve: Curve, levels: np.ndarray) -> Iterator[_Candidate]:
    heights = curve.positions[:, -1]
    lower, upper = np.minimum(heights[:-1], heights[1:]), np.maximum(heights[:-1], heights[1:])
    inside = (lower[:, None] <= levels) & (levels <= upper[:, None]) & (lower < upper)[:, None]
    course = CurveSpec(curve.absent, None, curve.event)
    tolerance = 1e-3 if case.equations.is_orbit else 1e-5  # The error is about its square.
    for index, level in np.argwhere(inside).tolist():
        here, there = curve.points[index : index + 2]
        if here.stable or there.stable:
            share = (levels[level] - heights[index]) / (heights[index + 1] - heights[index])
            u, near = here.u + share * (there.u - here.u), here if share < 0.5 else there
            u[-1], scale = levels[level], case.scale(u)
            along = near.across * near.tangent[-1] - near.tangent * near.across[-1]
            planes = np.array([unit(along / scale), case.axes[1]])
            guess = case.guess(
                course, u, scale, planes, pair=near.pair, steps=near.steps, tolerance=tolerance
            )
            yield _Candidate(level, curve.event, near, guess, np.abs((there.u - here.u) / scale).max() + 1e-4)


def _side(case: Case, guess: Guess, point: Point) -> Asking[int]:
    if guess.event.kind != Kind.FOLD:
        # The consequence of an invasion's boundary is washout, where the invader's growth is negative.
        return 1 if point.rises != guess.event.is_invasion else -1
    beside = point.u + _PAST_FOLD * guess.planes[0] * guess.scale
    (other,) = yield [guess._replace(u=beside, event=REGULAR, tolerance=case.tolerance)]
    return int(np.sign(point.u[case.size] - other.u[case.size])) if isinstance(other, Point) else 0


def _derivatives(case: Case, guess: Guess, inputs: Sequence[Input]) -> Asking[np.ndarray]:
    """Central differences of the critical value, one-sided at the end of an input's range."""
    guess = guess._replace(rtol=min(case.rtol, _ACCURATE_RTOL), tolerance=min(case.tolerance, 1e-7))
    guesses, widths = [], []
    for column, low, high in inputs:
        value = case.row[column]
        nudge = _NUDGE * (abs(value) or _NUDGE)
        ends = max(value - nudge, low), min(value + nudge, high)
        widths.append(ends[1] - ends[0])
        for end in ends:
            row = case.row.copy()
            row[column] = end
            guesses.append(guess._replace(row=row))
    points = yield guesses
    values = np.array([point.u[case.size] if isinstance(point, Point) else np.nan for point in points])
    return (values[1::2] - values[::2]) / np.array(widths)
