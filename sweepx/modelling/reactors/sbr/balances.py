"""Filling, decanting and wasting around an SBR's `Vessel`: within a phase, and in the jump to the next.

Whatever the parameters alone decide is kept out of the states, since each state slows the orbit solver.
"""

import functools
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from sweepx.formulas.no_event import continuous
from sweepx.modelling.alike import grouped
from sweepx.modelling.gujer import MatrixValues
from sweepx.modelling.gujer.balances import total
from sweepx.modelling.gujer.terms import Term, array_module, mistake
from sweepx.modelling.reactors.biofilm.settings import Film
from sweepx.modelling.reactors.builder import ModelBuilder
from sweepx.modelling.reactors.conditions import union
from sweepx.modelling.reactors.sbr.phases import VOLUME, CheckedPhase, as_key
from sweepx.modelling.reactors.sbr.sequence import PhaseSequence, by_phase
from sweepx.modelling.reactors.sbr.totals import VERBS, CycleTotals
from sweepx.modelling.reactors.sbr.volume import VolumeCycle
from sweepx.modelling.reactors.vessel import Vessel

_FLOW, _TARGET = "phase_flow", "phase_target"


class SBRBalances:
    """The rates of an SBR's states, and their jumps. Making one declares the states, rates and outputs."""

    def __init__(
        self,
        builder: ModelBuilder,
        phases: list[CheckedPhase],
        sequence: PhaseSequence,
        full_volume: Term,
        carriers: list[str],
        with_totals: bool,
        film: Film | None,
    ) -> None:
        self.builder, self.matrix, self.phases = builder, builder.matrix, phases
        self.full_volume, self.carriers = full_volume, carriers
        self.timed = sequence.timed
        self.volumes = VolumeCycle(builder, phases, full_volume)
        supplied = union(names for phase in self.timed for names in phase.supply)
        fed = [name for phase in phases for name in phase.influent]
        self.vessel = Vessel(builder, sequence, film=film, seeded={*fed, *supplied})
        self._refuse_changing_set_values()
        for phase in phases:
            self.vessel.refuse_absent(phase.influent)
        self._declare_water_states()
        verbs = union([VERBS[phase.kind]] for phase in phases if with_totals and phase.kind in VERBS)
        self.totals = CycleTotals(builder, self.vessel, union([supplied, self.vessel.supplied]), verbs, fed)
        self.vessel.declare_contents(self.view)
        if not self.volumes.is_state:
            builder.output_of(VOLUME, self.view, VOLUME, "m3", description="Volume of liquid")
        self.totals.declare_means(full_volume)
        self.vessel.declare_reactions(self.view if film is None else self._cached_view)
        builder.rates = self.rates
        builder.view = lambda formula, values: values.once(self.view)

    def _refuse_changing_set_values(self) -> None:
        stateless = self.vessel.stateless
        for phase in self.timed:
            for name, value in phase.supply.held.items():
                if name not in stateless and not self.matrix.is_constant(value):
                    raise mistake(
                        f"{name} is set as a phase begins, so can depend on parameters only.", value
                    )

    def _declare_water_states(self) -> None:
        builder = self.builder
        if self.volumes.is_state:
            builder.state(
                VOLUME,
                lambda values: self.volumes.before(self.phases[0], values),
                "m3",
                description="Volume of liquid",
            )
        if any(map(self._needs_flow_state, self.timed)):
            description = "Flow that takes the tank to its level by the end of the phase"
            builder.state(_FLOW, lambda values: 0.0, builder.per_time("m3"), description=description)
        if any(map(self._needs_target_state, self.timed)):
            builder.state(_TARGET, lambda values: 0.0, "m3", description="Volume at which the phase ends")

    def view(self, values: MatrixValues) -> MatrixValues:
        """The values inside the vessel, with `liquid_volume` among them even where it is no state."""
        inside = self.vessel.view(values)
        if self.volumes.is_state:
            return inside
        volume_in = functools.partial(self.volumes.before, values=values)
        groups = grouped(self.timed[1:], self.volumes.moves_before.__getitem__)
        return inside.at({VOLUME: by_phase(values, groups, volume_in, volume_in(self.timed[0]))})

    def _cached_view(self, values: MatrixValues) -> MatrixValues:
        return values.once(self.view)  # type: ignore[no-any-return]

    def rates(self, values: MatrixValues) -> dict[str, Any]:
        """The rate of each state: the vessel's concentrations, the volume, and the totals."""
        inside = self.view(values)
        volume = inside[VOLUME]
        transport: dict[str, list[Any]] = {}
        flows: dict[str, list[Any]] = {}  # of water or mass, by the state that they add to
        for group in grouped([phase for phase in self.timed if phase.direction], _water):
            phase, is_now = group[0], [other in group for other in self.timed]
            flow = self.vessel.arrangement.where(is_now, inside, self._flow(phase, inside), 0.0)
            dilution = phase.direction * flow / _nan_if_dry(volume)
            flows.setdefault(VOLUME, []).append(phase.direction * flow)
            flows.setdefault(f"total_{VERBS[phase.kind]}_{VOLUME}", []).append(flow)
            for name in self.matrix.components:
                carried = self._carried(phase, name, inside[name], inside)
                transport.setdefault(name, []).append(dilution * (carried - inside[name]))
                flows.setdefault(f"total_{VERBS[phase.kind]}_{name}", []).append(flow * carried)
        fullness = None if self.vessel.film is None else volume / self.full_volume(inside)
        moved = {name: total(terms) for name, terms in transport.items()}
        balance = self.vessel.balance(inside, moved, fullness=fullness)
        rates = balance.rates | {name: total(terms) for name, terms in flows.items()}
        rates |= self.totals.of_balance(balance.supplied, balance.off_gas, volume)
        rates |= self.totals.of_feed(rates, inside)
        return {name: rate for name, rate in rates.items() if name in self.builder.states}

    def jump(
        self,
        ending: CheckedPhase | None,
        instants: list[CheckedPhase],
        entered: CheckedPhase,
        closes: bool,
        values: MatrixValues,
    ) -> dict[str, Any]:
        """The states at the start of the timed phase `entered`, after the phases `instants`.

        `ending` is the timed phase before, or None at the start of a run. If the jump `closes` the cycle, the
        totals start again from 0. What it takes to bring a component to its set value counts as supplied.
        """
        inside = self.view(values)
        concentrations = {name: inside[name] for name in self.matrix.components}
        totals = {name: 0.0 if closes else values[name] for name in self.totals.states}
        volume = (
            inside[VOLUME] if self.volumes.is_state else self.volumes.before(ending or self.phases[0], values)
        )

        def add(amounts: Mapping[str, Any]) -> None:
            for key, amount in amounts.items():
                if key in totals:
                    totals[key] = totals[key] + amount

        def add_to_total(verb: str, name: str, amount: Any) -> None:
            add({f"total_{verb}_{name}": amount})

        def hold(held: Mapping[str, Term]) -> None:
            stripping, dosing = self.vessel.stripping, self.vessel.dosing

            if stripping and stripping.oxygen in held:
                off_gas, changes = stripping.lifting(
                    held[stripping.oxygen](inside), inside.at(concentrations)
                )
                add(self.totals.of_balance({}, off_gas, volume))
                concentrations.update(
                    {name: concentrations[name] + change for name, change in changes.items()}
                )
            for name, value in held.items():
                add_to_total("supplied", name, (value(inside) - concentrations[name]) * volume)
                concentrations[name] = value(inside)
            if dosing:
                name = dosing.alkalinity
                needed = dosing.view(inside.at(concentrations), self.vessel.arrangement)[name]
                add_to_total("supplied", name, (needed - concentrations[name]) * volume)
                concentrations[name] = needed

        for phase in instants:
            if phase.solids is not None:
                share = _nan_unless_fraction(phase.solids(inside))
                for name in filter(self._is_solid, concentrations):
                    taken = share * self._carried(phase, name, concentrations[name], inside)
                    add_to_total("wasted", name, taken * volume)
                    concentrations[name] = concentrations[name] - taken
            elif phase.direction:
                moved = self._to_move(phase, volume, inside)
                add_to_total(VERBS[phase.kind], VOLUME, moved)
                volume = _nan_if_dry(volume + phase.direction * moved)
                masses = {}
                for name, value in concentrations.items():
                    carried = self._carried(phase, name, value, inside)
                    masses[key := f"total_{VERBS[phase.kind]}_{name}"] = moved * carried
                    add({key: masses[key]})
                    if carried is not value:
                        concentrations[name] = value + phase.direction * moved / volume * (carried - value)
                add(self.totals.of_feed(masses, inside))
            hold(self.vessel.stateless)
        hold(entered.supply.held)
        after = concentrations | totals | {VOLUME: volume, _FLOW: 0.0, _TARGET: 0.0}
        if self._needs_flow_state(entered):
            after[_FLOW] = _constant_flow(self._to_move(entered, volume, inside), entered, inside)
        if self._needs_target_state(entered):
            after[_TARGET] = volume + entered.direction * self._to_move(entered, volume, inside)
        return {name: value for name, value in after.items() if name in self.builder.states}

    def jump_key(
        self, ending: CheckedPhase, instants: list[CheckedPhase], entered: CheckedPhase, closes: bool
    ) -> Hashable:
        """A key that is equal where `jump` is the same function."""
        volume = None if self.volumes.is_state else self.volumes.key_before(ending)
        return volume, tuple(phase.settings for phase in (*instants, entered)), closes

    def is_set_on_entering(self, phase: CheckedPhase) -> bool:
        """Whether the jump into this phase sets any state."""
        return (
            self._needs_flow_state(phase)
            or self._needs_target_state(phase)
            or any(name in self.vessel.with_state for name in phase.supply.held)
        )

    def still_to_move(self, phase: CheckedPhase, inside: MatrixValues) -> Any:
        """The volume in m3 that a phase with a `flow` has yet to move. The phase ends when it is 0."""
        target = inside[_TARGET] if phase.level is None else phase.level(inside)
        return phase.direction * (target - inside[VOLUME])

    def _needs_flow_state(self, phase: CheckedPhase) -> bool:
        """The flow that reaches a level within a duration depends on the volume as the phase begins."""
        return phase.flow is None and phase.level is not None

    def _needs_target_state(self, phase: CheckedPhase) -> bool:
        """The volume at which a flow has moved its amount depends on the volume as the phase begins."""
        return phase.flow is not None and phase.amount is not None

    def _flow(self, phase: CheckedPhase, inside: MatrixValues) -> Any:
        if phase.flow is not None:
            return phase.flow(inside)
        return inside[_FLOW] if phase.amount is None else _constant_flow(phase.amount(inside), phase, inside)

    def _to_move(self, phase: CheckedPhase, volume: Any, inside: MatrixValues) -> Any:
        """The volume in m3 that the phase moves, if it begins at `volume`."""
        if phase.level is None:
            return 0.0 if phase.amount is None else phase.amount(inside)
        gap = phase.direction * (phase.level(inside) - volume)
        with continuous():
            return array_module(gap).where(gap < 0, 0.0, gap)

    def _carried(self, phase: CheckedPhase, name: str, value: Any, inside: MatrixValues) -> Any:
        """A component's concentration in the water that the phase moves, given its `value` in the tank."""
        if phase.kind == "fill":
            return phase.influent[name](inside) if name in phase.influent else 0.0
        if name in self.carriers:
            return 0.0
        if name in phase.retention:
            return (1 - phase.retention[name](inside)) * value
        return 0.0 if phase.kind == "decant" and self._is_solid(name) else value

    def _is_solid(self, name: str) -> bool:
        return self.matrix.components[name].particulate


def _water(phase: CheckedPhase) -> Hashable:
    """All that decides the flow of a timed phase, and what that carries."""
    duration = phase.duration if phase.flow is None and phase.amount else None
    return as_key([phase.kind, phase.flow, phase.amount, duration, phase.influent, phase.retention])


def _nan_if_dry(volume: Any) -> Any:
    """NaN fails the run, for a tank that runs dry where no check of the parameters could foresee it."""
    with continuous():
        return array_module(volume).where(volume > 0, volume, np.nan)


def _nan_unless_fraction(share: Any) -> Any:
    with continuous():
        return array_module(share).where((share >= 0) & (share <= 1), share, np.nan)


def _constant_flow(amount: Any, phase: CheckedPhase, inside: MatrixValues) -> Any:
    assert phase.duration is not None
    return amount / phase.duration(inside)
