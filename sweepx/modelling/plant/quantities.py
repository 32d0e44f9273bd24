"""The quantities of any stream: its components, derived values of them, and sums such as TSS."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sweepx.modelling.gujer import Matrix, MatrixValues
from sweepx.modelling.gujer.balances import total
from sweepx.modelling.gujer.matrix import identifier
from sweepx.modelling.gujer.terms import Term, array_module, mistake
from sweepx.modelling.gujer.values import CONSTANTS
from sweepx.modelling.reactors.conditions import with_overrides
from sweepx.text import warn

TINY = 1e-30  # Added to a flow or a concentration that is divided by, so that 0/0 gives 0.
_DINITROGEN = re.compile(
    r"(?i)^(?:[SC]_?)?N_?2(?:_?g(?:as)?|_?aq)?\s|dinitrogen(?! (?:mon)?oxide)|nitrogen gas"
)


def refuse_bare_components(matrix: Matrix, formula: Term, label: str) -> None:
    """Refuses a component's plain name in a formula that belongs to no tank, such as that of a flow."""
    if bare := sorted(matrix.reads(formula) & set(matrix.components)):
        raise mistake(f"{label} must say in which tank it reads {bare[0]}, as in TANK_{bare[0]}.", formula)


class Quantities:
    """What can be computed from the concentrations in a stream or a tank.

    `names` lists the components, the `derived` values that depend on components and parameters alone, and the
    `sums`. A sum, such as `total_N`, adds up one key of the components' compositions, and is left out where
    the matrix has a name of its own for it. Dissolved gases are part of no sum. What is in a headspace, or
    follows from that, is in no stream: `of_gas` lists it.
    """

    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix
        local = {*matrix.parameters, *matrix.components, *matrix.needs, *CONSTANTS}
        self.derived = [
            name
            for name in matrix.derived
            if name in matrix.needs
            and matrix.needs[name] <= local
            and not matrix.needs[name].isdisjoint(matrix.components)
        ]
        gases = set(matrix.in_headspace)
        self.of_gas = [*matrix.in_headspace, *(name for name in self.derived if matrix.needs[name] & gases)]
        self.sums = {
            "TSS" if content == "TSS" else f"total_{identifier(content)}": content
            for content in matrix.contents
            if content != "charge"
        }
        self.sums = {
            name: content
            for name, content in self.sums.items()
            if {name, content}.isdisjoint([*matrix.derived, *matrix.components])
            and name not in matrix.parameters
        }
        self.names = [
            name for name in (*matrix.components, *self.derived, *self.sums) if name not in self.of_gas
        ]
        for name in matrix.contents["N"] if "total_N" in self.sums else ():
            component = matrix.components[name]
            if component.gas is None and _DINITROGEN.search(f"{name} {component.description}"):
                warn(
                    f"{name} looks like dissolved N2, and `total_N` counts it, unlike a laboratory or a "
                    "permit. Give it `gas: true` to leave it out, or `gas: false` to keep it."
                )

    def unit(self, name: str) -> str:
        if name in self.sums:
            return "g/m3" if name == "TSS" else f"g {self.sums[name]}/m3"
        return self.matrix.unit_of(name)

    def value(
        self,
        name: str,
        values: MatrixValues,
        concentrations: Mapping[str, Any],
        overrides: Sequence[Mapping[str, Term]] = (),
    ) -> Any:
        """One of `names`, at these concentrations.

        If they are arrays over several places, `overrides` may give the parameters that each place replaces.
        """
        if name in concentrations:
            return concentrations[name]
        values = with_overrides(values, overrides, over_places)
        if name not in self.sums:
            return values.at(concentrations)[name]
        # Oxygen and nitrate count as negative COD in a balance, but not in a laboratory's measurement.
        held = self.matrix.contents[self.sums[name]]
        gases = [c for c, component in self.matrix.components.items() if component.gas or component.headspace]
        contents = {c: content(values) for c, content in held.items() if c not in gases}
        if not contents:
            return 0.0 * concentrations[next(iter(held))]
        return total([content * (content > 0) * concentrations[c] for c, content in contents.items()])

    def measured(self, quantity: str) -> str | None:
        """The one of `names` that is a laboratory's total `COD`, `N`, `P` or `TSS`, if there is one."""
        spellings = (f"T{quantity}" if quantity in ("N", "P") else quantity, f"total_{quantity}")
        return next((name for name in spellings if name in self.names), None)

    def conserved(self, quantity: str, values: MatrixValues, amounts: Mapping[str, Any]) -> Any:
        """The `COD`, `N` or `P` in these amounts of components. Oxygen and nitrate are negative COD."""
        contents = self.matrix.contents.get(quantity, {})
        return total([contents[name](values) * amounts[name] for name in amounts if name in contents])

    def solids(self, values: MatrixValues, concentrations: Mapping[str, Any]) -> Any:
        """TSS. A matrix that does not define it gets the plain sum of its particulate components."""
        if "TSS" in self.names:
            return self.value("TSS", values, concentrations)
        return total(
            [concentrations[c] for c, component in self.matrix.components.items() if component.particulate]
        )


def stacked(arrays: Sequence[Any], axis: int = 0) -> Any:
    xp = array_module(*arrays)
    return xp.stack([xp.asarray(array, dtype=float) for array in arrays], axis=axis)


def as_vector(values: MatrixValues, given: Mapping[str, Any]) -> Any:
    """Numbers by component as a vector in the matrix's order, with 0 for a component that is not given."""
    return stacked([given.get(name, 0.0) for name in values.matrix.components])


def by_component(values: MatrixValues, array: Any) -> dict[str, Any]:
    """An array whose last axis runs over the matrix's components, split into one entry for each."""
    return {name: array[..., column] for column, name in enumerate(values.matrix.components)}


def over_places(terms: Sequence[Term | None], values: MatrixValues, otherwise: Any) -> Any:
    """An array with the value of each place's own term, or `otherwise` for a place that has none.

    The names in `values` may themselves be arrays over the places. Each place then reads its own entry.
    """
    evaluated = {term.text: term(values) for term in terms if term is not None}
    chosen = [otherwise if term is None else evaluated[term.text] for term in terms]
    return stacked([value[place] if np.ndim(value) else value for place, value in enumerate(chosen)])
