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
    value: Any
    status: Array
    steps: Array


class RootProblem(ABC):
    """`diag(mass) z' = residual(z)` is a flow whose stable points are the steady states.

    The residual is plain: it takes negative and unstable states as they are.
    """

    options: SolverOptions
    linear: LinearSolver
    mass: np.ndarray
    populations: tuple[slice, ...]
    neutral: float
    """The value of `leading` on the edge of stability."""
    newton_step: float
    """A pseudo-time step so long that the iteration is as good as Newton's."""
    longest_step: float
    accepted_change: float
    """A relative Newton step so small that the iterate after it is within the tolerance."""
    is_large: bool = False
    """Whether it suits `relaxation.relax` better than `pseudo_transient.iterate`."""
    ease: Callable[[Any, Array], Any] | None = None
    """`ease(args, True)` are the arguments of an easier problem, whose root is the place to start."""

    @abstractmethod
    def prepare(self, y: Array, args: Any, resume: Array) -> Evaluation:
        """A first `z` from initial states, or, with `resume`, from the states of an earlier root."""

    @abstractmethod
    def residual(self, z: Array, args: Any) -> Evaluation: ...

    @abstractmethod
    def linearise(self, z: Array, args: Any, scale: Array, rtol: Any) -> Evaluation:
        """The residual and its Jacobian, to `rtol` on states whose typical size is `scale`."""

    @abstractmethod
    def blank_jacobian(self) -> Array: ...

    @abstractmethod
    def is_fed(self, prepared: Array, absent: Array, args: Any) -> Array:
        """Whether the entries in the mask `absent`, which `prepare` was given as 0, come in from outside."""

    @abstractmethod
    def first_step(self, z: Array, residual: Array, scale: Array) -> Array: ...

    @abstractmethod
    def may_turn_negative(self, z: Array, residual: Array, crossing: Array, args: Any) -> Array:
        """Whether the model itself would take these states below zero."""

    @abstractmethod
    def leading(self, jacobian: Array, scale: Array, keep: Array) -> LeadingEigenvalue:
        """The eigenvalue or multiplier that decides stability, among the states in the mask `keep`."""
