"""Values that may be a number, a quantity or a formula, and errors that point to where one was written."""

import contextlib
import math
import numbers
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from sweepx.errors import InputError, unknown_name
from sweepx.formulas.formula import Formula, parse
from sweepx.formulas.syntax import SyntaxNode
from sweepx.formulas.units import is_unit, parse_quantity, split_quantity

Value = float | str
"""`0.5`, `"8 min"` or `"1/Y"`."""
_BUILT_IN = str(Path(__file__).parents[2] / "models")


class Placed(str):
    """A string that carries its file and line, or its cell.

    Model files pass their names and values to the Python classes as these. So one set of checks serves both,
    and its messages still give the place.
    """

    place: str

    def __new__(cls, text: str, place: str = "") -> "Placed":
        placed = super().__new__(cls, text)
        placed.place = place
        return placed


def mistake(message: str, *culprits: Any) -> InputError:
    """An InputError at the place of the first culprit that has one: a `Placed` string, or a `Term`.

    A place in a built-in matrix comes last, since that is not where the user can mend anything.
    """
    places = [culprit.place for culprit in culprits if getattr(culprit, "place", None)]
    return InputError(message, min(places, key=lambda place: place.startswith(_BUILT_IN), default=None))


@contextlib.contextmanager
def blame(*culprits: Any) -> Iterator[None]:
    """Gives any InputError that has no place yet the place of the first culprit that has one."""
    try:
        yield
    except InputError as error:
        if error.place:
            raise
        raise mistake(error.message, *culprits) from None


def entries(given: Any, known: Iterable[str], label: str, kind: str = "component") -> Mapping[str, Any]:
    """Checks that `given` is a mapping whose keys are all `known`, and returns it."""
    if not isinstance(given, Mapping):
        raise mistake(f"{label} must be a mapping of {kind}s to values.", given)
    listed(list(given), known, label, kind)
    return given


def listed(given: Any, known: Iterable[str], label: str, kind: str = "component") -> list[str]:
    """Checks that `given`, one name or several, holds only `known` names, and returns them as a list."""
    names, known = [given] if isinstance(given, str) else list(given), list(known)
    for name in names:
        if name not in known:
            raise mistake(f"in {label}: {unknown_name(kind, str(name), known)}", name)
    return names


def array_module(*values: Any) -> Any:
    """`jax.numpy` if any value is a JAX array or tracer, and otherwise `numpy`.

    So a model can be checked without importing JAX, and its constants are computed before they are traced.
    """
    if all(isinstance(value, numbers.Number | np.ndarray | np.generic) for value in values):
        return np
    import jax.numpy as jnp

    return jnp


@dataclass(frozen=True)
class Term:
    """A parsed value, with its place. Calling it with a `MatrixValues` or a mapping evaluates it."""

    formula: Formula
    place: str | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return self.formula.names

    @property
    def text(self) -> str:
        return self.formula.text

    @property
    def is_zero(self) -> bool:
        return not self.names and self.formula.evaluate({}) == 0

    def __call__(self, values: Any) -> Any:
        read = {name: values[name] for name in self.names}
        return self.formula.evaluate(read, array_module(*read.values()))

    def margin(self, values: Any) -> Any:
        """For a condition, a number that is at most 0 where it holds. See `Formula.margin`."""
        read = {name: values[name] for name in self.names}
        return self.formula.margin(read, array_module(*read.values()))


@dataclass(frozen=True)
class Computed(Term):
    """A term that Python code computes, since no formula can say it."""

    function: Callable[[Any], Any] = field(kw_only=True)

    @classmethod
    def of(cls, text: str, names: Iterable[str], function: Callable[[Any], Any]) -> "Computed":
        """`function` takes a `MatrixValues`, and reads only `names` from it. Messages show `text`."""
        formula = Formula(str(text), tuple(dict.fromkeys(names)), SyntaxNode("name", value=str(text)))
        return cls(formula, getattr(text, "place", None), function=function)

    @classmethod
    def product(cls, first: Term, second: Term) -> "Computed":
        text = Placed(f"({first.text}) * ({second.text})", second.place or "")
        return cls.of(text, [*first.names, *second.names], lambda values: first(values) * second(values))

    def __call__(self, values: Any) -> Any:
        return self.function(values)


def term(value: Any, label: str, unit: str | None = None) -> Term:
    """Parses a number, a quantity or a formula. `label` names it in messages.

    A quantity such as `8 min` is converted to `unit`, and refused if that is None.
    """
    place = getattr(value, "place", None)
    if getattr(value, "shape", None) == ():  # One number as a NumPy or JAX array.
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        inner = list(value) if isinstance(value, Mapping | list) else []
        raise mistake(f"{label} must be a number or a formula.", value, *inner)
    text = value if isinstance(value, str) else repr(float(value))
    try:
        quantity = split_quantity(text)
        if quantity and quantity[1] and is_unit(quantity[1]):
            if unit is None:
                raise InputError(f"'{text}' has a unit, but there is none here to convert it to.")
            text = repr(parse_quantity(text, unit))
        if re.fullmatch(r"[-+]?(inf|nan)", text):
            raise InputError(f"{text} is not a finite number.")
        parsed = Term(parse(text), place)
        if not parsed.names and not math.isfinite(parsed({})):
            raise InputError(f"'{text}' is not a finite number.")
    except InputError as error:
        raise InputError(f"in {label}: {error.message}", place) from None
    return parsed
