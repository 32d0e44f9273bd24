"""A plant as a reactor: its description in, states, rates and outputs declared."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from sweepx.modelling.gujer.terms import Value
from sweepx.modelling.plant.flowsheet import Flowsheet
from sweepx.modelling.plant.network import Network
from sweepx.modelling.plant.outputs import declare_reports
from sweepx.modelling.plant.streams import Snapshots
from sweepx.modelling.plant.units.base import Controller, Names, Unit
from sweepx.modelling.reactors.builder import ModelBuilder, Reactor


@dataclass(frozen=True, kw_only=True)
class Plant(Reactor):
    """Units joined by streams, of which those in `leaving` go out of the plant.

    `flows` gives as many flows as the water balances leave open; `{"SRT": 15}` makes one hold the sludge
    age. `report` chooses the streams along the cube's dimension `stream`, by default all.
    """

    units: Mapping[str, Unit]
    leaving: Names
    flows: Mapping[str, Value | Mapping[str, Value]] = field(default_factory=dict)
    controllers: Mapping[str, Controller] = field(default_factory=dict)
    report: Names | None = None

    def build(self, assembly: ModelBuilder) -> None:
        sheet = Flowsheet(assembly, Network(self.units, self.leaving), self.flows, self.controllers)
        snapshot = Snapshots(sheet)
        assembly.rates = lambda scope: snapshot(scope).rates()
        declare_reports(sheet, snapshot, self.report)
