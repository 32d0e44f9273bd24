"""The cost of a fit: minus twice the logarithm of the likelihood and the priors, up to a constant.

An error that is estimated takes, at every point, the size that is most likely there. So the cost is a
function of the unknowns alone, and its gradient is that of a sum of squares with those errors held.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sweepx.analysis.likelihood.observations import KNOWN, Observations
from sweepx.analysis.likelihood.predictions import Predicted
from sweepx.analysis.likelihood.unknowns import Unknowns

ROBUST_DEGREES = 4.0  # of Student's t distribution; a common choice, and assumed here
ROUNDING = 2e-15  # the relative accuracy of a model that needs no solver

_SCALE_ITERATIONS = 40


class Linearisation(NamedTuple):
    """Near each point, the cost changes as the squared length of `residuals + jacobian @ step`."""

    cost: np.ndarray  # infinite where the model failed
    residuals: np.ndarray
    jacobian: np.ndarray
    noise: np.ndarray  # how far the cost can be off because the model is not solved exactly


@dataclass(frozen=True)
class Loss:
    """`accuracy` is the relative error of the predictions. `data` has nothing that is held out."""

    data: Observations
    unknowns: Unknowns
    robust: bool = False
    accuracy: float = ROUNDING

    @cached_property
    def targets(self) -> np.ndarray:
        """The observations on their scale, then the centres of the priors."""
        return np.concatenate([self.data.scaled(self.data.value), self._priors[1]])

    @cached_property
    def members(self) -> np.ndarray:
        """As (observation, group), 1 where the observation's error has that group's factor."""
        return (self.data.group[:, None] == np.arange(self.data.group.max(initial=KNOWN) + 1)).astype(float)

    def misfits(self, values: Any, predictions: Any, targets: Any = None, xp: Any = np) -> tuple[Any, Any]:
        """Model minus data over the stated errors, and the same for the priors."""
        targets = self.targets if targets is None else targets
        index, _, spread, log = self._priors
        chosen = values[..., index]
        with np.errstate(all="ignore"):
            of_priors = (
                xp.where(log, xp.log(xp.where(log, chosen, 1.0)), chosen) - targets[..., len(self.data) :]
            )
            of_data = (self.data.scaled(predictions, xp) - targets[..., : len(self.data)]) / self.data.sd
        return of_data, of_priors / spread

    def variances(self, misfits: Any, xp: Any = np) -> Any:
        """For each observation, the square of the most likely factor on its error."""
        members = self.members
        if not members.size:
            return xp.ones_like(misfits)

        def mean(weights: Any) -> Any:
            sums = xp.einsum("...n,ng->...g", weights * (misfits**2 + self._floor), members)
            means = sums / xp.einsum("...n,ng->...g", weights, members)
            return xp.where(self.data.group == KNOWN, 1.0, means[..., self.data.group])

        variances = mean(xp.ones_like(misfits))
        for _ in range(_SCALE_ITERATIONS if self.robust else 0):
            variances = mean(self.weights((misfits**2 + self._floor) / variances))
        return variances

    def weights(self, squares: Any) -> Any:
        """How much a residual of this squared size counts, against one under plain least squares."""
        return (ROBUST_DEGREES + 1) / (ROBUST_DEGREES + squares) if self.robust else 1 + 0 * squares

    def moments(self, misfits: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """For each observation, three means over its group: the curvature of half the cost by a standardised
        residual, its square, and the square of the slope.

        Estimated errors take them from the residuals, which need not follow Student's distribution.
        """
        if not self.robust:
            return np.ones((3, len(misfits)))
        squares = (misfits**2 + self._floor) / variances
        weights = self.weights(squares)
        bend = weights * (ROBUST_DEGREES - squares) / (ROBUST_DEGREES + squares)
        means = np.array([bend, bend**2, weights**2 * squares]) @ self.members / self.members.sum(axis=0)
        expected = ((ROBUST_DEGREES + 1) / (ROBUST_DEGREES + 3)) ** np.array([[1], [2], [1]])
        return np.where(self.data.group == KNOWN, expected, means @ self.members.T)

    def cost(self, misfits: Any, of_priors: Any, variances: Any, xp: Any = np) -> Any:
        terms = (misfits**2 + self._floor) / variances
        if self.robust:
            terms = (ROBUST_DEGREES + 1) * xp.log1p(terms / ROBUST_DEGREES)
        return (terms + xp.log(variances)).sum(axis=-1) + (of_priors**2).sum(axis=-1)

    def slopes(self, position: np.ndarray, predicted: Predicted) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives of both parts of `misfits` by the position."""
        index, _, spread, log = self._priors
        values, chain = self.unknowns.values(position), self.unknowns.slope(position)
        of_priors = np.zeros((len(position), len(index), len(self.unknowns)))
        with np.errstate(all="ignore"):
            of_priors[:, np.arange(len(index)), index] = 1 / (spread * np.where(log, values[:, index], 1.0))
            per_error = 1 / (self.data.sd * np.where(self.data.log, predicted.value, 1.0))
            return predicted.slope * per_error[..., None] * chain[:, None], of_priors * chain[:, None]

    def local(
        self, position: np.ndarray, predicted: Predicted, targets: np.ndarray | None = None
    ) -> Linearisation:
        with np.errstate(all="ignore"):
            misfits, of_priors = self.misfits(self.unknowns.values(position), predicted.value, targets)
            variances = self.variances(misfits)
            cost = self.cost(misfits, of_priors, variances)
            root = np.sqrt(self.weights((misfits**2 + self._floor) / variances) / variances)
            slopes, prior_slopes = self.slopes(position, predicted)
            residuals = np.concatenate([root * misfits, of_priors], axis=1)
            jacobian = np.concatenate([root[..., None] * slopes, prior_slopes], axis=1)
            blur = root * self.accuracy * np.where(self.data.log, 1.0, np.abs(predicted.value)) / self.data.sd
            noise = (blur * (2 * np.abs(root * misfits) + blur)).sum(axis=1) + ROUNDING * np.abs(cost)
            sound = np.isfinite(cost) & np.isfinite((jacobian**2).sum(axis=(1, 2)))
        return Linearisation(np.where(sound, cost, np.inf), residuals, jacobian, noise)

    @cached_property
    def _floor(self) -> np.ndarray:
        """No error is estimated as smaller than the model's own, so that exact data have a finite cost."""
        sizes = np.where(self.data.log, 1.0, self.data.value) / self.data.sd
        squares = self.members @ (sizes**2 @ self.members / self.members.sum(axis=0))
        return np.where(self.data.group == KNOWN, 0.0, self.accuracy**2 * np.where(squares > 0, squares, 1.0))

    @cached_property
    def _priors(self) -> tuple[np.ndarray, ...]:
        given = [(index, unknown.prior) for index, unknown in enumerate(self.unknowns) if unknown.prior]
        return (
            np.array([index for index, _ in given], int),
            np.array([prior.centre for _, prior in given], float),
            np.array([prior.spread for _, prior in given], float),
            np.array([prior.log for _, prior in given], bool),
        )

    @property
    def prior_spreads(self) -> np.ndarray:
        return self._priors[2]
