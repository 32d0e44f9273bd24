"""The layered settler of Takács, as BSM1 defines it."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sweepx.errors import unknown_name
from sweepx.modelling.gujer import MatrixValues
from sweepx.modelling.gujer.terms import Term, array_module, mistake
from sweepx.modelling.model import Dimension, Parameter
from sweepx.modelling.plant.units.base import Settler
from sweepx.modelling.reactors.biofilm.settings import plain_number
from sweepx.modelling.reactors.builder import ModelBuilder

MOST_LAYERS = 200
_NUMERICS = {
    "settling_monotone": Parameter(
        0.0, min=0, max=1, description="1 for Godunov's flux in place of the minimum", source="numerical"
    ),
    "settling_tie": Parameter(
        1e-6, min=1e-9, max=0.1, description="Fluxes this close are equal in the Jacobian", source="numerical"
    ),
}
_WAYS = ("carried", "as_feed")
_FIRST_PROFILE = 0.004, 2.0  # The initial solids at the top and at the bottom, over those of the matrix.
_TINY = 1e-30

Solids = Callable[[MatrixValues, Mapping[str, Any]], Any]
"""The TSS of these concentrations."""


class Layers:
    """Declares the states `<name>_<component>`, or `<name>_TSS`, over the layers."""

    def __init__(self, assembly: ModelBuilder, name: str, unit: Settler, solids_of: Solids) -> None:
        self.assembly, self.name, self.solids_of = assembly, name, solids_of
        count = int(plain_number(unit.layers, "`layers`", 2, MOST_LAYERS, whole=True))
        self.feed = int(plain_number(unit.feed_layer, "`feed_layer`", 1, count, whole=True)) - 1
        self.index = np.arange(count)
        speed = assembly.per_time("m")
        units = {
            "area": "m2",
            "depth": "m",
            "v0": speed,
            "v0_max": speed,
            "r_h": "m3/g",
            "r_p": "m3/g",
            "X_t": "g/m3",
        }
        self.settings = {
            key: assembly.setting(getattr(unit, key), f"`{key}` of '{name}'", own, "positive", constant=True)
            for key, own in units.items()
        }
        self.settings["f_ns"] = assembly.setting(
            unit.f_ns, f"`f_ns` of '{name}'", "", "fraction", constant=True
        )
        self.settings |= _offer_numerics(assembly)
        for way in (unit.solids, unit.solutes):
            if way not in _WAYS:
                raise mistake(f"in '{name}': {unknown_name('choice', str(way), _WAYS)}", way, name)
        components = assembly.matrix.components
        self.solids = [c for c in components if components[c].particulate]
        self.lumped = unit.solids == "as_feed"
        self.carried = [
            c for c in components if (unit.solids if c in self.solids else unit.solutes) == "carried"
        ]
        self._declare()

    def outlets(self, scope: MatrixValues, feed: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
        """The concentrations in the overflow and in the underflow."""

        def leaving(layer: int) -> dict[str, Any]:
            values = {**feed, **{c: self._state(scope, c)[layer] for c in self.carried}}
            if self.lumped:
                thickening = self._state(scope, "TSS")[layer] / (self.solids_of(scope, feed) + _TINY)
                values |= {c: feed[c] * thickening for c in self.solids}
            return values

        return leaving(0), leaving(-1)

    def rates(
        self, scope: MatrixValues, feed: Mapping[str, Any], overflow: Any, underflow: Any
    ) -> dict[str, Any]:
        setting = {key: value(scope) for key, value in self.settings.items()}
        fed, solids = self.solids_of(scope, feed), self._solids(scope)
        xp = array_module(fed, solids, overflow, underflow, *setting.values())
        settled = self._settling(setting, solids, fed, xp)
        per_height = len(self.index) / setting["depth"]
        up, down = (flow * (per_height / setting["area"]) for flow in (overflow, underflow))
        speed = xp.where(self.index < self.feed, up, xp.where(self.index > self.feed, down, up + down))

        def rate(layers: Any, entering: Any, sinking: Any) -> Any:
            behind = [layers[1 : self.feed + 1], xp.reshape(entering, 1), layers[self.feed : -1]]
            carried = speed * (xp.concatenate(behind) - layers)
            if sinking is None:
                return carried
            crossing = xp.concatenate([np.zeros(1), sinking * per_height, np.zeros(1)])
            return carried + (crossing[:-1] - crossing[1:])

        rates = {"TSS": rate(solids, fed, settled)} if self.lumped else {}
        velocity = None if self.lumped else settled / (xp.abs(solids[:-1]) + _TINY)
        for c in self.carried:
            layers = self._state(scope, c)
            rates[c] = rate(layers, feed[c], velocity * layers[:-1] if c in self.solids else None)
        return {f"{self.name}_{key}": value for key, value in rates.items()}

    def _settling(self, setting: Mapping[str, Any], solids: Any, fed: Any, xp: Any) -> Any:
        """The flux of TSS from each layer to the next."""
        settleable = solids - setting["f_ns"] * fed
        slow, fast = (setting["v0"] * xp.exp(-setting[key] * settleable) for key in ("r_h", "r_p"))
        flux = xp.clip(slow - fast, 0, setting["v0_max"]) * solids
        upper, lower = flux[:-1], flux[1:]
        unhindered = (self.index[:-1] < self.feed) & (solids[1:] <= setting["X_t"])
        takes_larger = (setting["settling_monotone"] > 0) & (solids[1:] < solids[:-1])
        takes_upper = (upper <= lower) != takes_larger
        settled = xp.where(unhindered | takes_upper, upper, lower)
        if xp is np:
            return settled
        from jax.lax import stop_gradient

        # At steady state several layers are equal, on the kink of the minimum. Its stable side is that from
        # which waves come: the upper layer's where the flux rises with the solids, and else the lower's.
        slope = slow - fast + solids * (setting["r_p"] * fast - setting["r_h"] * slow)
        rising = ((slope > 0) | (slow - fast > setting["v0_max"]))[:-1]
        tied = xp.abs(upper - lower) <= setting["settling_tie"] * lower
        sloped = xp.where(unhindered | xp.where(tied, rising, takes_upper), upper, lower)
        return sloped + stop_gradient(settled - sloped)

    def _state(self, scope: MatrixValues, key: str) -> Any:
        return getattr(scope.y, f"{self.name}_{key}")

    def _solids(self, scope: MatrixValues) -> Any:
        if self.lumped:
            return self._state(scope, "TSS")
        values = dict.fromkeys(scope.matrix.components, 0.0) | {c: self._state(scope, c) for c in self.solids}
        return self.solids_of(scope, values)

    def _declare(self) -> None:
        assembly, matrix = self.assembly, self.assembly.matrix
        layers = Dimension(self.index + 1, "", "Layer of the settler, from the top")
        shared = assembly.dimensions.setdefault("layer", layers)
        dimension = "layer" if len(shared.values) == len(self.index) else f"{self.name}_layer"
        assembly.dimensions[dimension] = layers
        profile = np.geomspace(*_FIRST_PROFILE, len(self.index))

        def first(c: str) -> Callable[[MatrixValues], Any]:
            return lambda scope: (
                matrix.initial[c](scope) * (profile if c in self.solids else np.ones_like(profile))
            )

        def first_solids(scope: MatrixValues) -> Any:
            return self.solids_of(scope, {c: value(scope) for c, value in matrix.initial.items()}) * profile

        options = {"dims": dimension, "description": f"Suspended solids in '{self.name}'"}
        if self.lumped:
            assembly.state(f"{self.name}_TSS", first_solids, "g/m3", **options)
        else:
            assembly.output(f"{self.name}_TSS", self._solids, "g/m3", **options)
        for c in self.carried:
            description = f"{c} in '{self.name}'"
            assembly.state(
                f"{self.name}_{c}", first(c), matrix.unit_of(c), dims=dimension, description=description
            )


def _offer_numerics(assembly: ModelBuilder) -> dict[str, Term]:
    """In Takács's rule a thin layer holds back a thicker one above it, which throws Newton's method about.

    Without that the steady state is the same as long as solids increase downwards, and far easier to find.
    """
    for name, parameter in _NUMERICS.items():
        assembly.matrix.parameters.setdefault(name, parameter)
    assembly.search_with["settling_monotone"] = 1.0
    return {name: assembly.setting(name, name, None, None) for name in _NUMERICS}
