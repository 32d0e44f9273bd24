"""`reactor: {sbr: ...}`."""

import dataclasses
from typing import Any

from sweepx.config.node import ConfigNode
from sweepx.errors import unknown_name
from sweepx.model_files.reactors import read_fields, scalar
from sweepx.modelling.gujer.terms import Placed
from sweepx.modelling.reactors import SBR, Phase, Repeat
from sweepx.modelling.reactors.sbr.phases import KEYS


def read(node: ConfigNode) -> SBR:
    return read_fields(SBR, node, phases=_read_phases)


def _read_phases(node: ConfigNode) -> list[Phase | Repeat]:
    return [_read_phase(element) for element in node.elements()]


def _read_phase(node: ConfigNode) -> Phase | Repeat:
    """`- fill`, `- settle: 30 min`, or a kind with its keys under it."""
    if isinstance(node.value, str):
        node = ConfigNode({node.value: None}, node.source, node.keys)
    if len(node.items()) != 1:
        raise node.error("a phase is one kind with its keys under it, such as `- aerate: {duration: 2 h}`.")
    kind, keys = node.items()[0]
    if kind == "repeat":
        return read_fields(Repeat, keys, phases=_read_phases)
    if kind not in KEYS:
        raise keys.error(unknown_name("phase", kind, [*KEYS, "repeat"]))
    placed: Any = Placed(kind, keys.place)
    if keys.value is None:
        return Phase(placed)
    if not isinstance(keys.value, dict):
        return Phase(placed, duration=scalar(keys))
    with_kind = ConfigNode({**keys.only(*KEYS[kind]).value, "kind": kind}, keys.source, keys.keys)
    return dataclasses.replace(read_fields(Phase, with_kind), kind=placed)
