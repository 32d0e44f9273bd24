"""The sparse solver for rates that hold long sums, such as a mean over all the states.

A state that reads such a sum depends on every term of it, so the Jacobian is dense. With each sum as one more
unknown, it is sparse but for a border of a few rows and columns, and its LU fills in nothing more.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sweepx.solvers.linear.sparse.lu import SparseFactors, take
from sweepx.solvers.linear.sparse.solver import ColouredJacobian, Sparse
from sweepx.solvers.linear.sparse.sums import with_sums


class Bordered(Sparse):
    """The entries are those of a larger Jacobian, with the equation `terms - sum = 0` for each sum.

    `pattern` is that of the Jacobian of `with_sums`. `owners` has the number of the sum of each term.
    """

    def __init__(self, pattern: np.ndarray, mass: np.ndarray, owners: np.ndarray) -> None:
        self._owners, self.border = owners, pattern.shape[1] - mass.size
        equations = np.append(np.arange(mass.size), mass.size + owners)
        rows, columns = np.nonzero(pattern)
        square = np.diag(np.arange(pattern.shape[1]) >= mass.size)
        square[equations[rows], columns] = True
        super().__init__(square, np.pad(mass, (0, self.border)), ColouredJacobian(pattern, rows, columns))
        places = np.zeros(square.shape, np.int32)
        places[self.rows, self.columns] = np.arange(self.rows.size)
        self._targets = places[equations[rows], columns]
        self._constant = -1.0 * ((self.rows == self.columns) & (self.rows >= mass.size))

    def linearise(self, function: Callable[[Array], Array], y: Array) -> tuple[Array, Array]:
        extended, owners = with_sums(function, y)
        assert np.array_equal(owners, self._owners), "the rates hold other sums than their pattern"
        value, slopes = self._coloured.evaluate(extended, self._padded(y, 0.0))
        return value[: y.size], jnp.asarray(self._constant).at[self._targets].add(slopes)

    def times(self, jacobian: Array, vector: Array) -> Array:
        # A sum may read earlier ones. Each pass through the border takes the next into account.
        terms, size = jnp.where(self._constant == 0, jacobian, 0), vector.size
        depth = 1 + self.border * bool(np.any((self.rows > self.columns) & (self.columns >= size)))

        def through_border(_: Array, sums: Array) -> Array:
            return Sparse.times(self, terms, jnp.append(vector, sums))[size:]

        sums = lax.fori_loop(0, depth, through_border, jnp.zeros(self.border))
        return super().times(terms, jnp.append(vector, sums))[:size]

    def decompose(self, jacobian: Array, diagonal: Array) -> SparseFactors:
        return super().decompose(jacobian, self._padded(diagonal, 0.0))

    def substitute(self, decomposed: SparseFactors, b: Array) -> Array:
        return super().substitute(decomposed, self._padded(b, 0.0))[: b.size]

    def kept_rows(self, keep: Array) -> Array:
        return take(self._padded(keep, True), self.rows)

    def to_dense(self, jacobian: Any, xp: Any = jnp) -> Any:
        whole, size = super().to_dense(jacobian, xp), self.size - self.border
        response = xp.linalg.solve(whole[..., size:, size:], whole[..., size:, :size])
        return whole[..., :size, :size] - whole[..., :size, size:] @ response

    def _padded(self, vector: Array, value: Any) -> Array:
        return jnp.pad(vector, (0, self.border), constant_values=value)
