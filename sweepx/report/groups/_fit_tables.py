"""What the terminal and the page both say about a fit."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sweepx.report.reading import point_in_words
from sweepx.text import counted, format_number

# For these verdicts a standard error would look more certain than the fit is.
WITHOUT_ERROR = ("not identifiable", "on a bound")

_MOST_POINTS = 30
_MOST_OPTIMA = 5
_MOST_COLUMNS = 8


class Rows(NamedTuple):
    headers: list[str]
    rows: list[list[Any]]
    left: tuple[int, ...]


def along(fit: xr.Dataset, dim: str) -> list[dict[str, Any]]:
    """For each entry of a dimension, the variables that run over it alone."""
    columns = {str(name): array.values for name, array in fit.variables.items() if array.dims == (dim,)}
    return [{name: values[index] for name, values in columns.items()} for index in range(fit.sizes[dim])]


def best_point(fit: xr.Dataset) -> tuple[xr.Dataset, str]:
    """The fit of least cost among those of a grid and its scenarios, and a sentence if there was a choice."""
    cost = fit["cost"]
    if not cost.dims:
        return fit, ""
    point = dict(zip(cost.dims, np.unravel_index(int(np.argmin(cost.values)), cost.shape), strict=True))
    return fit.isel(point), f"What follows is the fit of least cost, at {_in_words(fit, point)}."


def over_points(fit: xr.Dataset) -> Rows:
    """The estimates at each point of a grid and its scenarios; at those of least cost, if they are many."""
    cost, rows = fit["cost"], []
    for number in sorted(np.argsort(cost.values, axis=None, kind="stable")[:_MOST_POINTS]):
        point = dict(zip(cost.dims, np.unravel_index(number, cost.shape), strict=True))
        one = fit.isel(point)
        cells = [
            f"{format_number(row[2])} ({row[-1] if np.isnan(row[3]) else row[4]})"
            for row in estimates(one).rows[:_MOST_COLUMNS]
        ]
        rows.append([_in_words(fit, point), float(one["cost"] - cost.min()), *cells])
    names = [f"{name} (95%)" for name in fit["parameter"].values[:_MOST_COLUMNS]]
    title = "fit" if cost.size <= _MOST_POINTS else f"the best {_MOST_POINTS} of {cost.size:,} fits"
    return Rows([title, "cost above the least", *names], rows, (0,))


def _in_words(fit: xr.Dataset, point: dict[Any, Any]) -> str:
    return ", ".join(point_in_words(fit[dim], int(index)) for dim, index in point.items())


def headline(fit: xr.Dataset) -> str:
    held = int(fit["held_out"].sum())
    values = counted(fit.sizes["observation"] - held, "value") + (
        f" ({held:,} more held out)" if held else ""
    )
    text = f"Fit of {counted(fit.sizes['parameter'], 'parameter')} to {values}."
    if fit["chi_square"].notnull():
        degrees = float(fit["chi_square_degrees"])
        text += (
            f" Chi-square is {format_number(float(fit['chi_square']))} on {degrees:.4g} degrees of freedom."
        )
    return text


def estimates(fit: xr.Dataset) -> Rows:
    has_bootstrap, rows = "bootstrap_low" in fit, []
    for one in along(fit, "parameter"):
        verdict, side = str(one["verdict"]), {-1: "min", 1: "max"}.get(int(one["on_bound"]))
        error = np.nan if verdict in WITHOUT_ERROR or not fit["converged"] else one["std_error"]
        row = [str(one["parameter"]), str(one["parameter_unit"]), one["estimate"], error]
        row += [
            _interval(one, f"{kind}low", f"{kind}high") for kind in ("", "bootstrap_") if f"{kind}low" in one
        ]
        if not fit["converged"]:
            row[4:], verdict = ["-"] * len(row[4:]), "not converged"
        elif side:
            verdict = f"on its {side}" if verdict == "on a bound" else f"{verdict}, on its {side}"
        rows.append([*row, verdict])
    headers = [
        "parameter",
        "unit",
        "estimate",
        "std error",
        "95% interval",
        *["by bootstrap"] * has_bootstrap,
    ]
    return Rows([*headers, "verdict"], rows, (0, 1, len(headers)))


def _interval(one: dict[str, Any], low: str, high: str) -> str:
    """An end that the data leave open is shown as the bound, by name."""
    if np.isnan(one[low]):
        return "-"
    ends = [
        (name if np.isfinite(bound) else "no limit") if end == bound else format_number(end)
        for end, bound, name in (
            (one[low], one["lower_bound"], "min"),
            (one[high], one["upper_bound"], "max"),
        )
    ]
    return "any" if ends == ["no limit"] * 2 else " to ".join(ends)


def starts_in_words(fit: xr.Dataset) -> str:
    optimum, outcome = fit["start_optimum"].values, fit["start_outcome"].values
    others = len(set(optimum.tolist()) - {0, 1})
    parts = [
        (int((optimum > 1).sum()), f"found {'a worse one' if others == 1 else f'{others:,} worse ones'}"),
        (int((outcome == 1).sum()), "ran out of iterations"),
        (int((outcome == 2).sum()), "stalled"),
        (int((outcome == 3).sum()), "began where the model fails"),
    ]
    rest = "".join(f"; {count:,} {text}" for count, text in parts if count)
    return f"{(optimum == 1).sum():,} of {counted(len(optimum), 'start')} reached the best optimum{rest}."


def optima(fit: xr.Dataset) -> Rows | None:
    """The best few, if there is more than one."""
    optimum, cost, rows = fit["start_optimum"].values, fit["start_cost"].values, []
    for number in sorted(set(optimum.tolist()) - {0})[:_MOST_OPTIMA]:
        best = int(np.argmin(np.where(optimum == number, cost, np.inf)))
        excess = 0.0 if number == 1 else cost[best] - float(fit["cost"])
        values = fit["start_estimate"].values[best, :_MOST_COLUMNS]
        rows.append([str(number), f"{(optimum == number).sum():,}", excess, *values])
    names = [str(name) for name in fit["parameter"].values[:_MOST_COLUMNS]]
    return Rows(["optimum", "starts", "cost above the best", *names], rows, (0,)) if len(rows) > 1 else None


def directions(fit: xr.Dataset) -> Rows:
    rows = []
    for one in along(fit, "direction"):
        error = "not determined" if one["poorly_determined"] else f"{100 * one['combination_error']:.2g}%"
        rows.append([one["singular_value"], str(one["combination"]), error])
    return Rows(["singular value", "combination", "std error"], rows, (1,))


def collinearity(fit: xr.Dataset) -> str:
    index = float(f"{float(fit['collinearity_index']):.3g}")
    return f"The collinearity index is {'infinite' if np.isinf(index) else format_number(index)}."


def outputs(fit: xr.Dataset) -> Rows:
    held, rows = bool(fit["held_out"].any()), []
    for one in along(fit, "output"):
        row = [str(one["output"]), str(one["output_unit"]), f"{one['count']:,}"]
        row += [one["rms_residual"], one["mean_residual"], one["rms_error"]]
        row.append("estimated" if one["error_estimated"] else "stated" if one["count"] else "")
        rows.append(row + ([f"{one['held_out_count']:,}", one["held_out_rms"]] if held else []))
    headers = ["output", "unit", "values", "rms residual", "mean residual", "error", ""]
    return Rows(headers + ["held out", "their rms residual"] * held, rows, (0, 1, 6))
