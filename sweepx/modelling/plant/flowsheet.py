"""Reads and checks the settings of every unit, and declares the plant's states."""

from collections.abc import Mapping

from sweepx.modelling.gujer.terms import Term, Value, blame, mistake
from sweepx.modelling.plant.control import Loop
from sweepx.modelling.plant.flows import WASTAGE, Flows
from sweepx.modelling.plant.network import Network
from sweepx.modelling.plant.quantities import Quantities
from sweepx.modelling.plant.units.base import (
    Basin,
    Clarifier,
    Controller,
    Influent,
    Selector,
    Separator,
    Settler,
)
from sweepx.modelling.plant.units.separators import Layers
from sweepx.modelling.plant.units.tanks import StirredTanks
from sweepx.modelling.reactors.builder import ModelBuilder
from sweepx.modelling.reactors.tank import read_retention
from sweepx.modelling.reactors.vessel import Vessel


class Flowsheet:
    """`basins` lists the stirred tanks, and then those with a film."""

    def __init__(
        self,
        assembly: ModelBuilder,
        network: Network,
        flows: Mapping[str, Value | Mapping[str, Value]],
        controllers: Mapping[str, Controller],
    ) -> None:
        self.assembly, self.matrix, self.network = assembly, assembly.matrix, network
        self.quantities = Quantities(self.matrix)
        self.solids = [name for name, component in self.matrix.components.items() if component.particulate]
        influents = {name: unit for name, unit in network.units.items() if isinstance(unit, Influent)}
        self.influents = {
            name: assembly.influent(unit.concentrations, f"_{name}" if position else "_in")
            for position, (name, unit) in enumerate(influents.items())
        }
        sensors = {
            f"{basin}_{name}": (basin, name) for basin in network.basins for name in self.quantities.names
        }
        self.loops: dict[str, Loop] = {}
        for name, controller in controllers.items():
            self.loops[name] = Loop(assembly, name, controller, [*sensors, *self.loops])
        self.flows = Flows(assembly, network, flows, [*sensors, *self.loops])
        feeds = [
            value
            for name in influents
            for value in (self.flows.formulas[name], *self.influents[name].values())
        ]
        assembly.start_defaults += sorted(map(str, self.matrix.reads(*feeds) & set(self.matrix.parameters)))
        self.volumes: dict[str, Term] = {}
        self.retention: dict[str, dict[str, Term]] = {}
        self.settlers: dict[str, Layers] = {}
        self._read_separators()
        self._read_basins([*sensors, *self.loops, *self.flows.names])
        read = self.matrix.reads(*assembly.terms)
        self.sensors = {name: where for name, where in sensors.items() if name in read}
        if self.flows.wasted is not None:
            self._need_solids(self.flows.wasted, "sets the SRT")
            if not network.basins:
                raise mistake("the SRT is that of the solids in tanks, and there is no tank.", self.flows.age)
            description = "The flow that holds the SRT"
            assembly.state(
                WASTAGE, lambda scope: 0.0, assembly.per_time("m3"), algebraic=True, description=description
            )

    def _need_solids(self, name: str, reason: str) -> None:
        if not self.solids:
            raise mistake(f"'{name}' {reason}, but no component has `particulate: true`.", name)

    def _read_separators(self) -> None:
        for name, unit in self.network.units.items():
            if not isinstance(unit, Separator):
                continue
            self._need_solids(name, "separates solids")
            self.flows.require_positive(unit.underflow, f"the underflow of '{name}' must be above 0.")
            with blame(name):
                if isinstance(unit, Settler):
                    if "TSS" not in self.quantities.names:
                        raise mistake(
                            f"'{name}' settles by TSS. Give each solid `TSS` in its `composition`, "
                            "or define TSS under `derived`."
                        )
                    self.settlers[name] = Layers(self.assembly, name, unit, self.quantities.solids)
                elif isinstance(unit, Selector):
                    self.retention[name] = read_retention(self.assembly, unit.retention)
                elif isinstance(unit, Clarifier):
                    share = self.assembly.setting(unit.retention, f"`retention` of '{name}'", "", "fraction")
                    self.retention[name] = dict.fromkeys(self.solids, share)

    def _read_basins(self, also: list[str]) -> None:
        assembly = self.assembly
        basins = {name: unit for name, unit in self.network.units.items() if isinstance(unit, Basin)}
        stirred = {name: unit for name, unit in basins.items() if unit.film is None}
        self.filmed: dict[str, Vessel] = {}
        for name, unit in basins.items():
            with blame(name):
                self.volumes[name] = assembly.setting(
                    unit.volume, f"`volume` of '{name}'", "m3", "positive", constant=True
                )
                self.retention[name] = read_retention(assembly, unit.retention)
                if unit.film is not None:
                    self.filmed[name] = Vessel(assembly, unit, film=unit.film, prefix=f"{name}_", also=also)
                    if self.filmed[name].absent:
                        raise mistake(
                            f"solids must flow through '{name}', so it cannot have `suspended: false`."
                        )
        # A population is one state, so it cannot also live in a film or in a settler's layers.
        seeded = {component for influent in self.influents.values() for component in influent}
        seeded.update(
            self.matrix.components if self.filmed else (), *(s.carried for s in self.settlers.values())
        )
        self.stirred = StirredTanks(assembly, stirred, seeded, also) if stirred else None
        self.basins = [*stirred, *self.filmed]

    def overrides(self, stream: str) -> dict[str, Term]:
        """The parameters that the tank of this name replaces."""
        if self.stirred and stream in self.stirred.names:
            return self.stirred.overrides[self.stirred.names.index(stream)]
        return self.filmed[stream].overrides if stream in self.filmed else {}
