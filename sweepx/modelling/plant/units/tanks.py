"""A plant's tanks. All stirred tanks share one array for each component, so fifty trace as fast as one."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from sweepx.modelling.gujer import MatrixValues
from sweepx.modelling.gujer.balances import total
from sweepx.modelling.gujer.matrix import identifier
from sweepx.modelling.gujer.terms import Term, array_module
from sweepx.modelling.model import Dimension
from sweepx.modelling.plant.units.base import Basin
from sweepx.modelling.reactors.builder import ModelBuilder
from sweepx.modelling.reactors.vessel import Balance, read_gases, read_initial, read_overrides

_FOLLOWING_RATE = 1e4  # Per day: how fast the state of a component follows its fixed value.


def stacked(values: Sequence[Any], axis: int = 0) -> Any:
    xp = array_module(*values)
    return xp.stack([xp.asarray(value, dtype=float) for value in values], axis=axis)


class StirredTanks:
    """Declares the states `tank_<component>`, over the dimension `tank`."""

    def __init__(
        self,
        assembly: ModelBuilder,
        units: Mapping[str, Basin],
        seeded: Collection[str],
        also: Collection[str],
    ) -> None:
        self.assembly, self.matrix, self.names = assembly, assembly.matrix, list(units)
        self.gases = [read_gases(assembly, unit.fixed, unit.aeration, also) for unit in units.values()]
        self.overrides = [read_overrides(assembly, unit.parameters) for unit in units.values()]
        starts = [read_initial(assembly, unit.initial) for unit in units.values()]
        assembly.dimensions["tank"] = Dimension([str(name) for name in units], "", "Stirred tank")
        for name, component in self.matrix.components.items():
            held = [gases.held.get(name) for gases in self.gases]
            initial = [
                value if value is not None and self.matrix.is_constant(value) else start[name]
                for value, start in zip(held, starts, strict=True)
            ]
            assembly.state(
                f"tank_{name}",
                lambda scope, terms=initial: _over_tanks(terms, scope, 0.0),  # type: ignore[misc]
                component.unit,
                dims="tank",
                population=component.population and name not in seeded,
                description=component.description,
            )

    def view(self, scope: MatrixValues) -> MatrixValues:
        """The scope in which each component, and each parameter that a tank replaces, runs over the tanks."""
        scope = with_overrides(scope, self.overrides)
        values = {name: getattr(scope.y, f"tank_{name}") for name in self.matrix.components}
        for name in self._held():
            held = [gases.held.get(name) for gases in self.gases]
            value = _over_tanks(held, scope, 0.0)
            values[name] = array_module(value, values[name]).where(_given(held), value, values[name])
        return scope.at(values)

    def balance(
        self, inside: MatrixValues, transport: Mapping[str, Any], signals: Mapping[str, Any]
    ) -> Balance:
        """`transport` is the net inflow per volume. `signals` are the values that a `kLa` may read."""
        supplied, settings = {}, inside.at(signals)
        for name in self._aerated():
            pairs = [gases.transfer.get(name, (None, None)) for gases in self.gases]
            kLa, saturation = (_over_tanks(terms, settings, 0.0) for terms in zip(*pairs, strict=True))
            supplied[name] = kLa * (saturation - inside[name])
        sources = [transport, dict(supplied), self.matrix.conversion(inside)]
        rates = {name: total([s[name] for s in sources if name in s]) for name in self.matrix.components}
        for name in self._held():
            is_held, xp = _given([gases.held.get(name) for gases in self.gases]), array_module(rates[name])
            supplied[name] = xp.where(is_held, -rates[name], supplied.get(name, 0.0))
            lag = inside[name] - getattr(inside.y, f"tank_{name}")
            rates[name] = xp.where(is_held, lag * (_FOLLOWING_RATE / self.matrix.day), rates[name])
        return Balance({f"tank_{name}": rate for name, rate in rates.items()}, supplied)

    def declare_outputs(
        self, view: Callable[[MatrixValues], MatrixValues], supplied: Callable[[MatrixValues], Any]
    ) -> None:
        assembly, matrix, ones = self.assembly, self.matrix, np.ones(len(self.names))
        for name in dict.fromkeys([*self._held(), *self._aerated()]):
            unit, description = assembly.per_time(matrix.unit_of(name)), f"{name} supplied per volume"
            assembly.output_of(f"supplied_{name}", supplied, name, unit, dims="tank", description=description)
        for name, row in matrix.rows.items():
            assembly.output(
                f"rate_{identifier(name)}",
                lambda scope, rate=row.rate: rate(view(scope)) * ones,  # type: ignore[misc]
                assembly.per_time(matrix.basis(name)),
                dims="tank",
                description=matrix.processes[name].description or f"Rate of {name}",
            )

    def _held(self) -> list[str]:
        return list(dict.fromkeys(name for gases in self.gases for name in gases.held))

    def _aerated(self) -> list[str]:
        return list(dict.fromkeys(name for gases in self.gases for name in gases.transfer))


def with_overrides(scope: MatrixValues, overrides: Sequence[Mapping[str, Term]]) -> MatrixValues:
    """The scope in which each parameter that one of these places replaces runs over the places."""
    replaced = dict.fromkeys(name for own in overrides for name in own)
    return scope.at({n: _over_tanks([own.get(n) for own in overrides], scope, scope[n]) for n in replaced})


def _given(terms: Sequence[Term | None]) -> np.ndarray:
    return np.array([value is not None for value in terms])


def _over_tanks(terms: Sequence[Term | None], scope: MatrixValues, otherwise: Any) -> Any:
    """Each tank's own formula, in a scope whose names may run over the tanks."""
    values = {value.text: value(scope) for value in terms if value is not None}
    chosen = [otherwise if value is None else values[value.text] for value in terms]
    return stacked([value[tank] if np.ndim(value) else value for tank, value in enumerate(chosen)])
