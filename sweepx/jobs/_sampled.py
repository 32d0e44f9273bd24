"""What the jobs that sample uncertain inputs have in common."""

import abc
import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
import xarray as xr
from pydantic import Field

from sweepx.analysis.noise import NoiseFloor
from sweepx.analysis.runs import StoredRuns
from sweepx.analysis.sampling.designs import Design, RandomDesign
from sweepx.analysis.sampling.joint import factors
from sweepx.analysis.sampling.unit_cube import MOST_POINTS
from sweepx.config.node import ConfigNode, Section
from sweepx.jobs import job_class, job_keys
from sweepx.jobs._base import Contribution, ModelJob
from sweepx.jobs._sweep import Samples, sweep_stage
from sweepx.runner.context import RunContext
from sweepx.runner.sweep import SweepStage
from sweepx.study.provenance import Provenance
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
#: The options that mean something only beside uncertain inputs.
DRAW_OPTIONS = ("n", "seed", "sampling")

# The largest relative variation that is put down to the solver. A looser solver's error is mostly smooth,
# so treating all of it as noise would hide real variation.
_MOST_SOLVER_NOISE = 1e-6


class DesignOptions(Section):
    n: int = Field(ge=2, le=MOST_POINTS)
    seed: int = Field(0, ge=0, lt=2**63)


class SamplingOptions(DesignOptions):
    sampling: Literal["sobol", "lhs", "plain"] = "sobol"

    def random_design(self, uncertain: Uncertain) -> RandomDesign:
        return RandomDesign(uncertain.joint, self.n, self.seed, self.sampling)


class MonteCarloOptions(SamplingOptions):
    keep: Literal["all", "summary"] = "all"


class IndexOptions(DesignOptions):
    groups: dict[str, list[str]] = Field(default_factory=dict)
    on_failure: Literal["refuse", "drop"] = "refuse"


@dataclass(frozen=True)
class Sampling:
    """A key such as `monte_carlo`, with its options and the uncertain inputs that it draws."""

    node: ConfigNode
    options: DesignOptions
    uncertain: Uncertain | None

    @property
    def provenance(self) -> Provenance:
        return self.uncertain.provenance if self.uncertain else Provenance()

    def resolved_options(self) -> dict[str, Any]:
        options = self.options.model_dump(exclude_none=True)
        return {key: value for key, value in options.items() if self.uncertain or key not in DRAW_OPTIONS}

    def settings(self) -> dict[str, Any]:
        return {
            self.node.name: self.resolved_options(),
            **(self.uncertain.settings() if self.uncertain else {}),
        }

    def check_resumable(self, stored: Mapping[str, Any]) -> None:
        before, now = stored[self.node.name], self.resolved_options()
        if now.get("sampling") == "lhs" and before.get("n") != now.get("n"):
            raise (self.node.get("n") or self.node).error(
                f"this cube is a Latin hypercube of {before['n']:,} points, which cannot grow: every point "
                "depends on n. Choose another output path, or use --overwrite; `sampling: sobol` can grow."
            )

    def describe(self) -> "list[RenderableType]":
        return self.uncertain.describe() if self.uncertain else []


class SampledJob(ModelJob):
    """One sweep over a design of the uncertain inputs. A subclass sets the three attributes below."""

    takes: ClassVar[tuple[str, ...]] = ("uncertain",)
    sampling: Sampling
    builder: RowBuilder
    sweep: SweepStage

    def contribution(self) -> Contribution:
        return Contribution([self.sweep], [self.builder], self.sampling.provenance)

    def settings(self) -> dict[str, Any]:
        return self.sampling.settings()

    def check_resumable(self, stored: Mapping[str, Any]) -> None:
        self.sampling.check_resumable(stored)

    def describe(self) -> "list[RenderableType]":
        return self.sampling.describe()

    def runs(self, context: RunContext) -> StoredRuns:
        """The finished sweep, with each output's level of solver noise."""
        study, variables = self.study, self.builder.problem.variables
        relative = min(study.solve.rtol, _MOST_SOLVER_NOISE) if study.model.states else NoiseFloor.relative
        noise = {
            name: NoiseFloor(relative, study.solve.atol * (name in study.model.states)) for name in variables
        }
        conditions = {name for name, formula in study.derived.items() if formula.is_condition}
        conditions |= {name for name, variable in variables.items() if variable.is_condition}
        stop_early = study.solve.until is not None
        return StoredRuns(self.sweep.results(context), noise, conditions, stop_early, context.threads)

    def annotate(self, group: xr.Dataset, method: str) -> None:
        """Gives the job's main group its options and its paragraph on method, as attributes."""
        uncertain = self.sampling.uncertain
        for key, value in self.sampling.resolved_options().items():
            if isinstance(value, dict | list):
                value = json.dumps(value)
            group.attrs[key] = int(value) if isinstance(value, bool) else value
        group.attrs |= uncertain.attrs() if uncertain else {"inputs": "[]"}
        group.attrs["method"] = f"{uncertain.in_words()} {method}" if uncertain else method


class DesignJob(SampledJob):
    """A sampled job whose runs are exactly the rows of one design."""

    options_class: ClassVar[type[DesignOptions]]

    def __init__(self, study: Study, node: ConfigNode) -> None:
        super().__init__(study, node)
        self.options = node.parse(self.options_class)
        self.uncertain = read_uncertain(study, node)
        self.sampling = Sampling(node, self.options, self.uncertain)
        self.design = self.make_design()
        self.builder = self.uncertain.row_builder()
        self.sweep = sweep_stage(
            self.builder, design_samples(self.design, self.uncertain), keep=self.keeps_runs
        )

    @property
    def keeps_runs(self) -> bool:
        return True

    @abc.abstractmethod
    def make_design(self) -> Design:
        """Called once `options` and `uncertain` are set."""


class IndexJob(DesignJob):
    """A job that gives each factor, which is an input or a group of them, a sensitivity index."""

    independent_samples = False
    options: IndexOptions

    @cached_property
    def factors(self) -> dict[str, list[str]]:
        """The inputs of each factor, by the factor's name.

        In `groups`, a column of a laboratory's log stands for all its cells. A column that no group names is
        a group of its own.
        """
        measured = self.uncertain.measured
        expanded = {
            group: [cell for name in members for cell in measured.get(name, [name])]
            for group, members in self.options.groups.items()
        }
        grouped = {name for members in expanded.values() for name in members}
        for column, cells in measured.items():
            if ungrouped := [cell for cell in cells if cell not in grouped]:
                expanded[column] = [*expanded.get(column, []), *ungrouped]
        with (self.node.get("groups") or self.node).blame():
            return factors(self.uncertain.joint, expanded, self.node.name)


def read_uncertain(study: Study, node: ConfigNode) -> Uncertain:
    """The study's uncertain inputs, for the job whose key has the value `node`."""
    return Uncertain(study, node, lambda key: key not in job_keys() or job_class(key).independent_samples)


def design_samples(design: Design, uncertain: Uncertain) -> Samples:
    def draw(start: int, stop: int) -> dict[str, np.ndarray]:
        return dict(zip(design.joint.names, design.rows(start, stop).T, strict=True))

    return Samples(design.size, uncertain.named, draw, design.runs_per_unit)
