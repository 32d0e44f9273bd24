"""The activities of AOB, NOB and anammox, from the slopes of ammonium, nitrite and nitrate under aeration.

The method is that of Laureni et al. (2019), doi:10.1016/j.watres.2018.12.051, sections 2.5 and 2.6. It
neglects heterotrophic denitrification.
"""

from typing import Any

import jax.numpy as jnp

from sweepx.modelling.model import Model
from sweepx.modelling.parts import Constraint, Output, Parameter

_PRINTED = "printed in Laureni et al. 2019"
_SYNTHETIC = "synthetic example"
_COD_PER_NITRATE = 1.14  # g COD/g N, gained by oxidising nitrite to nitrate; printed in Table 1
_HOURS_PER_DAY = 24.0
_RATE = "g N/m3/d"
_ROUNDING = 1e-12  # relative to the ammonium slope; a negative rate smaller than this is rounding error


def activity(p: Any, group: str) -> Any:
    """In g N/m3/d, from the slopes and the `STOICHIOMETRY` in `p`."""
    if group == "AOB":
        return (1 / p.Y_AOB + p.i_N_AOB) * _process_rates(p)[0]
    if group == "NOB":
        return _process_rates(p)[1] / p.Y_NOB
    return (2 / p.Y_AMX + p.i_N_AMX + 1 / _COD_PER_NITRATE) * _process_rates(p)[2]


def _process_rates(p: Any) -> tuple[Any, Any, Any]:
    """The growth rates of AOB, NOB and anammox, in g COD/m3/d, that give the three measured slopes."""
    # Each group's stoichiometric coefficients for ammonium, nitrite and nitrate.
    aob = (-1 / p.Y_AOB - p.i_N_AOB, 1 / p.Y_AOB, 0.0)
    nob = (-p.i_N_NOB, -1 / p.Y_NOB, 1 / p.Y_NOB)
    amx = (-1 / p.Y_AMX - p.i_N_AMX, -1 / p.Y_AMX - 1 / _COD_PER_NITRATE, 1 / _COD_PER_NITRATE)
    slopes = (p.slope_NH4, p.slope_NO2, p.slope_NO3)
    # Cramer's rule, because the `lanes` back end cannot compile a call of a library's linear solver.
    whole = _determinant(aob, nob, amx)
    return (
        _determinant(slopes, nob, amx) / whole,
        _determinant(aob, slopes, amx) / whole,
        _determinant(aob, nob, slopes) / whole,
    )


def _determinant(a: tuple, b: tuple, c: tuple) -> Any:
    return sum(a[i] * (b[i - 2] * c[i - 1] - b[i - 1] * c[i - 2]) for i in range(3))


def _negative_rate(t: Any, y: Any, p: Any) -> Any:
    lowest = jnp.minimum(jnp.minimum(y.r_AOB, y.r_NOB), y.r_AMX)
    return jnp.where(lowest < _ROUNDING * p.slope_NH4, 1.0, 0.0)


def _removed(p: Any) -> Any:
    """Dissolved nitrogen in the influent less that in the effluent, in g N/m3."""
    return p.NH4_in + p.NOx_in - p.NH4_out - p.NO2_out - p.NO3_out


def _amount(default: float, unit: str, description: str, source: str = _PRINTED) -> Parameter:
    return Parameter(default, unit, min=0, description=description, source=source)


def positive(name: str) -> Constraint:
    return Constraint(lambda p: getattr(p, name) > 0, f"{name} must be above 0.")


STOICHIOMETRY = {
    "Y_AOB": _amount(0.18, "g COD/g N", "AOB yield"),
    "Y_NOB": _amount(0.08, "g COD/g N", "NOB yield"),
    "Y_AMX": _amount(0.17, "g COD/g N", "anammox yield"),
    "i_N_AOB": _amount(0.083, "g N/g COD", "nitrogen in AOB"),
    "i_N_NOB": _amount(0.083, "g N/g COD", "nitrogen in NOB"),
    "i_N_AMX": _amount(0.058, "g N/g COD", "nitrogen in anammox"),
}

model = Model(
    name="activities",
    description="AOB, NOB and anammox activities and nitrogen removal, from slopes within a cycle",
    parameters={
        "slope_NH4": Parameter(-100, _RATE, description="change of ammonium", source=_SYNTHETIC),
        "slope_NO2": Parameter(5, _RATE, description="change of nitrite", source=_SYNTHETIC),
        "slope_NO3": Parameter(15, _RATE, description="change of nitrate", source=_SYNTHETIC),
        "NH4_in": _amount(23, "g N/m3", "influent ammonium"),
        "NOx_in": _amount(0, "g N/m3", "influent nitrite and nitrate", "assumed"),
        "NH4_out": _amount(1.9, "g N/m3", "effluent ammonium"),
        "NO2_out": _amount(0.3, "g N/m3", "effluent nitrite"),
        "NO3_out": _amount(0.5, "g N/m3", "effluent nitrate"),
        "HRT": _amount(11, "h", "hydraulic retention time"),
        **STOICHIOMETRY,
    },
    outputs={
        "r_AOB": Output(
            lambda t, y, p: activity(p, "AOB"),
            _RATE,
            description="ammonium used by AOB",
        ),
        "r_NOB": Output(lambda t, y, p: activity(p, "NOB"), _RATE, description="nitrate made by NOB"),
        "r_AMX": Output(
            lambda t, y, p: activity(p, "AMX"),
            _RATE,
            description="ammonium and nitrite used by anammox",
        ),
        "negative_rate": Output(
            _negative_rate, description="1 if the slopes give a group a negative activity"
        ),
        "aerobic_removal_rate": Output(
            lambda t, y, p: -(p.slope_NH4 + p.slope_NO2 + p.slope_NO3),
            _RATE,
            description="nitrogen removed while aerating",
        ),
        "aerobic_removal": Output(
            lambda t, y, p: -100 * y.aerobic_removal_rate / p.slope_NH4,
            "%",
            description="share of the ammonium used that is removed while aerating",
        ),
        "N_removal_rate": Output(
            lambda t, y, p: _removed(p) * _HOURS_PER_DAY / p.HRT,
            _RATE,
            description="nitrogen removed over the whole cycle",
        ),
        "N_removal": Output(
            lambda t, y, p: 100 * _removed(p) / (p.NH4_in + p.NOx_in), "%", description="nitrogen removal"
        ),
        "NH4_removal": Output(
            lambda t, y, p: 100 * (1 - p.NH4_out / p.NH4_in), "%", description="ammonium removal"
        ),
    },
    constraints=[
        Constraint(lambda p: p.slope_NH4 < 0, "slope_NH4 must be negative, since ammonium is used up."),
        *map(positive, ["NH4_in", "HRT", "Y_AOB", "Y_NOB", "Y_AMX"]),
    ],
)
