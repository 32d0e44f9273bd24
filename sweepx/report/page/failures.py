"""How many runs failed, why, and where among the inputs."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from sweepx.report.charts import style
from sweepx.report.charts.fields import Field, field_plot
from sweepx.report.page.parts import Cell, Part, Plot, Table
from sweepx.report.page.spread import read_samples
from sweepx.report.reading import (
    VALUES_AT_ONCE,
    grid_dims,
    json_attr,
    outputs_of,
    point_in_words,
    sampled_inputs,
    unit_of,
)
from sweepx.report.status_counts import Outcomes
from sweepx.text import between, per_cent

TITLE = "Failed runs"

_BINS = 10
_MOST_INPUTS = 6
_MOST_NAMED = 12
_MOST_SCATTERED = 1500


@dataclass(frozen=True)
class Rates:
    """Runs and failures in bins of one input."""

    name: str
    unit: str
    edges: np.ndarray
    runs: np.ndarray
    failed: np.ndarray

    @property
    def contrast(self) -> float:
        """Pearson's chi-squared, up to a factor that all inputs share."""
        expected = self.runs * self.failed.sum() / self.runs.sum()
        return float(np.nansum((self.failed - expected) ** 2 / expected))


def parts(tree: xr.DataTree, outcomes: Outcomes) -> Iterator[Part]:
    if outcomes.failed:
        finished = outcomes.failed + outcomes.succeeded
        rows: list[list[Cell]] = [[n, f"{c:,}", per_cent(c / finished), a] for n, c, a in outcomes.causes()]
        yield Table(["cause", "runs", "share", "what it means"], rows, left=(0, 3))
    if outcomes.failed and outcomes.by_sample is not None and "table" in json_attr(tree, "study"):
        samples = np.flatnonzero(outcomes.by_sample[1])
        names = [point_in_words(tree.dataset["sample"], index) for index in samples[:_MOST_NAMED]]
        more = f", and {len(samples) - len(names):,} more" * (len(samples) > len(names))
        yield f"The rows that failed: {', '.join(names)}{more}."
    rates = sorted(_stored_rates(tree) or _counted_rates(tree, outcomes), key=lambda rate: -rate.contrast)
    if rates and 0 < rates[0].failed.sum() < rates[0].runs.sum():
        worst = int(np.nanargmax(shares := rates[0].failed / rates[0].runs))
        yield (
            f"Failure varies most with {rates[0].name}. Where that is "
            f"{between(*rates[0].edges[worst : worst + 2])}, {per_cent(shares[worst])} of the runs failed, "
            f"against {per_cent(rates[0].failed.sum() / rates[0].runs.sum())} of all."
        )
    if (by_point := _by_point(tree, outcomes)) and by_point[0].size > 1 and by_point[1].any():
        yield from _over_points(*by_point, grid_dims(tree))
    if len(rates) > 1 and outcomes.by_sample is not None and "sample" in tree.dims:
        inputs = sampled_inputs(tree)
        pair = [inputs[rate.name] for rate in rates[:2]]
        caption = f"Up to {_MOST_SCATTERED:,} samples of each kind, so their numbers are not in proportion."
        caption *= len(outcomes.finished_samples) > _MOST_SCATTERED
        yield Plot("failures pair", caption, lambda: _draw_pair(pair, outcomes))
    top = max((np.nanmax(rate.failed / rate.runs) for rate in rates), default=0)
    for rate in rates[:_MOST_INPUTS]:
        yield Plot(f"failures {rate.name}", "", functools.partial(_draw_rates, rate, top))


def _stored_rates(tree: xr.DataTree) -> list[Rates]:
    """All that is left of the runs with `keep: summary`."""
    if "summary_failures" not in tree.children or "status" in tree.data_vars:
        return []
    table = tree.children["summary_failures"].to_dataset()["status"].compute()
    inputs = json_attr(tree.children["summary"], "inputs", list)
    units = {entry["name"]: entry["units"] for entry in inputs}
    rates = []
    for name in map(str, table["parameter"].values):
        left, right, runs, failed = table.sel(
            parameter=name, statistic=["left", "right", "runs", "failed"]
        ).values
        rates.append(Rates(name, units.get(name, ""), np.append(left, right[-1]), runs, failed))
    return rates


def _counted_rates(tree: xr.DataTree, outcomes: Outcomes) -> list[Rates]:
    if not outcomes.failed or outcomes.by_sample is None:
        return []
    samples, rates = outcomes.finished_samples, []
    for name, array in sampled_inputs(tree).items():
        some = read_samples(array, samples[:: 1 + len(samples) // 2**14])
        if len(edges := np.unique(np.quantile(some[np.isfinite(some)], np.linspace(0, 1, _BINS + 1)))) < 2:
            continue
        counts = np.zeros((2, len(edges) - 1))
        for part in np.array_split(samples, 1 + len(samples) // VALUES_AT_ONCE):
            values = read_samples(array, part)
            edges[[0, -1]] = (
                np.fmin.reduce(values, initial=edges[0]),
                np.fmax.reduce(values, initial=edges[-1]),
            )
            bins = np.searchsorted(edges[1:-1], values, "right")
            counts += [np.bincount(bins, weights, len(edges) - 1) for weights in outcomes.by_sample[:, part]]
        rates.append(Rates(name, unit_of(array), edges, *counts))
    return rates


def _by_point(tree: xr.DataTree, outcomes: Outcomes) -> tuple[xr.DataArray, xr.DataArray] | None:
    """The finished runs and the failed ones at each point of the grid."""
    if outcomes.by_point is not None:
        status = tree.to_dataset()["status"]
        coords = {dim: status[dim].variable for dim in status.dims if dim != "sample"}
        runs, failed = (
            xr.DataArray(counts.astype(float), coords, list(coords)) for counts in outcomes.by_point
        )
        return runs, failed
    if "summary_failures" not in tree.children or "status" in tree.data_vars:
        return None
    # No status is kept, but a failed run is one that has no value in any output.
    group, grid = tree.children["summary"], grid_dims(tree)
    missing = [array.sel(statistic="n_failed", drop=True) for array in outputs_of(group).values()]
    least = (counts.min([dim for dim in counts.dims if dim not in grid]) for counts in missing)
    failed = functools.reduce(lambda a, b: a.where(a < b, b), least)
    return xr.full_like(failed, group.attrs["n"]), failed


def _over_points(runs: xr.DataArray, failed: xr.DataArray, grid: list[str]) -> Iterator[Part]:
    """Over the two dimensions that matter most, and summed over the rest, so that no failure is hidden."""
    dims = [str(dim) for dim in runs.dims]

    def share(kept: list[str]) -> xr.DataArray:
        others = [dim for dim in dims if dim not in kept]
        return failed.sum(others) / runs.sum(others)

    varied = sorted((dim for dim in dims if runs.sizes[dim] > 1), key=lambda dim: -float(share([dim]).std()))
    along = share(varied[:1])
    if along.max() == along.min() and (shares := share(dims)).max() == shares.min():
        yield "The same share of the runs failed at every point of the grid."
        return
    worst = int(np.nanargmax(along.values))
    yield (
        f"Failure is most frequent at {point_in_words(along[varied[0]], worst)}, where "
        f"{per_cent(float(along[worst]))} of the runs failed."
    )
    caption = f"Over all values of {', '.join(varied[2:])}." if varied[2:] else ""
    field = Field(100 * share(varied[:2]), "Failed runs", "failed (%)", kind="failures")
    yield field_plot("failures grid", caption, field, grid)


def _draw_rates(rates: Rates, top: float) -> Figure:
    figure, axes = style.canvas(f"Failed runs against {rates.name}", height=2.2)
    axes.stairs(100 * np.nan_to_num(rates.failed / rates.runs), rates.edges, fill=True, color=style.RED)
    axes.set(xlabel=style.with_unit(rates.name, rates.unit), ylabel="failed (%)", ylim=(0, 105 * top))
    axes.locator_params(nbins=5)
    axes.grid(True, axis="y")
    return figure


def _draw_pair(pair: list[xr.DataArray], outcomes: Outcomes) -> Figure:
    assert outcomes.by_sample is not None
    finished, failed = outcomes.by_sample > 0
    figure, axes = style.canvas("Where runs failed")
    for name, chosen, colour in ("succeeded", finished & ~failed, style.SKY), ("failed", failed, style.RED):
        if len(samples := np.flatnonzero(chosen)):
            # Not a stride, which would pick one kind of run out of a design that repeats.
            samples = np.sort(
                np.random.default_rng(0).choice(samples, min(len(samples), _MOST_SCATTERED), False)
            )
            x, y = (read_samples(array, samples) for array in pair)
            axes.plot(x, y, "o", color=colour, ms=3, mew=0, alpha=0.7, label=name, rasterized=True)
    axes.set(xlabel=style.label(pair[0]), ylabel=style.label(pair[1]))
    axes.locator_params(nbins=5)
    style.legend(figure, axes)
    return figure
