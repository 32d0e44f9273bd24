"""How units are joined, and which flows follow from which. Nothing here is numerical."""

import graphlib
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from sweepx import text
from sweepx.errors import InputError, unknown_name
from sweepx.formulas.formula import NAME_RULE, is_valid_name
from sweepx.modelling.gujer.terms import listed, mistake
from sweepx.modelling.model import names_of

Names = str | Sequence[str]
"""One stream's name, or several."""


class Ports(NamedTuple):
    """How a unit takes part in the network."""

    inlets: list[str] | None  # None for a source, which brings water from outside
    outlets: list[str]
    is_tank: bool = False  # Its outlet follows from its states alone, so a recycle may pass through it.
    separates: bool = False  # Its outlets are an overflow and an underflow, which takes the solids.
    only_routes: bool = False  # It only brings, joins or divides water. A plant needs more than such units.
    has_vessel: bool = False  # It has a `Vessel` of its own, whose contents are named `<unit>_<component>`.
    stores: bool = False  # Its outlets follow from states of its own, so a recycle may pass through it too.
    sets_flows: Sequence[str] = ()  # The outlets whose flows it sets. If that is all, its volume may change.


class RemainderFlow(NamedTuple):
    """A flow that the water balance of `unit` fixes: the flows of the streams `added`, less those `taken`."""

    unit: str
    added: list[str]
    taken: list[str]


class Network:
    """The graph of units and streams. Every stream comes from one unit, and enters one or leaves the plant.

    `origin` and `destination` give those units by stream. `calculation_order` lists the units other than
    tanks, each after those that feed it.
    """

    def __init__(self, ports: Mapping[str, Ports], leaving: Names) -> None:
        self.ports = ports
        self.inlets = {name: own.inlets or [] for name, own in ports.items()}
        self.outlets = {name: own.outlets for name, own in ports.items()}
        self.sources = [name for name, own in ports.items() if own.inlets is None]
        self.tanks = [name for name, own in ports.items() if own.is_tank]
        self.origin = self._find_origins()
        self.streams = list(self.origin)
        self.leaving = listed(stream_names(leaving, "leaving"), self.streams, "`leaving`", "stream")
        self.destination = self._find_destinations()
        self.calculation_order = self._sort_units()
        if all(own.only_routes for own in ports.values()):
            raise InputError("a plant needs a tank or a settler.")

    def remainders(self, given: Collection[str]) -> dict[str, RemainderFlow]:
        """How each flow that is not `given` follows from the others, solving one unit's balance at a time."""
        found: dict[str, RemainderFlow] = {}
        waiting = [
            name
            for name, own in self.ports.items()
            if name not in self.sources and len(own.sets_flows) < len(own.outlets)
        ]

        def unknown(unit: str) -> list[str]:
            return [s for s in (*self.inlets[unit], *self.outlets[unit]) if s not in given and s not in found]

        while unit := next((name for name in waiting if len(unknown(name)) <= 1), None):
            if not unknown(unit):
                raise mistake(
                    f"every flow in and out of '{unit}' is already fixed, so its water may not balance. "
                    "Take one out of `flows`.",
                    unit,
                )
            (stream,) = unknown(unit)
            inlets, outlets = self.inlets[unit], self.outlets[unit]
            other_side, own_side = (inlets, outlets) if stream in outlets else (outlets, inlets)
            found[stream] = RemainderFlow(unit, other_side, [s for s in own_side if s != stream])
            waiting.remove(unit)
        if waiting:
            unit = max(waiting, key=lambda name: len(set(unknown(name)) & set(self.outlets[name])))
            raise mistake(
                f"the flows {_quoted(unknown(unit))} at '{unit}' cannot be determined. "
                "Give one under `flows`.",
                unit,
            )
        return found

    def is_underflow(self, stream: str) -> bool:
        ports = self.ports[self.origin[stream]]
        return ports.separates and ports.outlets[1] == stream

    def _find_origins(self) -> dict[str, str]:
        origin: dict[str, str] = {}
        for unit, streams in self.outlets.items():
            for stream in streams:
                check_name(stream, "stream")
                if stream in origin:
                    raise mistake(
                        f"the stream '{stream}' comes from both '{origin[stream]}' and '{unit}'.", stream
                    )
                origin[stream] = unit
        return origin

    def _find_destinations(self) -> dict[str, str]:
        destination: dict[str, str] = {}
        for unit, streams in self.inlets.items():
            if not streams and unit not in self.sources:
                raise mistake(f"nothing enters '{unit}'. List its `inlets`.", unit)
            for stream in streams:
                if stream not in self.origin:
                    raise mistake(
                        f"the inlet of '{unit}' is not connected: {self._no_stream(stream)}", stream, unit
                    )
                if stream in destination or stream in self.leaving:
                    other = f"enters '{destination[stream]}'" if stream in destination else "leaves the plant"
                    message = (
                        f"the stream '{stream}' enters '{unit}', and also {other}. Divide it with a splitter."
                    )
                    raise mistake(message, stream)
                destination[stream] = unit
        for stream, unit in self.origin.items():
            if stream not in destination and stream not in self.leaving:
                raise mistake(
                    f"the outlet '{stream}' of '{unit}' is not connected. "
                    "List it under the `inlets` of a unit, or under `leaving`.",
                    stream,
                )
        return destination

    def _no_stream(self, name: str) -> str:
        if name in self.ports:
            return f"'{name}' is a unit, whose outlets are {_quoted(self.outlets[name])}."
        return unknown_name("stream", name, self.origin)

    def _sort_units(self) -> list[str]:
        others = [name for name in self.ports if name not in self.tanks]
        feeders = {
            name: [self.origin[s] for s in self.inlets[name] if self.origin[s] in others] for name in others
        }
        feeders |= {name: [] for name in others if self.ports[name].stores}
        try:
            return list(graphlib.TopologicalSorter(feeders).static_order())
        except graphlib.CycleError as error:
            loop = error.args[1]
            raise mistake(f"the loop {' -> '.join(loop)} has no tank in it. Add one.", *loop) from None


def check_name(name: object, kind: str) -> None:
    if not is_valid_name(name):
        raise mistake(f"the {kind} name '{name}' must be {NAME_RULE}.", name)


def stream_names(given: Names, owner: str) -> list[str]:
    """Checks the streams that a key of `owner` gives, and returns them as a list."""
    if not isinstance(given, str | Sequence) or not all(isinstance(name, str) for name in given):
        raise mistake(f"the streams of '{owner}' must be a name or a list of names.", owner)
    names = list(names_of(given))
    if twice := [name for name in names if names.count(name) > 1]:
        raise mistake(f"'{owner}' lists the stream '{twice[-1]}' twice.", twice[-1])
    return names


def reachable(start: list[str], neighbours: Callable[[str], Iterable[str | None]]) -> set[str]:
    """The units that one step or more lead to from those in `start`."""
    seen: set[str] = set()
    while start:
        fresh = {unit for unit in neighbours(start.pop()) if unit is not None} - seen
        seen |= fresh
        start.extend(fresh)
    return seen


def _quoted(names: Sequence[str]) -> str:
    return text.listed([f"'{name}'" for name in names])
