"""LU and its solves as loops over tables of indices, so that their code is short for any model.

Each step of a loop does a fixed number of multiply-and-subtract operations, none of which reads what
another writes. That suits XLA, which pays for every step, and costs `lanes` only the few idle places.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sweepx.solvers.sparse.ordering import Pivot

_WIDTHS = (4, 8, 16, 32)
_STEP_OVERHEAD = 4  # What a step costs besides its operations, in operations.
_FLAT_GATHER = lax.GatherDimensionNumbers((), (0,), (0,))
_FLAT_SCATTER = lax.ScatterDimensionNumbers((), (0,), (0,))
_IN_BOUNDS = lax.GatherScatterMode.PROMISE_IN_BOUNDS


def take(array: Array, indices: Array | np.ndarray) -> Array:
    """`array[indices]` without the arithmetic for negative indices."""
    return lax.gather(array, indices[..., None], _FLAT_GATHER, (1,), mode=_IN_BOUNDS)


class Decomposed(NamedTuple):
    multipliers: Array
    """The entries of L and U over their columns' pivots, in the order in which a solve reads them."""
    reciprocals: Array


class Program:
    """The tables for one order of pivots.

    `places[i, j]` is where entry `(i, j)` lives in the array that `decompose` takes. Two more places
    follow the entries, a zero and a one, for idle operations to work on.
    """

    def __init__(self, pivots: list[Pivot]) -> None:
        size = len(pivots)
        self.places = np.full((size, size), -1, dtype=np.int32)
        self.entries = 0
        for index, below, right in pivots:
            count = 1 + len(below) + len(right)
            own = np.arange(self.entries, self.entries + count)
            self.places[index, index] = own[0]
            self.places[below, index], self.places[index, right] = np.split(own[1:], [len(below)])
            self.entries += count
        self.operations = sum(len(pivot.below) * len(pivot.right) for pivot in pivots)
        self._diagonal = self.places.diagonal().copy()
        self._updates, self._inversions = self._plan_elimination(pivots)
        self._targets, self._sources, self._multipliers, self._pivots = self._plan_substitution(pivots)

    def decompose(self, entries: Array) -> Decomposed:
        work = _eliminate(jnp.concatenate([entries, np.array([0.0, 1.0])]), self._updates, self._inversions)
        multipliers = take(work, self._multipliers) * take(work, self._pivots)
        return Decomposed(multipliers, take(work, self._diagonal))

    def substitute(self, decomposed: Decomposed, b: Array) -> Array:
        return _substitute(b, decomposed, self._targets, self._sources)

    def _plan_elimination(self, pivots: list[Pivot]) -> tuple[np.ndarray, np.ndarray]:
        zero, one = self.entries, self.entries + 1
        groups = []
        for index, below, right in pivots:
            parts = np.ix_(below, right), (below[:, None], index), (index, right), (index, index)
            columns = np.broadcast_arrays(*(self.places[part] for part in parts))
            groups.append((int(self._diagonal[index]), np.stack(columns, axis=-1).reshape(-1, 4).tolist()))

        def plan(width: int) -> _Schedule:
            schedule = _Schedule(width, self.entries)
            for pivot, operations in groups:
                schedule.invert(pivot)
                for operation in operations:
                    schedule.add(operation, operation[1:])
            return schedule

        best = _cheapest(plan)
        inversions = [best.inversions.get(step, one) for step in range(len(best.steps))]
        return best.table([zero] * 4), np.array(inversions, dtype=np.int32)[:, None]

    def _plan_substitution(self, pivots: list[Pivot]) -> tuple[np.ndarray, ...]:
        size = len(pivots)
        forward = [(row, pivot.state) for pivot in pivots for row in pivot.below.tolist()]
        backward = [(pivot.state, column) for pivot in pivots[::-1] for column in pivot.right.tolist()]
        rank = {pivot.state: position for position, pivot in enumerate(pivots)}
        backward.sort(key=lambda entry: -rank[entry[1]])

        def plan(width: int) -> _Schedule:
            schedule = _Schedule(width, size)
            for row, column in forward + backward:
                schedule.add([row, column, self.places[row, column], self._diagonal[column]], [column])
            return schedule

        table = _cheapest(plan).table([size, size, self.entries, self.entries])
        return tuple(np.ascontiguousarray(table[:, part]) for part in range(4))


class _Schedule:
    """Puts each operation in the first step that has room and that respects those placed before it."""

    def __init__(self, width: int, places: int) -> None:
        self.width = width
        self.steps: list[list[list[int]]] = [[]]
        self.inversions: dict[int, int] = {}
        self._readable = [0] * places
        self._writable = [0] * places
        self._next_with_room: dict[int, int] = {}

    def add(self, operation: list[int], reads: list[int]) -> None:
        """The operation subtracts from the place that it names first. A step reads before it writes."""
        target = operation[0]
        step = max(self._writable[target], *[self._readable[place] for place in reads])
        passed = []
        while step in self._next_with_room:
            passed.append(step)
            step = self._next_with_room[step]
        for full in passed:
            self._next_with_room[full] = step
        self._reach(step).append(operation)
        if len(self.steps[step]) == self.width:
            self._next_with_room[step] = step + 1
        self._readable[target] = max(self._readable[target], step + 1)
        for place in reads:
            self._writable[place] = max(self._writable[place], step)

    def invert(self, place: int) -> None:
        """A step can begin by taking one reciprocal."""
        step = self._readable[place]
        while step in self.inversions:
            step += 1
        self._reach(step)
        self.inversions[step], self._readable[place] = place, step

    def table(self, idle: list[int]) -> np.ndarray:
        """Indices by step, part of the operation, and operation."""
        padded = [step + [idle] * (self.width - len(step)) for step in self.steps]
        return np.ascontiguousarray(np.array(padded, dtype=np.int32).transpose(0, 2, 1))

    def _reach(self, step: int) -> list[list[int]]:
        self.steps.extend([] for _ in range(step + 1 - len(self.steps)))
        return self.steps[step]


def _cheapest(plan: Callable[[int], _Schedule]) -> _Schedule:
    def cost(schedule: _Schedule) -> int:
        return len(schedule.steps) * (schedule.width + _STEP_OVERHEAD)

    best = plan(_WIDTHS[0])
    for width in _WIDTHS[1:]:
        wider = plan(width)
        if cost(wider) >= cost(best):
            break
        best = wider
    return best


def _subtract(array: Array, indices: Array, amounts: Array) -> Array:
    return lax.scatter_add(array, indices[:, None], -amounts, _FLAT_SCATTER, mode=_IN_BOUNDS)


@jax.jit
def _eliminate(work: Array, updates: Array, inversions: Array) -> Array:
    def step(work: Array, row: tuple[Array, Array]) -> tuple[Array, None]:
        (target, left, upper, pivot), inverted = row
        reciprocal = 1 / take(work, inverted)
        work = lax.scatter(
            work, inverted[:, None], reciprocal, _FLAT_SCATTER, unique_indices=True, mode=_IN_BOUNDS
        )
        return _subtract(work, target, take(work, left) * take(work, pivot) * take(work, upper)), None

    return lax.scan(step, work, (updates, inversions))[0]


@jax.jit
def _substitute(b: Array, decomposed: Decomposed, targets: Array, sources: Array) -> Array:
    """Both triangles in one loop: with columns scaled by their pivots, each has a unit diagonal."""

    def step(x: Array, row: tuple[Array, Array, Array]) -> tuple[Array, None]:
        target, source, multiplier = row
        return _subtract(x, target, multiplier * take(x, source)), None

    x, _ = lax.scan(step, jnp.concatenate([b, np.zeros(1)]), (targets, sources, decomposed.multipliers))
    return x[:-1] * decomposed.reciprocals
