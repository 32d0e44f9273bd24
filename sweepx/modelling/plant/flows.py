"""The flow of every stream: given by a formula, set by the sludge age, or left by a water balance."""

import graphlib
from collections.abc import Collection, Mapping
from typing import Any

from sweepx.formulas.no_event import continuous
from sweepx.modelling.gujer import MatrixValues
from sweepx.modelling.gujer.balances import total
from sweepx.modelling.gujer.terms import Placed, Term, Value, array_module, entries, mistake, term
from sweepx.modelling.plant.network import Network
from sweepx.modelling.plant.quantities import refuse_bare_components
from sweepx.modelling.reactors.builder import ModelBuilder

_ROUNDING = 1e-9  # A remainder that is negative by less than this fraction of the total is taken as 0.
WASTAGE = "wastage"
"""The algebraic state that holds the flow which meets the set sludge age."""


class Flows:
    """The flows in m3 per time: those of the `influents`, those `given`, and the remainders that follow.

    A formula may read other flows, as `<stream>_Q`, and the `signals`. `wasted` is the stream whose flow
    holds the sludge age at `srt`, if one does.
    """

    def __init__(
        self,
        builder: ModelBuilder,
        network: Network,
        influents: Mapping[str, Value],
        given: Mapping[str, Value | Mapping[str, Value]],
        signals: Collection[str],
    ) -> None:
        self.builder, self.network = builder, network
        self.names = {f"{stream}_Q": stream for stream in network.streams}
        self.formulas: dict[str, Term] = {}
        self.wasted: str | None = None
        self.srt: Term | None = None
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
        self.order, self.inputs = self._sort()
        for stream in self.remainders:
            if self.remainders[stream].taken:
                self._require(
                    stream, f"the flow of '{stream}' from '{network.origin[stream]}' comes out negative."
                )

    def evaluate(self, values: MatrixValues, streams: Collection[str] | None = None) -> dict[str, Any]:
        """The flows of `streams` and of those that they follow from; by default all."""
        flows: dict[str, Any] = {}
        needed = self.order if streams is None else set().union(*(self._upstream[s] for s in streams))
        for stream in (s for s in self.order if s in needed):
            if stream == self.wasted:
                flows[stream] = getattr(values.y, WASTAGE)
            elif stream in self.formulas:
                flows[stream] = self.formulas[stream](self._with_flows(values, flows))
            else:
                _, added, taken = self.remainders[stream]
                flow = total([flows[s] for s in added])
                if taken:
                    rest = flow - total([flows[s] for s in taken])
                    with continuous():
                        flow = array_module(rest).where((rest < 0) & (rest > -_ROUNDING * flow), 0.0, rest)
                flows[stream] = flow
        return flows

    def _with_flows(self, values: MatrixValues, flows: Mapping[str, Any]) -> MatrixValues:
        return values.at({f"{stream}_Q": flow for stream, flow in flows.items()})

    def may_turn_negative(self) -> list[str]:
        """The streams whose flows a series or a state could make negative, unseen by the constraints."""
        formulas = [stream for stream, formula in self.formulas.items() if formula.names]
        return formulas + [stream for stream, remainder in self.remainders.items() if remainder.taken]

    def require_positive(self, stream: str, message: str) -> None:
        self._require(stream, message, strictly=True)

    def _require(self, stream: str, message: str, strictly: bool = False) -> None:
        """Requires the flow to be at least 0, or `strictly` above it, if the parameters alone decide it."""
        if WASTAGE in self.inputs[stream]:
            return

        def holds(values: MatrixValues) -> Any:
            flow = self.evaluate(values, [stream])[stream]
            return flow > 0 if strictly else flow >= 0

        # Dummy terms tell `require` which names the flow reads. "0" gives a file and line if it reads none.
        place = getattr(self.network.origin[stream], "place", "")
        self.builder.require(
            holds, message, *(term(Placed(n, place), n) for n in ["0", *sorted(self.inputs[stream])])
        )

    def _read(self, stream: str, value: Value | Mapping[str, Value], also: list[str]) -> None:
        builder, label = self.builder, f"the flow of '{stream}'"
        if not isinstance(value, Mapping):
            self.formulas[stream] = builder.setting(value, label, builder.per_time("m3"), also=also)
            refuse_bare_components(builder.matrix, self.formulas[stream], label)
            return
        if "SRT" not in entries(value, ["SRT"], label, "key"):
            raise mistake(f"{label} must be a number, a formula, or such as {{SRT: 15}}.", stream)
        if self.wasted is not None:
            raise mistake(f"only one flow can set the SRT, not both '{self.wasted}' and '{stream}'.", stream)
        self.wasted = stream
        self.srt = builder.setting(value["SRT"], "`SRT`", builder.matrix.time_unit, "positive")

    def _offer_as_parameter(self, stream: str, name: str) -> None:
        if stream in self.formulas:
            unit, description = self.builder.per_time("m3"), f"Flow of '{stream}'"
            self.formulas[stream] = self.builder.as_parameter(self.formulas[stream], name, unit, description)

    def _sort(self) -> tuple[list[str], dict[str, set[str]]]:
        """The streams, each after those whose flows it needs; and for each, the inputs of its flow.

        The inputs are all names that it reads, directly or not, other than flows and derived values.
        """
        reads = {stream: self.builder.matrix.reads(formula) for stream, formula in self.formulas.items()}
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
        inputs: dict[str, set[str]] = {}
        self._upstream: dict[str, set[str]] = {}
        for stream in order:
            own = {
                n for n in reads.get(stream, ()) if n not in self.names and n not in self.builder.matrix.needs
            }
            inputs[stream] = own.union(*(inputs[other] for other in needs[stream]))
            self._upstream[stream] = {stream}.union(*(self._upstream[other] for other in needs[stream]))
        return order, inputs
