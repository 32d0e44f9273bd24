"""From values of the unknowns to a prediction of every observation, with its derivatives."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from sweepx.engine import Kernel
    from sweepx.problem.problem import Problem

#: Gives the kernel of a problem's function, cached under a key.
Compile = Callable[["Problem", Callable[..., Any], str], "Kernel"]


@dataclass(frozen=True)
class ObservationOperator:
    """The linear map from one variable of a batch's runs to its observations.

    Each observation is a weighted sum of entries of the variable in one run, as in an interpolation between
    two depths.
    """

    variable: str
    #: The index of each observation among all those of the fit.
    observation: np.ndarray
    #: For each observation, its row of the batch.
    run: np.ndarray
    #: Indices into the flattened variable, as (observation, term). `weights` has the same shape.
    entries: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True)
class PredictionBatch:
    """Runs of one problem at the same output times, which one call of a kernel evaluates."""

    problem: "Problem"
    shared: Mapping[str, np.ndarray]
    #: The problem's inputs, as (run, input).
    rows: np.ndarray
    #: The names of the inputs that are estimated.
    varied: Sequence[str]
    #: The index of the unknown that sets each of those inputs, as (run, varied input).
    unknowns: np.ndarray
    operators: Sequence[ObservationOperator]
    held_out: bool
    #: Whether `shared["times"]` came from the data, in which case other times may be asked for.
    timed: bool

    def kernel(self, compile_: Compile, slopes: bool = True) -> "Kernel":
        """The kernel that gives the outputs and, with `slopes`, their derivatives by the varied inputs."""
        if not (self.varied and slopes):
            return compile_(self.problem, self.problem.function, "")
        return compile_(self.problem, self.problem.jacobian(self.varied), f"jacobian {' '.join(self.varied)}")

    def rows_at(self, values: np.ndarray) -> np.ndarray:
        """The rows with `values` (set, unknown) filled in, as (set, run, input)."""
        rows = np.tile(self.rows, (len(values), 1, 1))
        rows[:, :, [self.problem.inputs.index(name) for name in self.varied]] = values[:, self.unknowns]
        return rows


class Predictions(NamedTuple):
    """The model's prediction of every observation, for several sets of values of the unknowns."""

    value: np.ndarray  # (set, observation); NaN where the run failed
    slope: np.ndarray  # (set, observation, unknown): derivatives by the values, not the positions
    status: np.ndarray  # (set, observation): that of the observation's run


@dataclass(frozen=True)
class Predictor:
    """Predicts all `size` observations for `values` (set, unknown), on compiled kernels.

    Without `slopes`, those of the result have no unknowns.
    """

    batches: Sequence[PredictionBatch]
    size: int
    compile: Compile
    slopes: bool = True

    def __call__(self, values: np.ndarray) -> Predictions:
        sets, count = len(values), values.shape[1] * self.slopes
        shape = (sets, self.size)
        found = Predictions(np.full(shape, np.nan), np.zeros((*shape, count)), np.zeros(shape, np.int16))
        for batch in self.batches:
            runs = len(batch.rows)
            rows = batch.rows_at(values).reshape(sets * runs, -1)
            results = batch.kernel(self.compile, self.slopes).evaluate(rows, batch.shared)
            for operator in batch.operators:
                at, where = (slice(None), operator.run[:, None], operator.entries), operator.observation
                found.status[:, where] = results["status"].reshape(sets, runs)[:, operator.run]
                terms = results[operator.variable].reshape(sets, runs, -1)[at]
                with np.errstate(invalid="ignore"):  # An output may be infinite.
                    found.value[:, where] = (terms * operator.weights).sum(axis=2)
                if batch.varied and self.slopes:
                    terms = results[f"d:{operator.variable}"].reshape(sets, runs, -1, len(batch.varied))[at]
                    slopes = (terms * operator.weights[..., None]).sum(axis=2)
                    found.slope[:, where[:, None], batch.unknowns[operator.run]] = slopes
        return found


def traced_predictions(batches: Sequence[PredictionBatch], size: int, values: Any) -> Any:
    """The `size` predictions for one set of values, in pure JAX, for `jit`, `vmap` and `grad`."""
    import jax
    import jax.numpy as jnp

    def run(batch: PredictionBatch, row: Any, own: Any) -> Any:
        estimated = dict(zip(batch.varied, own, strict=True))
        inputs = [estimated.get(name, row[column]) for column, name in enumerate(batch.problem.inputs)]
        return batch.problem.function(inputs, batch.shared)

    predictions = jnp.full(size, jnp.nan)
    for batch in batches:
        results = jax.vmap(lambda row, own, batch=batch: run(batch, row, own))(
            batch.rows, values[batch.unknowns]
        )
        for operator in batch.operators:
            terms = results[operator.variable].reshape(len(batch.rows), -1)[
                operator.run[:, None], operator.entries
            ]
            predictions = predictions.at[operator.observation].set((terms * operator.weights).sum(axis=1))
    return predictions
