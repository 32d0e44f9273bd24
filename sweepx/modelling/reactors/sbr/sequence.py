"""Chooses among the settings of an SBR's phases, by the phase that the model is in."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from sweepx.modelling.alike import grouped
from sweepx.modelling.gujer import MatrixValues
from sweepx.modelling.gujer.terms import Term, array_module
from sweepx.modelling.reactors.conditions import Arrangement, OperatingConditions
from sweepx.modelling.reactors.sbr.phases import CheckedPhase


class PhaseSequence(Arrangement):
    """One case for each timed phase. The model's current phase says which applies.

    A component that only some phases hold has a state. The jump into such a phase sets it, and its rate is 0
    there.
    """

    def __init__(self, timed: list[CheckedPhase], initial: dict[str, Term], pH: Term | None) -> None:
        super().__init__(
            [OperatingConditions(phase.supply, {}, initial, phase.reacts, pH) for phase in timed]
        )
        self.timed = timed

    def stateless(self) -> dict[str, Term]:
        return _held_throughout(self.timed)

    def select(self, terms: Sequence[Term | None], values: MatrixValues, otherwise: Any) -> Any:
        if terms[0] is not None and all(term == terms[0] for term in terms):
            return terms[0](values)
        given = {phase: term for phase, term in zip(self.timed, terms, strict=True) if term is not None}
        groups = grouped(given, lambda phase: given[phase].text)
        return by_phase(values, groups, lambda phase: given[phase](values), otherwise)

    def where(self, flags: Iterable[bool], values: MatrixValues, value: Any, otherwise: Any) -> Any:
        flagged = [phase for phase, flag in zip(self.timed, flags, strict=True) if flag]
        if flagged == self.timed:
            return value
        return by_phase(values, grouped(flagged, lambda phase: None), lambda phase: value, otherwise)


def _held_throughout(timed: list[CheckedPhase]) -> dict[str, Term]:
    """The components that every reacting phase holds at one set value, and that no phase transfers."""
    reacting = [phase for phase in timed if phase.reacts] or timed
    return {
        name: value
        for name, value in reacting[0].supply.held.items()
        if all(phase.supply.held.get(name) == value for phase in reacting)
        and all(name not in phase.supply.transfer for phase in timed)
    }


def by_phase(
    values: MatrixValues,
    groups: list[list[CheckedPhase]],
    value_in: Callable[[CheckedPhase], Any],
    otherwise: Any,
) -> Any:
    """`value_in` of the current phase if that is in one of `groups`, and else `otherwise`.

    The phases of a group have the same value.
    """
    for group in groups:
        current, names = values.y.phase, [phase.name for phase in group]
        # A program that calls the model's functions itself gives the phase as text.
        is_now = current in names if isinstance(current, str) else current.among(*names)
        value = value_in(group[0])
        otherwise = array_module(is_now, value, otherwise).where(is_now, value, otherwise)
    return otherwise
