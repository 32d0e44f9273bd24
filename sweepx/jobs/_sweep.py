"""Makes a `SweepStage` from a study's rows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from sweepx.runner.sweep import SweepStage
from sweepx.study.rows import RowBuilder


@dataclass(frozen=True)
class Samples:
    """The values along `sample`, which are the same at every point of the grid."""

    size: int
    #: The inputs that are stored as coordinates.
    names: Sequence[str]
    #: `draw(start, stop)` returns each varied input's values for those samples. A sample's values must not
    #: depend on the range that is asked for.
    draw: Callable[[int, int], Mapping[str, np.ndarray]]
    #: The number of consecutive samples that belong together, such as one trajectory of a design.
    multiple: int = 1
    #: Further coordinates, such as labels, given whole.
    coords: Mapping[str, Any] = field(default_factory=dict)


def sweep_stage(
    builder: RowBuilder,
    samples: Samples | None = None,
    *,
    constants: Mapping[str, float] | None = None,
    **options: Any,
) -> SweepStage:
    """One run for each sample at each point of the builder's grid.

    `constants` are values for the builder's varied inputs that `samples` does not draw. `options` are
    `SweepStage`'s `override`, `keep` and `room`.
    """
    grid = builder.grid

    def rows(region: tuple[slice, ...]) -> np.ndarray:
        spans = [np.arange(part.start, part.stop) for part in region]
        count = len(spans.pop(0)) if samples else 1
        points = np.ravel(np.ravel_multi_index(np.ix_(*spans), grid.shape) if spans else 0)
        drawn = samples.draw(region[0].start, region[0].stop) if samples else {}
        if len(points) > 1:
            drawn = {name: np.repeat(values, len(points)) for name, values in drawn.items()}
        return builder.rows(np.tile(points, count), {**(constants or {}), **drawn})

    sizes, coords = grid.sizes, builder.coords()
    if samples:
        sizes = {"sample": samples.size, **sizes}
        coords |= {name: xr.Variable("sample", np.asarray(values)) for name, values in samples.coords.items()}
        options |= {
            "sampled": {name: builder.attrs(name) for name in samples.names},
            "multiple": samples.multiple,
        }
    place = builder.study.sections["model"].place
    return SweepStage(builder.problem, sizes, rows, coords, builder.open_names, place, **options)
