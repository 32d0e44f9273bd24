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
    and `bounds` has a (min, max) for each name. Only `log_density` enforces them.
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
        loss, (misfits, of_priors, variances) = self._fit_problem.loss, self._misfits(values)
        cost = loss.cost(misfits, of_priors, variances, jnp)
        return jnp.where(jnp.isnan(cost), jnp.inf, cost)

    def log_density(self, values: Any) -> Any:
        """The logarithm of the posterior density of the values, up to a constant, in pure JAX, for a sampler.

        It is minus infinity outside the `bounds`. A value without a prior is uniform between them. An error
        that is estimated has Jeffreys's prior and is integrated out; under the robust loss, approximately.

        Args:
            values: One value for each of `names`, in the model's units: an array, or a dict by name.
        """
        cost, unknowns = self(values), self._fit_problem.unknowns
        values = jnp.asarray(self._in_order(values, jnp), float)
        # The cost has a lognormal prior as a density of the logarithm, whose peak is the median.
        is_lognormal = np.array([bool(unknown.prior and unknown.prior.log) for unknown in unknowns])
        density = -cost / 2 - jnp.sum(jnp.log(jnp.where(is_lognormal & (values > 0), values, 1.0)))
        return jnp.where(jnp.all((unknowns.min <= values) & (values <= unknowns.max)), density, -jnp.inf)

    def residuals(self, values: Any) -> Any:
        """The weighted residuals, in pure JAX.

        Args:
            values: One value for each of `names`, in the model's units: an array, or a dict by name.

        Returns:
            A vector of the data minus the model, over the stated errors, followed by the same for the priors.
        """
        return -jnp.concatenate(self._misfits(values)[:2])

    def value_and_grad(self, values: Any) -> tuple[Any, np.ndarray]:
        """The cost and its gradient, from the compiled kernels.

        Args:
            values: One value for each of `names` in the model's units, or a row of them for each of many
                sets; or a dict by name.

        Returns:
            The cost and its gradient by the values, with a leading axis for many sets. Where the model fails,
                the cost is infinite and the gradient NaN.
        """
        sets = np.asarray(self._in_order(values, np), float)
        if sets.ndim not in (1, 2) or sets.shape[-1] != len(self.names):
            raise InputError(
                f"give a value for each of {', '.join(self.names)}, not an array of {sets.shape}."
            )
        cost, gradient = self._objective.cost_and_gradient(np.atleast_2d(sets))
        return (cost, gradient) if sets.ndim == 2 else (float(cost[0]), gradient[0])

    def _misfits(self, values: Any) -> tuple[Any, Any, Any]:
        values, loss = jnp.asarray(self._in_order(values, jnp), float), self._fit_problem.loss
        if values.shape != (len(self.names),):
            raise InputError(f"give one value for each of {', '.join(self.names)}. For many, use jax.vmap.")
        predictions = traced_predictions(self._fit_problem.fitted_batches, len(loss.data), values)
        misfits, of_priors = loss.misfits(values, predictions, xp=jnp)
        return misfits, of_priors, loss.variances(misfits, jnp)

    def _in_order(self, values: Any, xp: Any) -> Any:
        if not isinstance(values, Mapping):
            return values
        for name in values:
            if name not in self.names:
                raise InputError(unknown_name("estimated parameter", name, self.names))
        if lacking := [name for name in self.names if name not in values]:
            raise InputError(f"there is no value for {', '.join(lacking)}.")
        return xp.stack([xp.asarray(values[name]) for name in self.names], axis=-1)
