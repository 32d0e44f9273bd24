"""A change of each variable that brings a cloud of points as near as it can to a normal distribution.

Logarithms straighten a ridge along which a product is constant, and normal scores remove bounds and heavy
tails. Neither suits every problem, so the points decide.
"""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
from scipy.special import ndtr

from sweepx.analysis.sampling.distributions import Distribution
from sweepx.analysis.special import special_functions

#: Beyond this normal score, a probability near 1 has too few digits to give the value back.
_LARGEST_SCORE = 7.0
#: Normal scores are chosen only if all points lie within this one, which leaves room for the tails.
_LARGEST_SEEN = 5.5
_EDGE = float(ndtr(-_LARGEST_SCORE))
_LOG_ROOT_2_PI = 0.5 * math.log(2 * math.pi)


class Transform(IntEnum):
    IDENTITY = 0
    LOG = 1
    #: The quantile of the standard normal distribution that has the value's probability under its marginal.
    NORMAL_SCORE = 2


@dataclass(frozen=True)
class Coordinates:
    """A `Transform` for each variable. A variable whose marginal is None cannot have normal scores."""

    transforms: Sequence[int]
    marginals: Sequence[Distribution | None]

    def of(self, values: Any, xp: Any = np) -> tuple[Any, Any]:
        """The coordinates of `values` (..., variable), and the logarithm of each one's slope by its value."""
        pairs = [
            _transformed(transform, marginal, values[..., index], xp)
            for index, (transform, marginal) in enumerate(zip(self.transforms, self.marginals, strict=True))
        ]
        return xp.stack([point for point, _ in pairs], axis=-1), xp.stack([log for _, log in pairs], axis=-1)

    def values(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of `of`, with the same second result. A point that no value has gives NaN."""
        values, log_slopes = points.copy(), np.zeros_like(points)
        with np.errstate(all="ignore"), warnings.catch_warnings():
            # SciPy warns that a beta distribution's quantiles lack their last digits far out in a tail.
            warnings.simplefilter("ignore", RuntimeWarning)
            for index, (transform, marginal) in enumerate(zip(self.transforms, self.marginals, strict=True)):
                point = points[:, index]
                if transform == Transform.LOG:
                    values[:, index], log_slopes[:, index] = np.exp(point), -point
                elif transform == Transform.NORMAL_SCORE and marginal:
                    value = marginal.quantile(ndtr(point))
                    values[:, index] = np.where(np.abs(point) < _LARGEST_SCORE, value, np.nan)
                    log_slopes[:, index] = marginal.log_density(value) + point**2 / 2 + _LOG_ROOT_2_PI
        return values, log_slopes


def most_normal(
    values: np.ndarray, weights: np.ndarray, marginals: Sequence[Distribution | None], positive: np.ndarray
) -> Coordinates:
    """The coordinates in which one normal distribution gives `values` (point, variable) most likelihood.

    `weights` sum to 1, and only a variable that is `positive` by nature can take logarithms. The search
    changes one variable at a time. It starts from each transform for all, since the two variables of a ridge
    gain only if both change.
    """
    count = values.shape[1]
    candidates = [Coordinates([transform] * count, marginals).of(values) for transform in Transform]
    points, log_slopes = (np.concatenate(parts, axis=1) for parts in zip(*candidates, strict=True))
    has_score = np.array([marginal is not None for marginal in marginals])
    has_score &= np.abs(points[:, -count:]).max(axis=0) < _LARGEST_SEEN
    allowed = np.concatenate([np.ones(count, bool), positive, has_score])
    allowed &= np.isfinite(points + log_slopes).all(axis=0)
    covariance = np.cov(np.where(allowed, points, 0.0).T, aweights=weights, bias=True)
    gains = np.where(allowed, weights @ np.where(allowed, log_slopes, 0.0), -np.inf)
    spreads = np.sqrt(np.maximum(np.diag(covariance), np.finfo(float).tiny))
    # The small addition keeps the matrix regular where the points are few or coincide.
    correlation = covariance / spreads / spreads[:, None] + 1e-12 * np.eye(len(spreads))
    gains -= np.log(spreads)
    found = [
        _improved(np.where(allowed[start], start, np.arange(count)), correlation, gains)
        for start in np.arange(len(allowed)).reshape(-1, count)
    ]
    best = max(found, key=lambda at: gains[at].sum() - np.linalg.slogdet(correlation[np.ix_(at, at)])[1] / 2)
    return Coordinates((best // count).tolist(), marginals)


def _improved(columns: np.ndarray, correlation: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """One pass, in which each variable takes the candidate that the others predict best."""
    count = len(columns)
    for index in range(count):
        others, own = columns[np.arange(count) != index], index + count * np.arange(len(Transform))
        rows = correlation[others]
        explained = (rows[:, own] * np.linalg.solve(rows[:, others], rows[:, own])).sum(axis=0)
        columns[index] = own[np.argmax(gains[own] - np.log(np.maximum(1 - explained, 1e-12)) / 2)]
    return columns


def _transformed(transform: int, marginal: Distribution | None, value: Any, xp: Any) -> tuple[Any, Any]:
    with np.errstate(all="ignore"):
        if transform == Transform.LOG:
            point = xp.log(value)
            return point, -point
        if transform == Transform.NORMAL_SCORE and marginal:
            score = special_functions(xp).ndtri(xp.clip(marginal.share_below(value, xp), _EDGE, 1 - _EDGE))
            return score, marginal.log_density(value, xp) + score**2 / 2 + _LOG_ROOT_2_PI
    return value, xp.zeros_like(value)
