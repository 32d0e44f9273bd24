"""A Gujer matrix: what reacts, how fast, and in what proportions. It knows no reactor."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from types import SimpleNamespace
from typing import Any

import numpy as np

from sweepx.errors import InputError, unknown_name
from sweepx.formulas.formula import evaluation_order
from sweepx.formulas.syntax import KEYWORDS
from sweepx.formulas.units import convert, split_quantity
from sweepx.modelling.gujer.balances import CONSERVED, Closure, choose_closure, total
from sweepx.modelling.gujer.terms import Term, Value, blame, entries, listed, mistake, term
from sweepx.modelling.gujer.values import CLOCKS, CONSTANTS, MatrixValues
from sweepx.modelling.model import RESERVED_NAMES, TAKES, Parameter

MOST_COMPONENTS = 200
MOST_PROCESSES = 500
MOST_DERIVED_DEPTH = 40
_TIME_UNITS = {
    **dict.fromkeys(["s", "sec", "second", "seconds"], "s"),
    **dict.fromkeys(["min", "mins", "minute", "minutes"], "min"),
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours"], "h"),
    **dict.fromkeys(["d", "day", "days"], "d"),
    **dict.fromkeys(["wk", "week", "weeks"], "week"),
    **dict.fromkeys(["y", "yr", "year", "years"], "year"),
}
_SMALLER_UNITS = {
    "m": ("cm", "mm", "um", "\N{MICRO SIGN}m", "\N{GREEK SMALL LETTER MU}m"),
    "m3": ("L", "l", "mL"),
}


@dataclass(frozen=True, eq=False)
class Component:
    """A column of the matrix. `composition` is what one unit of it holds of COD, N, P and charge.

    A `particulate` one settles and forms films. `diffusivity` is that of a solute in water, in m2 per time.
    """

    unit: str = ""
    _: KW_ONLY
    initial: Value = 0.0
    composition: Mapping[str, Value] = field(default_factory=dict)
    particulate: bool = False
    population: bool = False
    diffusivity: Value | None = None
    description: str = ""


@dataclass(frozen=True, eq=False)
class Process:
    """A row of the matrix. A coefficient `"?"` comes from the balances, and `"?N"` from that of N."""

    rate: Value
    stoichiometry: Mapping[str, Value]
    _: KW_ONLY
    description: str = ""


@dataclass(frozen=True, eq=False)
class Derived:
    """A named formula, which is an output too. `take` and `phase` are those of `Output`."""

    formula: Value
    unit: str = ""
    _: KW_ONLY
    take: str = "value"
    phase: str | None = None
    description: str = ""


@dataclass(frozen=True)
class Row:
    rate: Term
    given: dict[str, Term]
    unknown: dict[str, str]
    closure: Closure

    @property
    def components(self) -> list[str]:
        return [*self.given, *self.unknown]


class Matrix:
    """Components and processes, with the parameters and derived values that their formulas use."""

    def __init__(
        self,
        *,
        components: Mapping[str, Component],
        processes: Mapping[str, Process],
        parameters: Mapping[str, Parameter | Value] | None = None,
        derived: Mapping[str, Derived | Value] | None = None,
        time_unit: str = "d",
    ) -> None:
        self.components, self.processes, self.time_unit = dict(components), dict(processes), str(time_unit)
        self.parameters = {name: _as_parameter(name, given) for name, given in (parameters or {}).items()}
        self.derived = {
            name: given if isinstance(given, Derived) else Derived(given)
            for name, given in (derived or {}).items()
        }
        with blame(time_unit):
            self.day = convert(1.0, "d", self.time_unit)
        self._check_names()
        self.formulas = {name: self._read_derived(name, entry) for name, entry in self.derived.items()}
        self.needs = self._trace_derived()
        self.contents = self._read_compositions()
        self.initial = {
            name: self.term(component.initial, f"the initial {name}", component.unit or None, constant=True)
            for name, component in self.components.items()
        }
        self.rows = {name: self._read_row(name, process) for name, process in self.processes.items()}

    def scope(self, t: Any, y: Any, p: Any) -> MatrixValues:
        return MatrixValues(self, t, y, p)

    def nominal(self) -> MatrixValues:
        """The default parameters. Where there is no value, one stands in that cancels with nothing."""
        stand_ins = np.random.default_rng(0)
        values = {}
        for name, parameter in self.parameters.items():
            low = 0.0 if parameter.min is None else parameter.min
            high = low + 1 if parameter.max is None else parameter.max
            stand_in = low + (high - low) * stand_ins.uniform(0.2, 0.8)
            values[name] = stand_in if parameter.default is None else parameter.default
        states = {name: stand_ins.uniform(1, 2) for name in [*self.components, "cycle_time"]}
        return MatrixValues(self, 0.0, SimpleNamespace(**states), SimpleNamespace(**values))

    def rates(self, scope: MatrixValues) -> dict[str, Any]:
        """The rate of each process. Concentrations may be arrays."""
        return {name: row.rate(scope) for name, row in self.rows.items()}

    def composition(self, scope: MatrixValues) -> dict[str, dict[str, Any]]:
        """Quantity -> component -> content."""
        return {
            quantity: {name: content(scope) for name, content in holders.items()}
            for quantity, holders in self.contents.items()
        }

    def stoichiometry(self, scope: MatrixValues) -> dict[str, dict[str, Any]]:
        """Process -> component -> coefficient, with every `?` filled."""
        contents = self.composition(scope) if any(row.unknown for row in self.rows.values()) else {}
        rows = {}
        for name, row in self.rows.items():
            known = {component: coefficient(scope) for component, coefficient in row.given.items()}
            rows[name] = known | row.closure.solve(known, contents)
        return rows

    def conversion(self, scope: MatrixValues) -> dict[str, Any]:
        """The net production of each component that a process changes."""
        rates, parts = self.rates(scope), dict[str, list[Any]]()
        for process, coefficients in self.stoichiometry(scope).items():
            for name, coefficient in coefficients.items():
                parts.setdefault(name, []).append(coefficient * rates[process])
        return {name: total(terms) for name, terms in parts.items()}

    def reads(self, *terms: Term) -> set[str]:
        """Every name that the terms need, directly or through derived values."""
        return {needed for one in terms for name in one.names for needed in (name, *self.needs.get(name, ()))}

    def is_constant(self, value: Term) -> bool:
        return all(
            name in self.parameters or name in self.needs or name in CONSTANTS for name in self.reads(value)
        )

    def unit_of(self, name: str) -> str:
        sections: tuple[Mapping[str, Any], ...] = (self.parameters, self.derived, self.components)
        return next((section[name].unit for section in sections if name in section), "")

    def basis(self, process: str) -> str:
        """The unit that a process's rate counts: that of a component whose coefficient is 1 or -1."""
        given = self.rows[process].given
        ones = [name for name, value in given.items() if not value.names and abs(value({})) == 1]
        return self.components[ones[0]].unit if ones else ""

    def term(
        self,
        value: Any,
        label: str,
        unit: str | None = None,
        *,
        constant: bool = False,
        also: Iterable[str] = (),
    ) -> Term:
        """Parses a value and checks its names. A lone name that has a unit is converted to `unit`."""
        parsed = term(value, label, unit)
        changing = [*self.components, *CLOCKS, *also]
        known = [*self.parameters, *self.derived, *CONSTANTS, *changing]
        self.check_names(parsed, label, known)
        for name in sorted(self.reads(parsed) - {*self.parameters, *self.needs, *CONSTANTS}):
            if name not in changing:
                source = next((d for d in self.needs if name in self.formulas[d].names), None)
                if source and name not in self.derived:
                    self.check_names(self.formulas[source], f"'{source}'", known)
                raise mistake(f"{label} cannot use '{name}', which is known only after the run.", parsed)
            if constant:
                raise mistake(f"{label} can depend on parameters only, but it needs '{name}'.", parsed)
        if unit is None or not self.unit_of(parsed.text):
            self._refuse_mixed_units(parsed, label, unit)
            return parsed
        return self._converted(parsed, label, unit)

    def _converted(self, name: Term, label: str, unit: str) -> Term:
        try:
            zero, one = (convert(value, self.unit_of(name.text), unit) for value in (0.0, 1.0))
        except InputError as error:
            raise mistake(f"in {label}, '{name.text}': {error.message}", name) from None
        text = name.text + f" * {one - zero!r}" * (one - zero != 1) + f" + {zero!r}" * (zero != 0)
        return Term(term(text, label).formula, name.place)

    def _read_derived(self, name: str, entry: Derived) -> Term:
        parsed = term(entry.formula, f"'{name}'", entry.unit or None)
        if entry.unit and entry.take != "integral" and self.unit_of(parsed.text):
            return self._converted(parsed, f"'{name}'", entry.unit)
        return parsed

    def foreign_time(self, name: str) -> str | None:
        """The unit of time in the unit of `name`, if it is not the model's."""
        own = _TIME_UNITS.get(self.time_unit, self.time_unit)
        symbols = re.findall("[A-Za-z]+", self.unit_of(name))
        return next((symbol for symbol in symbols if _TIME_UNITS.get(symbol, own) != own), None)

    def _refuse_mixed_units(self, value: Term, label: str, unit: str | None) -> None:
        """Formulas do not convert, so a name in hours among days would give a plausible wrong result."""
        size, _, per = (unit or "").partition("/")
        for name in value.names:
            own = self.unit_of(name)
            own_size, _, own_per = own.partition("/")
            is_smaller = own_size in _SMALLER_UNITS.get(size, ()) and own_per in ("", per)
            if self.foreign_time(name) or own == "%" or is_smaller:
                raise mistake(
                    f"{label} uses '{name}', which is in {own}, and a formula converts no units. This model "
                    f"counts in {self.time_unit}, m, m3 and fractions: declare '{name}' so, or convert it "
                    "under `derived`.",
                    value,
                )

    def check_names(self, value: Term, label: str, known: list[str]) -> None:
        with blame(value):
            listed(value.names, known, label, "name")

    def _check_names(self) -> None:
        if not 1 <= len(self.components) <= MOST_COMPONENTS or len(self.processes) > MOST_PROCESSES:
            raise InputError(
                f"a matrix has 1 to {MOST_COMPONENTS} components and up to {MOST_PROCESSES} processes, "
                f"not {len(self.components)} and {len(self.processes)}."
            )
        kinds: dict[str, str] = {}
        sections = {"parameter": self.parameters, "component": self.components, "derived value": self.derived}
        for kind, section in sections.items():
            for name in section:  # type: ignore[attr-defined]
                if not isinstance(name, str) or not name.isidentifier() or name.startswith("_"):
                    raise mistake(
                        f"the {kind} name '{name}' must be a letter, then letters, digits or _.", name
                    )
                if name in RESERVED_NAMES or name in KEYWORDS or name in CONSTANTS:
                    raise mistake(f"the {kind} name '{name}' is reserved. Choose another.", name)
                if name in kinds:
                    raise mistake(f"'{name}' is the name of both a {kinds[name]} and a {kind}.", name)
                kinds[name] = kind
        for things, expected in ((self.components, Component), (self.processes, Process)):
            for name, thing in things.items():
                if not isinstance(thing, expected):
                    raise InputError(f"'{name}' must be a {expected.__name__}(...).")
        outputs: dict[str, str] = {}
        for name in self.processes:
            if (first := outputs.setdefault(identifier(name), name)) != name:
                raise mistake(f"the processes '{first}' and '{name}' need names that differ more.", name)

    def _trace_derived(self) -> dict[str, frozenset[str]]:
        """What each derived value needs. One with `take` or `phase` is left to the solver, so is not here."""
        try:
            order = evaluation_order({name: value.formula for name, value in self.formulas.items()})
        except InputError as error:
            in_circle = [
                v for name, v in self.formulas.items() if re.search(rf" {name} needs", error.message)
            ]
            raise mistake(error.message, *in_circle) from None
        needs: dict[str, frozenset[str]] = {}
        depths: dict[str, int] = {}
        for name in order:
            entry, names = self.derived[name], self.formulas[name].names
            if entry.take not in TAKES:
                raise mistake(unknown_name("`take`", str(entry.take), TAKES), entry.take)
            depths[name] = 1 + max((depths.get(other, 0) for other in names), default=0)
            if depths[name] > MOST_DERIVED_DEPTH:
                raise mistake(
                    f"derived values build on one another more than {MOST_DERIVED_DEPTH} deep.", name
                )
            if entry.take == "value" and entry.phase is None:
                needs[name] = frozenset(names).union(*(needs.get(other, ()) for other in names))
        return needs

    def _read_compositions(self) -> dict[str, dict[str, Term]]:
        spellings = {quantity.lower(): quantity for quantity in CONSERVED}
        contents: dict[str, dict[str, Term]] = {}
        for name, component in self.components.items():
            if not isinstance(component.composition, Mapping):
                raise mistake(f"the composition of {name} must be a mapping, such as {{N: 1}}.", name)
            for quantity, value in component.composition.items():
                content = self.term(value, f"the {quantity} content of {name}", constant=True)
                if not content.is_zero:
                    contents.setdefault(spellings.get(quantity.lower(), str(quantity)), {})[name] = content
        return contents

    def _read_row(self, name: str, process: Process) -> Row:
        label = f"the process '{name}'"
        rate = self.term(process.rate, f"the rate of '{name}'")
        given, unknown = {}, {}
        for component, value in entries(process.stoichiometry, self.components, label).items():
            if isinstance(value, str) and value.strip().startswith("?"):
                unknown[component] = value.strip()[1:].strip()
                with blame(value):
                    listed(unknown[component] or [], self.contents, label, "balance")
            elif not (coefficient := self.term(value, f"the {component} coefficient of '{name}'")).is_zero:
                given[component] = coefficient
        if not given:
            raise mistake(f"{label} needs at least one coefficient that is neither 0 nor `?`.", name)
        nominal = self.nominal()
        known = {component: coefficient(nominal) for component, coefficient in given.items()}
        for component, value in known.items():
            if not np.isfinite(value):
                message = f"the {component} coefficient of '{name}' is {value} at the default parameters."
                raise mistake(message, given[component])
        try:
            closure = choose_closure(unknown, known, self.composition(nominal)) if unknown else Closure(())
        except InputError as error:
            cells = [process.stoichiometry[component] for component in unknown]
            raise mistake(f"in {label}: {error.message}", *cells) from None
        return Row(rate, given, unknown, closure)


def _as_parameter(name: str, given: Parameter | Value) -> Parameter:
    if not isinstance(given, str):
        return given if isinstance(given, Parameter) else Parameter(given)
    if (quantity := split_quantity(given)) is None:
        raise InputError(f"the parameter '{name}' must be a number. A formula goes under `derived`.")
    return Parameter(*quantity)


def identifier(name: str) -> str:
    """`Aerobic growth (AOB)` as the end of an output's name: `Aerobic_growth_AOB`."""
    return "_".join("".join(letter if f"a{letter}".isidentifier() else " " for letter in name).split())
