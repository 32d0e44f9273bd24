"""The `estimate` key: what is unknown, where the search starts, and what is known beforehand."""

import math
from dataclasses import dataclass, replace

from sweepx.analysis.likelihood.unknowns import Prior, Unknown
from sweepx.config.node import ConfigNode
from sweepx.modelling.input_names import InputName
from sweepx.study.study import Study

_KEYS = ("start", "min", "max", "log", "prior", "per_experiment")


@dataclass(frozen=True)
class Estimate:
    unknown: Unknown
    per_experiment: bool
    node: ConfigNode

    def named(self, owner: str) -> Unknown:
        return replace(self.unknown, name=f"{self.unknown.name}@{owner}") if owner else self.unknown


def entries(node: ConfigNode | None) -> dict[str, ConfigNode]:
    """A mapping by name, or a list of names that take the defaults."""
    if node is None:
        return {}
    if isinstance(node.value, list):
        return {element.text(): replace(element, value=None) for element in node.elements()}
    return dict(node.items())


def read_estimate(study: Study, name: str, node: ConfigNode) -> Estimate:
    with node.blame():
        described = study.inputs[name]
    keys = dict(node.only(*_KEYS).items()) if isinstance(node.value, dict | None) else {"start": node}
    given = {key: study.number(name, keys[key]) for key in ("start", "min", "max") if key in keys}
    low = given.get("min", -math.inf if described.min is None else described.min)
    high = given.get("max", math.inf if described.max is None else described.max)
    if low >= high:
        raise node.error(f"'min' of {name} ({low:g}) must be below its 'max' ({high:g}).")
    log = keys["log"].parse(bool) if "log" in keys else low > 0
    start = given["start"] if "start" in given else _default_start(study, name, node, low, high, log)
    if not low <= start <= high:
        side = f"below its 'min' ({low:g})" if start < low else f"above its 'max' ({high:g})"
        raise keys["start"].error(f"the start of {name} ({start:g}) is outside its bounds: {side}.")
    if log and (start <= 0 or given.get("min", 0) < 0):
        raise node.error(f"{name} is on a log scale, so its 'start' must be above 0 and its 'min' not below.")
    prior = _read_prior(study, name, keys["prior"]) if "prior" in keys else None
    if prior and prior.log and start <= 0:
        raise keys["prior"].error(f"{name} has a lognormal prior, so its 'start' must be above 0.")
    low = max(low, 0.0) if log or (prior and prior.log) else low
    unknown = Unknown(name, start, float(low), float(high), log, described.unit, prior)
    return Estimate(unknown, "per_experiment" in keys and keys["per_experiment"].parse(bool), node)


def _default_start(study: Study, name: str, node: ConfigNode, low: float, high: float, log: bool) -> float:
    default = InputName.parse(name).default(study.model)
    if default is not None and low <= default <= high and (default > 0 or not log):
        return float(default)
    if not math.isfinite(high - low):
        raise node.error(f"{name} needs a 'start', or both 'min' and 'max'.")
    return math.sqrt(low * high) if log and low > 0 else (low + high) / 2


def _read_prior(study: Study, name: str, node: ConfigNode) -> Prior:
    from sweepx.study.uncertain import read_distribution

    with node.blame():
        found = read_distribution(node, study.inputs[name].unit, study.default(name))
    if found.kind not in ("normal", "lognormal") or {"min", "max"} & set(found.fields):
        raise node.error("a prior is `normal` or `lognormal`. Limits go beside it, as 'min' and 'max'.")
    if found.kind == "normal":
        return Prior(found.arguments[0], found.arguments[1], log=False)
    spread, _, median = found.arguments
    return Prior(math.log(median), spread, log=True)
