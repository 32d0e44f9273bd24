"""`Plant`: makes its units from their keys, checks how they are joined, and has each declare itself."""

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import MISSING, dataclass, field
from typing import Any, TypeVar, cast

from sweepx.errors import InputError, unknown_name
from sweepx.modelling.gujer.terms import Value, blame, mistake
from sweepx.modelling.plant.control import ControllerSettings, PIController
from sweepx.modelling.plant.flows import WASTAGE, Flows
from sweepx.modelling.plant.network import Names, Network, check_name
from sweepx.modelling.plant.outputs import declare_outputs
from sweepx.modelling.plant.sludge_loop import sludge_loop
from sweepx.modelling.plant.streams import Flowsheet
from sweepx.modelling.plant.units import class_of, unit_types
from sweepx.modelling.plant.units.base import PlantBuilder, PlantUnit
from sweepx.modelling.plant.units.tanks import Tanks, TankUnit
from sweepx.modelling.reactors.biofilm.settings import Film
from sweepx.modelling.reactors.builder import ModelBuilder, Reactor, naming
from sweepx.modelling.reactors.period import declare_period

MOST_UNITS = 500

T = TypeVar("T")


@dataclass(frozen=True, kw_only=True)
class Plant(Reactor):
    """Tanks, biofilm reactors and separators, joined by streams. `model(matrix)` gives its `Model`.

    The arguments are the keys of `plant` in a model file, which the manual's page "Plants" lists in full.
    Each value is a number, a number with a unit such as `"3 min"`, or a formula. Plain numbers are in m, m3,
    the matrix's unit of time, and each component's own unit.

    Args:
        units: For each unit's name, a dict of its `type` and that type's keys, such as
            `{"type": "tank", "inlets": ["feed", "returned"], "volume": 500}`. The types are `influent`,
            `tank`, `biofilm`, `mixer`, `splitter`, `clarifier`, `selector` and `settler`. A unit with one
            outlet gives that stream its own name. A `film` is a `Film`, or a dict of its arguments.
        leaving: The streams that leave the plant.
        flows: The flows in m3 per time, by stream, of as many streams as the water balances leave open.
            `{"SRT": 15}` in place of a flow makes that stream hold the sludge age.
        controllers: For each PI controller's name, a dict of `measure`, `set_point`, `gain` and
            `integral_time`, and optionally `tracking_time`, `min`, `max`, `initial` and `unit`. A `kLa` or a
            flow reads its output by that name.
        report: The streams along the outputs' dimension `stream`. By default all.
        sludge_age: The `tanks` whose solids count towards the sludge age, and the `streams` by which they are
            lost. By default those of the activated sludge loop.
        period: The time after which every formula of `time` repeats. The steady state is then the periodic
            one.
    """

    units: Mapping[str, Mapping[str, Any]]
    leaving: Names
    flows: Mapping[str, Value | Mapping[str, Value]] = field(default_factory=dict)
    controllers: Mapping[str, Mapping[str, Value]] = field(default_factory=dict)
    report: Names | None = None
    sludge_age: Mapping[str, Names] = field(default_factory=dict)
    period: Value | None = None

    def build(self, builder: ModelBuilder) -> None:
        units = self._make_units()
        network = Network({name: unit.ports() for name, unit in units.items()}, self.leaving)
        plant = PlantBuilder(builder)
        # Each step may read the parameters and names that those before it have added.
        for name in network.sources:
            with naming(name):
                units[name].declare(plant)
        sensors = {
            f"{tank}_{name}": (tank, name) for tank in network.tanks for name in plant.quantities.names
        }
        controllers = self._make_controllers(builder, sensors)
        plant.flows = flows = Flows(
            builder, network, plant.source_flows, self.flows, [*sensors, *controllers]
        )
        _start_from_default_influent(plant)
        others = {name: unit for name, unit in units.items() if name not in network.tanks}
        for name, unit in others.items():
            if name not in network.sources:
                with naming(name), blame(name):
                    unit.declare(plant)
        tank_units = {name: cast(TankUnit, units[name]) for name in network.tanks}
        tanks = Tanks(plant, tank_units, [*sensors, *controllers, *flows.names])
        _declare_wastage(plant, network)

        read = builder.matrix.reads(*builder.terms)
        sensors = {name: place for name, place in sensors.items() if name in read}
        loop = sludge_loop(network, _mapping(self.sludge_age, "sludge_age"), flows.wasted)
        flowsheet = Flowsheet(
            builder.matrix, network, plant.quantities, flows, tanks, others, controllers, sensors, loop
        )
        builder.rates = lambda values: flowsheet.at(values).rates()
        declare_outputs(builder, flowsheet, self.report)
        declare_period(builder, self.period, tank_units)

    def _make_units(self) -> dict[str, PlantUnit]:
        if not 1 <= len(_mapping(self.units, "units")) <= MOST_UNITS:
            raise InputError(f"a plant has 1 to {MOST_UNITS} units, not {len(self.units)}.")
        types, units = unit_types(), {}
        for name, given in self.units.items():
            check_name(name, "unit")
            keys = dict(_mapping(given, name))
            if "type" not in keys:
                raise mistake(f"'{name}' needs the key 'type'.", name)
            kind = class_of(name, keys.pop("type"), types)
            with naming(name):
                if not isinstance(keys.get("film"), Film | None):
                    keys["film"] = _from_keys(Film, "film", keys["film"])
                units[name] = _from_keys(kind, name, keys)
            vars(units[name])["name"] = name  # Not a key, and the unit's class may be frozen.
        return units

    def _make_controllers(self, builder: ModelBuilder, sensors: Iterable[str]) -> dict[str, PIController]:
        controllers: dict[str, PIController] = {}
        for name, keys in _mapping(self.controllers, "controllers").items():
            check_name(name, "controller")
            with naming(name):
                settings = _from_keys(ControllerSettings, name, keys)
                controllers[name] = PIController(builder, name, settings, [*sensors, *controllers])
        return controllers


def _start_from_default_influent(plant: PlantBuilder) -> None:
    """Under a series that repeats, a steady start takes the influent's parameters at their defaults."""
    matrix = plant.builder.matrix
    terms = [plant.flows.formulas[stream] for stream in plant.source_flows]
    terms += [term for influent in plant.influents.values() for term in influent.values()]
    plant.builder.start_defaults += sorted(map(str, matrix.reads(*terms) & set(matrix.parameters)))


def _declare_wastage(plant: PlantBuilder, network: Network) -> None:
    """Declares the flow that holds the sludge age, if one does, as an algebraic state."""
    builder, flows = plant.builder, plant.flows
    if flows.wasted is None:
        return
    plant.require_solids(flows.wasted, "sets the SRT")
    if not network.tanks:
        raise mistake("the SRT is that of the solids in tanks, and there is no tank.", flows.srt)
    description = "The flow that holds the SRT"
    builder.state(
        WASTAGE, lambda values: 0.0, builder.per_time("m3"), algebraic=True, description=description
    )


def _mapping(given: Any, name: str) -> Mapping[str, Any]:
    if not isinstance(given, Mapping):
        raise mistake(f"'{name}' must be a mapping of keys to values, not {type(given).__name__}.", name)
    return given


def _from_keys(kind: type[T], name: str, keys: Any) -> T:
    """The dataclass `kind`, with a key for each field. `name` is what messages call it."""
    fields = {entry.name: entry for entry in dataclasses.fields(kind)}  # type: ignore[arg-type]
    for key in _mapping(keys, name):
        if key not in fields:
            raise mistake(unknown_name("key", str(key), fields), key)
    # Drop a key whose value is None, unless its field has a plain default that would silently apply.
    given = {
        key: value
        for key, value in keys.items()
        if value is not None or fields[key].default not in (MISSING, None)
    }
    for key, entry in fields.items():
        if key not in given and entry.default is entry.default_factory is MISSING:
            raise mistake(f"'{name}' needs the key '{key}'.", name)
    return kind(**given)
