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
    """A one-dimensional biofilm, for a `Biofilm` reactor or a plant's `biofilm` unit.

    Each value is a number, a number with a unit such as `"100 um"`, or a formula of the matrix's names.
    Plain numbers are in m, the matrix's unit of time, and each component's own unit. Give `thickness`,
    `detachment`, or both.

    Args:
        area: The carrier's area per volume of liquid, in m2/m3.
        density: The concentration of a solid where it fills the film: one value, or one for each solid.
        seed: The volume fraction of each solid at the start. They add up to 1.
        thickness: The greatest thickness, in m. Growth beyond it detaches.
        detachment: The speed at which the surface is lost, in m per time. It may read `film_thickness`.
        initial_thickness: The thickness at the start, in m. By default `thickness`.
        boundary_layer: The thickness of the still water on the film, in m.
        diffusivity_factor: The diffusivity in the film over that in water.
        membrane: For each gas that enters through the base, its concentration there, or
            `{"concentration": ..., "transfer": ...}` with the membrane's transfer coefficient in m per time.
        radius: If given, the film grows on the outside of a fibre of this radius, in m.
        attachment: The speed at which suspended solids attach, in m per time: one value, or one for each.
        mixing: A diffusivity for the solids in the film, in m2 per time.
        no_volume: Solids that take no room, such as the nitrogen bound in another solid.
        excluded: Components that have no profile. What the film makes of one goes straight to the liquid.
        suspended: If False, nothing reacts in the liquid, and detached solids leave at once.
        cells: The number of finite volumes over the depth, from 2 to 512.
        grading: How many times thinner each cell is than the one beneath it, from 0.5 to 2.
        order: The order of accuracy of the solids' advection, 1 or 2.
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
    """The cells, from the base (0) to the surface (1), each `grading` times thinner than the one beneath.

    `widths`, `tops`, `centres` and the `gaps` between centres are fractions of the film's thickness.
    """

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
        # A cell's weight in the local mean of `edges`: 2, or 0 at an end, where it is its own neighbour.
        self._own_weight = np.pad(np.full(count - 2, 2.0), 1)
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


def plain_number(value: Value, label: str, low: float, high: float, *, whole: bool = False) -> float:
    """Checks a setting that decides the model's structure, and so must be a number and not a formula."""
    parsed = term(value, label)
    number = np.nan if parsed.names else float(parsed({}))
    if not low <= number <= high or (whole and not number.is_integer()):
        kind = "a whole number" if whole else "a number"
        raise mistake(f"{label} must be {kind} from {low:g} to {high:g}, not {parsed.text}.", parsed)
    return number
