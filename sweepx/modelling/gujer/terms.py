"""A number, a quantity or a formula, wherever a model takes any of the three."""

import contextlib
import math
import numbers
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweepx.errors import InputError, unknown_name
from sweepx.formulas.formula import Formula, parse
from sweepx.formulas.units import is_unit, parse_quantity, split_quantity

Value = float | str
"""`0.5`, `"8 min"` or `"1/Y"`."""


class Placed(str):
    """Text that knows its file and line or cell, so that the checks of Python objects serve files too."""

    place: str

    def __new__(cls, text: str, place: str = "") -> "Placed":
        placed = super().__new__(cls, text)
        placed.place = place
        return placed


def mistake(message: str, *culprits: Any) -> InputError:
    """An error at the place of the first culprit that has one."""
    return InputError(message, next((c.place for c in culprits if getattr(c, "place", None)), None))


@contextlib.contextmanager
def blame(*culprits: Any) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if error.place:
            raise
        raise mistake(error.message, *culprits) from None


def entries(given: Any, known: Iterable[str], label: str, kind: str = "component") -> Mapping[str, Any]:
    """`given`, once it is known to be a mapping whose keys are all `known`."""
    if not isinstance(given, Mapping):
        raise mistake(f"{label} must be a mapping of {kind}s to values.", given)
    listed(list(given), known, label, kind)
    return given


def listed(given: Any, known: Iterable[str], label: str, kind: str = "component") -> list[str]:
    """One name or a list of them, all `known`."""
    names, known = [given] if isinstance(given, str) else list(given), list(known)
    for name in names:
        if name not in known:
            raise mistake(f"in {label}: {unknown_name(kind, str(name), known)}", name)
    return names


def array_module(*values: Any) -> Any:
    """NumPy, unless a value is JAX's. Checks then need no JAX, and constants fold while tracing."""
    if all(isinstance(value, numbers.Number | np.ndarray | np.generic) for value in values):
        return np
    import jax.numpy as jnp

    return jnp


@dataclass(frozen=True)
class Term:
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

    def __call__(self, scope: Any) -> Any:
        values = {name: scope[name] for name in self.names}
        return self.formula.evaluate(values, array_module(*values.values()))

    def margin(self, scope: Any) -> Any:
        values = {name: scope[name] for name in self.names}
        return self.formula.margin(values, array_module(*values.values()))


def term(value: Any, label: str, unit: str | None = None) -> Term:
    """Parses a value. A quantity is converted to `unit`, and refused where there is none."""
    place = getattr(value, "place", None)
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
