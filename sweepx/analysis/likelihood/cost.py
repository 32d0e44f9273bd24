"""A fit's cost as a function, for an optimiser or a sampler of one's own."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from sweepx.analysis.likelihood.objective import FitProblem, Objective
from sweepx.analysis.likelihood.predictions import Compile, traced_predictions
from sweepx.errors import InputError, unknown_name


class Cost:
    """Minus twice the log likelihood, with the priors, up to a constant. Made by `sweepx.objective`.

    Values are in the model's units, in the order of `names`, or in a dict by name. `start` is the study's,
    and `bounds` has a (min, max) for each name. Only `log_density` and `log_densities` enforce them.
    """

    def __init__(self, fit_problem: FitProblem, compile_: Compile) -> None:
        unknowns = fit_problem.unknowns
        self.names, self.start = list(unknowns.names), unknowns.start.copy()
        self.bounds = [(unknown.min, unknown.max) for unknown in unknowns]
        self._fit_problem, self._objective = fit_problem, Objective(fit_problem, compile_)

    def __call__(self, values: Any) -> Any:
        """The cost, in pure JAX, for `jit`, `vmap` and `grad`. It is infinite where the model fails.

        Args:
            values: One value for each of `names`, in the model's units: an array, or a dict by name.
        """
        return self._fit_problem.loss.cost(*self._traced(values), jnp)

    def log_density(self, values: Any) -> Any:
        """The logarithm of the posterior density of the values, up to a constant, in pure JAX, for a sampler.

        It is minus infinity outside the `bounds`. A value without a prior is uniform between them. An error
        that is estimated has Jeffreys's prior and is integrated out; under the robust loss, approximately.

        Args:
            values: One value for each of `names`, in the model's units: an array, or a dict by name.
        """
        return self._log_density(*self._traced(values), jnp)

    def log_densities(self, values: Any) -> Any:
        """`log_density` of many sets at once, from compiled kernels without derivatives, as NumPy numbers.

        The model does not run for a set outside the `bounds`.

        Args:
            values: A row for each set, with one value for each of `names` in the model's units; or a dict of
                arrays by name, or a DataFrame. A single set gives a single number.
        """
        sets = self._sets(values)
        rows, unknowns = np.atleast_2d(sets), self._fit_problem.unknowns
        inside = unknowns.within_bounds(rows)
        found = np.full(len(rows), -np.inf)
        if inside.any():
            found[inside] = self._objective.without_slopes(
                rows[inside], lambda values, predicted: self._log_density(values, predicted.value, np)
            )
        return found if sets.ndim == 2 else float(found[0])

    def residuals(self, values: Any) -> Any:
        """The weighted residuals, in pure JAX.

        Args:
            values: One value for each of `names`, in the model's units: an array, or a dict by name.

        Returns:
            A vector of the data minus the model, over the stated errors, followed by the same for the normal
                and lognormal priors. Where errors are formulas or autocorrelated, or there are other priors,
                the cost has more terms than their squares.
        """
        loss, (values, predictions) = self._fit_problem.loss, self._traced(values)
        misfits = loss.misfits(values, predictions, xp=jnp).value
        return -jnp.concatenate([misfits, loss.priors.misfits(values, xp=jnp)])

    def value_and_grad(self, values: Any) -> tuple[Any, np.ndarray]:
        """The cost and its gradient, from the compiled kernels.

        Args:
            values: One value for each of `names` in the model's units, or a row of them for each of many
                sets; or a dict by name.

        Returns:
            The cost and its gradient by the values, with a leading axis for many sets. Where the model fails,
                the cost is infinite and the gradient NaN.
        """
        sets = self._sets(values)
        cost, gradient = self._objective.cost_and_gradient(np.atleast_2d(sets))
        return (cost, gradient) if sets.ndim == 2 else (float(cost[0]), gradient[0])

    def _log_density(self, values: Any, predictions: Any, xp: Any) -> Any:
        loss, unknowns = self._fit_problem.loss, self._fit_problem.unknowns
        density = loss.priors.log_slope(values, xp) - loss.cost(values, predictions, xp) / 2
        inside = unknowns.within_bounds(values)
        return xp.where(inside & ~xp.isnan(density), density, -np.inf)

    def _sets(self, values: Any) -> np.ndarray:
        sets = np.asarray(self._in_order(values, np), float)
        if sets.ndim not in (1, 2) or sets.shape[-1] != len(self.names):
            raise InputError(
                f"give a value for each of {', '.join(self.names)}, not an array of {sets.shape}."
            )
        return sets

    def _traced(self, values: Any) -> tuple[Any, Any]:
        """One set of values as an array, and its predictions."""
        values, problem = jnp.asarray(self._in_order(values, jnp), float), self._fit_problem
        if values.shape != (len(self.names),):
            raise InputError(f"give one value for each of {', '.join(self.names)}. For many, use jax.vmap.")
        return values, traced_predictions(problem.fitted_batches, len(problem.loss.data), values)

    def _in_order(self, values: Any, xp: Any) -> Any:
        # A DataFrame or a Series counts by its labels, if it has any.
        if hasattr(values, "keys") and any(isinstance(name, str) for name in values.keys()):  # noqa: SIM118
            values = dict(values)
        if not isinstance(values, Mapping):
            return values
        for name in values:
            if name not in self.names:
                raise InputError(unknown_name("estimated parameter", name, self.names))
        if lacking := [name for name in self.names if name not in values]:
            raise InputError(f"there is no value for {', '.join(lacking)}.")
        return xp.stack([xp.asarray(values[name]) for name in self.names], axis=-1)
