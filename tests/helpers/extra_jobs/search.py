"""A test job with the shape of a fit: starts in a loop on the host, then a stage that reads them."""

import time

import numpy as np
import xarray as xr

from sweepx.jobs import Job
from sweepx.runner.job import HostStage


class Search(Job):
    free = ("search.starts",)

    def __init__(self, study, node):
        super().__init__(study, node)
        setup, pause = study.setup({"a": node}), node.value.get("pause", 0)

        def evaluate(work, a):
            time.sleep(pause)
            rows = setup.rows(np.zeros(len(a), int), {"a": a})
            return {"a": a, **work.kernel(setup.problem).evaluate(rows, setup.problem.shared)}

        def start(index, work):
            return evaluate(work, np.random.default_rng(index).uniform(0, 9, index + 1))

        def refine(index, work):
            return evaluate(work, np.array([index + max(unit["a"].max() for unit in work.units("starts"))]))

        self.stages = [
            HostStage("starts", node["starts"].value, start, signature=lambda index: index),
            HostStage("refinements", 3, refine),
        ]

    def analyse(self, work):
        found = {
            stage.name: np.concatenate([unit["a"] for unit in work.units(stage.name)])
            for stage in self.stages
        }
        return {"search": xr.Dataset({name: (f"{name}_index", values) for name, values in found.items()})}


JOB = Search
