"""Elasticities and finite steps at one point, and bounds on the total indices."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from sweepx.report.charts import style
from sweepx.report.groups._shared import Case, all_numbers, cases_of, course_plot, leaders, ranking_plot
from sweepx.report.page.parts import Cell, Finding, Heading, Part, Plot, Table
from sweepx.report.reading import unit_of
from sweepx.report.words import first_figures
from sweepx.text import between

TITLE = "Response near one point"

_NOTABLE = 0.01
_COLUMNS = {
    "derivative": "derivative",
    "elasticity": "elasticity",
    "value_down": "after the step down",
    "value_up": "after the step up",
    "mean_derivative": "mean derivative",
    "ST_bound": "ST at most",
}


def parts(tree: xr.DataTree) -> Iterator[Part]:
    group = tree.children["local"]
    found = cases_of(group)
    rows: list[list[Cell]] = [
        [
            case.name,
            unit_of(case.array),
            between(*(end[0] for end in case.extremes("value"))),
            leaders(case, "elasticity", _NOTABLE, "+.3g"),
        ]
        for case in found
    ]
    caption = "An elasticity is the per cent change of the output for one per cent more of the parameter."
    caption += " Over many points, it is their mean." * any(case.spans for case in found)
    yield Finding(
        Table(["output", "unit", "value", "responds most to (elasticity)"], rows, caption, (0, 1, 3))
    )

    yield "Elasticities are exact at the point, and blind to a threshold a little way off, such as washout."
    label = "elasticity (% for 1%)"
    yield from first_figures(ranking_plot("local", case, label, {"elasticity": ""}) for case in found)
    yield from first_figures(
        course_plot("local", case, "elasticity", label, tree, "signed") for case in found
    )
    if step := group.attrs.get("step"):
        yield Heading(f"Steps of {100 * step:g}%")
        yield "One parameter at a time. Bars of unequal length show a bend or a threshold within the step."
        yield from first_figures(_steps(case, step) for case in found)
    if any(case.has("ST_bound") for case in found):
        yield Heading("Bounds on the total Sobol index")
        yield "From derivatives over all draws. Only a small bound tells anything: that input can be fixed."
        yield from first_figures(
            ranking_plot("local bound", c, "ST at most", {"ST_bound": ""}) for c in found
        )
    yield all_numbers(found, _COLUMNS)


def _steps(case: Case, step: float) -> Plot | None:
    changes = case.array.sel(statistic=["value_down", "value_up"]) - case.statistic("value")
    changes = changes.rename(case.output).assign_attrs(case.array.attrs)
    series = {"value_down": f"{100 * step:g}% lower", "value_up": f"{100 * step:g}% higher"}
    stepped = replace(case, array=changes)
    sizes = np.fmax(stepped.size("value_down"), stepped.size("value_up"))
    return ranking_plot("local steps", stepped, style.label(case.array, "change"), series, sizes)
