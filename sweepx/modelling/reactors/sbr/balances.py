"""The mass balances of an SBR: within a phase, and across the jump from one to the next.

Whatever the parameters alone decide is kept out of the states, since each state slows the orbit solver.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sweepx.modelling.gujer import MatrixValues
from sweepx.modelling.gujer.balances import total
from sweepx.modelling.gujer.terms import Term, Value, array_module, mistake
from sweepx.modelling.reactors.builder import ModelBuilder
from sweepx.modelling.reactors.sbr.phases import VOLUME, Step
from sweepx.modelling.reactors.sbr.volume import Levels
from sweepx.modelling.reactors.vessel import declare_rates, read_initial

_FLOW, _TARGET = "phase_flow", "phase_target"
_LEDGERS = {"fill": "fed", "decant": "decanted", "waste": "wasted"}


class Liquid:
    """Declares the states, rates and outputs on the assembly."""

    def __init__(
        self,
        assembly: ModelBuilder,
        steps: list[Step],
        full: Term,
        initial: Mapping[str, Value],
        carriers: list[str],
        totals: bool,
    ) -> None:
        self.assembly, self.matrix, self.steps, self.full = assembly, assembly.matrix, steps, full
        self.carriers = carriers
        self.timed = [step for step in steps if step.is_timed]
        self.levels = Levels(assembly, steps, full)
        reacting = [step for step in self.timed if step.reacts] or self.timed
        self.fixed = {
            name: value
            for name, value in reacting[0].gases.held.items()
            if all(step.gases.held.get(name) == value for step in reacting)
            and all(name not in step.gases.transfer for step in self.timed)
        }
        self.free = [name for name in self.matrix.components if name not in self.fixed]
        for step in self.timed:
            for name, value in step.gases.held.items():
                if name in self.free and not self.matrix.is_constant(value):
                    raise mistake(
                        f"{name} is set as a phase begins, so can depend on parameters only.", value
                    )
        self.gases = list(
            dict.fromkeys(n for step in self.timed for n in (*step.gases.held, *step.gases.transfer))
        )
        self._declare_states(read_initial(assembly, initial))
        self.ledger = self._declare_ledger(totals)
        self._declare_outputs()
        assembly.rates, assembly.view = self.rates, self.view

    def _declare_states(self, initial: dict[str, Term]) -> None:
        assembly = self.assembly
        fed = {name for step in self.steps for name in step.influent}
        for name in self.free:
            component = self.matrix.components[name]
            population = component.population and name not in fed and name not in self.gases
            assembly.state(
                name, initial[name], component.unit, population=population, description=component.description
            )
        if self.levels.is_state:
            assembly.state(
                VOLUME,
                lambda scope: self.levels.before(self.steps[0], scope),
                "m3",
                description="Volume of liquid",
            )
        if any(map(self._keeps_flow, self.timed)):
            description = "Flow that takes the tank to its level by the end of the phase"
            assembly.state(_FLOW, lambda scope: 0.0, assembly.per_time("m3"), description=description)
        if any(map(self._keeps_target, self.timed)):
            assembly.state(_TARGET, lambda scope: 0.0, "m3", description="Volume at which the phase ends")

    def _declare_ledger(self, totals: bool) -> list[str]:
        """States that add up what enters and leaves, and that the closing impulse starts afresh."""
        entries = [("supplied", name) for name in self.gases]
        if totals:
            verbs = dict.fromkeys(_LEDGERS[step.kind] for step in self.steps if step.kind in _LEDGERS)
            entries += [(verb, name) for verb in verbs for name in [*self.matrix.components, VOLUME]]
        for verb, name in entries:
            unit = "m3" if name == VOLUME else _times_volume(self.matrix.unit_of(name))
            self.assembly.state(
                f"total_{verb}_{name}", lambda scope: 0.0, unit, description=f"{name} {verb} in the cycle"
            )
        return [f"total_{verb}_{name}" for verb, name in entries]

    def _declare_outputs(self) -> None:
        assembly, matrix = self.assembly, self.matrix
        for name in self.fixed:
            assembly.output_of(
                name, self.view, name, matrix.unit_of(name), description=matrix.components[name].description
            )
        if not self.levels.is_state:
            assembly.output_of(VOLUME, self.view, VOLUME, "m3", description="Volume of liquid")
        for name in self.gases:
            assembly.output(
                f"supplied_{name}",
                lambda scope, name=name: _mean_rate(
                    scope[f"total_supplied_{name}"] / self.full(scope), scope
                ),  # type: ignore[misc]
                assembly.per_time(matrix.unit_of(name)),
                description=f"{name} supplied per volume of the full tank, averaged over the cycle",
            )
        declare_rates(assembly, self.view, gate=self._while_reacting)

    def view(self, scope: MatrixValues) -> MatrixValues:
        values = {name: value(scope) for name, value in self.fixed.items()}
        if not self.levels.is_state:
            values[VOLUME] = self._by_phase(
                scope, self.timed, lambda step: self.levels.before(step, scope), None
            )
        return scope.at(values)

    def rates(self, scope: MatrixValues) -> dict[str, Any]:
        inside = self.view(scope)
        volume = inside[VOLUME]
        parts = {
            name: [self._while_reacting(inside, made)]
            for name, made in self.matrix.conversion(inside).items()
        }
        entries: dict[str, list[Any]] = {}
        for step in self.timed:
            for name, transferred in step.gases.transferred(inside).items():
                parts.setdefault(name, []).append(active := self._during(inside, [step], transferred))
                entries.setdefault(f"total_supplied_{name}", []).append(active * volume)
            if not step.direction:
                continue
            flow = self._during(inside, [step], self._flow(step, inside))
            dilution = step.direction * flow / _wet(volume)
            entries.setdefault(VOLUME, []).append(step.direction * flow)
            entries.setdefault(f"total_{_LEDGERS[step.kind]}_{VOLUME}", []).append(flow)
            for name in self.matrix.components:
                carried = self._carried(step, name, inside[name], inside)
                parts.setdefault(name, []).append(dilution * (carried - inside[name]))
                entries.setdefault(f"total_{_LEDGERS[step.kind]}_{name}", []).append(flow * carried)
        rates = {name: total(terms) for name, terms in parts.items()}
        for name in self.gases:
            holding = [step for step in self.timed if name in step.gases.held or name in self.fixed]
            if holding and name in rates:
                demand = self._during(inside, holding, -rates[name])
                entries.setdefault(f"total_supplied_{name}", []).append(demand * volume)
                rates[name] = self._during(
                    inside, [step for step in self.timed if step not in holding], rates[name]
                )
        rates |= {name: total(terms) for name, terms in entries.items()}
        return {name: rate for name, rate in rates.items() if name in self.assembly.states}

    def jump(
        self, ending: Step | None, instants: list[Step], entered: Step, closes: bool, scope: MatrixValues
    ) -> dict[str, Any]:
        """The states after the instant steps, at the start of the next timed one."""
        inside = self.view(scope)
        values = {name: inside[name] for name in self.matrix.components}
        ledger = {name: 0.0 if closes else scope[name] for name in self.ledger}
        volume = (
            inside[VOLUME] if self.levels.is_state else self.levels.before(ending or self.steps[0], scope)
        )

        def book(verb: str, name: str, amount: Any) -> None:
            if (key := f"total_{verb}_{name}") in ledger:
                ledger[key] = ledger[key] + amount

        def hold(held: Mapping[str, Term]) -> None:
            for name, value in held.items():
                book("supplied", name, (value(inside) - values[name]) * volume)
                values[name] = value(inside)

        for step in instants:
            if step.solids is not None:
                share = _fraction(step.solids(inside))
                for name in filter(self._is_solid, values):
                    taken = share * self._carried(step, name, values[name], inside)
                    book("wasted", name, taken * volume)
                    values[name] = values[name] - taken
            elif step.direction:
                moved = self._to_move(step, volume, inside)
                book(_LEDGERS[step.kind], VOLUME, moved)
                volume = _wet(volume + step.direction * moved)
                for name, value in values.items():
                    carried = self._carried(step, name, value, inside)
                    book(_LEDGERS[step.kind], name, moved * carried)
                    if carried is not value:
                        values[name] = value + step.direction * moved / volume * (carried - value)
            hold(self.fixed)
        hold(entered.gases.held)
        after = values | ledger | {VOLUME: volume, _FLOW: 0.0, _TARGET: 0.0}
        if self._keeps_flow(entered):
            after[_FLOW] = _spread(self._to_move(entered, volume, inside), entered, inside)
        if self._keeps_target(entered):
            after[_TARGET] = volume + entered.direction * self._to_move(entered, volume, inside)
        return {name: value for name, value in after.items() if name in self.assembly.states}

    def is_set_on_entering(self, step: Step) -> bool:
        return (
            self._keeps_flow(step) or self._keeps_target(step) or any(n in self.free for n in step.gases.held)
        )

    def still_to_move(self, step: Step, inside: MatrixValues) -> Any:
        target = inside[_TARGET] if step.level is None else step.level(inside)
        return step.direction * (target - inside[VOLUME])

    def _keeps_flow(self, step: Step) -> bool:
        return step.flow is None and step.level is not None

    def _keeps_target(self, step: Step) -> bool:
        return step.flow is not None and step.amount is not None

    def _flow(self, step: Step, inside: MatrixValues) -> Any:
        if step.flow is not None:
            return step.flow(inside)
        return inside[_FLOW] if step.amount is None else _spread(step.amount(inside), step, inside)

    def _to_move(self, step: Step, volume: Any, inside: MatrixValues) -> Any:
        if step.level is None:
            return 0.0 if step.amount is None else step.amount(inside)
        gap = step.direction * (step.level(inside) - volume)
        return array_module(gap).where(gap < 0, 0.0, gap)

    def _carried(self, step: Step, name: str, value: Any, inside: MatrixValues) -> Any:
        """The concentration in the water that the step moves."""
        if step.kind == "fill":
            return step.influent[name](inside) if name in step.influent else 0.0
        if name in self.carriers:
            return 0.0
        if name in step.retention:
            return (1 - step.retention[name](inside)) * value
        return 0.0 if step.kind == "decant" and self._is_solid(name) else value

    def _is_solid(self, name: str) -> bool:
        return self.matrix.components[name].particulate

    def _while_reacting(self, scope: MatrixValues, value: Any) -> Any:
        return self._during(scope, [step for step in self.timed if step.reacts], value)

    def _during(self, scope: MatrixValues, steps: list[Step], value: Any) -> Any:
        return (
            value if len(steps) == len(self.timed) else self._by_phase(scope, steps, lambda step: value, 0.0)
        )

    def _by_phase(
        self, scope: MatrixValues, steps: list[Step], value_in: Callable[[Step], Any], otherwise: Any
    ) -> Any:
        if otherwise is None:
            steps, otherwise = steps[1:], value_in(steps[0])
        for step in steps:
            now, value = scope.y.phase == step.name, value_in(step)
            otherwise = array_module(now, value, otherwise).where(now, value, otherwise)
        return otherwise


def _wet(volume: Any) -> Any:
    """A tank that runs dry where no check could foresee it fails its sample."""
    return array_module(volume).where(volume > 0, volume, np.nan)


def _fraction(share: Any) -> Any:
    return array_module(share).where((share >= 0) & (share <= 1), share, np.nan)


def _spread(amount: Any, step: Step, inside: MatrixValues) -> Any:
    assert step.duration is not None
    return amount / step.duration(inside)


def _mean_rate(amount: Any, scope: MatrixValues) -> Any:
    elapsed = scope["cycle_time"]
    xp = array_module(amount, elapsed)
    return xp.where(elapsed > 0, amount / xp.where(elapsed > 0, elapsed, 1.0), 0.0)


def _times_volume(unit: str) -> str:
    return unit.removesuffix("/m3") if unit.endswith("/m3") or not unit else f"m3 ({unit})"
