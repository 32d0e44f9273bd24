"""What can be said of any stream: its components, and sums of them such as TSS."""

from collections.abc import Mapping
from typing import Any

from sweepx.modelling.gujer import Matrix, MatrixValues
from sweepx.modelling.gujer.balances import total
from sweepx.modelling.gujer.matrix import identifier
from sweepx.modelling.gujer.terms import Term, mistake
from sweepx.modelling.gujer.values import CONSTANTS


def refuse_bare_components(matrix: Matrix, formula: Term, label: str) -> None:
    if bare := sorted(matrix.reads(formula) & set(matrix.components)):
        raise mistake(f"{label} must say in which tank it reads {bare[0]}, as in TANK_{bare[0]}.", formula)


class Quantities:
    """The components, the derived values that depend on them, and the sums of their compositions."""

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
        self.names = [*matrix.components, *self.derived, *self.sums]

    def unit(self, name: str) -> str:
        if name in self.sums:
            return "g/m3" if name == "TSS" else f"g {self.sums[name]}/m3"
        return self.matrix.unit_of(name)

    def value(self, name: str, scope: MatrixValues, concentrations: Mapping[str, Any]) -> Any:
        if name in concentrations:
            return concentrations[name]
        if name not in self.sums:
            return scope.at(concentrations)[name]
        # Oxygen and nitrate count as negative COD in a balance, but not in a sample.
        contents = {c: content(scope) for c, content in self.matrix.contents[self.sums[name]].items()}
        return total([content * (content > 0) * concentrations[c] for c, content in contents.items()])

    def solids(self, scope: MatrixValues, concentrations: Mapping[str, Any]) -> Any:
        """TSS. A matrix that does not define it gets the plain sum of its particulate components."""
        if "TSS" in self.names:
            return self.value("TSS", scope, concentrations)
        return total(
            [concentrations[c] for c, component in self.matrix.components.items() if component.particulate]
        )
