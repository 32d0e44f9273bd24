"""`shapley`: each input's share of an output's variance, where the inputs may depend on each other."""

import xarray as xr

from sweepx.analysis.bootstrap import RESAMPLES
from sweepx.analysis.sampling.designs import ShapleyDesign
from sweepx.analysis.sensitivity.datasets import shapley_groups
from sweepx.jobs._sampled import SAMPLING_IN_WORDS, IndexJob, IndexOptions, SamplingOptions
from sweepx.runner.context import RunContext

MOST_FACTORS = 200


class ShapleyOptions(SamplingOptions, IndexOptions):
    pass


class ShapleyJob(IndexJob):
    free = ("shapley.n", "shapley.tolerance", "shapley.on_failure")
    groups = ("shapley", "shapley_checks")
    dimensions = ("statistic", "parameter")
    options_class = ShapleyOptions
    options: ShapleyOptions
    design: ShapleyDesign
    first_size = 256
    ends_are_draws = True
    needs_independence = False

    def make_design(self) -> ShapleyDesign:
        options, factors = self.options, self.factors
        if len(factors) > MOST_FACTORS:
            raise self.node.error(
                f"`shapley` takes up to {MOST_FACTORS} factors, and this study has {len(factors):,}. "
                "Join inputs in `groups`, or screen them with `morris`."
            )
        return ShapleyDesign(self.uncertain.joint, factors, options.n, options.seed, options.sampling)

    def analyse(self, context: RunContext) -> dict[str, xr.Dataset]:
        options = self.options
        drop = options.on_failure == "drop"
        groups = shapley_groups(self.runs(context), self.design, list(self.factors), options.tolerance, drop)
        rows = (
            " Columns of the source were drawn, given others, from a near row, corrected by regression on "
            "normal scores."
        )
        self.annotate(
            groups["shapley"],
            f"Shapley effects of {len(self.factors)} factors were estimated from {options.n:,} base samples "
            f"of {SAMPLING_IN_WORDS[options.sampling]} (seed {options.seed}; {self.design.size:,} runs), "
            "each with one random order of the factors, along which the inputs not yet fixed were drawn "
            f"given the others.{rows * self.design.mixes_rows} Intervals of 95% are "
            f"percentiles of {RESAMPLES} bootstrap resamples.",
        )
        return groups


JOB = ShapleyJob
