"""The statistics of a Monte Carlo study: spreads, probabilities, and the inputs behind them."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from rich.console import RenderableType

from sweepx.report.summaries._shared import cases, closing, figure, outputs, with_interval
from sweepx.text import table

_SPREAD = {"sd": "sd", "2.5%": "q2.5", "median": "median", "97.5%": "q97.5"}
_MOST_DRIVERS = 3


def summarise(tree: xr.DataTree) -> Iterator[RenderableType]:
    group = tree.children["summary"]
    yield f"Monte Carlo with {group.attrs['n']:,} draws; in brackets, 95% intervals of the sampling error"
    spreads, chances = [], []
    for name, variable in outputs(group):
        for label, case in cases(name, variable):
            if variable.attrs.get("condition"):
                chances.append([label, with_interval(case, "probability")])
            else:
                figures = [figure(case, statistic) for statistic in _SPREAD.values()]
                spreads.append([label, str(variable.attrs["units"]), with_interval(case, "mean"), *figures])
    if spreads:
        yield table(["output", "unit", "mean", *_SPREAD], spreads, left=(0, 1))
    if chances:
        yield table(["condition", "probability"], chances)
    if "summary_regression" in tree.children:
        fitted = outputs(tree.children["summary_regression"])
        found = [(label, case) for name, variable in fitted for label, case in cases(name, variable)]
        if rows := [
            _drivers(label, case) for label, case in found if case.ndim == 2 and case.notnull().any()
        ]:
            yield table(["output", "strongest inputs (SRC, PRCC)", "R²", "R² of ranks"], rows, left=(0, 1))
    yield from closing(group)


def _drivers(label: str, case: xr.DataArray) -> list[str]:
    slope, partial = case.sel(statistic=["SRC", "PRCC"]).values
    order = np.argsort(-np.abs(partial), kind="stable")[:_MOST_DRIVERS]
    names = case["parameter"].values
    drivers = ", ".join(f"{names[i]} ({slope[i]:+.2f}, {partial[i]:+.2f})" for i in order)
    return [label, drivers, *(figure(case, r2, "{:.2f}".format) for r2 in ("R2", "R2_rank"))]
