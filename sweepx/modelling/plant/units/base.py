"""The contract of a plant's units, and those that only bring or route water: influent, mixer and splitter."""

import abc
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from sweepx.modelling.gujer import MatrixValues
from sweepx.modelling.gujer.terms import Term, Value, mistake
from sweepx.modelling.plant.flows import Flows
from sweepx.modelling.plant.network import Names, Ports, stream_names
from sweepx.modelling.plant.quantities import Quantities, as_vector, by_component
from sweepx.modelling.reactors.builder import ModelBuilder


class PlantBuilder:
    """What a unit can read and add to as it declares itself."""

    #: Set once the sources have declared themselves, and before any other unit does.
    flows: Flows

    def __init__(self, builder: ModelBuilder) -> None:
        self.builder, self.quantities = builder, Quantities(builder.matrix)
        #: The flow of each stream that enters the plant, as given, and its concentrations.
        self.source_flows: dict[str, Value] = {}
        self.influents: dict[str, dict[str, Term]] = {}
        #: The components that come from outside, or that have states outside the stirred tanks. A population
        #: must be one state that can wash out, so these are not declared as populations.
        self.seeded: set[str] = set()

    def require_solids(self, name: str, reason: str) -> None:
        if not self.builder.solids:
            raise mistake(f"'{name}' {reason}, but no component has `particulate: true`.", name)


@dataclass
class Feed:
    """What a unit is given at one moment.

    `vector` holds the concentrations of its mixed inlets, in the order of the matrix's components; it is None
    for a source. `flows` has the flow of every stream of the plant, in m3 per time. `values` has the time,
    the parameters and the states, and `signals` the sensors, the controllers and each `<stream>_Q`.
    """

    vector: Any
    flows: Mapping[str, Any]
    values: MatrixValues
    signals: Mapping[str, Any]

    @cached_property
    def concentrations(self) -> dict[str, Any]:
        """`vector`, by component."""
        return by_component(self.values, self.vector)


class PlantUnit(abc.ABC):
    """One unit of a plant. To add a kind of unit, put a file in this folder that holds

    - a subclass that is a `dataclass(kw_only=True)`. Its fields are its keys, in a model file and in Python;
    - `TYPES`, a dict from the value of the key `type` to that subclass.

    A unit is made anew for each model, so `declare` may keep the parsed settings on it. The plant finds all
    flows itself: as much water leaves a unit as enters it.
    """

    name: str  # Set by the plant.

    @abc.abstractmethod
    def ports(self) -> Ports:
        """The streams that enter and leave the unit. A lone outlet has the unit's own name."""

    def declare(self, plant: PlantBuilder) -> None:  # noqa: B027
        """Parses and checks the unit's settings, and declares its states and outputs."""

    def outflows(self, feed: Feed) -> list[Any]:
        """The concentrations in each outlet, each as a vector like `feed.vector`. By default the feed's."""
        return [feed.vector] * len(self.ports().outlets)

    def rates(self, feed: Feed) -> dict[str, Any]:
        """The time derivative of each of the unit's states, by state."""
        return {}


@dataclass(kw_only=True)
class Influent(PlantUnit):
    """Water from outside. A component that is not listed is 0."""

    flow: Value
    concentrations: Mapping[str, Value] = field(default_factory=dict)

    def ports(self) -> Ports:
        return Ports(None, [self.name], only_routes=True)

    def declare(self, plant: PlantBuilder) -> None:
        self._terms = plant.builder.influent(
            self.concentrations, f"_{self.name}" if plant.influents else "_in"
        )
        plant.source_flows[self.name], plant.influents[self.name] = self.flow, self._terms
        plant.seeded.update(self._terms)

    def outflows(self, feed: Feed) -> list[Any]:
        return [as_vector(feed.values, {name: term(feed.values) for name, term in self._terms.items()})]


@dataclass(kw_only=True)
class Mixer(PlantUnit):
    """Joins streams, and has no volume."""

    inlets: Names

    def ports(self) -> Ports:
        return Ports(stream_names(self.inlets, self.name), [self.name], only_routes=True)


@dataclass(kw_only=True)
class Splitter(PlantUnit):
    """Divides its feed among `outlets`, without changing its concentrations."""

    inlets: Names
    outlets: Sequence[str]

    def ports(self) -> Ports:
        inlets, outlets = stream_names(self.inlets, self.name), stream_names(self.outlets, self.name)
        if len(outlets) < 2:
            raise mistake(f"the splitter '{self.name}' needs at least two `outlets`.", self.name)
        return Ports(inlets, outlets, only_routes=True)


TYPES = {"influent": Influent, "mixer": Mixer, "splitter": Splitter}
