"""The Levenberg-Marquardt step within a radius and within bounds, for many small problems at once.

Everything is in scaled coordinates. A problem is to make `residuals + matrix @ step` short.
"""

import numpy as np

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
