"""`reactor: {plant: ...}`."""

import dataclasses
from typing import Any

from sweepx.config.node import ConfigNode
from sweepx.errors import unknown_name
from sweepx.model_files.kinds.biofilm import read_film
from sweepx.model_files.reactors import read_fields
from sweepx.modelling import plant
from sweepx.modelling.gujer.terms import Placed

_TYPES: dict[str, type] = {
    "influent": plant.Influent,
    "tank": plant.Basin,
    "biofilm": plant.Basin,
    "mixer": plant.Mixer,
    "splitter": plant.Splitter,
    "clarifier": plant.Clarifier,
    "selector": plant.Selector,
    "settler": plant.Settler,
}


def read(node: ConfigNode) -> plant.Plant:
    return read_fields(
        plant.Plant,
        node,
        units=lambda units: {Placed(name, unit.place): _read_unit(unit) for name, unit in units.items()},
        controllers=lambda loops: {
            Placed(name, loop.place): read_fields(plant.Controller, loop) for name, loop in loops.items()
        },
    )


def _read_unit(node: ConfigNode) -> Any:
    kind = node["type"].text()
    if kind not in _TYPES:
        raise node["type"].error(f"in '{node.name}': {unknown_name('type', kind, _TYPES)}")
    if kind == "biofilm" and "film" not in node:
        raise node.error(f"the biofilm reactor '{node.name}' needs the key 'film'.")
    settings = {key: value for key, value in node.value.items() if key != "type"}
    return read_fields(_TYPES[kind], dataclasses.replace(node, value=settings), film=read_film)
