"""`fit`: estimates parameters from measurements, and finds out how well the data determine them."""

from sweepx.jobs.fit.job import FitJob

JOB = FitJob
