"""How units are joined, and which flows follow from which. Nothing here is numerical."""

import graphlib
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from sweepx.errors import InputError, unknown_name
from sweepx.modelling.gujer.terms import listed, mistake
from sweepx.modelling.model import names_of
from sweepx.modelling.plant.units.base import Basin, Influent, Names, Separator, Splitter, Unit

MOST_UNITS = 500


class Remainder(NamedTuple):
    """A flow that the water balance of `unit` fixes: the sum of some flows less that of others."""

    unit: str
    added: list[str]
    taken: list[str]


class Network:
    """Every stream comes from one unit, and enters one unit or leaves the plant."""

    def __init__(self, units: Mapping[str, Unit], leaving: Names) -> None:
        if not 1 <= len(units) <= MOST_UNITS:
            raise InputError(f"a plant has 1 to {MOST_UNITS} units, not {len(units)}.")
        self.units = dict(units)
        for name, unit in units.items():
            check_name(name, "unit")
            if not isinstance(unit, Unit):
                raise mistake(
                    f"the unit '{name}' must be an Influent, a Basin, a Splitter or the like.", name
                )
        self.inlets = {name: _names(getattr(unit, "inlets", ()), name) for name, unit in units.items()}
        self.outlets = {name: _outlets(name, unit) for name, unit in units.items()}
        self.source = self._find_sources()
        self.streams = list(self.source)
        self.leaving = listed(_names(leaving, "leaving"), self.streams, "`leaving`", "stream")
        self.target = self._find_targets()
        self.basins = [name for name, unit in units.items() if isinstance(unit, Basin)]
        self.passing = self._order_passing()

    def remainders(self, given: Collection[str]) -> dict[str, Remainder]:
        """How each flow that is not `given` follows from the others."""
        found: dict[str, Remainder] = {}
        waiting = [name for name, unit in self.units.items() if not isinstance(unit, Influent)]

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
            found[stream] = Remainder(unit, other_side, [s for s in own_side if s != stream])
            waiting.remove(unit)
        if waiting:
            unit = max(waiting, key=lambda name: len(set(unknown(name)) & set(self.outlets[name])))
            raise mistake(
                f"the flows {_and(unknown(unit))} at '{unit}' cannot be determined. Give one under `flows`.",
                unit,
            )
        return found

    def sludge_basins(self) -> list[str]:
        """The tanks whose solids come back to them from a separator; failing that, all tanks."""
        separators = [name for name, unit in self.units.items() if isinstance(unit, Separator)]
        looped: set[str] = set()
        for name in separators:
            after = _reach([name], lambda unit: (self.target.get(stream) for stream in self.outlets[unit]))
            looped |= after & _reach([name], lambda unit: (self.source[s] for s in self.inlets[unit]))
        return [name for name in self.basins if name in looped] or self.basins

    def _find_sources(self) -> dict[str, str]:
        source: dict[str, str] = {}
        for unit, streams in self.outlets.items():
            for stream in streams:
                check_name(stream, "stream")
                if stream in source:
                    raise mistake(
                        f"the stream '{stream}' comes from both '{source[stream]}' and '{unit}'.", stream
                    )
                source[stream] = unit
        return source

    def _find_targets(self) -> dict[str, str]:
        target: dict[str, str] = {}
        for unit, streams in self.inlets.items():
            if not streams and not isinstance(self.units[unit], Influent):
                raise mistake(f"nothing enters '{unit}'. List its `inlets`.", unit)
            for stream in streams:
                if stream not in self.source:
                    raise mistake(
                        f"the inlet of '{unit}' is not connected: {self._no_stream(stream)}", stream, unit
                    )
                if stream in target or stream in self.leaving:
                    other = f"enters '{target[stream]}'" if stream in target else "leaves the plant"
                    message = (
                        f"the stream '{stream}' enters '{unit}', and also {other}. Divide it with a splitter."
                    )
                    raise mistake(message, stream)
                target[stream] = unit
        for stream, unit in self.source.items():
            if stream not in target and stream not in self.leaving:
                raise mistake(
                    f"the outlet '{stream}' of '{unit}' is not connected. "
                    "List it under the `inlets` of a unit, or under `leaving`.",
                    stream,
                )
        return target

    def _no_stream(self, name: str) -> str:
        if name in self.units:
            return f"'{name}' is a unit, whose outlets are {_and(self.outlets[name])}."
        return unknown_name("stream", name, self.source)

    def _order_passing(self) -> list[str]:
        """The units other than tanks, each after those that feed it."""
        passing = [name for name in self.units if name not in self.basins]
        feeders = {
            name: [self.source[s] for s in self.inlets[name] if self.source[s] in passing] for name in passing
        }
        try:
            order = list(graphlib.TopologicalSorter(feeders).static_order())
        except graphlib.CycleError as error:
            loop = error.args[1]
            raise mistake(f"the loop {' -> '.join(loop)} has no tank in it. Add one.", *loop) from None
        if not self.basins and not any(isinstance(unit, Separator) for unit in self.units.values()):
            raise InputError("a plant needs a tank or a settler.")
        return order


def check_name(name: object, kind: str) -> None:
    if not isinstance(name, str) or not name.isidentifier() or name.startswith("_"):
        raise mistake(f"the {kind} name '{name}' must be a letter, then letters, digits or _.", name)


def _names(given: Names, owner: str) -> list[str]:
    if not isinstance(given, str | Sequence) or not all(isinstance(name, str) for name in given):
        raise mistake(f"the streams of '{owner}' must be a name or a list of names.", owner)
    names = list(names_of(given))
    if twice := [name for name in names if names.count(name) > 1]:
        raise mistake(f"'{owner}' lists the stream '{twice[-1]}' twice.", twice[-1])
    return names


def _outlets(name: str, unit: Unit) -> list[str]:
    if isinstance(unit, Separator):
        return _names([unit.overflow, unit.underflow], name)
    if not isinstance(unit, Splitter):
        return [name]
    if len(outlets := _names(unit.outlets, name)) < 2:
        raise mistake(f"the splitter '{name}' needs at least two `outlets`.", name)
    return outlets


def _reach(start: list[str], neighbours: Callable[[str], Iterable[str | None]]) -> set[str]:
    seen: set[str] = set()
    while start:
        fresh = {unit for unit in neighbours(start.pop()) if unit is not None} - seen
        seen |= fresh
        start.extend(fresh)
    return seen


def _and(names: Sequence[str]) -> str:
    quoted = [f"'{name}'" for name in names]
    return " and ".join(filter(None, [", ".join(quoted[:-1]), quoted[-1]]))
