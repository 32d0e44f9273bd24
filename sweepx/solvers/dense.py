"""Small dense linear algebra in plain array operations, so that no solver loop calls LAPACK."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_LARGEST_UNROLLED = 8


@jax.jit
def lu(matrix: Array) -> Array:
    """L D U without pivoting, in one array whose diagonal holds the reciprocals of the pivots."""
    index = np.arange(len(matrix))
    for k in index:
        reciprocal = 1 / matrix[k, k]
        multipliers = matrix[:, k] * reciprocal
        below, right = (index > k)[:, None], index > k
        column = jnp.where(index == k, reciprocal, multipliers)[:, None]
        matrix = jnp.where(below & right, matrix - multipliers[:, None] * matrix[k], matrix)
        matrix = jnp.where((index >= k)[:, None] & (index == k), column, matrix)
    return jnp.where(index[:, None] < index, matrix * jnp.diagonal(matrix)[:, None], matrix)


@jax.jit
def lu_solve(factors: Array, x: Array) -> Array:
    index = np.arange(len(x))
    for k in index[:-1]:
        x = jnp.where(index > k, x - factors[:, k] * x[k], x)
    x = x * jnp.diagonal(factors)
    for k in index[:0:-1]:
        x = jnp.where(index < k, x - factors[:, k] * x[k], x)
    return x


@jax.jit
def inverse(matrix: Array) -> Array:
    """Gauss-Jordan elimination with scaled row pivoting. A singular matrix gives infinities or NaN."""
    size = len(matrix)
    index = jnp.arange(size)
    row_sizes = lax.stop_gradient(jnp.max(jnp.abs(matrix), axis=1, keepdims=True))

    def eliminate(k: Array, both: Array) -> Array:
        # Selects, not indices: every sample of a batch may choose another pivot.
        is_k = index == k
        column = jnp.sum(jnp.where(is_k, both[:, :size], 0), axis=1)
        is_pivot = index == jnp.argmax(jnp.where(index >= k, jnp.abs(column), -1))
        pivot_row = _row(both, is_pivot) / jnp.sum(jnp.where(is_pivot, column, 0))
        both = both - column[:, None] * pivot_row
        both = jnp.where(is_pivot[:, None], _row(both, is_k), both)
        return jnp.where(is_k[:, None], pivot_row, both)

    both = jnp.concatenate([matrix, jnp.eye(size)], axis=1) / row_sizes
    return lax.fori_loop(0, size, eliminate, both, unroll=size <= _LARGEST_UNROLLED)[:, size:]


def _row(matrix: Array, chosen: Array) -> Array:
    return jnp.sum(jnp.where(chosen[:, None], matrix, 0), axis=0)
