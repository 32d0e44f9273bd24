"""`continuation`: branches of steady states along one parameter, or their boundaries in two."""

from sweepx.jobs.continuation.job import ContinuationJob

JOB = ContinuationJob
