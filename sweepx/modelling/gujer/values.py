"""The values of a matrix's names at one time and place."""

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sweepx.modelling.gujer.matrix import Matrix

CLOCKS = ("time", "cycle_time")
CONSTANTS = {"pi": math.pi}


class MatrixValues:
    """Looks names up in `(t, y, p)`, and works out each derived value once, when it is first needed."""

    def __init__(self, matrix: "Matrix", t: Any, y: Any, p: Any) -> None:
        self.matrix, self.t, self.y, self.p = matrix, t, y, p
        self._values: dict[str, Any] = {}
        self._local: frozenset[str] = frozenset()
        self._outer: MatrixValues | None = None
        self._results: dict[Callable[[MatrixValues], Any], Any] = {}

    def at(self, values: Mapping[str, Any]) -> "MatrixValues":
        """The scope of one place, such as a tank or a film's cells, where these names have these values."""
        inner = MatrixValues(self.matrix, self.t, self.y, self.p)
        inner._values, inner._local, inner._outer = dict(values), frozenset(values), self
        return inner

    def once(self, function: Callable[["MatrixValues"], Any]) -> Any:
        """`function(self)`, worked out once. Dozens of outputs would otherwise each trace a whole film."""
        if function not in self._results:
            self._results[function] = function(self)
        return self._results[function]

    def __getitem__(self, name: str) -> Any:
        if name not in self._values:
            self._values[name] = self._find(name)
        return self._values[name]

    def _find(self, name: str) -> Any:
        matrix = self.matrix
        if self._outer is not None and self._local.isdisjoint(matrix.needs.get(name, ())):
            return self._outer[name]
        if name in matrix.needs:
            return matrix.formulas[name](self)
        if name in matrix.parameters:
            return getattr(self.p, name)
        if name == "time":
            return self.t
        if name in CONSTANTS:
            return CONSTANTS[name]
        return getattr(self.y, name)
