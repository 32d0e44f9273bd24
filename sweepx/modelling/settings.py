"""How a model is to be solved, and the columns over time that it reads."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sweepx.errors import InputError, unknown_name

if TYPE_CHECKING:
    from sweepx.formulas.formula import Formula

MODES = ("steady", "cycles", "times", "end")
SOLVERS = ("rodas4", "tsit5", "dopri5", "dopri8", "bosh3", "kvaerno3", "kvaerno4", "kvaerno5")
STABILITY_CHECKS = ("auto", "dense")
MOST_POINTS = 1_000_000
TIGHTEST_RTOL = 1e-13
LOOSEST_RTOL = 1e-2


@dataclass(frozen=True, eq=False)
class Solve:
    """The `solve` section of a study.

    Runs start at time 0. Mode `end` reads the outputs once, after the model's `duration`.
    Under `steady`, `times` count from the start of the cycle. `max_steps` is the
    limit for one cycle, or from one of `times` to the next. `average_from` is when the means, integrals
    and extremes of a run over `times` begin. With `stability="dense"`, a large model's equilibrium is
    judged by all its eigenvalues.
    """

    mode: str = "steady"
    cycles: int | None = None
    times: Sequence[float] | np.ndarray | None = None
    profile: int | None = None
    start_steady: bool = False
    until: "Formula | None" = None
    average_from: float = 0.0
    rtol: float = 1e-6
    atol: float = 1e-9
    solver: str = "rodas4"
    max_steps: int = 100_000
    stability: str = "auto"

    def __post_init__(self) -> None:
        if self.mode not in MODES:
            raise InputError(unknown_name("mode", self.mode, MODES))
        object.__setattr__(self, "solver", self.solver.lower())
        if self.solver not in SOLVERS:
            raise InputError(unknown_name("solver", self.solver, SOLVERS))
        if self.stability not in STABILITY_CHECKS:
            raise InputError(unknown_name("stability", self.stability, STABILITY_CHECKS))
        self._check_keys_fit_mode()
        self._check_numbers()
        if self.times is not None:
            self._check_times(np.asarray(self.times, dtype=float))

    def _check_keys_fit_mode(self) -> None:
        modes_of_given_keys = {
            "cycles": (self.cycles is not None, ("cycles",)),
            "times": (self.times is not None, ("times", "steady")),
            "profile": (self.profile is not None, ("steady",)),
            "start": (self.start_steady, ("cycles", "times", "end")),
            "until": (self.until is not None, ("cycles", "times", "end")),
            "average_from": (self.average_from != 0, ("times",)),
        }
        for key, (given, modes) in modes_of_given_keys.items():
            if given and self.mode not in modes:
                raise InputError(f"`{key}` belongs to mode {' or '.join(modes)}, not {self.mode}.")
        if self.mode in ("cycles", "times") and getattr(self, self.mode) is None:
            raise InputError(f"mode {self.mode} needs the key `{self.mode}`.")
        if self.profile is not None and self.times is not None:
            raise InputError("give `profile` or `times` for the points within the cycle, not both.")
        if self.until is not None and not self.until.is_condition:
            raise InputError(f"`until` must be a condition, such as X <= 1, not '{self.until.text}'.")

    def _check_numbers(self) -> None:
        limits = {
            "cycles": (1, MOST_POINTS),
            "profile": (2, MOST_POINTS),
            "max_steps": (1, 10**9),
            "rtol": (TIGHTEST_RTOL, LOOSEST_RTOL),
        }
        for key, (low, high) in limits.items():
            value = getattr(self, key)
            if value is not None and not low <= value <= high:
                raise InputError(f"`{key}` must be between {low:,} and {high:,}, not {value}.")
        if not 0 < self.atol < np.inf:
            raise InputError(f"`atol` must be above 0, not {self.atol}.")

    def _check_times(self, times: np.ndarray) -> None:
        if times.ndim != 1 or not 1 <= times.size <= MOST_POINTS:
            raise InputError(f"`times` must be a list of 1 to {MOST_POINTS:,} numbers.")
        if not np.isfinite(times).all() or times[0] < 0:
            raise InputError("`times` must be finite and not negative, since a run starts at time 0.")
        if (np.diff(times) <= 0).any():
            raise InputError("`times` must increase.")
        if self.average_from != 0 and not 0 < self.average_from < times[-1]:
            raise InputError(f"`average_from` must lie between 0 and the last time, {times[-1]:g}.")


@dataclass(frozen=True, eq=False)
class Series:
    """Columns over `time`, in the model's units, that every sample reads.

    A value holds from its time to the next, unless `interpolate`. `repeat` is the period of a series
    that loops.
    """

    time: np.ndarray
    columns: Mapping[str, np.ndarray]
    interpolate: bool = False
    repeat: float | None = None
