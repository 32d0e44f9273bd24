"""`sobol`: the share of each output's variance that each input causes."""

import xarray as xr

from sweepx.analysis.bootstrap import RESAMPLES
from sweepx.analysis.sampling.designs import SaltelliDesign
from sweepx.analysis.sensitivity.datasets import sobol_groups
from sweepx.jobs._sampled import (
    SAMPLING_IN_WORDS,
    IndexJob,
    IndexOptions,
    SamplingOptions,
)
from sweepx.runner.context import RunContext

MOST_PAIRED_FACTORS = 200


class SobolOptions(SamplingOptions, IndexOptions):
    second_order: bool = False


class SobolJob(IndexJob):
    free = ("sobol.n", "sobol.tolerance", "sobol.on_failure")
    groups = ("sobol", "sobol_checks", "sobol_convergence", "sobol_pairs")
    dimensions = ("statistic", "parameter", "partner", "sample_size")
    options_class = SobolOptions
    options: SobolOptions
    design: SaltelliDesign
    first_size = 256
    ends_are_draws = True

    def make_design(self) -> SaltelliDesign:
        options, factors = self.options, self.factors
        if options.second_order and not 2 <= len(factors) <= MOST_PAIRED_FACTORS:
            raise self.node["second_order"].error(
                f"`second_order` takes 2 to {MOST_PAIRED_FACTORS} factors, and this study has {len(factors)}."
            )
        return SaltelliDesign(
            self.uncertain.joint, factors, options.n, options.seed, options.sampling, options.second_order
        )

    def analyse(self, context: RunContext) -> dict[str, xr.Dataset]:
        options = self.options
        drop = options.on_failure == "drop"
        groups = sobol_groups(self.runs(context), self.design, list(self.factors), options.tolerance, drop)
        second = ", and that of Saltelli (2002) for the second order" if options.second_order else ""
        self.annotate(
            groups["sobol"],
            f"Sobol' indices of {len(self.factors)} factors were estimated from {options.n:,} base samples "
            f"of {SAMPLING_IN_WORDS[options.sampling]} (seed {options.seed}; {self.design.size:,} runs), "
            f"with the first-order and total estimators of Saltelli et al. (2010){second}. Intervals of "
            f"95% are percentiles of {RESAMPLES} bootstrap resamples.",
        )
        return groups


JOB = SobolJob
