"""Gathers what the parts of a reactor declare, and makes a `Model` of it."""

import abc
import copy
import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from sweepx.errors import InputError
from sweepx.modelling.gujer import Matrix, MatrixValues
from sweepx.modelling.gujer.terms import Placed, Term, Value, blame, entries, listed, mistake
from sweepx.modelling.gujer.values import CLOCKS, CONSTANTS
from sweepx.modelling.model import (
    Constraint,
    Dimension,
    Function,
    Impulse,
    Model,
    Output,
    Parameter,
    State,
    names_of,
)
from sweepx.modelling.settings import Solve

OfScope = Callable[[MatrixValues], Any]

_RANGES: dict[str, tuple[Callable[[Any], Any], str]] = {
    "positive": (lambda value: value > 0, "must be above 0"),
    "not negative": (lambda value: value >= 0, "cannot be negative"),
    "fraction": (lambda value: (value >= 0) & (value <= 1), "must be between 0 and 1"),
}


class Reactor(abc.ABC):
    @abc.abstractmethod
    def build(self, assembly: "ModelBuilder") -> None:
        """Declares the states and outputs, and sets `assembly.rates`."""

    def model(self, matrix: Matrix, *, name: str = "model", description: str = "") -> Model:
        """The model of this reactor with these reactions in it."""
        assembly = ModelBuilder(matrix)
        self.build(assembly)
        return assembly.model(name, description)


class ModelBuilder:
    """A model in the making. Its functions take a `MatrixValues` in place of `(t, y, p)`.

    `rates` gives the rate of each state by name. `view` turns the plain scope into that in which the
    derived outputs are read, such as one where fixed components have their values.
    `view_of_contents` is the same for the formulas that read a component, if that differs.
    """

    def __init__(self, matrix: Matrix) -> None:
        self.matrix = copy.copy(matrix)
        self.matrix.parameters = dict(matrix.parameters)  # The influent adds to them.
        self._declared_parameters = list(matrix.parameters)
        self.states: dict[str, State] = {}
        self.outputs: dict[str, Output] = {}
        self.dimensions: dict[str, Dimension] = {}
        self.constraints: list[Constraint] = []
        self.impulses: list[Impulse] = []
        self.phases: list[str] = []
        self.terms: list[Term] = []
        self.rates: OfScope = lambda scope: {}
        self.view: Callable[[MatrixValues], MatrixValues] = lambda scope: scope
        self.view_of_contents: Callable[[MatrixValues], MatrixValues] | None = None
        self.solve = Solve()
        self.start_defaults: list[str] = []
        self.search_with: dict[str, float] = {}
        self.watch: list[str] = []
        self.duration: Term | None = None
        self.longest_cycle: Term | None = None

    def per_time(self, unit: str = "1") -> str:
        return f"{unit}/{self.matrix.time_unit}" if unit else ""

    def setting(
        self,
        value: Value,
        label: str,
        unit: str | None,
        within: str | None = "not negative",
        *,
        constant: bool = False,
        also: Iterable[str] = (),
    ) -> Term:
        """A value in `unit`, which is `positive`, `not negative`, a `fraction`, or with None anything.

        Unless `constant`, it may read the clocks, the components and the names in `also`.
        """
        parsed = self.matrix.term(value, label, unit, constant=constant, also=also)
        self.terms.append(parsed)
        if within is not None:
            holds, demand = _RANGES[within]
            self.require(lambda scope: holds(parsed(scope)), f"{label} ({parsed.text}) {demand}.", parsed)
        return parsed

    def by_component(
        self, given: Mapping[str, Value], label: str, within: str | None = "not negative", **options: Any
    ) -> dict[str, Term]:
        """A concentration, or with `within="fraction"` a fraction, for some of the components."""
        settings = {}
        for name, value in entries(given, self.matrix.components, label).items():
            unit = "" if within == "fraction" else self.matrix.unit_of(name) or None
            settings[name] = self.setting(value, f"{label} of {name}", unit, within, **options)
        return settings

    def influent(self, given: Mapping[str, Value], suffix: str = "_in") -> dict[str, Term]:
        """Each plain number becomes the parameter `<component>_in`, which a study or a series can set."""
        if isinstance(given, str):
            raise mistake(
                "`influent` takes a value for each component. For a table over time, list the components "
                "here, and give the study a `series` with the columns `time` and `<component>_in`.",
                given,
            )
        return {
            name: self.as_parameter(
                value, name + suffix, self.matrix.unit_of(name), f"{name} in the influent"
            )
            for name, value in self.by_component(given, "`influent`").items()
        }

    def as_parameter(self, value: Term, name: str, unit: str, description: str) -> Term:
        """A plain number becomes the parameter `name`, for a study to vary or a series to drive."""
        matrix = self.matrix
        if not value.names and name in self._declared_parameters:
            raise mistake(
                f"with the number {value({}):g} here, the parameter '{name}' would have no effect. "
                f"Write {name} in place of the number, or remove the parameter.",
                value,
            )
        if value.names or name in {*matrix.parameters, *matrix.derived, *matrix.components}:
            return value
        matrix.parameters[name] = Parameter(float(value({})), unit, min=0, description=description)
        return self.setting(Placed(name, value.place or ""), name, None, None)

    def require(self, holds: OfScope, message: str, *terms: Term) -> None:
        """A condition on constant terms is checked now, at the defaults, and then for every sample."""
        matrix = self.matrix
        if not all(map(matrix.is_constant, terms)):
            return
        parameters = [matrix.parameters[name] for name in matrix.reads(*terms) if name in matrix.parameters]
        if all(parameter.default is not None for parameter in parameters) and not holds(matrix.nominal()):
            raise mistake(message, *terms)
        if parameters:
            self.constraints.append(Constraint(self.of_parameters(holds), message))

    def of_parameters(self, function: OfScope) -> Callable[[Any], Any]:
        return lambda p: function(self.matrix.scope(0.0, None, p))

    def function(self, function: OfScope) -> Function:
        return lambda t, y, p: function(self._scope(t, y, p))

    def _scope(self, t: Any, y: Any, p: Any) -> MatrixValues:
        # Kept on `y`, so that what is traced at one moment is shared, and is dropped with that moment.
        scope = vars(y).get("_scope")
        if scope is None or not (scope.matrix is self.matrix and scope.t is t and scope.p is p):
            scope = y._scope = self.matrix.scope(t, y, p)
        return scope

    def state(self, name: str, initial: OfScope, unit: str = "", **options: Any) -> None:
        self._claim(name)
        self.states[str(name)] = State(self.of_parameters(initial), unit, **options)

    def output(self, name: str, function: OfScope, unit: str = "", **options: Any) -> None:
        self._claim(name)
        self.outputs[str(name)] = Output(self.function(function), unit, **options)

    def output_of(self, name: str, function: OfScope, key: str, unit: str = "", **options: Any) -> None:
        """An output that is one entry of the mapping that `function` gives."""
        self.output(name, lambda scope: scope.once(function)[key], unit, **options)

    def model(self, name: str = "model", description: str = "") -> Model:
        if not self.states:
            raise InputError("every component is fixed, so there is nothing to solve for.")
        return Model(
            states=self.states,
            parameters={str(key): parameter for key, parameter in self.matrix.parameters.items()},
            rhs=self.function(self.rates),
            impulses=self.impulses,
            outputs=self.outputs | self._derived_outputs(),
            phases=self.phases,
            dimensions=self.dimensions,
            constraints=self.constraints,
            time_unit=self.matrix.time_unit,
            duration=self.duration and self.of_parameters(self.duration),
            longest_cycle=self.longest_cycle and self.of_parameters(self.longest_cycle),
            solve=self.solve,
            start_defaults=self.start_defaults,
            search_with=self.search_with,
            watch=self.watch,
            name=name,
            description=description,
        )

    def _claim(self, name: str) -> None:
        for taken in [*self.matrix.parameters, *self.matrix.derived, *self.states, *self.outputs]:
            if taken == name:
                raise mistake(f"the reactor needs the name '{name}' for itself. Choose another.", taken)

    def _derived_outputs(self) -> dict[str, Output]:
        matrix, outputs = self.matrix, {}
        declared: dict[str, State | Output] = {**self.states, **self.outputs}
        known = [*matrix.parameters, *matrix.derived, *matrix.components, *CONSTANTS, *CLOCKS, *declared]
        for name in matrix.derived_order:
            entry, formula = matrix.derived[name], matrix.formulas[name]
            matrix.check_names(formula, f"'{name}'", known)
            with blame(entry.phase):
                listed(entry.phase or [], self.phases, f"'{name}'", "phase")
            shapes = {names_of(declared[n].dims) for n in matrix.reads(formula) if n in declared} - {()}
            if len(shapes) > 1:
                raise mistake(f"'{name}' mixes values that run over different dimensions.", formula)
            reads_contents = not matrix.reads(formula).isdisjoint(matrix.components)
            view = (reads_contents and self.view_of_contents) or self.view
            outputs[name] = Output(
                self.function(functools.partial(_viewed, view, formula)),
                entry.unit,
                dims=shapes.pop() if shapes else (),
                take=str(entry.take),
                phase=entry.phase and str(entry.phase),
                description=entry.description,
            )
            if name not in matrix.needs:
                declared[name] = outputs[name]
        return {str(name): outputs[name] for name in matrix.derived}


def _viewed(view: Callable[[MatrixValues], MatrixValues], formula: Term, scope: MatrixValues) -> Any:
    return formula(scope.once(view))
