"""One step of RODAS or of a diffrax solver, which is given by name or as an object.

diffrax is imported only inside functions. That takes a second, which RODAS does not need.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sweepx.solvers.integrate.rosenbrock import RODAS, DenseOutput, rosenbrock_step
from sweepx.solvers.integrate.staggered import with_staggered_tangents
from sweepx.solvers.linear.base import Dense
from sweepx.solvers.system import Mode, SolverOptions, System
from sweepx.solvers.tangents import inspect_tangent


class StepResult(NamedTuple):
    y: Array
    """The states at the end of the step."""
    error: Array
    """The estimate of each state's local error."""
    dense: Any
    """What `Stepper.interpolate` needs of this step."""
    solved: Array
    """False if the solver failed, as an implicit one does when its iteration diverges."""


class Stepper(ABC):
    """Applies a method to a system. Every step starts afresh: no solver state is carried over."""

    error_order: Any

    @abstractmethod
    def step(self, t: Array, size: Array, y: Array, mode: Mode, args: Any) -> StepResult: ...

    @abstractmethod
    def interpolate(self, y: Array, dense: Any, fraction: Array) -> Array:
        """The states at a `fraction`, from 0 to 1, of the step from `y` that gave `dense`."""


def stepper_for(system: System, options: SolverOptions) -> Stepper:
    """The stepper of `options.solver`."""
    return _RosenbrockStepper(system) if is_rodas(options.solver) else _DiffraxStepper(system, options)


def is_rodas(solver: Any) -> bool:
    if isinstance(solver, str):
        return solver == "rodas4"
    from sweepx.solvers.integrate.diffrax_rodas import Rodas4

    return type(solver) is Rodas4


class _RosenbrockStepper(Stepper):
    def __init__(self, system: System) -> None:
        self._system, self.error_order = system, RODAS.order

    def step(self, t: Array, size: Array, y: Array, mode: Mode, args: Any) -> StepResult:
        step = with_staggered_tangents(self._step, self._system)
        return StepResult(*step(size, y, (t, mode, args)), jnp.asarray(True))

    def interpolate(self, y: Array, dense: DenseOutput, fraction: Array) -> Array:
        return dense.at(y, fraction)

    def _step(self, size: Array, y: Array, given: Any) -> tuple[Array, Array, DenseOutput]:
        system, (t, mode, args) = self._system, given

        def rates(elapsed: Array, y: Array) -> Array:
            return system.rhs(t + elapsed, y, mode, args)

        return rosenbrock_step(rates, size, y, system.linear, system.mass)


class _DiffraxStepper(Stepper):
    def __init__(self, system: System, options: SolverOptions) -> None:
        import diffrax

        self._successful = diffrax.RESULTS.successful
        self._rhs = system.rhs
        self._term = diffrax.ODETerm(self._rates)
        is_named = isinstance(options.solver, str)
        # A name is that of a class of diffrax. `Solve` has checked it.
        solver = getattr(diffrax, options.solver.capitalize())() if is_named else options.solver
        self._solver = _adapted(solver, system, options)
        # The dense output of these does not depend on the step's length. That of another solver may.
        self._is_scale_free = is_named
        self._is_screened = not is_named and isinstance(self._solver, diffrax.AbstractImplicitSolver)
        self.error_order = self._solver.error_order(self._term)

    def step(self, t: Array, size: Array, y: Array, mode: Mode, args: Any) -> StepResult:
        return (self._screened_step if self._is_screened else self._step)(t, size, y, mode, args)

    def interpolate(self, y: Array, dense: Any, fraction: Array) -> Array:
        if self._is_scale_free:
            return self._solver.interpolation_cls(t0=0.0, t1=1.0, **dense).evaluate(fraction)
        size, dense = dense
        interpolant = self._solver.interpolation_cls(t0=jnp.zeros_like(size), t1=size, **dense)
        return interpolant.evaluate(fraction * size)

    def _rates(self, elapsed: Any, y: Array, given: Any) -> Array:
        t, mode, args, usable = given
        rates = self._rhs(t + elapsed, y, mode, args)
        return rates if usable is None else jnp.where(usable, rates, 0)

    def _step(self, t: Array, size: Array, y: Array, mode: Mode, args: Any, usable: Any = None) -> StepResult:
        # Time counts from the step's start, so that a derivative of `t` does not leak into the step's size.
        problem = self._term, jnp.zeros_like(size), size, y, (t, mode, args, usable)
        y1, error, dense, _, result = self._solver.step(*problem, self._solver.init(*problem), True)
        dense = dense if self._is_scale_free else (size, dense)
        return StepResult(y1, error, dense, jnp.asarray(result == self._successful))

    def _screened_step(self, t: Array, size: Array, y: Array, mode: Mode, args: Any) -> StepResult:
        """A step of an implicit solver, which differentiates only what has succeeded.

        The derivative of diffrax's root finding raises an exception on NaN, which would end a whole batch for
        one sample. So under differentiation the step is first tried without derivatives. Where that fails,
        `y' = 0` is differentiated in its place, and the step is reported as failed.
        """

        def succeeds() -> Array:
            trial = self._step(*lax.stop_gradient((t, size, y, mode, args)))
            return trial.solved & jnp.all(jnp.isfinite(trial.y))

        differentiated, finite = inspect_tangent(y + size * self._rhs(t, y, mode, args))
        usable = finite & lax.cond(differentiated, succeeds, lambda: jnp.asarray(True))
        result = self._step(t, jnp.where(usable, size, 1), jnp.where(usable, y, 0), mode, args, usable)
        return result._replace(error=jnp.where(usable, result.error, jnp.inf), solved=usable & result.solved)


def handles_algebraic_states(solver: Any) -> bool:
    """Only RODAS takes a mass matrix, whether it is named, given as an object, or wrapped in another."""
    if not isinstance(solver, str):
        import diffrax

        while isinstance(solver, diffrax.AbstractWrappedSolver):
            solver = solver.solver
    return is_rodas(solver)


def trace_trial_step(options: SolverOptions) -> Any:
    """The closed jaxpr of one step on a small nonlinear system, with its error and dense output.

    It holds a solver's code and coefficients, so it tells apart solvers of the same name and fields.
    Raises a ValueError if the solver lacks what the step-size control needs.
    """
    system = System(lambda t, y, mode, args: jnp.sin(t * y), np.ones(2), Dense(), np.ones(2))
    stepper = stepper_for(system, options)

    def trial(t: Array, size: Array, y: Array, fraction: Array) -> tuple[Array, ...]:
        y1, error, dense, solved = stepper.step(t, size, y, Mode(jnp.int32(0), t, None), None)
        if error is None or stepper.error_order is None:
            raise ValueError("it gives no error estimate, or not its order")
        return y1, error, solved, stepper.interpolate(y, dense, fraction), jnp.asarray(stepper.error_order)

    scalar = jax.ShapeDtypeStruct((), float)
    return jax.make_jaxpr(trial)(scalar, scalar, jax.ShapeDtypeStruct((2,), float), scalar)


def _adapted(solver: Any, system: System, options: SolverOptions) -> Any:
    """The solver, and any that it wraps, made ready to be stepped without `diffeqsolve`."""
    import diffrax
    import equinox as eqx

    from sweepx.solvers.integrate.diffrax_rodas import Rodas4, SystemRodas4

    if type(solver) is Rodas4:
        return SystemRodas4(system.linear, tuple(system.mass.tolist()))
    if isinstance(solver, diffrax.AbstractWrappedSolver):
        return eqx.tree_at(lambda outer: outer.solver, solver, _adapted(solver.solver, system, options))
    if isinstance(solver, diffrax.AbstractRungeKutta):
        # The default loop over the stages can be differentiated only in reverse mode.
        solver = eqx.tree_at(lambda each: each.scan_kind, solver, "lax", is_leaf=lambda leaf: leaf is None)
    if isinstance(solver, diffrax.AbstractImplicitSolver):
        # A root finder has a placeholder for each setting that it leaves to the step-size controller.
        placeholder = type(diffrax.with_stepsize_controller_tols(diffrax.VeryChord)().rtol)
        ours = diffrax.VeryChord(rtol=options.rtol, atol=options.atol)
        finder = solver.root_finder
        unset = [key for key in ("rtol", "atol", "norm") if isinstance(getattr(finder, key), placeholder)]
        values = [getattr(ours, key) for key in unset]
        solver = eqx.tree_at(lambda each: [getattr(each.root_finder, key) for key in unset], solver, values)
    return solver
