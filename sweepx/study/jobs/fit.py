"""`fit`: estimates parameters from measurements, and finds out how well the data determine them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from sweepx.analysis.fit import optimum, profiles, resampling
from sweepx.analysis.fit.group import Results, fit_group
from sweepx.analysis.fit.linearised import Linearised
from sweepx.analysis.fit.objective import Objective
from sweepx.analysis.fit.optimiser import Found, Outcome
from sweepx.report.tables import table
from sweepx.study.fit.errors import chosen_names
from sweepx.study.fit.options import Options
from sweepx.study.fit.task import read_task
from sweepx.study.jobs import Job
from sweepx.study.located import Node
from sweepx.study.stages import Arrays, Units
from sweepx.study.study import Study
from sweepx.study.work import Work

# A unit should fill the vector lanes of every core, and still take only seconds.
_SEARCHES_IN_A_UNIT = 64
_PROFILES_IN_A_UNIT = 8
_FEWEST_RESAMPLES = 40  # for one in each tail of a 95% interval


class Fit(Job):
    free = ("fit.starts", "fit.profiles", "fit.bootstrap")

    def __init__(self, study: Study, node: Node) -> None:
        super().__init__(study, node)
        self.options = options = node.parse(Options)
        if 0 < options.bootstrap < _FEWEST_RESAMPLES:
            raise node["bootstrap"].error(
                f"a bootstrap needs at least {_FEWEST_RESAMPLES} resamples; 200 is usual."
            )
        self.task = task = read_task(study, node, options.loss == "robust")
        names = task.unknowns.names
        shared = [name for name in names if "@" not in name]
        self.profiled = chosen_names(node.get("profiles"), names, "estimated parameter", shared)
        searches, sides = task.at_once(_SEARCHES_IN_A_UNIT), task.at_once(2 * _PROFILES_IN_A_UNIT)
        stages = [
            _in_units("starts", range(options.starts), searches, self._search),
            _in_units("optimum", range(1), 1, self._refine),
            _in_units(
                "profiles", [names.index(name) for name in self.profiled], -(-sides // 2), self._profile
            ),
            _in_units("resamples", range(options.bootstrap), searches, self._resample),
        ]
        self.stages = [stage for stage in stages if stage.count]

    def settings(self) -> dict[str, Any]:
        plain = self.options.model_dump(include={"starts", "seed", "loss", "bootstrap", "max_iterations"})
        return {"fit": _storable(self.node.value) | plain | {"profiles": self.profiled}}

    def describe(self) -> list[Any]:
        data = self.task.data
        held = f", of which {data.held_out.sum():,} are held out" if data.held_out.any() else ""
        rows = [
            [u.name, u.unit, u.start, u.min, u.max, "log" if u.log else "linear", "yes" if u.prior else ""]
            for u in self.task.unknowns
        ]
        return [
            f"{len(data):,} values of {', '.join(dict.fromkeys(data.output))}{held}. "
            f"Experiments: {len(set(data.experiment)):,}.",
            table(["parameter", "unit", "start", "min", "max", "scale", "prior"], rows, left=(0, 1, 5, 6)),
        ]

    def analyse(self, work: Work) -> dict[str, xr.Dataset]:
        stored = {stage.name: _joined(work, stage.name) for stage in self.stages}
        results = Results(
            self.task,
            stored["starts"],
            stored["optimum"],
            stored.get("profiles"),
            stored.get("resamples"),
            self.options.seed,
        )
        group = fit_group(results)
        return {"fit": group.assign_attrs(notes=self.study.notes) if self.study.notes else group}

    def _objective(self, work: Work) -> Objective:
        return Objective(self.task, work.kernel, self.options.max_iterations)

    def _linearised(self, work: Work) -> Linearised:
        return optimum.linearised(self.task, work.unit("optimum", 0))

    def _search(self, chosen: range, work: Work) -> Arrays:
        options, objective = self.options, self._objective(work)
        starts = self.task.unknowns.starts(chosen.start, chosen.stop, options.starts, options.seed)
        found = objective.minimise(starts)
        if len(chosen) == options.starts:  # Nothing is stored yet, so a mended study can take this cube.
            self._refuse_failure_everywhere(objective, found.cost)
        return _arrays(found, found.outcome == Outcome.MODEL_FAILED) | {"start": starts}

    def _refine(self, _: range, work: Work) -> Arrays:
        starts, objective = _joined(work, "starts"), self._objective(work)
        self._refuse_failure_everywhere(objective, starts["cost"])
        return optimum.refine(objective, starts, self.options.seed)

    def _profile(self, chosen: list[int], work: Work) -> Arrays:
        found = profiles.follow_profiles(self._objective(work), self._linearised(work), chosen)
        return found | {"unknown": np.array(chosen)}

    def _resample(self, chosen: range, work: Work) -> Arrays:
        objective, at = self._objective(work), self._linearised(work)
        found = resampling.bootstrap(objective, at, chosen.start, chosen.stop, self.options.seed)
        return _arrays(found, found.outcome != Outcome.CONVERGED)

    def _refuse_failure_everywhere(self, objective: Objective, costs: np.ndarray) -> None:
        if not np.isfinite(costs).any():
            starts = "at the start" if len(costs) == 1 else f"at all {len(costs):,} starts. At the first"
            raise (self.node.get("estimate") or self.node).error(
                f"the fit cannot begin, because the model fails {starts}, {optimum.why_it_fails(objective)}"
            )


def _in_units(name: str, items: Any, size: int, compute: Callable[[Any, Work], Arrays]) -> Units:
    """A unit's signature is its items alone, so that asking for more keeps the finished ones."""

    def part(index: int) -> Any:
        return items[index * size : (index + 1) * size]

    return Units(
        name,
        -(-len(items) // size),
        lambda index, work: compute(part(index), work),
        size=lambda index: len(part(index)),
        signature=part,
    )


def _arrays(found: Found, failed: np.ndarray) -> Arrays:
    return found._asdict() | {"status": failed}


def _joined(work: Work, stage: str) -> Arrays:
    units = list(work.units(stage))
    return (
        units[0] if len(units) == 1 else {name: np.concatenate([u[name] for u in units]) for name in units[0]}
    )


def _storable(value: Any, key: str = "") -> Any:
    """Inline data are in the cube and in their digest, and a model given as an object goes by its name."""
    if key == "data" and isinstance(value, dict) and "values" in value:
        value = value | {"values": "in the study"}
    if isinstance(value, dict):
        return {name: _storable(inner, name) for name, inner in value.items()}
    return getattr(value, "name", value) if key == "model" else value


job = Fit
