"""The solver's settings as an argument of the kernel, so that other tolerances need no compiling."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sweepx.formulas.lazy_jax import jnp
from sweepx.modelling.model import Model
from sweepx.modelling.settings import Solve

if TYPE_CHECKING:
    from sweepx.solvers.system import SolverOptions

NUMERICS = "solve.numerics"
"""The name of the array among a problem's `shared` ones."""

_MOST_STEPS = 2e9
"""Counts of steps are 32-bit integers."""
_FOLLOWED_CYCLES = 100
"""`max_steps` limits one cycle, so a run to a periodic steady state may take this many times as many."""


class Numerics(NamedTuple):
    """The numbers of `SolverOptions`, which describes them."""

    rtol: float
    atol: float
    max_steps: float
    max_step: float = np.inf
    fewest_steps: float = 0
    follow_steps: float = 0
    all_invaders: float = False

    @classmethod
    def of(cls, solve: Solve, model: Model) -> "Numerics":
        follow_steps = solve.follow * cls.following(solve, model)
        longest = solve.max_step or np.inf
        return cls(float(solve.rtol), float(solve.atol), solve.max_steps, longest, follow_steps=follow_steps)

    @staticmethod
    def following(solve: Solve, model: Model) -> float:
        """The steps that a run to the steady state may take."""
        return solve.max_steps * (_FOLLOWED_CYCLES if model.impulses else 1)

    def shared(self, others: Mapping[str, Any]) -> dict[str, Any]:
        """A problem's shared arrays, with these numbers."""
        return {**others, NUMERICS: np.array(self, float)}


def solver_options(solve: Solve, shared: Mapping[str, Any] | None = None) -> "SolverOptions":
    """The options in a kernel's `shared` arrays; without those, the tolerances of `solve` as constants."""
    from sweepx.solvers.system import SolverOptions

    if shared is None or NUMERICS not in shared:
        return SolverOptions(solve.solver, float(solve.rtol), float(solve.atol), solve.max_steps)
    given = Numerics(*(shared[NUMERICS][index] for index in range(len(Numerics._fields))))
    max_steps, follow_steps = (
        jnp.minimum(count, _MOST_STEPS).astype(jnp.int32) for count in (given.max_steps, given.follow_steps)
    )
    return SolverOptions(solve.solver, *given)._replace(
        max_steps=max_steps, follow_steps=follow_steps, all_invaders=given.all_invaders != 0
    )
