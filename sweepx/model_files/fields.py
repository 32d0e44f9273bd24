"""Turns the nodes of a model file into the arguments of the Python classes, keeping each one's line."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

from sweepx.config.node import ConfigNode
from sweepx.modelling.gujer.terms import Placed
from sweepx.text import describe

T = TypeVar("T")


def placed(node: ConfigNode) -> Any:
    """The node as plain dicts and lists, in which every key, number and text is a `Placed` string."""
    if isinstance(node.value, dict):
        return {Placed(key, child.place): placed(child) for key, child in node.items()}
    if isinstance(node.value, list):
        return [placed(child) for child in node.elements()]
    return scalar(node)


def scalar(node: ConfigNode) -> Placed:
    if isinstance(node.value, bool) or not isinstance(node.value, str | int | float):
        raise node.error(f"'{node.name}' must be a number, a name or a formula, not {describe(node.value)}.")
    node.refuse_comma_in_number()
    return Placed(str(node.value).strip(), node.place)


def words(node: ConfigNode) -> Placed:
    """A unit or a description, which may be empty."""
    if isinstance(node.value, dict | list):
        raise node.error(f"'{node.name}' must be text, not {describe(node.value)}. Put it in quotes.")
    return Placed("" if node.value is None else str(node.value).strip(), node.place)


def read_fields(kind: type[T], node: ConfigNode, **readers: Callable[[ConfigNode], Any]) -> T:
    """An instance of the dataclass `kind`, made from `read_keys`."""
    given = read_keys(kind, node, **readers)
    with node.blame():
        return kind(**given)


def read_keys(kind: type, node: ConfigNode, **readers: Callable[[ConfigNode], Any]) -> dict[str, Any]:
    """The arguments of the dataclass `kind`, from a mapping that has a key for each field.

    An unknown key is refused, and so is a missing one whose field has no default. A mapping that is left
    empty counts as left out. `readers` read the fields that they are named for.
    """
    fields = {field.name: field for field in dataclasses.fields(kind)}
    given = {}
    for key, child in node.only(*fields).items():
        declared = str(fields[key].type)
        if key in readers:
            given[key] = readers[key](child)
        elif "bool" in declared:
            given[key] = child.parse(bool)
        elif key in ("unit", "description"):
            given[key] = words(child)
        elif child.value is not None or "Mapping" not in declared:
            given[key] = placed(child)
    for key, field in fields.items():
        if key not in given and field.default is field.default_factory is dataclasses.MISSING:
            raise node.error(f"'{node.name}' needs the key '{key}'.")
    return given
