"""Stiffly accurate Rosenbrock methods for `diag(mass) y' = f(t, y)`, with dense output.

RODAS has order 4: Hairer and Wanner (1996), Solving Ordinary Differential Equations II, Springer.
Steinebach's Rodas5P has order 5, which the tests confirm for its coefficients.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweepx.solvers.linear.base import LinearSolver

Weights = tuple[float, ...]


class Tableau(NamedTuple):
    """Stage i solves `(mass / (gamma h) - J) k_i = f(t + c_i h, y + sum a_ij k_j) + mass / h sum c_ij k_j
    + d_i h df/dt`, where gamma is d_1.
    """

    order: int
    times: Weights
    """c_i."""
    time_weights: Weights
    """d_i."""
    state_weights: tuple[Weights, ...]
    """a_ij."""
    coupling: tuple[Weights, ...]
    """c_ij."""
    dense_weights: tuple[Weights, ...]
    """The stages' weights in the terms `quadratic`, `cubic` and `quartic` of the dense output."""


def _rodas4() -> Tableau:
    fifth = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950)
    last = (8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054)
    quadratic = (
        10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823, 1.025137723295662,
    )  # fmt: skip
    cubic = (
        -0.6762803392801253, 6.087714651680015, 16.43084320892478, 24.76722511418386, -6.594389125716872,
    )  # fmt: skip
    # The last stage's equation gives the slope at the step's end one order more accurately than the published
    # cubic does. The derivative of an event's time rests on that slope, so a quartic term is added to match.
    end_slope = np.array([*np.negative(last), 1 / 0.25])
    quartic = np.array([*fifth, 1.0, 1.0]) - [*quadratic, 0] - [*cubic, 0] - end_slope
    return Tableau(
        order=4,
        times=(0.0, 0.386, 0.21, 0.63, 1.0, 1.0),
        time_weights=(0.25, -0.1043, 0.1035, -0.0362, 0.0, 0.0),
        state_weights=(
            (),
            (1.544,),
            (0.9466785280815826, 0.2557011698983284),
            (3.314825187068521, 2.896124015972201, 0.9986419139977817),
            fifth,
            (*fifth, 1.0),
        ),
        coupling=(
            (),
            (-5.6688,),
            (-2.430093356833875, -0.2063599157091915),
            (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
            (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160),
            last,
        ),
        dense_weights=(quadratic, cubic, tuple(quartic.tolist())),
    )


def _rodas5p() -> Tableau:
    sixth = (
        -7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256,
        0.030198172008377946,
    )  # fmt: skip
    return Tableau(
        order=5,
        times=(
            0.0, 0.6358126895828704, 0.4095798393397535, 0.9769306725060716, 0.4288403609558664,
            1.0, 1.0, 1.0,
        ),
        time_weights=(
            0.21193756319429014, -0.42387512638858027, -0.3384627126235924, 1.8046452872882734,
            2.325825639765069, 0.0, 0.0, 0.0,
        ),
        state_weights=(
            (),
            (3.0,),
            (2.849394379747939, 0.45842242204463923),
            (-6.954028509809101, 2.489845061869568, -10.358996098473584),
            (2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641),
            sixth,
            (*sixth, 1.0),
            (*sixth, 1.0, 1.0),
        ),
        coupling=(
            (),
            (-14.155112264123755,),
            (-17.97296035885952, -2.859693295451294),
            (147.12150275711716, -1.41221402718213, 71.68940251302358),
            (165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306),
            (24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125,
             -0.6610691825249471),
            (30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783,
             -19.097331116725623, -28.087943162872662),
            (37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047,
             -40.06618937091002, -54.66780262877968, -9.48861652309627),
        ),
        dense_weights=(
            (25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204,
             0.524948541321073, 1.1241088310450404, 0.4272876194431874, -0.17202221070155493),
            (-9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796,
             20.176138334709044, 15.98066361424651, -6.789040303419874, -6.710236069923372),
            (11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643,
             -52.072871366152654, -59.78993625266729, -0.15582684282751913, 4.883087185713722),
        ),
    )  # fmt: skip


TABLEAUS = {"rodas4": _rodas4(), "rodas5": _rodas5p()}


class DenseOutput(NamedTuple):
    """The straight line by `change`, plus a quartic that vanishes at both ends of the step."""

    change: Array
    quadratic: Array
    cubic: Array
    quartic: Array

    def at(self, start: Array, fraction: Any) -> Array:
        bulge = (1 - fraction) * (self.quadratic + fraction * (self.cubic + fraction * self.quartic))
        return start + fraction * (self.change + bulge)  # type: ignore[no-any-return]


def rosenbrock_step(
    tableau: Tableau,
    rates: Callable[[Array, Array], Array],
    h: Array,
    y0: Array,
    linear: LinearSolver,
    mass: np.ndarray,
) -> tuple[Array, Array, DenseOutput]:
    """The states after a step of size `h`, their error estimate, and the dense output.

    `rates` takes the time since the step's start, and the states. A zero in `mass` makes that equation
    algebraic; its state must start consistent.
    """
    zero = jnp.zeros_like(h)
    slope, jacobian = linear.linearise(lambda y: rates(zero, y), y0)
    drift = jax.jvp(lambda t: rates(t, y0), (zero,), (h,))[1]
    # At 0, the derivative of a square root is infinite, or NaN once multiplied by 0. Such entries are
    # dropped, and the error estimate still limits the step.
    jacobian, drift = (jnp.where(jnp.isfinite(slopes), slopes, 0) for slopes in (jacobian, drift))
    mass_per_step = mass * (1 / h)
    gamma = tableau.time_weights[0]
    factors = linear.factor(jacobian, mass_per_step * (1 / gamma))

    stages = [linear.solve(factors, slope + gamma * drift)]
    for i in range(1, len(tableau.times)):
        change = combine(tableau.state_weights[i], stages)
        b = rates(tableau.times[i] * h, y0 + change) + mass_per_step * combine(tableau.coupling[i], stages)
        weight = tableau.time_weights[i]
        stages.append(linear.solve(factors, b + weight * drift if weight else b))

    # The last stage starts from the embedded solution, and so is itself the error estimate.
    change += stages[-1]
    terms = (combine(weights, stages) for weights in tableau.dense_weights)
    return y0 + change, stages[-1], DenseOutput(change, *terms)


def combine(weights: Sequence[float], stages: Sequence[Array]) -> Array:
    """The weighted sum of the first stages."""
    terms = [stage * weight for weight, stage in zip(weights, stages, strict=False) if weight]
    return sum(terms[1:], terms[0])
