"""`optimise`: the best values of some inputs, under limits and uncertainty."""

from sweepx.jobs.optimise.job import OptimiseJob

JOB = OptimiseJob
