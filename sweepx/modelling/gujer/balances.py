"""Solves the `?` coefficients of a process from the conservation of COD, N, P and charge.

Each conserved quantity gives one linear equation: the sum over the components of coefficient times content is
zero. See Reichert and Schuwirth (2010), "A generic framework for deriving process stoichiometry in
environmental models", Environmental Modelling & Software 25, 1241-1251.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweepx.errors import InputError

CONSERVED = ("COD", "N", "P", "charge")
# Published contents are rounded (2.86 for 40/14), so two balances seldom agree to the last digit.
_DISAGREEMENT = 0.01  # the largest `imbalance` that is put down to such rounding
_NEGLIGIBLE = 1e-10  # of a balance's largest content; what elimination leaves below this is no pivot

Contents = Mapping[str, Mapping[str, Any]]
"""The composition matrix: `[quantity][component]` is the amount in one unit of the component."""


@dataclass(frozen=True)
class BalanceClosure:
    """Which balance is solved for which `?` coefficient.

    The pivots are chosen once, at the default parameters, so that every sample takes the same arithmetic.
    """

    pivots: tuple[tuple[str, str], ...]  # (conserved quantity, component), in the order of elimination

    def solve(self, known: Mapping[str, Any], contents: Contents) -> dict[str, Any]:
        """The `?` coefficients by component, by Gaussian elimination. Values may be NumPy or JAX arrays."""
        unknowns = [component for _, component in self.pivots]
        rows = [{c: v for c, v in contents[quantity].items() if c in unknowns} for quantity, _ in self.pivots]
        right_sides = [-residual(known, contents[quantity]) for quantity, _ in self.pivots]
        for index, component in enumerate(unknowns):
            for later in range(index + 1, len(rows)):
                if component in rows[later]:
                    factor = _eliminate(rows[later], rows[index], component)
                    right_sides[later] = right_sides[later] - factor * right_sides[index]
        found: dict[str, Any] = {}
        for component, row, right_side in reversed(list(zip(unknowns, rows, right_sides, strict=True))):
            found[component] = (right_side - residual(found, row)) / row[component]
        return found


def residual(coefficients: Mapping[str, Any], content: Mapping[str, Any]) -> Any:
    """The net amount of a quantity that one unit of the process creates: 0 if it is conserved."""
    return total([value * content[name] for name, value in coefficients.items() if name in content])


def imbalance(coefficients: Mapping[str, float], content: Mapping[str, float]) -> float:
    """The residual as a share of the largest term of the balance."""
    largest = max((abs(v * content.get(name, 0.0)) for name, v in coefficients.items()), default=0.0)
    return abs(residual(coefficients, content)) / largest if largest else 0.0


def total(parts: list[Any]) -> Any:
    """The sum of the parts, or 0 for none. Unlike `sum`, it adds no leading zero to a traced program."""
    return sum(parts[1:], parts[0]) if parts else np.float64(0.0)


def choose_closure(
    unknowns: Mapping[str, str], known: Mapping[str, float], contents: Contents
) -> BalanceClosure:
    """Chooses a balance and a pivot for each `?` of a process, or raises InputError.

    `unknowns` maps each component with a `?` to the balance that the user named for it, or to "". Named
    balances are used first, then COD, N, P and charge, then any others.
    """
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
            # The pivot must stay nonzero in every sample. A content of exactly 1 is most likely a constant.
            pivots.append((quantity, max(usable, key=lambda name: (abs(row[name]) == 1, abs(row[name])))))
            reduced.append(row)
        elif quantity in named:
            raise InputError(
                f"the {quantity} balance cannot fix a `?` here: none of them is left that holds it."
            )
    if len(pivots) < len(unknowns):
        raise InputError(_underdetermined_message(unknowns, pivots, contents))
    closure = BalanceClosure(tuple(pivots))
    if not all(unknowns.values()):
        _refuse_conflict(closure, {**known, **closure.solve(known, contents)}, unknowns, contents)
    return closure


def _eliminate(row: dict[str, Any], pivot_row: Mapping[str, Any], component: str) -> Any:
    """Subtracts from `row`, in place, the multiple of `pivot_row` that removes `component`.

    Returns the multiplier.
    """
    factor = row.pop(component) / pivot_row[component]
    for name, value in pivot_row.items():
        if name != component:
            row[name] = row.get(name, 0.0) - factor * value
    return factor


def _underdetermined_message(
    unknowns: Mapping[str, str], pivots: list[tuple[str, str]], contents: Contents
) -> str:
    for name in unknowns:
        if not any(content.get(name) for content in contents.values()):
            return f"no balance can fix the `?` of {name}, because it has no `composition`."
    balances = " and ".join(quantity for quantity, _ in pivots)
    return (
        f"the balances cannot fix the {len(unknowns)} `?` of {', '.join(unknowns)}: only {balances} "
        f"can tell them apart. Give {len(unknowns) - len(pivots)} of them a value."
    )


def _refuse_conflict(
    closure: BalanceClosure, row: Mapping[str, float], unknowns: Mapping[str, str], contents: Contents
) -> None:
    """Refuses a plain `?` that an unused balance would have given another value."""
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
