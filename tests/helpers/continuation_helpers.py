"""Small models whose special points are known in closed form, and ways to read a continuation's cube."""

import jax.numpy as jnp
import numpy as np

import sweepx
from sweepx import Impulse, Model, Output, Parameter, State


def model(states, parameters, rhs=None, **more):
    states = {name: s if isinstance(s, State) else State(s) for name, s in states.items()}
    return Model(states=states, parameters={n: Parameter(v) for n, v in parameters.items()}, rhs=rhs, **more)


def population(initial=1.0, **more):
    return State(initial, population=True, **more)


def haldane_rate(substrate, mu=1.0, K=1.0, K_I=4.0):
    return mu * substrate / (K + substrate + substrate**2 / K_I)


def _chemostat(t, y, p):
    growth = haldane_rate(y.S, p.mu, p.K, p.K_I) * y.X
    return {"S": p.D * (p.S_in - y.S) - growth / p.Y, "X": growth - p.D * y.X}


# Folds at S = sqrt(K K_I), where D = mu / (1 + 2 sqrt(K / K_I)) = 0.5. Washes out at D = rate(S_in).
HALDANE = model(
    {"S": 1.0, "X": population()},
    {"D": 0.2, "S_in": 10.0, "mu": 1.0, "K": 1.0, "K_I": 4.0, "Y": 0.5},
    _chemostat,
    outputs={"removal": Output(lambda t, y, p: 100 * (1 - y.S / p.S_in), "%")},
)


def _predation(t, y, p):
    eaten = y.prey * y.predator / (p.h + y.prey)
    return {"prey": y.prey * (1 - y.prey / p.K) - eaten, "predator": eaten - p.m * y.predator}


# The prey settle at h m / (1 - m). The predator invades at K = that; Hopf is at K = h + twice that.
ROSENZWEIG = model(
    {"prey": population(), "predator": population()}, {"K": 2.0, "m": 0.5, "h": 1.0}, _predation
)


def iterated(states, parameters, step):
    """An impulsive model whose cycle is the map `step`: the impulse doubles what the cycle then halves."""

    def apply(t, y, p):
        return {name: 2 * value for name, value in step(y, p).items()}

    def decay(t, y, p):
        return {name: -jnp.log(2.0) * y[name] for name in states}

    return model(states, parameters, decay, impulses=[Impulse(every=1.0, apply=apply)])


def follow(subject, vary, study=None, **keys):
    ranges = {name: dict(zip(("min", "max", "log"), ends, strict=False)) for name, ends in vary.items()}
    return sweepx.run({"model": subject, "continuation": {"vary": ranges, **keys}, **(study or {})})


def curves(tree, **where):
    """Each curve of one case as a dataset."""
    group = tree["continuation"].to_dataset(inherit=False).sel(where)
    return [
        group.isel(point=(group.branch == number).values) for number in range(int(group.branch.max()) + 1)
    ]


def special(tree, kind):
    group = tree["continuation"].to_dataset(inherit=False)
    return group.isel(point=(group.kind == kind).values)


def critical(tree, event):
    return tree["continuation_critical"].critical.sel(event=event)


def middles(values):
    values = np.asarray(values)
    return (values[1:] + values[:-1]) / 2
