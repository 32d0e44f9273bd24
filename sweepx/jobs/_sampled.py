"""What the jobs that sample uncertain inputs have in common."""

import json
from typing import TYPE_CHECKING, Any, Literal

import xarray as xr
from pydantic import Field

from sweepx.analysis.runs import Runs
from sweepx.analysis.sampling.designs import RandomDesign
from sweepx.analysis.sampling.joint import factors
from sweepx.analysis.sampling.unit_cube import MOST_POINTS
from sweepx.analysis.sensitivity.checks import Noise
from sweepx.config.node import ConfigNode, Section
from sweepx.jobs import Job
from sweepx.jobs.monte_carlo import Options
from sweepx.runner.context import RunContext
from sweepx.study.rows import RowBuilder
from sweepx.study.study import Study
from sweepx.study.uncertain import Uncertain

if TYPE_CHECKING:
    from rich.console import RenderableType

SAMPLING_IN_WORDS = {
    "sobol": "a scrambled Sobol' sequence",
    "lhs": "a Latin hypercube",
    "plain": "plain random sampling",
}

_MOST_SOLVER_NOISE = 1e-6  # a looser solver's error is mostly smooth, and would hide real variation


class Seeded(Section):
    n: int = Field(ge=2, le=MOST_POINTS)
    seed: int = Field(0, ge=0, lt=2**63)


class Drawn(Seeded):
    sampling: Literal["sobol", "lhs", "plain"] = "sobol"


class Indices(Seeded):
    groups: dict[str, list[str]] = Field(default_factory=dict)
    on_failure: Literal["refuse", "drop"] = "refuse"


class SampledJob(Job):
    takes = ("uncertain",)
    options: Seeded
    uncertain: Uncertain | None
    setup: RowBuilder

    def settings(self) -> dict[str, Any]:
        return {self.node.name: self._options(), **(self.uncertain.settings() if self.uncertain else {})}

    def check_continues(self, stored: dict[str, Any]) -> None:
        before, now = stored[self.node.name], self._options()
        if now.get("sampling") == "lhs" and before.get("n") != now.get("n"):
            raise (self.node.get("n") or self.node).error(
                f"this cube is a Latin hypercube of {before['n']:,} points, which cannot grow: every point "
                "depends on n. Choose another output path, or use --overwrite; `sampling: sobol` can grow."
            )

    def describe(self) -> "list[RenderableType]":
        return self.uncertain.describe() if self.uncertain else []

    def runs(self, work: RunContext) -> Runs:
        study, variables = self.study, self.setup.problem.variables
        relative = min(study.solve.rtol, _MOST_SOLVER_NOISE) if study.model.states else Noise.relative
        noise = {name: Noise(relative, study.solve.atol * (name in study.model.states)) for name in variables}
        conditions = {name for name, formula in study.derived.items() if formula.is_condition}
        conditions |= {name for name, variable in variables.items() if variable.is_condition}
        return Runs(work.runs(), noise, conditions, stop_early=study.solve.until is not None)

    def annotate(self, group: xr.Dataset, method: str) -> None:
        """Gives the job's main group its settings and its paragraph on method."""
        for key, value in self._options().items():
            if isinstance(value, dict | list):
                value = json.dumps(value)
            group.attrs[key] = int(value) if isinstance(value, bool) else value
        group.attrs |= self.uncertain.attrs() if self.uncertain else {"inputs": "[]"}
        group.attrs["method"] = f"{self.uncertain.in_words()} {method}" if self.uncertain else method

    def factors(self, uncertain: Uncertain, groups: dict[str, list[str]]) -> dict[str, list[str]]:
        """In `groups`, a column of a lab log stands for its cells. Left out, it is a group itself."""
        expanded = {
            group: [cell for name in members for cell in uncertain.measured.get(name, [name])]
            for group, members in groups.items()
        }
        grouped = {name for members in expanded.values() for name in members}
        for column, cells in uncertain.measured.items():
            if free := [cell for cell in cells if cell not in grouped]:
                expanded[column] = [*expanded.get(column, []), *free]
        with (self.node.get("groups") or self.node).blame():
            return factors(uncertain.joint, expanded, self.node.name)

    def _options(self) -> dict[str, Any]:
        return self.options.model_dump(exclude_none=True)


class Sample(SampledJob):
    options: Options
    uncertain: Uncertain

    def __init__(self, study: Study, node: ConfigNode) -> None:
        super().__init__(study, node)
        self.options = options = node.parse(Options)
        self.uncertain = Uncertain(study, node)
        design = RandomDesign(self.uncertain.joint, options.n, options.seed, options.sampling)
        self.samples = self.uncertain.samples(design)
