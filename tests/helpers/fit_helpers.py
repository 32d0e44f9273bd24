"""Tiny models to fit, and a way to run a fit without writing a cube."""

import jax.numpy as jnp
import numpy as np

from sweepx import Model, Output, Parameter
from sweepx.cube.stores import MemoryStore
from sweepx.jobs import load_job
from sweepx.runner.context import RunContext
from sweepx.runner.stage import BlockTask


def curve(function, **defaults):
    """An algebraic model y = function(p), of the condition x and these parameters."""
    parameters = {name: Parameter(value) for name, value in {"x": 0.0, **defaults}.items()}
    return Model(name="curve", parameters=parameters, outputs={"y": Output(lambda t, y, p: function(p))})


STRAIGHT = curve(lambda p: p.a + p.b * p.x, a=1.0, b=1.0)
MONOD = curve(lambda p: p.top * p.x / (p.K + p.x), top=2.0, K=1.5)
PRODUCT = curve(lambda p: p.a * p.b * p.x + p.c, a=1.0, b=1.0, c=1.0)
WAVE = curve(lambda p: jnp.sin(p.w * p.x), w=1.0)


def inline(**columns):
    return {"values": {name: np.asarray(values, object).tolist() for name, values in columns.items()}}


def study_of(model, columns, estimate, study=None, **fit):
    return {"model": model, **(study or {}), "fit": {"data": inline(**columns), "estimate": estimate, **fit}}


def fitted(study):
    """The group `fit`. The stages run as in `sweepx.run`, which would spend most of its time on zarr."""
    job = load_job(study)
    context = RunContext(MemoryStore(), job.spec.manifest().stages, workers=1)
    for stage in job.spec.stages:
        for index in range(stage.partition().blocks):
            for key, data in stage.compute(BlockTask(index), context).encode().items():
                context.store.write(key, data)
    return job.analyse(context)["fit"]


def warned(fit):
    return " ".join(fit.attrs.get("warnings", []))
