"""Growth rates of AOB, NOB and anammox, from a reactor log in which their activities rise or fall.

Equation numbers are those of Laureni et al. (2019), doi:10.1016/j.watres.2018.12.051.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from sweepx.modelling.model import Model
from sweepx.modelling.parts import Column, Constraint, Output, Parameter

GROUPS = ("AOB", "NOB", "AMX")
_SOLIDS = ("X_reactor", "X_effluent", "V_reactor", "V_effluent")
_ABSENT = float("nan")
_TRACE = 1e-9  # the floor of a measurement that must be positive
_ALL_DAYS = 1e6  # d; beyond any log, so that the default period covers every row


def filled(values: Any) -> Any:
    """Each gap takes the value above it, and gaps at the top take the first value."""

    def keep(last: Any, value: Any) -> tuple[Any, Any]:
        value = jnp.where(jnp.isnan(value), last, value)
        return value, value

    first, _ = jax.lax.scan(keep, jnp.asarray(jnp.nan), values, reverse=True)
    return jax.lax.scan(keep, first, values)[1]


def _has(values: Any) -> Any:
    """Whether the log has any value in this column."""
    return jnp.any(~jnp.isnan(values))


def _solids_balance(p: Any, first_srt: Any) -> tuple[Any, Any]:
    """Eq. 1: the SRT at each row, and the share of the solids lost in the interval that ends there.

    A row with an effluent volume closes an interval. On other rows the SRT keeps its value.
    """
    logged = _has(p.V_effluent)
    # If the log has no solids, ones stand in for them, which keeps NaN out of the gradients.
    reactor, effluent, volume = (
        jnp.where(logged, filled(values), 1.0) for values in (p.X_reactor, p.X_effluent, p.V_reactor)
    )
    is_later = jnp.arange(p.time.size) > 0
    closes = is_later & ~jnp.isnan(p.V_effluent)
    in_effluent = effluent * jnp.where(closes, p.V_effluent, 0.0) / reactor
    sampled = jnp.where(is_later & ~jnp.isnan(p.V_sample), p.V_sample, 0.0)

    def advance(carry: tuple, row: tuple) -> tuple[tuple, tuple]:
        (srt, start, lost), (time, share, is_end) = carry, row
        lost = lost + share
        srt = jnp.where(is_end, srt * (1 - lost) + time - start, srt)
        ended = jnp.where(is_end, lost, 0.0)
        return (srt, jnp.where(is_end, time, start), lost - ended), (srt, ended)

    start = (jnp.asarray(first_srt), jnp.asarray(p.time)[0], jnp.zeros(()))
    return jax.lax.scan(advance, start, (p.time, (in_effluent + sampled) / volume, closes))[1]


def in_period(p: Any) -> Any:
    return (p.time >= p.first_day) & (p.time <= p.last_day)


def _average(p: Any, values: Any) -> Any:
    """The time average over the period, by the trapezoidal rule, so that dense sampling adds no weight."""
    inside = in_period(p)
    widths = jnp.where(inside[1:] & inside[:-1], p.time[1:] - p.time[:-1], 0.0)
    return jnp.sum(widths * (values[1:] + values[:-1])) / (2 * jnp.sum(widths))


def _deviations(p: Any, group: str) -> tuple[Any, Any]:
    """The times and the log activities, each less its mean. Both are 0 in gaps and outside the period."""
    activities = getattr(p, f"r_{group}")
    counts = in_period(p) & ~jnp.isnan(activities)

    def centred(values: Any) -> Any:
        mean = jnp.sum(jnp.where(counts, values, 0.0)) / jnp.maximum(jnp.sum(counts), 1)
        return jnp.where(counts, values - mean, 0.0)

    return centred(p.time), centred(jnp.log(jnp.where(counts, activities, 1.0)))


def rate_outputs(group: str, observed: Callable[..., Any], needs: tuple[str, ...]) -> dict[str, Output]:
    """A group's growth and decay rates, given the output function of its observed growth rate."""

    def maximum(t: Any, y: Any, p: Any) -> Any:
        # Eq. 5 with b = decay_ratio * mu_max, solved for mu_max. Anammox sit on carriers and are not wasted.
        washout = 0.0 if group == "AMX" else 1 / y.SRT_aerobic_mean
        return (observed(t, y, p) / y.f_aer_mean + washout) / (1 - p.decay_ratio / y.f_aer_mean)

    def decay(t: Any, y: Any, p: Any) -> Any:
        return p.decay_ratio * maximum(t, y, p)

    cause = "decay" if group == "AMX" else "decay and the SRT"
    advice = (
        f"A negative maximum growth rate contradicts {cause}: the activity falls faster than that can "
        "explain. Look for a loss of solids that is not logged, for inhibition, or at the period."
    )
    return {
        f"mu_max_{group}": Output(
            maximum,
            "1/d",
            needs=needs,
            min=0,
            advice=advice,
            description=f"{group} maximum growth rate (eq. 5)",
        ),
        f"mu_obs_{group}": Output(
            observed, "1/d", needs=needs, description=f"{group} observed growth rate (eq. 4)"
        ),
        f"b_{group}": Output(decay, "1/d", needs=needs, description=f"{group} decay rate"),
    }


def _group_outputs(group: str) -> dict[str, Output]:
    def observed(t: Any, y: Any, p: Any) -> Any:
        days, logs = _deviations(p, group)
        return jnp.sum(days * logs) / jnp.sum(days**2)

    def explained(t: Any, y: Any, p: Any) -> Any:
        days, logs = _deviations(p, group)
        total, unexplained = jnp.sum(logs**2), jnp.sum((logs - observed(t, y, p) * days) ** 2)
        return 1 - unexplained / jnp.maximum(total, _TRACE**2)

    needs = (f"r_{group}",)
    return {
        **rate_outputs(group, observed, needs),
        f"R2_{group}": Output(explained, needs=needs, description=f"how exponential the {group} activity is"),
    }


def _has_two_days(group: str) -> Constraint:
    return Constraint(
        lambda p: ~_has(getattr(p, f"r_{group}")) | (jnp.sum(_deviations(p, group)[0] ** 2) > _TRACE**2),
        f"a growth rate needs r_{group} at two or more different times of the period.",
    )


def _solids_are_complete(p: Any) -> Any:
    given = jnp.stack([_has(getattr(p, name)) for name in _SOLIDS])
    return jnp.all(given) | ~(_has(p.X_effluent) | _has(p.V_effluent) | _has(p.V_sample))


def _measured(unit: str, description: str, lowest: float = _TRACE) -> Column:
    return Column(unit, default=_ABSENT, min=lowest, description=description)


LOG_COLUMNS = {
    "f_aer": Column(min=_TRACE, max=1, description="aerated share of the cycle"),
    "X_reactor": _measured("g TSS/L", "solids in the reactor"),
    "X_effluent": _measured("g TSS/L", "mean solids in the effluent since the last entry", 0),
    "V_reactor": _measured("L", "volume of liquid in the reactor"),
    "V_effluent": _measured("L", "effluent since the last entry", 0),
    "V_sample": _measured("L", "mixed liquor taken out since the last entry", 0),
}
SRT_OUTPUTS = {
    "SRT": Output(
        lambda t, y, p: _solids_balance(p, p.SRT_start)[0],
        "d",
        dims="time",
        description="dynamic SRT (eq. 1)",
    ),
    "SRT_aerobic": Output(
        lambda t, y, p: y.SRT * filled(p.f_aer), "d", dims="time", description="aerobic SRT (eq. 2)"
    ),
    "SRT_aerobic_mean": Output(
        lambda t, y, p: _average(p, y.SRT_aerobic), "d", description="mean aerobic SRT of the period"
    ),
    "f_aer_mean": Output(
        lambda t, y, p: _average(p, filled(p.f_aer)), description="mean aerated share of the period"
    ),
}
HAS_PERIOD = Constraint(
    lambda p: jnp.any(in_period(p)[1:] & in_period(p)[:-1] & (p.time[1:] > p.time[:-1])),
    "the period needs rows at two or more different times. Check where, first_day and last_day.",
)
LOG_CONSTRAINTS = [
    Constraint(_solids_are_complete, f"the dynamic SRT needs all of the columns {', '.join(_SOLIDS)}."),
    Constraint(
        lambda p: ~jnp.any(_solids_balance(p, 0.0)[1] >= 1),
        "between two rows the effluent and samples take more solids than the reactor holds. "
        "Check the units, or log more often.",
    ),
    Constraint(
        lambda p: (p.SRT_start > 0) | _has(p.V_effluent),
        "without solids in the log, SRT_start must be above 0.",
    ),
    Constraint(
        lambda p: ~(_average(p, filled(p.f_aer)) <= p.decay_ratio),
        "the mean of f_aer must be above decay_ratio, or no growth rate can make up for decay.",
    ),
]

model = Model(
    name="growth_rate",
    description="SRT and the growth rates of AOB, NOB and anammox, from a reactor log",
    columns={
        **{f"r_{group}": _measured("g N/m3/d", f"{group} activity") for group in GROUPS},
        **LOG_COLUMNS,
    },
    parameters={
        "SRT_start": Parameter(
            None, "d", min=0, description="SRT at the first row; all along, if the log has no solids"
        ),
        "decay_ratio": Parameter(
            0.05, min=0, max=1, description="decay rate over mu_max", source="assumed by Laureni et al. 2019"
        ),
        "first_day": Parameter(-_ALL_DAYS, "d", description="start of the period that the rates are for"),
        "last_day": Parameter(_ALL_DAYS, "d", description="end of that period"),
    },
    outputs={
        **{name: output for group in GROUPS for name, output in _group_outputs(group).items()},
        **SRT_OUTPUTS,
    },
    constraints=[
        HAS_PERIOD,
        *map(_has_two_days, GROUPS),
        *LOG_CONSTRAINTS,
    ],
)
