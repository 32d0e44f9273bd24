"""Everything that is computed for a batch of parameter sets, as flat arrays that can be stored."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sweepx.analysis.continuation.boundaries import boundaries
from sweepx.analysis.continuation.branches import branches
from sweepx.analysis.continuation.case import Case, Window
from sweepx.analysis.continuation.critical import Critical, Input, critical_values, prevailing
from sweepx.analysis.continuation.equations import Equations
from sweepx.analysis.continuation.lockstep import run_together, slices
from sweepx.analysis.continuation.types import REGULAR, Asking, Curve, Point, SpecialPoint
from sweepx.status import Status

OUTPUT = "output:"


@dataclass(frozen=True)
class ContinuationOptions:
    """`levels` are of the second parameter. `censor` asks where missing critical values lie."""

    window: Window
    levels: np.ndarray
    inputs: Sequence[Input] = ()
    censor: bool = False
    keep_curves: bool = True


@dataclass
class _Found:
    status: Status
    has_start: bool = False
    curves: list[Curve] = field(default_factory=list)
    loose_ends: list[Point] = field(default_factory=list)
    critical: list[Critical] = field(default_factory=list)
    prevailing: Any = np.nan


def continue_all(
    equations: Equations, wanted: ContinuationOptions, rows: np.ndarray
) -> dict[str, np.ndarray]:
    """`status`, `has_start` and `prevailing` have an entry for each row. The arrays `point_*`, `output:*`,
    `critical_*` and `loose_*` are tables, whose `*_case` column gives the row.
    """
    cases = [Case(equations, wanted.window, row) for row in rows]
    with np.errstate(all="ignore"):  # Failure is NaN, which every step looks for.
        found = run_together(equations, [_continue(case, wanted) for case in cases])
        points = _point_table(equations, cases, found if wanted.keep_curves else [])
    flags = (len(wanted.levels), len(equations.populations) + len(equations.targets) + 1)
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
        "critical_derivatives": _table([each.derivatives for _, each in critical], len(wanted.inputs), float),
        "loose_case": np.array([index for index, _ in loose], int),
        "loose_end": np.array([point.end for _, point in loose], int),
        "loose_at": _table([p.u[equations.size :] for _, p in loose], len(wanted.window.ranges), float),
    }


def _continue(case: Case, wanted: ContinuationOptions) -> Asking[_Found]:
    window = wanted.window
    probed = yield from case.probe(list(itertools.product(*(r.spread(window.search) for r in window.ranges))))
    roots = [each.u for each in probed if each.is_root]
    if not roots:
        statuses = [Status(each.status) for each in probed]
        return _Found(max(statuses, key=statuses.count))
    case.measure(roots)
    # Where two states are stable, the plain solve may never meet the one that has washed out.
    roots += [u for each in probed for u in each.without if np.isfinite(u).all() and (u != each.u).any()]
    found = _Found(Status.OK, has_start=True)
    if len(window.ranges) == 1:
        found.curves = yield from branches(case, 0, roots)
        if not found.curves:
            return _Found(Status.NOT_UNIQUE)
    else:
        found.curves, found.loose_ends = yield from boundaries(case, roots)
    found.loose_ends += [point for curve in found.curves for point in curve.points if point.end.is_failure]
    found.loose_ends = [point for point in found.loose_ends if not case.is_negative(point.u)]
    if any(point.end.is_failure for point in found.loose_ends):
        found.status = Status.NOT_CONVERGED
    found.critical = yield from critical_values(case, found.curves, wanted.levels, wanted.inputs)
    if wanted.censor and found.status == Status.OK:
        found.prevailing = yield from prevailing(case, wanted.levels)
    return found


def _point_table(equations: Equations, cases: list[Case], found: list[_Found]) -> dict[str, np.ndarray]:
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
    for part in slices(equations, len(u)):
        local = equations.linearise(
            rows[part], u[part], scale[part], absent[part], np.full(len(u), cases[0].rtol)[part]
        )
        spectrum = equations.eigenvalues(local), equations.invasions(local)
        for values in spectrum:
            values[local.status != 0] = np.nan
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


def _label(curve: Curve, point: Point) -> SpecialPoint:
    return point.event if curve.event == REGULAR else curve.event


def _table(rows: Sequence[Any], columns: int, kind: type) -> np.ndarray:
    return np.array(rows, kind).reshape(len(rows), columns)
