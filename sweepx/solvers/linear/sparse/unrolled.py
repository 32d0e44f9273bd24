"""The `LinearSolver` for a few states: a sparse LU, written out in scalars.

Under `vmap` each scalar is a plain vector of samples, which XLA runs several times faster than a batch of
small matrices.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweepx.solvers.linear.base import Dense
from sweepx.solvers.linear.sparse.ordering import order_pivots

Entries = dict[tuple[int, int], Array]


class Unrolled(Dense):
    """The Jacobian is a matrix, of which only the entries in the mask `pattern` are read."""

    def __init__(self, pattern: np.ndarray) -> None:
        self._places = np.argwhere(pattern).tolist()
        self._pivots = [(k, below.tolist(), right.tolist()) for k, below, right in order_pivots(pattern)]
        # A step solves six times, and one trace serves them all.
        self._substitute, self._times = jax.jit(self._solved), jax.jit(self._product)

    def times(self, jacobian: Array, vector: Array) -> Array:
        return self._times(jacobian, vector)

    def decompose(self, jacobian: Array, diagonal: Array) -> Entries:
        """L D U, with the reciprocals of D."""
        entries = {(i, j): -jacobian[i, j] for i, j in self._places}
        for k, below, right in self._pivots:
            reciprocal = entries[k, k] = 1 / (diagonal[k] + entries.get((k, k), 0.0))
            entries |= {(k, j): entries[k, j] * reciprocal for j in right}
            for i in below:
                entries |= {(i, j): entries.get((i, j), 0.0) - entries[i, k] * entries[k, j] for j in right}
                entries[i, k] *= reciprocal
        return entries

    def substitute(self, decomposed: Entries, b: Array) -> Array:
        return self._substitute(decomposed, b)

    def _product(self, jacobian: Array, vector: Array) -> Array:
        x, rows = list(vector), [jnp.zeros(())] * len(vector)
        for i, j in self._places:
            rows[i] += jacobian[i, j] * x[j]
        return jnp.stack(rows)

    def _solved(self, entries: Entries, b: Array) -> Array:
        x = list(b)
        for k, below, _ in self._pivots:
            for i in below:
                x[i] -= entries[i, k] * x[k]
        done: list[int] = []
        for k, _, right in reversed(self._pivots):
            x[k] *= entries[k, k]
            for j in sorted(right, key=done.index):  # The newest comes last, for a shorter critical path.
                x[k] -= entries[k, j] * x[j]
            done.append(k)
        return jnp.stack(x)
