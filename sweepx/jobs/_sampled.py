"""What the jobs that sample uncertain inputs have in common."""

import abc
import copy
import json
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np
import xarray as xr
from pydantic import Field

from sweepx.analysis.noise import NoiseFloor
from sweepx.analysis.runs import StoredRuns
from sweepx.analysis.sampling.designs import Design, RandomDesign
from sweepx.analysis.sampling.joint import factors, require_independent
from sweepx.analysis.sampling.unit_cube import MOST_POINTS
from sweepx.analysis.sensitivity.datasets import wanted_size
from sweepx.config.node import ConfigNode, Section
from sweepx.jobs import has_draws
from sweepx.jobs._base import Contribution, ModelJob
from sweepx.jobs._plant.runs import TabulatedRun, central_run
from sweepx.jobs._size import default_cap, next_size, read_size
from sweepx.jobs._sweep import Samples, sweep_stage
from sweepx.modelling.input_names import is_pattern, matching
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
MOST_SOLVER_NOISE = 1e-6
# A cube keeps its blocks as it grows, so they are sized for what it may reach.
_BLOCKS_AT_THE_CAP_OVER_USUAL = 4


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
    tolerance: float = Field(0.05, gt=0, lt=1)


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

    def tabulated(self, context: RunContext, groups: Mapping[str, xr.Dataset]) -> list[TabulatedRun]:
        label = "the median of each uncertain input" if self.sampling.uncertain else ""
        return [central_run(self.builder, self.central_values(), label)]

    def central_values(self) -> Mapping[str, float]:
        """A typical value of each input that varies along `sample`."""
        uncertain = self.sampling.uncertain
        return {name: uncertain.joint.centre(name) for name in uncertain.joint.names} if uncertain else {}

    def runs(self, context: RunContext) -> StoredRuns:
        """The finished sweep, with each output's level of solver noise."""
        study, variables = self.study, self.builder.problem.variables
        relative = min(study.solve.rtol, MOST_SOLVER_NOISE) if study.model.states else NoiseFloor.relative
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
    #: The `n` at which `n: auto` begins, or None if the job does not take that.
    first_size: ClassVar[int | None] = None

    def __init__(self, study: Study, node: ConfigNode) -> None:
        super().__init__(study, node)
        sized, most = read_size(node, self.first_size)
        self.options = sized.parse(self.options_class)
        self.uncertain = read_uncertain(study, node)
        self.design = self.make_design()
        self.builder = self.uncertain.row_builder()
        #: The `n` up to which the design may grow, or 0.
        self.most = 0
        if sized is not node:
            self.most = most or default_cap(self.design.runs_per_unit * study.grid.size, self.options.n)
        self._set_size(self.options.n)

    def _set_size(self, n: int) -> None:
        self.options = self.options.model_copy(update={"n": n})
        self.sampling = Sampling(self.node, self.options, self.uncertain)
        self.design = self.make_design()
        samples = design_samples(self.design, self.uncertain)
        room = self.most * self.design.runs_per_unit // _BLOCKS_AT_THE_CAP_OVER_USUAL
        self.sweep = sweep_stage(self.builder, samples, keep=self.keeps_runs, room=room)

    def _with_size(self, n: int) -> Self:
        resized = copy.copy(self)
        for cached in ("spec", "_contribution"):
            vars(resized).pop(cached, None)
        resized._set_size(n)
        return resized

    def with_numerics(self, numerics: Mapping[str, Any]) -> Self:
        return super().with_numerics(numerics)._with_size(self.options.n)

    @property
    def grows(self) -> bool:
        return bool(self.most)

    def caught_up(self, stored: Mapping[str, Any]) -> Self:
        n = stored.get(self.node.name, {}).get("n", 0)
        return self._with_size(n) if self.grows and n > self.options.n else self

    def grown(self, groups: Mapping[str, xr.Dataset], say: Callable[[str], None]) -> Self | None:
        n, wanted = self.options.n, self.wanted_size(groups)
        if not wanted:
            say(f"Stopped at n = {n:,}: no output with a result needs more runs to meet the tolerance.")
        elif n >= self.most:
            say(f"Stopped at the cap, n = {n:,}, short of the tolerance. A larger `max_n` goes on from here.")
        else:
            say(f"n = {n:,} is too few. Going on to {(larger := next_size(n, wanted, self.most)):,}.")
            return self._with_size(larger)
        return None

    def wanted_size(self, groups: Mapping[str, xr.Dataset]) -> float:
        """For a job that takes `n: auto`, the `n` that would meet its tolerance. 0 if it is met."""
        raise NotImplementedError

    def contribution(self) -> Contribution:
        runs = self.most * self.design.runs_per_unit * self.study.grid.size
        cap = f"n grows until the tolerance is met, up to {self.most:,} ({runs:,} runs). `max_n` sets that."
        found = super().contribution()
        return replace(found, provenance=found.provenance + Provenance(notes=(cap,) * self.grows))

    @property
    def keeps_runs(self) -> bool:
        return True

    @abc.abstractmethod
    def make_design(self) -> Design:
        """Called once `options` and `uncertain` are set."""


class IndexJob(DesignJob):
    """A job that gives each factor, which is an input or a group of them, a sensitivity index."""

    independent_samples = False
    #: Whether the factors must be independent of each other.
    needs_independence: ClassVar[bool] = True
    options: IndexOptions

    def wanted_size(self, groups: Mapping[str, xr.Dataset]) -> float:
        return wanted_size(groups[f"{self.node.name}_checks"], self.options.n, self.options.tolerance)

    @cached_property
    def factors(self) -> dict[str, list[str]]:
        """The inputs of each factor, by the factor's name.

        In `groups`, a pattern stands for the inputs that it matches, a column of a laboratory's log for all
        its cells, and a whole for its fractions. A column that no group names is a group of its own, and so
        is a whole where factors must be independent.
        """
        joint, sets = self.uncertain.joint, self.uncertain.measured | self.uncertain.fractions

        def meant(name: str) -> list[str]:
            return sets.get(name) or (matching(name, joint.names) if is_pattern(name) else None) or [name]

        expanded = {
            group: [each for name in members for each in meant(name)]
            for group, members in self.options.groups.items()
        }
        grouped = {name for members in expanded.values() for name in members}
        for label, members in (sets if self.needs_independence else self.uncertain.measured).items():
            if ungrouped := [name for name in members if name not in grouped]:
                expanded[label] = [*expanded.get(label, []), *ungrouped]
        with (self.node.get("groups") or self.node).blame():
            found = factors(joint, expanded)
            if self.needs_independence:
                require_independent(joint, found, self.node.name)
        return found


def read_uncertain(study: Study, node: ConfigNode, varied: Collection[str] = ()) -> Uncertain:
    """The study's uncertain inputs, for the job whose key has the value `node`."""
    return Uncertain(study, node, has_draws, varied)


def design_samples(design: Design, uncertain: Uncertain) -> Samples:
    def draw(start: int, stop: int) -> dict[str, np.ndarray]:
        return dict(zip(design.joint.names, design.rows(start, stop).T, strict=True))

    return Samples(design.size, uncertain.named, draw, design.runs_per_unit)
