"""Sobol' indices: what matters, how far the outputs spread, and whether the indices have settled."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from sweepx.report.charts import style
from sweepx.report.charts.ranks import by_size, draw_matrix
from sweepx.report.groups._shared import (
    Case,
    all_numbers,
    cases_of,
    course_plot,
    leaders,
    negligible,
    overview_plot,
    ranking_plot,
    verdict,
)
from sweepx.report.page.parts import Cell, Finding, Fold, Heading, Part, Plot, Table
from sweepx.report.page.spread import Draws, first_draws
from sweepx.report.reading import grid_dims, unit_of
from sweepx.report.words import first_figures
from sweepx.text import listed

TITLE = "Which inputs matter: Sobol indices"

_NOTABLE, _NEGLIGIBLE = 0.05, 0.01
_MOST_FOLLOWED = 5
_COLUMNS = {"ST": "ST", "ST_low": "from", "ST_high": "to", "S1": "S1", "S1_low": "from", "S1_high": "to"}


def parts(tree: xr.DataTree) -> Iterator[Part]:
    found = cases_of(tree.children["sobol"])
    checks = [check for case in found if (check := case.within(tree.children["sobol_checks"]))]
    draws = [_draws(tree, case) for case in found]
    yield from _findings(found, checks, draws)

    yield (
        "The total index ST is the share of an output's variance that an input has a part in; an input with "
        "ST near 0 can be fixed. The first-order index S1 is the share that it causes alone, so a gap "
        "between the two shows interaction. Whiskers are 95% intervals. All of it holds only for the stated "
        "ranges of the inputs."
    )
    defined = [case for case in found if case.has("ST")]
    if len(defined) > 1:
        rows = {case.name: case.mean("ST") for case in defined}
        caption = "Blank cells are below 0.005." + " Means over the points." * any(c.spans for c in defined)
        yield overview_plot("sobol overview", "Total index ST", caption, rows, defined[0].inputs)
        yield Heading("Each output")
    series = {"ST": "total, ST", "S1": "alone, S1"}
    yield from first_figures(ranking_plot("sobol", case, "share of the variance", series) for case in found)
    yield from first_figures(
        course_plot("sobol", case, "ST", "total index ST", tree, "share") for case in found
    )
    yield all_numbers(found, _COLUMNS)

    if "sobol_pairs" in tree.children and (
        pairs := [_pairs(tree, case) for case in defined if not case.spans]
    ):
        yield Heading("Pairs of inputs")
        yield from first_figures(pairs)
    if spreads := list(first_figures(own.plot(grid_dims(tree)) for own in draws if own)):
        yield Heading("How far the outputs spread")
        yield "From the design's independent draws, which are two of the runs of each base sample."
        yield from spreads
    if histories := list(first_figures(_history(tree, case) for case in defined)):
        yield Heading("Have the indices settled?")
        yield (
            "The largest total indices, from the first part of the design, with 95% intervals. "
            "The lines should run level at the right, and the bands should part where the order matters."
        )
        settled = all(verdict(check).tone in ("good", "neutral") for check in checks)
        yield from (
            [Fold("Convergence of each output", histories)] if settled and len(histories) > 6 else histories
        )


def _findings(found: list[Case], checks: list[Case], draws: list[Draws | None]) -> Iterator[Finding]:
    rows: list[list[Cell]] = []
    for case, check, own in zip(found, checks, draws, strict=True):
        width = check.extremes("half_width")[1]
        alone = case.mean("S1").sum()
        rows.append(
            [
                case.name,
                unit_of(check.array),
                *(own.in_words() if own else ("-", "-")),
                leaders(case, "ST", _NOTABLE),
                "-" if np.isnan(alone) else f"{np.clip(1 - alone, 0, 1):.2f}",
                "-" if np.isnan(width) else f"±{width:.2g}",
                verdict(check),
            ]
        )
    headers = [
        "output",
        "unit",
        "median",
        "95% of draws",
        "matters most (ST)",
        "interaction",
        "error",
        "verdict",
    ]
    caption = (
        f"Inputs are named if their total index ST reaches {_NOTABLE}. Interaction is the share of the "
        "variance that no input explains alone, 1 - ΣS1. Error is half of the widest 95% interval of an "
        "index. The median and the range leave out any failed run."
    )
    if any(case.spans for case in found):
        caption += " Over many points, indices are means, and the other figures span all points."
    yield Finding(Table(headers, rows, caption, (0, 1, 4, 7)))

    varying = [case for case in found if case.has("ST")]
    if varying and all(verdict(check).tone in ("good", "neutral") for check in checks):
        idle = negligible(varying, (case.extremes("ST_high")[1] for case in varying), _NEGLIGIBLE)
        if idle:
            yield Finding(
                f"{listed(idle)} can be fixed: for every output here, the whole interval of ST is below "
                f"{_NEGLIGIBLE}."
            )


def _draws(tree: xr.DataTree, case: Case) -> Draws | None:
    if case.output not in tree.data_vars:
        return None
    runs = tree.to_dataset()[case.output]
    runs = runs if case.spans else runs.sel({dim: case.array[dim].item() for dim in runs.dims[1:]})
    per_sample, rest = divmod(runs.sizes["sample"], int(tree.children["sobol"].attrs["n"]))
    if rest:  # Someone has cut the runs short.
        return None
    # A base sample begins with its row of A and ends with its row of B; the runs between mix the two.
    return first_draws(runs, "" if case.spans else case.where, per_sample, (0, per_sample - 1))


def _pairs(tree: xr.DataTree, case: Case) -> Plot | None:
    if not (pairs := case.within(tree.children["sobol_pairs"])):
        return None
    width = np.fmax.reduce(pairs["S2_high"] - pairs["S2_low"], axis=None) / 2
    return Plot(
        f"sobol pairs {case.key}",
        f"The share of the variance that a pair causes beyond its members' own. Errors reach ±{width:.2g}.",
        lambda: draw_matrix(f"{case.name}: S2", case.inputs, case.inputs, pairs["S2"], ranked=False),
    )


def _history(tree: xr.DataTree, case: Case) -> Plot | None:
    group = tree.children.get("sobol_convergence")
    if group is None or case.output not in group.data_vars or group.sizes["sample_size"] < 2:
        return None
    return Plot(f"sobol convergence {case.key}", "", lambda: _draw_history(group, case))


def _draw_history(group: xr.DataTree, case: Case) -> Figure:
    """Of many points, the one with the widest interval."""
    widths = np.fmax.reduce(case["ST_high"] - case["ST_low"], axis=0)
    point = int(np.nan_to_num(widths, nan=-1).argmax())
    history = case.within(group)
    assert history is not None
    sizes, names = history.array["sample_size"].values, case.inputs
    total, low, high = (
        history[statistic].reshape(len(sizes), len(names), -1)[..., point]
        for statistic in ("ST", "ST_low", "ST_high")
    )
    figure, axes = style.canvas()
    style.title(axes, case.output, "at the point with the widest interval" if case.spans else case.where)
    for index, colour in zip(by_size(total[-1])[:_MOST_FOLLOWED], style.COLOURS, strict=False):
        axes.plot(sizes, total[:, index], color=colour, label=names[index])
        axes.fill_between(sizes, low[:, index], high[:, index], color=colour, alpha=0.15, lw=0)
    top = min(axes.get_ylim()[1], 2 * np.fmax.reduce(high[-1], initial=0.1))
    axes.set(xscale="log", xlabel="base samples", ylabel="total index ST", ylim=(0, top), xlim=sizes[[0, -1]])
    axes.grid(True)
    style.legend(figure, axes)
    return figure
