"""The equations of the biofilm: finite volumes on a grid that stretches with the film.

Every exchange is a flux through a face, so mass is conserved to rounding. The growth velocity is an
algebraic state, not a running sum, so each cell depends on its neighbours alone and the Jacobian is banded.
Amounts and fluxes are per area of carrier. States run from the surface down, arrays here from the base up.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from sweepx.errors import InputError
from sweepx.modelling.gujer import MatrixValues
from sweepx.modelling.gujer.balances import total
from sweepx.modelling.gujer.matrix import identifier
from sweepx.modelling.gujer.terms import Term, Value, array_module, entries, listed, mistake
from sweepx.modelling.model import Dimension
from sweepx.modelling.reactors.biofilm.settings import Film, FilmGrid
from sweepx.modelling.reactors.builder import ModelBuilder

# Both per day. A film meets its set thickness at the first rate. The second pulls the sum of the volume
# fractions back to 1, which would otherwise drift, and leave steady states undetermined.
_CUTTING_RATE = 100.0
_PACKING_RATE = 10.0
_ROUNDING = 1e-12
"""A solid this close to 0 keeps the derivative of its growth, which says whether it could invade."""
_TRACE = 1e-6  # as a volume fraction


class Shape(NamedTuple):
    thickness: Any
    areas: Any  # of the top of each cell, over that of the carrier
    volumes: Any  # of each cell, over the thickness


class Motion(NamedTuple):
    rates: dict[str, Any]  # by state
    uptake: dict[str, Any]  # from the liquid, by component
    membrane: dict[str, Any]  # from the membrane, by component


class FilmCells:
    """Declares the film's states on the assembly, named `prefix + "film_" + component`."""

    def __init__(self, assembly: ModelBuilder, film: Film, liquid: Mapping[str, Term], prefix: str) -> None:
        self.assembly, self.matrix, self.prefix = assembly, assembly.matrix, prefix
        self.grid = FilmGrid(film)
        self.area = assembly.setting(film.area, "`area`", "m2/m3", constant=True)
        self.layer = assembly.setting(film.boundary_layer, "`boundary_layer`", "m")
        self.factor = assembly.setting(
            film.diffusivity_factor, "`diffusivity_factor`", "", "positive", constant=True
        )
        self.radius = self._optional(film.radius, "`radius`", "m", "positive", constant=True)
        self.limit = self._optional(film.thickness, "`thickness`", "m", "positive")
        speed, also = assembly.per_time("m"), ["film_thickness"]
        self.detachment = self._optional(film.detachment, "`detachment`", speed, "not negative", also=also)
        self.mixing = self._optional(film.mixing, "`mixing`", assembly.per_time("m2"), "not negative")
        self.excluded = listed(film.excluded, self.matrix.components, "`excluded`")
        self._read_solutes(film)
        self._read_solids(film)
        self._declare_states(film, liquid)

    def _optional(self, value: Value | None, *args: Any, **options: Any) -> Term | None:
        return None if value is None else self.assembly.setting(value, *args, **options)

    def _read_solutes(self, film: Film) -> None:
        assembly, matrix = self.assembly, self.matrix
        involved = {name for row in matrix.rows.values() for name in row.components}
        involved |= matrix.reads(
            *(term for row in matrix.rows.values() for term in (row.rate, *row.given.values()))
        )
        self.diffusivity: dict[str, Term] = {}
        for name, component in matrix.components.items():
            inert = component.diffusivity is None and name not in involved
            if component.particulate or inert or name in self.excluded:
                continue
            if component.diffusivity is None:
                raise mistake(
                    f"{name} reacts in the film, so it needs a `diffusivity`, or `particulate: true`.", name
                )
            self.diffusivity[name] = assembly.setting(
                component.diffusivity,
                f"`diffusivity` of {name}",
                assembly.per_time("m2"),
                "positive",
                constant=True,
            )
        self.membrane: dict[str, tuple[Term, Term | None]] = {}
        for name, given in entries(film.membrane, self.diffusivity, "`membrane`", "solute").items():
            keys = given if isinstance(given, Mapping) else {"concentration": given}
            if "concentration" not in entries(keys, ("concentration", "transfer"), "`membrane`", "key"):
                raise mistake(f"`membrane` needs the `concentration` of {name}.", name)
            self.membrane[name] = (
                assembly.by_component({name: keys["concentration"]}, "`membrane`")[name],
                self._optional(
                    keys.get("transfer"), f"`transfer` of {name}", assembly.per_time("m"), "not negative"
                ),
            )

    def _read_solids(self, film: Film) -> None:
        assembly, matrix = self.assembly, self.matrix
        solids = [name for name, component in matrix.components.items() if component.particulate]
        self.solids = [name for name in solids if name not in self.excluded]
        no_volume = listed(film.no_volume, self.solids, "`no_volume`", "solid")
        bulky = [name for name in self.solids if name not in no_volume]
        if not bulky:
            raise InputError("a film needs a component with `particulate: true` to be made of.")
        densities = _for_each(film.density, bulky, "`density`")
        if missing := [name for name in bulky if name not in densities]:
            raise mistake(
                f"`density` lacks {missing[0]}. List it under `no_volume` if it takes no room.", *densities
            )
        self.density = assembly.by_component(densities, "`density`", "positive", constant=True)
        self.seed = assembly.by_component(
            entries(film.seed, bulky, "`seed`", "solid"), "`seed`", "fraction", constant=True
        )
        assembly.require(
            lambda scope: abs(total([share(scope) for share in self.seed.values()]) - 1) < 0.02,
            "the volume fractions under `seed` must add up to 1.",
            *self.seed.values(),
        )
        self.attachment = {
            name: assembly.setting(value, f"`attachment` of {name}", assembly.per_time("m"))
            for name, value in _for_each(film.attachment, self.solids, "`attachment`").items()
        }
        if self.attachment and not film.suspended:
            raise mistake("with `suspended: false` there are no solids to attach.", *self.attachment.values())

    def _declare_states(self, film: Film, liquid: Mapping[str, Term]) -> None:
        assembly, grid = self.assembly, self.grid
        start = film.thickness if film.initial_thickness is None else film.initial_thickness
        if start is None or (self.limit is None and self.detachment is None):
            raise InputError("a film needs `thickness`, or else both `detachment` and `initial_thickness`.")
        depth = Dimension(
            np.round(1 - grid.centres[::-1], 12), "", "Depth in the film: 0 at its surface, 1 at its base"
        )
        shared = assembly.dimensions.setdefault("depth", depth)
        self.dimension = "depth" if np.array_equal(shared.values, depth.values) else self.prefix + "depth"
        assembly.dimensions[self.dimension] = depth
        ones = np.ones_like(grid.widths)

        def declare(name: str, value: Callable[[MatrixValues], Any], unit: str, **options: Any) -> None:
            assembly.state(
                self._name(name), lambda scope: value(scope) * ones, unit, dims=self.dimension, **options
            )

        def seeded(name: str) -> Callable[[MatrixValues], Any]:
            if name not in self.seed:
                return lambda scope: 0.0
            shares = self.seed.values()
            return lambda scope: (
                self.density[name](scope) * self.seed[name](scope) / total([s(scope) for s in shares])
            )

        for name in [*self.diffusivity, *self.solids]:
            component = self.matrix.components[name]
            value = seeded(name) if component.particulate else self._first_guess(liquid[name])
            declare(name, value, component.unit, description=f"{name} in the film")
        description = "Growth of the film below this cell's top, as a share of the thickness"
        declare("growth", lambda scope: 0.0, assembly.per_time(), algebraic=True, description=description)
        initial = assembly.setting(start, "the initial thickness", "m", "positive", constant=True)
        assembly.state(self._name("thickness"), initial, "m", description="Thickness of the film")

    def _first_guess(self, value: Term) -> Callable[[MatrixValues], Any]:
        return value if self.matrix.is_constant(value) else lambda scope: 0.0

    def _name(self, name: str) -> str:
        return f"{self.prefix}film_{name}"

    def cells(self, liquid: MatrixValues) -> MatrixValues:
        """The scope in which each component is an array over the cells, from the base up."""
        profiles = {
            name: getattr(liquid.y, self._name(name))[::-1] for name in [*self.diffusivity, *self.solids]
        }
        absent = [name for name in self.excluded if self.matrix.components[name].particulate]
        return liquid.at(profiles | dict.fromkeys(absent, 0.0))

    def shape(self, liquid: MatrixValues) -> Shape:
        thickness, grid = getattr(liquid.y, self._name("thickness")), self.grid
        if self.radius is None:
            return Shape(thickness, np.ones_like(grid.widths), grid.widths)
        flare = thickness / self.radius(liquid)
        return Shape(thickness, 1 + flare * grid.tops, grid.widths * (1 + flare * grid.centres))

    def motion(self, liquid: MatrixValues) -> Motion:
        """The rates of the film's states, and what it takes from the liquid and the membrane."""
        cells, shape = self.cells(liquid), self.shape(liquid)
        growth = getattr(liquid.y, self._name("growth"))[::-1]
        xp = array_module(growth, shape.thickness)
        # A solid that has all but died out can end a step just below 0. It must not grow on from there.
        present = {name: xp.where(cells[name] < -_ROUNDING, 0.0, cells[name]) for name in self.solids}
        made = self.matrix.conversion(cells.at(present))
        attached = {name: speed(liquid) * liquid[name] for name, speed in self.attachment.items()}
        advance = shape.thickness * growth[-1] / shape.areas[-1] + self._volume(attached, liquid)
        stretch = self._stretch(liquid, shape.thickness, advance, xp)
        swept = shape.areas * self.grid.tops * stretch
        passing = shape.thickness * growth - swept

        motion = Motion({}, {}, {})
        for name in self.excluded:
            motion.uptake[name] = -shape.thickness * (shape.volumes * made.get(name, 0.0)).sum()
        for name in [*self.diffusivity, *self.solids]:
            values = cells[name]
            if name in self.diffusivity:
                base, inner, surface = self._solute_fluxes(name, liquid, values, shape, swept)
            else:
                base = 0.0
                inner, outermost = self._solid_fluxes(name, liquid, values, shape, passing)
                surface = shape.areas[-1] * ((advance - stretch) * outermost - attached.get(name, 0.0))
            upward = xp.concatenate([xp.reshape(base, 1), inner, xp.reshape(surface, 1)])
            gained = upward[:-1] - upward[1:] - values * _across(swept)
            rate = gained * (1 / (shape.thickness * shape.volumes)) + made.get(name, 0.0)
            motion.rates[self._name(name)] = rate[::-1]
            motion.uptake[name] = -surface
            if name in self.membrane:
                motion.membrane[name] = base

        filled = self._volume({name: cells[name] for name in self.density}, liquid)
        swelling = self._volume(made, liquid) / filled + _PACKING_RATE / self.matrix.day * (filled - 1)
        motion.rates[self._name("growth")] = (shape.volumes * swelling - _across(growth))[::-1]
        motion.rates[self._name("thickness")] = stretch
        return motion

    def _volume(self, masses: Mapping[str, Any], liquid: MatrixValues) -> Any:
        return total(
            [masses[name] * (1 / rho(liquid)) for name, rho in self.density.items() if name in masses]
        )

    def _stretch(self, liquid: MatrixValues, thickness: Any, advance: Any, xp: Any) -> Any:
        """How fast the thickness changes, given how fast the surface would advance if nothing detached."""
        if self.detachment is not None:
            advance = advance - xp.maximum(self.detachment(liquid.at({"film_thickness": thickness})), 0.0)
        if self.limit is None:
            return advance
        room = _CUTTING_RATE / self.matrix.day * (self.limit(liquid) - thickness)
        return xp.where(room <= advance, room, advance)

    def _solute_fluxes(
        self, name: str, liquid: MatrixValues, values: Any, shape: Shape, swept: Any
    ) -> tuple[Any, Any, Any]:
        """Upward through the base, the inner faces and the surface. Faces move through still water."""
        grid, thickness = self.grid, shape.thickness
        in_water = self.diffusivity[name](liquid)
        conductance = in_water * self.factor(liquid) / thickness
        inner = conductance * (shape.areas[:-1] / grid.gaps) * (values[:-1] - values[1:])
        inner = inner - 0.5 * swept[:-1] * (values[:-1] + values[1:])
        layer = self.layer(liquid)
        if self.radius is not None:
            outer = self.radius(liquid) + thickness
            layer = outer * array_module(layer, outer).log1p(layer / outer)
        resistance = layer / in_water + grid.widths[-1] / 2 / conductance
        surface = shape.areas[-1] * (values[-1] - liquid[name]) / resistance - swept[-1] * values[-1]
        if name not in self.membrane:
            return 0.0, inner, surface
        concentration, transfer = self.membrane[name]
        through = conductance / (grid.widths[0] / 2)
        if transfer is not None:
            through = through * transfer(liquid) / (through + transfer(liquid))
        return through * (concentration(liquid) - values[0]), inner, surface

    def _solid_fluxes(
        self, name: str, liquid: MatrixValues, values: Any, shape: Shape, passing: Any
    ) -> tuple[Any, Any]:
        """Upward through the inner faces, and the concentration at the surface."""
        bottoms, tops = self.grid.edges(
            values, _TRACE * self.density.get(name, next(iter(self.density.values())))(liquid)
        )
        inner = passing[:-1] * array_module(passing, values).where(passing[:-1] >= 0, tops[:-1], bottoms[1:])
        if self.mixing is not None:
            conductance = self.mixing(liquid) / shape.thickness * (shape.areas[:-1] / self.grid.gaps)
            inner = inner + conductance * (values[:-1] - values[1:])
        return inner, tops[-1]

    def declare_outputs(self, view: Callable[[MatrixValues], MatrixValues]) -> None:
        assembly, matrix, prefix = self.assembly, self.matrix, self.prefix

        def amount(
            value: Callable[[MatrixValues], Any], *, mean: bool = False
        ) -> Callable[[MatrixValues], Any]:
            def summed(scope: MatrixValues) -> Any:
                liquid = view(scope)
                shape = liquid.once(self.shape)
                weight = 1 / shape.volumes.sum() if mean else shape.thickness
                return weight * (shape.volumes * value(liquid.once(self.cells))).sum()

            return summed

        for name in [*self.diffusivity, *self.solids, *self.excluded]:
            unit = matrix.unit_of(name)
            flux_unit = assembly.per_time(_per_area(unit))
            assembly.output_of(
                f"{prefix}flux_{name}",
                lambda scope: view(scope).once(self.motion).uptake,
                name,
                flux_unit,
                description=f"Flux of {name} from the liquid into the film",
            )
            if name in self.membrane:
                assembly.output_of(
                    f"{prefix}membrane_flux_{name}",
                    lambda scope: view(scope).once(self.motion).membrane,
                    name,
                    flux_unit,
                    description=f"Flux of {name} from the membrane into the film",
                )
            if name not in self.excluded:
                mean = amount(matrix.term(name, name), mean=True)
                assembly.output(
                    f"{prefix}mean_{name}", mean, unit, description=f"{name} averaged over the film"
                )
        for name, row in matrix.rows.items():
            assembly.output(
                self._name(f"rate_{identifier(name)}"),
                amount(row.rate),
                assembly.per_time(_per_area(matrix.basis(name))),
                description=f"Rate of {name} in the film, per area of carrier",
            )


def _across(at_tops: Any) -> Any:
    """The change over each cell of something that is 0 at the base."""
    return array_module(at_tops).concatenate([at_tops[:1], at_tops[1:] - at_tops[:-1]])


def _for_each(given: Any, names: list[str], label: str) -> Mapping[str, Value]:
    return (
        entries(given, names, label, "solid") if isinstance(given, Mapping) else dict.fromkeys(names, given)
    )


def _per_area(unit: str) -> str:
    if unit.endswith("/m3"):
        return unit.removesuffix("3") + "2"
    return f"m ({unit})" if unit else ""
