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
_ROUGH, _COARSE, _FINE = 1e-2, 1e-3, 1e-5
_LONGER_AT_A_JUMP = 3  # times the generations
_OTHER_STARTS, _TRIAL_ITERATIONS, _PROMISING = 4, 4, 0.05
_RANKINGS = 3
_APART = 0.25  # the distance at which a candidate may lie in another basin
_JUMP = 0.01  # the least that counts, in a scaled goal or limit
_CLEARANCE = 2e-5  # from a jump, as a share of each range


@dataclass(frozen=True)
class SearchBudget:
    population: int
    generations: int

    @classmethod
    def usual(cls, decisions: int, is_uncertain: bool) -> "SearchBudget":
        if is_uncertain:
            return cls(min(max(8 * decisions, 24), 80), 20 + 5 * decisions)
        return cls(min(max(15 * decisions, 48), 160), 60 + 15 * decisions)


class Optimum(NamedTuple):
    position: np.ndarray
    #: Whether the evolution came to rest, or the local search ended where no small step helps.
    converged: bool
    #: All that the global search has seen.
    archive: Candidates


def find(trials: Trials, aim: GoalAim, first: Evolution, budget: SearchBudget, exact: bool = True) -> Optimum:
    """`first` has the candidates to start from. Without `exact`, the model's derivatives are not used."""
    sizes, archive, last = trials.sizes, first.visited, first
    if not first.converged:
        population = fittest(trials, archive, aim, budget.population)
        tolerance = _ROUGH if sizes.n else _COARSE
        last = evolve(trials, aim, sizes.exploring, population, budget.generations, tolerance)
        archive = joined([archive, last.visited])
    if trials.best(archive, aim)[1] >= FAILING:
        return Optimum(trials.best(archive, aim)[0], False, archive)
    if sizes.n:
        position, is_stationary = _best_over_draws(trials, aim, archive, exact)
        return Optimum(position, is_stationary or last.converged, archive)
    position, is_stationary = _best_nearby(trials, aim, archive, exact)
    if is_stationary or first.converged:
        return Optimum(position, True, archive)
    population = np.vstack([position, last.population[1:]])
    generations = _LONGER_AT_A_JUMP * budget.generations
    last = evolve(trials, aim, CENTRE, population, generations, _FINE if exact else _COARSE / 10)
    position, merit = trials.best(last.visited, aim)
    if merit < INFEASIBLE:
        position = _clear_of_jumps(trials, aim, position)
    else:
        position, _ = _polished(trials, aim, position, exact)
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


def _polished(trials: Trials, aim: Aim, start: np.ndarray, exact: bool) -> tuple[np.ndarray, bool]:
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
    return np.asarray((slack[is_better, :-1] < 0).any(axis=0))


def is_at_jump(trials: Trials, aim: Aim, position: np.ndarray) -> bool:
    """Without uncertainty: whether a tiny step makes the model fail, or does most of a larger one's harm."""
    space, harms = trials.space, []
    with np.errstate(all="ignore"):
        own = aim(*trials.score(position, CENTRE))[0]
        for step in (10 * _CLEARANCE, 100 * _CLEARANCE):
            costs, slack = aim(*trials.score(space.neighbours(position, step)[:, space.continuous], CENTRE))
            harms.append(np.nan_to_num(np.hstack([costs - own, -slack]), nan=np.inf).max())
    return bool(harms[0] >= max(_JUMP, harms[1] / 2))


def as_settled(trials: Trials, aim: GoalAim, position: np.ndarray, draws: DrawSet) -> GoalAim:
    """The aim for a few `draws`, with its limits shifted by the error that those draws make at `position`."""
    few, many = (trials.score(position, each).scores.room[0] for each in (draws, trials.sizes.settling))
    with np.errstate(invalid="ignore"):
        return replace(aim, loosened=aim.loosened + np.nan_to_num(many - few, posinf=0, neginf=0))


def judged(trials: Trials, position: np.ndarray, count: int | None = None) -> dict[str, np.ndarray]:
    """`Criteria.judgement` of one position, on the fresh draws or the first `count` of them."""
    draws = trials.sizes.judging.at_most(count or trials.sizes.n)
    readings = trials.runs.readings(trials.space.values(position[None]), draws)
    found = trials.criteria.judgement(readings, trials.sizes.independent(draws.count))
    return {name: values[0] for name, values in found.items()}


def _best_nearby(trials: Trials, aim: Aim, archive: Candidates, exact: bool) -> tuple[np.ndarray, bool]:
    """Without uncertainty: the best that local searches find, and whether it is a stationary point."""
    first, *others = _contenders(trials, archive, aim, _OTHER_STARTS + 1)
    best = _polished(trials, aim, first, exact)
    for start in others if len(trials.space.continuous) else ():
        # Single runs waste the engine, so a search goes on only if its first steps show promise.
        search, end, _ = descended(trials, aim, start, CENTRE, exact, _TRIAL_ITERATIONS)
        is_new = _is_apart(end[None], best[0], trials)[0]
        if is_new and search.at(end)[0].max() < search.at(best[0])[0].max() + _PROMISING:
            found = _polished(trials, aim, end, exact)
            best = (best, found)[
                trials.merit(trials.score(np.array([best[0], found[0]]), CENTRE), aim).argmin()
            ]
    return best


def _best_over_draws(
    trials: Trials, aim: GoalAim, archive: Candidates, exact: bool
) -> tuple[np.ndarray, bool]:
    """Under uncertainty: the best on the most draws, and whether it is a stationary point."""
    space, sizes, seen = trials.space, trials.sizes, []
    if len(space.continuous):
        ends = [
            _refined(trials, aim, start, archive, exact) for start in _contenders(trials, archive, aim, 2)
        ]
        seen.append(trials.score(np.array([position for position, _ in ends]), sizes.settling))
        merits = trials.merit(seen[0], aim)
        if merits.min() < INFEASIBLE or not len(space.listed):
            return ends[merits.argmin()]
    # Choices cannot be moved onto a limit. So they are ranked again, once the few draws' error is known.
    rough = fine = aim
    for _ in range(_RANKINGS):
        many = trials.score(_contenders(trials, archive, rough, 12), sizes.refining)
        seen.append(trials.score(_contenders(trials, many, fine, 2), sizes.settling))
        position = trials.best(joined(seen), aim)[0]
        rough, fine = (
            as_settled(trials, aim, position, draws) for draws in (sizes.exploring, sizes.refining)
        )
    return position, False


def _contenders(trials: Trials, archive: Candidates, aim: Aim, most: int) -> np.ndarray:
    """The `most` best candidates that differ in a choice or, without uncertainty, lie far apart.

    A choice may miss a limit only for want of refining, so as many near misses that would be better follow.
    """
    space = trials.space
    merits = trials.merit(archive, aim)
    with np.errstate(all="ignore"):
        costs = aim(*archive)[0].max(axis=1)
    order = np.argsort(merits, kind="stable")
    order = order[: max(1, np.count_nonzero(merits < FAILING))]
    misses = order[(merits[order] >= INFEASIBLE) & (costs[order] < costs[order[0]])]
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
    return (np.abs(positions - other) > enough).any(axis=1)


def _refined(
    trials: Trials, aim: Aim, start: np.ndarray, archive: Candidates, exact: bool
) -> tuple[np.ndarray, bool]:
    """Under uncertainty: the best position near `start`, and whether it is a stationary point."""
    space, sizes = trials.space, trials.sizes
    start, is_feasible = _nearest_feasible(trials, aim, start, sizes.refining, exact)
    if not is_feasible:
        return start, False
    search, end, is_stationary = descended(trials, aim, start, sizes.refining, exact)
    alike = archive.take((archive.positions == start)[:, space.listed].all(axis=1))
    safe = trials.best(alike, least_violation(aim))[0]
    settling = LocalSearch(trials, aim, sizes.settling, exact=False)
    settling.settle(end, search.linearised(end), safe)
    inside, merit = search.best()
    if settling.best()[1] > merit + _ROUGH and (inside != end).any():
        settling.settle(inside, search.linearised(inside), safe)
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
    return moved.positions[0] if trials.best(moved, aim)[1] < own + 0.01 else position
