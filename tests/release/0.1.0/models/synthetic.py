"""Synthetic models with closed-form answers. They describe no real process."""

import jax.numpy as jnp

from sweepx import Model, Output, Parameter, State

algebra = Model(
    name="algebra",
    parameters={"a": Parameter(1.0, "g/m3"), "b": Parameter(2.0, "g/m3"), "c": Parameter(0.5)},
    outputs={
        "linear": Output(lambda t, y, p: p.a + 2 * p.b + 3 * p.c, "g/m3"),
        "product": Output(lambda t, y, p: p.a + p.b * p.c, "g/m3"),
        "root": Output(lambda t, y, p: jnp.sqrt(p.a)),  # fails the run where a < 0
    },
)

# X washes out where D > k S_in. Below that, S = D / k and X = S_in - S.
chemostat = Model(
    name="chemostat",
    states={"S": State(1.0, "g/m3"), "X": State(1.0, "g/m3", population=True)},
    parameters={
        "D": Parameter(0.5, "1/d", min=0),
        "k": Parameter(0.5, "m3/g/d", min=0),
        "S_in": Parameter(2.0, "g/m3", min=0),
    },
    rhs=lambda t, y, p: {"S": p.D * (p.S_in - y.S) - p.k * y.S * y.X, "X": (p.k * y.S - p.D) * y.X},
)
