"""The cost of a fit: minus twice the logarithm of the likelihood and the priors, up to a constant.

Errors are independent, and normal or, for the robust loss, from Student's t distribution (Lange, Little and
Taylor 1989, J. Am. Stat. Assoc. 84, 881-896). Estimated error variances are profiled out: at every point they
take their maximum-likelihood values. So the cost is a function of the unknowns alone, and its gradient is
that of a weighted sum of squares with those variances held fixed.

A *misfit* is the model minus the data, over the stated standard deviation. Methods that take `xp` work with
`numpy` or `jax.numpy`.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sweepx.analysis.likelihood.observations import KNOWN, Observations
from sweepx.analysis.likelihood.predictions import Predictions
from sweepx.analysis.likelihood.unknowns import Unknowns

#: The degrees of freedom of Student's t distribution in the robust loss. Assumed: a common choice.
ROBUST_DEGREES = 4.0
ROUNDING = 2e-15  # the relative accuracy of a model that needs no solver

#: Reweighting steps for the robust variances. The count is fixed, so that JAX can trace them.
_SCALE_ITERATIONS = 40


class Linearisation(NamedTuple):
    """The cost and its Gauss-Newton model, at each of a batch of positions.

    Near a position, the cost changes as the squared length of `residuals + jacobian @ step`.
    """

    cost: np.ndarray  # (set); infinite where the model failed
    residuals: np.ndarray  # (set, residual): the weighted misfits of the data, then those of the priors
    jacobian: np.ndarray  # (set, residual, unknown)
    noise: np.ndarray  # (set): how far the cost can be off because the model is not solved exactly


@dataclass(frozen=True)
class Loss:
    """The cost as a function of the predictions.

    `data` has no held-out observations. `accuracy` is the relative error of the predictions.
    """

    data: Observations
    unknowns: Unknowns
    robust: bool = False
    accuracy: float = ROUNDING

    @cached_property
    def targets(self) -> np.ndarray:
        """What is fitted to: the observations on their fitted scale, then the centres of the priors."""
        return np.concatenate([self.data.scaled(self.data.value), self._priors[1]])

    @cached_property
    def members(self) -> np.ndarray:
        """1 where an observation belongs to an error group, else 0, as (observation, group)."""
        return (self.data.group[:, None] == np.arange(self.data.group.max(initial=KNOWN) + 1)).astype(float)

    def misfits(self, values: Any, predictions: Any, targets: Any = None, xp: Any = np) -> tuple[Any, Any]:
        """The misfits of the data (..., observation) and of the priors (..., prior).

        `targets` takes the place of the measured ones, as in a bootstrap.
        """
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
        """The maximum-likelihood factor on each observation's stated variance; 1 where that is known."""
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
        """The weights of iteratively reweighted least squares, from squared standardised residuals."""
        return (ROBUST_DEGREES + 1) / (ROBUST_DEGREES + squares) if self.robust else 1 + 0 * squares

    def psi_moments(self, misfits: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """The means of ψ', ψ'² and ψ² over each observation's error group, as (3, observation).

        ψ is the derivative of half the cost by a standardised residual, as in M-estimation. All three are 1
        for least squares. For stated errors they are expectations under Student's distribution (for ψ'², the
        squared expectation of ψ'). For estimated errors they come from the residuals, which need not follow
        that distribution.
        """
        if not self.robust:
            return np.ones((3, len(misfits)))
        squares = (misfits**2 + self._floor) / variances
        weights = self.weights(squares)
        psi_slope = weights * (ROBUST_DEGREES - squares) / (ROBUST_DEGREES + squares)
        means = (
            np.array([psi_slope, psi_slope**2, weights**2 * squares])
            @ self.members
            / self.members.sum(axis=0)
        )
        expected = ((ROBUST_DEGREES + 1) / (ROBUST_DEGREES + 3)) ** np.array([[1], [2], [1]])
        return np.where(self.data.group == KNOWN, expected, means @ self.members.T)

    def cost(self, misfits: Any, of_priors: Any, variances: Any, xp: Any = np) -> Any:
        """The cost, from both results of `misfits` and that of `variances`."""
        terms = (misfits**2 + self._floor) / variances
        if self.robust:
            terms = (ROBUST_DEGREES + 1) * xp.log1p(terms / ROBUST_DEGREES)
        return (terms + xp.log(variances)).sum(axis=-1) + (of_priors**2).sum(axis=-1)

    def slopes(self, position: np.ndarray, predicted: Predictions) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives of both results of `misfits` by the position, each as (set, misfit, unknown)."""
        index, _, spread, log = self._priors
        values, chain = self.unknowns.values(position), self.unknowns.slope(position)
        of_priors = np.zeros((len(position), len(index), len(self.unknowns)))
        with np.errstate(all="ignore"):
            of_priors[:, np.arange(len(index)), index] = 1 / (spread * np.where(log, values[:, index], 1.0))
            per_error = 1 / (self.data.sd * np.where(self.data.log, predicted.value, 1.0))
            return predicted.slope * per_error[..., None] * chain[:, None], of_priors * chain[:, None]

    def linearise(
        self, position: np.ndarray, predicted: Predictions, targets: np.ndarray | None = None
    ) -> Linearisation:
        """The cost and its Gauss-Newton model at each `position` (set, unknown), from its predictions."""
        with np.errstate(all="ignore"):
            misfits, of_priors = self.misfits(self.unknowns.values(position), predicted.value, targets)
            variances = self.variances(misfits)
            cost = self.cost(misfits, of_priors, variances)
            root = np.sqrt(self.weights((misfits**2 + self._floor) / variances) / variances)
            slopes, prior_slopes = self.slopes(position, predicted)
            residuals = np.concatenate([root * misfits, of_priors], axis=1)
            jacobian = np.concatenate([root[..., None] * slopes, prior_slopes], axis=1)
            model_error = (
                root * self.accuracy * np.where(self.data.log, 1.0, np.abs(predicted.value)) / self.data.sd
            )
            noise = (model_error * (2 * np.abs(root * misfits) + model_error)).sum(
                axis=1
            ) + ROUNDING * np.abs(cost)
            valid = np.isfinite(cost) & np.isfinite((jacobian**2).sum(axis=(1, 2)))
        return Linearisation(np.where(valid, cost, np.inf), residuals, jacobian, noise)

    @cached_property
    def _floor(self) -> np.ndarray:
        """The squared numerical error of the model, which is added to each squared misfit of an error group.

        It keeps an estimated variance above 0, so that exact data have a finite cost.
        """
        sizes = np.where(self.data.log, 1.0, self.data.value) / self.data.sd
        squares = self.members @ (sizes**2 @ self.members / self.members.sum(axis=0))
        return np.where(self.data.group == KNOWN, 0.0, self.accuracy**2 * np.where(squares > 0, squares, 1.0))

    @cached_property
    def _priors(self) -> tuple[np.ndarray, ...]:
        """The index, centre, spread and `log` of each unknown that has a prior."""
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
