"""The membrane-aerated nitrifying biofilm of Downing and Nerenberg 2008.

Oxygen enters the film from its base, and ammonium from a stirred tank above it. Ammonium oxidisers compete
for oxygen and space with two nitrite oxidisers, Nitrobacter and Nitrospira. Biomass is dry weight.
"""

import dataclasses
from typing import Any

from sweepx.modelling.gujer import Component, Derived, Matrix, Process
from sweepx.modelling.gujer.terms import array_module
from sweepx.modelling.model import Model
from sweepx.modelling.parts import Output, Parameter
from sweepx.modelling.reactors import Biofilm, Film

_PRINTED = "printed in Downing and Nerenberg 2008"
_NITROGEN, _BIOMASS, _OXYGEN, _FLUX = "g N/m3", "g/m3", "g O2/m3", "g N/m2/d"

# g O2 per g N oxidised to nitrite, per g N oxidised on to nitrate, and per g of biomass; printed in
# Appendix AII.
_TO_NITRITE, _TO_NITRATE, _IN_BIOMASS = 3.42, 1.14, 1.42

# The substrate, the product, then mu_max, the substrate's K, the K of oxygen, b and Y (Tables II and IV).
_GROUPS = {
    "AOB": ("NH4", "NO2", 0.48, 0.90, 0.24, 0.13, 0.30),
    "Nitrobacter": ("NO2", "NO3", 0.31, 0.39, 0.51, 0.10, 0.08),
    "Nitrospira": ("NO2", "NO3", 0.28, 0.27, 0.40, 0.10, 0.15),
}


def _parameter(default: float, unit: str, description: str, source: str = _PRINTED) -> Parameter:
    return Parameter(default, unit, min=0, description=description, source=source)


def _parameters() -> dict[str, Parameter]:
    parameters = {
        "DO_membrane": _parameter(5.5, _OXYGEN, "oxygen at the membrane", f"{_PRINTED}, Experiment 3"),
        "DO_bulk": _parameter(0.0, _OXYGEN, "oxygen in the tank", f"{_PRINTED}, Experiment 3"),
        "S_NH4_in": _parameter(3.0, _NITROGEN, "ammonium in the influent"),
        "S_NO2_in": _parameter(0.0, _NITROGEN, "nitrite in the influent"),
        "area_per_flow": _parameter(
            0.9375,
            "d/m",
            "membrane area over flow; 0 holds the tank at the influent",
            "inferred from Table I",
        ),
        "HRT": _parameter(0.02, "d", "hydraulic retention time", "inferred from Table I"),
        "thickness": _parameter(
            2e-4, "m", "thickness that the film is cut back to", "calibrated: twice the measured"
        ),
        "boundary_layer": _parameter(7e-6, "m", "thickness of the liquid boundary layer"),
        "density": _parameter(1e4, _BIOMASS, "dry weight per volume of film"),
        "diffusivity_factor": _parameter(1.0, "", "diffusivity in the film over that in water", "assumed"),
        "D_O2": _parameter(1.5e-4, "m2/d", "diffusivity of oxygen"),
        "D_NH4": _parameter(1.5e-4, "m2/d", "diffusivity of ammonium"),
        "D_NO2": _parameter(1.4e-4, "m2/d", "diffusivity of nitrite"),
        "D_NO3": _parameter(1.4e-4, "m2/d", "diffusivity of nitrate"),
        "age": _parameter(56.0, "d", "age of the film when it is read", "assumed: the last day measured"),
        "seed_Nitrobacter": _parameter(0.1, "", "volume fraction of Nitrobacter at the start", "assumed"),
        "seed_Nitrospira": _parameter(0.1, "", "volume fraction of Nitrospira at the start", "assumed"),
        "DO_threshold": _parameter(2.0, _OXYGEN, "oxygen below which low_DO_share counts the film"),
    }
    for group, (substrate, _, growth, affinity, oxygen_affinity, decay, gain) in _GROUPS.items():
        parameters |= {
            f"mu_max_{group}": _parameter(growth, "1/d", f"maximum growth rate of {group}"),
            f"K_{substrate}_{group}": _parameter(
                affinity, _NITROGEN, f"{substrate} half-saturation of {group}"
            ),
            f"K_O2_{group}": _parameter(oxygen_affinity, _OXYGEN, f"oxygen half-saturation of {group}"),
            f"b_{group}": _parameter(decay, "1/d", f"decay rate of {group}"),
            f"Y_{group}": _parameter(gain, "g/g N", f"yield of {group}"),
        }
    return parameters


def _matrix() -> Matrix:
    components = {"S_O2": Component(_OXYGEN, diffusivity="D_O2", description="oxygen")}
    for species, name in {"NH4": "ammonium", "NO2": "nitrite", "NO3": "nitrate"}.items():
        initial = 0.0 if species == "NO3" else f"S_{species}_in"
        components[f"S_{species}"] = Component(
            _NITROGEN, initial=initial, composition={"N": 1}, diffusivity=f"D_{species}", description=name
        )
    nitrate = "film_rate_growth_Nitrobacter / Y_Nitrobacter + film_rate_growth_Nitrospira / Y_Nitrospira"
    derived = {
        "J_NH4": Derived("film_rate_growth_AOB / Y_AOB", _FLUX, description="ammonium flux into the film"),
        "J_NO2": Derived("J_NH4 - J_NO3", _FLUX, description="nitrite flux out of the film"),
        "J_NO3": Derived(nitrate, _FLUX, description="nitrate flux out of the film"),
        "nitrite_share": Derived(
            "100 * J_NO2 / J_NH4 if J_NH4 > 0 else 0",
            "%",
            description="oxidised ammonium that leaves as nitrite",
        ),
    }
    processes = {}
    for group, (substrate, product, *_) in _GROUPS.items():
        biomass, oxygen = f"X_{group}", _TO_NITRITE if group == "AOB" else _TO_NITRATE
        components[biomass] = Component(_BIOMASS, particulate=True, description=group)
        limits = f"monod(S_{substrate}, K_{substrate}_{group}) * monod(S_O2, K_O2_{group})"
        processes[f"growth_{group}"] = Process(
            f"mu_max_{group} * {limits} * {biomass}",
            {
                biomass: 1,
                f"S_{substrate}": f"-1 / Y_{group}",
                f"S_{product}": f"1 / Y_{group}",
                "S_O2": f"{_IN_BIOMASS} - {oxygen} / Y_{group}",
            },
        )
        processes[f"decay_{group}"] = Process(f"b_{group} * {biomass}", {biomass: -1})
        derived[f"f_{group}"] = Derived(
            f"mean_{biomass} / density", description=f"share of {group} in the film"
        )
    return Matrix(parameters=_parameters(), derived=derived, components=components, processes=processes)


def _low_oxygen_share(t: Any, y: Any, p: Any) -> Any:
    """The per cent of the film's depth in which oxygen is below `DO_threshold`.

    Oxygen is interpolated linearly between the surface, the centres of the cells and the membrane. The two
    outer intervals are half a cell wide.
    """
    oxygen = y.film_S_O2
    xp = array_module(oxygen)
    surface = 1.5 * oxygen[:1] - 0.5 * oxygen[1:2]
    excess = xp.concatenate([surface, oxygen, xp.reshape(p.DO_membrane, 1)]) - p.DO_threshold
    low, high = xp.minimum(excess[:-1], excess[1:]), xp.maximum(excess[:-1], excess[1:])
    below = xp.where(low >= 0, 0.0, -low / xp.where(high > 0, high - low, xp.where(low < 0, -low, 1.0)))
    return 100 * (below.sum() - (below[0] + below[-1]) / 2) / oxygen.size


def build(cells: int = 32) -> Model:
    """The model with `cells` finite volumes across the film. The error falls as 1 / cells²."""
    film = Film(
        area="area_per_flow / HRT",
        thickness="thickness",
        density="density",
        seed={
            "X_AOB": "1 - seed_Nitrobacter - seed_Nitrospira",
            "X_Nitrobacter": "seed_Nitrobacter",
            "X_Nitrospira": "seed_Nitrospira",
        },
        boundary_layer="boundary_layer",
        diffusivity_factor="diffusivity_factor",
        membrane={"S_O2": "DO_membrane"},
        suspended=False,
        cells=cells,
    )
    reactor = Biofilm(
        HRT="HRT",
        influent={"S_NH4": "S_NH4_in", "S_NO2": "S_NO2_in"},
        fixed={"S_O2": "DO_bulk"},
        film=film,
        duration="age",
    )
    description = "Membrane-aerated nitrifying biofilm (Downing and Nerenberg 2008)"
    built = reactor.model(_matrix(), name="mabr", description=description)
    share = Output(
        _low_oxygen_share, "%", description="share of the film's depth with oxygen below DO_threshold"
    )
    # The grid's error is about 1e-4, so a tighter tolerance in time would gain nothing.
    solve = dataclasses.replace(built.solve, rtol=1e-4, atol=1e-5)
    return dataclasses.replace(built, outputs={**built.outputs, "low_DO_share": share}, solve=solve)


model = build()
