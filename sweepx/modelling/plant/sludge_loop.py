"""Which tanks hold the activated sludge, and by which streams it is lost: the two parts of a sludge age."""

from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from sweepx.modelling.gujer.terms import entries, listed, mistake
from sweepx.modelling.plant.network import Names, Network, reachable


class SludgeLoop(NamedTuple):
    tanks: list[str]
    losses: list[str]  # streams


def sludge_loop(network: Network, given: Mapping[str, Names], wasted: str | None) -> SludgeLoop:
    """The loop as `given` under the key `sludge_age`, and else as an engineer would draw it.

    `wasted` is the stream that holds the SRT, if one does.
    """
    entries(given, ["tanks", "streams"], "`sludge_age`", "key")
    named = listed(given.get("tanks", ()), network.tanks, "`tanks`", "tank")
    units = _loop_units(network, named, wasted)
    tanks = [name for name in network.tanks if name in (named or units)]
    if "streams" in given:
        losses = listed(given["streams"], network.streams, "`streams`", "stream")
        if not losses or len(set(losses)) < len(losses):
            raise mistake("`streams` must list at least one stream, and none twice.", *losses)
    else:
        if wasted and network.origin[wasted] not in units:
            # The sludge is wasted further on, as after a thickener, so the balance is drawn around that too.
            origin = network.origin[wasted]
            units |= _downstream(network, units) & ({origin} | _upstream(network, [origin], stop=units))
        streams = dict.fromkeys([*network.leaving, *network.streams])
        losses = [
            stream
            for stream in streams
            if network.origin[stream] in units
            and (network.destination.get(stream) not in units or stream == wasted)
        ]
    if wasted and tanks and wasted not in losses:
        raise mistake(
            f"'{wasted}' sets the SRT, but takes no solids from {', '.join(tanks)}. If it should count, "
            "name the `tanks` and the `streams` that leave them under `sludge_age`.",
            wasted,
        )
    return SludgeLoop(tanks, losses)


def _loop_units(network: Network, named: Collection[str], wasted: str | None) -> set[str]:
    """The units of each loop on the water line in which an underflow returns solids to a tank.

    A primary clarifier is on no such loop. Nor is a digester, which only an overflow leads back from.
    """
    separators = [name for name, ports in network.ports.items() if ports.separates]
    overflows, underflows = ({network.outlets[name][at] for name in separators} for at in (0, 1))
    on_water_line = _downstream(network, network.sources, without={*underflows, wasted})
    wanted = set(named) or on_water_line.intersection(network.tanks) or set(network.tanks)
    for without in ({*overflows, wasted}, {wasted}):
        loops = [
            _downstream(network, [name], without) & _upstream(network, [name], without) for name in separators
        ]
        if units := set[str]().union(*(loop for loop in loops if loop & wanted)):
            break
    else:
        units = wanted | (_downstream(network, wanted) - set(network.tanks))
    # What only passes from one loop to another, through pipes, is not lost.
    others = {name for name, ports in network.ports.items() if not ports.only_routes}
    return units | (
        _downstream(network, units, {wasted}, others) & _upstream(network, units, {wasted}, others)
    )


def _downstream(
    network: Network, start: Iterable[str], without: Collection[str | None] = (), stop: Collection[str] = ()
) -> set[str]:
    """The units that streams lead to, except by those in `without` and except to the units in `stop`."""

    def following(unit: str) -> list[str | None]:
        streams = [stream for stream in network.outlets[unit] if stream not in without]
        return [name for name in map(network.destination.get, streams) if name not in stop]

    return reachable(list(start), following)


def _upstream(
    network: Network, start: Iterable[str], without: Collection[str | None] = (), stop: Collection[str] = ()
) -> set[str]:
    def preceding(unit: str) -> list[str]:
        units = [network.origin[stream] for stream in network.inlets[unit] if stream not in without]
        return [name for name in units if name not in stop]

    return reachable(list(start), preceding)
