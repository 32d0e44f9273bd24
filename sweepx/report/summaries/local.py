"""Derivatives, elasticities and finite steps, ranked by elasticity."""

from collections.abc import Iterator

import xarray as xr
from rich.console import RenderableType

from sweepx.report.summaries._shared import Format, closing, figure, ranking, share
from sweepx.text import format_number


def summarise(tree: xr.DataTree) -> Iterator[RenderableType]:
    group = tree.children["local"]
    columns: dict[str, tuple[str, Format]] = {
        "derivative": ("derivative", format_number),
        "elasticity": ("elasticity", format_number),
    }
    if step := group.attrs.get("step"):
        columns[f"at -{100 * step:g}%"] = ("change_down", _per_cent)
        columns[f"at +{100 * step:g}%"] = ("change_up", _per_cent)
    if "ST_bound" in group.indexes["statistic"]:
        columns |= {"mean derivative": ("mean_derivative", format_number), "ST at most": ("ST_bound", share)}
    yield "Local sensitivity"
    yield ranking(
        group,
        ["elasticity", "derivative"],
        list(columns),
        lambda case: [figure(case, *column) for column in columns.values()],
    )
    yield from closing(group)


def _per_cent(value: float) -> str:
    return f"{100 * value + 0.0:+.3g}%"
