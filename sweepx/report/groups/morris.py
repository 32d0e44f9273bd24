"""Morris's screening: which inputs can be ignored, and which act in other ways than linearly."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from sweepx.report.charts import style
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
from sweepx.report.page.parts import Cell, Finding, Heading, Part, Table
from sweepx.report.reading import unit_of
from sweepx.report.words import first_figures
from sweepx.text import listed

TITLE = "Which inputs matter: Morris screening"

_NOTABLE, _NEGLIGIBLE = 0.1, 0.05  # of the largest mu*
_COLUMNS = {"mu_star": "mu*", "mu_star_low": "from", "mu_star_high": "to", "mu": "mu", "sigma": "sigma"}


def parts(tree: xr.DataTree) -> Iterator[Part]:
    found = cases_of(tree.children["morris"])
    checks = [check for case in found if (check := case.within(tree.children["morris_checks"]))]
    defined = [case for case in found if case.has("mu_star")]
    rows: list[list[Cell]] = [
        [
            case.name,
            unit_of(case.array),
            leaders(case, "mu_star", _NOTABLE * _top(case), ".3g"),
            verdict(check),
        ]
        for case, check in zip(found, checks, strict=True)
    ]
    caption = (
        f"Inputs are named if their mu* reaches {_NOTABLE:.0%} of the largest. It has the output's unit."
    )
    yield Finding(Table(["output", "unit", "matters most (mu*)", "verdict"], rows, caption, range(4)))
    if defined and all(verdict(check).tone in ("good", "neutral") for check in checks):
        shares = (
            np.fmax.reduce(case["mu_star_high"] / np.fmax.reduce(case["mu_star"]), axis=1) for case in defined
        )
        if idle := negligible(defined, shares, _NEGLIGIBLE):
            yield Finding(
                f"{listed(idle)} can be screened out: for every output here, the whole interval of mu* is "
                f"below {_NEGLIGIBLE:.0%} of the largest."
            )

    yield (
        "mu* is the mean size of an input's effect, in the output's unit, and ranks the inputs. sigma is the "
        "spread of that effect: where it is near mu* or above, the input acts through a curve, a threshold "
        "or other inputs. Whiskers are 95% intervals. Screening does not say how uncertain an output is."
    )
    if len(defined) > 1:
        relative = {case.name: case.mean("mu_star") / _top(case) for case in defined}
        caption = "Each row is divided by its largest value."
        yield overview_plot("morris overview", "Relative mu*", caption, relative, defined[0].inputs)
        yield Heading("Each output")
    series = {"mu_star": "mu*", "sigma": "sigma"}
    yield from first_figures(ranking_plot("morris", c, style.label(c.array, "effect"), series) for c in found)
    yield from first_figures(
        course_plot("morris", c, "mu_star", style.label(c.array, "mu*"), tree, "amount") for c in found
    )
    yield all_numbers(found, _COLUMNS)


def _top(case: Case) -> float:
    return np.fmax.reduce(case.mean("mu_star"))
