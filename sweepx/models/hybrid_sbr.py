"""The hybrid SBR of Laureni et al. 2019: nitrifiers in flocs, and anammox on carriers.

Ammonium is oxidised until it falls to a set point. Then a share of the flocs is wasted, and a share of
the water is exchanged for influent.
"""

from typing import Any

from sweepx.modelling.model import Model
from sweepx.modelling.parts import Constraint, Impulse, Output, Parameter, State

_PRINTED = "printed in Laureni et al. 2019"
_NITROGEN, _BIOMASS, _OXYGEN = "g N/m3", "g COD/m3", "g O2/m3"

# g O2 per g N, printed in Laureni et al. 2019, Table 1.
_OXYGEN_TO_NITRITE, _OXYGEN_TO_NITRATE = 3.43, 1.14


def _printed(default: float, unit: str, description: str, highest: float | None = None) -> Parameter:
    return Parameter(default, unit, min=0, max=highest, description=description, source=_PRINTED)


_PARAMETERS = {
    "DO": _printed(1.5, _OXYGEN, "dissolved oxygen"),
    "f_WAS": _printed(0.005, "", "fraction of the flocs wasted per cycle", 1),
    "r_AMX_max": _printed(86, "g N/m3/d", "maximum anammox activity"),
    "S_NH4_in": _printed(20, _NITROGEN, "ammonium in the influent"),
    "S_NH4_end": _printed(2, _NITROGEN, "ammonium at which aeration ends"),
    "exchange": _printed(0.5, "", "fraction of the volume exchanged per cycle", 1),
    "mu_max_AOB": _printed(0.30, "1/d", "maximum growth rate of AOB"),
    "Y_AOB": _printed(0.18, "g COD/g N", "yield of AOB"),
    "K_NH4_AOB": _printed(2.4, _NITROGEN, "ammonium half-saturation of AOB"),
    "K_O2_AOB": _printed(0.6, _OXYGEN, "oxygen half-saturation of AOB"),
    "i_N_AOB": _printed(0.083, "g N/g COD", "nitrogen content of AOB"),
    "mu_max_NOB": _printed(0.34, "1/d", "maximum growth rate of NOB"),
    "Y_NOB": _printed(0.08, "g COD/g N", "yield of NOB"),
    "K_NO2_NOB": _printed(0.5, _NITROGEN, "nitrite half-saturation of NOB"),
    "K_O2_NOB": _printed(0.4, _OXYGEN, "oxygen half-saturation of NOB"),
    "i_N_NOB": _printed(0.083, "g N/g COD", "nitrogen content of NOB"),
    "Y_AMX": _printed(0.17, "g COD/g N", "yield of anammox"),
    "K_NH4_AMX": _printed(0.03, _NITROGEN, "ammonium half-saturation of anammox"),
    "K_NO2_AMX": _printed(0.005, _NITROGEN, "nitrite half-saturation of anammox"),
    "i_N_AMX": _printed(0.058, "g N/g COD", "nitrogen content of anammox"),
}


def _monod(substrate: Any, half_saturation: Any) -> Any:
    # With abs(), a trial step to a negative value meets no pole, and the reversed rate pushes it back.
    return substrate / (abs(substrate) + half_saturation)


def _growth(y: Any, p: Any) -> tuple[Any, Any, Any]:
    """The growth rates of AOB, NOB and anammox, in g COD/m3/d."""
    anammox_at_most = p.r_AMX_max / (2 / p.Y_AMX + p.i_N_AMX + 1 / _OXYGEN_TO_NITRATE)
    return (
        p.mu_max_AOB * _monod(p.DO, p.K_O2_AOB) * _monod(y.S_NH4, p.K_NH4_AOB) * y.X_AOB,
        p.mu_max_NOB * _monod(p.DO, p.K_O2_NOB) * _monod(y.S_NO2, p.K_NO2_NOB) * y.X_NOB,
        anammox_at_most * _monod(y.S_NH4, p.K_NH4_AMX) * _monod(y.S_NO2, p.K_NO2_AMX),
    )


def _rates(t: Any, y: Any, p: Any) -> dict[str, Any]:
    aob, nob, anammox = _growth(y, p)
    per_aob, per_nob, per_anammox = 1 / p.Y_AOB, 1 / p.Y_NOB, 1 / p.Y_AMX
    nitrate_per_anammox = 1 / _OXYGEN_TO_NITRATE
    return {
        "S_NH4": -(per_aob + p.i_N_AOB) * aob - p.i_N_NOB * nob - (per_anammox + p.i_N_AMX) * anammox,
        "S_NO2": per_aob * aob - per_nob * nob - (per_anammox + nitrate_per_anammox) * anammox,
        "S_NO3": per_nob * nob + nitrate_per_anammox * anammox,
        "S_N2": 2 * per_anammox * anammox,
        "X_AOB": aob,
        "X_NOB": nob,
    }


def _waste_and_refill(t: Any, y: Any, p: Any) -> dict[str, Any]:
    kept = 1 - p.exchange
    return {
        "S_NH4": kept * y.S_NH4 + p.exchange * p.S_NH4_in,
        **{solute: kept * y[solute] for solute in ("S_NO2", "S_NO3", "S_N2")},
        **{flocs: (1 - p.f_WAS) * y[flocs] for flocs in ("X_AOB", "X_NOB")},
    }


def _oxygen_uptake(t: Any, y: Any, p: Any) -> Any:
    aob, nob, _ = _growth(y, p)
    return (_OXYGEN_TO_NITRITE / p.Y_AOB - 1) * aob + (_OXYGEN_TO_NITRATE / p.Y_NOB - 1) * nob


model = Model(
    name="hybrid_sbr",
    description="Hybrid SBR for partial nitritation and anammox (Laureni et al. 2019)",
    parameters=_PARAMETERS,
    # The initial states are printed in Wade and Wolkowicz 2020.
    states={
        "S_NH4": State(lambda p: p.S_NH4_in, _NITROGEN, description="ammonium"),
        "S_NO2": State(0.0, _NITROGEN, description="nitrite"),
        "S_NO3": State(0.0, _NITROGEN, description="nitrate"),
        "S_N2": State(0.0, _NITROGEN, description="dinitrogen, kept as a solute"),
        "X_AOB": State(5.6, _BIOMASS, population=True, description="ammonium oxidisers"),
        "X_NOB": State(12.5, _BIOMASS, population=True, description="nitrite oxidisers"),
    },
    rhs=_rates,
    impulses=[Impulse(when=lambda t, y, p: y.S_NH4 - p.S_NH4_end, apply=_waste_and_refill)],
    constraints=[
        Constraint(lambda p: p.S_NH4_end < p.S_NH4_in, "the set point must be below the influent's ammonium"),
        Constraint(lambda p: p.S_NH4_end > 0, "the set point must be above 0, which ammonium never reaches"),
        Constraint(lambda p: p.exchange > 0, "some water must be exchanged"),
    ],
    outputs={
        "HRT": Output(
            lambda t, y, p: 24 * y.cycle_time / p.exchange, "h", description="hydraulic retention time"
        ),
        "SRT": Output(
            lambda t, y, p: y.cycle_time / p.f_WAS, "d", description="solids retention time of the flocs"
        ),
        "N_removal": Output(
            lambda t, y, p: 100 * (1 - (y.S_NH4 + y.S_NO2 + y.S_NO3) / p.S_NH4_in),
            "%",
            description="nitrogen removal",
        ),
        "N2_yield": Output(
            lambda t, y, p: 100 * y.S_N2 / p.S_NH4_in, "%", description="influent nitrogen turned into N2"
        ),
        "O2_uptake": Output(_oxygen_uptake, "g O2/m3/d", take="mean", description="mean oxygen uptake rate"),
        "O2_demand": Output(
            lambda t, y, p: y.O2_uptake * y.cycle_time / p.exchange,
            _OXYGEN,
            description="oxygen demand per volume treated",
        ),
    },
)
