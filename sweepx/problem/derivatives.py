"""The derivatives of a problem's outputs by its inputs: in forward mode, and as a rule for JAX."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweepx.formulas.lazy_jax import Array, jax, jnp
from sweepx.status import DOUBTS, Status

Shared = Mapping[str, Any]
Results = dict[str, Array]

COUNTS = ("status", "steps", DOUBTS)
"""The results that are whole numbers, and have no derivative."""


@dataclass(frozen=True)
class Differentiable:
    """`solve(row, shared)` gives the `outputs` and COUNTS for a list of scalars, by way of while loops."""

    solve: Callable[[list[Array], Shared], Results]
    outputs: Collection[str]

    def __call__(self, row: list[Array], shared: Shared) -> Results:
        """As `solve`, but it works in reverse mode too. Only the scalars that vary are differentiated."""

        @jax.custom_jvp
        def solved(values: list[Array], shared: Shared) -> Results:
            return self.solve(values, shared)

        def solved_jvp(primals: Any, tangents: Any) -> tuple[Results, Any]:
            # Reverse mode cannot pass through a while loop, but it can transpose this product with the
            # Jacobian, which forward mode gives.
            zero = jax.custom_derivatives.SymbolicZero
            varied = [index for index, tangent in enumerate(tangents[0]) if not isinstance(tangent, zero)]
            results, derivatives = self.with_derivatives(primals[0], primals[1], varied)
            change = jnp.stack([tangents[0][index] for index in varied])
            unchanged = {name: np.zeros((), jax.dtypes.float0) for name in COUNTS}
            return results, {name: derivatives[name] @ change for name in self.outputs} | unchanged

        solved.defjvp(solved_jvp, symbolic_zeros=True)
        results = solved(row, jax.lax.stop_gradient(dict(shared)))
        return {name: results[name] for name in (*self.outputs, *COUNTS)}

    def with_derivatives(
        self, row: list[Array], shared: Shared, varied: Sequence[int]
    ) -> tuple[Results, Results]:
        """The results, and each output's derivatives by the row's entries `varied`, on a new last axis."""
        from sweepx.solvers.system import fail
        from sweepx.solvers.tangents import jacobian

        def of_varied(x: Array) -> Results:
            changed = {index: x[position] for position, index in enumerate(varied)}
            return self.solve([changed.get(index, value) for index, value in enumerate(row)], shared)

        results, derivatives = jacobian(of_varied, jnp.stack([row[index] for index in varied]))
        status = results["status"]
        for name in self.outputs:
            lost = ~jnp.isfinite(derivatives[name]) & jnp.isfinite(results[name])[..., None]
            status = fail(status, jnp.any(lost), Status.NOT_FINITE)
        for name in self.outputs:
            results[name] = jnp.where(status == 0, results[name], jnp.nan)
            # An infinite output, such as an `until_time` that is never reached, has the derivative 0.
            slope = jnp.where(jnp.isinf(results[name])[..., None], 0, derivatives[name])
            derivatives[name] = jnp.where(jnp.isnan(results[name])[..., None], jnp.nan, slope)
        return {name: results[name] for name in (*self.outputs, *COUNTS)} | {"status": status}, derivatives
