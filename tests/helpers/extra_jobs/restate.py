"""A test job that has no model and runs nothing: it summarises the samples of a stored cube."""

from functools import cached_property

import sweepx
from sweepx.analysis.monte_carlo.datasets import monte_carlo_groups
from sweepx.analysis.noise import NoiseFloor
from sweepx.analysis.runs import StoredRuns
from sweepx.jobs._base import KeyedJob
from sweepx.runner.job import JobSpec


class RestateJob(KeyedJob):
    groups = ("restated",)

    def __init__(self, path):
        self.path = path

    @classmethod
    def read(cls, root, node):
        return cls(node.path())

    @cached_property
    def spec(self):
        return JobSpec({"restate": str(self.path)})

    def analyse(self, context):
        stored = sweepx.open_cube(self.path)
        noise = dict.fromkeys(stored.attrs["outputs"].split(), NoiseFloor())
        return {"restated": monte_carlo_groups(StoredRuns(stored.to_dataset(), noise), ranked=[])["summary"]}


JOB = RestateJob
