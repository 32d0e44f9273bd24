"""Optimisation problems whose goals and limits are plain formulas of new inputs."""

import numpy as np

import sweepx
from sweepx import Model, Output, Parameter, State

BLANK = Model(
    name="blank", parameters={"one": Parameter(1.0)}, outputs={"same": Output(lambda t, y, p: p.one)}
)

CHEMOSTAT = Model(
    name="chemostat",
    parameters={
        "D": Parameter(0.5, "1/d", min=0),
        "mu": Parameter(2.0, "1/d", min=0),
        "K": Parameter(5.0, "g/m3", min=0),
        "S_in": Parameter(100.0, "g/m3", min=0),
    },
    states={"S": State(10.0, "g/m3"), "X": State(10.0, "g/m3", population=True)},
    rhs=lambda t, y, p: {
        "S": p.D * (p.S_in - y.S) - 2 * p.mu * y.S / (p.K + y.S) * y.X,
        "X": (p.mu * y.S / (p.K + y.S) - p.D) * y.X,
    },
)


def span(low, high):
    return {"min": low, "max": high}


def normal(mean, sd):
    return {"normal": {"mean": mean, "sd": sd}}


def problem(vary, uncertain=None, study=None, **keys):
    drawn = {"uncertain": {"parameters": uncertain}} if uncertain else {}
    return {"model": BLANK, "optimise": {"vary": vary, **keys}, **drawn, **(study or {})}


def solved(*arguments, **keys):
    """The groups `optimum` and `optimum_checks` of such a problem, as one dataset."""
    return merged(sweepx.run(problem(*arguments, **keys)))


def merged(tree):
    return tree["optimum"].to_dataset().merge(tree["optimum_checks"].to_dataset(), compat="override").load()


def position(found):
    return np.array([found[name].values for name in found["parameter"].values]).T
