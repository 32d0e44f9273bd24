"""RODAS as a diffrax solver: for `diffeqsolve`, and for diffrax's solvers that wrap another."""

from typing import Any, ClassVar

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from sweepx.solvers.integrate.rosenbrock import DenseOutput, rosenbrock_step
from sweepx.solvers.linear.base import LapackLU, LinearSolver

_NEGLIGIBLE_STEP = 1e-18  # Its inverse square still fits a float32.


class _Interpolation(diffrax.AbstractLocalInterpolation):
    t0: Any  # type: ignore[misc]
    t1: Any  # type: ignore[misc]
    y0: Any
    dense: DenseOutput
    """Each of its fields is a pytree like the state."""

    def evaluate(self, t0: Any, t1: Any = None, left: bool = True) -> Any:
        if t1 is not None:
            return jax.tree.map(jnp.subtract, self.evaluate(t1), self.evaluate(t0))
        span = self.t1 - self.t0
        fraction = (t0 - self.t0) / jnp.where(span == 0, 1, span)

        def of_leaf(y0: Array, *terms: Array) -> Array:
            return DenseOutput(*terms).at(y0, fraction).astype(y0.dtype)

        return jax.tree.map(of_leaf, self.y0, *self.dense)


class Rodas4(diffrax.AbstractAdaptiveSolver):
    """RODAS, a Rosenbrock method of order 4 for stiff equations, as a diffrax solver. It takes no arguments.

    The method is L-stable and stiffly accurate, with an embedded error estimate and dense output of order 3.
    Each step takes one Jacobian, by forward-mode differentiation, one LU factorisation, and no Newton
    iterations. In `diffrax.diffeqsolve` it solves one `ODETerm`, whose state is any pytree of real arrays:

        diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, y, args: -1e4 * (y - jnp.cos(t))), sweepx.Rodas4(), 0, 1, None, 0.0,
            stepsize_controller=diffrax.PIDController(rtol=1e-6, atol=1e-9),
        )

    As the `solver` of a study it is the same as `"rodas4"`: it uses the sparsity of the model's Jacobian,
    and handles algebraic states.

    Hairer and Wanner (1996), Solving Ordinary Differential Equations II: Stiff and Differential-Algebraic
    Problems, Springer.
    """

    term_structure: ClassVar = diffrax.ODETerm
    interpolation_cls: ClassVar = _Interpolation

    def order(self, terms: Any) -> int:
        return 4

    def error_order(self, terms: Any) -> int:
        return 4

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> None:
        if any(map(jnp.iscomplexobj, jax.tree.leaves(y0))):
            raise TypeError(
                "Rodas4 takes real states. Split a complex one into its real and imaginary parts."
            )

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: None, made_jump: Any
    ) -> tuple[Any, Any, dict[str, Any], None, Any]:
        flat, unravel = ravel_pytree(y0)

        def as_pytree(vector: Array) -> Any:
            return unravel(vector.astype(flat.dtype))

        def rates(elapsed: Array, vector: Array) -> Array:
            # diffrax runs backwards by negating time, so only the term's control has the step's sign.
            values = terms.vf(t0 + elapsed * terms.contr(0.0, 1.0), as_pytree(vector), args)
            # It lets a vector field return one number for a whole array.
            values = jax.tree.map(lambda leaf, value: jnp.broadcast_to(value, jnp.shape(leaf)), y0, values)
            return ravel_pytree(values)[0].astype(float)

        # Under `vmap`, a solve that has finished goes on with steps of length 0. Dividing by that would
        # put NaN into its gradient.
        h = terms.contr(t0, t1)
        h = jnp.where(h == 0, _NEGLIGIBLE_STEP, h).astype(float)
        result = rosenbrock_step(rates, h, flat.astype(float), LapackLU(), np.ones(flat.size))
        y1, error, dense = jax.tree.map(as_pytree, result)
        return y1, error, {"y0": y0, "dense": dense}, None, diffrax.RESULTS.successful


class SystemRodas4(Rodas4):
    """RODAS for `diag(mass) y' = f(t, y)`, where `y` is one vector, with a system's own linear solver.

    A zero in `mass` makes that equation algebraic; its state must start consistent.
    """

    linear: LinearSolver = eqx.field(static=True)
    mass: tuple[float, ...] = eqx.field(static=True)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Array, args: Any, solver_state: None, made_jump: Any
    ) -> tuple[Array, Array, dict[str, Any], None, Any]:
        def rates(elapsed: Array, y: Array) -> Array:
            return terms.vf(t0 + elapsed, y, args)  # type: ignore[no-any-return]

        y1, error, dense = rosenbrock_step(rates, t1 - t0, y0, self.linear, np.array(self.mass))
        return y1, error, {"y0": y0, "dense": dense}, None, diffrax.RESULTS.successful
