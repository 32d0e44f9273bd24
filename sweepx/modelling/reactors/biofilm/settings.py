"""The settings of a one-dimensional biofilm, and the grid that it is solved on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sweepx.modelling.gujer.terms import Value, array_module, mistake, term

MOST_CELLS = 512
MOST_GRADING = 1e4  # the thickest cell over the thinnest


@dataclass(frozen=True, kw_only=True)
class Film:
    """A film of solids on `area` m2 of carrier per m3 of liquid. Lengths are in m.

    It is cut back to `thickness`, or loses its surface at the speed `detachment`, a formula that may read
    `film_thickness`, or both. `seed` gives the volume fractions at the start, and `density` the
    concentration of a solid where it fills the film. `membrane` gives, for each gas, its concentration at
    the base, or `{"concentration": ..., "transfer": ...}`. With `radius` the carrier is a fibre.
    What the film makes of an `excluded` component goes straight to the liquid.
    """

    area: Value
    density: Value | Mapping[str, Value]
    seed: Mapping[str, Value]
    thickness: Value | None = None
    detachment: Value | None = None
    initial_thickness: Value | None = None
    boundary_layer: Value = 0.0
    diffusivity_factor: Value = 1.0
    membrane: Mapping[str, Value | Mapping[str, Value]] = field(default_factory=dict)
    radius: Value | None = None
    attachment: Value | Mapping[str, Value] = field(default_factory=dict)
    mixing: Value | None = None
    no_volume: Sequence[str] = ()
    excluded: Sequence[str] = ()
    suspended: bool = True
    cells: int = 32
    grading: float = 1.0
    order: int = 2


class FilmGrid:
    """Cells from the base (0) to the surface (1), each `grading` times thinner than the one beneath."""

    def __init__(self, film: Film) -> None:
        count = int(plain_number(film.cells, "`cells`", 2, MOST_CELLS, whole=True))
        grading = plain_number(film.grading, "`grading`", 0.5, 2)
        self.order = plain_number(film.order, "`order`", 1, 2, whole=True)
        widths = grading ** -np.arange(count)
        if widths.max() > MOST_GRADING * widths.min():
            message = f"with this `grading`, one cell is over {MOST_GRADING:,.0f} times as thick as another."
            raise mistake(message, film.grading)
        self.widths = widths / widths.sum()
        self.tops = np.append(np.cumsum(self.widths)[:-1], 1.0)
        self.centres = self.tops - self.widths / 2
        self.gaps = np.diff(self.centres)
        below, above = _neighbours(self.centres)
        self._own_weight = np.pad(np.full(count - 2, 2.0), 1)
        self._reach = np.minimum(self.widths / (above - below) * (1 + self._own_weight / 2), 1.0)

    def edges(self, values: Any, trace: Any) -> tuple[Any, Any]:
        """A solid's concentration at the bottom and at the top of each cell.

        The slope is a central difference relative to the local mean. That is second order and smooth, and
        keeps an edge between 0 and twice its cell's value, so no cell is drained below zero. Below
        the concentration `trace` the slope fades out, so that a solid that is absent has a derivative.
        """
        if self.order == 1:
            return values, values
        below, above = _neighbours(values)
        size_below, size_above = _neighbours(size := abs(values))
        mean = size_below + size_above + self._own_weight * size + trace
        rise = values * (self._reach * (above - below) / mean)
        return values - rise, values + rise


def _neighbours(values: Any) -> tuple[Any, Any]:
    xp = array_module(values)
    return xp.concatenate([values[:1], values[:-1]]), xp.concatenate([values[1:], values[-1:]])


def plain_number(value: Value, label: str, low: float, high: float, *, whole: bool = False) -> float:
    """A setting that shapes the model, and so cannot be a parameter."""
    parsed = term(value, label)
    number = np.nan if parsed.names else float(parsed({}))
    if not low <= number <= high or (whole and not number.is_integer()):
        kind = "a whole number" if whole else "a number"
        raise mistake(f"{label} must be {kind} from {low:g} to {high:g}, not {parsed.text}.", parsed)
    return number
