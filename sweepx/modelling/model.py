"""What a model is: states, parameters, rates, impulses and outputs, all by name."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from sweepx.errors import InputError, unknown_name
from sweepx.formulas.formula import NAME_RULE, is_valid_name
from sweepx.modelling.settings import Solve

Function = Callable[[Any, Any, Any], Any]
"""A function of `(t, y, p)`: the time, the states and the parameters."""

Setting = Any
"""A number, or a function of `p`."""

TAKES = ("value", "mean", "integral", "maximum", "minimum")
RESERVED_NAMES = frozenset(
    {"status", "steps", "sample", "scenario", "time", "cycle", "cycle_fraction", "cycle_time", "phase"}
    | {"statistic", "parameter", "observation", "point", "initial", "start"}
    | {"summary", "sobol", "morris", "local", "fit", "continuation"}
    | {"partner", "sample_size", "bin", "summary_histogram", "summary_regression", "summary_failures"}
    | {"sobol_checks", "sobol_convergence", "sobol_pairs", "morris_checks"}
    | {"leading_multiplier", "leading_eigenvalue", "until_time", "until_cycle"}
)


@dataclass(frozen=True, eq=False)
class Parameter:
    """A number that a study can set or vary. `source` says where the default comes from."""

    default: float | None = None
    unit: str = ""
    _: KW_ONLY
    min: float | None = None
    max: float | None = None
    description: str = ""
    source: str = ""


@dataclass(frozen=True, eq=False)
class State:
    """A quantity that changes in time. `initial` is a number, an array or a function of `p`.

    A `population` can die out, and invade. For an `algebraic` state, `rhs` gives a residual that is kept
    at zero, and `initial` is a first guess.
    """

    initial: Setting = 0.0
    unit: str = ""
    _: KW_ONLY
    dims: Sequence[str] = ()
    population: bool = False
    algebraic: bool = False
    description: str = ""


@dataclass(frozen=True, eq=False)
class Impulse:
    """An instant change of the states, of the phase, or of both.

    It fires `when` a function falls through 0, `after` a time in the phase (with both, whichever is
    first), `every` so often, or `at` given times. With `every`, `at` is the first time. It is active
    `during` the named phases, or always, and `then` starts another phase.
    """

    _: KW_ONLY
    when: Function | None = None
    after: Setting = None
    every: Setting = None
    at: Setting = None
    apply: Function | None = None
    during: str | Sequence[str] | None = None
    then: str | None = None
    closes_cycle: bool = False


@dataclass(frozen=True, eq=False)
class Output:
    """A function of `(t, y, p)` to report. Through `y` it can also read the other outputs.

    `take` is its `value`, or its `mean`, `integral`, `maximum` or `minimum` over the cycle or the run.
    With `phase`, the value is that at the end of the phase, and the others cover that phase alone.
    An output that `needs` optional columns is left out when the series lacks them.
    """

    function: Function
    unit: str = ""
    _: KW_ONLY
    dims: Sequence[str] = ()
    take: str = "value"
    phase: str | None = None
    needs: Sequence[str] = ()
    description: str = ""

    @property
    def sums_up(self) -> bool:
        """Whether it is more than its function's value at the moment of reading."""
        return self.take != "value" or self.phase is not None


@dataclass(frozen=True, eq=False)
class Constraint:
    """A condition on several parameters: `holds(p)` is true, or else `message` says what is wrong."""

    holds: Callable[[Any], Any]
    message: str


@dataclass(frozen=True, eq=False)
class Column:
    """A column of the study's series that an algebraic model reads whole, as `p.NAME`, beside `p.time`.

    Gaps are NaN. A column that is absent is filled with `default`, or refused if there is none.
    """

    unit: str = ""
    _: KW_ONLY
    default: float | None = None
    min: float | None = None
    max: float | None = None
    description: str = ""


@dataclass(frozen=True, eq=False)
class Dimension:
    """The labels along one axis of array states and outputs."""

    values: Sequence[float] | Sequence[str] | np.ndarray
    unit: str = ""
    description: str = ""


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """A process model. Without states it is algebraic.

    `phases` are named in order, and a run starts in the first. `max_step` keeps the solver from stepping
    over a brief crossing of a guard. A cycle that outlasts `longest_cycle` counts as endless.
    `duration` is how long a run in mode `end` lasts. `solve` is how it is solved when a study does not say.
    An equilibrium is first sought with the parameter values `search_with`, then with the true ones.
    Under a series that repeats, a steady start gives the parameters `start_defaults` their defaults.
    A run fails if one of the outputs `watch` is NaN, whichever outputs were asked for.
    """

    states: Mapping[str, State] = field(default_factory=dict)
    parameters: Mapping[str, Parameter] = field(default_factory=dict)
    rhs: Function | None = None
    impulses: Sequence[Impulse] = ()
    outputs: Mapping[str, Output] = field(default_factory=dict)
    phases: Sequence[str] = ()
    dimensions: Mapping[str, Any] = field(default_factory=dict)
    constraints: Sequence[Constraint] = ()
    columns: Mapping[str, Column] = field(default_factory=dict)
    max_step: Setting = None
    start_defaults: Sequence[str] = ()
    search_with: Mapping[str, float] = field(default_factory=dict)
    watch: Sequence[str] = ()
    longest_cycle: Setting = None
    duration: Setting = None
    time_unit: str = "d"
    solve: Solve = field(default_factory=Solve)
    name: str = "model"
    description: str = ""

    def __post_init__(self) -> None:
        dimensions = {
            name: labels if isinstance(labels, Dimension) else Dimension(labels)
            for name, labels in self.dimensions.items()
        }
        object.__setattr__(self, "dimensions", dimensions)
        _check_names(self)
        _check_parameters(self)
        _check_states_and_outputs(self)
        for number, impulse in enumerate(self.impulses, start=1):
            _check_impulse(self, impulse, f"impulse {number}")
        _check_functions(self)
        if sum(impulse.closes_cycle for impulse in self.impulses) > 1:
            raise InputError("only one impulse can have closes_cycle=True.")

    @property
    def closing(self) -> int | None:
        """Which impulse closes the cycle. A lone impulse that repeats does so without saying."""
        for index, impulse in enumerate(self.impulses):
            repeats = impulse.at is None or impulse.every is not None
            if impulse.closes_cycle or (len(self.impulses) == 1 and repeats):
                return index
        return None

    @property
    def populations(self) -> list[str]:
        return [name for name, state in self.states.items() if state.population]


def names_of(one_or_many: str | Sequence[str] | None) -> tuple[str, ...]:
    """Lets users write `"depth"` for `("depth",)`."""
    return (one_or_many,) if isinstance(one_or_many, str) else tuple(one_or_many or ())


def _check_names(model: Model) -> None:
    sections: dict[str, tuple[Mapping[str, Any], type]] = {
        "state": (model.states, State),
        "parameter": (model.parameters, Parameter),
        "output": (model.outputs, Output),
        "column": (model.columns, Column),
        "dimension": (model.dimensions, Dimension),
    }
    added = {f"{prefix}_{name}" for prefix in ("invasion", "washout") for name in _populations(model)}
    kinds: dict[str, str] = {}
    for kind, (section, expected) in sections.items():
        for name, entry in section.items():
            if not is_valid_name(name):
                raise InputError(f"the {kind} name {name!r} must be {NAME_RULE}.")
            if not isinstance(entry, expected):
                raise InputError(f"the {kind} '{name}' must be a sweepx.{expected.__name__}(...).")
            if name in RESERVED_NAMES or name in added:
                raise InputError(f"the {kind} name '{name}' is taken by the cube. Choose another.")
            if name in kinds:
                raise InputError(f"'{name}' is the name of both a {kinds[name]} and a {kind}.")
            kinds[name] = kind


def _populations(model: Model) -> list[str]:
    return [name for name, state in model.states.items() if getattr(state, "population", False)]


def _check_parameters(model: Model) -> None:
    for name in model.watch:
        if name not in model.outputs:
            raise InputError(f"in `watch`: {unknown_name('output', name, model.outputs)}")
    for name in (*model.search_with, *model.start_defaults):
        if name not in model.parameters:
            raise InputError(f"the model names an {unknown_name('parameter', name, model.parameters)}")
    for name, parameter in model.parameters.items():
        low = -np.inf if parameter.min is None else parameter.min
        high = np.inf if parameter.max is None else parameter.max
        if parameter.default is None:
            continue
        if isinstance(parameter.default, str) or np.ndim(parameter.default) != 0:
            raise InputError(f"the default of '{name}' must be one number.")
        if not low <= parameter.default <= high:
            raise InputError(f"the default of '{name}', {parameter.default}, is outside {low} to {high}.")


def _check_states_and_outputs(model: Model) -> None:
    if not model.states and not model.outputs:
        raise InputError("a model needs states or outputs.")
    if not model.states and (model.rhs or model.impulses):
        raise InputError("a model with rates or impulses needs states.")
    if model.states and model.columns:
        raise InputError("only an algebraic model can declare columns; a parameter can follow a series.")
    dimensions = [*model.dimensions, *(["time"] if model.columns else [])]
    entries: dict[str, State | Output] = {**model.states, **model.outputs}
    for name, entry in entries.items():
        for dim in names_of(entry.dims):
            if dim not in dimensions:
                raise InputError(f"'{name}' has an {unknown_name('dimension', dim, dimensions)}")
    for name, output in model.outputs.items():
        if output.take not in TAKES:
            raise InputError(f"'{name}' has an {unknown_name('`take`', output.take, TAKES)}")
        _check_phases(model, names_of(output.phase), f"'{name}'")


def _check_impulse(model: Model, impulse: Impulse, label: str) -> None:
    if not isinstance(impulse, Impulse):
        raise InputError(f"{label} must be a sweepx.Impulse(...).")
    in_phase = impulse.when is not None or impulse.after is not None
    on_clock = impulse.every is not None or impulse.at is not None
    if in_phase == on_clock:
        raise InputError(f"{label} needs `when` or `after` (or both), or else `every` or `at` (or both).")
    if isinstance(impulse.every, int | float) and not impulse.every > 0:
        raise InputError(f"{label} must have `every` above 0.")
    _check_phases(model, names_of(impulse.during) + names_of(impulse.then), label)


def _check_functions(model: Model) -> None:
    for name, output in model.outputs.items():
        _check_arguments(output.function, f"the output '{name}'", "t", "y", "p")
    for constraint in model.constraints:
        _check_arguments(getattr(constraint, "holds", None), "a sweepx.Constraint's condition", "p")
    optional = {"`rhs`": model.rhs}
    settings = {f"`{key}`": getattr(model, key) for key in ("max_step", "longest_cycle", "duration")}
    settings |= {f"`initial` of '{name}'": state.initial for name, state in model.states.items()}
    for number, impulse in enumerate(model.impulses, start=1):
        optional |= {f"`{key}` of impulse {number}": getattr(impulse, key) for key in ("when", "apply")}
        settings |= {
            f"`{key}` of impulse {number}": getattr(impulse, key) for key in ("after", "every", "at")
        }
    for label, function in optional.items():
        if function is not None:
            _check_arguments(function, label, "t", "y", "p")
    for label, setting in settings.items():
        if callable(setting):
            _check_arguments(setting, label, "p")


def _check_arguments(function: Any, label: str, *names: str) -> None:
    message = f"{label} must be a function of ({', '.join(names)})"
    try:
        given = inspect.signature(function).bind(*names).arguments
    except TypeError:
        raise InputError(f"{message}.") from None
    except ValueError:  # Some built-in functions have no signature.
        return
    if set(given) == set(names) and tuple(given) != names:
        raise InputError(f"{message}, in that order.")


def _check_phases(model: Model, phases: Sequence[str], label: str) -> None:
    for phase in phases:
        if phase not in model.phases:
            raise InputError(f"{label} names an {unknown_name('phase', phase, model.phases)}")
