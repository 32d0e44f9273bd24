"""One pass over an output of a grid: its extremes, its gaps, and how much each dimension explains."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from sweepx.cube.chunks import Region
from sweepx.report.reading import VALUES_AT_ONCE, boxes, stored_extent

_MOST_VALUES_READ = 16 * VALUES_AT_ONCE
_ROUNDING = 1e-12


@dataclass
class GridSummary:
    """What one pass found in an output.

    Attributes:
        read: How many values were read. Of a very large output, that is only a part.
        missing, ones, zeros: How many of them are NaN, 1 and 0.
        lowest, highest: The extremes. `lowest_at` and `highest_at` are their indices in the array.
        explained: For each compared dimension, the share of the variance that lies between the means at
            its values: the correlation ratio of a one-way analysis of variance.
    """

    read: int = 0
    missing: int = 0
    ones: int = 0
    zeros: int = 0
    lowest: float = math.nan
    highest: float = math.nan
    lowest_at: tuple[int, ...] = ()
    highest_at: tuple[int, ...] = ()
    explained: dict[str, float] = field(default_factory=dict)

    @property
    def known(self) -> int:
        return self.read - self.missing

    @property
    def is_constant(self) -> bool:
        return self.known > 1 and math.isclose(self.lowest, self.highest, rel_tol=_ROUNDING)

    @property
    def is_binary(self) -> bool:
        """Whether the values are 0 and 1 alone, as those of a condition are."""
        return self.ones + self.zeros == self.known and not self.is_constant and self.known > 1

    def add(self, box: Region, values: np.ndarray) -> None:
        """Takes in the values of one region of the array."""
        missing = int(np.isnan(values).sum())
        self.read, self.missing = self.read + values.size, self.missing + missing
        if missing == values.size:
            return
        self.ones, self.zeros = self.ones + int((values == 1).sum()), self.zeros + int((values == 0).sum())

        def place(value: float) -> tuple[int, ...]:
            position = np.unravel_index((values == value).argmax(), values.shape)
            return tuple(int(index + part.start) for index, part in zip(position, box, strict=True))

        # The comparisons are negated so that they hold for the initial NaN.
        if not (low := np.nanmin(values)) >= self.lowest:
            self.lowest, self.lowest_at = low, place(low)
        if not (high := np.nanmax(values)) <= self.highest:
            self.highest, self.highest_at = high, place(high)


def summarise_grid(array: xr.DataArray, compared: Collection[str] = ()) -> GridSummary:
    """Reads an output in pieces, and splits its variance among the dimensions in `compared`.

    Of a very large output it reads evenly spaced pieces only, and leaves the variance alone.
    """
    regions = list(boxes(array.shape, stored_extent(array)))
    if array.size > _MOST_VALUES_READ:
        count = max(2, len(regions) * _MOST_VALUES_READ // array.size)
        regions = [regions[index] for index in np.unique(np.linspace(0, len(regions) - 1, count).astype(int))]
        compared = ()
    summary = GridSummary()
    # For each compared axis, the count and the sum of the finite values at each index along it.
    axes = {axis: np.zeros((2, array.shape[axis])) for axis, dim in enumerate(array.dims) if dim in compared}
    origin, squares = math.nan, 0.0
    for box in regions:
        values = np.asarray(array.variable[box].values, float)
        summary.add(box, values)
        if axes and (finite := np.isfinite(values)).any():
            # Sums of squares about zero would lose a small spread around a large mean.
            origin = values[finite][0] if math.isnan(origin) else origin
            centred = np.where(finite, values - origin, 0)
            squares += float(np.square(centred).sum())
            for axis, sums in axes.items():
                others = tuple(other for other in range(values.ndim) if other != axis)
                sums[:, box[axis]] += finite.sum(axis=others), centred.sum(axis=others)
    for axis, (counts, sums) in axes.items() if squares else ():
        level = sums.sum() ** 2 / counts.sum()
        summary.explained[str(array.dims[axis])] = (np.nansum(sums**2 / counts) - level) / (squares - level)
    return summary
