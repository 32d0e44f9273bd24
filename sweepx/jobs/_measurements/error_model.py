"""The `errors`, `scale_errors` and `log` keys, and the `_sd` columns: each value's standard deviation."""

from dataclasses import replace

import numpy as np

from sweepx.analysis.likelihood.loss import ROBUST_DEGREES
from sweepx.analysis.likelihood.observations import KNOWN, Observations
from sweepx.config.node import ConfigNode
from sweepx.errors import unknown_name
from sweepx.jobs._measurements.table import MeasurementTable

_UNSTATED = -2  # The group of a value whose error is not stated, until `grouped` has assigned one.
# An output gets an estimated error of its own only with this many more values than there are unknowns.
_SPARE_VALUES = 3


class ErrorModel:
    def __init__(self, fit: ConfigNode, measured: list[str]) -> None:
        self.fit, node = fit, fit.get("errors")
        if (
            node is not None
            and isinstance(node.value, dict)
            and not {"absolute", "relative"} & set(node.value)
        ):
            self.stated = dict(node.only(*measured, kind="measured output").items())
        else:
            self.stated = {} if node is None else dict.fromkeys(measured, node)
        self.logs = chosen_names(fit.get("log"), measured, "measured output", default=[])

    def of(
        self, sheet: MeasurementTable, name: str, unit: str, rows: np.ndarray, values: np.ndarray
    ) -> dict[str, np.ndarray]:
        """The fields `sd`, `group` and `log` of `Observations`, for these `rows` of the column `name`."""
        log, node, sd = name in self.logs, self.stated.get(name), np.full(len(rows), np.nan)
        if log:
            sheet.require(name, rows, values > 0, "is not above 0, so it has no logarithm for `log`")
        has_column, is_stated = f"{name}_sd" in sheet.names, node is not None and node.value != "estimate"
        if has_column:
            sd = sheet.table.errors(name, unit)[rows]
            sheet.require(f"{name}_sd", rows, sd != 0, "is an error, and must be above 0")
            if not is_stated:
                advice = f"is a gap beside a value. Fill it, or give one for such gaps under `errors: {name}`"
                sheet.require(f"{name}_sd", rows, ~np.isnan(sd), advice)
        if node is not None and is_stated:
            absolute, relative = _read_error(node, name, unit)
            sd = np.where(np.isnan(sd), np.hypot(absolute, relative * values), sd)
            advice = "has a relative error, which makes its error 0. Give `{absolute: ..., relative: ...}`"
            sheet.require(name, rows, sd > 0, advice)
        group = KNOWN if is_stated or (has_column and node is None) else _UNSTATED
        return {
            "sd": sd / values if log else sd,
            "group": np.full(len(rows), group),
            "log": np.full(len(rows), log),
        }

    def grouped(
        self, data: Observations, reach: np.ndarray, robust: bool
    ) -> tuple[Observations, tuple[str, ...]]:
        """Settles which values share an estimated factor on their errors. Also returns notes for the user.

        `reach` says which unknowns can change each value, as (observation, unknown).
        """
        notes: tuple[str, ...] = ()
        sd, group, fitted = data.sd.copy(), data.group.copy(), ~data.held_out
        unstated, sets = group == _UNSTATED, []
        for name, unit in dict.fromkeys(zip(data.output[unstated], data.unit[unstated], strict=True)):
            members = unstated & (data.output == name) & (data.unit == unit)
            if (members & fitted).any():
                size = np.sqrt(np.mean(data.value[members & fitted] ** 2)) or 1.0
                sd[members & np.isnan(sd)] = 1.0 if name in self.logs else size
                sets.append(members)
        group[unstated] = KNOWN
        if "scale_errors" in self.fit and self.fit["scale_errors"].parse(bool):
            if not (fitted & ~unstated).any():
                raise self.fit["scale_errors"].error(
                    "'scale_errors' needs errors to scale, and none are given."
                )
            sets.append(~unstated)

        # The model can match as many values exactly as there are unknowns that reach them. A group that small
        # would get an error of 0, and so an infinite weight.
        def unknowns(members: np.ndarray) -> int:
            return int(reach[members & fitted].any(axis=0).sum())

        def spare(members: np.ndarray) -> float:
            return float((members & fitted).sum() - unknowns(members) * (1 + robust / ROBUST_DEGREES))

        if len(sets) > 1 and min(map(spare, sets)) < _SPARE_VALUES:
            sets = [np.any(sets, axis=0)]
            notes = (
                "With so few values, all errors are estimated as the same share of their output's size.",
            )
        for number, members in enumerate(sets):
            if spare(members) <= 0:
                raise (self.fit.get("errors") or self.fit).error(
                    f"{(members & fitted).sum()} values of {', '.join(dict.fromkeys(data.output[members]))} "
                    f"are too few to estimate their error beside {unknowns(members)} parameters. "
                    "State it under `errors`."
                )
            group[members] = number
        return replace(data, sd=sd, group=group), notes


def chosen_names(node: ConfigNode | None, known: list[str], kind: str, default: list[str]) -> list[str]:
    """Reads `true` (all that are `known`), `false`, one name or a list of names."""
    if node is None or isinstance(node.value, bool):
        return default if node is None else known * node.value
    listed = node.elements() if isinstance(node.value, list) else [node]
    for element in listed:
        if str(element.value) not in known:
            raise element.error(unknown_name(kind, str(element.value), known))
    return list(dict.fromkeys(str(element.value) for element in listed))


def _read_error(node: ConfigNode, name: str, unit: str) -> tuple[float, float]:
    """The absolute and the relative part of a standard deviation. They add in quadrature."""
    if isinstance(node.value, dict):
        parts = dict(node.only("absolute", "relative").items())
    elif "%" in str(node.value) and unit == "%":
        raise node.error(
            f"{name} is itself in %, so '{node.value}' could mean two things. "
            "Write `{absolute: ...}` or `{relative: ...}`."
        )
    else:
        parts = {"relative" if "%" in str(node.value) else "absolute": node}
    sizes = {
        key: part.number(unit if key == "absolute" else "", difference=True) for key, part in parts.items()
    }
    if not sizes or min(sizes.values()) < 0 or max(sizes.values()) == 0:
        raise node.error(f"the error of {name} must be above 0.")
    return sizes.get("absolute", 0.0), sizes.get("relative", 0.0)
