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
_TRIAL_ITERATIONS = 4
# In a goal's scale: how much worse a trial may end, and how much better it must be to earn more draws.
_PROMISING, _WORTH_DRAWS = 0.05, 0.003
_RANKINGS = 3
_APART = 0.25  # the distance at which a candidate may lie in another basin
_JUMP = 0.01  # the least that counts, in a scaled goal or limit
_CLEARANCE = 2e-5  # from a jump, as a share of each range


@dataclass(frozen=True)
class SearchBudget:
    population: int
    generations: int
    #: Of local searches, from candidates that lie far apart. As many more begin at near misses.
    starts: int = 3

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
    position, is_stationary = trials.best(archive, aim)[0], False
    if len(trials.space.continuous):
        position, is_stationary = _best_of_basins(trials, aim, archive, budget.starts, exact)
    if sizes.n and len(trials.space.listed):
        settled = trials.score(position, sizes.settling) if len(trials.space.continuous) else None
        if not settled or trials.best(settled, aim)[1] >= INFEASIBLE:
            chosen = trials.score(_best_choices(trials, aim, archive), sizes.settling)
            position = trials.best(joined([each for each in (settled, chosen) if each]), aim)[0]
    if sizes.n or is_stationary or first.converged:
        return Optimum(position, is_stationary or last.converged, archive)
    population = np.vstack([position, last.population[1:]])
    generations = _LONGER_AT_A_JUMP * budget.generations
    last = evolve(trials, aim, CENTRE, population, generations, _FINE if exact else _COARSE / 10)
    position, merit = trials.best(last.visited, aim)
    if merit < INFEASIBLE:
        position = _clear_of_jumps(trials, aim, position)
    else:
        position, _ = _polished(trials, aim, position, archive, exact)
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


def _polished(
    trials: Trials, aim: Aim, start: np.ndarray, archive: Candidates, exact: bool
) -> tuple[np.ndarray, bool]:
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


def binding(trials: Trials, aim: GoalAim, optimum: Optimum) -> np.ndarray:
    """Whether each limit holds the optimum back.

    It does if it stops a small step that lowers a cost, or if it alone rules out a clearly better candidate.
    """
    position, seen = optimum.position, optimum.archive
    with np.errstate(all="ignore"):
        costs, slack = aim(*seen)
    is_broken, costs = ~(slack >= 0), costs.max(axis=1)
    best = costs.min(where=~is_broken.any(axis=1) & ~np.isnan(costs), initial=np.inf)
    rules_out = is_broken[(costs < best - _PROMISING) & (is_broken.sum(axis=1) == 1)].any(axis=0)
    draws = trials.sizes.checking
    here = trials.score(position, draws)
    aim = as_settled(trials, aim, position, draws)
    near = trials.score(trials.space.neighbours(position, WIDE_STEP if draws.count else _COARSE), draws)
    with np.errstate(all="ignore"):
        (costs, slack), (own, _) = aim(*near), aim(*here)
    is_better = (costs < own - 1e-9 * np.abs(np.nan_to_num(own))).any(axis=1) & (near.scores.failed[:, 0] < 1)
    return np.asarray((slack[is_better] < 0).any(axis=0) | rules_out)[:-1]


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


def _best_of_basins(
    trials: Trials, aim: GoalAim, archive: Candidates, starts: int, exact: bool
) -> tuple[np.ndarray, bool]:
    """The best that local searches find, and whether it is a stationary point."""
    sizes, improved = trials.sizes, _refined if trials.sizes.n else _polished
    first, *others = _contenders(trials, archive, aim, starts)
    found = [improved(trials, aim, first, archive, exact)]
    best = found[0][0]
    shifted = as_settled(trials, aim, best, sizes.refining)
    to_beat, rivals = trials.best(trials.score(best, sizes.refining), shifted)[1], []
    for start in others if starts > 1 else ():
        # A search goes on only if its first steps, on few draws, lead somewhere new and promising.
        search, end, _ = descended(trials, aim, start, sizes.exploring, exact, _TRIAL_ITERATIONS)
        is_poor = to_beat < INFEASIBLE and search.at(end)[0].max() > search.at(best)[0].max() + _PROMISING
        if not is_poor and _is_apart(end[None], best, trials)[0]:
            trial = LocalSearch(trials, shifted, sizes.refining, exact)
            trial.settle(end, search.linearised(end), start)
            rivals.append(trial.best())
    if sizes.n:
        rivals = sorted(
            (each for each in rivals if each[1] < to_beat - _WORTH_DRAWS), key=lambda each: each[1]
        )[:1]
    found += [improved(trials, aim, position, archive, exact) for position, _ in rivals]
    settled = trials.score(np.array([position for position, _ in found]), sizes.settling)
    return found[trials.merit(settled, aim).argmin()]


def _best_choices(trials: Trials, aim: GoalAim, archive: Candidates) -> np.ndarray:
    """Choices cannot be moved onto a limit. So they are ranked again, once the few draws' error is known."""
    sizes, seen = trials.sizes, []
    rough = fine = aim
    for _ in range(_RANKINGS):
        many = trials.score(_contenders(trials, archive, rough, 12), sizes.refining)
        seen.append(trials.score(_contenders(trials, many, fine, 2), sizes.settling))
        position = trials.best(joined(seen), aim)[0]
        rough, fine = (
            as_settled(trials, aim, position, draws) for draws in (sizes.exploring, sizes.refining)
        )
    return position


def _contenders(trials: Trials, archive: Candidates, aim: Aim, most: int) -> np.ndarray:
    """The `most` best candidates that differ in a choice or lie far apart, and as many better near misses.

    A near miss may lie beside a narrow feasible region, or be a choice that only wants refining.
    """
    merits = trials.merit(archive, aim)
    with np.errstate(all="ignore"):
        costs = aim(*archive)[0].max(axis=1)
    order = np.argsort(merits, kind="stable")[: max(1, np.count_nonzero(merits < FAILING))]
    chosen: list[np.ndarray] = []
    for ranked in (order, order[(merits[order] >= INFEASIBLE) & (costs[order] < costs[order[0]])]):
        left, wanted = archive.positions[ranked], len(chosen) + most
        # A worse candidate does not stand for a near miss beside it, but the best one does.
        for position in chosen[:1]:
            left = left[_is_apart(left, position, trials)]
        while len(left) and len(chosen) < wanted:
            chosen.append(left[0])
            left = left[_is_apart(left, left[0], trials)]
    return np.array(chosen)


def _is_apart(positions: np.ndarray, other: np.ndarray, trials: Trials) -> np.ndarray:
    return (np.abs(positions - other) > np.where(trials.space.counts, 0, _APART)).any(axis=1)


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
