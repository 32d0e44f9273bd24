"""What the stages of `optimise` compute: an optimum for each goal, and then a front or the checks."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sweepx.analysis.optimise import checks, front
from sweepx.analysis.optimise.aims import GoalAim, Scales, least_violation
from sweepx.analysis.optimise.criteria import Criteria
from sweepx.analysis.optimise.optimum import Optimum, SearchBudget, find, is_apart, rivalled
from sweepx.analysis.optimise.samples import SampleSizes
from sweepx.analysis.optimise.search import Evolution, screen
from sweepx.analysis.optimise.trials import FAILING, INFEASIBLE, Candidates, Journal, Trials, joined
from sweepx.analysis.optimise.verdict import binding, is_at_jump, judged
from sweepx.jobs.optimise.runs import CandidateRows, KernelRuns
from sweepx.runner.context import RunContext
from sweepx.runner.host_stage import HostBatch, HostStage
from sweepx.runner.stage import Arrays
from sweepx.status import commonest_failure

_SECONDS_BETWEEN_SAVES = 5.0
_MOST_ARCHIVED = 20_000
_NOT_OF_A_POINT = ("archive", "scales", "status", "runs")


@dataclass(frozen=True, eq=False)
class OptimiseStages:
    """`rows` are those at the first of the grid's `points`."""

    rows: CandidateRows
    sources: Mapping[str, tuple[str, str]]
    criteria: Criteria
    sizes: SampleSizes
    budget: SearchBudget
    points: int
    #: Of each inner point of a front, as (point, goal).
    shares: np.ndarray

    @cached_property
    def stages(self) -> list[HostStage]:
        goals, points = range(len(self.criteria.goals)), self.points
        first = HostStage(
            "optima", goals, self._end, unit="optima", points=points, depends_on=list, trial=self._try
        )
        if len(goals) == 1:
            asked = ["limits", "flatness", *["nominal"] * bool(self.sizes.n)]
            return [
                first,
                HostStage("checks", asked, self._check, unit="checks of the optimum", points=points),
            ]
        inner = HostStage("front", self.shares.tolist(), self._inner, unit="trade-offs", points=points)
        last = HostStage("neighbours", range(1), self._from_neighbours, unit="fronts", points=points)
        return [first, inner, last] if inner.runs else [first]

    def results(self, context: RunContext, point: int) -> tuple[Arrays, Arrays, int]:
        """The points that were searched for, along a first axis; what the checks found; and the runs."""
        stored = [each for stage in self.stages for each in stage.results(context, point)]
        found = [each for each in stored if "position" in each]
        later = {name: array for each in stored if "position" not in each for name, array in each.items()}
        names = [name for name in found[0] if not name.startswith(_NOT_OF_A_POINT)]
        points = {
            name: np.array([later.get(f"{number} {name}", each[name]) for number, each in enumerate(found)])
            for name in names
        }
        return points, later, sum(int(each["runs"]) for each in stored)

    def rows_at(self, point: int) -> CandidateRows:
        count = self.criteria.scenarios
        return replace(self.rows, points=point * count + np.arange(count), _templates={})

    @property
    def _is_exact(self) -> bool:
        return all(term.has_gradient for term in self.criteria.terms.values())

    def _try(self, items: object, context: RunContext) -> None:
        context.kernel(self.rows.builder.problem)

    def _end(self, batch: HostBatch, context: RunContext) -> Arrays:
        trials, runs = self._trials(batch, context)
        first = screen(trials, self.sizes.exploring, self.budget.population)
        scales = Scales.of(first.visited.scores)
        aim = front.end_aim(self.criteria, scales, batch.items[0], bool(self.sizes.n))
        optimum = find(trials, aim, first, self.budget, self._is_exact)
        positions, scores = optimum.archive
        archive = np.hstack([positions, *scores])[:: -(-len(positions) // _MOST_ARCHIVED)]
        kept = {"archive": archive, "scales of costs": scales.costs, "scales of room": scales.room}
        return self._described(trials, runs, aim, optimum) | kept

    def _inner(self, batch: HostBatch, context: RunContext) -> Arrays:
        ends = list(self.stages[0].results(context, batch.point))
        if not all(end["found"] for end in ends):
            return ends[0] | {"runs": np.array(0), "archive": np.zeros(0)}
        trials, runs = self._trials(batch, context)
        aim, seen = self._inner_aim(ends, np.array(batch.items[0])), self._seen(ends)
        first = Evolution(
            seen, seen.positions, self.rows.space.every_choice(len(ends[0]["archive"])) is not None
        )
        budget = replace(self.budget, generations=-(-self.budget.generations // 2))
        return self._described(trials, runs, aim, find(trials, aim, first, budget, self._is_exact))

    def _from_neighbours(self, batch: HostBatch, context: RunContext) -> Arrays:
        """Searches for each inner point again from its neighbours, where those lie in another basin.

        The arrays of a point that this improves are returned as `NUMBER NAME`.
        """
        ends, inner = (list(stage.results(context, batch.point)) for stage in self.stages[:2])
        if not all(end["found"] for end in ends) or not len(self.rows.space.continuous):
            return {"runs": np.array(0)}
        (trials, runs), seen, points = self._trials(batch, context), self._seen(ends), [*ends, *inner]
        shares = np.vstack([np.eye(len(ends)), self.shares])
        beside, tried, better = front.neighbours(shares), set[tuple[int, bytes]](), dict[int, Arrays]()
        waiting = list(range(len(ends), len(points)))
        while waiting:
            number = waiting.pop(0)
            own, aim = points[number]["position"], self._inner_aim(ends, shares[number])
            starts = np.array([points[other]["position"] for other in beside[number]])
            starts = starts[
                is_apart(starts, own, trials) & [(number, each.tobytes()) not in tried for each in starts]
            ]
            tried |= {(number, each.tobytes()) for each in starts}
            if not len(starts):
                continue
            trials.remember(own, self.sizes.settling, points[number]["scores"])
            position, is_stationary = rivalled(trials, aim, (own, False), starts, seen, self._is_exact)
            if (position != own).any():
                optimum = Optimum(position, is_stationary or bool(points[number]["converged"]), seen)
                points[number] = better[number] = self._described(trials, runs, aim, optimum)
                waiting += [other for other in beside[number] if other >= len(ends)]
        found = {f"{number} {name}": array for number, each in better.items() for name, array in each.items()}
        return found | {"runs": self._runs(trials)}

    def _inner_aim(self, ends: list[Arrays], shares: np.ndarray) -> GoalAim:
        costs = np.array([end["costs"] for end in ends])
        return front.inner_aim(self.criteria, _scales(ends[0]), costs, shares, bool(self.sizes.n))

    def _seen(self, ends: list[Arrays]) -> Candidates:
        return joined([self._optimum(end).archive for end in ends])

    def _runs(self, trials: Trials) -> np.ndarray:
        return np.array(trials.journal.runs * self.criteria.scenarios)

    def _check(self, batch: HostBatch, context: RunContext) -> Arrays:
        (stored,), (asked,) = self.stages[0].results(context, batch.point), batch.items
        trials, _ = self._trials(batch, context)
        aim, optimum, found = GoalAim(self.criteria, _scales(stored)), self._optimum(stored), {}
        trials.remember(optimum.position, self.sizes.settling, stored["scores"])
        has_optimum = stored["found"] and np.isfinite(stored["costs"]).all()
        if has_optimum and asked == "limits":
            found = checks.loosening(trials, aim, optimum, stored["binds"], self._is_exact)
        elif has_optimum and asked == "flatness":
            found = checks.flatness(trials, aim, optimum, self._is_exact)
        elif asked == "nominal" and not stored["is_failing"]:
            found = checks.ignoring_uncertainty(trials)
        return found | {"runs": self._runs(trials)}

    def _trials(self, batch: HostBatch, context: RunContext) -> tuple[Trials, KernelRuns]:
        due = time.monotonic() + _SECONDS_BETWEEN_SAVES

        def save(journal: Journal) -> None:
            nonlocal due
            if time.monotonic() >= due:
                batch.checkpoint.save(journal.arrays())
                due = time.monotonic() + _SECONDS_BETWEEN_SAVES

        def report(done: int) -> None:
            batch.progress.report(lambda: f"The search has made {done:,} runs.")

        journal = Journal(on_change=save)
        journal.restore(batch.checkpoint.load() or {})
        runs = KernelRuns(self.rows_at(batch.point), self.sources, context, report)
        study = self.rows.builder.study
        noise = study.solve.rtol * bool(study.model.states)
        return Trials(self.rows.space, self.criteria, self.sizes, runs, journal, self.rows.seed, noise), runs

    def _optimum(self, stored: Arrays) -> Optimum:
        positions, rows = np.hsplit(stored["archive"], [self.rows.space.size])
        archive = Candidates(positions, self.criteria.unpacked(rows))
        return Optimum(stored["position"], bool(stored["converged"]), archive)

    def _described(self, trials: Trials, runs: KernelRuns, aim: GoalAim, optimum: Optimum) -> Arrays:
        settled = trials.score(optimum.position, self.sizes.settling)
        merit = trials.best(settled, aim)[1]
        binds = binding(trials, aim, optimum) & (merit < INFEASIBLE)
        may_jump = merit < FAILING and len(trials.space.continuous) and not self.sizes.n
        pursued = aim if merit < INFEASIBLE else least_violation(aim)
        at_jump = bool(may_jump and is_at_jump(trials, pursued, optimum.position))
        found = judged(trials, optimum.position)
        facts = {
            "position": optimum.position,
            "scores": np.hstack(settled.scores)[0],
            "costs": settled.scores.costs[0],
            "binds": binds,
            "at_jump": at_jump,
            "found": merit < INFEASIBLE,
            "converged": optimum.converged,
            "is_failing": merit >= FAILING or settled.scores.failed.item() > self.criteria.most_failures,
            "cause": int(commonest_failure(runs.statuses)),
            "status": merit >= FAILING,
            "runs": self._runs(trials),
        }
        return found | {name: np.asarray(value) for name, value in facts.items()}


def _scales(stored: Arrays) -> Scales:
    return Scales(stored["scales of costs"], stored["scales of room"])
