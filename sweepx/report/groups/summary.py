"""Monte Carlo: the spread of each output, the probability of each condition, and the inputs behind them."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from sweepx.report.charts import style
from sweepx.report.charts.facets import choose_view
from sweepx.report.charts.fields import Band, Field, field_plot
from sweepx.report.charts.histograms import draw_histogram
from sweepx.report.groups._shared import Case, all_numbers, cases_of, course_plot, leaders, ranking_plot
from sweepx.report.page.parts import Badge, Cell, Finding, Fold, Heading, Part, Plot, Table
from sweepx.report.page.spread import band_plot
from sweepx.report.reading import grid_dims, unit_of
from sweepx.report.words import described, first_figures
from sweepx.text import between, format_number, listed, per_cent
from sweepx.thresholds import LEAST_TRUSTED_R2

TITLE = "How uncertain the outputs are: Monte Carlo"

_NOTABLE = 0.1
_QUANTILES = ("q2.5", "q25", "median", "q75", "q97.5")
_COLUMNS = {
    "PRCC": "PRCC",
    "PRCC_low": "from",
    "PRCC_high": "to",
    "SRC": "SRC",
    "R2": "R²",
    "R2_rank": "R² of ranks",
}


def parts(tree: xr.DataTree) -> Iterator[Part]:
    found = cases_of(tree.children["summary"])
    conditions = [case for case in found if case.array.attrs.get("condition")]
    amounts = [case for case in found if not case.array.attrs.get("condition")]
    regression = tree.children.get("summary_regression")
    fits = {case.name: case.within(regression) if regression is not None else None for case in found}
    if conditions:
        caption = "The interval holds the sampling error, and counts any failed run both ways."
        rows = [[case.name, *_chance(case)] for case in conditions]
        yield Finding(Table(["condition", "probability", "95% interval"], rows, caption))
    if amounts:
        yield Finding(_spreads(amounts, fits))

    yield (
        f"Each output over {tree.children['summary'].attrs['n']:,} draws of the inputs. Its spread is the "
        "uncertainty of the answer, and stays as more draws are made. Only the sampling error shrinks."
    )
    yield from first_figures(_probability_plot(case, tree) for case in conditions if case.spans)
    yield from first_figures(plot for case in amounts for plot in _spread_plots(case, tree))
    yield Fold("Statistics with their sampling errors", _statistics([c for c in amounts if not c.spans]))

    fitted = [fit for case in amounts if (fit := fits[case.name]) and fit.has("PRCC")]
    if fitted:
        yield Heading("Which inputs drive them")
        yield (
            "Standardised regression coefficients (SRC) rank the inputs where an output is nearly linear in "
            "them, and partial rank correlations (PRCC) where it only rises or falls with each. R² says how "
            f"nearly; below {LEAST_TRUSTED_R2}, use a Sobol study. Whiskers are 95% intervals."
        )
        trusted = [fit for fit in fitted if np.fmax(*_r2(fit)) >= LEAST_TRUSTED_R2]
        if doubted := [fit.name for fit in fitted if not any(fit is other for other in trusted)]:
            yield f"Not drawn, because neither R² reaches that: {listed(doubted)}."
        linear = [fit for fit in trusted if _r2(fit)[0] >= LEAST_TRUSTED_R2]
        yield from first_figures(map(_regression_plot, trusted))
        yield from first_figures(
            course_plot("regression", fit, "SRC", "SRC", tree, "signed") for fit in linear
        )
        yield all_numbers(fitted, _COLUMNS)


def _chance(case: Case) -> list[Cell]:
    if case.spans:
        width = np.fmax.reduce(case["probability_high"] - case["probability_low"])
        ends = dict.fromkeys(per_cent(float(end)) for end in case.extremes("probability"))
        return [" to ".join(ends), f"up to {per_cent(width)} wide"]
    chance, low, high = (per_cent(case[f"probability{end}"][0]) for end in ("", "_low", "_high"))
    return [chance, f"{low} to {high}"]


def _spreads(amounts: list[Case], fits: dict[str, Case | None]) -> Table:
    rows: list[list[Cell]] = []
    for case in amounts:
        error = np.fmax.reduce(case["median_high"] - case["median_low"]) / 2
        row: list[Cell] = [
            case.name,
            unit_of(case.array),
            between(*map(float, case.extremes("median"))),
            "-" if np.isnan(error) else f"±{error:.2g}",
            between(float(case.extremes("q2.5")[0]), float(case.extremes("q97.5")[1])),
        ]
        rows.append(row + _drivers(fits[case.name]) if any(fits.values()) else row)
    headers = ["output", "unit", "median", "its error", "95% of draws", "driven by", "ranking"][
        : len(rows[0])
    ]
    caption = "The error of the median is that of sampling, at 95%."
    caption += " Over many points, the figures span all points." * any(case.spans for case in amounts)
    return Table(headers, rows, caption, (0, 1, 5, 6))


def _drivers(fit: Case | None) -> list[Cell]:
    if fit is None or not fit.has("PRCC"):
        return ["-", "-"]
    linear, monotone = _r2(fit)
    if linear >= LEAST_TRUSTED_R2:
        return [f"SRC: {leaders(fit, 'SRC', _NOTABLE, '+.2f')}", Badge(f"R² {linear:.2f}", "good")]
    if monotone >= LEAST_TRUSTED_R2:
        return [
            f"PRCC: {leaders(fit, 'PRCC', _NOTABLE, '+.2f')}",
            Badge(f"R² of ranks {monotone:.2f}", "good"),
        ]
    return ["regression cannot tell", Badge(f"R² {np.fmax(linear, monotone):.2f}", "doubtful")]


def _r2(fit: Case) -> tuple[float, float]:
    """On values and on ranks; of many points, at the worst."""
    return fit.extremes("R2")[0][0], fit.extremes("R2_rank")[0][0]


def _regression_plot(fit: Case) -> Plot | None:
    linear, monotone = _r2(fit)
    series = {"SRC": "SRC", "PRCC": "PRCC"}
    sizes = fit.size("SRC" if linear >= LEAST_TRUSTED_R2 else "PRCC")
    label = f"{'least ' * fit.spans}R² {linear:.2f}, of ranks {monotone:.2f}"
    return ranking_plot("regression", fit, f"coefficient ({label})", series, sizes)


def _probability_plot(case: Case, tree: xr.DataTree) -> Plot:
    band = Band(case.statistic("probability_low"), case.statistic("probability_high"), "95% interval")
    field = Field(case.statistic("probability"), case.output, "probability", [band], kind="share")
    return field_plot(f"probability {case.output}", described(case.array), field, grid_dims(tree))


def _spread_plots(case: Case, tree: xr.DataTree) -> Iterator[Plot]:
    grid = grid_dims(tree)
    if case.spans:
        levels = [case.statistic(name) for name in _QUANTILES]
        yield band_plot(levels, grid)
        if choose_view(levels[0], grid).y:  # A map has no room for a band.
            field = Field(
                levels[-1] - levels[0], f"{case.output}: uncertainty", style.label(case.array, "width")
            )
            yield field_plot(f"width {case.output}", "From the 2.5% to the 97.5% quantile.", field, grid)
    elif "summary_histogram" in tree.children and (bins := case.within(tree.children["summary_histogram"])):
        edges, counts = np.append(bins["left"], bins["right"][-1]), bins["count"]
        marks = np.concatenate([case[name] for name in _QUANTILES[::2]])
        if not edges[-1] > edges[0]:
            return
        total, label = case["n_used"][0], style.label(case.array)
        yield Plot(
            f"spread {case.key}",
            described(case.array),
            lambda: draw_histogram(case.output, case.where, label, edges, counts, total, marks),
        )


def _statistics(amounts: list[Case]) -> list[Part]:
    def with_interval(case: Case, statistic: str) -> str:
        value, low, high = (case[f"{statistic}{end}"][0] for end in ("", "_low", "_high"))
        return f"{format_number(value)} [{format_number(low)}, {format_number(high)}]"

    shown = {"mean": "mean", "sd": "sd", "q2.5": "2.5%", "median": "median", "q97.5": "97.5%"}
    rows = [
        [
            style.label(case.array, case.name),
            *(with_interval(case, key) for key in shown),
            f"{case['n_used'][0]:,.0f}",
        ]
        for case in amounts
    ]
    return [Table(["output", *shown.values(), "runs"], rows, "In brackets, 95% intervals.")] if rows else []
