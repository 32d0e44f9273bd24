"""Fills the `?` coefficients of a process from conservation."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweepx.errors import InputError

CONSERVED = ("COD", "N", "P", "charge")
# Published contents are rounded (2.86 for 40/14), so two balances seldom agree to the last digit.
_DISAGREEMENT = 0.01
_NEGLIGIBLE = 1e-10

Contents = Mapping[str, Mapping[str, Any]]
"""Quantity -> component -> how much of the quantity a unit of the component holds."""


@dataclass(frozen=True)
class Closure:
    """Which balance fixes which unknown, in the order of elimination. Chosen once, used for every sample."""

    pivots: tuple[tuple[str, str], ...]

    def solve(self, known: Mapping[str, Any], contents: Contents) -> dict[str, Any]:
        unknowns = [component for _, component in self.pivots]
        rows = [{c: v for c, v in contents[quantity].items() if c in unknowns} for quantity, _ in self.pivots]
        gaps = [-residual(known, contents[quantity]) for quantity, _ in self.pivots]
        for index, component in enumerate(unknowns):
            for later in range(index + 1, len(rows)):
                if component in rows[later]:
                    factor = _eliminate(rows[later], rows[index], component)
                    gaps[later] = gaps[later] - factor * gaps[index]
        found: dict[str, Any] = {}
        for component, row, gap in reversed(list(zip(unknowns, rows, gaps, strict=True))):
            found[component] = (gap - residual(found, row)) / row[component]
        return found


def residual(coefficients: Mapping[str, Any], content: Mapping[str, Any]) -> Any:
    """How much of a quantity one unit of the process makes from nothing."""
    return total([value * content[name] for name, value in coefficients.items() if name in content])


def imbalance(coefficients: Mapping[str, float], content: Mapping[str, float]) -> float:
    """The residual as a share of the largest term of the balance."""
    largest = max((abs(v * content.get(name, 0.0)) for name, v in coefficients.items()), default=0.0)
    return abs(residual(coefficients, content)) / largest if largest else 0.0


def total(parts: list[Any]) -> Any:
    return sum(parts[1:], parts[0]) if parts else np.float64(0.0)


def choose_closure(unknowns: Mapping[str, str], known: Mapping[str, float], contents: Contents) -> Closure:
    """`unknowns` maps each component to the balance that the user named for it, or to ""."""
    named = [quantity for quantity in unknowns.values() if quantity]
    order = dict.fromkeys([*named, *(q for q in CONSERVED if q in contents), *contents])
    pivots: list[tuple[str, str]] = []
    reduced: list[dict[str, float]] = []
    for quantity in order:
        row = {name: value for name, value in contents[quantity].items() if name in unknowns}
        scale = max(map(abs, row.values()), default=0.0)
        for (_, component), earlier in zip(pivots, reduced, strict=True):
            if component in row:
                _eliminate(row, earlier, component)
        usable = [name for name in row if abs(row[name]) > _NEGLIGIBLE * scale]
        if usable:
            # A content that no parameter can bring to zero is the safest pivot, and is most often 1.
            pivots.append((quantity, max(usable, key=lambda name: (abs(row[name]) == 1, abs(row[name])))))
            reduced.append(row)
        elif quantity in named:
            raise InputError(
                f"the {quantity} balance cannot fix a `?` here: none of them is left that holds it."
            )
    if len(pivots) < len(unknowns):
        raise InputError(_too_few(unknowns, pivots, contents))
    closure = Closure(tuple(pivots))
    if not all(unknowns.values()):
        _refuse_conflict(closure, {**known, **closure.solve(known, contents)}, unknowns, contents)
    return closure


def _eliminate(row: dict[str, Any], pivot_row: Mapping[str, Any], component: str) -> Any:
    factor = row.pop(component) / pivot_row[component]
    for name, value in pivot_row.items():
        if name != component:
            row[name] = row.get(name, 0.0) - factor * value
    return factor


def _too_few(unknowns: Mapping[str, str], pivots: list[tuple[str, str]], contents: Contents) -> str:
    for name in unknowns:
        if not any(content.get(name) for content in contents.values()):
            return f"no balance can fix the `?` of {name}, because it has no `composition`."
    balances = " and ".join(quantity for quantity, _ in pivots)
    return (
        f"the balances cannot fix the {len(unknowns)} `?` of {', '.join(unknowns)}: only {balances} "
        f"can tell them apart. Give {len(unknowns) - len(pivots)} of them a value."
    )


def _refuse_conflict(
    closure: Closure, row: Mapping[str, float], unknowns: Mapping[str, str], contents: Contents
) -> None:
    # Charge is left out: many matrices give charges but have no alkalinity to close them with.
    used = [quantity for quantity, _ in closure.pivots]
    for quantity in ("COD", "N", "P"):
        content = contents.get(quantity, {})
        holders = [name for name, balance in unknowns.items() if content.get(name) and not balance]
        if quantity not in used and holders and imbalance(row, content) > _DISAGREEMENT:
            raise InputError(
                f"the balances disagree on the `?` of {holders[0]}: closing {' and '.join(used)} leaves "
                f"{quantity} off by {residual(row, content):.4g}. Add the missing component, or name the "
                f"balance to use, as in `?{quantity}`."
            )
