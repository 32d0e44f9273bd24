"""An LU and its solves, written out in scalars: the fastest, but its code grows with every operation.

Under `vmap` each scalar is a plain vector of samples, which XLA runs several times faster than a batch of
small matrices. The operations are those of `lax`, which trace several times faster than Python's operators.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sweepx.solvers.linear.sparse.lu import LUProgram, SparseFactors
from sweepx.solvers.linear.sparse.ordering import Pivot


class UnrolledLU(LUProgram):
    def __init__(self, pivots: list[Pivot], rows: np.ndarray, columns: np.ndarray) -> None:
        self._places = list(zip(rows.tolist(), columns.tolist(), strict=True))
        self._pivots = [(k, below.tolist(), right.tolist()) for k, below, right in pivots]
        self._outside = [
            place
            for k, below, right in self._pivots
            for place in (*((i, k) for i in below), *((k, j) for j in right))
        ]
        # A step factorises and solves several times, and one trace serves them all.
        self._decompose, self._substitute = jax.jit(self._factorised), jax.jit(self._solved)

    def decompose(self, entries: Array) -> SparseFactors:
        return self._decompose(entries)  # type: ignore[no-any-return]

    def substitute(self, decomposed: SparseFactors, b: Array) -> Array:
        return self._substitute(decomposed, b)  # type: ignore[no-any-return]

    def _factorised(self, given: Array) -> SparseFactors:
        """L D U. The multipliers are the entries at `_outside` the diagonal."""
        entries = dict(zip(self._places, jnp.unstack(given), strict=True))
        for k, below, right in self._pivots:
            reciprocal = entries[k, k] = 1 / entries.get((k, k), jnp.zeros(()))
            entries |= {(k, j): lax.mul(entries[k, j], reciprocal) for j in right}
            for i in below:
                for j in right:
                    product = lax.mul(entries[i, k], entries[k, j])
                    entries[i, j] = lax.sub(entries[i, j], product) if (i, j) in entries else lax.neg(product)
                entries[i, k] = lax.mul(entries[i, k], reciprocal)
        reciprocals = jnp.stack([entries[k, k] for k in range(len(self._pivots))])
        outside = [entries[place] for place in self._outside]
        return SparseFactors(jnp.stack(outside) if outside else jnp.zeros(0), reciprocals)

    def _solved(self, decomposed: SparseFactors, b: Array) -> Array:
        entries = dict(zip(self._outside, jnp.unstack(decomposed.multipliers), strict=True))
        x, reciprocals = list(jnp.unstack(b)), jnp.unstack(decomposed.reciprocals)
        for k, below, _ in self._pivots:
            for i in below:
                x[i] = lax.sub(x[i], lax.mul(entries[i, k], x[k]))
        done: dict[int, int] = {}
        for k, _, right in reversed(self._pivots):
            x[k] = lax.mul(x[k], reciprocals[k])
            for j in sorted(right, key=done.__getitem__):  # The newest comes last: a shorter critical path.
                x[k] = lax.sub(x[k], lax.mul(entries[k, j], x[j]))
            done[k] = len(done)
        return jnp.stack(x)


def unrolled_product(rows: list[int], columns: list[int], entries: Array, vector: Array) -> Array:
    """The product of a sparse matrix, which has an entry in every row, and a vector."""
    x, sums = jnp.unstack(vector), dict[int, Array]()
    for i, j, entry in zip(rows, columns, jnp.unstack(entries), strict=True):
        term = lax.mul(entry, x[j])
        sums[i] = lax.add(sums[i], term) if i in sums else term
    return jnp.stack([sums[i] for i in range(len(x))])
