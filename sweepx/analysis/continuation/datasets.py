"""The cube's groups `continuation` and `continuation_critical`, from the arrays of `continue_all`."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from sweepx.analysis.continuation.arrays import OUTPUT, ContinuationOptions
from sweepx.analysis.continuation.equations import Target
from sweepx.analysis.continuation.types import STOP_MESSAGES, PointKind, SpecialPoint, StopReason
from sweepx.analysis.monte_carlo.summary import QUANTILES, summarise
from sweepx.problem.problem import Problem
from sweepx.status import Status

#: The names that these groups use themselves, and so no output or input may have.
OWN_NAMES = ("branch", "kind", "event", "stable", "negative", "end", "critical", "derivative", "distribution")

_SIDES = {1: " above", -1: " below", 0: ""}

Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class ContinuationLayout:
    """The names, dimensions and attributes that turn a continuation's arrays into groups."""

    problem: Problem
    options: ContinuationOptions
    targets: Sequence[Target]
    #: The dimensions over which the cases run: the draws, the grid and the scenarios.
    sizes: Mapping[str, int]
    coords: Mapping[str, xr.Variable]
    #: The attributes of each varied parameter, and of `status`.
    attrs: Mapping[str, Mapping[str, Any]]
    #: The names of `options.inputs`.
    differentiated: Sequence[str]
    populations: Sequence[str]

    def name(self, event: SpecialPoint) -> str:
        """The event's label in the cube, such as `washout_X_NOB` or `fold`; empty for a regular point."""
        if event.kind == PointKind.TARGET:
            output, value = self.targets[event.which]
            return f"{output} > {value:.12g}"
        if event.is_invasion:
            return f"washout_{self.populations[event.which]}"
        return "" if event.kind == PointKind.REGULAR else event.kind.name.lower()


def joined(units: Iterable[Arrays]) -> Arrays:
    """Concatenate the arrays of consecutive batches, and number the cases through."""
    parts: dict[str, list[np.ndarray]] = {}
    first = 0
    for unit in units:
        for name, values in unit.items():
            is_case = name.endswith("_case") and not name.startswith(OUTPUT)
            parts.setdefault(name, []).append(values + first if is_case else values)
        first += len(unit["status"])
    return {name: np.concatenate(values) for name, values in parts.items()}


def curves_group(layout: ContinuationLayout, found: Arrays) -> xr.Dataset:
    """The group `continuation`: each case's curves one after another along `point`, padded to the longest."""
    dims, shape = tuple(layout.sizes), tuple(layout.sizes.values())
    group = xr.Dataset(coords=layout.coords)
    group["status"] = dims, found["status"].reshape(shape), layout.attrs["status"]
    group.attrs["warnings"] = _warnings(layout, found)
    if not layout.options.keep_curves:
        return group
    owner = found.get("point_case", np.zeros(0, int))
    place = np.arange(len(owner)) - np.searchsorted(owner, owner)
    length = int(place.max(initial=-1)) + 1

    def along(
        values: np.ndarray, fill: Any, attrs: Mapping[str, Any], own: Sequence[str] = ()
    ) -> xr.Variable:
        padded = np.full((math.prod(shape), length, *values.shape[1:]), fill, values.dtype)
        padded[owner, place] = values
        return xr.Variable((*dims, "point", *own), padded.reshape(*shape, *padded.shape[1:]), dict(attrs))

    def column(name: str, kind: type, *own: int) -> np.ndarray:
        return found.get(name, np.zeros((0, *own), kind))

    for name, variable in layout.problem.variables.items():
        attrs = variable.attrs(name)
        attrs |= {"condition": 1} if variable.is_condition else {}  # type: ignore[dict-item]
        group[name] = along(column(OUTPUT + name, float, *variable.shape), np.nan, attrs, variable.dims)
    distinct, which = np.unique(column("point_event", int, 2), axis=0, return_inverse=True)
    events = [SpecialPoint(PointKind(kind), index) for kind, index in distinct.tolist()]
    ends = np.array(["" if end == StopReason.NONE else end.name.lower() for end in StopReason], object)
    marks = {
        "branch": (
            column("point_branch", int).astype(np.int32),
            -1,
            "number of the curve; -1 after the last",
        ),
        "stable": (column("point_stable", bool), False, "stable, or on the edge of a stable state"),
        "negative": (column("point_negative", bool), False, "a state is below 0"),
        "kind": (np.array([e.kind.name.lower() for e in events], object)[which], "", "kind of point"),
        "event": (np.array([layout.name(e) for e in events], object)[which], "", "what happens at the point"),
        "end": (ends[column("point_end", int)], "", "why the curve stops at this point"),
    }
    for name, (values, fill, long_name) in marks.items():
        group[name] = along(values, fill, {"units": "1", "long_name": long_name})
    ranges = layout.options.window.ranges
    at = column("point_at", float, len(ranges))
    return group.assign_coords(
        {r.name: along(at[:, i], np.nan, layout.attrs[r.name]) for i, r in enumerate(ranges)}
    )


def critical_group(layout: ContinuationLayout, found: Arrays) -> xr.Dataset | None:
    """The group `continuation_critical`; None if no case has a critical value."""
    if not len(found["critical_value"]):
        return None
    first, *second = layout.options.window.ranges
    levels, cases = layout.options.levels, len(found["status"])
    keys, column = _distinct_events(found)
    places = found["critical_case"], found["critical_level"], column
    values = np.full((cases, len(levels), len(keys)), np.nan)
    values[places] = found["critical_value"]
    if layout.options.censor:
        _censor(layout, values, keys, found["prevailing"])

    sizes = {**layout.sizes, **{each.name: len(levels) for each in second}, "event": len(keys)}
    labels = [
        layout.name(SpecialPoint(PointKind(kind), which)) + _SIDES[side] + (f" ({rank + 1})" if rank else "")
        for kind, which, side, rank in keys
    ]
    coords = {name: each for name, each in layout.coords.items() if set(each.dims) <= set(layout.sizes)}
    coords |= {each.name: xr.Variable(each.name, levels, dict(layout.attrs[each.name])) for each in second}
    group = xr.Dataset(coords={**coords, "event": np.array(labels, object)})
    attrs = {**layout.attrs[first.name], "long_name": f"critical {first.name}"}
    values = values.reshape(tuple(sizes.values()))
    group["critical"] = tuple(sizes), values, attrs
    if layout.differentiated:
        slopes = np.full((cases, len(levels), len(keys), len(layout.differentiated)), np.nan)
        slopes[places] = found["critical_derivatives"]
        described = {"units": f"{attrs['units']} per unit of the parameter", "long_name": "derivative"}
        group["derivative"] = (*sizes, "parameter"), slopes.reshape(*sizes.values(), -1), described
        group.coords["parameter"] = np.array(layout.differentiated, object)
    if "sample" in sizes:
        statistics = _statistics(values.reshape(len(values), -1))
        table = np.array(list(statistics.values()), float).reshape(-1, *values.shape[1:])
        group["distribution"] = ("statistic", *tuple(sizes)[1:]), table, attrs
        group.coords["statistic"] = np.array(list(statistics), object)
    return group


def _distinct_events(found: Arrays) -> tuple[list[list[int]], np.ndarray]:
    """The distinct events as (kind, which, side, rank), and each critical value's index among them.

    The rank counts like events of one case and level, from the lowest value.
    """
    alike = np.column_stack([found["critical_case"], found["critical_level"], found["critical_event"]])
    order = np.lexsort([found["critical_value"], *alike.T])
    starts = np.append(True, np.diff(alike[order], axis=0).any(axis=1))
    rank = np.empty(len(order), int)
    rank[order] = np.arange(len(order)) - np.flatnonzero(starts)[np.cumsum(starts) - 1]
    keys, column = np.unique(np.column_stack([found["critical_event"], rank]), axis=0, return_inverse=True)
    return keys.tolist(), column


def _censor(
    layout: ContinuationLayout, values: np.ndarray, keys: list[list[int]], prevailing: np.ndarray
) -> None:
    """Set a critical value beyond the range to ±inf, in place. Left out, it would bias the quantiles."""
    populations, met = len(layout.populations), ~np.isnan(values)
    for column, (kind, which, side, rank) in enumerate(keys):
        event = SpecialPoint(PointKind(kind), which)
        if rank or not side or kind == PointKind.FOLD:
            continue
        flag = which if event.is_invasion else populations + which if kind == PointKind.TARGET else -1
        related = [index for index, key in enumerate(keys) if key[:2] == [kind, which]]
        missing = ~met[:, :, related].any(axis=2)
        values[missing, column] = (side * np.inf * (1 - 2 * prevailing[:, :, flag]))[missing]


def _statistics(values: np.ndarray) -> Arrays:
    """Statistics of critical `values` (draw, cell). With a censored one, the mean and sd are NaN."""
    found = summarise(values)["statistics"]
    names = [name for name in found if name.removesuffix("_low").removesuffix("_high") in QUANTILES]
    unbounded = np.isinf(values).any(axis=0)
    moments = {name: np.where(unbounded, np.nan, found[name]) for name in ("mean", "sd")}
    counts = {"n_used": found["n_used"], "n_missing": found["n_failed"]}
    counts |= {"n_below": np.isneginf(values).sum(axis=0), "n_above": np.isposinf(values).sum(axis=0)}
    return moments | {name: found[name] for name in names} | counts


def _warnings(layout: ContinuationLayout, found: Arrays) -> list[str]:
    window, cases = layout.options.window, len(found["status"])
    warnings = []

    def among(count: int) -> str:
        return f" in {count:,} of {cases:,} cases" if cases > 1 else ""

    for status, count in Counter(found["status"][~found["has_start"]].tolist()).most_common():
        warnings.append(f"No steady state to start from{among(count)}. {Status(status).advice}")
    if count := int((found["has_start"] & (found["curves"] == 0)).sum()):
        warnings.append(
            f"No boundary was found{among(count)}: no branch point, fold, oscillation or target lies on "
            f"{2 * window.search} lines across the rectangle. Widen `vary`, or raise `search` for a small "
            "closed curve."
        )
    for end in sorted(set(found["loose_end"].tolist())):
        chosen = np.flatnonzero(found["loose_end"] == end)
        at = ", ".join(
            f"{r.name} = {v:.6g}" for r, v in zip(window.ranges, found["loose_at"][chosen[0]], strict=True)
        )
        where = (
            f"{among(len(set(found['loose_case'][chosen])))}{', first' if len(chosen) > 1 else ''} at {at}"
        )
        if end == StopReason.NONE:
            warnings.append(
                f"A branch point at which no population invades is not followed{where}. "
                "If a state is 0 on one of its branches, declare it a population."
            )
        else:
            warnings.append(f"A curve stops short{where}: {STOP_MESSAGES[StopReason(end)]}.")
    return warnings
