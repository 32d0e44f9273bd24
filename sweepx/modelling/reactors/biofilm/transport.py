"""The balances within a film: finite volumes on a grid that stretches with the film.

The model is that of Wanner and Gujer (1986), "A multispecies biofilm model", Biotechnology and Bioengineering
28, 314-328: solutes diffuse and react, and solids react and are pushed outward by the growth beneath them.

Every exchange is a flux through a face, so mass is conserved to rounding. The growth velocity is an
algebraic state, not a cumulative sum, so each cell depends on its neighbours alone and the Jacobian is
banded. Amounts and fluxes are per area of carrier, or of the granules' surface. The states run from the
surface down, and the arrays in this file from the base up. Size classes of granules are a second axis.
"""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sweepx.formulas.no_event import continuous
from sweepx.modelling.alike import is_written_out
from sweepx.modelling.gujer import MatrixValues
from sweepx.modelling.gujer.balances import total
from sweepx.modelling.gujer.terms import array_module
from sweepx.modelling.reactors.biofilm.checked import CheckedFilm
from sweepx.modelling.reactors.biofilm.kinetics import conversion, needed_substrates
from sweepx.modelling.reactors.biofilm.shapes import FilmGeometry

# Per day. The thickness relaxes to the set `thickness` at this rate, unless the film grows more slowly.
_CUTTING_RATE = 100.0
# Per day. Pulls the sum of the volume fractions back to 1. It would otherwise drift, and leave steady states
# undetermined.
_PACKING_RATE = 10.0
_TRACE = 1e-6  # The volume fraction below which a solid's slope fades out: see `FilmGrid.edges`.


class FilmBalance(NamedTuple):
    rates: dict[str, Any]  # the time derivatives of the film's states, by state
    uptake: dict[str, Any]  # the flux from the liquid into the film, by component
    membrane: dict[str, Any]  # the flux from the membrane into the film, by component


class FilmTransport:
    """Diffusion, growth and detachment. `liquid` is the values inside the vessel that holds the film."""

    def __init__(self, film: CheckedFilm) -> None:
        self.film, self.matrix, self.grid, self.shape = film, film.matrix, film.grid, film.shape

    @functools.cached_property
    def _substrates(self) -> dict[str, list[str]]:
        return needed_substrates(self.matrix, self.film.diffusivity)

    def cells(self, liquid: MatrixValues) -> MatrixValues:
        """The values in which each component is an array over the cells, from the base up."""
        profiles = {name: getattr(liquid.y, self.film.name(name))[::-1] for name in self.film.with_profile}
        absent = [name for name in self.film.excluded if self.matrix.components[name].particulate]
        return liquid.at(profiles | dict.fromkeys(absent, 0.0))

    def geometry(self, liquid: MatrixValues) -> FilmGeometry:
        return self.shape.geometry(liquid, self.thickness(liquid))

    def thickness(self, liquid: MatrixValues) -> Any:
        return getattr(liquid.y, self.film.name("thickness"))

    def balance(self, liquid: MatrixValues) -> FilmBalance:
        """The rates of the film's states, and what it takes from the liquid and the membrane."""
        film, cells, geometry = self.film, self.cells(liquid), self.geometry(liquid)
        growth = getattr(liquid.y, film.name("growth"))[::-1]
        xp = array_module(growth, geometry.thickness)
        # What rates do below 0 only helps the solver, and is no part of a model's fingerprint.
        made = conversion(self.matrix, cells, film.solids, {} if is_written_out() else self._substrates)
        attached = {name: speed(liquid) * liquid[name] for name, speed in film.attachment.items()}
        # The speed at which the surface would advance by growth and attachment, if nothing detached.
        advance = geometry.thickness * growth[-1] / geometry.areas[-1] + self._volume(attached, liquid)
        thickness_rate = self._thickness_rate(liquid, geometry.thickness, advance, xp)
        # Per time: the volume that each top face sweeps as the grid stretches, and that which crosses it.
        swept = geometry.areas * self.grid.tops * thickness_rate
        passing = geometry.thickness * growth - swept

        balance = FilmBalance({}, {}, {})
        for name in film.excluded:
            balance.uptake[name] = -geometry.thickness * (geometry.volumes * made.get(name, 0.0)).sum(0)
        for name in [*film.diffusivity, *film.solids]:
            profile = cells[name]
            if name in film.diffusivity:
                base, inner, surface = self._solute_fluxes(name, liquid, profile, geometry, swept)
            else:
                base = 0.0
                inner, outermost = self._solid_fluxes(name, liquid, profile, geometry, passing)
                surface = geometry.areas[-1] * (
                    (advance - thickness_rate) * outermost - attached.get(name, 0.0)
                )
            upward = xp.concatenate([_as_face(base, inner), inner, _as_face(surface, inner)])
            gained = upward[:-1] - upward[1:] - profile * _cell_differences(swept)
            rate = gained * (1 / (geometry.thickness * geometry.volumes)) + made.get(name, 0.0)
            balance.rates[film.name(name)] = rate[::-1]
            balance.uptake[name] = -surface
            if name in film.membrane:
                balance.membrane[name] = base

        for name in film.algebraic:
            balance.rates[film.name(name)] = self.matrix.equations[name](cells)[::-1]
        # The algebraic equation: across a cell, the growth velocity rises by the volume that the cell makes.
        filled = self._volume({name: cells[name] for name in film.density}, liquid)
        swelling = self._volume(made, liquid) / filled + _PACKING_RATE / self.matrix.day * (filled - 1)
        balance.rates[film.name("growth")] = (geometry.volumes * swelling - _cell_differences(growth))[::-1]
        balance.rates[film.name("thickness")] = thickness_rate
        return balance

    def _volume(self, masses: Mapping[str, Any], liquid: MatrixValues) -> Any:
        """The volume that these amounts of solids take up: the sum of each over its density."""
        return total(
            [masses[name] * (1 / rho(liquid)) for name, rho in self.film.density.items() if name in masses]
        )

    def _thickness_rate(self, liquid: MatrixValues, thickness: Any, advance: Any, xp: Any) -> Any:
        """How fast the thickness changes, given how fast the surface would advance if nothing detached."""
        if self.film.detachment is not None:
            detaching = self.film.detachment(liquid.at({"film_thickness": thickness}))
            advance = advance - xp.maximum(detaching, 0.0)
        if self.shape.limit is None:
            return advance
        room = _CUTTING_RATE / self.matrix.day * (self.shape.limit(liquid) - thickness)
        with continuous():
            return xp.where(room <= advance, room, advance)

    def _solute_fluxes(
        self, name: str, liquid: MatrixValues, profile: Any, geometry: FilmGeometry, swept: Any
    ) -> tuple[Any, Any, Any]:
        """A solute's upward fluxes through the base, the inner faces and the surface.

        The water stands still, so a face that moves as the grid stretches adds an advective flux.
        """
        grid, thickness = self.grid, geometry.thickness
        in_water = self.film.diffusivity[name](liquid)
        conductance = in_water * self.film.factor(liquid) / thickness
        inner = conductance * (geometry.areas[:-1] / grid.gaps) * (profile[:-1] - profile[1:])
        inner = inner - 0.5 * swept[:-1] * (profile[:-1] + profile[1:])
        layer = self.shape.flat_layer(liquid, self.film.layer(liquid), thickness)
        resistance = layer / in_water + grid.widths[-1] / 2 / conductance
        surface = geometry.areas[-1] * (profile[-1] - liquid[name]) / resistance - swept[-1] * profile[-1]
        if name not in self.film.membrane:
            return 0.0, inner, surface
        concentration, transfer = self.film.membrane[name]
        through = conductance / (grid.widths[0] / 2)
        if transfer is not None:
            through = through * transfer(liquid) / (through + transfer(liquid))
        return through * (concentration(liquid) - profile[0]), inner, surface

    def _solid_fluxes(
        self, name: str, liquid: MatrixValues, profile: Any, geometry: FilmGeometry, passing: Any
    ) -> tuple[Any, Any]:
        """A solid's upward fluxes through the inner faces, upwinded, and its concentration at the surface."""
        bottoms, tops = self.grid.edges(
            profile, _TRACE * self.film.density.get(name, next(iter(self.film.density.values())))(liquid)
        )
        with continuous():
            upwind = array_module(passing, profile).where(passing[:-1] >= 0, tops[:-1], bottoms[1:])
        inner = passing[:-1] * upwind
        if self.film.mixing is not None:
            conductance = (
                self.film.mixing(liquid) / geometry.thickness * (geometry.areas[:-1] / self.grid.gaps)
            )
            inner = inner + conductance * (profile[:-1] - profile[1:])
        return inner, tops[-1]


def _as_face(flux: Any, inner: Any) -> Any:
    """The flux through the base or the surface, in the shape of one of the `inner` faces."""
    classes = inner.shape[1:]
    if np.shape(flux) != classes:
        flux = np.full(classes, flux)
    return array_module(inner).reshape(flux, (1, *classes))


def _cell_differences(at_tops: Any) -> Any:
    """Top minus bottom for each cell, of a quantity that is given at the tops and is 0 at the base."""
    return array_module(at_tops).concatenate([at_tops[:1], at_tops[1:] - at_tops[:-1]])
