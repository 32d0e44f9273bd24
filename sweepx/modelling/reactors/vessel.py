"""The mass balance of a completely mixed volume, which every reactor and every tank of a plant uses.

For each component, per volume and time:

    d(concentration)/dt = transport + gas transfer + reaction + exchange with a biofilm

The reactor computes the transport from its own flows, and `Vessel` adds the rest. A held component stays at
its set value, and what that takes is reported as its supply.

Whatever acts in any liquid belongs here: its states in `Vessel.__init__`, its names in `view`, its rates in
`balance`, and its outputs in `declare_contents`. A key in `VesselSettings` reaches batches, tanks and plants.
An SBR has keys of its own, since they differ from phase to phase.
"""

import functools
import operator
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sweepx.modelling.gujer import MatrixValues
from sweepx.modelling.gujer.balances import total
from sweepx.modelling.gujer.matrix import identifier
from sweepx.modelling.gujer.terms import Term, Value, entries, mistake
from sweepx.modelling.reactors.biofilm.equations import FilmEquations
from sweepx.modelling.reactors.biofilm.settings import Film
from sweepx.modelling.reactors.builder import ModelBuilder, View, naming

Aeration = Mapping[str, Value | Mapping[str, Value]]
"""For each gas, a set concentration, or `{"kLa": ..., "saturation": ...}`."""

Select = Callable[[Sequence[Term | None], MatrixValues, Any], Any]
"""The signature of `Arrangement.select`."""


@dataclass(frozen=True, kw_only=True)
class VesselSettings:
    """The keys that a batch, a tank and a plant's tanks share. `Tank` describes them."""

    fixed: Mapping[str, Value] = field(default_factory=dict)
    aeration: Aeration = field(default_factory=dict)
    initial: Mapping[str, Value] = field(default_factory=dict)
    parameters: Mapping[str, Value] = field(default_factory=dict)


class ComponentSupply(NamedTuple):
    """The components that `fixed` and `aeration` supply, parsed."""

    held: dict[str, Term]  # the set concentration
    transfer: dict[str, tuple[Term, Term]]  # kLa, and the concentration at saturation


class OperatingConditions(NamedTuple):
    """The parsed settings of one tank, or of one phase of an SBR."""

    supply: ComponentSupply
    overrides: dict[str, Term]  # the matrix's parameters that have other values here
    initial: dict[str, Term]  # of every component
    reacts: bool = True


class MassBalance(NamedTuple):
    rates: dict[str, Any]  # the time derivative of each of the vessel's states, by state
    supplied: dict[str, Any]  # per volume and time, for each component that is held or aerated


class Arrangement:
    """Says where or when each of a vessel's `cases` applies. Here there is one, which always does.

    A plant's stirred tanks are one vessel with a case for each tank, and an SBR is one with a case for each
    phase. Their subclasses make that choice, and `Vessel` writes the balance once in terms of it. Arguments
    that are sequences have one entry for each case.
    """

    #: The dimension that the vessel's states and outputs run over, or () if they are scalars.
    dims: str | tuple[()] = ()

    def __init__(self, cases: Sequence[OperatingConditions]) -> None:
        self.cases = cases

    def stateless(self) -> dict[str, Term]:
        """The held components that need no state, with their set values."""
        return self.cases[0].supply.held

    def select(self, terms: Sequence[Term | None], values: MatrixValues, otherwise: Any) -> Any:
        """The value of the term of whichever case applies, or `otherwise` if that case has none."""
        return otherwise if terms[0] is None else terms[0](values)

    def where(self, flags: Iterable[bool], values: MatrixValues, value: Any, otherwise: Any) -> Any:
        """`value` in the cases that are flagged, and `otherwise` in the rest."""
        return value if all(flags) else otherwise

    def held_concentration(self, set_values: Sequence[Term | None], values: MatrixValues, state: Any) -> Any:
        """The concentration of a component that has a state, although some cases hold it."""
        return state

    def held_rate(
        self, is_held: Iterable[bool], values: MatrixValues, net: Any, concentration: Any, state: Any
    ) -> Any:
        """The rate of such a state: `net` where it is not held."""
        return self.where([not flag for flag in is_held], values, net, 0.0)


class Vessel:
    """A mixed volume, or an array of them. Making one declares its states on the builder.

    The states and outputs start with `prefix`. The states of an array also carry the name of its dimension,
    as in `tank_S_NH4`. A `seeded` component is brought in from elsewhere and cannot wash out, so its state
    is not declared as a population.
    """

    def __init__(
        self,
        builder: ModelBuilder,
        arrangement: Arrangement,
        *,
        film: Film | None = None,
        prefix: str = "",
        seeded: Collection[str] = (),
    ) -> None:
        self.builder, self.matrix, self.arrangement = builder, builder.matrix, arrangement
        self.prefix, self.cases = prefix, arrangement.cases
        self._state_prefix = f"{prefix}{arrangement.dims}_" if arrangement.dims else prefix
        self._held = _union(case.supply.held for case in self.cases)
        self._aerated = _union(case.supply.transfer for case in self.cases)
        self._suspended = film is None or film.suspended
        components = self.matrix.components
        self.stateless = arrangement.stateless()
        self.absent = [name for name in components if components[name].particulate and not self._suspended]
        self.with_state = [
            name for name in components if name not in self.stateless and name not in self.absent
        ]
        for name in self.with_state:
            component, initial = components[name], [case.initial[name] for case in self.cases]
            builder.component_state(
                name,
                self._state_prefix + name,
                functools.partial(arrangement.select, initial, otherwise=0.0),
                dims=arrangement.dims,
                # Solids that detach from a film seed the liquid.
                population=component.population and name not in seeded and film is None,
                description=component.description,
            )
        liquid = self.cases[0].initial | self.stateless
        self.film = None if film is None else FilmEquations(builder, film, liquid, prefix, self._reacting)

    def refuse_absent(self, influent: Mapping[str, Term]) -> None:
        for name in self.absent:
            if name in influent:
                message = f"the influent brings {name}, but the film has `suspended: false`."
                raise mistake(message, influent[name])

    def view(self, values: MatrixValues) -> MatrixValues:
        """The values inside the vessel: its own parameters, and each component's concentration in it."""
        values = with_overrides(values, [case.overrides for case in self.cases], self.arrangement.select)
        # A state without a prefix is found under its component's name already.
        local = {name: self._state(values, name) for name in self.with_state if self._state_prefix}
        for name in self._held:
            if name in self.with_state:
                state = local[name] if name in local else values[name]
                local[name] = self.arrangement.held_concentration(self._set_values(name), values, state)
        local |= {name: value(values) for name, value in self.stateless.items()}
        return values.at(local | dict.fromkeys(self.absent, 0.0))

    def cached_view(self, values: MatrixValues) -> MatrixValues:
        """`view`, made once for each moment, so that all outputs share one evaluation of the film."""
        return values.once(self.view)

    def balance(
        self,
        inside: MatrixValues,
        transport: Mapping[str, Any],
        signals: Mapping[str, Any] | None = None,
        fullness: Any = None,
    ) -> MassBalance:
        """The rates of the vessel's states, and the supplies.

        Args:
            inside: What `view` returns.
            transport: By component, what the flows bring less what they take, per volume and time.
            signals: A plant's sensors, controllers and flows, which a `kLa` may read.
            fullness: The liquid's volume as a share of the full tank's, if that changes.
        """
        arrangement = self.arrangement
        transferred = self._transferred(inside, inside.at(signals or {}))
        made = self.matrix.conversion(inside) if self._suspended else {}
        sources = [
            transport,
            transferred,
            {name: self._reacting(inside, rate) for name, rate in made.items()},
        ]
        rates: dict[str, Any] = {}
        if self.film is not None:
            rates, released = self.film.exchange(inside)
            sources.append(released if fullness is None else {n: r / fullness for n, r in released.items()})

        def summed(name: str) -> Any:
            return total([source[name] for source in sources if name in source])

        net, supplied = {name: summed(name) for name in self.with_state}, dict(transferred)
        for name in self._held:
            if name not in net:
                supplied[name] = -summed(name)
                continue
            is_held = np.array([value is not None for value in self._set_values(name)])
            supplied[name] = arrangement.where(is_held, inside, -net[name], transferred.get(name, 0.0))
            state = self._state(inside, name)
            net[name] = arrangement.held_rate(is_held, inside, net[name], inside[name], state)
        return MassBalance(rates | {self._state_prefix + name: rate for name, rate in net.items()}, supplied)

    def declare_outputs(self, view: View, supplied: Callable[[MatrixValues], Mapping[str, Any]]) -> None:
        """Declares all outputs of the vessel and its film. `supplied` gives `MassBalance.supplied`."""
        self.declare_contents(view)
        for name in _union([self._held, self._aerated]):
            self.builder.output_of(
                f"{self.prefix}supplied_{name}",
                supplied,
                name,
                self.builder.per_time(self.matrix.unit_of(name)),
                dims=self.arrangement.dims,
                description=f"{name} supplied per volume",
            )
        self.declare_reactions(view)

    def declare_reactions(self, view: View) -> None:
        """Declares the rates of the processes in the liquid, and the outputs of the film."""
        if self._suspended:
            self._declare_process_rates(view)
        if self.film is not None:
            self.film.declare_outputs(view)

    def declare_contents(self, view: View) -> None:
        """Declares as outputs the concentrations that are not states."""
        for name in self.stateless:
            component = self.matrix.components[name]
            self.builder.output_of(
                self.prefix + name, view, name, component.unit, description=component.description
            )

    def _declare_process_rates(self, view: View) -> None:
        """Declares the outputs `rate_<process>`."""
        ones = np.ones(len(self.cases))  # A rate that reads no component is a scalar, even in an array.

        def process_rate(rate: Term, values: MatrixValues) -> Any:
            value = self._reacting(values, rate(view(values)))
            return value * ones if self.arrangement.dims else value

        for name, row in self.matrix.rows.items():
            self.builder.output(
                f"{self.prefix}rate_{identifier(name)}",
                functools.partial(process_rate, row.rate),
                self.builder.per_time(self.matrix.basis(name)),
                dims=self.arrangement.dims,
                description=self.matrix.processes[name].description or f"Rate of {name}",
            )

    def _state(self, values: MatrixValues, component: str) -> Any:
        return getattr(values.y, self._state_prefix + component)

    def _set_values(self, component: str) -> list[Term | None]:
        return [case.supply.held.get(component) for case in self.cases]

    def _transferred(self, inside: MatrixValues, with_signals: MatrixValues) -> dict[str, Any]:
        """`kLa (saturation - concentration)` for each gas. It is 0 in a case that does not aerate."""
        transferred = {}
        for name in self._aerated:
            pairs = [case.supply.transfer.get(name, (None, None)) for case in self.cases]
            kLa, saturation = (
                self.arrangement.select(terms, with_signals, 0.0) for terms in zip(*pairs, strict=True)
            )
            transferred[name] = kLa * (saturation - inside[name])
        return transferred

    def _reacting(self, values: MatrixValues, rate: Any) -> Any:
        """`rate`, or 0 in the cases in which nothing reacts."""
        flags = [case.reacts for case in self.cases]
        return rate if all(flags) else self.arrangement.where(flags, values, rate, 0.0)


def with_overrides(
    values: MatrixValues, overrides: Sequence[Mapping[str, Term]], select: Select
) -> MatrixValues:
    """`values`, with each overridden parameter taken from the case (tank or phase) that applies."""
    return values.at(
        {
            name: select([own.get(name) for own in overrides], values, values[name])
            for name in _union(overrides)
        }
    )


def read_conditions(
    builder: ModelBuilder, vessels: Mapping[str, VesselSettings], signals: Collection[str] = ()
) -> list[OperatingConditions]:
    """Parses and checks the settings of these vessels, by name. A lone one has the name `""`.

    `signals` are further names that a `kLa` may read, such as those of a plant's controllers.
    """

    def each(read: Callable[[VesselSettings], Any]) -> list[Any]:
        found = []
        for name, settings in vessels.items():
            with naming(name):
                found.append(read(settings))
        return found

    supplies = each(lambda settings: read_supply(builder, settings.fixed, settings.aeration, signals))
    overrides = each(lambda settings: _read_overrides(builder, settings.parameters))
    initial = each(lambda settings: read_initial(builder, settings.initial))
    return list(map(OperatingConditions, supplies, overrides, initial))


def read_supply(
    builder: ModelBuilder, fixed: Mapping[str, Value], aeration: Aeration, signals: Collection[str] = ()
) -> ComponentSupply:
    matrix = builder.matrix
    supply = ComponentSupply(builder.by_component(fixed, "`fixed`"), {})
    for name, given in entries(aeration, matrix.components, "`aeration`").items():
        if name in fixed:
            raise mistake(f"{name} is under both `fixed` and `aeration`. Keep one.", name)
        if not isinstance(given, Mapping):
            supply.held.update(builder.by_component({name: given}, "`aeration`"))
            continue
        if len(entries(given, ("kLa", "saturation"), f"the aeration of {name}", "key")) < 2:
            raise mistake(f"the aeration of {name} needs both `kLa` and `saturation`.", name)
        supply.transfer[name] = (
            builder.setting(given["kLa"], f"`kLa` of {name}", builder.per_time(), also=signals),
            builder.setting(given["saturation"], f"`saturation` of {name}", matrix.unit_of(name) or None),
        )
    for name, value in supply.held.items():
        if read := sorted(matrix.reads(value) & set(matrix.components)):
            raise mistake(f"the set value of {name} cannot depend on the component {read[0]}.", value)
    return supply


def read_initial(builder: ModelBuilder, given: Mapping[str, Value]) -> dict[str, Term]:
    """The initial concentration of every component: the one `given`, or else the matrix's."""
    own = {name: component.initial for name, component in builder.matrix.components.items()}
    replaced = entries(given, own, "`initial`")
    return builder.by_component({**own, **replaced}, "`initial`", constant=True)


def read_retention(builder: ModelBuilder, given: Mapping[str, Value]) -> dict[str, Term]:
    """For some of the solids, the fraction that stays behind when water leaves."""
    components = builder.matrix.components
    for name in entries(given, components, "`retention`"):
        if not components[name].particulate:
            raise mistake(f"only solids are retained, and {name} does not have `particulate: true`.", name)
    return builder.by_component(given, "`retention`", "fraction")


def _read_overrides(builder: ModelBuilder, given: Mapping[str, Value]) -> dict[str, Term]:
    """The values that replace parameters of the matrix. Each must keep to its parameter's range."""
    matrix = builder.matrix
    overrides = {
        name: builder.setting(value, f"'{name}'", matrix.unit_of(name) or None, None, constant=True)
        for name, value in entries(given, matrix.parameters, "`parameters`", "parameter").items()
    }
    for name, value in overrides.items():
        parameter = matrix.parameters[name]
        for limit, holds, side in (
            (parameter.min, operator.ge, "below"),
            (parameter.max, operator.le, "above"),
        ):
            if limit is not None:
                builder.require(
                    lambda values, value=value, limit=limit, holds=holds: holds(value(values), limit),  # type: ignore[misc]
                    f"'{name}' ({value.text}) cannot be {side} {limit:g}.",
                    value,
                )
    return overrides


def _union(groups: Iterable[Iterable[str]]) -> list[str]:
    """Every name once, in the order in which each first appears."""
    return list(dict.fromkeys(name for group in groups for name in group))
