"""Many tangents of one Rosenbrock step, by the staggered direct method.

Differentiating the step itself takes the model's second derivatives, once for each tangent. Here the tangents
solve the linear equation `diag(mass) v' = J(t) v + df/dp dp` along the step's dense output, by an implicit
Runge-Kutta method. Each of its stages has one Jacobian and one LU, which all the tangents share.

The idea is that of Caracotsios and Stewart (1985), Sensitivity analysis of initial value problems with mixed
ODEs and algebraic equations, Computers and Chemical Engineering 9. The method, of order 4, L-stable and
stiffly accurate, is the implicit half of ARK4(3)6L[2]SA in Kennedy and Carpenter (2003), Additive Runge-Kutta
schemes for convection-diffusion-reaction equations, Applied Numerical Mathematics 44.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from sweepx.solvers.integrate.rosenbrock import DenseOutput, combine
from sweepx.solvers.system import System
from sweepx.solvers.tangents import tangent_count

Step = Callable[[Array, Array, Any], tuple[Array, Array, DenseOutput]]
"""From the step's size, the states and `(t, mode, args)` to the new states, their error and dense output."""

_FEWEST_TANGENTS = 3
"""Fewer are cheaper by differentiating the step, which has one LU in place of six."""

_GAMMA = 1 / 4
_TIMES = np.array([0, 1 / 2, 83 / 250, 31 / 50, 17 / 20, 1])
_MATRIX = np.array([
    [0, 0, 0, 0, 0, 0],
    [1 / 4, _GAMMA, 0, 0, 0, 0],
    [8611 / 62500, -1743 / 31250, _GAMMA, 0, 0, 0],
    [5012029 / 34652500, -654441 / 2922500, 174375 / 388108, _GAMMA, 0, 0],
    [15267082809 / 155376265600, -71443401 / 120774400, 730878875 / 902184768, 2285395 / 8070912, _GAMMA, 0],
    [82889 / 524892, 0, 15625 / 83664, 69875 / 102672, -2260 / 8211, _GAMMA],
])  # fmt: skip
_EMBEDDED = np.array([
    4586570599 / 29645900160, 0, 178811875 / 945068544, 814220225 / 1159782912, -3700637 / 11593932,
    61727 / 225920,
])  # fmt: skip


def _dense_weights() -> tuple[np.ndarray, np.ndarray]:
    """The weights of the stages' changes in the `quadratic` and the `cubic` term of a dense output.

    They are the smallest that give order 3. Changes, unlike slopes, stay bounded in stiff and algebraic states.
    """
    conditions = np.array([_TIMES, _TIMES**2, _TIMES**3, 3 * _MATRIX @ _TIMES**2])[:, 1:]
    # At the fraction x these must give x, x², x³ and x³, of which the straight line gives x each.
    terms = np.array([[0, -1, -1, -1], [0, 0, -1, -1]])
    quadratic, cubic = terms @ np.linalg.pinv(conditions).T
    return quadratic, cubic


def with_staggered_tangents(step: Step, system: System) -> Step:
    """`step`, with this rule for its derivative if `push` carries enough tangents to make that cheaper.

    The tangent of the error estimate is then the error estimate of the tangent.
    """
    if tangent_count() < _FEWEST_TANGENTS:
        return step
    staggered = jax.custom_jvp(step)

    def rule(primals: Any, tangents: Any) -> Any:
        (size, _, given), (d_size, d_y, d_given) = primals, tangents
        result = staggered(*primals)
        d_y = jnp.zeros_like(result[0]) if isinstance(d_y, SymbolicZero) else d_y
        d_error, d_dense = _tangents(system, size, result[2], given, d_y, d_given)
        if not isinstance(d_size, SymbolicZero):
            d_dense = _stretched(d_dense, result[2], d_size / size)
        return result, (d_y + d_dense.change, d_error, d_dense)

    staggered.defjvp(rule, symbolic_zeros=True)
    return staggered


def _tangents(
    system: System, size: Array, path: DenseOutput, given: Any, start: Array, d_given: Any
) -> tuple[Array, DenseOutput]:
    """The error estimate and the dense output of the tangent `start`, over a step of fixed size."""
    linear, mass, reach = system.linear, system.mass, _GAMMA * size
    leaves, structure = jax.tree.flatten(given)
    moving = {
        index: tangent
        for index, tangent in enumerate(jax.tree.leaves(d_given))
        if not isinstance(tangent, SymbolicZero) and tangent.dtype != jax.dtypes.float0
    }

    def rates(fraction: Array, y: Array, changed: dict[int, Array]) -> Array:
        t, mode, args = structure.unflatten([changed.get(index, leaf) for index, leaf in enumerate(leaves)])
        return system.rhs(t + fraction * size, y, mode, args)

    def linearised(fraction: Array) -> tuple[Array, Array]:
        """The Jacobian and the forcing of the tangent, both times `reach`."""
        y = path.at(fraction)
        _, jacobian = linear.linearise(lambda y: rates(fraction, y, {}), y)
        held = {index: leaves[index] for index in moving}
        forcing = jax.jvp(lambda changed: rates(fraction, y, changed), (held,), (moving,))[1]
        return reach * jacobian, reach * forcing

    @jax.jit
    def stage(fraction: Array, base: Array) -> Array:
        # The matrix is scaled to the diagonal `mass`, so that a constant state's tangent takes no rounding.
        jacobian, forcing = linearised(fraction)
        return linear.solve(linear.factor(jacobian, jnp.asarray(mass)), mass * base + forcing)

    jacobian, forcing = linearised(0.0)
    # Each increment is a stage's slope times `reach`.
    increments, changes = [mass * (linear.times(jacobian, start) + forcing)], []
    for index in range(1, len(_TIMES)):
        base = start + combine(_MATRIX[index] / _GAMMA, increments)
        value = stage(_TIMES[index], base)
        increments.append(mass * (value - base))
        changes.append(value - start)
    error = combine((_MATRIX[-1] - _EMBEDDED) / _GAMMA, increments)
    terms = (combine(weights, changes) for weights in _dense_weights())
    return error, DenseOutput(start, changes[-1], *terms, jnp.zeros_like(start))


def _stretched(tangent: DenseOutput, path: DenseOutput, share: Array) -> DenseOutput:
    """Adds the effect of a step that is longer by `share`: each point moves on along the `path`."""
    _, change, quadratic, cubic, quartic = path
    return DenseOutput(
        tangent.start,
        tangent.change + share * (change - quadratic - cubic - quartic),
        tangent.quadratic + share * (2 * quadratic + cubic + quartic),
        tangent.cubic + share * (3 * cubic + quartic),
        tangent.quartic + share * (4 * quartic),
    )
