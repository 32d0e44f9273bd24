"""The volume of liquid through the cycle of an SBR, so far as the parameters alone decide it."""

from typing import Any

from sweepx.modelling.gujer import MatrixValues
from sweepx.modelling.gujer.terms import Term, mistake
from sweepx.modelling.reactors.builder import ModelBuilder
from sweepx.modelling.reactors.sbr.phases import Step

_SLACK = 1e-6  # of the full volume


class Levels:
    """Refuses a cycle that would run dry or overflow, and says if the volume has to be a state.

    One step of every cycle goes to a set level. Without that, any volume would repeat, and the steady
    state would not be unique. If the user names none, the last fill is taken to fill the tank.
    """

    def __init__(self, assembly: ModelBuilder, steps: list[Step], full: Term) -> None:
        self.assembly, self.steps, self.full = assembly, steps, full
        self.moving = [step for step in steps if step.direction]
        self.is_state = any(step.is_timed or step.in_group for step in self.moving)
        sizes = [term for step in self.moving for term in (step.amount, step.level, step.flow, step.duration)]
        self._terms = [full, *(t for t in sizes if t is not None and assembly.matrix.is_constant(t))]
        if self.moving:
            self._refuse_one_way()
            if not any(step.level for step in self.moving):
                self._close_cycle()
            self._check_levels()

    def before(self, step: Step, scope: MatrixValues) -> Any:
        """The volume at the start of a step. Where steps end on conditions, it is a first guess."""
        volume = self.full(scope)
        for earlier in [*self.steps, *self.steps[: self.steps.index(step)]]:
            volume = self._after(earlier, volume, scope)
        return volume

    def _after(self, step: Step, volume: Any, scope: MatrixValues) -> Any:
        if step.level is not None:
            return step.level(scope)
        return volume + step.direction * self._moved(step, scope) if self._is_certain(step) else volume

    def _moved(self, step: Step, scope: MatrixValues) -> Any:
        if step.flow is not None and step.duration is not None:
            return step.flow(scope) * step.duration(scope)
        return 0.0 if step.amount is None else step.amount(scope)

    def _is_certain(self, step: Step) -> bool:
        if step.direction and (step.in_group or step.until is not None):
            return False
        if step.flow is None or step.duration is None:
            return True
        return not (step.amount or step.level) and step.flow in self._terms and step.duration in self._terms

    def _refuse_one_way(self) -> None:
        first = self.moving[0]
        if all(step.direction == first.direction for step in self.moving):
            fate, lack = ("overflow", "decants") if first.direction > 0 else ("run dry", "fills")
            raise mistake(f"the tank would {fate}: no phase {lack} it.", first.kind)

    def _close_cycle(self) -> None:
        last = [step for step in self.moving if step.direction > 0][-1]
        if not all(map(self._is_certain, self.moving)) or any(s.amount is None for s in self.moving):
            raise mistake(
                "the tank would run dry or overflow, since no phase brings it back to a level. "
                "Give a decant or a fill the key `to`.",
                last.kind,
            )
        amounts = [(step.direction, step.amount) for step in self.moving if step.amount is not None]

        def gain(scope: MatrixValues) -> Any:
            return sum(direction * amount(scope) for direction, amount in amounts) / self.full(scope)

        advice = f"Leave the amount out of '{last.name}', and it fills the tank."
        message = "the tank would run dry: each cycle takes out more than it fills in."
        self._require(last, lambda scope: gain(scope) > -_SLACK, f"{message} {advice}")
        message = "the tank would overflow: each cycle fills in more than it takes out."
        self._require(last, lambda scope: gain(scope) < _SLACK, f"{message} {advice}")
        last.amount, last.level = None, self.full

    def _check_levels(self) -> None:
        known = False
        for step in self.moving:  # to the end of one cycle, where the next begins
            known = self._is_certain(step) and (known or step.level is not None)
        for step in self.moving:
            self._check_step(step, known)
            known = self._is_certain(step) and (known or step.level is not None)

    def _check_step(self, step: Step, start_is_known: bool) -> None:
        if step.level is None and not (start_is_known and self._is_certain(step)):
            return

        def end(scope: MatrixValues) -> Any:
            return self._after(step, self.before(step, scope), scope) / self.full(scope)

        def onward(scope: MatrixValues) -> Any:
            return step.direction * (end(scope) - self.before(step, scope) / self.full(scope)) > -_SLACK

        if step.direction < 0:
            self._require(
                step, lambda scope: end(scope) > _SLACK, f"the tank would run dry in '{step.name}'."
            )
        elif step.level is None or step.level.text != self.full.text:
            message = f"the tank would overflow in '{step.name}': it holds `volume`, {self.full.text} m3."
            self._require(step, lambda scope: end(scope) < 1 + _SLACK, message)
        if start_is_known and step.level is not None and step.level.text != self.full.text:
            side = "above" if step.direction > 0 else "below"
            self._require(step, onward, f"the tank is already {side} the level that '{step.name}' goes to.")

    def _require(self, step: Step, holds: Any, message: str) -> None:
        at_step = Term(self.full.formula, getattr(step.kind, "place", None))
        self.assembly.require(holds, message, at_step, *self._terms)
