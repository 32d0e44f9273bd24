"""The critical values of a continuation, with their spread and their derivatives."""

from collections.abc import Iterator

import xarray as xr
from rich.console import RenderableType

from sweepx.report.groups._continued import Continued
from sweepx.report.summaries._shared import warnings_of
from sweepx.text import table


def summarise(tree: xr.DataTree) -> Iterator[RenderableType]:
    continued = Continued(tree)
    yield continued.headline()
    for headers, rows in (continued.table(), continued.derivatives()):
        if rows:
            yield table(headers, rows)
    if continued.critical is None:
        yield "No stable steady state meets a special point."
    else:
        yield from continued.certainties()
        yield "Every critical value is in the group 'continuation_critical'."
    yield from warnings_of(tree.children["continuation"])
