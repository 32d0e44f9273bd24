"""What the Jacobian at the optimum says about the errors of the data and of the estimates."""

from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from sweepx.analysis.likelihood.loss import Loss
from sweepx.analysis.likelihood.observations import KNOWN
from sweepx.analysis.likelihood.predictions import Predicted

LEVEL = 0.95

# With columns of length 1, a smaller singular value is rounding, and a smaller part in its direction is too.
_NULL, _TAKES_PART = 1e-9, 1e-6
_MANY_DEGREES = 1e9
_ADRIFT = 100.0  # a standard error, in strides


class Inverse:
    """The inverse of `matrix.T @ matrix`, over the directions that the matrix can see."""

    def __init__(self, matrix: np.ndarray) -> None:
        count = matrix.shape[1]
        self.lengths = np.linalg.norm(matrix, axis=0)
        scale = np.where(self.lengths > 0, self.lengths, 1.0)
        padded = np.pad(matrix / scale, ((0, max(0, count - len(matrix))), (0, 0)))
        left, self.sizes, right = np.linalg.svd(padded, full_matrices=False)
        seen = self.sizes > _NULL
        self.rank = int(seen.sum())
        #: The unknowns that can move without any change to the residuals.
        self.unseen = np.linalg.norm(right[~seen], axis=0) > _TAKES_PART
        self.leverage = (left[: len(matrix), seen] ** 2).sum(axis=1)
        root = right[seen].T / self.sizes[seen] / scale[:, None]
        self.covariance = root @ root.T
        #: How much each residual moves each estimate.
        self.influence = root @ left[: len(matrix), seen].T

    @property
    def errors(self) -> np.ndarray:
        return np.where(self.unseen, np.inf, np.sqrt(np.diag(self.covariance)))


class Linearised:
    """Errors and covariances are of positions. Bounds play no part: they would make errors look small."""

    def __init__(self, loss: Loss, position: np.ndarray, predicted: Predicted) -> None:
        self.loss, self.unknowns, self.position = loss, loss.unknowns, position
        self.values, data = loss.unknowns.values(position), loss.data
        fitted = Predicted(*(part[:, : len(data)] for part in predicted))
        self.predictions = fitted.value[0]
        self.misfits, _ = loss.misfits(self.values, self.predictions)
        slopes, of_priors = (part[0] for part in loss.slopes(position[None], fitted))

        def weighted(weights: np.ndarray) -> np.ndarray:
            return np.concatenate([slopes * np.sqrt(weights)[:, None], of_priors])

        # The most likely errors are too small, since the estimates have absorbed part of the scatter.
        likeliest = loss.variances(self.misfits)
        bend, bend_squared, pull_squared = loss.moments(self.misfits, likeliest)
        self._biased = Inverse(weighted(bend / likeliest))
        counts = loss.members.sum(axis=0)
        self._group_degrees = np.maximum(counts - self._biased.leverage[: len(data)] @ loss.members, 0.5)
        correction = np.where(data.group == KNOWN, 1.0, loss.members @ (counts / self._group_degrees))
        #: On each observation's stated error.
        self.factors = np.sqrt(likeliest * correction)
        # Huber's variance of an M-estimate, with his factor for few values. Both are 1 for least squares.
        few = 1 + (1 - 1 / correction) * (bend_squared / bend**2 - 1)
        self.jacobian = weighted((bend / few / self.factors) ** 2 / pull_squared)
        self.inverse = Inverse(self.jacobian)
        self.without_priors = Inverse(self.jacobian[: len(data)]) if len(of_priors) else self.inverse
        self.leverage = self.inverse.leverage[: len(data)]
        self.errors = self.inverse.errors
        local = loss.local(position[None], fitted)
        self.cost, self.noise = float(local.cost[0]), float(local.noise[0])
        self.half_gradient = local.residuals[0] @ local.jacobian[0]

    @cached_property
    def degrees(self) -> np.ndarray:
        """Of freedom of each standard error, by Satterthwaite's rule. Many, if the errors are given."""
        shares = self.inverse.influence**2
        doubt = ((shares[:, : len(self.loss.data)] @ self.loss.members) ** 2 / self._group_degrees).sum(
            axis=1
        )
        degrees = np.divide(shares.sum(axis=1) ** 2, doubt, out=np.full_like(doubt, np.inf), where=doubt > 0)
        return np.minimum(degrees, _MANY_DEGREES)

    @cached_property
    def multiples(self) -> np.ndarray:
        """How many standard errors the interval reaches to either side."""
        return stdtrit(self.degrees, (1 + LEVEL) / 2) * np.sqrt(1 + self._weighing_doubt())

    def _weighing_doubt(self) -> np.ndarray:
        """The share that each variance gains because estimated errors weigh their group against the rest.

        This is Kenward and Roger's adjustment. It is 0 if all values have one error, or stated ones.
        """
        added = np.zeros(len(self.unknowns))
        for members, degrees in zip(self.loss.members.T, self._group_degrees, strict=True):
            rows = np.flatnonzero(members)
            influence = self.inverse.influence[:, rows]
            # How the other values answer what this group does to each estimate.
            answer = influence @ self.jacobian[rows] @ np.delete(self.inverse.influence, rows, axis=1)
            added += 4 / degrees * (answer**2).sum(axis=1)
        variances = np.diag(self.inverse.covariance)
        return np.divide(added, variances, out=np.zeros_like(added), where=variances > 0)

    @cached_property
    def thresholds(self) -> np.ndarray:
        """The rise of the cost at the ends of a profile interval; exact for a linear model with one error."""
        biased, unbiased = np.diag(self._biased.covariance), np.diag(self.inverse.covariance)
        inflation = np.divide(unbiased, biased, out=np.ones_like(biased), where=biased > 0)
        return inflation * self.degrees * np.log1p(self.multiples**2 / self.degrees)

    def adrift(self, errors: np.ndarray) -> np.ndarray:
        """The unknowns that these errors leave so free that a search would not move them."""
        return errors > _ADRIFT * self.unknowns.stride(self.position)

    @property
    def interval(self) -> np.ndarray:
        """The low and the high positions, which may lie beyond the bounds."""
        return self.position + np.outer([-1, 1], self.multiples * self.errors)

    @property
    def correlation(self) -> np.ndarray:
        """The limit, 1 or -1, for a pair that is tied exactly. NaN for an unknown with no effect."""
        covariance, inverse = self.inverse.covariance, self.inverse
        if inverse.unseen.any():
            unit = self.jacobian / np.where(inverse.lengths > 0, inverse.lengths, 1.0)
            _, sizes, right = np.linalg.svd(unit.T @ unit)
            covariance = right.T / np.maximum(sizes, 1e-13) @ right
        spread = np.where(inverse.lengths > 0, np.sqrt(np.diag(covariance)), np.nan)
        return np.clip(covariance / np.outer(spread, spread), -1, 1)

    @cached_property
    def directions(self) -> tuple[np.ndarray, np.ndarray]:
        """Singular values, largest first, and vectors of the data's residuals by relative changes."""
        sizes = np.where(self.values == 0, self.unknowns.size, self.values)
        matrix = self.jacobian[: len(self.loss.data)] * np.where(self.unknowns.log, 1.0, sizes)
        padded = np.pad(matrix, ((0, max(0, matrix.shape[1] - len(matrix))), (0, 0)))
        _, singular, right = np.linalg.svd(padded, full_matrices=False)
        singular[self.without_priors.rank :] = 0
        leading = right[np.arange(len(right)), np.abs(right).round(9).argmax(axis=1)]
        return singular, right * np.sign(leading)[:, None]

    @property
    def collinearity(self) -> float:
        """1 if the unknowns act on the data independently; large if some can make up for others."""
        inverse = self.without_priors
        return float(1 / inverse.sizes[-1]) if inverse.rank == len(inverse.sizes) else np.inf
