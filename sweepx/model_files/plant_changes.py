"""Lets a file add to or change the plant of one that it includes."""

from dataclasses import dataclass, field

from sweepx.config.node import ConfigNode

_EXTEND = "extend"


@dataclass(frozen=True)
class _Merged(ConfigNode):
    """A mapping whose entries come from several files. Each keeps its own file and line."""

    children: dict[str, ConfigNode] = field(default_factory=dict)

    @classmethod
    def of(cls, children: dict[str, ConfigNode], at: ConfigNode) -> "_Merged":
        return cls({key: child.value for key, child in children.items()}, at.source, at.keys, children)

    def __getitem__(self, key: str | int) -> ConfigNode:
        return self.children[str(key)] if key in self else super().__getitem__(key)


def with_changes(included: ConfigNode | None, reactor: ConfigNode) -> ConfigNode:
    """The section `reactor` of a file, with what it keeps of the `included` one.

    A plant that has both `units` and `leaving` is whole, and replaces the other unless it has `extend: true`.
    """
    if "plant" not in reactor or not isinstance(reactor["plant"].value, dict):
        return reactor
    plant = reactor["plant"]
    has_base = included is not None and "plant" in included
    extends = (
        plant[_EXTEND].parse(bool)
        if _EXTEND in plant
        else has_base and not ("units" in plant and "leaving" in plant)
    )
    plant = _Merged.of({key: child for key, child in plant.items() if key != _EXTEND}, plant)
    if extends and (included is None or not has_base):
        raise plant.error("`extend` needs a plant to change. Include a file that has one, such as `bsm1`.")
    if has_base and not extends and _EXTEND not in reactor["plant"]:
        _refuse_partial_units(plant["units"])
    changed = _changed(included["plant"], plant) if extends and included else plant
    return _Merged.of(dict(reactor.items()) | {"plant": changed}, reactor)


def _refuse_partial_units(units: ConfigNode) -> None:
    for name, unit in units.items():
        if "type" not in unit:
            raise unit.error(
                f"'{name}' needs the key 'type'. A plant with both `units` and `leaving` replaces the "
                "included one. To change that one instead, add `extend: true`."
            )


def _changed(old: ConfigNode, new: ConfigNode) -> ConfigNode:
    """Merges mappings key by key. An empty entry removes one, and a part of another `type` starts afresh."""
    if not isinstance(old.value, dict) or not isinstance(new.value, dict):
        return new
    if "type" in new and new.value["type"] != old.value.get("type", "pi"):
        return new
    children = dict(old.items())
    for key, child in new.items():
        if child.value is None and key in children:
            del children[key]
        else:
            children[key] = _changed(children[key], child) if key in children else child
    return _Merged.of(children, new)
