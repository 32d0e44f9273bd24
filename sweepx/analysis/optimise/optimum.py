"""From a population to an optimum: evolve it, refine its best members, and judge the winner afresh."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sweepx.analysis.optimise.aims import GoalAim, least_violation
from sweepx.analysis.optimise.refine import WIDE_STEP, LocalSearch
from sweepx.analysis.optimise.samples import CENTRE, DrawSet
from sweepx.analysis.optimise.search import Evolution, evolve, fittest
from sweepx.analysis.optimise.trials import FAILING, INFEASIBLE, Aim, Candidates, Trials, joined

# When the evolution stops: under uncertainty, before a local search, and where it must finish by itself.
_ROUGH, _COARSE, _FINE = 1e-2, 1e-3, 1e-6
_LONGER_AT_A_JUMP = 3  # times the generations
_APART = 0.25  # the distance at which a candidate may lie in another basin
_CLEARANCE = 1e-5  # from a jump, as a share of each range


@dataclass(frozen=True)
class Effort:
    population: int
    generations: int

    @classmethod
    def usual(cls, decisions: int, is_uncertain: bool) -> "Effort":
        if is_uncertain:
            return cls(min(max(8 * decisions, 24), 80), 20 + 5 * decisions)
        return cls(min(max(15 * decisions, 48), 160), 60 + 15 * decisions)


class Optimum(NamedTuple):
    position: np.ndarray
    #: Whether the evolution came to rest, or the local search ended where no small step helps.
    converged: bool
    #: All that the global search has seen.
    archive: Candidates


def find(trials: Trials, aim: Aim, first: Evolution, effort: Effort, exact: bool = True) -> Optimum:
    """`first` has the candidates to start from. Without `exact`, the model's derivatives are not used."""
    sizes, archive, last = trials.sizes, first.visited, first
    if not first.converged:
        population = fittest(trials, archive, aim, effort.population)
        tolerance = _ROUGH if sizes.n else _COARSE
        last = evolve(trials, aim, sizes.exploring, population, effort.generations, tolerance)
        archive = joined([archive, last.visited])
    if trials.best(archive, aim)[1] >= FAILING:
        return Optimum(trials.best(archive, aim)[0], False, archive)
    contenders = _contenders(trials, archive, aim)
    if sizes.n:
        ends = [_refined(trials, aim, start, archive, exact) for start in contenders]
    else:
        ends = [polished(trials, aim, start, exact) for start in contenders]
    positions = np.array([position for position, _ in ends])
    winner = trials.merit(trials.score(positions, sizes.settling), aim).argmin()
    position, is_stationary = ends[winner]
    if sizes.n or is_stationary or first.converged:
        return Optimum(position, is_stationary or last.converged, archive)
    population = np.vstack([position, last.population[1:]])
    generations = _LONGER_AT_A_JUMP * effort.generations
    last = evolve(trials, aim, CENTRE, population, generations, _FINE if exact else _COARSE / 10)
    position, merit = trials.best(last.visited, aim)
    if merit < INFEASIBLE:
        position = _clear_of_jumps(trials, aim, position)
    else:
        position, _ = polished(trials, aim, position, exact)
    return Optimum(position, last.converged, joined([archive, last.visited]))


def descended(
    trials: Trials, aim: Aim, start: np.ndarray, draws: DrawSet, exact: bool, iterations: int = 0
) -> tuple[LocalSearch, np.ndarray, bool]:
    """A local search from `start`, its most promising position, and whether that is a stationary point."""
    search = LocalSearch(trials, aim, draws, exact)
    count = len(trials.space.continuous)
    end = search.descend(start, iterations or (20 + 4 * count if exact else 8) * (1 if draws.count else 3))
    is_stationary = exact and search.is_stationary(end, start)
    if not is_stationary:
        end = search.most_promising(search.linearised(start))
    if exact and draws.count and not is_stationary and not iterations:
        # An output that jumps within a draw moves its mean in a way that no derivative sees.
        return descended(trials, aim, end, draws, exact=False)
    return search, end, is_stationary


def polished(trials: Trials, aim: Aim, start: np.ndarray, exact: bool) -> tuple[np.ndarray, bool]:
    """Without uncertainty: the best position near `start`, and whether it is a stationary point."""
    if not len(trials.space.continuous):
        return start, False
    start, is_feasible = _nearest_feasible(trials, aim, start, CENTRE, exact)
    if not is_feasible:
        return start, False
    search, end, is_stationary = descended(trials, aim, start, CENTRE, exact)
    search.settle(end, search.linearised(end), start)
    best = search.best()[0]
    return best, is_stationary and np.abs(best - end).max() < _COARSE


def binding(trials: Trials, aim: GoalAim, position: np.ndarray) -> np.ndarray:
    """Whether each limit stands in the way of a small step that would lower one of the aim's costs."""
    draws = trials.sizes.checking
    here = trials.score(position, draws)
    aim = as_settled(trials, aim, position, draws)
    near = trials.score(trials.space.neighbours(position, WIDE_STEP if draws.count else _COARSE), draws)
    with np.errstate(all="ignore"):
        (costs, slack), (own, _) = aim(*near), aim(*here)
    is_better = (costs < own - 1e-9 * np.abs(own)).any(axis=1) & (near.scores.failed[:, 0] < 1)
    return (slack[is_better, :-1] < 0).any(axis=0)  # type: ignore[no-any-return]


def as_settled(trials: Trials, aim: GoalAim, position: np.ndarray, draws: DrawSet) -> GoalAim:
    """The aim for a few `draws`, with its limits shifted by the error that those draws make at `position`."""
    few, many = (trials.score(position, each).scores.room[0] for each in (draws, trials.sizes.settling))
    with np.errstate(invalid="ignore"):
        return replace(aim, loosened=aim.loosened + np.nan_to_num(many - few, posinf=0, neginf=0))


def judged(trials: Trials, position: np.ndarray, count: int | None = None) -> dict[str, np.ndarray]:
    """`Criteria.judgement` of one position, on the fresh draws or the first `count` of them."""
    draws = trials.sizes.judging
    draws = draws._replace(count=min(draws.count, count or draws.count))
    readings = trials.runs.readings(trials.space.values(position[None]), draws)
    found = trials.criteria.judgement(readings, trials.sizes.independent(draws.count))
    return {name: values[0] for name, values in found.items()}


def _contenders(trials: Trials, archive: Candidates, aim: Aim) -> np.ndarray:
    """The best candidates that differ in a choice or, without uncertainty, lie far apart.

    Few draws cannot tell on which side of a limit a choice falls, so the nearest misses that would be better
    contend too.
    """
    space, is_uncertain = trials.space, bool(trials.sizes.n)
    merits = trials.merit(archive, aim)
    with np.errstate(all="ignore"):
        costs = aim(*archive)[0].max(axis=1)
    order = np.argsort(merits, kind="stable")
    order = order[merits[order] < FAILING]
    misses = order[(merits[order] >= INFEASIBLE) & (costs[order] < costs[order[0]])]
    most = 8 if not len(space.continuous) else 2 if is_uncertain else 6
    chosen: list[np.ndarray] = []
    for ranked in (order, misses) if len(space.listed) else (order,):
        left, wanted = archive.positions[ranked], len(chosen) + most
        for position in chosen:
            left = left[_is_apart(left, position, trials)]
        while len(left) and len(chosen) < wanted:
            chosen.append(left[0])
            left = left[_is_apart(left, left[0], trials)]
    return np.array(chosen)


def _is_apart(positions: np.ndarray, other: np.ndarray, trials: Trials) -> np.ndarray:
    enough = np.where(trials.space.counts, 0, np.inf if trials.sizes.n else _APART)
    return (np.abs(positions - other) > enough).any(axis=1)  # type: ignore[no-any-return]


def _refined(
    trials: Trials, aim: Aim, start: np.ndarray, archive: Candidates, exact: bool
) -> tuple[np.ndarray, bool]:
    """Under uncertainty: the best position near `start`, and whether it is a stationary point."""
    space, sizes = trials.space, trials.sizes
    if not len(space.continuous):
        return start, False
    start, is_feasible = _nearest_feasible(trials, aim, start, sizes.refining, exact)
    if not is_feasible:
        return start, False
    search, end, is_stationary = descended(trials, aim, start, sizes.refining, exact)
    alike = archive.take((archive.positions == start)[:, space.listed].all(axis=1))
    safe = trials.best(alike, least_violation(aim))[0]
    settling = LocalSearch(trials, aim, sizes.settling, exact=False)
    settling.settle(end, search.linearised(end), safe)
    return settling.best()[0], is_stationary


def _nearest_feasible(
    trials: Trials, aim: Aim, start: np.ndarray, draws: DrawSet, exact: bool
) -> tuple[np.ndarray, bool]:
    """`start` if the global search found it feasible. Otherwise the nearest miss, or a position inside."""
    if trials.best(trials.score(start, trials.sizes.exploring), aim)[1] < INFEASIBLE:
        return start, True
    search, _, _ = descended(trials, least_violation(aim), start, draws, exact)
    visited = joined(search.visited)
    feasible, merit = trials.best(visited, aim)
    return (feasible, True) if merit < INFEASIBLE else (search.best()[0], False)


def _clear_of_jumps(trials: Trials, aim: Aim, position: np.ndarray) -> np.ndarray:
    """A little way back from a jump, where the solver's error alone could put a run on its other side."""
    near = trials.score(trials.space.neighbours(position, _CLEARANCE), CENTRE)
    merits, own = trials.merit(near, aim), trials.best(trials.score(position, CENTRE), aim)[1]
    is_beyond = (merits > own + 0.01).reshape(2, -1) & (trials.space.counts == 0)
    moved = trials.score(position + _CLEARANCE * (is_beyond[0] * 1 - is_beyond[1]), CENTRE)
    return moved.positions[0] if trials.best(moved, aim)[1] < own + 0.01 else position  # type: ignore[no-any-return]
