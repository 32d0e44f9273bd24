"""`monte_carlo`: the spread of every output, and the probability of every condition."""

import xarray as xr

from sweepx.analysis.monte_carlo.datasets import monte_carlo_groups
from sweepx.analysis.sampling.designs import RandomDesign
from sweepx.jobs._sampled import SAMPLING_IN_WORDS, DesignJob, MonteCarloOptions
from sweepx.runner.context import RunContext


class MonteCarloJob(DesignJob):
    free = ("monte_carlo.n",)
    groups = ("summary", "summary_histogram", "summary_regression", "summary_failures")
    dimensions = ("statistic", "parameter", "bin")
    options_class = MonteCarloOptions
    options: MonteCarloOptions

    @property
    def keeps_runs(self) -> bool:
        return self.options.keep == "all"

    def make_design(self) -> RandomDesign:
        return self.options.random_design(self.uncertain)

    def analyse(self, context: RunContext) -> dict[str, xr.Dataset]:
        options = self.options
        runs = self.runs(context)
        groups = monte_carlo_groups(runs, self.uncertain.named)
        if not self.keeps_runs:  # `status` is removed with the runs, so the causes of failure would be lost.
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


JOB = MonteCarloJob
