"""A plant at one moment: every flow and concentration, and from them the rates."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from sweepx.modelling.gujer import MatrixValues
from sweepx.modelling.gujer.balances import total
from sweepx.modelling.gujer.terms import array_module
from sweepx.modelling.plant.flows import WASTAGE
from sweepx.modelling.plant.flowsheet import Flowsheet
from sweepx.modelling.plant.units.base import Influent, Separator
from sweepx.modelling.plant.units.tanks import stacked
from sweepx.modelling.reactors.vessel import Balance

_TINY = 1e-30


class Snapshot:
    """Concentrations are vectors over the components, in the matrix's order."""

    def __init__(self, sheet: Flowsheet, scope: MatrixValues) -> None:
        self.sheet, self.scope, self.network = sheet, scope, sheet.network
        self.components = list(sheet.matrix.components)
        self.stirred = sheet.stirred.view(scope) if sheet.stirred else None
        self.filmed = {name: vessel.view(scope) for name, vessel in sheet.filmed.items()}
        self.signals = {name: self._sense(*where) for name, where in sheet.sensors.items()}
        self._integrals = {}
        for name, loop in sheet.loops.items():
            self.signals[name], self._integrals[loop.state] = loop.act(scope.at(self.signals))
        self.flows = sheet.flows.evaluate(scope.at(self.signals))
        self.signals |= {f"{stream}_Q": flow for stream, flow in self.flows.items()}
        self._feeds: dict[str, dict[str, Any]] = {}
        self._passed: dict[str, Any] = {}
        self._reported: dict[tuple[str, ...], dict[str, Any]] = {}
        for name in self.network.passing:
            self._passed.update(zip(self.network.outlets[name], self._pass_through(name), strict=True))

    @cached_property
    def contents(self) -> Any:
        """What is in each tank, by tank and component."""
        blocks = [stacked([inside[c] for c in self.components])[None] for inside in self.filmed.values()]
        if self.stirred is not None:
            blocks.insert(0, stacked([self.stirred[c] for c in self.components], axis=1))
        return array_module(*blocks).concatenate(blocks)

    @cached_property
    def volumes(self) -> Any:
        return stacked([self.sheet.volumes[name](self.scope) for name in self.sheet.basins])

    @cached_property
    def poison(self) -> Any:
        """NaN if a flow is negative, so that the sample fails; otherwise 0."""
        flows = stacked([0.0, *(self.flows[stream] for stream in self.sheet.flows.may_turn_negative())])
        return array_module(flows).where((flows < 0).any(), np.nan, 0.0)

    def table(self, streams: Sequence[str]) -> Any:
        """Concentrations by stream and component."""
        basins = self.sheet.basins
        others = [stream for stream in streams if stream not in basins]
        blocks = [*([self._outflows] if basins else []), *(self._passed[stream][None] for stream in others)]
        rows = {stream: row for row, stream in enumerate([*basins, *others])}
        return array_module(*blocks).concatenate(blocks)[np.array([rows[stream] for stream in streams])]

    def reported(self, streams: tuple[str, ...]) -> dict[str, Any]:
        """Each component over these streams."""
        if streams not in self._reported:
            self._reported[streams] = self.by_name(self.table(streams) + self.poison)
        return self._reported[streams]

    def by_name(self, concentrations: Any) -> dict[str, Any]:
        return {name: concentrations[..., column] for column, name in enumerate(self.components)}

    def rates(self) -> dict[str, Any]:
        rates = dict(self._integrals)
        for balance in self.balances.values():
            rates |= balance.rates
        for name, layers in self.sheet.settlers.items():
            overflow, underflow = (self.flows[stream] for stream in self.network.outlets[name])
            rates |= layers.rates(self.scope, self._feeds[name], overflow, underflow)
        if self.sheet.flows.wasted is not None:
            # The search for this flow may pass through negative remainders, so only outputs are poisoned.
            return rates | {WASTAGE: self._wastage_gap(self.sheet.flows.wasted)}
        first = next(iter(rates))
        return rates | {first: rates[first] + self.poison}

    @cached_property
    def balances(self) -> dict[str | None, Balance]:
        """That of each tank with a film by its name, and that of all stirred tanks under None."""
        sheet, balances = self.sheet, dict[str | None, Balance]()
        if sheet.stirred and self.stirred is not None:
            transport = self.by_name(self._transport[: len(sheet.stirred.names)])
            balances[None] = sheet.stirred.balance(self.stirred, transport, self.signals)
        for name, vessel in sheet.filmed.items():
            balances[name] = vessel.balance(self.filmed[name].at(self.signals), self.transport_of(name))
        return balances

    def transport_of(self, basin: str) -> dict[str, Any]:
        return self.by_name(self._transport[self.sheet.basins.index(basin)])

    @cached_property
    def sludge(self) -> tuple[Any, Any]:
        """The solids in the tanks of the sludge loop, and the solids concentration of each leaving stream."""
        rows = np.array([self.sheet.basins.index(name) for name in self.network.sludge_basins()])
        solids = self.sheet.quantities.solids
        mass = (self.volumes[rows] * solids(self.scope, self.by_name(self.contents[rows]))).sum()
        return mass, solids(self.scope, self.by_name(self.table(self.network.leaving)))

    def solids_lost(self) -> Any:
        return (stacked([self.flows[stream] for stream in self.network.leaving]) * self.sludge[1]).sum()

    def _wastage_gap(self, stream: str) -> Any:
        """How much more to waste. If the effluent alone takes too many solids, wasting stops."""
        assert self.sheet.flows.age is not None
        mass, leaving = self.sludge
        thickness = abs(leaving[self.network.leaving.index(stream)]) + _TINY
        more = (mass / self.sheet.flows.age(self.scope) - self.solids_lost()) / thickness
        return array_module(more).where(more > -self.flows[stream], more, -self.flows[stream])

    def _sense(self, basin: str, quantity: str) -> Any:
        inside = self.by_name(self.contents[self.sheet.basins.index(basin)])
        own = {name: value(self.scope) for name, value in self.sheet.overrides(basin).items()}
        return self.sheet.quantities.value(quantity, self.scope.at(own), inside)

    def _vector(self, values: Mapping[str, Any]) -> Any:
        return stacked([values.get(name, 0.0) for name in self.components])

    def _retained(self, unit: str, scope: MatrixValues) -> Any:
        return self._vector({name: share(scope) for name, share in self.sheet.retention[unit].items()})

    @cached_property
    def _outflows(self) -> Any:
        sheet = self.sheet
        if not any(sheet.retention[name] for name in sheet.basins):
            return self.contents
        shares = [
            self._retained(name, self.scope.at(self.by_name(self.contents[row])))
            if sheet.retention[name]
            else np.zeros(len(self.components))
            for row, name in enumerate(sheet.basins)
        ]
        return self.contents * (1 - stacked(shares))

    @cached_property
    def _transport(self) -> Any:
        """What flows bring to each tank, less what they take, per volume."""
        inlets = [self.network.inlets[name] for name in self.sheet.basins]
        streams = [stream for own in inlets for stream in own]
        targets = np.repeat(np.arange(len(inlets)), list(map(len, inlets)))
        flows = stacked([self.flows[stream] for stream in streams]) / self.volumes[targets]
        changes = flows[:, None] * (self.table(streams) - self._outflows[targets])
        if array_module(changes) is np:
            return np.add.reduceat(changes, np.flatnonzero(np.diff(targets, prepend=-1)))
        return (
            array_module(changes)
            .zeros(self.contents.shape)
            .at[targets]
            .add(changes, mode="promise_in_bounds")
        )

    def _stream(self, stream: str) -> Any:
        basins = self.sheet.basins
        return self._outflows[basins.index(stream)] if stream in basins else self._passed[stream]

    def _pass_through(self, name: str) -> list[Any]:
        """The concentrations in the outlets of a unit that is not a tank."""
        unit, inlets = self.network.units[name], self.network.inlets[name]
        if isinstance(unit, Influent):
            return [self._vector({c: value(self.scope) for c, value in self.sheet.influents[name].items()})]
        feed = self._stream(inlets[0])
        if len(inlets) > 1:
            flow = total([self.flows[stream] for stream in inlets]) + _TINY
            feed = total([self.flows[stream] / flow * self._stream(stream) for stream in inlets])
        if not isinstance(unit, Separator):
            return [feed] * len(self.network.outlets[name])
        self._feeds[name] = self.by_name(feed)
        if name in self.sheet.settlers:
            return list(map(self._vector, self.sheet.settlers[name].outlets(self.scope, self._feeds[name])))
        kept = feed * self._retained(name, self.scope.at(self._feeds[name]))
        return [feed - kept, feed + kept * (self.flows[unit.overflow] / (self.flows[unit.underflow] + _TINY))]


class Snapshots:
    """Keeps the latest, because a hundred outputs ask for the same moment one after another."""

    def __init__(self, sheet: Flowsheet) -> None:
        self._sheet = sheet
        self._latest: Snapshot | None = None

    def __call__(self, scope: MatrixValues) -> Snapshot:
        latest = self._latest
        if latest is None or any(getattr(latest.scope, key) is not getattr(scope, key) for key in "typ"):
            latest = self._latest = Snapshot(self._sheet, scope.matrix.scope(scope.t, scope.y, scope.p))
        return latest
