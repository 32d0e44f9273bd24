"""`fit`: estimates parameters from measurements, and finds out how well the data determine them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from sweepx.analysis.fit import optimum, profiles, resampling
from sweepx.analysis.fit.dataset import Results, fit_group
from sweepx.analysis.fit.least_squares import Found, Outcome
from sweepx.analysis.fit.linearised import Linearised
from sweepx.analysis.fit.over_grid import crossed
from sweepx.analysis.likelihood.objective import FitProblem, Objective
from sweepx.config.node import ConfigNode
from sweepx.jobs import Job
from sweepx.jobs._measurements.error_model import chosen_names
from sweepx.jobs._measurements.options import Options
from sweepx.jobs._measurements.read import read_task
from sweepx.runner.context import RunContext
from sweepx.runner.job import Arrays, HostStage
from sweepx.study.study import Study
from sweepx.text import table

MOST_POINTS = 1000

Compute = Callable[[Any, int, RunContext], Arrays]

# A unit should fill the vector lanes of every core, and still take only seconds.
_SEARCHES_IN_A_UNIT = 64
_PROFILES_IN_A_UNIT = 8
_FEWEST_RESAMPLES = 40  # for one in each tail of a 95% interval


class Fit(Job):
    free = ("fit.starts", "fit.profiles", "fit.bootstrap")

    def __init__(self, study: Study, node: ConfigNode) -> None:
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
        if study.points.size > MOST_POINTS:
            raise study.points.axes[0].node.error(
                f"this asks for {study.points.size:,} fits, one at each point; the limit is {MOST_POINTS:,}."
            )
        self._plans: dict[str, tuple[Any, int, Compute]] = {
            "starts": (range(options.starts), searches, self._search),
            "optimum": (range(1), 1, self._refine),
            "profiles": ([names.index(name) for name in self.profiled], -(-sides // 2), self._profile),
            "resamples": (range(options.bootstrap), searches, self._resample),
        }
        self.stages = [self._in_units(name) for name, (items, *_) in self._plans.items() if items]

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

    def analyse(self, work: RunContext) -> dict[str, xr.Dataset]:
        points, groups = self.study.points, []
        for point in range(points.size):
            stored = [self._stored(work, stage, point) for stage in self._plans]
            groups.append(fit_group(Results(self._task(point), self.options.seed, *stored)))
        group = groups[0]
        if points.axes:
            names = [self._in_words(point) for point in range(points.size)]
            sizes = dict(zip(points.dims, points.shape, strict=True))
            group = crossed(groups, names, sizes, self.study.setups[0].point_coords())
        return {"fit": group.assign_attrs(notes=self.study.notes) if self.study.notes else group}

    def _in_units(self, stage: str) -> HostStage:
        """A unit's signature is its items alone, so that asking for more keeps the finished ones."""
        (items, size, compute), points = self._plans[stage], self.study.points.size

        def part(index: int) -> Any:
            return items[index // points * size :][:size]

        return HostStage(
            stage,
            -(-len(items) // size) * points,
            lambda index, work: compute(part(index), index % points, work),
            unit="optima" if stage == "optimum" and points > 1 else stage,
            size=lambda index: len(part(index)),
            signature=part,
        )

    def _stored(self, work: RunContext, stage: str, point: int) -> Arrays:
        """What a stage found at one point; nothing, if the study does not ask for the stage."""
        (items, size, _), points = self._plans[stage], self.study.points.size
        units = [work.unit(stage, chunk * points + point) for chunk in range(-(-len(items) // size))]
        if len(units) <= 1:
            return units[0] if units else {}
        return {name: np.concatenate([unit[name] for unit in units]) for name in units[0]}

    def _task(self, point: int) -> FitProblem:
        values = self.study.points.values(np.array([point]))
        return self.task.with_values({name: float(value[0]) for name, value in values.items()})

    def _in_words(self, point: int) -> str:
        points = self.study.points
        pairs = zip(points.axes, np.unravel_index(point, points.shape), strict=True)
        return ", ".join(
            a.labels[i] if a.dim == "scenario" else f"{a.dim} = {a.labels[i]:g}" for a, i in pairs
        )

    def _objective(self, point: int, work: RunContext) -> Objective:
        return Objective(self._task(point), work.kernel, self.options.max_iterations)

    def _at_optimum(self, point: int, work: RunContext) -> tuple[Objective, Linearised]:
        objective = self._objective(point, work)
        return objective, optimum.linearised(objective.task, self._stored(work, "optimum", point))

    def _search(self, chosen: range, point: int, work: RunContext) -> Arrays:
        options = self.options
        starts = self.task.unknowns.starts(chosen.start, chosen.stop, options.starts, options.seed)
        found = self._objective(point, work).minimise(starts)
        if len(chosen) == options.starts:  # Before anything is stored, so a mended study can take this cube.
            self._refuse_failure_everywhere(found.cost, point, work)
        return _arrays(found, found.outcome == Outcome.MODEL_FAILED) | {"start": starts}

    def _refine(self, _: range, point: int, work: RunContext) -> Arrays:
        starts = self._stored(work, "starts", point)
        self._refuse_failure_everywhere(starts["cost"], point, work)
        return optimum.refine(self._objective(point, work), starts, self.options.seed)

    def _profile(self, chosen: list[int], point: int, work: RunContext) -> Arrays:
        return profiles.follow_profiles(*self._at_optimum(point, work), chosen) | {
            "unknown": np.array(chosen)
        }

    def _resample(self, chosen: range, point: int, work: RunContext) -> Arrays:
        found = resampling.bootstrap(
            *self._at_optimum(point, work), chosen.start, chosen.stop, self.options.seed
        )
        return _arrays(found, found.outcome != Outcome.CONVERGED)

    def _refuse_failure_everywhere(self, costs: np.ndarray, point: int, work: RunContext) -> None:
        if not np.isfinite(costs).any():
            which = f" at {self._in_words(point)}" if self.study.points.axes else ""
            starts = "at the start" if len(costs) == 1 else f"at all {len(costs):,} starts. At the first"
            cause = optimum.why_it_fails(self._objective(point, work))
            raise (self.node.get("estimate") or self.node).error(
                f"the fit{which} cannot begin, because the model fails {starts}, {cause}"
            )


def _arrays(found: Found, failed: np.ndarray) -> Arrays:
    return found._asdict() | {"status": failed}


def _storable(value: Any, key: str = "") -> Any:
    """Inline data are in the cube and in their digest, and a model given as an object goes by its name."""
    if key == "data" and isinstance(value, dict) and "values" in value:
        value = value | {"values": "in the study"}
    if isinstance(value, dict):
        return {name: _storable(inner, name) for name, inner in value.items()}
    return getattr(value, "name", value) if key == "model" else value


JOB = Fit
