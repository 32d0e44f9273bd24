"""Clouds of points around the optima that a fit found, shaped by the Jacobian at each.

Tempering can miss a narrow mode that a search finds by its slope. The sampler proposes moves into these
clouds, and accepts them by the usual rule, so a poor guide costs time and biases nothing.
"""

from collections.abc import Mapping

import numpy as np

from sweepx.analysis.likelihood.objective import Objective
from sweepx.analysis.posterior.prior import JointPrior

_MOST_GUIDES, _MOST_TRIED = 8, 128
#: An optimum whose cost is higher by more has less than a millionth of the best one's density.
_MOST_EXCESS = 28.0
_DRAWS_PER_UNKNOWN, _FEWEST_PER_UNKNOWN = 200, 10


def guides_at(
    searched: Objective, sampled: Objective, prior: JointPrior, ends: Mapping[str, np.ndarray]
) -> list[np.ndarray]:
    """Values (draw, unknown) around each distinct optimum among the `ends` of searches, the best first.

    `sampled` is `searched` with an unknown for each error group.
    """
    order = np.argsort(ends["cost"], kind="stable")[: sampled.fit_problem.at_once(_MOST_TRIED)]
    order = order[ends["cost"][order] < ends["cost"].min() + _MOST_EXCESS]
    unknowns, random, count = sampled.unknowns, np.random.default_rng(0), len(sampled.unknowns)
    centres = unknowns.position(
        _with_errors(searched, sampled, searched.unknowns.values(ends["position"][order]))
    )
    linear = sampled.linearise(centres)
    # Where the data leave a direction open, the prior's width limits the cloud.
    widths = (
        np.ptp(np.quantile(unknowns.position(prior.draw(random, 1000)), [0.16, 0.84], axis=0), axis=0) / 2
    )
    guides, is_new = list[np.ndarray](), np.isfinite(linear.cost)
    while is_new.any() and len(guides) < _MOST_GUIDES:
        best = int(np.argmax(is_new))
        root = np.asarray(np.linalg.qr(np.vstack([linear.jacobian[best] * widths, np.eye(count)]), mode="r"))
        is_new &= ((((centres - centres[best]) / widths) @ root.T) ** 2).sum(axis=1) > 9 + count
        noise = random.standard_normal((count, _DRAWS_PER_UNKNOWN * count))
        cloud = centres[best] + np.linalg.solve(root, noise).T * widths
        cloud = unknowns.values(cloud[((unknowns.lower < cloud) & (cloud < unknowns.upper)).all(axis=1)])
        cloud = cloud[np.isfinite(prior.log_density(cloud))]
        if len(cloud) >= _FEWEST_PER_UNKNOWN * count:
            guides.append(cloud)
    return guides


def _with_errors(searched: Objective, sampled: Objective, values: np.ndarray) -> np.ndarray:
    """`values` with the likeliest error of each group appended."""
    loss = searched.loss
    if not loss.members.size:
        return values
    variances = searched.without_slopes(
        values, lambda at, found: loss.variances(loss.misfits(at, found.value).value)
    )
    errors = (np.sqrt(variances) * loss.data.sd / sampled.loss.data.sd)[:, loss.members.argmax(axis=0)]
    return np.clip(np.c_[values, errors], sampled.unknowns.min, sampled.unknowns.max)
