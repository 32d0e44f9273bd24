"""The phases of a sequencing batch reactor, as users give them and once they are checked."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields

from sweepx.errors import InputError, unknown_name
from sweepx.modelling.gujer.terms import Term, Value, blame, mistake, term
from sweepx.modelling.gujer.values import CLOCKS
from sweepx.modelling.reactors.biofilm.settings import plain_number
from sweepx.modelling.reactors.builder import ModelBuilder
from sweepx.modelling.reactors.tank import read_retention
from sweepx.modelling.reactors.vessel import Aeration, Gases, read_gases

MOST_PHASES = 100  # with `times` written out
MOST_GROUP_DEPTH = 4
VOLUME = "liquid_volume"

_TIMING = ("name", "duration", "until", "reactions")
_AMOUNTS = ("volume", "fraction", "to")
KEYS = {
    "fill": (*_TIMING, *_AMOUNTS, "flow", "influent", "aeration"),
    "mix": _TIMING,
    "aerate": (*_TIMING, "aeration"),
    "settle": _TIMING,
    "waste": (*_TIMING, *_AMOUNTS, "flow", "solids", "retention", "aeration"),
    "decant": (*_TIMING, *_AMOUNTS, "flow", "retention"),
}


@dataclass(frozen=True)
class Phase:
    """`kind` is fill, mix, aerate, settle, waste or decant.

    It ends after `duration`, or `until` a condition holds, or when its `flow` has moved its amount,
    whichever is first. With none of these it is instant. The amount is a `volume`, a `fraction` of the full
    tank, or a level to go `to`. Wasting can instead take a fraction of the `solids`, and no water.
    """

    kind: str
    _: KW_ONLY
    name: str | None = None
    duration: Value | None = None
    until: str | None = None
    reactions: bool | None = None
    volume: Value | None = None
    fraction: Value | None = None
    to: Value | None = None
    flow: Value | None = None
    solids: Value | None = None
    influent: Mapping[str, Value] | None = None
    retention: Mapping[str, Value] | None = None
    aeration: Aeration | None = None


@dataclass(frozen=True)
class Repeat:
    """Phases that repeat a number of `times`, or `until` the moment that a condition holds."""

    phases: Sequence["Phase | Repeat"]
    _: KW_ONLY
    until: str | None = None
    times: int | None = None


@dataclass(eq=False)
class Step:
    """A checked phase. `direction` is 1 if it adds water, -1 if it takes some, and else 0."""

    kind: str
    name: str
    reacts: bool
    gases: Gases
    direction: int = 0
    duration: Term | None = None
    until: Term | None = None
    amount: Term | None = None
    level: Term | None = None
    flow: Term | None = None
    solids: Term | None = None
    influent: dict[str, Term] = field(default_factory=dict)
    retention: dict[str, Term] = field(default_factory=dict)
    in_group: bool = False

    @property
    def is_timed(self) -> bool:
        return any(value is not None for value in (self.duration, self.until, self.flow))


@dataclass(eq=False)
class Group:
    items: list["Step | Group"]
    until: Term


def steps_of(items: Sequence[Step | Group]) -> list[Step]:
    return [step for item in items for step in (steps_of(item.items) if isinstance(item, Group) else [item])]


class PhaseReader:
    """Checks phases against the matrix, and fills in what they take from the reactor."""

    def __init__(
        self,
        assembly: ModelBuilder,
        full: Term,
        influent: dict[str, Term],
        fixed: Mapping[str, Value],
        aeration: Aeration,
    ) -> None:
        self.assembly, self.matrix, self.full, self.influent = assembly, assembly.matrix, full, influent
        self.fixed = read_gases(assembly, fixed, {})
        self.aeration = self._with_fixed(aeration)
        self._names: Counter[str] = Counter({"start": 1})

    def read(
        self, phases: Sequence[Phase | Repeat], depth: int = 0, in_group: bool = False
    ) -> list[Step | Group]:
        if depth > MOST_GROUP_DEPTH:
            raise InputError(f"`repeat` is nested more than {MOST_GROUP_DEPTH} deep.")
        if isinstance(phases, str | Mapping) or not phases:
            raise InputError("`phases` must be a list of at least one phase.")
        items: list[Step | Group] = []
        for phase in phases:
            if isinstance(phase, Phase):
                with blame(phase.kind):
                    items.append(self._step(phase, in_group))
            elif not isinstance(phase, Repeat):
                raise InputError("each of `phases` must be a Phase(...) or a Repeat(...).")
            elif phase.until is not None and phase.times is None:
                items.append(self._group(phase.phases, phase.until, depth))
            elif phase.times is not None and phase.until is None:
                for _ in range(int(plain_number(phase.times, "`times`", 1, MOST_PHASES, whole=True))):
                    items += self.read(phase.phases, depth + 1, in_group)
            else:
                kinds = [inner.kind for inner in phase.phases if isinstance(inner, Phase)]
                raise mistake("`repeat` needs one of `until` and `times` to end it.", phase.until, *kinds)
        return items

    def _group(self, phases: Sequence[Phase | Repeat], until: str, depth: int) -> Group:
        group = Group(self.read(phases, depth + 1, in_group=True), self._condition(until))
        steps = steps_of(group.items)
        if not any(step.is_timed for step in steps):
            raise mistake("this `repeat` can never end: none of its phases takes time.", group.until)
        self._refuse_endless(group.until, steps, "this `repeat`")
        return group

    def _step(self, phase: Phase, in_group: bool) -> Step:
        assembly, kind = self.assembly, phase.kind
        self._check_keys(phase)
        if self._names.total() > MOST_PHASES:
            raise InputError(f"a cycle can have up to {MOST_PHASES} phases.")
        base = str(phase.name or kind)
        self._names[base] += 1
        name = base if self._names[base] == 1 else f"{base}_{self._names[base]}"
        gases = self.aeration if kind == "aerate" else self.fixed
        if phase.aeration is not None:
            gases = self._with_fixed(phase.aeration)
        reacts = kind not in ("settle", "decant") if phase.reactions is None else phase.reactions
        step = Step(kind, name, reacts, gases, in_group=in_group)
        if phase.duration is not None:
            label = f"the duration of '{name}'"
            step.duration = assembly.setting(phase.duration, label, self.matrix.time_unit, constant=True)
        if phase.until is not None:
            step.until = self._condition(phase.until)
        if kind in ("fill", "waste", "decant"):
            self._read_exchange(phase, step)
        elif not step.is_timed and kind != "settle":
            raise InputError(f"the phase '{name}' can never end. Give it `duration`, `until` or both.")
        if step.until is not None and step.duration is None and not step.direction:
            self._refuse_endless(step.until, [step], f"the phase '{name}'")
        if not step.is_timed and (phase.aeration is not None or phase.reactions):
            raise InputError(f"'{name}' is instant, so nothing reacts in it. Give it a `duration`.")
        return step

    def _check_keys(self, phase: Phase) -> None:
        if phase.kind not in KEYS:
            raise InputError(unknown_name("phase", str(phase.kind), KEYS))
        given = [entry.name for entry in fields(phase)[1:] if getattr(phase, entry.name) is not None]
        for key in given:
            if key not in KEYS[phase.kind]:
                raise InputError(
                    f"{phase.kind} takes no `{key}`. Its keys are {', '.join(KEYS[phase.kind])}."
                )
        if len(amounts := [key for key in given if key in (*_AMOUNTS, "solids")]) > 1:
            raise InputError(f"give `{amounts[0]}` or `{amounts[1]}`, not both.")
        if phase.name is not None and not (isinstance(phase.name, str) and phase.name.isidentifier()):
            raise InputError("the name of a phase must be a letter, then letters, digits or _.")

    def _read_exchange(self, phase: Phase, step: Step) -> None:
        assembly, name = self.assembly, step.name
        step.retention = read_retention(assembly, phase.retention or {})
        if phase.solids is not None:
            step.solids = assembly.setting(phase.solids, f"`solids` of '{name}'", "", "fraction")
            if step.is_timed or phase.flow is not None:
                raise InputError(
                    "wasting a fraction of the `solids` is instant. To take time, waste a `volume`."
                )
            return
        step.direction = 1 if step.kind == "fill" else -1
        if step.kind == "fill":
            own = phase.influent
            step.influent = self.influent if own is None else assembly.by_component(own, "`influent`")
        if phase.volume is not None:
            step.amount = assembly.setting(phase.volume, f"`volume` of '{name}'", "m3", constant=True)
        if phase.fraction is not None:
            share = assembly.setting(phase.fraction, f"`fraction` of '{name}'", "", "fraction", constant=True)
            step.amount = Term(term(f"({share.text}) * ({self.full.text})", name).formula, share.place)
        if phase.to is not None:
            step.level = assembly.setting(phase.to, f"`to` of '{name}'", "m3", None, constant=True)
        if phase.flow is not None:
            within = "positive" if step.duration is None else "not negative"
            step.flow = assembly.setting(phase.flow, f"`flow` of '{name}'", assembly.per_time("m3"), within)
        has_amount = step.amount is not None or step.level is not None
        if step.kind == "fill" and not has_amount and (step.flow is None or step.duration is None):
            step.level = Term(self.full.formula, getattr(phase.kind, "place", None))
        elif not has_amount and step.flow is None:
            keys = "`volume`, `fraction`, `to`" + (", `solids`" if step.kind == "waste" else "")
            raise InputError(f"'{name}' needs {keys} or `flow`, to say how much it takes.")
        elif not has_amount and step.duration is None and step.until is None:
            raise InputError(
                f"the phase '{name}' can never end. Give it `to`, `volume`, `duration` or `until`."
            )
        if step.flow is None and step.duration is not None:
            duration = step.duration
            message = (
                f"'{name}' moves water, so its duration must be above 0. Leave it out for an instant phase."
            )
            assembly.require(lambda scope: duration(scope) > 0, message, duration)
        if step.flow is None and step.until is not None and step.duration is None:
            raise InputError(f"'{name}' ends on a condition, so it needs a `flow` or a `duration`.")

    def _with_fixed(self, aeration: Aeration) -> Gases:
        gases = read_gases(self.assembly, {}, aeration)
        for name in (*gases.held, *gases.transfer):
            if name in self.fixed.held:
                raise mistake(f"{name} is under both `fixed` and `aeration`. Keep one.", name)
        return Gases(self.fixed.held | gases.held, gases.transfer)

    def _condition(self, value: str) -> Term:
        condition = self.assembly.setting(value, "`until`", None, None, also=[VOLUME])
        if not condition.formula.is_condition:
            raise mistake(
                f"`until` must be a condition, such as S_NH4 <= 2, not '{condition.text}'.", condition
            )
        if "==" in condition.text:
            raise mistake("`until` would step over an exact `==` and never end. Use <= or >=.", condition)
        return condition

    def _refuse_endless(self, until: Term, steps: list[Step], label: str) -> None:
        reacting = {name for row in self.matrix.rows.values() for name in row.components}
        changing = set(CLOCKS)
        for step in steps:
            changed = {*step.gases.transfer, *(reacting if step.reacts and step.is_timed else ())}
            if step.direction or step.solids is not None:
                changed |= {*self.matrix.components, VOLUME}
            changing |= changed - set(step.gases.held)
        if not changing & self.matrix.reads(until):
            raise mistake(f"{label} can never end: nothing in '{until.text}' changes during it.", until)
