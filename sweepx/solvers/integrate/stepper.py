"""One step of a diffrax solver, chosen by name."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from sweepx.solvers.system import Mode, SolverOptions, System

_EXPLICIT = {"tsit5": "Tsit5", "dopri5": "Dopri5", "dopri8": "Dopri8", "bosh3": "Bosh3"}
_IMPLICIT = {"kvaerno3": "Kvaerno3", "kvaerno4": "Kvaerno4", "kvaerno5": "Kvaerno5"}


class StepResult(NamedTuple):
    y: Array
    error: Array
    dense: Any
    solved: Array


class Stepper:
    def __init__(self, system: System, options: SolverOptions) -> None:
        # Importing diffrax takes a second, which a kernel found in the cache does not need to spend.
        import diffrax

        from sweepx.solvers.integrate.rosenbrock import Rodas4

        self._successful = diffrax.RESULTS.successful
        rhs: Any = system.rhs
        self._term = diffrax.ODETerm(lambda elapsed, y, given: rhs(given[0] + elapsed, y, *given[1:]))
        if options.solver in _EXPLICIT:
            self._solver = getattr(diffrax, _EXPLICIT[options.solver])(scan_kind="lax")
        elif options.solver in _IMPLICIT:
            finder = diffrax.VeryChord(rtol=options.rtol, atol=options.atol)
            self._solver = getattr(diffrax, _IMPLICIT[options.solver])(scan_kind="lax", root_finder=finder)
        else:
            self._solver = Rodas4(system.linear, tuple(system.mass.tolist()))
        self.error_order = int(self._solver.error_order(self._term))

    def step(self, t: Array, size: Array, y: Array, mode: Mode, args: Any) -> StepResult:
        # Time counts from the step's start, so that a derivative of `t` does not become one of its size.
        problem = self._term, jnp.zeros_like(size), size, y, (t, mode, args)
        y1, error, dense, _, result = self._solver.step(*problem, self._solver.init(*problem), True)
        return StepResult(y1, error, dense, jnp.asarray(result == self._successful))

    def interpolate(self, dense: Any, fraction: Array) -> Array:
        """The solution at a fraction of the step."""
        return self._solver.interpolation_cls(t0=0.0, t1=1.0, **dense).evaluate(fraction)
