"""What the summaries of Monte Carlo and sensitivity groups have in common."""

import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import xarray as xr
from rich.console import RenderableType
from rich.text import Text

from sweepx.report.reading import outputs_of
from sweepx.text import format_number, printable, table

MOST_OUTPUTS = 20

_MOST_CASES = 6
_MOST_RANKED = 8
_NEGLIGIBLE = 0.01

Format = Callable[[float], str]


def cases(name: str, variable: xr.DataArray) -> list[tuple[str, xr.DataArray]]:
    """An output at each of its points, with a label. If there are many, the whole output as one case."""
    dims = [dim for dim in variable.dims if dim not in ("statistic", "parameter")]
    count = int(np.prod([variable.sizes[dim] for dim in dims]))
    if count > _MOST_CASES:
        return [(f"{name} (over {', '.join(map(str, dims))})", variable.load())]
    found = []
    for position in itertools.product(*(range(variable.sizes[dim]) for dim in dims)):
        case = variable.load().isel(dict(zip(dims, position, strict=True)))
        labels = [(dim, case[dim].item()) for dim in dims]
        where = ", ".join(label if isinstance(label, str) else f"{dim} {label:g}" for dim, label in labels)
        found.append((f"{name} ({where})" if where else name, case))
    return found


def outputs(group: xr.DataTree) -> list[tuple[str, xr.DataArray]]:
    return list(outputs_of(group).items())[:MOST_OUTPUTS]


def figure(case: xr.DataArray, statistic: str, show: Format = format_number) -> str:
    """One statistic; over many points, its range."""
    values = np.ravel(case.sel(statistic=statistic))
    values = values[~np.isnan(values)]
    return " to ".join(dict.fromkeys([show(values.min()), show(values.max())])) if len(values) else "-"


def with_interval(case: xr.DataArray, statistic: str, show: Format = format_number) -> str:
    estimate = figure(case, statistic, show)
    if case.ndim > 1 or estimate == "-":
        return estimate
    return f"{estimate} [{figure(case, f'{statistic}_low', show)}, {figure(case, f'{statistic}_high', show)}]"


def share(value: float) -> str:
    return f"{round(value, 3) + 0.0:.3f}"


def ranking(
    group: xr.DataTree,
    by: Sequence[str],
    headers: Sequence[str],
    cells: Callable[[xr.DataArray], Sequence[str]],
) -> RenderableType:
    """For each output, the parameters that matter most, by the first statistic in `by` that is defined."""
    rows = []
    for name, variable in outputs(group):
        for label, case in cases(name, variable):
            statistic = next((s for s in by if case.sel(statistic=s).notnull().any()), None)
            if statistic is None:
                rows.append([label, "undefined"])
                continue
            sizes = abs(case.sel(statistic=statistic).values).reshape(case.sizes["parameter"], -1)
            sizes = np.fmax.reduce(sizes, axis=1)
            order = np.argsort(-np.nan_to_num(sizes), kind="stable")
            notable = int((sizes >= _NEGLIGIBLE * np.nanmax(sizes)).sum())
            count = len(order) if len(order) <= _MOST_RANKED else min(notable, _MOST_RANKED)
            lines = [
                [str(case["parameter"].values[i]), *cells(case.isel(parameter=i))] for i in order[:count]
            ]
            if count < len(order):
                lines.append([f"{len(order) - count} more, {statistic} up to {sizes[order[count]]:.2g}"])
            rows += [["" if index else label, *line] for index, line in enumerate(lines)]
    return table(["output", "parameter", *headers], rows, left=(0, 1))


def closing(group: xr.DataTree) -> Iterator[RenderableType]:
    if (more := len(group.data_vars) - MOST_OUTPUTS) > 0:
        yield f"{more} more outputs are in the cube's group '{group.name}'."
    yield from warnings_of(group)


def warnings_of(group: xr.DataTree) -> Iterator[RenderableType]:
    for warning in np.atleast_1d(group.attrs.get("warnings", [])):
        yield Text(f"Warning: {printable(str(warning))}", style="yellow")


def verdict_line(group: xr.DataTree) -> str:
    verdicts = [str(variable.attrs.get("verdict")) for variable in group.data_vars.values()]
    counts = [f"{verdicts.count(verdict)} {verdict}" for verdict in dict.fromkeys(verdicts)]
    return printable(f"Verdict on the outputs: {', '.join(counts)}.")
