"""The gas above a liquid, as in a digester."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from sweepx.modelling.gujer import MatrixValues
from sweepx.modelling.gujer.terms import Term, Value, entries, mistake
from sweepx.modelling.reactors.builder import ModelBuilder

VENTED = "q_vent"
"""A matrix's name for the gas that leaves. It is the default `outflow`, and another one takes its place."""


class Headspace(NamedTuple):
    """A mixed gas of constant volume. The matrix's processes move its components to and from the liquid."""

    volume: Term  # m3
    outflow: Term  # m3 per time, at the pressure inside
    liquid_volume: Term  # m3

    def view(self, inside: MatrixValues) -> MatrixValues:
        return inside.at({VENTED: self.outflow(inside)})

    def vented(self, name: str, inside: MatrixValues) -> Any:
        """How much of a component leaves with the gas, per volume of liquid and time."""
        return inside[VENTED] / self.liquid_volume(inside) * inside[name]

    def rate(self, name: str, released: Any, inside: MatrixValues) -> Any:
        """The rate of a component's concentration in the gas. `released` is per volume of liquid and time."""
        return (released - self.vented(name, inside)) * (self.liquid_volume(inside) / self.volume(inside))


def read_headspace(
    builder: ModelBuilder, given: Mapping[str, Value] | None, liquid_volume: Value | None
) -> Headspace | None:
    if given is None:
        return None
    entries(given, ("volume", "outflow"), "`headspace`", "key")
    if VENTED in builder.matrix.derived:
        given = {"outflow": VENTED, **given}
    if len(given) < 2:
        raise mistake("`headspace` needs both `volume` and `outflow`, which is 0 if it is sealed.", *given)
    if not builder.matrix.in_headspace:
        raise mistake("there is a `headspace`, but no component of its matrix has `headspace: true`.", *given)
    if liquid_volume is None:
        raise mistake("with a `headspace`, the reactor needs the `volume` of its liquid.", *given)
    return Headspace(
        builder.setting(given["volume"], "`volume` of the headspace", "m3", "positive", constant=True),
        builder.setting(given["outflow"], "`outflow` of the headspace", builder.per_time("m3")),
        builder.setting(liquid_volume, "`volume`", "m3", "positive", constant=True),
    )
