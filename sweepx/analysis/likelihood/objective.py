"""A loss joined to the kernels that predict its data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sweepx.analysis.fit.least_squares import Found, minimise
from sweepx.analysis.likelihood.loss import Linearisation, Loss
from sweepx.analysis.likelihood.observations import Observations
from sweepx.analysis.likelihood.predictions import Compile, Predicted, PredictionBatch, Predictor
from sweepx.analysis.likelihood.unknowns import Unknowns

SEARCH_TOLERANCE = 1e-6  # in the cost, which is a thousandth of a standard error
FINAL_TOLERANCE = 1e-18

_MOST_SLOPES = 4_000_000  # numbers in the Jacobians of one batch


@dataclass(frozen=True)
class FitProblem:
    """All that defines a fit, and no kernel. The observations that are held out come last."""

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
        """With other values of inputs that are not estimated."""
        batches = [replace(batch, rows=batch.rows.copy()) for batch in self.batches]
        for batch in batches:
            batch.rows[:, [batch.problem.inputs.index(name) for name in values]] = list(values.values())
        return replace(self, batches=batches)

    def at_once(self, wanted: int) -> int:
        """How many searches to run together, so that memory stays small."""
        return max(1, min(wanted, _MOST_SLOPES // (len(self.data) * len(self.unknowns))))


class Objective:
    def __init__(self, task: FitProblem, compile_: Compile, most_iterations: int) -> None:
        self.task, self.unknowns, self.loss = task, task.unknowns, task.loss
        self.compile, self.most_iterations = compile_, most_iterations
        self.predict = Predictor(task.fitted_batches, len(self.loss.data), compile_)

    def local(self, position: np.ndarray, targets: np.ndarray | None = None) -> Linearisation:
        return self.loss.local(position, self.predict(self.unknowns.values(position)), targets)

    def cost_and_gradient(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By the values themselves, within the bounds or not. The gradient is NaN where the model fails."""
        plain = Unknowns([replace(unknown, log=False, min=-np.inf, max=np.inf) for unknown in self.unknowns])
        local = replace(self.loss, unknowns=plain).local(values, self.predict(values))
        with np.errstate(all="ignore"):
            gradient = 2 * (local.residuals[..., None] * local.jacobian).sum(axis=1)
        return local.cost, np.where(np.isfinite(local.cost)[:, None], gradient, np.nan)

    def predict_all(self, position: np.ndarray) -> Predicted:
        """At one position, with the observations that are held out."""
        predictor = Predictor(self.task.batches, len(self.task.data), self.compile)
        return predictor(self.unknowns.values(position[None]))

    def minimise(
        self,
        starts: np.ndarray,
        tolerance: float = SEARCH_TOLERANCE,
        *,
        held: np.ndarray | None = None,
        targets: np.ndarray | None = None,
    ) -> Found:
        """`targets` gives each search data of its own."""

        def evaluate(position: np.ndarray, rows: np.ndarray) -> Linearisation:
            return self.local(position, None if targets is None else targets[rows])

        return minimise(evaluate, self.unknowns, starts, tolerance, self.most_iterations, held)
