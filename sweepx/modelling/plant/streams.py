"""A plant at one moment: every flow and concentration, and from them the rates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from sweepx.formulas.no_event import continuous
from sweepx.modelling.gujer import Matrix, MatrixValues
from sweepx.modelling.gujer.balances import total
from sweepx.modelling.gujer.terms import array_module
from sweepx.modelling.plant.control import PIController
from sweepx.modelling.plant.flows import WASTAGE, Flows
from sweepx.modelling.plant.network import Network
from sweepx.modelling.plant.quantities import TINY, Quantities, as_vector, by_component, stacked
from sweepx.modelling.plant.sludge_loop import SludgeLoop
from sweepx.modelling.plant.units.base import Feed, PlantUnit
from sweepx.modelling.plant.units.tanks import Tanks
from sweepx.modelling.reactors.vessel import MassBalance, Vessel

_LEAST_UNDERFLOW = 1e-15  # m3 per time


@dataclass(eq=False)
class Flowsheet:
    """The parts of a plant, once each is checked and declared."""

    matrix: Matrix
    network: Network
    quantities: Quantities
    flows: Flows
    tanks: Tanks
    units: Mapping[str, PlantUnit]  # all but the tanks
    controllers: Mapping[str, PIController]
    sensors: Mapping[str, tuple[str, str]]  # the tank and quantity of each `<tank>_<quantity>` that is read
    loop: SludgeLoop
    _latest: "Streams | None" = field(default=None, init=False)

    def at(self, values: MatrixValues) -> "Streams":
        """The plant at this moment. The latest is kept, since a hundred outputs in a row ask for it."""
        latest = self._latest
        if latest is None or any(getattr(latest.values, key) is not getattr(values, key) for key in "typ"):
            latest = self._latest = Streams(self, self.matrix.scope(values.t, values.y, values.p))
        return latest


class Streams:
    """Every flow and concentration at one moment.

    They are found in this order: the tanks' contents from the states, the sensors, the controllers, the
    flows, and then the outlets of the other units, each after the units that feed it. Concentrations are
    arrays whose last axis runs over the components, and flows are in m3 per time.
    """

    def __init__(self, flowsheet: Flowsheet, values: MatrixValues) -> None:
        self.flowsheet, self.values = flowsheet, values
        self.network, self.tanks = flowsheet.network, flowsheet.tanks
        self._in_stirred = self.tanks.stirred.view(values) if self.tanks.stirred else None
        self._in_filmed = {name: vessel.view(values) for name, vessel in self.tanks.with_film.items()}
        #: What a formula may read besides the matrix's names: sensors, controllers and flows.
        self.signals = {name: self._measure(*place) for name, place in flowsheet.sensors.items()}
        self._integral_rates = {}
        for name, controller in flowsheet.controllers.items():
            self.signals[name], rate = controller.output_and_rate(values.at(self.signals))
            self._integral_rates[controller.state] = rate
        self.flows = flowsheet.flows.evaluate(values.at(self.signals))
        self.signals |= {f"{stream}_Q": flow for stream, flow in self.flows.items()}
        self._feeds: dict[str, Feed] = {}
        self._unit_outflows: dict[str, Any] = {}
        self._reported: dict[tuple[str, ...], dict[str, Any]] = {}
        for name in self.network.calculation_order:
            feed = self._feeds[name] = Feed(self._mixed_inlets(name), self.flows, values, self.signals)
            outflows = flowsheet.units[name].outflows(feed)
            self._unit_outflows.update(zip(self.network.outlets[name], outflows, strict=True))

    def rates(self) -> dict[str, Any]:
        """The rate of each of the plant's states. That of the algebraic state `wastage` is a residual."""
        rates = dict(self._integral_rates)
        for balance in self.balances.values():
            rates |= balance.rates
        for name, unit in self.flowsheet.units.items():
            rates |= unit.rates(self._feeds[name])
        if self.flowsheet.flows.wasted is not None:
            # The iterations for the wastage may pass through negative flows. So here a negative flow makes
            # only the outputs NaN.
            return rates | {WASTAGE: self._wastage_residual(self.flowsheet.flows.wasted)}
        first = next(iter(rates))
        return rates | {first: rates[first] + self._nan_if_backflow}

    @cached_property
    def balances(self) -> dict[Vessel, MassBalance]:
        """The mass balance of the stirred tanks' vessel, and of that of each tank with a film."""
        tanks, balances = self.tanks, {}
        if tanks.stirred is not None and self._in_stirred is not None:
            transport = self._named(self._transport[: len(tanks.stirred.cases)])
            balances[tanks.stirred] = tanks.stirred.balance(self._in_stirred, transport, self.signals)
        for name, vessel in tanks.with_film.items():
            transport = self._named(self._transport[tanks.names.index(name)])
            balances[vessel] = vessel.balance(self._in_filmed[name], transport, self.signals)
        return balances

    def reported_concentrations(self, streams: Sequence[str]) -> dict[str, Any]:
        """Each component as an array over these streams; NaN if any flow of the plant is negative."""
        if (key := tuple(streams)) not in self._reported:
            self._reported[key] = self._named(self._table(streams) + self._nan_if_backflow)
        return self._reported[key]

    def reported_flows(self, streams: Sequence[str]) -> Any:
        """The flows of these streams as an array; NaN if any flow of the plant is negative."""
        return stacked([self.flows[stream] for stream in streams]) + self._nan_if_backflow

    @cached_property
    def sludge(self) -> tuple[Any, Any]:
        """The mass of solids in the sludge loop's tanks, and their concentration in each of its losses."""
        rows = np.array([self.tanks.names.index(name) for name in self.flowsheet.loop.tanks])
        solids = self.flowsheet.quantities.solids
        mass = (self._volumes[rows] * solids(self.values, self._named(self._contents[rows]))).sum()
        return mass, solids(self.values, self._named(self._table(self.flowsheet.loop.losses)))

    def solids_lost(self) -> Any:
        """The mass of solids that leaves the sludge loop per time."""
        return (stacked([self.flows[stream] for stream in self.flowsheet.loop.losses]) * self.sludge[1]).sum()

    def _wastage_residual(self, stream: str) -> Any:
        """How much more flow `stream` needs to hold the SRT.

        It never asks for a flow below 0, so if the effluent alone takes too many solids, wasting stops.
        """
        assert self.flowsheet.flows.srt is not None
        mass, leaving = self.sludge
        if stream in (losses := self.flowsheet.loop.losses):
            concentration = abs(leaving[losses.index(stream)]) + TINY
        else:
            solids = self.flowsheet.quantities.solids(self.values, self._named(self._stream(stream)))
            concentration = abs(solids) + TINY
        more = (mass / self.flowsheet.flows.srt(self.values) - self.solids_lost()) / concentration
        with continuous():
            return array_module(more).where(more > -self.flows[stream], more, -self.flows[stream])

    @cached_property
    def _nan_if_backflow(self) -> Any:
        """NaN if any flow is negative, and otherwise 0. Added to a rate or an output, it fails the run."""
        flows = stacked([0.0, *(self.flows[stream] for stream in self.flowsheet.flows.may_turn_negative())])
        if (wasted := self.flowsheet.flows.wasted) and self.network.is_underflow(wasted):
            # Without water, an underflow would still take its solids, to nowhere.
            flows = stacked([flows.min(), self.flows[wasted] - _LEAST_UNDERFLOW])
        with continuous():
            return array_module(flows).where((flows < 0).any(), np.nan, 0.0)

    def _measure(self, tank: str, quantity: str) -> Any:
        inside = self._named(self._contents[self.tanks.names.index(tank)])
        own = {name: value(self.values) for name, value in self.tanks.overrides[tank].items()}
        return self.flowsheet.quantities.value(quantity, self.values.at(own), inside)

    def _mixed_inlets(self, unit: str) -> Any:
        """The concentrations in a unit's inlets, weighted by flow, or None if it has no inlets."""
        inlets = self.network.inlets[unit]
        if not inlets:
            return None
        first = self._stream(inlets[0])
        if len(inlets) == 1:
            return first
        flow = total([self.flows[stream] for stream in inlets]) + TINY
        return total([self.flows[stream] / flow * self._stream(stream) for stream in inlets])

    def _stream(self, stream: str) -> Any:
        tanks = self.tanks.names
        return self._tank_outflows[tanks.index(stream)] if stream in tanks else self._unit_outflows[stream]

    def _table(self, streams: Sequence[str]) -> Any:
        """The concentrations in these streams, with the shape (stream, component)."""
        tanks = self.tanks.names
        others = [stream for stream in streams if stream not in tanks]
        blocks = [self._tank_outflows] if tanks else []
        blocks += [self._unit_outflows[stream][None] for stream in others]
        rows = {stream: row for row, stream in enumerate([*tanks, *others])}
        return array_module(*blocks).concatenate(blocks)[np.array([rows[stream] for stream in streams])]

    def _named(self, concentrations: Any) -> dict[str, Any]:
        return by_component(self.values, concentrations)

    @cached_property
    def _volumes(self) -> Any:
        return stacked([self.tanks.volumes[name](self.values) for name in self.tanks.names])

    @cached_property
    def _contents(self) -> Any:
        """The concentrations in the tanks, with the shape (tank, component)."""
        components = self.flowsheet.matrix.components
        blocks = [stacked([inside[name] for name in components])[None] for inside in self._in_filmed.values()]
        if self._in_stirred is not None:
            blocks.insert(0, stacked([self._in_stirred[name] for name in components], axis=1))
        return array_module(*blocks).concatenate(blocks)

    @cached_property
    def _tank_outflows(self) -> Any:
        """The concentrations in the tanks' outlets, with the shape (tank, component)."""
        retention = [self.tanks.retention[name] for name in self.tanks.names]
        if not any(retention):
            return self._contents

        def retained(row: int) -> Any:
            inside = self.values.at(self._named(self._contents[row])) if retention[row] else self.values
            return as_vector(inside, {name: share(inside) for name, share in retention[row].items()})

        shares = [retained(row) for row in range(len(retention))]
        return self._contents * (1 - stacked(shares))

    @cached_property
    def _transport(self) -> Any:
        """What the flows bring to each tank less what they take, per volume and time: (tank, component)."""
        inlets = [self.network.inlets[name] for name in self.tanks.names]
        streams = [stream for own in inlets for stream in own]
        targets = np.repeat(np.arange(len(inlets)), list(map(len, inlets)))  # the tank that each enters
        dilutions = stacked([self.flows[stream] for stream in streams]) / self._volumes[targets]
        changes = dilutions[:, None] * (self._table(streams) - self._tank_outflows[targets])
        # Sum over each tank's inlets.
        xp = array_module(changes)
        if xp is np:
            return np.add.reduceat(changes, np.flatnonzero(np.diff(targets, prepend=-1)))
        return xp.zeros(self._contents.shape).at[targets].add(changes, mode="promise_in_bounds")
