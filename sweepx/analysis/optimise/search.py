"""The global search: a space-filling sample, and then SciPy's differential evolution, a batch at a time."""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import differential_evolution

from sweepx.analysis.optimise.samples import DrawSet
from sweepx.analysis.optimise.trials import INFEASIBLE, Aim, Candidates, Trials, joined
from sweepx.analysis.sampling.unit_cube import SobolPoints

_SCREENED_PER_MEMBER = 8
_FEWEST_MEMBERS = 5  # that SciPy takes
# Optima often lie on a bound, which the evolution would only approach. So it searches this far beyond each
# bound, where a candidate counts as on it.
_OVERHANG = 0.05
_FEWEST_GENERATIONS = 5


class Evolution(NamedTuple):
    visited: Candidates
    population: np.ndarray
    converged: bool


def screen(trials: Trials, draws: DrawSet, population: int) -> Evolution:
    """A Sobol' sample of the space. If that is small, all of it, which leaves nothing to evolve."""
    space = trials.space
    count = 2 ** int(np.ceil(np.log2(_SCREENED_PER_MEMBER * population)))
    everything = space.every_choice(4 * count)
    if everything is not None:
        return Evolution(trials.score(everything, draws), everything, True)
    overhang = _OVERHANG * (space.counts == 0)
    positions = SobolPoints(count, space.size, trials.seed).block(0, count) * (1 + 2 * overhang) - overhang
    return Evolution(trials.score(positions, draws), positions, False)


def fittest(
    trials: Trials, candidates: Candidates, aim: Aim, count: int, by: Any = slice(None)
) -> np.ndarray:
    """The positions of the best candidates that differ in the decisions `by`, the best first."""
    ranked = candidates.positions[np.argsort(trials.merit(candidates, aim), kind="stable")]
    return ranked[np.sort(np.unique(ranked[:, by], axis=0, return_index=True)[1])[:count]]


def evolve(
    trials: Trials, aim: Aim, draws: DrawSet, population: np.ndarray, generations: int, tolerance: float
) -> Evolution:
    """Stops once half of the population is within `tolerance` of the best, in its cost or its position."""
    visited, converged = [], False

    def merit(columns: np.ndarray) -> np.ndarray:
        visited.append(trials.score(columns.T, draws))
        return trials.merit(visited[-1], aim)

    def should_stop(intermediate_result: Any) -> bool:
        nonlocal converged
        state = intermediate_result
        best, median = state.population_energies.min(), np.median(state.population_energies)
        distances = np.abs(trials.space.snap(state.population) - trials.space.snap(state.x)).max(axis=1)
        is_level = median < INFEASIBLE and np.sinh(median) - np.sinh(best) <= tolerance * min(1, abs(best))
        converged = bool(is_level or np.median(distances) <= tolerance)
        return converged and state.nit >= _FEWEST_GENERATIONS

    overhang = _OVERHANG * (trials.space.counts == 0)
    result = differential_evolution(
        merit,
        np.column_stack([-overhang, 1 + overhang]),
        strategy="randtobest1bin",
        maxiter=generations,
        recombination=0.9,
        init=np.resize(population, (max(len(population), _FEWEST_MEMBERS), trials.space.size)),
        rng=trials.seed,
        callback=should_stop,
        atol=-1,  # SciPy's own test would stop a population that lies on a plateau.
        tol=0,
        polish=False,
        updating="deferred",
        vectorized=True,
    )
    return Evolution(joined(visited), result.population, converged)
