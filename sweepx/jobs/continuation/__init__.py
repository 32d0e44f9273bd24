"""`continuation`: steady states followed over one parameter, and their boundaries over two."""

from sweepx.jobs.continuation.job import Continuation

JOB = Continuation
