"""The `LinearSolver` that stores only the entries that can be other than zero."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweepx.solvers.linear.base import LinearSolver
from sweepx.solvers.linear.sparse.arnoldi import rightmost_by_arnoldi
from sweepx.solvers.linear.sparse.ordering import colour_columns, match_rows, order_pivots
from sweepx.solvers.linear.sparse.tables import LUTables, take
from sweepx.solvers.linear.spectrum import LeadingEigenvalue


class Sparse(LinearSolver):
    """Stores a Jacobian as the vector of its entries at `rows` and `columns`.

    Pivots are ordered once, from the mask `pattern`, and never swapped. `mass` is 0 for an algebraic row. It
    matters only if such a row lacks its own unknown, and must then change places with another.
    """

    def __init__(self, pattern: np.ndarray, mass: np.ndarray | None = None) -> None:
        self.size = size = len(pattern)
        self._row_order = match_rows(pattern, np.zeros(size, bool) if mass is None else mass == 0)
        with_diagonal = pattern | np.eye(size, dtype=bool)
        self.rows, self.columns = (index.astype(np.int32) for index in np.nonzero(with_diagonal))
        colours = colour_columns(with_diagonal)
        self.colours = int(colours.max()) + 1
        self._seeds = (colours == np.arange(self.colours)[:, None]).astype(float)
        self._compressed = (colours[self.columns] * size + self.rows).astype(np.int32)
        self._on_diagonal = self.rows == self.columns

        structure = with_diagonal[self._row_order]
        np.fill_diagonal(structure, pattern[self._row_order].diagonal())
        self.program = LUTables(order_pivots(structure))
        places = self.program.places[np.argsort(self._row_order)[self.rows], self.columns]
        self._filling = np.full(self.program.entries, len(places), dtype=np.int32)
        self._filling[places] = np.arange(len(places))

    def linearise(self, function: Callable[[Array], Array], y: Array) -> tuple[Array, Array]:
        value, pushed = jax.vmap(lambda seed: jax.jvp(function, (y,), (seed,)), out_axes=(None, 0))(
            self._seeds
        )
        return value, take(pushed.ravel(), self._compressed)

    def times(self, jacobian: Array, vector: Array) -> Array:
        terms = jacobian * take(vector, self.columns)
        return jnp.zeros(self.size).at[self.rows].add(terms, mode="promise_in_bounds")

    def decompose(self, jacobian: Array, diagonal: Array) -> Any:
        shifted = jnp.where(self._on_diagonal, take(diagonal, self.rows) - jacobian, -jacobian)
        return self.program.decompose(take(jnp.concatenate([shifted, np.zeros(1)]), self._filling))

    def substitute(self, decomposed: Any, b: Array) -> Array:
        swapped = (self._row_order != np.arange(self.size)).any()
        return self.program.substitute(decomposed, take(b, self._row_order) if swapped else b)

    def rightmost(self, jacobian: Array, mass: np.ndarray, scale: Array, keep: Array) -> LeadingEigenvalue:
        """By Arnoldi's method, which can miss an oscillation far faster than the slowest change."""
        held = jnp.where(take(keep, self.rows), jacobian, 0)
        weights = mass / scale

        def resolvent(shift: Array) -> tuple[Callable[[Array], Array], Array]:
            factors = self.factor(held, jnp.where(keep, shift * mass, 1))
            pivots = 1 / factors.decomposed.reciprocals
            hint = jnp.max(jnp.where(mass != 0, -pivots, 0))
            return lambda vector: self.solve(factors, vector * scale) * weights, hint

        return rightmost_by_arnoldi(resolvent, keep & (mass != 0))

    def to_dense(self, jacobian: Array) -> Array:
        return jnp.zeros((self.size, self.size)).at[self.rows, self.columns].set(jacobian)
