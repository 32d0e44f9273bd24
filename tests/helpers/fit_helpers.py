"""Tiny models to fit, and a way to run a fit without writing a cube."""

import jax.numpy as jnp
import numpy as np
from scipy.special import wrightomega

from sweepx import Model, Output, Parameter, State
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
#: A substrate that is used up by Monod kinetics.
BOTTLE = Model(
    name="bottle",
    states={"S": State(5.0, "g/m3")},
    parameters={"rate": Parameter(1.0, "g/m3/d", min=0), "K": Parameter(1.0, "g/m3", min=0)},
    rhs=lambda t, y, p: {"S": -p.rate * y.S / (p.K + jnp.abs(y.S))},
)


def bottle(time, rate, half_saturation):
    """The closed form of BOTTLE's substrate."""
    return half_saturation * wrightomega(np.log(5 / half_saturation) + (5 - rate * time) / half_saturation)


def inline(**columns):
    return {"values": {name: np.asarray(values, object).tolist() for name, values in columns.items()}}


def study_of(model, columns, estimate, study=None, **fit):
    return {"model": model, **(study or {}), "fit": {"data": inline(**columns), "estimate": estimate, **fit}}


def fitted(study):
    return groups_of(study)["fit"]


def sampled(study, draws=4000, seed=1):
    """The groups of the study with a posterior."""
    return groups_of(
        study | {"fit": {"profiles": False, "posterior": {"draws": draws, "seed": seed}} | study["fit"]}
    )


def draws_of(groups):
    """The posterior's draws as (unknown, draw)."""
    return np.array([each.values.ravel() for each in groups["posterior"].data_vars.values()])


def groups_of(study):
    """The stages run as in `sweepx.run`, which would spend most of its time on zarr."""
    job = load_job(study)
    context = RunContext(MemoryStore(), job.spec.manifest().stages, workers=1)
    for stage in job.spec.stages:
        for index in range(stage.partition().blocks):
            for key, data in stage.compute(BlockTask(index), context).encode().items():
                context.store.write(key, data)
    return job.analyse(context)


def warned(fit):
    return " ".join(fit.attrs.get("warnings", []))
