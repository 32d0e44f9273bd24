"""A plant's outputs: by stream, by tank, and averaged over time for what leaves."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from sweepx.modelling.gujer import MatrixValues
from sweepx.modelling.gujer.terms import array_module, listed, mistake
from sweepx.modelling.model import Dimension
from sweepx.modelling.plant.flowsheet import Flowsheet
from sweepx.modelling.plant.streams import Snapshot
from sweepx.modelling.plant.units.base import Names
from sweepx.modelling.plant.units.tanks import stacked, with_overrides

Moment = Callable[[MatrixValues], Snapshot]


def declare_reports(sheet: Flowsheet, moment: Moment, report: Names | None) -> None:
    assembly, network = sheet.assembly, sheet.network
    streams = network.streams if report is None else listed(report, network.streams, "`report`", "stream")
    if not streams or len(set(streams)) < len(streams):
        raise mistake("`report` must list at least one stream, and none twice.", *streams)
    assembly.dimensions["stream"] = Dimension(
        list(map(str, streams)), "", "Stream; that of a tank is its outlet"
    )
    assembly.dimensions["outlet"] = Dimension(
        list(map(str, network.leaving)), "", "Stream that leaves the plant"
    )
    reader = _Reader(sheet, moment)
    assembly.view_of_contents = lambda scope: reader.local(scope, streams).at(
        reader.concentrations(scope, streams)
    )
    if sheet.flows.wasted is not None and sheet.flows.may_turn_negative():
        assembly.watch.append("Q")
    for name in [*sheet.matrix.components, *sheet.quantities.sums, "Q"]:
        value = partial(reader.value, name, streams)
        assembly.output(name, value, reader.unit(name), dims="stream", description=reader.description(name))
    _declare_single_values(sheet, reader)
    _declare_means(sheet, reader)
    _declare_units(sheet, moment)


class _Reader:
    def __init__(self, sheet: Flowsheet, moment: Moment) -> None:
        self.sheet, self.moment = sheet, moment

    def concentrations(self, scope: MatrixValues, streams: Sequence[str]) -> dict[str, Any]:
        return self.moment(scope).reported(tuple(streams))

    def local(self, scope: MatrixValues, streams: Sequence[str]) -> MatrixValues:
        return with_overrides(scope, [self.sheet.overrides(stream) for stream in streams])

    def value(self, name: str, streams: Sequence[str], scope: MatrixValues) -> Any:
        if name != "Q":
            concentrations = self.concentrations(scope, streams)
            if name in concentrations:
                return concentrations[name]
            return self.sheet.quantities.value(name, self.local(scope, streams), concentrations)
        snapshot = self.moment(scope)
        return stacked([snapshot.flows[stream] for stream in streams]) + snapshot.poison

    def unit(self, name: str) -> str:
        return self.sheet.assembly.per_time("m3") if name == "Q" else self.sheet.quantities.unit(name)

    def is_carried(self, name: str) -> bool:
        """Whether it is a flow or a concentration, unlike a share or a term of a rate."""
        return name not in self.sheet.quantities.derived or self.unit(name).lower().endswith(("/m3", "/l"))

    def description(self, name: str) -> str:
        matrix = self.sheet.matrix
        entry = matrix.components.get(name) or matrix.derived.get(name)
        return "Flow" if name == "Q" else (entry and entry.description) or name.replace("_", " ")


def _declare_single_values(sheet: Flowsheet, reader: _Reader) -> None:
    """`<stream>_<quantity>`, for the streams that leave and wherever a derived value reads one."""
    assembly = sheet.assembly
    read = sheet.matrix.reads(*sheet.matrix.formulas.values())

    def single(name: str, stream: str, scope: MatrixValues) -> Any:
        return reader.value(name, [stream], scope)[0]

    for stream in sheet.network.streams:
        for name in [*sheet.quantities.names, "Q"]:
            full = f"{stream}_{name}"
            wanted = full in read or (stream in sheet.network.leaving and reader.is_carried(name))
            if wanted and not (stream in sheet.filmed and name in sheet.matrix.components):
                description = f"{reader.description(name)} in '{stream}'"
                assembly.output(
                    full, partial(single, name, stream), reader.unit(name), description=description
                )


def _declare_means(sheet: Flowsheet, reader: _Reader) -> None:
    assembly, leaving = sheet.assembly, sheet.network.leaving
    flow = partial(reader.value, "Q", leaving)
    assembly.output("mean_Q", flow, reader.unit("Q"), dims="outlet", take="mean", description="Mean flow")

    def load(name: str, scope: MatrixValues) -> Any:
        return flow(scope) * reader.value(name, leaving, scope)

    def weighted(name: str, scope: MatrixValues) -> Any:
        carried, water = getattr(scope.y, f"load_{name}"), scope.y.mean_Q
        return carried / array_module(water).where(water > 0, water, 1.0)

    for name in filter(reader.is_carried, sheet.quantities.names):
        unit, label = reader.unit(name), reader.description(name)
        load_unit = assembly.per_time(
            unit.removesuffix("/m3") if unit.endswith("/m3") else unit and f"m3 ({unit})"
        )
        options = {"dims": "outlet", "description": f"{label}: mean load"}
        assembly.output(f"load_{name}", partial(load, name), load_unit, take="mean", **options)
        options["description"] = f"{label}: mean weighted by flow"
        assembly.output(f"mean_{name}", partial(weighted, name), unit, **options)


def _declare_units(sheet: Flowsheet, moment: Moment) -> None:
    assembly = sheet.assembly

    def supplied(name: str | None, scope: MatrixValues) -> dict[str, Any]:
        return moment(scope).balances[name].supplied

    if sheet.stirred is not None:
        sheet.stirred.declare_outputs(sheet.stirred.view, partial(supplied, None))
    for name, vessel in sheet.filmed.items():
        vessel.declare_outputs(partial(supplied, name))
    for name, loop in sheet.loops.items():
        description = "Output of the controller"
        assembly.output_of(
            name, lambda scope: moment(scope).signals, name, loop.unit, description=description
        )

    def sludge_age(scope: MatrixValues) -> Any:
        mass, lost = moment(scope).sludge[0], moment(scope).solids_lost()
        xp = array_module(mass, lost)
        return xp.where(lost > 0, mass / xp.where(lost > 0, lost, 1.0), np.inf)

    if sheet.solids and sheet.basins:
        description = "Solids in the tanks of the sludge loop, over those that leave the plant"
        assembly.output("sludge_age", sludge_age, sheet.matrix.time_unit, description=description)
