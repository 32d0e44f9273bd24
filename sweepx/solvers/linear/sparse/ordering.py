"""The work that is done once for a pattern: colouring its columns, and ordering its pivots."""

from typing import NamedTuple

import numpy as np


class Pivot(NamedTuple):
    """One step of Gaussian elimination, on the diagonal entry of `state`."""

    state: int
    below: np.ndarray
    """The rows from which the pivot's column is eliminated."""
    right: np.ndarray
    """The other columns in the pivot's row, which the elimination changes in those rows."""


def colour_columns(pattern: np.ndarray) -> np.ndarray:
    """A colour for each column, such that columns of one colour share no row and one `jvp` gives them all.

    The grouping is that of Curtis, Powell and Reid (1974), On the estimation of sparse Jacobian matrices,
    Journal of the Institute of Mathematics and its Applications 13. The next column to be coloured is the one
    whose neighbours have the most colours already: Brélaz (1979), New methods to color the vertices of a
    graph, Communications of the ACM 22.
    """
    size = pattern.shape[1]
    weights = pattern.astype(np.float32)
    clash = weights.T @ weights > 0
    colours = np.full(size, -1)
    barred = np.zeros((size + 1, size), dtype=bool)
    urgency = clash.sum(axis=0) / (size + 1)
    for _ in range(size):
        column = int(np.argmax(np.where(colours < 0, urgency, -1)))
        colour = colours[column] = np.argmin(barred[:, column])
        urgency += clash[column] & ~barred[colour]
        barred[colour] |= clash[column]
    return colours


def match_rows(pattern: np.ndarray, algebraic: np.ndarray) -> np.ndarray:
    """The row to pivot on for each column: its own, unless an algebraic equation lacks its own unknown."""
    rows, tied = np.arange(len(pattern)), np.flatnonzero(algebraic)
    if pattern[tied, tied].all():
        return rows
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import maximum_bipartite_matching

    matched = maximum_bipartite_matching(csr_array(pattern[np.ix_(tied, tied)]), perm_type="row")
    if (matched >= 0).all():
        rows[tied] = tied[matched]
    return rows


def order_pivots(pattern: np.ndarray) -> list[Pivot]:
    """Orders the diagonal pivots, taking next the one whose elimination costs the fewest operations.

    A diagonal entry that the pattern lacks, such as that of a controller's integral, holds only the solver's
    shift, which may be tiny. It waits until elimination has filled it in.

    Markowitz (1957), The elimination form of the inverse and its application to linear programming,
    Management Science 3.
    """
    size = len(pattern)
    filled = pattern.diagonal().copy()
    active = pattern & ~np.eye(size, dtype=bool)
    in_row, in_column = active.sum(axis=1), active.sum(axis=0)
    waiting = np.ones(size, dtype=bool)
    pivots = []
    for _ in range(size):
        cost = in_row * in_column + np.where(filled, 0, size**2)
        index = int(np.argmin(np.where(waiting, cost, np.inf)))
        below, right = np.flatnonzero(active[:, index]), np.flatnonzero(active[index])
        pivots.append(Pivot(index, below, right))
        waiting[index] = active[index] = active[:, index] = False
        both = np.intersect1d(below, right, assume_unique=True)
        active[np.ix_(below, right)] = True
        active[both, both], filled[both] = False, True
        in_row[below], in_column[right] = active[below].sum(axis=1), active[:, right].sum(axis=0)
    return pivots
