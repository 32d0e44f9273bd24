"""The flow of every stream: given by a formula, set by the sludge age, or left by a water balance."""

import graphlib
from collections.abc import Collection, Mapping
from typing import Any

from sweepx.modelling.gujer import MatrixValues
from sweepx.modelling.gujer.balances import total
from sweepx.modelling.gujer.terms import Placed, Term, Value, array_module, entries, mistake, term
from sweepx.modelling.plant.network import Network
from sweepx.modelling.plant.quantities import refuse_bare_components
from sweepx.modelling.plant.units.base import Influent
from sweepx.modelling.reactors.builder import ModelBuilder

_ROUNDING = 1e-9  # Of the flows that a remainder is taken from.
WASTAGE = "wastage"
"""The algebraic state that holds the flow which meets the set sludge age."""


class Flows:
    """A formula may read other flows, as `<stream>_Q`, and the `signals`."""

    def __init__(
        self,
        assembly: ModelBuilder,
        network: Network,
        given: Mapping[str, Value | Mapping[str, Value]],
        signals: Collection[str],
    ) -> None:
        self.assembly, self.network = assembly, network
        self.names = {f"{stream}_Q": stream for stream in network.streams}
        self.formulas: dict[str, Term] = {}
        self.wasted: str | None = None
        self.age: Term | None = None
        influents = {name: unit.flow for name, unit in network.units.items() if isinstance(unit, Influent)}
        for stream, value in [
            *influents.items(),
            *entries(given, network.streams, "`flows`", "stream").items(),
        ]:
            if stream in self.formulas:
                raise mistake(
                    f"the flow of '{stream}' is given twice. Keep the influent's own `flow`.", stream
                )
            self._read(stream, value, [*signals, *self.names])
        for position, stream in enumerate(influents):
            self._offer_as_parameter(stream, "Q_in" if position == 0 else f"Q_{stream}")
        self.remainders = network.remainders([*self.formulas, *filter(None, [self.wasted])])
        self.order, self.leaves = self._order()
        for stream in self.remainders:
            if self.remainders[stream].taken:
                self._require(
                    stream, f"the flow of '{stream}' from '{network.source[stream]}' comes out negative."
                )

    def evaluate(self, scope: MatrixValues, streams: Collection[str] | None = None) -> dict[str, Any]:
        """The flows of `streams` and of those that they follow from; by default all."""
        flows: dict[str, Any] = {}
        needed = self.order if streams is None else set().union(*(self._upstream[s] for s in streams))
        for stream in (s for s in self.order if s in needed):
            if stream == self.wasted:
                flows[stream] = getattr(scope.y, WASTAGE)
            elif stream in self.formulas:
                flows[stream] = self.formulas[stream](self.naming(scope, flows))
            else:
                _, added, taken = self.remainders[stream]
                flow = total([flows[s] for s in added])
                if taken:
                    rest = flow - total([flows[s] for s in taken])
                    flow = array_module(rest).where((rest < 0) & (rest > -_ROUNDING * flow), 0.0, rest)
                flows[stream] = flow
        return flows

    def naming(self, scope: MatrixValues, flows: Mapping[str, Any]) -> MatrixValues:
        return scope.at({f"{stream}_Q": flow for stream, flow in flows.items()})

    def may_turn_negative(self) -> list[str]:
        """The streams whose flows nothing keeps from being negative, when a series or a state moves them."""
        formulas = [stream for stream, formula in self.formulas.items() if formula.names]
        return formulas + [stream for stream, remainder in self.remainders.items() if remainder.taken]

    def require_positive(self, stream: str, message: str) -> None:
        self._require(stream, message, strictly=True)

    def _require(self, stream: str, message: str, strictly: bool = False) -> None:
        if WASTAGE in self.leaves[stream]:
            return

        def holds(scope: MatrixValues) -> Any:
            flow = self.evaluate(scope, [stream])[stream]
            return flow > 0 if strictly else flow >= 0

        place = getattr(self.network.source[stream], "place", "")
        self.assembly.require(
            holds, message, *(term(Placed(n, place), n) for n in ["0", *sorted(self.leaves[stream])])
        )

    def _read(self, stream: str, value: Value | Mapping[str, Value], also: list[str]) -> None:
        assembly, label = self.assembly, f"the flow of '{stream}'"
        if not isinstance(value, Mapping):
            self.formulas[stream] = assembly.setting(value, label, assembly.per_time("m3"), also=also)
            refuse_bare_components(assembly.matrix, self.formulas[stream], label)
            return
        if "SRT" not in entries(value, ["SRT"], label, "key"):
            raise mistake(f"{label} must be a number, a formula, or such as {{SRT: 15}}.", stream)
        if self.wasted is not None:
            raise mistake(f"only one flow can set the SRT, not both '{self.wasted}' and '{stream}'.", stream)
        if stream not in self.network.leaving:
            raise mistake(f"'{stream}' sets the SRT, so it must be listed under `leaving`.", stream)
        self.wasted = stream
        self.age = assembly.setting(value["SRT"], "`SRT`", assembly.matrix.time_unit, "positive")

    def _offer_as_parameter(self, stream: str, name: str) -> None:
        if stream in self.formulas:
            unit, description = self.assembly.per_time("m3"), f"Flow of '{stream}'"
            self.formulas[stream] = self.assembly.as_parameter(self.formulas[stream], name, unit, description)

    def _order(self) -> tuple[list[str], dict[str, set[str]]]:
        """Each flow after those that it needs, and the names other than flows that each comes down to."""
        reads = {stream: self.assembly.matrix.reads(formula) for stream, formula in self.formulas.items()}
        needs = {
            stream: [self.names[n] for n in sorted(read) if n in self.names] for stream, read in reads.items()
        }
        needs |= {stream: [*rest.added, *rest.taken] for stream, rest in self.remainders.items()}
        if self.wasted is not None:
            needs[self.wasted], reads[self.wasted] = [], {WASTAGE}
        try:
            order = list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            loop = error.args[1][::-1]
            raise mistake(
                f"the flow of '{loop[0]}' cannot be determined: {' needs '.join(loop)}. "
                "Write one of these in terms of a flow from outside the loop.",
                *(self.formulas.get(stream) for stream in loop),
            ) from None
        leaves: dict[str, set[str]] = {}
        self._upstream: dict[str, set[str]] = {}
        for stream in order:
            own = {
                n
                for n in reads.get(stream, ())
                if n not in self.names and n not in self.assembly.matrix.needs
            }
            leaves[stream] = own.union(*(leaves[other] for other in needs[stream]))
            self._upstream[stream] = {stream}.union(*(self._upstream[other] for other in needs[stream]))
        return order, leaves
