"""Designs: the values of the uncertain inputs in each run.

`rows(start, stop)` gives any block, the same to the last bit however the design is split. Raising `n`
appends runs and leaves the earlier ones as they were, except in a Latin hypercube.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sweepx.analysis.sampling.conditional import ConditionalDraws
from sweepx.analysis.sampling.distributions import Choice
from sweepx.analysis.sampling.joint import JointDistribution
from sweepx.analysis.sampling.unit_cube import PlainPoints, unit_points

#: The names of the inputs in each factor: a single input, or a group that moves as one.
Factors = Mapping[str, Sequence[str]]


class Design(ABC):
    """`n` independent units (draws, base samples or trajectories) of `runs_per_unit` runs each."""

    def __init__(self, joint: JointDistribution, n: int, runs_per_unit: int) -> None:
        self.joint = joint
        self.n = n
        self.runs_per_unit = runs_per_unit
        self.size = n * runs_per_unit

    @abstractmethod
    def units(self, start: int, stop: int) -> np.ndarray:
        """Units `start` to `stop`, as (unit, run, input)."""

    def rows(self, start: int, stop: int) -> np.ndarray:
        """Runs `start` to `stop`, as (run, input)."""
        first, skipped = divmod(start, self.runs_per_unit)
        units = self.units(first, -(-stop // self.runs_per_unit))
        return units.reshape(-1, len(self.joint.names))[skipped : skipped + stop - start]


class RandomDesign(Design):
    """A Monte Carlo sample: each unit is one draw."""

    def __init__(self, joint: JointDistribution, n: int, seed: int, sampling: str = "sobol") -> None:
        super().__init__(joint, n, 1)
        self.points = unit_points(sampling, n, joint.dimensions, seed)

    def units(self, start: int, stop: int) -> np.ndarray:
        return self.joint.values(self.points.block(start, stop))[:, None]


def _membership(joint: JointDistribution, factors: Factors) -> np.ndarray:
    """Whether each input belongs to each factor, as (factor, input)."""
    return np.array([np.isin(joint.names, members) for members in factors.values()])


class SaltelliDesign(Design):
    """The runs for Sobol' indices: each base sample is two independent draws, A and B, and their mixtures.

    The runs of a base sample are A; A with each factor in turn from B; for `second_order`, B with each factor
    in turn from A; and B. Saltelli (2002), Comput. Phys. Commun. 145, 280-297.
    """

    def __init__(
        self, joint: JointDistribution, factors: Factors, n: int, seed: int, sampling: str, second_order: bool
    ) -> None:
        self.second_order = second_order
        member = _membership(joint, factors)
        nothing = np.zeros_like(member[:1])
        self.from_b = np.concatenate([nothing, member, *([~member] if second_order else []), ~nothing])
        super().__init__(joint, n, len(self.from_b))
        self.points = unit_points(sampling, n, 2 * joint.dimensions, seed)

    def units(self, start: int, stop: int) -> np.ndarray:
        both = self.joint.values(self.points.block(start, stop).reshape(-1, self.joint.dimensions))
        # Laid out input by input, which is how the rows are built and stored.
        runs = np.empty((both.shape[1], stop - start, self.runs_per_unit))
        for values, from_b, a, b in zip(runs, self.from_b.T, both[::2].T, both[1::2].T, strict=True):
            values[:] = a[:, None]
            for run in np.flatnonzero(from_b):
                values[:, run] = b
        return runs.transpose(1, 2, 0)


class ShapleyDesign(Design):
    """The runs for Shapley effects: each base sample is a draw, and a random order of the factors.

    Run j keeps the draw's first j factors in that order, and draws the others anew, given those. So the first
    run is independent of the draw, and the last is the draw itself.
    """

    def __init__(self, joint: JointDistribution, factors: Factors, n: int, seed: int, sampling: str) -> None:
        super().__init__(joint, n, len(factors) + 1)
        self.factor_of = _membership(joint, factors).argmax(axis=0)
        self.points = unit_points(sampling, n, 2 * joint.dimensions, seed)
        # A study's seed is below 2^63, so these streams are no other design's.
        self._orders = PlainPoints(n, len(factors), seed + 2**63)
        self._draws = ConditionalDraws(joint, n, seed + 2**64)

    @property
    def mixes_rows(self) -> bool:
        """Whether the columns of a source are drawn given each other, which is only approximate."""
        return len(self.joint.rows) > 1

    def turns(self, start: int, stop: int) -> np.ndarray:
        """Each factor's place in the order, as (unit, factor)."""
        return self._orders.block(start, stop).argsort(axis=1).argsort(axis=1)

    def units(self, start: int, stop: int) -> np.ndarray:
        kept = self.turns(start, stop)[:, None, self.factor_of] < np.arange(self.runs_per_unit)[:, None]
        first, fresh = np.hsplit(self.points.block(start, stop), 2)
        return self._draws.values(start, first, fresh, kept)


class MorrisDesign(Design):
    """Trajectories that move one factor at a time, in random order, by 0.5 in cumulative probability.

    The levels are the middles of `levels` equally likely slices, so they are finite for any distribution.
    Morris (1991), Technometrics 33, 161-174.
    """

    STEP = 0.5

    def __init__(self, joint: JointDistribution, factors: Factors, n: int, seed: int, levels: int) -> None:
        super().__init__(joint, n, len(factors) + 1)
        self.levels = levels
        self.member = _membership(joint, factors)
        self.points = PlainPoints(n, joint.dimensions + len(factors), seed)

    def unreached(self, name: str) -> list[float]:
        """The values of a choice that none of the levels falls on."""
        marginal = self.joint.marginals[name]
        reached = marginal.quantile((np.arange(self.levels) + 0.5) / self.levels)
        return np.setdiff1d(marginal.family.xk, reached).tolist() if isinstance(marginal, Choice) else []

    def _trajectories(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """The starts in the unit cube (unit, dimension), and when each factor moves (unit, factor)."""
        origin, order = np.hsplit(self.points.block(start, stop), [self.joint.dimensions])
        return (np.floor(origin * self.levels) + 0.5) / self.levels, order.argsort(1).argsort(1)

    def units(self, start: int, stop: int) -> np.ndarray:
        origin, turn = self._trajectories(start, stop)
        moved = turn[:, None, self.member.argmax(0)] < np.arange(self.runs_per_unit)[:, None]
        before, after = self.joint.values(origin), self.joint.values((origin + self.STEP) % 1)
        return np.where(moved, after[:, None], before[:, None])

    def effects(self, start: int, values: np.ndarray) -> np.ndarray:
        """Elementary effects (unit, factor, cell) from outputs (unit, run, cell) from unit `start` on."""
        origin, turn = self._trajectories(start, start + len(values))
        step = np.where(origin[:, self.member.argmax(1)] < 0.5, self.STEP, -self.STEP)
        return np.take_along_axis(np.diff(values, axis=1), turn[:, :, None], axis=1) / step[:, :, None]


@dataclass(frozen=True)
class LocalDesign:
    """The runs of a local analysis.

    Sample 0 is the point itself. With a `step`, two samples follow for each parameter, in which it is lowered
    and raised by that share of its size. The `draws`, if any, come last.
    """

    parameters: Sequence[str]
    step: float | None
    draws: RandomDesign | None

    @property
    def first_draw(self) -> int:
        return 1 + (2 * len(self.parameters) if self.step else 0)

    @property
    def size(self) -> int:
        return self.first_draw + (self.draws.n if self.draws else 0)

    def shifts(self, name: str, start: int, stop: int) -> np.ndarray:
        """The signed share of its size by which a parameter is moved in the samples `start` to `stop`."""
        down = 1 + 2 * self.parameters.index(name)
        samples = np.arange(start, stop)
        return (self.step or 0.0) * ((samples == down + 1).astype(float) - (samples == down))
