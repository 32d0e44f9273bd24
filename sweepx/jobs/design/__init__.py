"""`design`: the measurements that would shrink the uncertainty most."""

from sweepx.jobs.design.job import ExperimentDesignJob

JOB = ExperimentDesignJob
