"""`monte_carlo`: the spread of every output, and the probability of every condition."""

from typing import Literal

import xarray as xr

from sweepx.analysis.monte_carlo.datasets import monte_carlo_groups
from sweepx.analysis.sampling.designs import RandomDesign
from sweepx.config.node import ConfigNode
from sweepx.jobs._sampled import SAMPLING_IN_WORDS, Drawn, SampledJob
from sweepx.runner.context import RunContext
from sweepx.runner.job import SweepStage
from sweepx.study.study import Study
from sweepx.study.uncertain import Uncertain


class Options(Drawn):
    keep: Literal["all", "summary"] = "all"


class MonteCarlo(SampledJob):
    free = ("monte_carlo.n",)
    options: Options
    uncertain: Uncertain

    def __init__(self, study: Study, node: ConfigNode) -> None:
        super().__init__(study, node)
        self.options = options = node.parse(Options)
        self.uncertain = Uncertain(study, node)
        self.setup = self.uncertain.setup()
        self.design = RandomDesign(self.uncertain.joint, options.n, options.seed, options.sampling)
        self.stages = [
            SweepStage(self.setup, self.uncertain.samples(self.design), keep=options.keep == "all")
        ]

    def analyse(self, work: RunContext) -> dict[str, xr.Dataset]:
        options = self.options
        runs = self.runs(work)
        groups = monte_carlo_groups(runs, self.uncertain.named)
        if options.keep == "summary":  # `status` goes with the runs, and the causes would be lost
            groups["summary"].attrs["warnings"] += [
                f"The status of {count:,} failed runs was {status.name.lower()}. {status.advice}"
                for status, count in runs.causes()
            ]
        self.annotate(
            groups["summary"],
            f"It was propagated by Monte Carlo simulation, with {options.n:,} draws from "
            f"{SAMPLING_IN_WORDS[options.sampling]} (seed {options.seed}). Intervals of 95% for the sampling "
            "error come from Student's t for means, from order statistics for quantiles, and from the "
            "Clopper-Pearson method for probabilities, where any failed run was counted both ways.",
        )
        return groups


JOB = MonteCarlo
