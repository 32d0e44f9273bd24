"""A film's outputs: its fluxes, mean concentrations and process rates, and the amount of its granules."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from sweepx.modelling.gujer import MatrixValues
from sweepx.modelling.gujer.matrix import identifier
from sweepx.modelling.reactors.biofilm.shapes import Granules
from sweepx.modelling.reactors.biofilm.transport import FilmTransport
from sweepx.modelling.reactors.builder import OfValues, View

Reacting = Callable[[MatrixValues, Any], Any]
"""Gives its second argument, or 0 in a phase in which nothing reacts."""

_TINY = 1e-30  # Added to the weight of each size class, so that a mean over no granules is defined.


class FilmOutputs:
    """`view` gives the liquid's values, and `dims` are those of a profile.

    With size classes, an output is over all granules together, so that a formula which reads it means the
    same for any number of classes. Those that start with `class_` are for each class.
    """

    def __init__(
        self, transport: FilmTransport, view: View, reacting: Reacting, dims: tuple[str, ...]
    ) -> None:
        self.transport, self.film, self.shape = transport, transport.film, transport.shape
        self.view, self.reacting, self.dims, self.classes = view, reacting, dims, dims[1:]

    def declare(self) -> None:
        film, builder, matrix = self.film, self.film.builder, self.film.matrix
        for name in [*film.diffusivity, *film.solids, *film.excluded]:
            if name not in matrix.equations:
                self._declare_component(name)
        surface = "the granules' surface" if isinstance(self.shape, Granules) else "carrier"
        for name, row in matrix.rows.items():
            self._output(
                film.name(f"rate_{identifier(name)}"),
                self._over_all(functools.partial(self._rate, row.rate), self.shape.area),
                builder.per_time(_per_area(matrix.basis(name))),
                description=f"Rate of {name} in the film, per area of {surface}",
            )
        for name in matrix.profiled:
            profile, unit = functools.partial(self._profile, name), matrix.unit_of(name)
            self._output(film.name(name), profile, unit, dims=self.dims, description=f"{name} in the film")
        if isinstance(self.shape, Granules):
            self._declare_amount(self.shape)

    def _declare_component(self, name: str) -> None:
        film, unit = self.film, self.film.matrix.unit_of(name)
        flux_unit = film.builder.per_time(_per_area(unit))

        def flux(liquid: MatrixValues) -> Any:
            return self.reacting(liquid, liquid.once(self.transport.balance).uptake[name])

        def membrane_flux(liquid: MatrixValues) -> Any:
            return self.reacting(liquid, liquid.once(self.transport.balance).membrane[name])

        def mean(liquid: MatrixValues) -> Any:
            volumes = liquid.once(self.transport.geometry).volumes
            return 1 / volumes.sum() * (volumes * liquid.once(self.transport.cells)[name]).sum(0)

        def volume(liquid: MatrixValues, radius: Any) -> Any:
            return self.shape.area(liquid, radius) * radius

        description = f"Flux of {name} from the liquid into the film"
        self._together_and_by_class(f"flux_{name}", flux, self.shape.area, flux_unit, description)
        if name in film.membrane:
            description = f"Flux of {name} from the membrane into the film"
            self._output(
                f"{film.prefix}membrane_flux_{name}", membrane_flux, flux_unit, description=description
            )
        if name not in film.excluded:
            self._together_and_by_class(f"mean_{name}", mean, volume, unit, f"{name} averaged over the film")

    def _declare_amount(self, granules: Granules) -> None:
        def fraction(liquid: MatrixValues) -> Any:
            return granules.fraction(liquid, self.transport.thickness(liquid))

        def area(liquid: MatrixValues) -> Any:
            return granules.area(liquid, self.transport.thickness(liquid))

        def summed(value: OfValues) -> OfValues:
            return (lambda liquid: value(liquid).sum()) if self.classes else value

        description = "Volume of the granules per volume of liquid"
        self._output(
            self.film.name("fraction"),
            summed(fraction),
            "",
            max=1.0,
            advice="The granules have outgrown the tank: give them a `max_radius`, or more `detachment`.",
            description=description,
        )
        if self.classes:
            name = f"{self.film.prefix}class_fraction"
            self._output(name, fraction, "", dims=self.classes, description=f"{description}, by size class")
        description = "Surface of the granules per volume of liquid"
        self._output(self.film.name("area"), summed(area), "m2/m3", description=description)

    def _rate(self, rate: OfValues, liquid: MatrixValues) -> Any:
        geometry = liquid.once(self.transport.geometry)
        in_cells = geometry.volumes * rate(liquid.once(self.transport.cells))
        return self.reacting(liquid, geometry.thickness * in_cells.sum(0))

    def _profile(self, name: str, liquid: MatrixValues) -> Any:
        ones = np.ones(np.shape(getattr(liquid.y, self.film.name("growth"))))
        return (liquid.once(self.transport.cells)[name] * ones)[::-1]

    def _over_all(self, value: OfValues, weight: Callable[[MatrixValues, Any], Any]) -> OfValues:
        """`value`, averaged over the size classes if there are any. `weight` takes their radii."""

        def averaged(liquid: MatrixValues) -> Any:
            weights = weight(liquid, self.transport.thickness(liquid)) + _TINY
            return (weights * value(liquid)).sum() / weights.sum()

        return averaged if self.classes else value

    def _together_and_by_class(
        self, name: str, value: OfValues, weight: Callable[[MatrixValues, Any], Any], unit: str, text: str
    ) -> None:
        prefix = self.film.prefix
        self._output(prefix + name, self._over_all(value, weight), unit, description=text)
        if self.classes:
            description = f"{text}, by size class"
            self._output(f"{prefix}class_{name}", value, unit, dims=self.classes, description=description)

    def _output(self, name: str, value: OfValues, unit: str, **options: Any) -> None:
        self.film.builder.output(name, lambda values: value(self.view(values)), unit, **options)


def _per_area(unit: str) -> str:
    """The unit of a concentration times a length: `g/m2` for `g/m3`."""
    if unit.endswith("/m3"):
        return unit.removesuffix("3") + "2"
    return f"m ({unit})" if unit else ""
