"""The steady cycles of `bench/peers/reactors.py` by SciPy at a tight tolerance, and sets to try them on."""

import math
from types import SimpleNamespace

import numpy as np
from scipy.integrate import odeint
from scipy.stats import qmc

import sweepx
from bench.peers import orbits
from bench.peers.reactors import ASM1, INTERMITTENT, Reactor
from sweepx.config.yaml import read_yaml

_STUDY = INTERMITTENT.file.parents[1] / "intermittent_sbr_sobol.yaml"
_ASM1_KINETICS = "muH KS KOH KNO bH etag etah kh KX muA KNH bA KOA ka"


def draw(reactor: Reactor, count: int) -> dict[str, np.ndarray]:
    """Every parameter, with the kinetic constants in a Sobol sequence within 25% of their defaults."""
    if reactor is ASM1:
        varied = _ASM1_KINETICS.split()
    else:
        varied = list(read_yaml(_STUDY).value["uncertain"]["parameters"])
    units = qmc.Sobol(len(varied), seed=1).random_base2(math.ceil(math.log2(count)))[:count]
    factors = dict(zip(varied, 0.75 + 0.5 * units.T, strict=True))
    parameters = sweepx.load_model(reactor.file).parameters
    return {
        name: parameter.default * factors.get(name, np.ones(count)) for name, parameter in parameters.items()
    }


def _names(reactor: Reactor) -> list[str]:
    c = orbits.Symbols(lambda _: 1.0)
    orbits.slopes(
        reactor, [1.0] * (len(reactor.guess) + 1), c, 0, 0, [1] * len(reactor.populations), math.exp
    )
    return list(c.made)


def _react(reactor: Reactor, rtol: float):
    names, held = _names(reactor), reactor.held_place()

    def slopes(y, _, *given):
        return orbits.slopes(reactor, y.tolist(), *given, math.exp)

    def react(first, starts, constants):
        ends = first.copy()
        for index in np.ndindex(first.shape[:2]):
            y, numbers = ends[index], constants[index[0]].tolist()
            c = SimpleNamespace(**dict(zip(names, numbers, strict=False)))
            for duration, inflow, aerated in reactor.steps:
                if aerated and held is not None:
                    y[held] = numbers[-1]
                given = c, inflow, aerated, starts[index].tolist()
                y[:] = odeint(slopes, y, [0, duration], given, rtol=rtol, atol=rtol / 100, mxstep=100_000)[-1]
        return ends

    return react


def change_in_a_cycle(reactor: Reactor, values: dict, states: np.ndarray, rtol: float = 1e-9) -> np.ndarray:
    """For each set, the difference in each component, and for a population the log of its growth."""
    constants = orbits.constants_of(reactor, values, _names(reactor))
    return orbits.residuals(reactor, _react(reactor, rtol), states[:, None], constants, values["SRT"])[:, 0]


def steady(reactor: Reactor, values: dict, near: np.ndarray | None = None) -> np.ndarray:
    """Each set's steady states. Starting `near` them saves time."""
    solve = orbits.solver(reactor, _names(reactor), _react(reactor, 1e-6), _react(reactor, 1e-11), 3e-8)
    return solve(values, near)


def small(reactor: Reactor) -> np.ndarray:
    """For each component, the concentration under which its error counts absolutely."""
    return np.where(reactor.among(reactor.solids), 1.0, 1e-3)
