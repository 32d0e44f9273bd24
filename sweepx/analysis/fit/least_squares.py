"""A trust-region Levenberg-Marquardt method with bounds, which moves many searches in step.

Each iteration evaluates one trial point for every search that is still going, as one batch. SciPy's
`least_squares` serves one search at a time, and Optimistix's has no bounds.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from sweepx.analysis.likelihood.loss import Linearisation
from sweepx.analysis.likelihood.unknowns import Unknowns

#: Takes positions, and the number of the search that each belongs to.
Evaluate = Callable[[np.ndarray, np.ndarray], Linearisation]

_FIRST_RADIUS, _LARGEST_RADIUS, _SMALLEST_RADIUS = 1.0, 3.0, 1e-11
# A search that can go no further has converged if it is within a thirtieth of a standard error.
_CLOSE_ENOUGH = 1e-3
_MOST_BLIND_REJECTIONS = 3


class Outcome(IntEnum):
    """How a search ended. The numbers are stored in cubes."""

    CONVERGED = 0
    OUT_OF_ITERATIONS = 1
    STALLED = 2
    MODEL_FAILED = 3


class Found(NamedTuple):
    position: np.ndarray
    cost: np.ndarray
    noise: np.ndarray
    outcome: np.ndarray
    iterations: np.ndarray


def minimise(
    evaluate: Evaluate,
    unknowns: Unknowns,
    starts: np.ndarray,
    tolerance: float,
    most_iterations: int,
    held: np.ndarray | None = None,
) -> Found:
    """Searches from each start until the cost promises to fall by less than `tolerance`.

    Where `held`, a coordinate stays at its start. A trial at which the model fails only shortens the step.
    """
    searches = _Searches(evaluate, unknowns, starts, np.zeros(starts.shape, bool) if held is None else held)
    going = np.flatnonzero(np.isfinite(searches.cost))
    outcome = np.where(np.isfinite(searches.cost), Outcome.OUT_OF_ITERATIONS, Outcome.MODEL_FAILED)
    iterations = np.zeros(len(starts), int)
    for iteration in range(most_iterations + 1):
        promise, iterations[going] = searches.promise[going], iteration
        stuck = (searches.radius[going] < _SMALLEST_RADIUS) | (
            searches.blind[going] >= _MOST_BLIND_REJECTIONS
        )
        close = promise <= np.maximum(_CLOSE_ENOUGH, searches.noise[going])
        ended = stuck | (promise <= tolerance) | (close & (iteration == most_iterations))
        outcome[going[ended]] = np.where(close, Outcome.CONVERGED, Outcome.STALLED)[ended]
        going = going[~ended]
        if not len(going) or iteration == most_iterations:
            break
        searches.try_steps(going)
    return Found(searches.position, searches.cost, searches.noise, outcome, iterations)


class _Searches:
    def __init__(self, evaluate: Evaluate, unknowns: Unknowns, starts: np.ndarray, held: np.ndarray) -> None:
        self.evaluate, self.unknowns, self.held = evaluate, unknowns, held
        count = len(starts)
        self.radius, self.blind = np.full(count, _FIRST_RADIUS), np.zeros(count, int)
        self.position = starts.copy()
        first = evaluate(starts, np.arange(count))
        self.cost, self.noise = first.cost, first.noise
        self.matrix, self.residuals, self.free, self.promise = self._model(starts, first, np.arange(count))

    def try_steps(self, rows: np.ndarray) -> None:
        unknowns, here = self.unknowns, self.position[rows]
        stride, matrix, residuals = unknowns.stride(here), self.matrix[rows], self.residuals[rows]
        room = (unknowns.lower - here) / stride, (unknowns.upper - here) / stride
        step = bounded_step(matrix, residuals, self.radius[rows], room, self.free[rows])
        trial = np.clip(here + step * stride, unknowns.lower, unknowns.upper)
        trial = np.where(step <= room[0], unknowns.lower, np.where(step >= room[1], unknowns.upper, trial))
        there = self.evaluate(trial, rows)
        model = self._model(trial, there, rows)

        expected, fall, noise = gain(matrix, residuals, step), self.cost[rows] - there.cost, self.noise[rows]
        # Where the cost is too blurred to judge a step, the exact gradient still can.
        blind = (expected <= noise) & (fall >= -noise)
        onto_bound = (self.free[rows] & ~model[2]).any(axis=1) & (fall >= 0)
        accepted = np.where(blind, (model[3] < self.promise[rows]) | onto_bound, fall > 0)
        poor = ~accepted | (~blind & (fall < 0.25 * expected))
        good = blind | (fall > 0.75 * expected)
        length, radius = np.linalg.norm(step, axis=1), self.radius[rows]
        longer = np.minimum(np.maximum(radius, 2 * length), _LARGEST_RADIUS)
        self.radius[rows] = np.where(
            poor, length * np.where(accepted, 0.5, 0.3), np.where(good, longer, radius)
        )
        self.blind[rows] += blind & ~accepted

        kept = (self.position, self.cost, self.noise, self.matrix, self.residuals, self.free, self.promise)
        for array, new in zip(kept, (trial, there.cost, there.noise, *model), strict=True):
            array[rows[accepted]] = new[accepted]

    def _model(self, position: np.ndarray, local: Linearisation, rows: np.ndarray) -> tuple[np.ndarray, ...]:
        """The scaled linear problem at each position, which coordinates may move, and the gain in sight."""
        unknowns, sound = self.unknowns, np.isfinite(local.cost)
        jacobian = np.where(sound[:, None, None], local.jacobian, 0.0) * unknowns.stride(position)[:, None]
        matrix, residuals = compressed(jacobian, np.where(sound[:, None], local.residuals, 0.0))
        uphill = (matrix * residuals[..., None]).sum(axis=1)
        pressed = ((position <= unknowns.lower) & (uphill >= 0)) | (
            (position >= unknowns.upper) & (uphill <= 0)
        )
        free = ~self.held[rows] & ~pressed
        return matrix, residuals, free, np.where(sound, remaining_gain(matrix, residuals, free), np.inf)


_RANK = 1e-14  # of the largest singular value
_DAMPING_ITERATIONS = 30
_RADIUS_SLACK = 1.01


def compressed(jacobian: np.ndarray, residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A square problem with the same steps and gains, however many residuals there are."""
    count = jacobian.shape[-1]
    both = np.concatenate([jacobian, residuals[..., None]], axis=-1)
    padded = np.pad(both, ((0, 0), (0, max(0, count - both.shape[1])), (0, 0)))
    triangle = np.asarray(np.linalg.qr(padded, mode="r"))
    return triangle[:, :count, :count], triangle[:, :count, count]


def gain(matrix: np.ndarray, residuals: np.ndarray, step: np.ndarray) -> np.ndarray:
    change = (matrix * step[:, None]).sum(axis=-1)
    return -(change * (2 * residuals + change)).sum(axis=-1)


def remaining_gain(matrix: np.ndarray, residuals: np.ndarray, free: np.ndarray) -> np.ndarray:
    """What Gauss-Newton promises from steps of at most 1 along each singular direction."""
    sizes, parts, _ = _decomposed(matrix, residuals, free)
    change = np.minimum(np.abs(parts), sizes)
    return (change * (2 * np.abs(parts) - change)).sum(axis=-1)


def bounded_step(
    matrix: np.ndarray,
    residuals: np.ndarray,
    radius: np.ndarray,
    room: tuple[np.ndarray, np.ndarray],
    free: np.ndarray,
) -> np.ndarray:
    """Heads for the best step, holds the first coordinate that meets the edge of `room`, and solves again."""
    step, free, rows = np.zeros(residuals.shape), free.copy(), np.arange(len(residuals))
    while len(rows):
        here, lower, upper = step[rows], room[0][rows], room[1][rows]
        held = np.where(free[rows], 0.0, here)
        left = np.sqrt(np.maximum(radius[rows] ** 2 - (held**2).sum(axis=1), (1e-3 * radius[rows]) ** 2))
        moved = residuals[rows] + (matrix[rows] * held[:, None]).sum(axis=-1)
        way = np.where(free[rows], _damped_step(matrix[rows], moved, left, free[rows]) - here, 0.0)
        edge = np.where(way > 0, upper, lower)
        with np.errstate(over="ignore"):
            reach = np.divide(edge - here, way, out=np.full_like(way, np.inf), where=way != 0)
        share = np.clip(reach.min(axis=1, keepdims=True), 0, 1)
        met = (reach <= share) & (share < 1)
        step[rows] = np.where(met, edge, here + share * way)
        free[rows] &= ~met
        rows = rows[met.any(axis=1) & free[rows].any(axis=1)]
    return step


def _decomposed(matrix: np.ndarray, residuals: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, ...]:
    left, sizes, right = np.linalg.svd(matrix * free[:, None])
    sizes = np.where(sizes > _RANK * sizes[:, :1], sizes, 0.0)
    return sizes, np.where(sizes > 0, (left * residuals[..., None]).sum(axis=1), 0.0), right


def _damped_step(
    matrix: np.ndarray, residuals: np.ndarray, radius: np.ndarray, free: np.ndarray
) -> np.ndarray:
    sizes, parts, right = _decomposed(matrix, residuals, free)
    # In units of the largest singular value, so that no square underflows.
    largest = np.where(sizes[:, :1] > 0, sizes[:, :1], 1.0)
    squares, pull = np.where(sizes > 0, sizes / largest, 1.0) ** 2, sizes / largest * parts / largest
    damping = np.maximum((np.abs(pull) / radius[:, None] - squares).max(axis=1, keepdims=True), 0)
    for _ in range(_DAMPING_ITERATIONS):
        # Newton's method on 1 / length, which from below never overshoots (Moré and Hebden).
        along = pull / (squares + damping)
        length = np.linalg.norm(along, axis=1)
        long = length > _RADIUS_SLACK * radius
        if not long.any():
            break
        bend = (along[long] ** 2 / (squares + damping)[long]).sum(axis=1)
        damping[long, 0] += (length[long] / radius[long] - 1) * length[long] ** 2 / bend
    return -(right * along[..., None]).sum(axis=1)
