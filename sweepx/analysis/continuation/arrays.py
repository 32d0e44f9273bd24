"""Continues a batch of parameter sets, and gives the results as flat arrays that can be stored."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sweepx.analysis.continuation.boundaries import boundaries
from sweepx.analysis.continuation.branches import branches
from sweepx.analysis.continuation.case import ContinuationCase, SearchWindow
from sweepx.analysis.continuation.critical import CriticalValue, DerivativeInput, critical_values, prevailing
from sweepx.analysis.continuation.equations import Equations
from sweepx.analysis.continuation.lockstep import memory_slices, run_in_lockstep
from sweepx.analysis.continuation.types import REGULAR, Curve, CurvePoint, Requesting, SpecialPoint
from sweepx.status import Status

#: The prefix of the arrays that hold the model's outputs.
OUTPUT = "output:"


@dataclass(frozen=True)
class ContinuationOptions:
    """What to compute for each case."""

    window: SearchWindow
    #: The values of the second parameter at which to find critical values; one dummy if there is no second.
    levels: np.ndarray
    #: What to differentiate the critical values by.
    inputs: Sequence[DerivativeInput] = ()
    #: Whether to find out on which side of the range a missing critical value lies.
    censor: bool = False
    keep_curves: bool = True


@dataclass
class _CaseResult:
    """What was found for one case. `has_start` is whether there was a steady state to start from."""

    status: Status
    has_start: bool = False
    curves: list[Curve] = field(default_factory=list)
    loose_ends: list[CurvePoint] = field(default_factory=list)
    critical: list[CriticalValue] = field(default_factory=list)
    prevailing: Any = np.nan


def continue_all(
    equations: Equations, options: ContinuationOptions, rows: np.ndarray
) -> dict[str, np.ndarray]:
    """Continue each row of inputs, all in lockstep.

    `status`, `has_start`, `curves` (their number) and `prevailing` have an entry for each row. The other
    arrays are the columns of three tables, whose `*_case` column gives the row:

    - `point_*` and `output:*`: the points of the curves, if those are kept.
    - `critical_*`: the critical values.
    - `loose_*`: the points at which a curve stopped short or could not be followed.
    """
    cases = [ContinuationCase(equations, options.window, row) for row in rows]
    with np.errstate(all="ignore"):  # A failure gives NaN, and every step checks for that.
        found = run_in_lockstep(equations, [_continue(case, options) for case in cases])
        points = _point_table(equations, cases, found if options.keep_curves else [])
    flags = (len(options.levels), len(equations.populations) + len(equations.targets) + 1)
    critical = [(index, each) for index, one in enumerate(found) for each in one.critical]
    loose = [(index, point) for index, one in enumerate(found) for point in one.loose_ends]
    return points | {
        "status": np.array([one.status for one in found], np.int16),
        "populations": np.array(equations.population_names, str),
        "has_start": np.array([one.has_start for one in found]),
        "curves": np.array([len(one.curves) for one in found]),
        "prevailing": np.array([np.broadcast_to(one.prevailing, flags) for one in found]),
        "critical_case": np.array([index for index, _ in critical], int),
        "critical_level": np.array([each.level for _, each in critical], int),
        "critical_event": _table([(*each.event, each.side) for _, each in critical], 3, int),
        "critical_value": np.array([each.value for _, each in critical], float),
        "critical_derivatives": _table(
            [each.derivatives for _, each in critical], len(options.inputs), float
        ),
        "loose_case": np.array([index for index, _ in loose], int),
        "loose_end": np.array([point.end for _, point in loose], int),
        "loose_at": _table([p.u[equations.size :] for _, p in loose], len(options.window.ranges), float),
    }


def _continue(case: ContinuationCase, options: ContinuationOptions) -> Requesting[_CaseResult]:
    window = options.window
    steady = yield from case.steady_states(
        list(itertools.product(*(r.spread(window.search) for r in window.ranges)))
    )
    roots = [each.u for each in steady if each.is_root]
    if not roots:
        statuses = [Status(each.status) for each in steady]
        return _CaseResult(max(statuses, key=statuses.count))
    case.set_scales(roots)
    # With two stable states, a plain solve may never find the washed-out one, so start from that too.
    roots += [u for each in steady for u in each.without if np.isfinite(u).all() and (u != each.u).any()]
    found = _CaseResult(Status.OK, has_start=True)
    if len(window.ranges) == 1:
        found.curves = yield from branches(case, 0, roots)
        if not found.curves:
            return _CaseResult(Status.NOT_UNIQUE)
    else:
        found.curves, found.loose_ends = yield from boundaries(case, roots)
    found.loose_ends += [point for curve in found.curves for point in curve.points if point.end.is_failure]
    found.loose_ends = [point for point in found.loose_ends if not case.is_negative(point.u)]
    if any(point.end.is_failure for point in found.loose_ends):
        found.status = Status.NOT_CONVERGED
    found.critical = yield from critical_values(case, found.curves, options.levels, options.inputs)
    if options.censor and found.status == Status.OK:
        found.prevailing = yield from prevailing(case, options.levels)
    return found


def _point_table(
    equations: Equations, cases: list[ContinuationCase], found: list[_CaseResult]
) -> dict[str, np.ndarray]:
    """The arrays `point_*` and `output:*`, with the outputs evaluated at every point of every curve."""
    curves = [(i, number, curve) for i, one in enumerate(found) for number, curve in enumerate(one.curves)]
    if not curves:
        return {}
    counts = [len(curve.points) for _, _, curve in curves]
    owner = np.repeat([index for index, _, _ in curves], counts)
    u = np.concatenate([curve.positions for _, _, curve in curves])
    points = [(curve, point) for _, _, curve in curves for point in curve.points]
    rows = np.array([case.row for case in cases])[owner]
    scale = np.concatenate([cases[index].scale(curve.positions) for index, _, curve in curves])
    absent = _table([cases[0].absent_in(point.u) for _, point in points], len(equations.populations), bool)
    parts = []
    for part in memory_slices(equations, len(u)):
        linear = equations.linearise(
            rows[part], u[part], scale[part], absent[part], np.full(len(u), cases[0].rtol)[part]
        )
        spectrum = equations.eigenvalues(linear), equations.invasions(linear)
        for values in spectrum:
            values[linear.status != 0] = np.nan
        parts.append(equations.outputs(rows[part], u[part], *spectrum))
    return {OUTPUT + name: np.concatenate([part[name] for part in parts]) for name in parts[0]} | {
        "point_case": owner,
        "point_branch": np.repeat([number for _, number, _ in curves], counts),
        "point_at": u[:, equations.size :],
        "point_event": np.array([_label(curve, point) for curve, point in points], np.int16),
        "point_end": np.array([point.end for _, point in points], np.int8),
        "point_stable": np.array([point.stable for _, point in points]),
        "point_negative": np.concatenate([cases[i].is_negative(curve.positions) for i, _, curve in curves]),
    }


def _label(curve: Curve, point: CurvePoint) -> SpecialPoint:
    """The event of a point on a branch. All points of a boundary have the boundary's."""
    return point.event if curve.event == REGULAR else curve.event


def _table(rows: Sequence[Any], columns: int, kind: type) -> np.ndarray:
    return np.array(rows, kind).reshape(len(rows), columns)
