"""The kinds of unit that a plant is made of. A new kind is a file in this folder: see `base.PlantUnit`."""

import importlib
import pkgutil
from collections.abc import Mapping
from typing import TypeVar

from sweepx.errors import unknown_name
from sweepx.modelling.gujer.terms import mistake
from sweepx.modelling.plant.units.base import PlantUnit

T = TypeVar("T")


def unit_types() -> dict[str, type[PlantUnit]]:
    """The class for each value of a unit's `type`, from the `TYPES` of every file in this folder."""
    modules = [importlib.import_module(f"{__name__}.{file.name}") for file in pkgutil.iter_modules(__path__)]
    return {name: kind for module in modules for name, kind in module.TYPES.items()}


def class_of(unit: str, type_name: object, types: Mapping[str, T]) -> T:
    """The class of the unit or controller of this name, whose `type` is `type_name`."""
    if str(type_name) not in types:
        raise mistake(f"in '{unit}': {unknown_name('type', str(type_name), types)}", type_name)
    return types[str(type_name)]
