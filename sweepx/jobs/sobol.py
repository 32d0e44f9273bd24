"""`sobol`: the share of each output's variance that each input causes."""

import xarray as xr
from pydantic import Field

from sweepx.analysis.bootstrap import RESAMPLES
from sweepx.analysis.sampling.designs import SaltelliDesign
from sweepx.analysis.sensitivity.datasets import sobol_groups
from sweepx.config.node import ConfigNode
from sweepx.jobs._sampled import SAMPLING_IN_WORDS, Drawn, Indices, SampledJob
from sweepx.runner.context import RunContext
from sweepx.runner.job import SweepStage
from sweepx.study.study import Study
from sweepx.study.uncertain import Uncertain

MOST_PAIRED_FACTORS = 200


class Options(Drawn, Indices):
    second_order: bool = False
    tolerance: float = Field(0.05, gt=0, lt=1)


class Sobol(SampledJob):
    free = ("sobol.n", "sobol.tolerance", "sobol.on_failure")
    options: Options
    uncertain: Uncertain

    def __init__(self, study: Study, node: ConfigNode) -> None:
        super().__init__(study, node)
        self.options = options = node.parse(Options)
        self.uncertain = Uncertain(study, node)
        factors = self.factors(self.uncertain, options.groups)
        if options.second_order and not 2 <= len(factors) <= MOST_PAIRED_FACTORS:
            raise node["second_order"].error(
                f"`second_order` takes 2 to {MOST_PAIRED_FACTORS} factors, and this study has {len(factors)}."
            )
        self.setup = self.uncertain.setup()
        self.names = list(factors)
        self.design = SaltelliDesign(
            self.uncertain.joint, factors, options.n, options.seed, options.sampling, options.second_order
        )
        self.stages = [SweepStage(self.setup, self.uncertain.samples(self.design))]

    def analyse(self, work: RunContext) -> dict[str, xr.Dataset]:
        options = self.options
        drop = options.on_failure == "drop"
        groups = sobol_groups(self.runs(work), self.design, self.names, options.tolerance, drop)
        second = ", and that of Saltelli (2002) for the second order" if options.second_order else ""
        self.annotate(
            groups["sobol"],
            f"Sobol' indices of {len(self.names)} factors were estimated from {options.n:,} base samples of "
            f"{SAMPLING_IN_WORDS[options.sampling]} (seed {options.seed}; {self.design.size:,} runs), with "
            f"the first-order and total estimators of Saltelli et al. (2010){second}. Intervals of 95% are "
            f"percentiles of {RESAMPLES} bootstrap resamples.",
        )
        return groups


JOB = Sobol
