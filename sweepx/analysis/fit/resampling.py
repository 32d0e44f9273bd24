"""Other values that the estimates might have had: by a bootstrap, or from the linearised model."""

import numpy as np
from scipy.special import ndtri

from sweepx.analysis.fit.least_squares import Found
from sweepx.analysis.fit.linearised import LEVEL, Inverse, Linearised
from sweepx.analysis.likelihood.loss import ROBUST_DEGREES
from sweepx.analysis.likelihood.objective import Objective
from sweepx.analysis.likelihood.observations import KNOWN

DRAWS = 2000

_SWEEPS = 30
_FULL_LEVERAGE = 1 - 1e-6


def bootstrap(objective: Objective, at: Linearised, first: int, stop: int, seed: int) -> Found:
    """Fits resamples `first` to `stop`, each from the optimum."""
    targets = np.array([_resampled(at, np.random.default_rng([seed, index])) for index in range(first, stop)])
    return objective.minimise(np.tile(at.position, (stop - first, 1)), targets=targets)


def _resampled(at: Linearised, random: np.random.Generator) -> np.ndarray:
    """The predictions with new errors: drawn as stated, or else from the residuals."""
    loss, data = at.loss, at.loss.data
    errors = (
        random.standard_t(ROBUST_DEGREES, len(data)) if loss.robust else random.standard_normal(len(data))
    )
    for group in set(data.group.tolist()) - {KNOWN}:
        members = data.group == group
        usable = members & (at.leverage < _FULL_LEVERAGE)
        pool = -at.misfits[usable] / np.sqrt(1 - at.leverage[usable])
        errors[members] = random.choice(pool - pool.mean(), members.sum()) if len(pool) else 0.0
    spreads = loss.prior_spreads
    priors = loss.targets[len(data) :] + spreads * random.standard_normal(len(spreads))
    return np.concatenate([data.scaled(at.predictions) + data.sd * errors, priors])


def linear_draws(at: Linearised, seed: int) -> np.ndarray | None:
    """Positions from the normal distribution of the linearised fit, cut to the bounds.

    None if some direction is limited by neither the data nor the bounds. Every draw is a chain of slice
    sampling of its own, which copes with an optimum in a corner and with a direction that is quite flat.
    """
    lower, upper = at.unknowns.lower - at.position, at.unknowns.upper - at.position
    widening = at.multiples / ndtri((1 + LEVEL) / 2)  # to the intervals of Student's t
    matrix = at.jacobian / widening.max() if at.inverse.unseen.any() else at.jacobian / widening
    boxed = Inverse(np.concatenate([matrix, np.diag(np.sqrt(12) / (upper - lower))]))
    if at.adrift(boxed.errors).any():
        return None
    curvature, pull = matrix.T @ matrix, at.half_gradient / widening**2
    variances, axes = np.linalg.eigh(boxed.covariance / np.outer(boxed.errors, boxed.errors))
    whitened = (boxed.errors[:, None] * axes * np.sqrt(np.maximum(variances, 1e-30))).T
    random = np.random.default_rng(seed)
    draws = random.standard_normal((DRAWS, len(lower))) @ whitened
    outside = ((draws < lower) | (draws > upper)).any(axis=1)
    draws[outside] = 0
    for _ in range(_SWEEPS if np.isfinite([lower, upper]).any() else 0):
        for direction in [*whitened, *np.diag(boxed.errors)]:
            # Along the direction, twice the negative log density is bend t^2 + 2 slope t.
            bend, slope = (
                ((matrix @ direction) ** 2).sum(),
                draws @ (curvature @ direction) + pull @ direction,
            )
            height = 2 * random.standard_exponential(DRAWS)
            root = np.sqrt(slope**2 + bend * height)
            with np.errstate(divide="ignore", invalid="ignore"):
                moving = direction != 0
                edges = np.sort(
                    [(bound - draws)[:, moving] / direction[moving] for bound in (lower, upper)], axis=0
                )
                least = np.fmax(-height / (root - slope), edges[0].max(axis=1))
                most = np.fmin(height / (root + slope), edges[1].min(axis=1))
            draws = np.clip(
                draws + np.outer(least + (most - least) * random.random(DRAWS), direction), lower, upper
            )
    return at.position + draws
