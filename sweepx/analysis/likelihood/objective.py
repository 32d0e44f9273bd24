"""The definition of a fit, and its cost as evaluated on compiled kernels."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sweepx.analysis.likelihood.error_formulas import ErrorFormula
from sweepx.analysis.likelihood.loss import Linearisation, Loss
from sweepx.analysis.likelihood.observations import KNOWN, Observations
from sweepx.analysis.likelihood.predictions import Compile, PredictionBatch, Predictions, Predictor
from sweepx.analysis.likelihood.unknowns import Unknown, Unknowns

#: The most entries that the Jacobians of one batch may have together.
_MOST_SLOPES = 4_000_000
#: The start and the bounds of an error that is an unknown, as shares of the size of its values. Assumed:
#: wide enough for any instrument.
_ERROR_SIZES = np.array([0.1, 1e-6, 10.0])


@dataclass(frozen=True)
class FitProblem:
    """All that defines a fit. It holds no compiled kernel.

    The held-out observations come last in `data`. `robust`, `accuracy` and `formulas` are those of `Loss`.
    """

    unknowns: Unknowns
    data: Observations
    batches: Sequence[PredictionBatch]
    robust: bool
    accuracy: float
    formulas: Sequence[ErrorFormula] = ()

    @cached_property
    def loss(self) -> Loss:
        return Loss(self.data[~self.data.held_out], self.unknowns, self.robust, self.accuracy, self.formulas)

    @property
    def fitted_batches(self) -> list[PredictionBatch]:
        return [batch for batch in self.batches if not batch.held_out]

    def with_values(self, values: Mapping[str, float]) -> "FitProblem":
        """The same fit with other values of inputs that are not estimated, as at a point of a grid."""
        batches = [replace(batch, rows=batch.rows.copy()) for batch in self.batches]
        for batch in batches:
            batch.rows[:, [batch.problem.inputs.index(name) for name in values]] = list(values.values())
        return replace(self, batches=batches, formulas=[each.with_values(values) for each in self.formulas])

    def with_error_unknowns(self, groups: Sequence[int]) -> "FitProblem":
        """The same likelihood, with an unknown for the error of each of these groups, which are then gone.

        A variance can be profiled out only in a search, and only if none of its values is censored.
        """
        problem, data = self, self.data
        sd, chosen = data.sd.copy(), data.sd_formula.copy()
        for group in groups:
            members = data.group == group
            outputs, first = set(data.output[members]), int(np.argmax(members))
            name, size, unit = "error_factor", float(self.loss.group_sizes[group]), ""
            if len(outputs) == 1 and not np.ptp(sd[members]):
                name, size, unit = "error", size * sd[first], "" if data.log[first] else data.unit[first]
                sd[members] = 1.0
            name += f".{data.output[first] if len(outputs) == 1 else 'shared'}"
            name += f".{group + 1}" * (name in problem.unknowns.names)
            problem = problem.with_error_unknown(name, unit, *(size * _ERROR_SIZES))
            chosen[members] = len(problem.formulas) - 1
        kept = np.setdiff1d(data.group, [KNOWN, *groups])
        numbers = np.where(np.isin(data.group, kept), np.searchsorted(kept, data.group), KNOWN)
        return replace(problem, data=replace(data, sd=sd, sd_formula=chosen, group=numbers))

    def with_error_unknown(self, name: str, unit: str, start: float, low: float, high: float) -> "FitProblem":
        """With one more unknown, loguniform between its bounds, and a last formula that gives it."""
        from sweepx.analysis.sampling.distributions import distribution

        prior = distribution("loguniform", {"min": low, "max": high})
        unknown = Unknown(name, start, low, high, True, unit, prior, of_errors=True)
        formula = ErrorFormula.of_unknown(name, len(self.unknowns), self.data.experiment_number.max() + 1)
        return replace(self, unknowns=Unknowns([*self.unknowns, unknown]), formulas=[*self.formulas, formula])

    @property
    def time_unit(self) -> str:
        """The unit of the observations' times; empty if the experiments differ in it."""
        units = {
            "cycles" if b.problem.solve.mode == "cycles" else b.problem.model.time_unit for b in self.batches
        }
        return units.pop() if len(units) == 1 else ""

    def at_once(self, wanted: int) -> int:
        """How many positions to evaluate together: `wanted`, or fewer if their Jacobians are too large."""
        return max(1, min(wanted, _MOST_SLOPES // (max(len(self.data), self.loss.size) * len(self.unknowns))))


class Objective:
    """Evaluates the cost of a `FitProblem` and its derivatives, for a batch of points at a time."""

    def __init__(self, fit_problem: FitProblem, compile_: Compile) -> None:
        self.fit_problem, self.unknowns, self.loss = fit_problem, fit_problem.unknowns, fit_problem.loss
        self.compile = compile_
        self.predict = Predictor(fit_problem.fitted_batches, len(self.loss.data), compile_)

    def without_slopes(self, values: np.ndarray, of: Callable[[np.ndarray, Predictions], Any]) -> np.ndarray:
        """`of(values, predictions)` for any number of sets, in pieces that fit in memory."""
        predict, size = replace(self.predict, slopes=False), max(1, _MOST_SLOPES // self.loss.size)
        pieces = np.split(values, range(size, len(values), size))
        return np.concatenate([of(piece, predict(piece)) for piece in pieces])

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
