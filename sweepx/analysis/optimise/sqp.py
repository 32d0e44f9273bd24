"""Small problems for SciPy's SLSQP, in which the greatest of several costs is to be least."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import minimize

Function = Callable[[np.ndarray], np.ndarray]


def proximal_step(
    costs: np.ndarray,
    cost_slopes: np.ndarray,
    distances: np.ndarray,
    slopes: np.ndarray,
    bounds: np.ndarray,
    reach: float,
) -> np.ndarray:
    """The step onto the linearised limits. Without them, it would go downhill by about `reach`."""
    movable = (bounds != 0).all(axis=1)
    unit = reach * (np.linalg.norm(cost_slopes * movable, axis=1).max() or np.abs(cost_slopes).max() or 1)
    gradients, known = cost_slopes * reach / unit, slopes.any(axis=1)
    offsets, distances, slopes = (costs - costs.max()) / unit, distances[known] / reach, slopes[known]
    return reach * minimax(
        lambda z: np.concatenate([offsets + gradients @ z + z @ z / 2, distances + slopes @ z]),
        lambda z: np.vstack([gradients + z, slopes]),
        len(costs),
        bounds / reach,
        1e-9,
        50,
    )


def minimax(
    values: Function, slopes: Function, costs: int, bounds: np.ndarray, tolerance: float, iterations: int
) -> np.ndarray:
    """From 0, minimises the greatest of the first `costs` of `values(z)`, and keeps the others above 0."""
    count, memory = len(bounds), dict[Any, Any]()

    def once(function: Function, z: np.ndarray) -> np.ndarray:
        key = function, z[:count].tobytes()
        if key not in memory:
            memory[key] = function(z[:count])
        return memory[key]

    start = np.zeros(count)
    if costs == 1:
        cost, gradient = lambda z: once(values, z)[0], lambda z: once(slopes, z)[0].copy()
        limits = {"fun": lambda z: once(values, z)[1:], "jac": lambda z: once(slopes, z)[1:]}
    else:  # One more variable is minimised, and kept above each cost.
        is_cost = np.arange(len(once(values, start))) < costs
        signs = np.where(is_cost, -1.0, 1.0)
        cost, gradient = lambda z: z[-1], lambda z: np.eye(count + 1)[-1]
        limits = {
            "fun": lambda z: signs * once(values, z) + is_cost * z[-1],
            "jac": lambda z: np.column_stack([signs[:, None] * once(slopes, z), is_cost]),
        }
        start, bounds = np.zeros(count + 1), np.vstack([bounds, [-np.inf, np.inf]])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        result = minimize(
            cost,
            start,
            jac=gradient,
            method="SLSQP",
            bounds=bounds,
            constraints=[{"type": "ineq", **limits}] * (len(once(values, start)) > 1),
            options={"ftol": tolerance, "maxiter": iterations},
        )
    return np.nan_to_num(result.x[:count])
