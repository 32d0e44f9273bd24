"""The estimates of a fit, after the reasons to doubt them."""

from collections.abc import Iterator

import xarray as xr
from rich.console import RenderableType

from sweepx.report.groups import _fit_tables as fit_tables
from sweepx.report.summaries._shared import warnings_of
from sweepx.text import table


def summarise(tree: xr.DataTree) -> Iterator[RenderableType]:
    group = tree.children["fit"]
    whole = group.to_dataset().load()
    fit, choice = fit_tables.best_point(whole)
    if warnings := list(warnings_of(group)):
        yield from [*warnings, ""]
    if choice:
        yield from [_table(fit_tables.over_points(whole)), "", choice]
    yield f"{fit_tables.headline(fit)} {fit_tables.starts_in_words(fit)}"
    yield _table(fit_tables.estimates(fit))
    if optima := fit_tables.optima(fit):
        yield from ["", _table(optima)]
    if fit.sizes["parameter"] > 1:
        yield from ["", fit_tables.collinearity(fit)]
        if fit["poorly_determined"].any():
            yield _table(fit_tables.directions(fit))
    yield from ["", _table(fit_tables.outputs(fit))]
    yield from map(str, fit.attrs.get("notes", []))


def _table(rows: fit_tables.Rows) -> RenderableType:
    return table(rows.headers, rows.rows, left=rows.left)
