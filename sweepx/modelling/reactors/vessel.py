"""A mixed volume of liquid in which the matrix reacts: the part that tanks and plants are made of."""

import operator
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sweepx.modelling.gujer import MatrixValues
from sweepx.modelling.gujer.balances import total
from sweepx.modelling.gujer.matrix import identifier
from sweepx.modelling.gujer.terms import Term, Value, entries, mistake
from sweepx.modelling.reactors.biofilm.equations import FilmCells
from sweepx.modelling.reactors.biofilm.settings import Film
from sweepx.modelling.reactors.builder import ModelBuilder

Aeration = Mapping[str, Value | Mapping[str, Value]]
"""For each gas a set concentration, or `{"kLa": ..., "saturation": ...}`."""

Transport = Callable[[MatrixValues], Mapping[str, Any]]
"""From the vessel's scope: what flows bring of each component, less what they take, per volume and time."""


@dataclass(frozen=True, kw_only=True)
class Contents:
    """The settings that every mixed volume has. `initial` and `parameters` replace those of the matrix."""

    fixed: Mapping[str, Value] = field(default_factory=dict)
    aeration: Aeration = field(default_factory=dict)
    initial: Mapping[str, Value] = field(default_factory=dict)
    parameters: Mapping[str, Value] = field(default_factory=dict)


class Gases(NamedTuple):
    held: dict[str, Term]
    transfer: dict[str, tuple[Term, Term]]

    def transferred(self, scope: MatrixValues) -> dict[str, Any]:
        return {
            name: kLa(scope) * (saturation(scope) - scope[name])
            for name, (kLa, saturation) in self.transfer.items()
        }


class Balance(NamedTuple):
    rates: dict[str, Any]  # by state
    supplied: dict[str, Any]  # by component, for those that are fixed or aerated


def read_gases(
    assembly: ModelBuilder, fixed: Mapping[str, Value], aeration: Aeration, also: Collection[str] = ()
) -> Gases:
    matrix = assembly.matrix
    gases = Gases(assembly.by_component(fixed, "`fixed`"), {})
    for name, given in entries(aeration, matrix.components, "`aeration`").items():
        if name in fixed:
            raise mistake(f"{name} is under both `fixed` and `aeration`. Keep one.", name)
        if not isinstance(given, Mapping):
            gases.held.update(assembly.by_component({name: given}, "`aeration`"))
            continue
        if len(entries(given, ("kLa", "saturation"), f"the aeration of {name}", "key")) < 2:
            raise mistake(f"the aeration of {name} needs both `kLa` and `saturation`.", name)
        gases.transfer[name] = (
            assembly.setting(given["kLa"], f"`kLa` of {name}", assembly.per_time(), also=also),
            assembly.setting(given["saturation"], f"`saturation` of {name}", matrix.unit_of(name) or None),
        )
    for name, value in gases.held.items():
        if read := sorted(matrix.reads(value) & set(matrix.components)):
            raise mistake(f"the set value of {name} cannot depend on the component {read[0]}.", value)
    return gases


def read_overrides(assembly: ModelBuilder, given: Mapping[str, Value]) -> dict[str, Term]:
    matrix = assembly.matrix
    overrides = {
        name: assembly.setting(value, f"'{name}'", matrix.unit_of(name) or None, None, constant=True)
        for name, value in entries(given, matrix.parameters, "`parameters`", "parameter").items()
    }
    for name, value in overrides.items():
        described = matrix.parameters[name]
        for limit, holds, side in (
            (described.min, operator.ge, "below"),
            (described.max, operator.le, "above"),
        ):
            if limit is not None:
                assembly.require(
                    lambda scope, value=value, limit=limit, holds=holds: holds(value(scope), limit),  # type: ignore[misc]
                    f"'{name}' ({value.text}) cannot be {side} {limit:g}.",
                    value,
                )
    return overrides


def read_initial(assembly: ModelBuilder, given: Mapping[str, Value]) -> dict[str, Term]:
    own = {name: component.initial for name, component in assembly.matrix.components.items()}
    replaced = entries(given, own, "`initial`")
    return assembly.by_component({**own, **replaced}, "`initial`", constant=True)


class Vessel:
    """Declares its states on the assembly, named `prefix + component`.

    A component that is `fed` from outside cannot die out, so its state is no population. `also` lists
    further states that a `kLa` may read, such as that of a controller.
    """

    def __init__(
        self,
        assembly: ModelBuilder,
        contents: Contents,
        *,
        film: Film | None = None,
        prefix: str = "",
        fed: Collection[str] = (),
        also: Collection[str] = (),
    ) -> None:
        self.assembly, self.matrix, self.prefix = assembly, assembly.matrix, prefix
        self.gases = read_gases(assembly, contents.fixed, contents.aeration, also)
        self.overrides = read_overrides(assembly, contents.parameters)
        self.reacts = film is None or film.suspended
        initial = read_initial(assembly, contents.initial) | self.gases.held
        components = self.matrix.components
        self.absent = [name for name in components if components[name].particulate and not self.reacts]
        self.free = [name for name in components if name not in self.gases.held and name not in self.absent]
        for name in self.free:
            component = components[name]
            # What detaches from a film keeps the liquid seeded.
            population = component.population and name not in fed and film is None
            assembly.state(
                prefix + name,
                initial[name],
                component.unit,
                population=population,
                description=component.description,
            )
        self.film = None if film is None else FilmCells(assembly, film, initial, prefix)

    def view(self, scope: MatrixValues) -> MatrixValues:
        """The scope inside the vessel, where each component's name is its concentration here."""
        return scope.once(self._inside)

    def _inside(self, scope: MatrixValues) -> MatrixValues:
        scope = scope.at({name: value(scope) for name, value in self.overrides.items()})
        return scope.at(
            {name: getattr(scope.y, self.prefix + name) for name in self.free}
            | {name: value(scope) for name, value in self.gases.held.items()}
            | dict.fromkeys(self.absent, 0.0)
        )

    def balance(self, inside: MatrixValues, transport: Mapping[str, Any]) -> Balance:
        """The rates of the vessel's states, given `view(scope)` and the net inflow per volume and time."""
        transferred = self.gases.transferred(inside)
        sources = [transport, transferred, self.matrix.conversion(inside) if self.reacts else {}]
        rates = {}
        if self.film is not None:
            motion, area = inside.once(self.film.motion), self.film.area(inside)
            sources.append({name: -area * flux for name, flux in motion.uptake.items()})
            rates = motion.rates

        def net(name: str) -> Any:
            return total([source[name] for source in sources if name in source])

        return Balance(
            rates | {self.prefix + name: net(name) for name in self.free},
            transferred | {name: -net(name) for name in self.gases.held},
        )

    def declare_outputs(self, supplied: Callable[[MatrixValues], Mapping[str, Any]]) -> None:
        """The fixed concentrations, process rates and supplies, and the film's fluxes."""
        assembly, prefix = self.assembly, self.prefix
        for name in self.gases.held:
            description = self.matrix.components[name].description
            assembly.output_of(
                prefix + name, self.view, name, self.matrix.unit_of(name), description=description
            )
        for name in [*self.gases.held, *self.gases.transfer]:
            unit, description = assembly.per_time(self.matrix.unit_of(name)), f"{name} supplied per volume"
            assembly.output_of(f"{prefix}supplied_{name}", supplied, name, unit, description=description)
        if self.reacts:
            declare_rates(assembly, self.view, prefix)
        if self.film is not None:
            self.film.declare_outputs(self.view)


def declare_rates(
    assembly: ModelBuilder,
    view: Callable[[MatrixValues], MatrixValues],
    prefix: str = "",
    gate: Callable[[MatrixValues, Any], Any] = lambda scope, rate: rate,
) -> None:
    for name, row in assembly.matrix.rows.items():
        assembly.output(
            f"{prefix}rate_{identifier(name)}",
            lambda scope, rate=row.rate: gate(scope, rate(view(scope))),  # type: ignore[misc]
            assembly.per_time(assembly.matrix.basis(name)),
            description=assembly.matrix.processes[name].description or f"Rate of {name}",
        )
