"""Newton's method for a batch of guesses. A guess's answer does not depend on the others.

The equation of a special point reads the Jacobian, so its gradient would take second derivatives. It is
needed only along the surface of roots, which has as many dimensions as there are varied parameters, so that
many differences of exact Jacobians give it, whatever the size of the model.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sweepx.analysis.continuation.equations import Equations, Linearisation, solve
from sweepx.analysis.continuation.types import Answer, Guess, Kind, Point, SpecialPoint
from sweepx.status import Status

_MOST_ITERATIONS = 10
_LARGEST_CHANGE = 2.0
_NOISE = 1e-5
"""Changes below this that no longer shrink are the integrator's error, or rounding."""
_DOUBT = 1000
_DIFFERENCE = 1e-6
_CRITICAL_EIGENVALUES = {Kind.FOLD: 1, Kind.PERIOD_DOUBLING: 1, Kind.HOPF: 2, Kind.NEIMARK_SACKER: 2}


class _Batch(NamedTuple):
    """The fields of `Guess`, stacked, and each guess's place in the list."""

    row: np.ndarray
    u: np.ndarray
    scale: np.ndarray
    absent: np.ndarray
    planes: np.ndarray
    heading: np.ndarray
    tolerance: np.ndarray
    rtol: np.ndarray
    event: np.ndarray
    pair: np.ndarray
    keep_jacobian: np.ndarray
    steps: np.ndarray
    place: np.ndarray

    def take(self, chosen: np.ndarray) -> "_Batch":
        return _Batch(*(part[chosen] for part in self))

    def linearise(self, equations: Equations) -> Linearisation:
        return equations.linearise(self.row, self.u, self.scale, self.absent, self.rtol)


class _Step(NamedTuple):
    """Directions are in units of the scales."""

    change: np.ndarray
    tangent: np.ndarray
    across: np.ndarray
    rises: np.ndarray
    sign: np.ndarray
    log_determinant: np.ndarray


def correct(equations: Equations, guesses: Sequence[Guess]) -> list[Answer]:
    batch = _Batch(*map(np.array, zip(*guesses, strict=True)), np.arange(len(guesses)))  # type: ignore[call-arg]
    batch = batch._replace(absent=batch.absent.astype(bool)).take(np.argsort(batch.steps))
    answers: list[Answer] = [Status.NOT_CONVERGED] * len(guesses)
    last, last_growth = np.full(len(guesses), np.inf), np.full(batch.absent.shape, np.inf)
    for iteration in range(_MOST_ITERATIONS):
        local = batch.linearise(equations)
        step = _newton_step(equations, batch, local)
        size = np.abs(step.change).max(axis=1)
        sound = (local.status == 0) & (size < _LARGEST_CHANGE) & np.isfinite(step.tangent).all(axis=1)
        # A loose tolerance must still leave no doubt whether an absent population can grow.
        growth = equations.invasions(local)
        doubt = (
            np.abs(growth - last_growth)
            * (_DOUBT * size / last if iteration else np.ones(len(size)))[:, None]
        )
        doubtful = (
            (np.abs(growth) < doubt).any(axis=1) & (batch.event[:, 0] == Kind.REGULAR) & (size > _NOISE)
        )
        done = sound & (((size <= batch.tolerance) & ~doubtful) | ((size <= _NOISE) & (size > 0.5 * last)))
        for place, status in zip(
            batch.place[local.status != 0], local.status[local.status != 0], strict=True
        ):
            answers[place] = Status(status)
        batch = batch._replace(u=batch.u + step.change * batch.scale)
        if done.any():
            points = _points(equations, batch.take(done), local.take(done), _Step(*(p[done] for p in step)))
            for place, point in zip(batch.place[done].tolist(), points, strict=True):
                answers[place] = point
        going = sound & ~done & ((size < last) | (iteration < 2))
        if not going.any():
            break
        order = np.flatnonzero(going)[np.argsort(local.steps[going])]
        batch, last, last_growth = batch.take(order), size[order], growth[order]
    return answers


def _newton_step(equations: Equations, batch: _Batch, local: Linearisation) -> _Step:
    n, (count, width) = equations.size, batch.u.shape
    matrix = np.concatenate([local.jacobian, batch.planes], axis=1)
    # Newton's method on growth per capita, for which extinction is no root to be drawn to.
    totals = equations.totals(batch.u)
    for index, span in enumerate(equations.populations):
        shares = batch.scale[:, span] / totals[:, index, None]
        shares[~(np.abs(shares) < 1e10)] = 0
        matrix[:, span, span] -= local.residual[:, span, None] * shares[:, None, :]
    guess, entry = np.nonzero(local.held)
    matrix[guess, entry] = 0
    matrix[guess, entry, entry] = -1
    sides = np.zeros((count, width, 1 + width - n))
    sides[:, :n, 0] = np.where(local.held, 0, -local.residual)
    sides[:, n:, 1:] = np.eye(width - n)
    solved, sign, logarithm = solve(matrix, sides)
    solved[guess, entry] = 0
    change, lengths = solved[:, :, 0], np.linalg.norm(solved[:, :, 1:], axis=1)
    directions = solved[:, :, 1:] / lengths[:, None]
    across, tangent = directions[:, :, 0].copy(), directions[:, :, -1].copy()
    rises = np.zeros(count, bool)

    wanted = (batch.event[:, 0] != Kind.REGULAR) & np.isfinite(solved).all(axis=(1, 2)) & (local.status == 0)
    wanted &= np.abs(change).max(axis=1) < _LARGEST_CHANGE
    if wanted.any():
        part = batch.take(wanted)
        part = part._replace(u=part.u + change[wanted] * part.scale)
        value, slopes = _event_and_slopes(equations, part, directions[wanted])
        change[wanted] -= across[wanted] * (value / slopes[0])[:, None]
        rises[wanted] = slopes[0] * across[wanted, n] > 0
        if len(slopes) > 1:
            tangent[wanted] -= across[wanted] * (slopes[1] / slopes[0])[:, None]
            tangent[wanted] /= np.linalg.norm(tangent[wanted], axis=1, keepdims=True)
    side = np.where((tangent * batch.heading).sum(axis=1) < 0, -1, 1)
    # A population's passage through 0 changes the sign too, and is watched by itself.
    sign *= side * np.where(totals < 0, -1, 1).prod(axis=1)
    logarithm += np.log(lengths[:, -1])
    return _Step(change, tangent * side[:, None], across, rises, sign, logarithm)


def _event_and_slopes(
    equations: Equations, batch: _Batch, directions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    count, _, varied = directions.shape
    shifts = np.concatenate([np.zeros_like(batch.u), *np.moveaxis(directions, 2, 0)])
    copies = batch.take(np.tile(np.arange(count), 1 + varied))
    copies = copies._replace(u=copies.u + _DIFFERENCE * shifts * copies.scale)
    local = copies.linearise(equations)
    value, exponent = np.zeros((2, len(shifts)))
    for kind, which in {tuple(event) for event in batch.event.tolist()}:
        chosen = (copies.event == (kind, which)).all(axis=1)
        found = _event_function(
            equations, SpecialPoint(Kind(kind), which), copies.take(chosen), local.take(chosen)
        )
        value[chosen], exponent[chosen] = found
    value, exponent = (
        np.where(local.status == 0, value, np.nan).reshape(-1, count),
        exponent.reshape(-1, count),
    )
    value *= np.exp(exponent - exponent.max(axis=0))
    return value[0], (value[1:] - value[0]) / _DIFFERENCE


def _event_function(
    equations: Equations, event: SpecialPoint, batch: _Batch, local: Linearisation
) -> tuple[np.ndarray, np.ndarray | float]:
    """Zero at the event, and above zero on its unstable side; as a factor and an exponent of e."""
    if event.is_invasion:
        return equations.invasions(local)[:, event.which], 0.0
    if event.kind == Kind.TARGET:
        spectrum = equations.eigenvalues(local), equations.invasions(local)
        return equations.misses(batch.row, batch.u, *spectrum)[:, event.which], 0.0
    if event.kind in (Kind.HOPF, Kind.NEIMARK_SACKER):
        return equations.excess(_nearest_pair(equations.eigenvalues(local), batch.pair)), 0.0
    # A determinant stays smooth where two eigenvalues meet.
    block = equations.free_block(local)
    if event.kind == Kind.PERIOD_DOUBLING:
        sign, logarithm = np.linalg.slogdet(block + 2 * np.eye(equations.size))
        return -sign, logarithm
    sign, logarithm = np.linalg.slogdet(block)
    totals = np.where(batch.absent, 1, equations.totals(batch.u))
    return sign * np.sign(totals).prod(axis=1), logarithm - np.log(np.abs(totals)).sum(axis=1)


def _nearest_pair(eigenvalues: np.ndarray, near: np.ndarray) -> np.ndarray:
    """The upper eigenvalue of the complex pair, or NaN if the nearest one is real."""
    nearest = eigenvalues[np.arange(len(near)), np.abs(eigenvalues - near[:, None]).argmin(axis=1)]
    return np.where(nearest.imag > 0, nearest, np.nan)


def _points(equations: Equations, batch: _Batch, local: Linearisation, step: _Step) -> list[Point]:
    eigenvalues, invasions = equations.eigenvalues(local), equations.invasions(local)
    misses = equations.misses(batch.row, batch.u, eigenvalues, invasions)
    tests = np.hstack([np.where(batch.absent, invasions, equations.totals(batch.u)), misses])
    excess, (kinds, which) = equations.excess(eigenvalues), batch.event.T
    critical = np.array([_CRITICAL_EIGENVALUES.get(kind, 0) for kind in kinds.tolist()])
    is_critical = np.abs(excess).argsort(axis=1).argsort(axis=1) < critical[:, None]
    is_invader = (kinds == Kind.BRANCH_POINT)[:, None] & (which[:, None] == np.arange(invasions.shape[1]))
    stable = ((excess < 0) | is_critical).all(axis=1) & ~((invasions > 0) & ~is_invader).any(axis=1)
    pairs = _nearest_pair(eigenvalues, batch.pair) if (critical == 2).any() else batch.pair
    across = step.across - step.tangent * (step.across * step.tangent).sum(axis=1, keepdims=True)
    across = np.where(batch.planes.shape[1] > 1, across, step.across)
    columns = (
        batch.u,
        step.tangent * batch.scale,
        across * batch.scale,
        eigenvalues,
        (excess > 0).sum(axis=1).tolist(),
        tests,
        step.sign.tolist(),
        step.log_determinant.tolist(),
        stable.tolist(),
        step.rises.tolist(),
        np.where(critical == 2, pairs, 0).tolist(),
        [local.jacobian[i] if keep else None for i, keep in enumerate(batch.keep_jacobian.tolist())],
        local.steps.tolist(),
    )
    return list(map(Point, *columns))
