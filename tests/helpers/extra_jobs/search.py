"""A test job with the shape of a fit: starts in a loop on the host, then a stage that reads them."""

import time

import numpy as np
import xarray as xr

from sweepx.jobs._base import Contribution, ModelJob
from sweepx.runner.host_stage import HostStage
from sweepx.study.rows import RowBuilder


class SearchJob(ModelJob):
    free = ("search.starts",)
    groups = ("search",)

    def contribution(self):
        builder, pause = RowBuilder(self.study, {"a": self.node}), self.node.value.get("pause", 0)

        def evaluate(context, a):
            time.sleep(pause)
            rows = builder.rows(np.zeros(len(a), int), {"a": a})
            return {"a": a, **context.kernel(builder.problem).evaluate(rows, builder.problem.shared)}

        def start(batch, context):
            (index,) = batch.items
            return evaluate(context, np.random.default_rng(index).uniform(0, 9, index + 1))

        def refine(batch, context):
            best = max(found["a"].max() for found in starts.results(context))
            return evaluate(context, np.array(batch.items) + best)

        count = self.node["starts"].value
        starts = HostStage("starts", range(count), start, unit="starts", depends_on=lambda items: items)
        return Contribution(
            [starts, HostStage("refinements", range(3), refine, unit="refinements")], [builder]
        )

    def analyse(self, context):
        found = {
            stage.name: np.concatenate([batch["a"] for batch in stage.results(context)])
            for stage in self.spec.stages
        }
        return {"search": xr.Dataset({name: (f"{name}_index", values) for name, values in found.items()})}


JOB = SearchJob
