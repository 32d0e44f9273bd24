"""What equilibria and periodic orbits have in common: each is a root of a residual."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from sweepx.solvers.linear.base import LinearSolver
from sweepx.solvers.linear.spectrum import LeadingEigenvalue
from sweepx.solvers.system import SolverOptions


class Evaluation(NamedTuple):
    """A result, with the status and the count of steps of the integration that it took, if any."""

    value: Any
    status: Array
    steps: Array


class RootProblem(ABC):
    """A residual whose roots are steady states. The stable ones attract `diag(mass) z' = residual(z)`.

    That equation's time is the pseudo-time. The residual treats negative and unstable states like any other:
    keeping away from them is the iteration's job.
    """

    options: SolverOptions
    linear: LinearSolver
    mass: np.ndarray
    populations: tuple[slice, ...]
    """Where in `z` each population lies."""
    neutral: float
    """The value of `leading` on the edge of stability: 0 for an eigenvalue, and 1 for a multiplier."""
    newton_step: float
    """A pseudo-time step so long that the iteration is as good as Newton's."""
    longest_step: float
    accepted_change: float
    """A relative Newton step so small that the iterate after it is within the tolerance."""
    is_large: bool = False
    """Whether to solve it by `iterate_sparse`, and not by `iterate`."""
    ease: Callable[[Any, Array], Any] | None = None
    """`ease(args, True)` gives the arguments of an easier problem, whose root the search then starts from."""

    @abstractmethod
    def prepare(self, y: Array, args: Any, resume: Array) -> Evaluation:
        """The first iterate `z`, from initial states or, with `resume`, from an earlier root."""

    @abstractmethod
    def residual(self, z: Array, args: Any) -> Evaluation: ...

    @abstractmethod
    def linearise(self, z: Array, args: Any, scale: Array, rtol: Any) -> Evaluation:
        """The residual and its Jacobian, to `rtol` on states whose typical size is `scale`."""

    @abstractmethod
    def blank_jacobian(self) -> Array:
        """Zeros in the shape of the Jacobian, to start a loop with."""

    @abstractmethod
    def is_fed(self, prepared: Array, absent: Array, args: Any) -> Array:
        """Whether a feed brings in any entry of the mask `absent`.

        `prepared` is what `prepare` gave when those entries were 0.
        """

    @abstractmethod
    def first_step(self, z: Array, residual: Array, scale: Array) -> Array:
        """The size of the first pseudo-time step."""

    @abstractmethod
    def may_turn_negative(self, z: Array, residual: Array, crossing: Array, args: Any) -> Array:
        """For each entry in the mask `crossing`, whether the model's own dynamics would take it below 0."""

    @abstractmethod
    def leading(self, jacobian: Array, scale: Array, keep: Array) -> LeadingEigenvalue:
        """The eigenvalue or multiplier that decides stability, among the states in the mask `keep`."""
