"""`explain`: which inputs drive the runs of a cube or a table, and where a condition holds."""

from sweepx.jobs.explain.job import ExplainJob

JOB = ExplainJob
