"""`morris`: a cheap screening of which inputs matter."""

import xarray as xr
from pydantic import Field

from sweepx.analysis.bootstrap import RESAMPLES
from sweepx.analysis.sampling.designs import MorrisDesign
from sweepx.analysis.sensitivity.datasets import morris_groups
from sweepx.jobs._sampled import (
    IndexJob,
    IndexOptions,
)
from sweepx.runner.context import RunContext


class MorrisOptions(IndexOptions):
    levels: int = Field(4, ge=2, le=100, multiple_of=2)
    tolerance: float = Field(0.1, gt=0, lt=1)


class MorrisJob(IndexJob):
    free = ("morris.n", "morris.tolerance", "morris.on_failure")
    groups = ("morris", "morris_checks")
    dimensions = ("statistic", "parameter")
    options_class = MorrisOptions
    options: MorrisOptions
    design: MorrisDesign

    def make_design(self) -> MorrisDesign:
        options = self.options
        if self.uncertain.joint.rows:
            raise self.study.root["uncertain"]["source"].error(
                "morris steps between levels, and the rows of a source have none. Use sobol or monte_carlo."
            )
        design = MorrisDesign(self.uncertain.joint, self.factors, options.n, options.seed, options.levels)
        for name in self.uncertain.named:
            if missed := design.unreached(name):
                raise self.uncertain.nodes[name].error(
                    f"with {options.levels} levels, morris would never run {name} = {missed[0]:g}. "
                    "Raise `levels`, or use sobol."
                )
        return design

    def analyse(self, context: RunContext) -> dict[str, xr.Dataset]:
        options = self.options
        drop = options.on_failure == "drop"
        groups = morris_groups(self.runs(context), self.design, list(self.factors), options.tolerance, drop)
        self.annotate(
            groups["morris"],
            f"{len(self.factors)} factors were screened by Morris's elementary effects, along {options.n:,} "
            f"random trajectories (seed {options.seed}; {self.design.size:,} runs) through {options.levels} "
            "equally likely levels, in steps of half the probability. Intervals of 95% are percentiles of "
            f"{RESAMPLES} bootstrap resamples.",
        )
        return groups


JOB = MorrisJob
