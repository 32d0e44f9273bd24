"""Numbers and lists as they stand in sentences."""

import itertools
import math
from collections.abc import Collection, Iterable, Iterator

import xarray as xr

from sweepx.report.page.parts import Part, Plot
from sweepx.report.reading import point_in_words
from sweepx.text import counted

_MOST_FIGURES = 24


def described(array: xr.DataArray) -> str:
    """An output's long name as a caption, if it says more than the name."""
    long_name = str(array.attrs.get("long_name") or "").rstrip(".")
    return f"{array.name}: {long_name}." if long_name and long_name != array.name else ""


def cases(array: xr.DataArray, apart: Collection[str], most: int) -> Iterator[tuple[str, xr.DataArray]]:
    """Each point of the dimensions other than `apart`, in words, and the array there. None past `most`."""
    dims = [str(dim) for dim in array.dims if dim not in apart]
    if math.prod(array.sizes[dim] for dim in dims) <= most:
        for position in itertools.product(*(range(array.sizes[dim]) for dim in dims)):
            point = dict(zip(dims, position, strict=True))
            yield (
                ", ".join(point_in_words(array[dim], index) for dim, index in point.items()),
                array.isel(point),
            )


def case_name(name: str, where: str) -> str:
    return f"{name} ({where})" if where else name


def first_figures(plots: Iterable[Plot | None]) -> Iterator[Part]:
    wanted = [plot for plot in plots if plot]
    yield from wanted[:_MOST_FIGURES]
    if (more := len(wanted) - _MOST_FIGURES) > 0:
        yield f"Left out: {counted(more, 'further figure')} of this kind. Choose with --outputs and --at."
