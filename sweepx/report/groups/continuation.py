"""Critical values, bifurcation diagrams, and boundaries over the map."""

import itertools
from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

from sweepx.report.charts import bifurcations
from sweepx.report.groups._continued import Continued
from sweepx.report.page.parts import Finding, Fold, Part, Plot, Table
from sweepx.report.reading import json_attr, outputs_of
from sweepx.report.words import first_figures

TITLE = "Continuation"

_MOST_CASES = 6
_MOST_MAPS = 4
_MARKS = ("branch", "stable", "negative", "kind", "event", "end", "status")
_LINES = "Solid where stable, dashed where unstable, and dotted grey where a state is negative."


def parts(tree: xr.DataTree) -> Iterator[Part]:
    continued = Continued(tree)
    headers, rows = continued.table()
    values = Table(headers, rows, "Every critical value is in the group continuation_critical.")
    yield from map(Finding, continued.certainties())
    yield Finding(values if rows else "No stable steady state meets a special point.")
    yield continued.headline()
    cases = list(itertools.islice(continued.cases(), _MOST_CASES + 1))
    if len(cases) > _MOST_CASES:
        yield f"The first {_MOST_CASES} cases are drawn."
    draw = _diagrams if len(continued.names) == 1 else _planes
    yield from first_figures(plot for case in cases[:_MOST_CASES] for plot in draw(tree, continued, *case))
    if continued.draws and len(continued.names) == 1:
        yield from _chances(continued, cases[:_MOST_CASES])
    headers, rows = continued.derivatives()
    if rows:
        yield Fold("Derivatives of the critical values", [Table(headers, rows)])


def _diagrams(tree: xr.DataTree, continued: Continued, label: str, where: dict[str, int]) -> Iterator[Plot]:
    curves, group = continued.curves.isel(where), tree.children["continuation"]
    if not curves.sizes.get("point"):
        return
    first = [*json_attr(tree, "study").get("outputs", []), *json_attr(group, "populations", list)]
    for name in dict.fromkeys([*first, *sorted(map(str, curves.data_vars))]):
        if name in curves and name not in _MARKS and curves[name].dims == curves["branch"].dims:
            values = curves[name].values
            values = values[np.isfinite(values)]
            varies = len(values) and np.ptp(values) > 1e-9 * np.abs(values).max()
            if varies and not curves[name].attrs.get("condition"):
                caption = f"{curves[name].attrs['long_name']}. {_LINES}" + _of_draws(continued)
                draw = partial(bifurcations.diagram, curves, continued.ranges, name, label)
                yield Plot(f"branches {name} {label}", caption[0].upper() + caption[1:], draw)


def _planes(tree: xr.DataTree, continued: Continued, label: str, where: dict[str, int]) -> Iterator[Plot]:
    marks = json_attr(tree.children["continuation"], "marks")
    if "scenario" in where:
        marks = {
            name: at
            for name, at in marks.items()
            if name == continued.curves["scenario"].values[where["scenario"]]
        }
    fields = [field.isel(where, missing_dims="ignore") for field in outputs_of(tree).values()]
    fields = [
        field
        for field in fields
        if set(field.dims) == set(continued.names)
        and min(field.shape) > 1
        and not str(field.name).startswith("washout_")
    ]
    critical = None if continued.critical is None else continued.critical.isel(where)
    for field in fields[:_MOST_MAPS] or [None]:  # type: ignore[list-item]
        draw = partial(
            bifurcations.plane, continued.curves.isel(where), critical, continued.ranges, field, marks, label
        )
        over = "" if field is None else f" over {field.attrs.get('long_name', field.name)}"
        if continued.draws:
            caption = (
                f"Boundaries{over}: the median of {continued.draws:,} draws, and a band with 90% of them."
            )
        else:
            caption = f"Boundaries{over}. Solid where they bound a stable state, and otherwise dashed."
        yield Plot(f"boundaries {'' if field is None else field.name} {label}", caption, draw)


def _chances(continued: Continued, cases: list[tuple[str, dict[str, int]]]) -> Iterator[Plot]:
    if continued.critical is None:
        return
    for label, where in cases:
        draw = partial(
            bifurcations.chances, continued.critical["critical"].isel(where), continued.ranges, label
        )
        yield Plot(f"critical {label}", "The share of the draws that are past each critical value.", draw)


def _of_draws(continued: Continued) -> str:
    return (
        f" The first {min(continued.draws, bifurcations.MOST_DRAWS)} draws are shown."
        if continued.draws
        else ""
    )
