"""Sensitivity from derivatives: at one point, over finite steps, and averaged over uncertain inputs."""

from collections.abc import Sequence

import numpy as np
from scipy import stats

from sweepx.analysis.bootstrap import BinnedSums, named
from sweepx.analysis.sampling.joint import Joint
from sweepx.analysis.sensitivity.checks import Noise, Screen, Verdict, blanked

Statistics = dict[str, np.ndarray]


def _relative(change: np.ndarray, value: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.where((value != 0) & np.isfinite(value), change / value, np.nan)


def at_point(point: np.ndarray, value: np.ndarray, derivative: np.ndarray) -> Statistics:
    """From the parameters and the value (cell) and derivative (parameter, cell) there."""
    derivative = np.where(np.isfinite(value), derivative, np.nan)
    with np.errstate(invalid="ignore"):
        elasticity = _relative(derivative * point, value)
    return {
        "value": np.broadcast_to(value, derivative.shape),
        "derivative": derivative,
        "elasticity": elasticity,
    }


def finite_steps(value: np.ndarray, down: np.ndarray, up: np.ndarray) -> Statistics:
    """From the value (cell), and the values (parameter, cell) with each parameter lowered and raised."""
    with np.errstate(invalid="ignore"):
        changes = {
            "change_down": _relative(down - value, abs(value)),
            "change_up": _relative(up - value, abs(value)),
        }
    return {"value_down": down, "value_up": up} | changes


def slopes_against_normal(joint: Joint, names: Sequence[str], draws: np.ndarray) -> np.ndarray:
    """dx/dz for each draw (draw, input of `joint`), where x is a monotone function of a standard normal z.

    By the Gaussian Poincaré inequality, the mean of (df/dx dx/dz)² bounds the variance that x accounts
    for. That one formula serves every continuous distribution. It needs independent inputs: NaN otherwise.
    """
    slopes = np.full((len(draws), len(names)), np.nan)
    for index, name in enumerate(names):
        if joint.independent and name in joint.marginals:
            marginal, values = joint.marginals[name], draws[:, joint.names.index(name)]
            height, density = (
                stats.norm.pdf(stats.norm.ppf(marginal.share_below(values))),
                marginal.density(values),
            )
            slopes[:, index] = height / np.where(density > 0, density, np.inf)
    return slopes


class DerivativeMeasures:
    """Derivative-based global measures. Give it all draws with `add`, then call `finish`."""

    def __init__(self, parameters: int, cells: int, noise: Noise) -> None:
        self.screen = Screen(cells, noise, drop=True)
        self.sums = BinnedSums(2 + 3 * parameters, cells)

    def add(self, values: np.ndarray, derivatives: np.ndarray, slopes: np.ndarray) -> None:
        """Add values (draw, cell), derivatives (draw, parameter, cell) and dx/dz (draw, parameter)."""
        values = np.where(np.isfinite(derivatives).all(axis=1), values, np.nan)
        centred, usable = self.screen.centred(values[:, None])
        derivatives = np.where(usable[:, None], derivatives, 0.0)
        terms = [centred, centred**2, derivatives, derivatives**2, (derivatives * slopes[:, :, None]) ** 2]
        self.sums.add(np.concatenate(terms, axis=1), usable)

    def finish(self) -> Statistics:
        """Statistics (parameter, cell)."""
        result = named(self.sums.estimate(_measures), "mean_derivative", "nu", "ST_bound")
        verdict = self.screen.checks(np.zeros_like(self.screen.used), 0, 0)["verdict"]
        bounds = {name: values for name, values in result.items() if name.startswith("ST_bound")}
        result |= blanked(bounds, verdict != Verdict.CONSTANT)
        return result | {"n_used": np.broadcast_to(self.screen.used, result["nu"].shape)}


def _measures(means: np.ndarray, used: np.ndarray) -> np.ndarray:
    mean, square, weighted = np.split(means[2:], 3)
    return np.concatenate([mean, square, weighted / ((means[1] - means[0] ** 2) * used / (used - 1))])
