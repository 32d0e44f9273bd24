"""A test job with the shape of a sampler: one long loop that saves its state."""

import numpy as np
import xarray as xr

from sweepx.jobs._base import Contribution, ModelJob
from sweepx.runner.host_stage import HostStage
from sweepx.study.rows import RowBuilder


class ChainJob(ModelJob):
    free = ("chain.first",)
    groups = ("chain",)

    def contribution(self):
        builder, settings = RowBuilder(self.study, {"a": self.node}), self.node.value

        def iterate(batch, context):
            state = batch.checkpoint.load() or {"a": np.array([settings["first"]], float)}
            while len(state["a"]) <= settings["length"]:
                rows = builder.rows(np.zeros(1, int), {"a": state["a"][-1:]})
                root = context.kernel(builder.problem).evaluate(rows, builder.problem.shared)["root"]
                state = {"a": np.append(state["a"], root + 1)}
                batch.checkpoint.save(state)
            return state

        return Contribution([HostStage("chain", range(1), iterate, unit="chains")], [builder])

    def analyse(self, context):
        (found,) = self.spec.stages[0].results(context)
        return {"chain": xr.Dataset({"a": ("iteration", found["a"])})}


JOB = ChainJob
