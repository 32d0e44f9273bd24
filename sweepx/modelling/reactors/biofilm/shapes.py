"""The shapes of a film: on a flat carrier, on a fibre, and as granules."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sweepx.modelling.gujer import MatrixValues
from sweepx.modelling.gujer.balances import total
from sweepx.modelling.gujer.terms import Term, Value, array_module, entries, mistake
from sweepx.modelling.reactors.biofilm.grid import MOST_CELLS, FilmGrid
from sweepx.modelling.reactors.biofilm.settings import Film, has_classes, size_classes
from sweepx.modelling.reactors.builder import ModelBuilder, OfValues

MOST_CLASSES = 16
LARGEST_LENGTH = 0.02  # In m. No granule or film is that large, so a greater number was meant in mm or um.


class FilmGeometry(NamedTuple):
    """Areas and volumes are per area of the carrier, or of the granules' present surface."""

    thickness: Any  # in m; a granule's radius
    areas: Any  # of each cell's top face; above 1 on a fibre, and below 1 in a granule
    volumes: Any  # of each cell, per thickness


@dataclass(frozen=True)
class Carrier:
    """A film on a carrier of a fixed area: a flat one, or fibres of a `radius`."""

    grid: FilmGrid
    carrier_area: Term
    radius: Term | None
    start: OfValues  # the thickness at the start
    limit: OfValues | None  # the thickness beyond which growth detaches

    def geometry(self, liquid: MatrixValues, thickness: Any) -> FilmGeometry:
        grid = self.grid
        if self.radius is None:
            return FilmGeometry(thickness, np.ones_like(grid.widths), grid.widths)
        flare = thickness / self.radius(liquid)
        return FilmGeometry(thickness, 1 + flare * grid.tops, grid.widths * (1 + flare * grid.centres))

    def area(self, liquid: MatrixValues, thickness: Any) -> Any:
        """The area that the geometry refers to, per volume of liquid."""
        return self.carrier_area(liquid)

    def flat_layer(self, liquid: MatrixValues, layer: Any, thickness: Any) -> Any:
        """The flat boundary layer that has the same resistance as the curved one."""
        if self.radius is None:
            return layer
        outer = self.radius(liquid) + thickness
        return outer * array_module(layer, outer).log1p(layer / outer)


class Granules:
    """A fixed number of spheres, with the methods of `Carrier`.

    With size classes, each value is an array over them.
    """

    def __init__(self, builder: ModelBuilder, film: Film, grid: FilmGrid) -> None:
        self.grid, self._has_classes = grid, has_classes(film)
        classes = size_classes(film)
        _check_keys(classes, len(grid.widths))
        self.count = len(classes)

        radii = [_read_radius(builder, keys["radius"], "the granules' `radius`") for keys in classes]
        self._radius = self._over_classes(radii)
        self._fraction = self._over_classes(_read_fractions(builder, [keys["fraction"] for keys in classes]))
        self.start = self._radius
        if film.initial_thickness is not None:
            start = _read_radius(builder, film.initial_thickness, "the granules' `initial_thickness`")
            self.start = self._over_classes([start] * self.count)

        limits = [_read_limit(builder, keys, radius) for keys, radius in zip(classes, radii, strict=True)]
        capped = ["max_radius" in keys for keys in classes]
        if film.detachment is not None and any(capped) and not all(capped):
            message = "with `detachment`, give `max_radius` to every size class or to none."
            raise mistake(message, radii[capped.index(False)])
        self.limit = self._over_classes(limits) if film.detachment is None or all(capped) else None

    def _over_classes(self, terms: list[Term]) -> OfValues:
        def stacked(values: MatrixValues) -> Any:
            each = [term(values) for term in terms]
            xp = array_module(*each)
            return xp.stack([xp.asarray(value, dtype=float) for value in each])

        return stacked if self._has_classes else terms[0]

    def geometry(self, liquid: MatrixValues, thickness: Any) -> FilmGeometry:
        grid = self.grid
        return FilmGeometry(thickness, grid.tops**2, grid.widths * (grid.centres**2 + grid.widths**2 / 12))

    def fraction(self, liquid: MatrixValues, thickness: Any) -> Any:
        """The granules' present volume per volume of liquid."""
        return self._fraction(liquid) * (thickness / self._radius(liquid)) ** 3

    def area(self, liquid: MatrixValues, thickness: Any) -> Any:
        return 3 * self._fraction(liquid) / self._radius(liquid) ** 3 * thickness**2

    def flat_layer(self, liquid: MatrixValues, layer: Any, thickness: Any) -> Any:
        return layer * thickness / (layer + thickness)


def _check_keys(classes: list[Mapping[str, Value]], cells: int) -> None:
    most = min(MOST_CLASSES, MOST_CELLS // cells)
    if len(classes) > most:
        raise mistake(
            f"{len(classes)} size classes of {cells} cells are too many. There can be {MOST_CLASSES} "
            f"classes, with {MOST_CELLS} cells in all.",
            *classes[most],
        )
    for keys in classes:
        entries(keys, ("radius", "fraction", "max_radius"), "`granules`", "key")
        for key in ("radius", "fraction"):
            if key not in keys:
                raise mistake(f"`granules` needs the key '{key}'.", *keys)


def _read_radius(builder: ModelBuilder, given: Value, label: str) -> Term:
    radius = builder.setting(given, label, "m", "positive", constant=True)
    builder.require(
        lambda values: radius(values) <= LARGEST_LENGTH,
        f"{label} ({radius.text}) is over {1e3 * LARGEST_LENGTH:g} mm. A plain number is in m, so write "
        "the unit, as in `0.5 mm`.",
        radius,
    )
    return radius


def _read_limit(builder: ModelBuilder, keys: Mapping[str, Value], radius: Term) -> Term:
    if "max_radius" not in keys:
        return radius
    limit = _read_radius(builder, keys["max_radius"], "`max_radius`")
    message = "`max_radius` cannot be below the granules' `radius`."
    builder.require(lambda values: limit(values) * (1 + 1e-12) >= radius(values), message, limit, radius)
    return limit


def _read_fractions(builder: ModelBuilder, given: list[Value]) -> list[Term]:
    """A parameter may be 0, so that a sweep can start without granules, or empty a class."""
    fractions = [builder.setting(value, "the granules' `fraction`", "", constant=True) for value in given]
    if all(fraction.is_zero for fraction in fractions):
        raise mistake("with a `fraction` of 0 there are no granules.", *fractions)
    written = " + ".join(fraction.text for fraction in fractions)
    builder.require(
        lambda values: total([fraction(values) for fraction in fractions]) <= 1 + 1e-12,
        f"the granules' `fraction` ({written}) cannot be above 1. "
        "It is their volume per volume of liquid, such as 0.1 or `10 %`.",
        *fractions,
    )
    return fractions
