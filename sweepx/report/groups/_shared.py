"""What the sections on uncertainty and sensitivity have in common."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from sweepx.report.charts.facets import choose_view
from sweepx.report.charts.fields import Band, Field, field_plot
from sweepx.report.charts.maps import Kind
from sweepx.report.charts.ranks import Bars, by_size, draw_matrix, draw_ranking
from sweepx.report.page.parts import Badge, Cell, Fold, Plot, Table
from sweepx.report.reading import grid_dims, outputs_of
from sweepx.report.words import case_name, cases, described

_MOST_CASES = 4
_MOST_NAMED = 3
_MOST_COMPARED, _MOST_MAPPED = 6, 3
_MOST_ROWS = 1500

# By the codes in `sobol_checks` and `morris_checks`, the worst first.
_VERDICTS = {
    3: Badge("refused", "bad"),
    1: Badge("not converged", "doubtful"),
    0: Badge("converged", "good"),
    2: Badge("constant", "neutral"),
}


@dataclass(frozen=True)
class Case:
    """An output at one point, or, if it has many, at all of them: then `spans` is true."""

    output: str
    where: str
    array: xr.DataArray
    spans: bool = False

    @property
    def name(self) -> str:
        return case_name(self.output, self.where)

    @property
    def key(self) -> str:
        return self.output if self.spans else f"{self.output} {self.where}"

    @property
    def inputs(self) -> list[str]:
        return [str(name) for name in self.array["parameter"].values]

    def __getitem__(self, statistic: str) -> np.ndarray:
        """Over (parameter, point), or over points where there is no `parameter`."""
        values = self.array.values[self.array.indexes["statistic"].get_loc(statistic)]
        return values.reshape(len(values), -1) if "parameter" in self.array.dims else np.ravel(values)

    def has(self, statistic: str) -> bool:
        return statistic in self.array.indexes["statistic"] and bool(np.isfinite(self[statistic]).any())

    def moves(self, statistic: str) -> bool:
        """Whether there is anything to draw."""
        return self.has(statistic) and bool((np.abs(self[statistic]) > 0).any())

    def mean(self, statistic: str) -> np.ndarray:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # for points with no value
            return np.nanmean(self[statistic], axis=-1)

    def size(self, statistic: str) -> np.ndarray:
        """What ranks the inputs. Signs must not cancel over the points."""
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            return np.nanmean(np.abs(self[statistic]), axis=-1)

    def extremes(self, statistic: str) -> tuple[np.ndarray, np.ndarray]:
        return np.fmin.reduce(self[statistic], axis=-1), np.fmax.reduce(self[statistic], axis=-1)

    def bars(self, statistic: str, name: str) -> Bars:
        """Whiskers are the interval, or the range over the points."""
        if self.spans:
            return Bars(name, self.mean(statistic), *self.extremes(statistic))
        ends = [self.mean(end) for end in (f"{statistic}_low", f"{statistic}_high") if self.has(end)]
        return Bars(name, self.mean(statistic), *ends)

    def statistic(self, name: str) -> xr.DataArray:
        return self.array.sel(statistic=name, drop=True)

    def within(self, group: xr.DataTree) -> "Case | None":
        """The same output and point in a companion group, if it is there."""
        if self.output not in group.data_vars:
            return None
        array = group.to_dataset()[self.output]
        if not self.spans:
            dims = [dim for dim in array.dims if dim in self.array.coords and dim not in self.array.dims]
            array = array.sel({dim: self.array[dim].item() for dim in dims})
        return Case(self.output, self.where, array.compute(), self.spans)


def cases_of(group: xr.DataTree) -> list[Case]:
    found = []
    for name, array in outputs_of(group).items():
        array = array.compute()
        own = ("statistic", "parameter")
        points = [Case(name, where, point) for where, point in cases(array, own, _MOST_CASES)]
        dims = [str(dim) for dim, size in array.sizes.items() if dim not in own and size > 1]
        found += points or [Case(name, f"over {', '.join(dims)}", array, spans=True)]
    return found


def leaders(case: Case, statistic: str, least: float, form: str = ".2f") -> str:
    """The strongest inputs, with their figures: all that reach `least`, up to a few."""
    sizes, values, names = case.size(statistic), case.mean(statistic), case.inputs
    notable = [index for index in by_size(sizes) if sizes[index] >= least and sizes[index] > 0]
    named = [f"{names[index]} ({values[index]:{form}})" for index in notable[:_MOST_NAMED]]
    more = len(notable) - len(named)
    return ", ".join(named) + f" and {more} more" * (more > 0) or "-"


def verdict(checks: Case) -> Badge:
    codes = checks["verdict"]
    code = next((code for code in _VERDICTS if code in codes), 3)
    badge, count = _VERDICTS[code], int((codes == code).sum())
    if code in (1, 3) and count < len(codes):
        return Badge(f"{badge.text} at {count:,} of {len(codes):,} points", badge.tone)
    if code in (0, 1) and checks["n_unusable"].any():
        return Badge(f"{badge.text}, runs dropped", "doubtful")
    return badge


def ranking_plot(
    prefix: str, case: Case, label: str, series: dict[str, str], sizes: np.ndarray | None = None
) -> Plot | None:
    """`series` names the statistics. The first ranks, unless `sizes` does."""
    if not any(case.moves(statistic) for statistic in series):
        return None
    bars = [case.bars(statistic, name) for statistic, name in series.items() if case.has(statistic)]
    order = by_size(case.size(next(iter(series))) if sizes is None else sizes)
    spans = " Bars are means over the points, and whiskers reach from the least to the most." * case.spans
    return Plot(
        f"{prefix} {case.key}",
        (described(case.array) + spans).strip(),
        lambda: draw_ranking(case.output, case.where, label, case.inputs, bars, order),
    )


def course_plot(
    prefix: str, case: Case, statistic: str, label: str, tree: xr.DataTree, kind: Kind
) -> Plot | None:
    """How the strongest inputs' figures change over the points."""
    if not case.spans or not case.moves(statistic):
        return None
    is_map = choose_view(case.statistic(statistic), grid_dims(tree), "parameter").y
    count = _MOST_MAPPED if is_map else _MOST_COMPARED
    strongest = {"parameter": by_size(case.size(statistic))[:count]}
    ends = [
        case.statistic(end).isel(strongest)
        for end in (f"{statistic}_low", f"{statistic}_high")
        if case.has(end)
    ]
    bands = [Band(ends[0], ends[1], "95% intervals")] if len(ends) == 2 else []
    field = Field(case.statistic(statistic).isel(strongest), case.output, label, bands, kind=kind)
    caption = f"The {count} strongest inputs." * (len(case.inputs) > count)
    return field_plot(f"{prefix} {case.output} course", caption, field, grid_dims(tree), "parameter")


def overview_plot(
    name: str, title: str, caption: str, rows: dict[str, np.ndarray], inputs: list[str]
) -> Plot:
    return Plot(name, caption, lambda: draw_matrix(title, list(rows), inputs, np.stack(list(rows.values()))))


def all_numbers(found: Sequence[Case], columns: dict[str, str]) -> Fold:
    """`columns` has a heading for each statistic; the first ranks."""
    first = next(iter(columns))
    columns = {key: name for key, name in columns.items() if any(case.has(key) for case in found)}
    rows: list[list[Cell]] = []
    for case in found:
        if not case.spans and case.has(first):
            values, names = [case.mean(statistic) for statistic in columns], case.inputs
            for rank, index in enumerate(by_size(case.size(first))):
                rows.append(["" if rank else case.name, names[index], *(column[index] for column in values)])
    caption = "`sweepx export` writes these in full, at every point."
    table = Table(["output", "input", *columns.values()], rows[:_MOST_ROWS], caption, (0, 1))
    return Fold("The numbers", [table] if rows else [])


def negligible(found: Sequence[Case], largest: Iterable[np.ndarray], limit: float) -> list[str]:
    """The inputs whose `largest` figure stays below `limit` in every case."""
    worst = np.max(list(largest), axis=0)
    return [name for name, size in zip(found[0].inputs, worst, strict=True) if size < limit]
