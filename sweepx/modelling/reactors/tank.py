"""The batch, the stirred tank, and the tank with a biofilm in it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sweepx.errors import InputError
from sweepx.modelling.gujer import MatrixValues
from sweepx.modelling.gujer.terms import Term, Value, entries, mistake
from sweepx.modelling.reactors.biofilm.settings import Film
from sweepx.modelling.reactors.builder import ModelBuilder, Reactor
from sweepx.modelling.reactors.vessel import Balance, Contents, Transport, Vessel
from sweepx.modelling.settings import Solve

_BATCH_POINTS = 101


@dataclass(frozen=True, kw_only=True)
class Batch(Contents, Reactor):
    """A closed vessel. Unless a study gives its own times, it is followed for `duration`.

    A `duration` that depends on parameters gives no common times, so the outputs are read at its end.
    """

    duration: Value = "1 d"

    def build(self, assembly: ModelBuilder) -> None:
        duration = _run_for(assembly, self.duration)
        _install(assembly, Vessel(assembly, self), lambda inside: {})
        if not duration.names:
            assembly.solve = Solve(mode="times", times=np.linspace(0, duration({}), _BATCH_POINTS))


@dataclass(frozen=True, kw_only=True)
class Tank(Contents, Reactor):
    """A stirred tank, with `HRT` or else `volume` and `flow`.

    Solids leave at the rate `(1 - retention) / SRT`, and without `SRT` at `(1 - retention) / HRT`.
    With `duration`, the outputs are read after that time, and not at steady state.
    """

    HRT: Value | None = None
    volume: Value | None = None
    flow: Value | None = None
    SRT: Value | None = None
    retention: Mapping[str, Value] = field(default_factory=dict)
    influent: Mapping[str, Value] = field(default_factory=dict)
    duration: Value | None = None

    def build(self, assembly: ModelBuilder) -> None:
        self._build(assembly, None)

    def _build(self, assembly: ModelBuilder, film: Film | None) -> None:
        matrix = assembly.matrix
        dilution, flow_terms = self._dilution(assembly)
        influent = assembly.influent(self.influent)
        retention = read_retention(assembly, self.retention)
        solids = [name for name, component in matrix.components.items() if component.particulate]
        age = None
        if self.SRT is not None:
            age = assembly.setting(self.SRT, "`SRT`", matrix.time_unit, "positive")
            if not solids:
                raise mistake("`SRT` acts on solids, but no component has `particulate: true`.", age)
            assembly.require(
                lambda scope: age(scope) * dilution(scope) >= 1 - 1e-12,
                "`SRT` cannot be shorter than the HRT: solids do not leave faster than the water.",
                age,
                *flow_terms,
            )

        def transport(inside: MatrixValues) -> dict[str, Any]:
            water = dilution(inside)
            wasting = water if age is None else 1 / age(inside)
            net = {}
            for name in matrix.components:
                loss = wasting if name in solids else water
                net[name] = -inside[name] * (
                    loss * (1 - retention[name](inside)) if name in retention else loss
                )
                if name in influent:
                    net[name] = net[name] + water * influent[name](inside)
            return net

        vessel = Vessel(assembly, self, film=film, fed=influent)
        for name in vessel.absent:
            if name in influent:
                raise mistake(
                    f"the influent brings {name}, but the film has `suspended: false`.", influent[name]
                )
        _install(assembly, vessel, transport)
        if self.duration is not None:
            _run_for(assembly, self.duration)

    def _dilution(self, assembly: ModelBuilder) -> tuple[Callable[[MatrixValues], Any], list[Term]]:
        if self.HRT is not None and self.volume is None and self.flow is None:
            residence = assembly.setting(self.HRT, "`HRT`", assembly.matrix.time_unit, "positive")
            return lambda scope: 1 / residence(scope), [residence]
        if self.HRT is None and self.volume is not None and self.flow is not None:
            volume = assembly.setting(self.volume, "`volume`", "m3", "positive", constant=True)
            flow = assembly.setting(self.flow, "`flow`", assembly.per_time("m3"))
            return lambda scope: flow(scope) / volume(scope), [volume, flow]
        raise InputError("a tank needs `HRT`, or else both `volume` and `flow`.")


@dataclass(frozen=True, kw_only=True)
class Biofilm(Tank):
    """A stirred tank with a film in it. Without `HRT` or `flow` it is closed, as in a batch test."""

    film: Film

    def build(self, assembly: ModelBuilder) -> None:
        if not isinstance(self.film, Film):
            raise InputError("`film` must be a Film(...).")
        if any(value is not None for value in (self.HRT, self.volume, self.flow, self.SRT)):
            self._build(assembly, self.film)
        elif self.influent or self.retention:
            raise InputError("`influent` and `retention` need `HRT`, or else both `volume` and `flow`.")
        else:
            _install(assembly, Vessel(assembly, self, film=self.film), lambda inside: {})
            if self.duration is not None:
                _run_for(assembly, self.duration)


def read_retention(assembly: ModelBuilder, given: Mapping[str, Value]) -> dict[str, Term]:
    components = assembly.matrix.components
    for name in entries(given, components, "`retention`"):
        if not components[name].particulate:
            raise mistake(f"only solids are retained, and {name} does not have `particulate: true`.", name)
    return assembly.by_component(given, "`retention`", "fraction")


def _run_for(assembly: ModelBuilder, given: Value) -> Term:
    duration = assembly.setting(given, "`duration`", assembly.matrix.time_unit, "positive", constant=True)
    assembly.duration, assembly.solve = duration, Solve(mode="end")
    return duration


def _install(assembly: ModelBuilder, vessel: Vessel, transport: Transport) -> None:
    def balance(scope: MatrixValues) -> Balance:
        inside = vessel.view(scope)
        return vessel.balance(inside, transport(inside))

    assembly.rates, assembly.view = lambda scope: balance(scope).rates, vessel.view
    vessel.declare_outputs(lambda scope: balance(scope).supplied)
