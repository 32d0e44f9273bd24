"""Sobol' indices, ranked by the total index."""

from collections.abc import Iterator

import xarray as xr
from rich.console import RenderableType

from sweepx.report.summaries._shared import closing, outputs, ranking, share, verdict_line, with_interval
from sweepx.text import table


def summarise(tree: xr.DataTree) -> Iterator[RenderableType]:
    group = tree.children["sobol"]
    yield f"Sobol indices from {group.attrs['n']:,} base samples, with 95% intervals"
    yield ranking(
        group, ["ST"], ["S1", "ST"], lambda case: [with_interval(case, s, share) for s in ("S1", "ST")]
    )
    if "sobol_pairs" in tree.children:
        rows = [
            _strongest_pair(name, variable.load()) for name, variable in outputs(tree.children["sobol_pairs"])
        ]
        yield table(["output", "strongest pair", "S2"], rows, left=(0, 1))
    yield verdict_line(group)
    yield from closing(group)


def _strongest_pair(name: str, variable: xr.DataArray) -> list[str]:
    second = variable.sel(statistic="S2")
    if second.isnull().all():
        return [name, "undefined"]
    strongest = second.isel(second.argmax(...))
    pair = {dim: strongest[dim].item() for dim in ("parameter", "partner")}
    return [name, " and ".join(pair.values()), with_interval(variable.sel(pair), "S2", share)]
