"""Sensitivity from derivatives: at one point, over finite steps, and averaged over uncertain inputs."""

from collections.abc import Sequence

import numpy as np
from scipy import stats

from sweepx.analysis.bootstrap import BinnedSums, Statistics, split_estimates
from sweepx.analysis.noise import NoiseFloor
from sweepx.analysis.sampling.joint import JointDistribution
from sweepx.analysis.sensitivity.checks import ConvergenceVerdict, OutputChecker, blanked


def _relative(change: np.ndarray, value: np.ndarray) -> np.ndarray:
    """`change / value`; NaN where the value is 0 or not finite."""
    with np.errstate(all="ignore"):
        return np.where((value != 0) & np.isfinite(value), change / value, np.nan)


def at_point(point: np.ndarray, value: np.ndarray, derivative: np.ndarray) -> Statistics:
    """The value, derivative and elasticity, each as (parameter, cell).

    `point` has the parameters' values and `derivative` the output's derivatives, both as (parameter, cell).
    `value` (cell) is the output there.
    """
    derivative = np.where(np.isfinite(value), derivative, np.nan)
    with np.errstate(invalid="ignore"):
        elasticity = _relative(derivative * point, value)
    return {
        "value": np.broadcast_to(value, derivative.shape),
        "derivative": derivative,
        "elasticity": elasticity,
    }


def finite_steps(value: np.ndarray, down: np.ndarray, up: np.ndarray) -> Statistics:
    """The outputs after each step, and their changes as shares of the size of `value` (cell).

    `down` and `up` (parameter, cell) are the outputs with each parameter lowered and raised.
    """
    with np.errstate(invalid="ignore"):
        changes = {
            "change_down": _relative(down - value, abs(value)),
            "change_up": _relative(up - value, abs(value)),
        }
    return {"value_down": down, "value_up": up} | changes


def slopes_against_normal(joint: JointDistribution, names: Sequence[str], draws: np.ndarray) -> np.ndarray:
    """dx/dz as (draw, name), where each input x is written as a monotone function of a standard normal z.

    `draws` is (draw, input of `joint`). By the Gaussian Poincaré inequality, the mean of (df/dx dx/dz)²
    bounds the variance that x accounts for, so one formula serves every continuous distribution. The bound
    needs independent inputs with marginal distributions; otherwise the slopes are NaN.
    """
    slopes = np.full((len(draws), len(names)), np.nan)
    for index, name in enumerate(names):
        if joint.independent and name in joint.marginals and not joint.marginals[name].is_discrete:
            marginal, values = joint.marginals[name], draws[:, joint.names.index(name)]
            height, density = (
                stats.norm.pdf(stats.norm.ppf(marginal.share_below(values))),
                marginal.density(values),
            )
            slopes[:, index] = height / np.where(density > 0, density, np.inf)
    return slopes


class DerivativeMeasures:
    """Derivative-based global sensitivity measures (DGSM). Give it all draws with `add`, then call `finish`.

    `nu` is the mean squared derivative, and `ST_bound` an upper bound on the total Sobol' index. Sobol' and
    Kucherenko (2009), Math. Comput. Simul. 79, 3009-3017; for the link to Poincaré inequalities, Lamboni,
    Iooss, Popelin and Gamboa (2013), Math. Comput. Simul. 87, 45-54.
    """

    def __init__(self, parameters: int, cells: int, noise: NoiseFloor) -> None:
        self.checker = OutputChecker(cells, noise, drop=True)
        self.sums = BinnedSums(2 + 3 * parameters, cells)

    def add(self, values: np.ndarray, derivatives: np.ndarray, slopes: np.ndarray) -> None:
        """Add values (draw, cell), derivatives (draw, parameter, cell) and dx/dz (draw, parameter)."""
        values = np.where(np.isfinite(derivatives).all(axis=1), values, np.nan)
        centred, usable = self.checker.centred(values[:, None])
        derivatives = np.where(usable[:, None], derivatives, 0.0)
        terms = [centred, centred**2, derivatives, derivatives**2, (derivatives * slopes[:, :, None]) ** 2]
        self.sums.add(np.concatenate(terms, axis=1), usable)

    def finish(self) -> Statistics:
        """`mean_derivative`, `nu` and `ST_bound` with intervals, and `n_used`, as (parameter, cell)."""
        result = split_estimates(self.sums.estimate(_measures), "mean_derivative", "nu", "ST_bound")
        verdict = self.checker.checks(np.zeros_like(self.checker.used), 0, 0)["verdict"]
        bounds = {name: values for name, values in result.items() if name.startswith("ST_bound")}
        result |= blanked(bounds, verdict != ConvergenceVerdict.CONSTANT)
        return result | {"n_used": np.broadcast_to(self.checker.used, result["nu"].shape)}


def _measures(means: np.ndarray, used: np.ndarray) -> np.ndarray:
    mean, square, weighted = np.split(means[2:], 3)
    return np.concatenate([mean, square, weighted / ((means[1] - means[0] ** 2) * used / (used - 1))])
