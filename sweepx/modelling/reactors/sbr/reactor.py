"""The sequencing batch reactor: a list of phases becomes the phases and impulses of a `Model`.

Only phases that take time are phases of the model. Instant ones join the impulse between two of those.
"""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from sweepx.errors import InputError
from sweepx.modelling.gujer import MatrixValues
from sweepx.modelling.gujer.terms import Value, array_module, listed, mistake
from sweepx.modelling.model import Impulse
from sweepx.modelling.reactors.builder import ModelBuilder, OfScope, Reactor
from sweepx.modelling.reactors.sbr.balances import Liquid
from sweepx.modelling.reactors.sbr.phases import Group, Phase, PhaseReader, Repeat, Step, steps_of
from sweepx.modelling.reactors.vessel import Aeration

# Clocked phases that repeat never come to rest, so only their length shows that they will not end.
_LONGEST_WITH_GROUPS = "10 d"

Route = tuple[list[Step], Step]
"""The instant steps on the way to the next timed one, and that one."""


@dataclass(frozen=True, kw_only=True)
class SBR(Reactor):
    """`volume` is that of the full tank. `aeration` acts in the aerate phases, and `fixed` in all.

    Solids on `carriers` are neither wasted nor decanted. `totals` adds the mass of each component that a
    cycle feeds, decants and wastes. A cycle that outlasts `longest_cycle` counts as endless.
    """

    phases: Sequence[Phase | Repeat]
    volume: Value = 1.0
    influent: Mapping[str, Value] = field(default_factory=dict)
    aeration: Aeration = field(default_factory=dict)
    fixed: Mapping[str, Value] = field(default_factory=dict)
    initial: Mapping[str, Value] = field(default_factory=dict)
    carriers: Sequence[str] = ()
    totals: bool = False
    longest_cycle: Value | None = None

    def build(self, assembly: ModelBuilder) -> None:
        full = assembly.setting(self.volume, "`volume`", "m3", "positive", constant=True)
        reader = PhaseReader(assembly, full, assembly.influent(self.influent), self.fixed, self.aeration)
        items = reader.read(self.phases)
        steps = steps_of(items)
        self._check(steps, reader)
        longest = self.longest_cycle
        if longest is None and any(step.in_group for step in steps):
            longest = _LONGEST_WITH_GROUPS
        if longest is not None:
            unit = assembly.matrix.time_unit
            assembly.longest_cycle = assembly.setting(
                longest, "`longest_cycle`", unit, "positive", constant=True
            )
        solids = [name for name, component in assembly.matrix.components.items() if component.particulate]
        carriers = listed(self.carriers, solids, "`carriers`", "solid")
        liquid = Liquid(assembly, steps, full, self.initial, carriers, self.totals)
        _Wiring(assembly, liquid, items).connect()

    def _check(self, steps: list[Step], reader: PhaseReader) -> None:
        timed = [step for step in steps if step.is_timed]
        if not timed:
            raise InputError("no phase takes time. Give one a `duration` or an `until`.")
        if len({step.name for step in steps}) < len(steps):
            raise InputError("two phases have the same name.")
        if self.aeration and not any(step.gases is reader.aeration for step in timed):
            raise mistake("`aeration` acts in the aerate phases, and none uses it.", *self.aeration)
        if any(step.kind == "mix" for step in timed) and not self.aeration:
            for step in timed:
                if step.kind == "aerate" and step.gases is reader.aeration:
                    raise mistake(
                        "this phase does not differ from mix. Give it or the reactor `aeration`, such as "
                        "{S_O2: 2}. What is under `fixed` holds in every phase.",
                        step.kind,
                    )


class _Wiring:
    def __init__(self, assembly: ModelBuilder, liquid: Liquid, items: list[Step | Group]) -> None:
        self.assembly, self.liquid, self.items = assembly, liquid, items

    def connect(self) -> None:
        instants, first = opening = _route(self.items, None)
        self._link(self.items, opening, closes=True)
        self.assembly.phases = [step.name for step in self.liquid.timed]
        if instants or self.liquid.is_set_on_entering(first):
            # Later cycles get here through the closing impulse. The first needs a way in of its own.
            self.assembly.phases.insert(0, "start")
            apply = self.assembly.function(functools.partial(self.liquid.jump, None, instants, first, False))
            self.assembly.impulses.append(Impulse(after=0.0, apply=apply, during="start", then=first.name))

    def _link(self, items: list[Step | Group], onward: Route, closes: bool) -> None:
        """Adds the impulse that ends each item. That of a group comes before those inside it, and so wins."""
        timed = [item for item in items if isinstance(item, Group) or item.is_timed]
        for item in timed:
            instants, following = _route(items[items.index(item) + 1 :], onward)
            inside = [step for step in steps_of([item]) if step.is_timed]
            is_closing = closes and item is timed[-1]
            jump = functools.partial(self.liquid.jump, inside[-1], instants, following, is_closing)
            self.assembly.impulses.append(
                Impulse(
                    when=self._read(self._guard(item)),
                    after=None if isinstance(item, Group) else self._duration(item),
                    apply=self.assembly.function(jump),
                    during=[step.name for step in inside],
                    then=following.name,
                    closes_cycle=is_closing,
                )
            )
            if isinstance(item, Group):
                self._link(item.items, _route(item.items, None), closes=False)

    def _duration(self, step: Step) -> Any:
        return None if step.duration is None else self.assembly.of_parameters(step.duration)

    def _read(self, function: OfScope | None) -> Any:
        return function and self.assembly.function(lambda scope: function(self.liquid.view(scope)))

    def _guard(self, item: Step | Group) -> OfScope | None:
        margins: list[OfScope] = [] if item.until is None else [item.until.margin]
        if isinstance(item, Step) and item.flow is not None and (item.amount or item.level):
            margins.append(functools.partial(self.liquid.still_to_move, item))
        if not margins:
            return None

        def least(inside: MatrixValues) -> Any:
            values = [margin(inside) for margin in margins]
            return functools.reduce(array_module(*values).minimum, values)

        return least


def _route(items: Sequence[Step | Group], onward: Route | None) -> Route:
    instants: list[Step] = []
    for step in steps_of(items):
        if step.is_timed:
            return instants, step
        instants.append(step)
    assert onward is not None
    return instants + onward[0], onward[1]
