"""The equations of the biofilm: finite volumes on a grid that stretches with the film.

The model is that of Wanner and Gujer (1986), "A multispecies biofilm model", Biotechnology and Bioengineering
28, 314-328: solutes diffuse and react, and solids react and are pushed outward by the growth beneath them.

Every exchange is a flux through a face, so mass is conserved to rounding. The growth velocity is an
algebraic state, not a cumulative sum, so each cell depends on its neighbours alone and the Jacobian is
banded. Amounts and fluxes are per area of carrier. The states run from the surface down, and the arrays in
this file from the base up.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from sweepx.errors import InputError
from sweepx.formulas.no_event import continuous
from sweepx.modelling.gujer import MatrixValues
from sweepx.modelling.gujer.balances import total
from sweepx.modelling.gujer.matrix import identifier
from sweepx.modelling.gujer.terms import Term, Value, array_module, entries, listed, mistake
from sweepx.modelling.parts import Dimension
from sweepx.modelling.reactors.biofilm.settings import Film, FilmGrid
from sweepx.modelling.reactors.builder import ModelBuilder, OfValues, View

# Per day. The thickness relaxes to the set `thickness` at this rate, unless the film grows more slowly.
_CUTTING_RATE = 100.0
# Per day. Pulls the sum of the volume fractions back to 1. It would otherwise drift, and leave steady states
# undetermined.
_PACKING_RATE = 10.0
# In the rates, a solid counts as 0 only below -_ROUNDING. Clipping at 0 itself would lose the derivative
# there, which tells whether an absent solid could invade.
_ROUNDING = 1e-12
_TRACE = 1e-6  # The volume fraction below which a solid's slope fades out: see `FilmGrid.edges`.


class FilmGeometry(NamedTuple):
    thickness: Any  # in m
    areas: Any  # of each cell's top face, per area of carrier; above 1 on a fibre
    volumes: Any  # of each cell, per area of carrier and per thickness


class FilmBalance(NamedTuple):
    rates: dict[str, Any]  # the time derivatives of the film's states, by state
    uptake: dict[str, Any]  # the flux from the liquid into the film, by component
    membrane: dict[str, Any]  # the flux from the membrane into the film, by component


class FilmEquations:
    """A film's checked settings and its rates. Making one declares the states `<prefix>film_<component>`.

    The solutes start at the concentrations that `liquid` gives. In the methods, `liquid` is the values inside
    the vessel that holds the film.
    """

    def __init__(
        self,
        builder: ModelBuilder,
        film: Film,
        liquid: Mapping[str, Term],
        prefix: str,
        reacting: Callable[[MatrixValues, Any], Any],
    ) -> None:
        self._reacting = reacting
        self.builder, self.matrix, self.prefix = builder, builder.matrix, prefix
        self.grid = FilmGrid(film)
        self.area = builder.setting(film.area, "`area`", "m2/m3", constant=True)
        self.layer = builder.setting(film.boundary_layer, "`boundary_layer`", "m")
        self.factor = builder.setting(
            film.diffusivity_factor, "`diffusivity_factor`", "", "positive", constant=True
        )
        self.radius = self._optional(film.radius, "`radius`", "m", "positive", constant=True)
        self.limit = self._optional(film.thickness, "`thickness`", "m", "positive")
        speed, also = builder.per_time("m"), ["film_thickness"]
        self.detachment = self._optional(film.detachment, "`detachment`", speed, "not negative", also=also)
        self.mixing = self._optional(film.mixing, "`mixing`", builder.per_time("m2"), "not negative")
        self.excluded = listed(film.excluded, self.matrix.components, "`excluded`")
        self._read_solutes(film)
        self._read_solids(film)
        self._declare_states(film, liquid)

    def _optional(self, value: Value | None, *args: Any, **options: Any) -> Term | None:
        return None if value is None else self.builder.setting(value, *args, **options)

    def _read_solutes(self, film: Film) -> None:
        builder, matrix = self.builder, self.matrix
        involved = {name for row in matrix.rows.values() for name in row.components}
        involved |= matrix.reads(
            *(term for row in matrix.rows.values() for term in (row.rate, *row.given.values()))
        )
        for _ in matrix.equations:  # One algebraic component may read another.
            involved |= matrix.reads(*(term for name, term in matrix.equations.items() if name in involved))
        self.algebraic = [name for name in matrix.equations if name not in self.excluded]
        self.diffusivity: dict[str, Term] = {}
        for name, component in matrix.components.items():
            inert = component.diffusivity is None and name not in involved
            if component.particulate or inert or name in self.excluded or name in self.algebraic:
                continue
            if component.diffusivity is None:
                raise mistake(
                    f"{name} reacts in the film, so it needs a `diffusivity`, or `particulate: true`.", name
                )
            self.diffusivity[name] = builder.setting(
                component.diffusivity,
                f"`diffusivity` of {name}",
                builder.per_time("m2"),
                "positive",
                constant=True,
            )
        self.membrane: dict[str, tuple[Term, Term | None]] = {}
        for name, given in entries(film.membrane, self.diffusivity, "`membrane`", "solute").items():
            keys = given if isinstance(given, Mapping) else {"concentration": given}
            if "concentration" not in entries(keys, ("concentration", "transfer"), "`membrane`", "key"):
                raise mistake(f"`membrane` needs the `concentration` of {name}.", name)
            self.membrane[name] = (
                builder.by_component({name: keys["concentration"]}, "`membrane`")[name],
                self._optional(
                    keys.get("transfer"), f"`transfer` of {name}", builder.per_time("m"), "not negative"
                ),
            )

    def _read_solids(self, film: Film) -> None:
        builder = self.builder
        self.solids = [name for name in builder.solids if name not in self.excluded]
        no_volume = listed(film.no_volume, self.solids, "`no_volume`", "solid")
        bulky = [name for name in self.solids if name not in no_volume]
        if not bulky:
            raise InputError("a film needs a component with `particulate: true` to be made of.")
        densities = _for_each(film.density, bulky, "`density`")
        if missing := [name for name in bulky if name not in densities]:
            raise mistake(
                f"`density` lacks {missing[0]}. List it under `no_volume` if it takes no room.", *densities
            )
        self.density = builder.by_component(densities, "`density`", "positive", constant=True)
        self.seed = builder.by_component(
            entries(film.seed, bulky, "`seed`", "solid"), "`seed`", "fraction", constant=True
        )
        builder.require(
            lambda values: abs(total([share(values) for share in self.seed.values()]) - 1) < 0.02,
            "the volume fractions under `seed` must add up to 1.",
            *self.seed.values(),
        )
        self.attachment = {
            name: builder.setting(value, f"`attachment` of {name}", builder.per_time("m"))
            for name, value in _for_each(film.attachment, self.solids, "`attachment`").items()
        }
        if self.attachment and not film.suspended:
            raise mistake("with `suspended: false` there are no solids to attach.", *self.attachment.values())

    def _declare_states(self, film: Film, liquid: Mapping[str, Term]) -> None:
        builder, grid = self.builder, self.grid
        start = film.thickness if film.initial_thickness is None else film.initial_thickness
        if start is None or (self.limit is None and self.detachment is None):
            raise InputError("a film needs `thickness`, or else both `detachment` and `initial_thickness`.")
        depth = Dimension(
            np.round(1 - grid.centres[::-1], 12), "", "Depth in the film: 0 at its surface, 1 at its base"
        )
        # Films with the same grid share one dimension.
        shared = builder.dimensions.setdefault("depth", depth)
        self.dimension = "depth" if np.array_equal(shared.values, depth.values) else self.prefix + "depth"
        builder.dimensions[self.dimension] = depth
        ones = np.ones_like(grid.widths)

        def in_every_cell(value: OfValues) -> OfValues:
            return lambda values: value(values) * ones

        def seeded(name: str) -> OfValues:
            if name not in self.seed:
                return lambda values: 0.0
            shares = self.seed.values()
            return lambda values: (
                self.density[name](values) * self.seed[name](values) / total([s(values) for s in shares])
            )

        for name in [*self.diffusivity, *self.algebraic, *self.solids]:
            component = self.matrix.components[name]
            value = seeded(name) if component.particulate else self._first_guess(liquid[name])
            builder.component_state(
                name,
                self._name(name),
                in_every_cell(value),
                dims=self.dimension,
                description=f"{name} in the film",
            )
        builder.state(
            self._name("growth"),
            in_every_cell(lambda values: 0.0),
            builder.per_time(),
            dims=self.dimension,
            algebraic=True,
            description="Growth of the film below this cell's top, as a share of the thickness",
        )
        initial = builder.setting(start, "the initial thickness", "m", "positive", constant=True)
        builder.state(self._name("thickness"), initial, "m", description="Thickness of the film")

    def _first_guess(self, value: Term) -> OfValues:
        """A set value that changes in time cannot be an initial value, so the profile starts at 0."""
        return value if self.matrix.is_constant(value) else lambda values: 0.0

    def _name(self, name: str) -> str:
        return f"{self.prefix}film_{name}"

    def cells(self, liquid: MatrixValues) -> MatrixValues:
        """The values in which each component is an array over the cells, from the base up."""
        names = [*self.diffusivity, *self.algebraic, *self.solids]
        profiles = {name: getattr(liquid.y, self._name(name))[::-1] for name in names}
        absent = [name for name in self.excluded if self.matrix.components[name].particulate]
        return liquid.at(profiles | dict.fromkeys(absent, 0.0))

    def geometry(self, liquid: MatrixValues) -> FilmGeometry:
        thickness, grid = getattr(liquid.y, self._name("thickness")), self.grid
        if self.radius is None:
            return FilmGeometry(thickness, np.ones_like(grid.widths), grid.widths)
        flare = thickness / self.radius(liquid)
        return FilmGeometry(thickness, 1 + flare * grid.tops, grid.widths * (1 + flare * grid.centres))

    def exchange(self, liquid: MatrixValues) -> tuple[dict[str, Any], dict[str, Any]]:
        """The rates of the film's states, and what the liquid gains per volume of the full tank and time.

        Both are 0 while nothing reacts, but an algebraic equation always holds.
        """
        film, area, states = liquid.once(self.balance), self.area(liquid), self.builder.states
        rates = {n: r if states[n].algebraic else self._reacting(liquid, r) for n, r in film.rates.items()}
        return rates, {name: self._reacting(liquid, -area * flux) for name, flux in film.uptake.items()}

    def balance(self, liquid: MatrixValues) -> FilmBalance:
        """The rates of the film's states, and what it takes from the liquid and the membrane."""
        cells, geometry = self.cells(liquid), self.geometry(liquid)
        growth = getattr(liquid.y, self._name("growth"))[::-1]
        xp = array_module(growth, geometry.thickness)
        # A solid that has all but died out can end a step just below 0, and must not grow more negative.
        with continuous():
            present = {name: xp.where(cells[name] < -_ROUNDING, 0.0, cells[name]) for name in self.solids}
        made = self.matrix.conversion(cells.at(present))
        attached = {name: speed(liquid) * liquid[name] for name, speed in self.attachment.items()}
        # The speed at which the surface would advance by growth and attachment, if nothing detached.
        advance = geometry.thickness * growth[-1] / geometry.areas[-1] + self._volume(attached, liquid)
        thickness_rate = self._thickness_rate(liquid, geometry.thickness, advance, xp)
        # Per time: the volume that each top face sweeps as the grid stretches, and that which crosses it.
        swept = geometry.areas * self.grid.tops * thickness_rate
        passing = geometry.thickness * growth - swept

        balance = FilmBalance({}, {}, {})
        for name in self.excluded:
            balance.uptake[name] = -geometry.thickness * (geometry.volumes * made.get(name, 0.0)).sum()
        for name in [*self.diffusivity, *self.solids]:
            profile = cells[name]
            if name in self.diffusivity:
                base, inner, surface = self._solute_fluxes(name, liquid, profile, geometry, swept)
            else:
                base = 0.0
                inner, outermost = self._solid_fluxes(name, liquid, profile, geometry, passing)
                surface = geometry.areas[-1] * (
                    (advance - thickness_rate) * outermost - attached.get(name, 0.0)
                )
            upward = xp.concatenate([xp.reshape(base, 1), inner, xp.reshape(surface, 1)])
            gained = upward[:-1] - upward[1:] - profile * _cell_differences(swept)
            rate = gained * (1 / (geometry.thickness * geometry.volumes)) + made.get(name, 0.0)
            balance.rates[self._name(name)] = rate[::-1]
            balance.uptake[name] = -surface
            if name in self.membrane:
                balance.membrane[name] = base

        for name in self.algebraic:
            balance.rates[self._name(name)] = self.matrix.equations[name](cells)[::-1]
        # The algebraic equation: across a cell, the growth velocity rises by the volume that the cell makes.
        filled = self._volume({name: cells[name] for name in self.density}, liquid)
        swelling = self._volume(made, liquid) / filled + _PACKING_RATE / self.matrix.day * (filled - 1)
        balance.rates[self._name("growth")] = (geometry.volumes * swelling - _cell_differences(growth))[::-1]
        balance.rates[self._name("thickness")] = thickness_rate
        return balance

    def _volume(self, masses: Mapping[str, Any], liquid: MatrixValues) -> Any:
        """The volume that these amounts of solids take up: the sum of each over its density."""
        return total(
            [masses[name] * (1 / rho(liquid)) for name, rho in self.density.items() if name in masses]
        )

    def _thickness_rate(self, liquid: MatrixValues, thickness: Any, advance: Any, xp: Any) -> Any:
        """How fast the thickness changes, given how fast the surface would advance if nothing detached."""
        if self.detachment is not None:
            advance = advance - xp.maximum(self.detachment(liquid.at({"film_thickness": thickness})), 0.0)
        if self.limit is None:
            return advance
        room = _CUTTING_RATE / self.matrix.day * (self.limit(liquid) - thickness)
        with continuous():
            return xp.where(room <= advance, room, advance)

    def _solute_fluxes(
        self, name: str, liquid: MatrixValues, profile: Any, geometry: FilmGeometry, swept: Any
    ) -> tuple[Any, Any, Any]:
        """A solute's upward fluxes through the base, the inner faces and the surface.

        The water stands still, so a face that moves as the grid stretches adds an advective flux.
        """
        grid, thickness = self.grid, geometry.thickness
        in_water = self.diffusivity[name](liquid)
        conductance = in_water * self.factor(liquid) / thickness
        inner = conductance * (geometry.areas[:-1] / grid.gaps) * (profile[:-1] - profile[1:])
        inner = inner - 0.5 * swept[:-1] * (profile[:-1] + profile[1:])
        layer = self.layer(liquid)
        if self.radius is not None:
            # The flat layer that has the same resistance as the cylindrical one.
            outer = self.radius(liquid) + thickness
            layer = outer * array_module(layer, outer).log1p(layer / outer)
        resistance = layer / in_water + grid.widths[-1] / 2 / conductance
        surface = geometry.areas[-1] * (profile[-1] - liquid[name]) / resistance - swept[-1] * profile[-1]
        if name not in self.membrane:
            return 0.0, inner, surface
        concentration, transfer = self.membrane[name]
        through = conductance / (grid.widths[0] / 2)
        if transfer is not None:
            through = through * transfer(liquid) / (through + transfer(liquid))
        return through * (concentration(liquid) - profile[0]), inner, surface

    def _solid_fluxes(
        self, name: str, liquid: MatrixValues, profile: Any, geometry: FilmGeometry, passing: Any
    ) -> tuple[Any, Any]:
        """A solid's upward fluxes through the inner faces, upwinded, and its concentration at the surface."""
        bottoms, tops = self.grid.edges(
            profile, _TRACE * self.density.get(name, next(iter(self.density.values())))(liquid)
        )
        with continuous():
            upwind = array_module(passing, profile).where(passing[:-1] >= 0, tops[:-1], bottoms[1:])
        inner = passing[:-1] * upwind
        if self.mixing is not None:
            conductance = self.mixing(liquid) / geometry.thickness * (geometry.areas[:-1] / self.grid.gaps)
            inner = inner + conductance * (profile[:-1] - profile[1:])
        return inner, tops[-1]

    def declare_outputs(self, view: View) -> None:
        """Declares the fluxes, mean concentrations and process rates. `view` gives the liquid's values."""
        builder, matrix, prefix = self.builder, self.matrix, self.prefix

        def amount(value: OfValues, *, mean: bool = False) -> OfValues:
            """`value` integrated over the film per area of carrier, or with `mean` averaged over it."""

            def summed(values: MatrixValues) -> Any:
                liquid = view(values)
                geometry = liquid.once(self.geometry)
                weight = 1 / geometry.volumes.sum() if mean else geometry.thickness
                return weight * (geometry.volumes * value(liquid.once(self.cells))).sum()

            return summed

        def while_reacting(value: OfValues) -> OfValues:
            return lambda values: self._reacting(values, value(values))

        def flux(kind: str, name: str) -> OfValues:
            return while_reacting(lambda values: getattr(view(values).once(self.balance), kind)[name])

        def profile(name: str) -> OfValues:
            ones = np.ones_like(self.grid.widths)
            return lambda values: (view(values).once(self.cells)[name] * ones)[::-1]

        for name in [*self.diffusivity, *self.solids, *self.excluded]:
            unit = matrix.unit_of(name)
            flux_unit = builder.per_time(_per_area(unit))
            builder.output(
                f"{prefix}flux_{name}",
                flux("uptake", name),
                flux_unit,
                description=f"Flux of {name} from the liquid into the film",
            )
            if name in self.membrane:
                builder.output(
                    f"{prefix}membrane_flux_{name}",
                    flux("membrane", name),
                    flux_unit,
                    description=f"Flux of {name} from the membrane into the film",
                )
            if name not in self.excluded:
                mean = amount(matrix.term(name, name), mean=True)
                builder.output(
                    f"{prefix}mean_{name}", mean, unit, description=f"{name} averaged over the film"
                )
        for name, row in matrix.rows.items():
            builder.output(
                self._name(f"rate_{identifier(name)}"),
                while_reacting(amount(row.rate)),
                builder.per_time(_per_area(matrix.basis(name))),
                description=f"Rate of {name} in the film, per area of carrier",
            )
        for name in getattr(matrix, "profiled", ()):
            builder.output(
                self._name(name),
                profile(name),
                matrix.unit_of(name),
                dims=self.dimension,
                description=f"{name} in the film",
            )


def _cell_differences(at_tops: Any) -> Any:
    """Top minus bottom for each cell, of a quantity that is given at the tops and is 0 at the base."""
    return array_module(at_tops).concatenate([at_tops[:1], at_tops[1:] - at_tops[:-1]])


def _for_each(given: Any, names: list[str], label: str) -> Mapping[str, Value]:
    """A setting by solid, from either a mapping or one value for all of `names`."""
    return (
        entries(given, names, label, "solid") if isinstance(given, Mapping) else dict.fromkeys(names, given)
    )


def _per_area(unit: str) -> str:
    """The unit of a concentration times a length: `g/m2` for `g/m3`."""
    if unit.endswith("/m3"):
        return unit.removesuffix("3") + "2"
    return f"m ({unit})" if unit else ""
