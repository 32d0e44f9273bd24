"""`morris`: a cheap screening of which inputs matter."""

import xarray as xr
from pydantic import Field

from sweepx.analysis.bootstrap import RESAMPLES
from sweepx.analysis.sampling.designs import MorrisDesign
from sweepx.analysis.sensitivity.datasets import morris_groups
from sweepx.config.node import ConfigNode
from sweepx.jobs._sampled import Indices, SampledJob
from sweepx.runner.context import RunContext
from sweepx.runner.job import SweepStage
from sweepx.study.study import Study
from sweepx.study.uncertain import Uncertain


class Options(Indices):
    levels: int = Field(4, ge=2, le=100, multiple_of=2)
    tolerance: float = Field(0.1, gt=0, lt=1)


class Morris(SampledJob):
    free = ("morris.n", "morris.tolerance", "morris.on_failure")
    options: Options
    uncertain: Uncertain

    def __init__(self, study: Study, node: ConfigNode) -> None:
        super().__init__(study, node)
        self.options = options = node.parse(Options)
        self.uncertain = Uncertain(study, node)
        if self.uncertain.joint.rows:
            raise study.root["uncertain"]["source"].error(
                "morris steps between levels, and the rows of a source have none. Use sobol or monte_carlo."
            )
        factors = self.factors(self.uncertain, options.groups)
        self.setup = self.uncertain.setup()
        self.names = list(factors)
        self.design = MorrisDesign(self.uncertain.joint, factors, options.n, options.seed, options.levels)
        self.stages = [SweepStage(self.setup, self.uncertain.samples(self.design))]

    def analyse(self, work: RunContext) -> dict[str, xr.Dataset]:
        options = self.options
        drop = options.on_failure == "drop"
        groups = morris_groups(self.runs(work), self.design, self.names, options.tolerance, drop)
        self.annotate(
            groups["morris"],
            f"{len(self.names)} factors were screened by Morris's elementary effects, along {options.n:,} "
            f"random trajectories (seed {options.seed}; {self.design.size:,} runs) through {options.levels} "
            "equally likely levels, in steps of half the probability. Intervals of 95% are percentiles of "
            f"{RESAMPLES} bootstrap resamples.",
        )
        return groups


JOB = Morris
