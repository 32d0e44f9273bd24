"""The finite volumes that a film is cut into, and the slope of a solid within each."""

from typing import Any

import numpy as np

from sweepx.modelling.gujer.terms import array_module, mistake
from sweepx.modelling.reactors.biofilm.settings import DefaultGrading, Film, has_classes, plain_number

MOST_CELLS = 512
MOST_GRADING = 1e4  # the thickest cell over the thinnest
# The granules' default `grading`, to the power of `cells`. More cells then refine the same grid.
_GRANULE_GRADING = 1.1**32


class FilmGrid:
    """The cells, from the base (0) to the surface (1), each `grading` times thinner than the one beneath.

    `widths`, `tops`, `centres` and the `gaps` between centres are fractions of the film's thickness. With
    size classes they are columns, since a profile then has a column for each class.
    """

    def __init__(self, film: Film) -> None:
        count = int(plain_number(film.cells, "`cells`", 2, MOST_CELLS, whole=True))
        if film.granules is not None and isinstance(film.grading, DefaultGrading):
            grading = _GRANULE_GRADING ** (1 / count)
        else:
            grading = plain_number(film.grading, "`grading`", 0.5, 2)
        self.order = plain_number(film.order, "`order`", 1, 2, whole=True)
        widths = grading ** -np.arange(count)
        if widths.max() > MOST_GRADING * widths.min():
            message = f"with this `grading`, one cell is over {MOST_GRADING:,.0f} times as thick as another."
            raise mistake(message, film.grading)
        shape = (-1, 1) if has_classes(film) else (-1,)
        self.widths = (widths / widths.sum()).reshape(shape)
        self.tops = np.append(np.cumsum(self.widths)[:-1], 1.0).reshape(shape)
        self.centres = self.tops - self.widths / 2
        self.gaps = np.diff(self.centres, axis=0)
        below, above = _neighbours(self.centres)
        # A cell's weight in the local mean of `edges`: 2, or 0 at an end, where it is its own neighbour.
        self._own_weight = np.pad(np.full(count - 2, 2.0), 1).reshape(shape)
        self._slope_scale = np.minimum(self.widths / (above - below) * (1 + self._own_weight / 2), 1.0)

    def edges(self, profile: Any, trace: Any) -> tuple[Any, Any]:
        """A solid's concentration at the bottom and at the top of each cell.

        The profile is reconstructed as linear in each cell. Its slope is the central difference, scaled by
        the cell's value over the local mean. That is second order and smooth, and keeps an edge between 0
        and twice its cell's value, so no cell is drained below zero. Below the concentration `trace` the
        slope fades out, which avoids 0/0 and keeps the result differentiable where a solid is absent.
        """
        if self.order == 1:
            return profile, profile
        below, above = _neighbours(profile)
        size_below, size_above = _neighbours(size := abs(profile))
        mean = size_below + size_above + self._own_weight * size + trace
        rise = profile * (self._slope_scale * (above - below) / mean)
        return profile - rise, profile + rise


def _neighbours(profile: Any) -> tuple[Any, Any]:
    """The values in the cell below and in the cell above. At either end, the cell's own stands in."""
    xp = array_module(profile)
    return xp.concatenate([profile[:1], profile[:-1]]), xp.concatenate([profile[1:], profile[-1:]])
