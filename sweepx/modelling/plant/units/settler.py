"""The layered settler."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweepx.errors import unknown_name
from sweepx.formulas.no_event import continuous
from sweepx.modelling.gujer import MatrixValues
from sweepx.modelling.gujer.terms import Term, Value, array_module, mistake
from sweepx.modelling.parts import Dimension, Parameter
from sweepx.modelling.plant.quantities import TINY, as_vector
from sweepx.modelling.plant.units.base import Feed, PlantSection
from sweepx.modelling.plant.units.separators import Separator
from sweepx.modelling.reactors.biofilm.settings import plain_number
from sweepx.modelling.reactors.builder import ModelBuilder, OfValues

MOST_LAYERS = 200
_NUMERICS = {
    "settling_monotone": Parameter(
        0.0, min=0, max=1, description="1 for Godunov's flux in place of the minimum", source="numerical"
    ),
    "settling_tie": Parameter(
        1e-6, min=1e-9, max=0.1, description="Fluxes this close are equal in the Jacobian", source="numerical"
    ),
}
_CHOICES = ("carried", "as_feed")
# The initial solids in the top and the bottom layer, as multiples of the matrix's initial values.
_INITIAL_PROFILE = 0.004, 2.0


@dataclass(kw_only=True)
class Settler(Separator):
    """A stack of layers, numbered from the top, through which the solids settle without reacting.

    The model is that of Takács, Patry and Nolasco (1991), "A dynamic model of the clarification-thickening
    process", Water Research 25(10), 1263-1271. The defaults are those of BSM1.

    With `solids="carried"`, each solid has a state `<name>_<component>` over the layers, which conserves it.
    With `"as_feed"`, only `<name>_TSS` is a state, and the solids that leave have the composition that the
    feed has at that moment. `solutes` are either `"carried"` through the layers too, or leave `"as_feed"`.
    """

    area: Value
    depth: Value
    layers: int = 10
    feed_layer: int = 5
    v0: Value = "474 m/d"
    v0_max: Value = "250 m/d"
    r_h: Value = 0.000576
    r_p: Value = 0.00286
    f_ns: Value = 0.00228
    X_t: Value = 3000.0
    solids: str = "carried"
    solutes: str = "carried"

    def declare(self, section: PlantSection) -> None:
        super().declare(section)
        builder, name = section.builder, self.name
        section.require_TSS(name, "settles by TSS")
        self._tss_of = section.quantities.solids
        count = int(plain_number(self.layers, "`layers`", 2, MOST_LAYERS, whole=True))
        self._fed_at = int(plain_number(self.feed_layer, "`feed_layer`", 1, count, whole=True)) - 1
        self._index = np.arange(count)
        self._settings = self._read_settings(builder) | _declare_numerics(builder)
        for choice in (self.solids, self.solutes):
            if choice not in _CHOICES:
                raise mistake(f"in '{name}': {unknown_name('choice', str(choice), _CHOICES)}", choice, name)
        self._particulate, self._tss_only = builder.solids, self.solids == "as_feed"
        self._carried = [
            c
            for c in builder.matrix.components
            if (self.solids if c in self._particulate else self.solutes) == "carried"
        ]
        section.seeded.update(self._carried)
        self._declare_states(builder)

    def outflows(self, feed: Feed) -> list[Any]:
        values, entering = feed.values, feed.concentrations

        def leaving(layer: int) -> dict[str, Any]:
            concentrations = {**entering, **{c: self._state(values, c)[layer] for c in self._carried}}
            if self._tss_only:
                thickening = self._state(values, "TSS")[layer] / (self._tss_of(values, entering) + TINY)
                concentrations |= {c: entering[c] * thickening for c in self._particulate}
            return concentrations

        return [as_vector(values, concentrations) for concentrations in (leaving(0), leaving(-1))]

    def rates(self, feed: Feed) -> dict[str, Any]:
        values, index, fed_at = feed.values, self._index, self._fed_at
        flows = feed.flows[self.overflow], feed.flows[self.underflow]
        setting = {key: term(values) for key, term in self._settings.items()}
        feed_tss, tss = self._tss_of(values, feed.concentrations), self._tss(values)
        xp = array_module(feed_tss, tss, *flows, *setting.values())
        # The flux is continuous at its ties. It can jump where a layer above the feed passes `X_t`, but only
        # under a blanket that is about to overflow, so that too is left to the error control.
        with continuous():
            settled = self._settling_flux(setting, tss, feed_tss, xp)
        per_height = len(index) / setting["depth"]
        # Each layer's dilution rate. The water rises above the feed layer, and sinks below it.
        up, down = (flow * (per_height / setting["area"]) for flow in flows)
        dilution = xp.where(index < fed_at, up, xp.where(index > fed_at, down, up + down))

        def rate(layers: Any, entering: Any, sinking: Any) -> Any:
            upstream = [layers[1 : fed_at + 1], xp.reshape(entering, 1), layers[fed_at:-1]]
            advection = dilution * (xp.concatenate(upstream) - layers)
            if sinking is None:
                return advection
            crossing = xp.concatenate([np.zeros(1), sinking * per_height, np.zeros(1)])
            return advection + (crossing[:-1] - crossing[1:])

        rates = {"TSS": rate(tss, feed_tss, settled)} if self._tss_only else {}
        velocity = None if self._tss_only else settled / (xp.abs(tss[:-1]) + TINY)
        for c in self._carried:
            layers = self._state(values, c)
            sinking = velocity * layers[:-1] if c in self._particulate else None
            rates[c] = rate(layers, feed.concentrations[c], sinking)
        return {f"{self.name}_{key}": value for key, value in rates.items()}

    def _settling_flux(self, setting: Mapping[str, Any], tss: Any, feed_tss: Any, xp: Any) -> Any:
        """The flux of TSS from each layer to the one below it, in g/m2 per time.

        It is the smaller of the two layers' own fluxes, except that above the feed a layer with less than
        `X_t` does not hinder the one over it. With `settling_monotone`, it is the larger of the two wherever
        the lower layer is more dilute.
        """
        settleable = tss - setting["f_ns"] * feed_tss
        hindered, flocculant = (setting["v0"] * xp.exp(-setting[key] * settleable) for key in ("r_h", "r_p"))
        flux = xp.clip(hindered - flocculant, 0, setting["v0_max"]) * tss
        upper, lower = flux[:-1], flux[1:]
        unhindered = (self._index[:-1] < self._fed_at) & (tss[1:] <= setting["X_t"])
        takes_larger = (setting["settling_monotone"] > 0) & (tss[1:] < tss[:-1])
        takes_upper = (upper <= lower) != takes_larger
        settled = xp.where(unhindered | takes_upper, upper, lower)
        if xp is np:
            return settled
        from jax.lax import stop_gradient

        # At steady state several layers are equal, so the minimum is at its kink and has two derivatives. The
        # upwind one gives a stable Jacobian: the upper layer's where the flux rises with the TSS, and
        # otherwise the lower's. The last line takes the derivative from there, and leaves the value as it is.
        slope = hindered - flocculant + tss * (setting["r_p"] * flocculant - setting["r_h"] * hindered)
        rising = ((slope > 0) | (hindered - flocculant > setting["v0_max"]))[:-1]
        tied = xp.abs(upper - lower) <= setting["settling_tie"] * lower
        upwind = xp.where(unhindered | xp.where(tied, rising, takes_upper), upper, lower)
        return upwind + stop_gradient(settled - upwind)

    def _state(self, values: MatrixValues, key: str) -> Any:
        return getattr(values.y, f"{self.name}_{key}")

    def _tss(self, values: MatrixValues) -> Any:
        """The TSS in each layer."""
        if self._tss_only:
            return self._state(values, "TSS")
        solids = {c: self._state(values, c) for c in self._particulate}
        return self._tss_of(values, dict.fromkeys(values.matrix.components, 0.0) | solids)

    def _read_settings(self, builder: ModelBuilder) -> dict[str, Term]:
        def read(key: str, unit: str, within: str = "positive") -> Term:
            return builder.setting(
                getattr(self, key), f"`{key}` of '{self.name}'", unit, within, constant=True
            )

        speed = builder.per_time("m")
        units = {
            "area": "m2",
            "depth": "m",
            "v0": speed,
            "v0_max": speed,
            "r_h": "m3/g",
            "r_p": "m3/g",
            "X_t": "g/m3",
        }
        return {key: read(key, unit) for key, unit in units.items()} | {"f_ns": read("f_ns", "", "fraction")}

    def _declare_states(self, builder: ModelBuilder) -> None:
        matrix, count = builder.matrix, len(self._index)
        layers = Dimension(self._index + 1, "", "Layer of the settler, from the top")
        # Settlers with the same number of layers share one dimension.
        shared = builder.dimensions.setdefault("layer", layers)
        dimension = "layer" if len(shared.values) == count else f"{self.name}_layer"
        builder.dimensions[dimension] = layers
        profile = np.geomspace(*_INITIAL_PROFILE, count)

        def initial(c: str) -> OfValues:
            shape = profile if c in self._particulate else np.ones_like(profile)
            return lambda values: matrix.initial[c](values) * shape

        def initial_tss(values: MatrixValues) -> Any:
            return self._tss_of(values, {c: term(values) for c, term in matrix.initial.items()}) * profile

        options = {"dims": dimension, "description": f"Suspended solids in '{self.name}'"}
        if self._tss_only:
            builder.state(f"{self.name}_TSS", initial_tss, "g/m3", **options)
        else:
            builder.output(f"{self.name}_TSS", self._tss, "g/m3", **options)
        for c in self._carried:
            description = f"{c} in '{self.name}'"
            builder.component_state(
                c, f"{self.name}_{c}", initial(c), dims=dimension, description=description
            )


def _declare_numerics(builder: ModelBuilder) -> dict[str, Term]:
    """Adds the two parameters that tune the settling flux, and returns the terms that read them.

    Under Takács's rule a dilute layer holds back a denser one above it, which keeps Newton's method from
    converging. So the steady state is first sought with Godunov's monotone flux. That has the same steady
    state wherever the solids increase downwards, and it is far easier to find.
    """
    for name, parameter in _NUMERICS.items():
        builder.matrix.parameters.setdefault(name, parameter)
    builder.search_with["settling_monotone"] = 1.0
    return {name: builder.setting(name, name, None, None) for name in _NUMERICS}


TYPES = {"settler": Settler}
