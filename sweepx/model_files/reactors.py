"""Reads the section `reactor` of a model file into the `Reactor` that Python would make of the same keys."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

from sweepx.config.node import ConfigNode
from sweepx.errors import unknown_name
from sweepx.model_files.fields import read_fields, read_keys, scalar
from sweepx.modelling.gujer import Matrix
from sweepx.modelling.gujer.terms import Placed
from sweepx.modelling.reactors import SBR, Batch, Biofilm, Film, Phase, Reactor, Repeat, Tank
from sweepx.modelling.reactors.sbr.phases import KEYS

MatrixReader = Callable[[ConfigNode], Matrix]
"""Reads the matrix of the file that a node names."""


def _read_film(node: ConfigNode) -> Film:
    return read_fields(Film, node)


def _read_phases(node: ConfigNode) -> list[Phase | Repeat]:
    return [_read_phase(element) for element in node.elements()]


def _read_phase(node: ConfigNode) -> Phase | Repeat:
    """A phase is written as `- fill`, as `- settle: 30 min`, or as a kind with its keys under it."""
    if isinstance(node.value, str):
        node = ConfigNode({node.value: None}, node.source, node.keys)
    if len(node.items()) != 1:
        raise node.error("a phase is one kind with its keys under it, such as `- aerate: {duration: 2 h}`.")
    kind, keys = node.items()[0]
    if kind == "repeat":
        return read_fields(Repeat, keys, phases=_read_phases)
    if kind not in KEYS:
        raise keys.error(unknown_name("phase", kind, [*KEYS, "repeat"]))
    placed = Placed(kind, keys.place)
    if keys.value is None:
        return Phase(placed)
    if not isinstance(keys.value, dict):
        return Phase(placed, duration=scalar(keys))
    with_kind = ConfigNode({**keys.only(*KEYS[kind]).value, "kind": kind}, keys.source, keys.keys)
    return dataclasses.replace(read_fields(Phase, with_kind), kind=placed)


def _read_plant(node: ConfigNode, read_matrix: MatrixReader) -> Reactor:
    # Imported here, so that a model without a plant does not wait for it.
    from sweepx.modelling.plant import Plant
    from sweepx.modelling.plant.control import CONTROLLERS, Sensor
    from sweepx.modelling.plant.costs import Costs
    from sweepx.modelling.plant.units import class_of, unit_types

    types = unit_types()

    def read_typed(
        part: ConfigNode, types: Mapping[str, type], *common: str, **readers: Any
    ) -> dict[str, Any]:
        """`common` are the keys that a part has whatever its class."""
        chosen = {key: Placed(part[key].text(), part[key].place) for key in common if key in part}
        keys = dataclasses.replace(
            part, value={key: child.value for key, child in part.items() if key not in chosen}
        )
        return chosen | read_keys(class_of(part.name, chosen.get("type", "pi"), types), keys, **readers)

    def read_unit(unit: ConfigNode) -> dict[str, Any]:
        unit["type"].text()  # Refuses a unit with no type: only a controller has a default one.
        return read_typed(unit, types, "type", "matrix", film=_read_film, phases=_read_phases)

    def by_name(read: Callable[[ConfigNode], Any]) -> Callable[[ConfigNode], dict[str, Any]]:
        return lambda section: {Placed(name, entry.place): read(entry) for name, entry in section.items()}

    return read_fields(
        Plant,
        node,
        units=by_name(read_unit),
        controllers=by_name(lambda controller: read_typed(controller, CONTROLLERS, "type")),
        sensors=by_name(lambda sensor: read_keys(Sensor, sensor)),
        matrices=by_name(read_matrix),
        costs=lambda costs: read_keys(Costs, costs),
    )


#: For each key under `reactor`, the function that reads what stands under it.
READERS: dict[str, Callable[[ConfigNode, MatrixReader], Reactor]] = {
    "batch": lambda node, _: read_fields(Batch, node),
    "biofilm": lambda node, _: read_fields(Biofilm, node, film=_read_film),
    "plant": _read_plant,
    "sbr": lambda node, _: read_fields(SBR, node, phases=_read_phases, film=_read_film),
    "tank": lambda node, _: read_fields(Tank, node),
}
