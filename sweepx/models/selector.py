"""Screens and cyclones that keep anammox in a deammonification plant.

Equation numbers are those of Van Winckel et al. (2019), Environ. Sci.: Water Res. Technol. 5, 1769. The
defaults are its sidestream reactor with a screen. docs/selector.md compares the results with the paper's.
"""

from typing import Any

from sweepx.formulas.lazy_jax import jnp
from sweepx.modelling.model import Model
from sweepx.modelling.parts import Constraint, Output, Parameter

_PRINTED = "printed in Van Winckel et al. 2019"
_INFERRED = "inferred from the results of Van Winckel et al. 2019"
_FITS = "assumed; fits the results of Van Winckel et al. 2019"
_ASSUMED = "assumed"
_NITRITE_PER_AMMONIUM = 1.32  # g N/g N, used by anammox; printed in eq. 8
_GRAMS_PER_KG = 1000.0
# Each group's two substrates, each followed by the start of its half-saturation constant's name.
_GROUPS = {"AOB": ("S_NH4", "K_NH4", "DO", "K_O2"), "NOB": ("S_NO2", "K_NO2", "DO", "K_O2")}
_GROUPS["AMX"] = ("S_NH4", "K_NH4", "S_NO2", "K_NO2")


def _amount(default: float, unit: str, description: str, source: str = _PRINTED) -> Parameter:
    return Parameter(default, unit, min=0, description=description, source=source)


def _share(default: float, description: str, source: str = _PRINTED) -> Parameter:
    return Parameter(default, min=0, max=1, description=description, source=source)


def _over(numerator: Any, denominator: Any) -> Any:
    """The quotient, or infinity where the denominator is not positive, as when no SRT is long enough.

    Its gradient stays finite there.
    """
    positive = denominator > 0
    return jnp.where(positive, numerator / jnp.where(positive, denominator, 1.0), jnp.inf)


def _growth(p: Any, group: str, aerated: Any) -> Any:
    """Eq. 1: growth less decay in 1/d, at the aerated fraction `aerated`. The scarcer substrate limits it."""
    first, first_constant, second, second_constant = _GROUPS[group]

    def saturation(substrate: str, constant: str) -> Any:
        total = getattr(p, substrate) + getattr(p, f"{constant}_{group}")
        return getattr(p, substrate) / jnp.where(total > 0, total, 1.0)

    limit = jnp.minimum(saturation(first, first_constant), saturation(second, second_constant))
    active = 1 - aerated if group == "AMX" else aerated
    decay = aerated * getattr(p, f"b_aer_{group}") + (1 - aerated) * getattr(p, f"b_anox_{group}")
    return getattr(p, f"mu_max_{group}") * active * limit - decay


def _zone_growth(p: Any, group: str) -> Any:
    """Growth less decay in the group's own zone: fully aerated, or for anammox fully anoxic."""
    return _growth(p, group, aerated=0.0 if group == "AMX" else 1.0)


def _lost(p: Any, group: str) -> Any:
    """1 - eta: the share of a group's activity that the selector lets go. For anammox it is eq. 4."""
    if group != "AMX":
        return 1 - getattr(p, f"eta_{group}")
    rejected = p.q_rejected * p.f_M
    return rejected / (rejected + p.q_retained * (1 - p.f_M))


def _net_growth(p: Any, group: str) -> Any:
    return _growth(p, group, p.f_aer) - _lost(p, group) / p.SRT


def _removal(t: Any, y: Any, p: Any) -> Any:
    """Eq. 6, in kg N/m3/d, divided through by the anammox SRT so that it holds for a perfect selector too."""
    turnover = _lost(p, "AMX") / p.SRT + p.b_anox_AMX
    growth = _net_growth(p, "AMX")
    return jnp.where(growth > 0, _over(growth * y.load * p.efficiency, turnover), 0.0)


def _longest_aerobic_srt(t: Any, y: Any, p: Any) -> Any:
    """The aerobic SRT at which the ratio of the net AOB and NOB rates falls to its target."""
    weight = p.ratio_target * p.Y_AOB / p.Y_NOB
    selection = jnp.maximum(weight * _lost(p, "NOB") - _lost(p, "AOB"), 0.0)
    return _over(selection, weight * y.mu_zone_NOB - y.mu_zone_AOB)


def _window(t: Any, y: Any, p: Any) -> Any:
    return jnp.where(y.AerSRT_max > y.AerSRT_min, y.AerSRT_max - y.AerSRT_min, 0.0)


def _group_outputs(group: str) -> dict[str, Output]:
    return {
        f"mu_{group}": Output(
            lambda t, y, p: _growth(p, group, p.f_aer),
            "1/d",
            description=f"{group} growth less decay (eq. 1)",
        ),
        f"mu_zone_{group}": Output(
            lambda t, y, p: _zone_growth(p, group), "1/d", description=f"{group} growth in its own zone"
        ),
        f"SRT_{group}": Output(
            lambda t, y, p: _over(p.SRT, _lost(p, group)), "d", description=f"{group} retention time (eq. 5)"
        ),
        f"mu_net_{group}": Output(
            lambda t, y, p: _net_growth(p, group), "1/d", description=f"{group} growth less washout"
        ),
        f"SRT_washout_{group}": Output(
            lambda t, y, p: _over(_lost(p, group), _growth(p, group, p.f_aer)),
            "d",
            description=f"SRT below which {group} wash out",
        ),
    }


_PARAMETERS = {
    "S_NH4": _amount(100, "g N/m3", "ammonium in the reactor"),
    "S_NO2": _amount(1, "g N/m3", "nitrite in the reactor"),
    "DO": _amount(0.3, "g O2/m3", "dissolved oxygen while aerating"),
    "f_aer": _share(0.33, "aerated fraction", _INFERRED),
    "SRT": _amount(30, "d", "retention time of the sludge as a whole"),
    "HRT": _amount(2, "d", "hydraulic retention time"),
    "V": _amount(500, "m3", "reactor volume"),
    "S_in": _amount(1000, "g N/m3", "influent nitrogen"),
    "efficiency": _share(0.9, "share of the influent nitrogen removed"),
    "f_deam": _share(0.68, "share of the removal that is deammonification"),
    "X_reactor": _amount(4, "kg TSS/m3", "solids in the reactor", _ASSUMED),
    "R": _amount(0, "", "recycle ratio that thickens the selector's feed", _ASSUMED),
    "f_M": _share(0.7, "share of the solids that the selector rejects"),
    "q_retained": _amount(122, "", "anammox activity per mass of retained sludge"),
    "q_rejected": _amount(5, "", "anammox activity per mass of rejected sludge, in the same unit"),
    "eta_AOB": _share(0, "AOB retention efficiency", _INFERRED),
    "eta_NOB": _share(0, "NOB retention efficiency", _ASSUMED),
    "ratio_target": _amount(2, "", "least ratio of the AOB rate to the NOB rate"),
    "mu_target": _amount(0.04, "1/d", "least net growth rate of anammox"),
    "mu_max_AOB": _amount(0.9, "1/d", "AOB maximum growth rate"),
    "K_NH4_AOB": _amount(0.7, "g N/m3", "AOB half-saturation for ammonium", _FITS),
    "K_O2_AOB": _amount(0.25, "g O2/m3", "AOB half-saturation for oxygen (mainstream: 0.4)"),
    "b_aer_AOB": _amount(0.17, "1/d", "AOB aerobic decay rate", _FITS),
    "b_anox_AOB": _amount(0.08, "1/d", "AOB anoxic decay rate", _ASSUMED),
    "Y_AOB": _amount(0.15, "g COD/g N", "AOB yield", _FITS),
    "mu_max_NOB": _amount(0.7, "1/d", "NOB maximum growth rate", _INFERRED),
    "K_NO2_NOB": _amount(0.5, "g N/m3", "NOB half-saturation for nitrite", _INFERRED),
    "K_O2_NOB": _amount(0.5, "g O2/m3", "NOB half-saturation for oxygen (mainstream: 0.14)"),
    "b_aer_NOB": _amount(0.17, "1/d", "NOB aerobic decay rate", _INFERRED),
    "b_anox_NOB": _amount(0.08, "1/d", "NOB anoxic decay rate", _ASSUMED),
    "Y_NOB": _amount(0.09, "g COD/g N", "NOB yield", _FITS),
    "mu_max_AMX": _amount(0.1, "1/d", "anammox maximum growth rate"),
    "K_NH4_AMX": _amount(0.5, "g N/m3", "anammox half-saturation for ammonium"),
    "K_NO2_AMX": _amount(0.5, "g N/m3", "anammox half-saturation for nitrite"),
    "b_aer_AMX": _amount(0.019, "1/d", "anammox aerobic decay rate", _FITS),
    "b_anox_AMX": _amount(0.0095, "1/d", "anammox anoxic decay rate", _INFERRED),
}

# For each output its function, unit and description.
_OUTPUTS: dict[str, tuple[Any, str, str]] = {
    "eta_AMX": (lambda t, y, p: 1 - _lost(p, "AMX"), "", "anammox retention efficiency (eq. 4)"),
    "enrichment": (lambda t, y, p: _over(p.q_retained, p.q_rejected), "", "anammox enrichment"),
    "solids_rejected": (lambda t, y, p: p.X_reactor * p.V / p.SRT, "kg TSS/d", "solids wasted (eq. 3)"),
    "solids_retained": (
        lambda t, y, p: y.solids_rejected * (1 - p.f_M) / p.f_M,
        "kg TSS/d",
        "solids returned by the selector (eq. 2)",
    ),
    "Q_selector": (lambda t, y, p: p.V / ((1 + p.R) * p.f_M * p.SRT), "m3/d", "flow to the selector (eq. 3)"),
    "load": (lambda t, y, p: p.S_in / p.HRT / _GRAMS_PER_KG, "kg N/m3/d", "applied nitrogen load"),
    "removal": (_removal, "kg N/m3/d", "removal that the anammox inventory can give (eq. 6)"),
    "capacity": (lambda t, y, p: y.removal / p.efficiency, "kg N/m3/d", "load at that removal"),
    "r_deam": (lambda t, y, p: p.f_deam * p.efficiency * y.load * p.V, "kg N/d", "deammonification (eq. 7)"),
    "r_AMX": (lambda t, y, p: y.r_deam / (1 + _NITRITE_PER_AMMONIUM), "kg N/d", "anammox rate (eq. 8)"),
    "r_NOB": (lambda t, y, p: y.load * p.V - y.r_deam, "kg N/d", "NOB rate (eq. 9)"),
    "r_AOB": (lambda t, y, p: y.load * p.V - y.r_AMX, "kg N/d", "AOB rate (eq. 10)"),
    "rate_ratio": (lambda t, y, p: _over(y.r_AOB, y.r_NOB), "", "AOB rate over NOB rate"),
    "mu_min_AMX": (
        lambda t, y, p: p.efficiency * (_lost(p, "AMX") / p.SRT + p.b_anox_AMX),
        "1/d",
        "net anammox growth that the removal needs (eq. 11)",
    ),
    "growth_ratio": (
        lambda t, y, p: _over(y.mu_zone_AOB, y.mu_zone_NOB),
        "",
        "AOB growth over NOB growth while aerating",
    ),
    "activity_ratio": (
        lambda t, y, p: _over(y.mu_zone_AOB / p.Y_AOB, y.mu_zone_NOB / p.Y_NOB),
        "",
        "the growth ratio in terms of nitrogen",
    ),
    "AerSRT_min": (
        lambda t, y, p: _over(_lost(p, "NOB"), y.mu_zone_NOB),
        "d",
        "aerobic SRT below which NOB wash out",
    ),
    "AerSRT_max": (_longest_aerobic_srt, "d", "longest aerobic SRT that meets the target ratio"),
    "AerSRT_window": (_window, "d", "width of the aerobic SRT window"),
    "AnSRT_min": (
        lambda t, y, p: _over(_lost(p, "AMX"), y.mu_zone_AMX - p.mu_target),
        "d",
        "shortest anoxic SRT that meets the target growth",
    ),
    "SRT_total_min": (
        lambda t, y, p: y.AnSRT_min + y.AerSRT_min,
        "d",
        "total SRT at the shortest aerobic SRT",
    ),
    "SRT_total_max": (
        lambda t, y, p: y.AnSRT_min + y.AerSRT_max,
        "d",
        "total SRT at the longest aerobic SRT",
    ),
}


def _positive(name: str) -> Constraint:
    return Constraint(lambda p: getattr(p, name) > 0, f"{name} must be above 0.")


model = Model(
    name="selector",
    description="Screens and cyclones in deammonification: retention, capacity and the SRT window",
    parameters=_PARAMETERS,
    outputs={
        **{
            name: Output(function, unit, description=text)
            for name, (function, unit, text) in _OUTPUTS.items()
        },
        **{name: output for group in _GROUPS for name, output in _group_outputs(group).items()},
    },
    constraints=[
        *map(_positive, ["SRT", "HRT", "V", "S_in", "efficiency", "f_M", "Y_AOB", "Y_NOB"]),
        Constraint(
            lambda p: p.q_rejected * p.f_M + p.q_retained * (1 - p.f_M) > 0,
            "neither stream of the selector has any anammox activity: raise q_retained or q_rejected.",
        ),
    ],
)
