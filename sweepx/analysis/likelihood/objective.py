"""The definition of a fit, and its cost as evaluated on compiled kernels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sweepx.analysis.likelihood.loss import Linearisation, Loss
from sweepx.analysis.likelihood.observations import Observations
from sweepx.analysis.likelihood.predictions import Compile, PredictionBatch, Predictions, Predictor
from sweepx.analysis.likelihood.unknowns import Unknowns

#: The most entries that the Jacobians of one batch may have together.
_MOST_SLOPES = 4_000_000


@dataclass(frozen=True)
class FitProblem:
    """All that defines a fit. It holds no compiled kernel.

    The held-out observations come last in `data`. `robust` and `accuracy` are those of `Loss`.
    """

    unknowns: Unknowns
    data: Observations
    batches: Sequence[PredictionBatch]
    robust: bool
    accuracy: float

    @cached_property
    def loss(self) -> Loss:
        return Loss(self.data[~self.data.held_out], self.unknowns, self.robust, self.accuracy)

    @property
    def fitted_batches(self) -> list[PredictionBatch]:
        return [batch for batch in self.batches if not batch.held_out]

    def with_values(self, values: Mapping[str, float]) -> "FitProblem":
        """The same fit with other values of inputs that are not estimated, as at a point of a grid."""
        batches = [replace(batch, rows=batch.rows.copy()) for batch in self.batches]
        for batch in batches:
            batch.rows[:, [batch.problem.inputs.index(name) for name in values]] = list(values.values())
        return replace(self, batches=batches)

    def at_once(self, wanted: int) -> int:
        """How many positions to evaluate together: `wanted`, or fewer if their Jacobians are too large."""
        return max(1, min(wanted, _MOST_SLOPES // (len(self.data) * len(self.unknowns))))


class Objective:
    """Evaluates the cost of a `FitProblem` and its derivatives, for a batch of points at a time."""

    def __init__(self, fit_problem: FitProblem, compile_: Compile) -> None:
        self.fit_problem, self.unknowns, self.loss = fit_problem, fit_problem.unknowns, fit_problem.loss
        self.compile = compile_
        self.predict = Predictor(fit_problem.fitted_batches, len(self.loss.data), compile_)

    def linearise(self, position: np.ndarray, targets: np.ndarray | None = None) -> Linearisation:
        """The cost and its Gauss-Newton model at each `position` (set, unknown)."""
        return self.loss.linearise(position, self.predict(self.unknowns.values(position)), targets)

    def cost_and_gradient(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cost (set) and its gradient (set, unknown) by the values, which may lie beyond the bounds.

        Where the model fails, the cost is infinite and the gradient NaN.
        """
        plain = Unknowns([replace(unknown, log=False, min=-np.inf, max=np.inf) for unknown in self.unknowns])
        linear = replace(self.loss, unknowns=plain).linearise(values, self.predict(values))
        with np.errstate(all="ignore"):
            gradient = 2 * (linear.residuals[..., None] * linear.jacobian).sum(axis=1)
        return linear.cost, np.where(np.isfinite(linear.cost)[:, None], gradient, np.nan)

    def predict_all(self, position: np.ndarray) -> Predictions:
        """The predictions at one position, those of the held-out observations included."""
        predictor = Predictor(self.fit_problem.batches, len(self.fit_problem.data), self.compile)
        return predictor(self.unknowns.values(position[None]))
