"""Morris measures, ranked by mu*."""

from collections.abc import Iterator

import xarray as xr
from rich.console import RenderableType

from sweepx.report.summaries._shared import closing, figure, ranking, verdict_line, with_interval


def summarise(tree: xr.DataTree) -> Iterator[RenderableType]:
    group = tree.children["morris"]
    yield f"Morris screening from {group.attrs['n']:,} trajectories, with 95% intervals"
    yield ranking(
        group,
        ["mu_star"],
        ["mu*", "mu", "sigma"],
        lambda case: [with_interval(case, "mu_star"), figure(case, "mu"), figure(case, "sigma")],
    )
    yield verdict_line(group)
    yield from closing(group)
