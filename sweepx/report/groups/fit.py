"""A fit: its estimates, the data against the model, the starts, and what the data can determine."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

from sweepx.report.charts import fit_data, fit_estimates
from sweepx.report.groups import _fit_tables as fit_tables
from sweepx.report.page.parts import Badge, Finding, Fold, Heading, Part, Plot, Table
from sweepx.report.words import first_figures

TITLE = "Fit"

_MOST_ROWS = 300
_MOST_IN_A_MATRIX = 30


def parts(tree: xr.DataTree) -> Iterator[Part]:
    whole = tree.children["fit"].to_dataset().load()
    fit, choice = fit_tables.best_point(whole)
    if choice:
        yield Finding(_table(fit_tables.over_points(whole)))
        yield Finding(choice)
        yield choice
    yield Finding(f"{fit_tables.headline(fit)} {fit_tables.starts_in_words(fit)}")
    estimates = fit_tables.estimates(fit)
    for row in estimates.rows:
        row[-1] = Badge(
            row[-1], "good" if row[-1] == "determined" else "bad" if "not " in row[-1] else "doubtful"
        )
    caption = "An interval that ends in min or max reaches that bound: the data set no limit on that side."
    yield Finding(_table(estimates, caption))
    yield from _data(fit)
    yield from _starts(fit)
    yield from _what_is_known(fit)


def _table(rows: fit_tables.Rows, caption: str = "") -> Table:
    return Table(rows.headers, rows.rows, caption, rows.left)


def _data(fit: xr.Dataset) -> Iterator[Part]:
    outputs = [
        (str(name), fit.isel(observation=fit["measured"].values == name)) for name in fit["output"].values
    ]
    yield Heading("Data against the model")
    yield from map(str, np.atleast_1d(fit.attrs.get("notes", [])))
    yield "Marks are measurements, with bars of one standard deviation. Hollow ones were held out of the fit."
    yield from first_figures(
        Plot(f"fit {n}", "", partial(fit_data.against_model, fit, n)) for n, _ in outputs
    )
    yield Heading("Residuals")
    yield "Data minus model, in standard deviations. About 19 of 20 should lie in the band, with no pattern."
    yield from first_figures(
        Plot(f"fit residuals {n}", "", partial(fit_data.residuals, one, n)) for n, one in outputs
    )
    yield _table(fit_tables.outputs(fit))
    columns = ["experiment", "measured", "cell", "data", "prediction", "standardised_residual"]
    order = np.argsort(-np.nan_to_num(np.abs(fit["standardised_residual"].values), nan=np.inf))[:_MOST_ROWS]
    rows = [list(row) for row in zip(*(fit[name].values[order].tolist() for name in columns), strict=True)]
    headers = ["experiment", "output", "cell", "data", "model", "residual in standard deviations"]
    yield Fold("The values, those farthest from the model first", [Table(headers, rows, left=(0, 1, 2))])


def _starts(fit: xr.Dataset) -> Iterator[Part]:
    if fit.sizes["start"] > 1:
        yield Heading("Starts")
        caption = (
            "Each level is an optimum. A long lowest level is a sign that no better one has been missed."
        )
        yield Plot("fit starts", caption, partial(fit_estimates.ranked_starts, fit))
        if optima := fit_tables.optima(fit):
            yield _table(optima)


def _what_is_known(fit: xr.Dataset) -> Iterator[Part]:
    if "profile_rise" in fit:
        yield Heading("Profiles")
        yield (
            "Each parameter is held at a value while the others are fitted again. Values below the "
            "dashed line make up the 95% interval. A profile that stays below it sets no limit."
        )
        profiled = np.flatnonzero(fit["profile_rise"].notnull().any("profile_point"))
        ones = [fit.isel(parameter=index) for index in profiled]
        yield from first_figures(
            Plot(f"fit profile {one['parameter'].item()}", "", partial(fit_estimates.profile, one))
            for one in ones
        )
    if fit.sizes["parameter"] > 1:
        yield Heading("Parameters that trade against each other")
        yield (
            f"{fit_tables.collinearity(fit)} It is 1 if the parameters act on the data independently, "
            "and large if a change in one can be made up for by others. The rows below are the independent "
            "combinations of the parameters, from the best determined to the worst."
        )
        yield _table(fit_tables.directions(fit), "Combinations are shown by their largest parts.")
        if fit.sizes["parameter"] <= _MOST_IN_A_MATRIX:
            caption = "Near 1 or -1, the data tell the two apart poorly."
            yield Plot("fit correlations", caption, partial(fit_estimates.correlations, fit))
