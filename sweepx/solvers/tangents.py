"""Forward-mode derivatives whose own error is under the step-size control.

A solution at rest has no error, so its steps grow without limit, while its derivatives may still be
changing fast. `jacobian` therefore lets the error norm see the tangents.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_AXIS = "sweepx_tangents"

# The tangents' tolerance, as a multiple of the states'. It can be looser because the error estimate is that
# of the embedded solution, which is less accurate than the one that is kept.
_TANGENT_ALLOWANCE = 10.0


def push(function: Callable[[Array], Any], x: Array, seeds: Any) -> tuple[Any, Any]:
    """Returns the function's value, and its derivatives along each row of `seeds` on a new last axis.

    A seed should be about as large as a change that matters, since it sets the tangent's tolerance.
    """

    def align_dims(seed: Array) -> tuple[Any, Any]:
        value, tangent = jax.jvp(function, (x,), (seed,))
        return value, jax.tree.map(_as_float, tangent)

    return jax.vmap(align_dims, out_axes=(None, -1), axis_name=_AXIS)(seeds)


def jacobian(function: Callable[[Array], Any], x: Array, scale: Any = None) -> tuple[Any, Any]:
    """The function's value and its Jacobian with respect to the vector `x`, whose typical size is `scale`."""
    scale = lax.stop_gradient(jnp.where(x == 0, 1.0, jnp.abs(x)) if scale is None else scale)
    value, tangents = push(function, x, jnp.where(np.eye(x.size, dtype=bool), scale, 0.0))
    return value, jax.tree.map(lambda tangent: tangent / scale, tangents)


def push_columns(
    function: Callable[[Array], Any], x: Array, scale: Array, passive: np.ndarray
) -> tuple[Any, Array]:
    """For a function whose result has a vector `value`: the result, and the Jacobian of that vector.

    Each column comes multiplied by its `scale`. The entries of `x` in the mask `passive` affect no entry but
    their own, so one tangent gives all their columns.
    """
    identity = np.eye(x.size, dtype=bool)
    groups = np.vstack([identity[~passive], passive]) if passive.any() else identity
    result, tangents = push(function, x, jnp.where(groups, scale, 0.0))
    columns = tangents.value[:, np.argmax(groups, axis=0)]
    return result, jnp.where((identity | ~passive)[: len(columns)], columns, 0)


def tangent_count() -> int:
    """How many tangents the `push` that is being traced carries, or 0 outside one."""
    try:
        return lax.axis_size(_AXIS)
    except NameError:
        return 0


def _as_float(tangent: Any) -> Array:
    return jnp.zeros(tangent.shape) if tangent.dtype == jax.dtypes.float0 else tangent


@jax.custom_jvp
def squared_error(error: Array, y0: Array, y1: Array, rtol: Array, atol: Array) -> Array:
    """The mean square of a step's error in units of the tolerance. The step is acceptable up to 1.

    Under `push`, it is the larger of that and the same measure of the tangents' error.
    """
    return _mean_square(error, atol + rtol * jnp.maximum(jnp.abs(y0), jnp.abs(y1)))


@squared_error.defjvp
def _squared_error_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    error, y0, y1, rtol, atol = lax.stop_gradient(primals)
    tolerance = atol + rtol * jnp.maximum(jnp.abs(y0), jnp.abs(y1))
    size = _mean_square(error, tolerance)
    try:
        d_error, d_y1 = (lax.pmax(jnp.abs(lax.stop_gradient(tangents[i])), _AXIS) for i in (0, 2))
    except NameError:  # Differentiated by something other than `push`.
        return size, jnp.zeros_like(size)
    size = jnp.maximum(size, _mean_square(d_error, _TANGENT_ALLOWANCE * (tolerance + rtol * d_y1)))
    return size, jnp.zeros_like(size)


@jax.custom_jvp
def inspect_tangent(x: Array) -> tuple[Array, Array]:
    """Whether `x` is being differentiated, and whether its tangents under `push` are all finite."""
    return jnp.asarray(False), jnp.asarray(True)


@inspect_tangent.defjvp
def _inspect_tangent_jvp(primals: Any, tangents: Any) -> Any:
    try:
        finite = lax.pmax(jnp.any(~jnp.isfinite(lax.stop_gradient(tangents[0]))).astype(float), _AXIS) == 0
    except NameError:  # Differentiated by something other than `push`.
        finite = jnp.asarray(True)
    no_tangent = np.zeros((), jax.dtypes.float0)
    return (jnp.asarray(True), finite), (no_tangent, no_tangent)


def _mean_square(error: Array, tolerance: Array) -> Array:
    return jnp.sum((error / tolerance) ** 2) * (1 / error.size)


@jax.custom_jvp
def shift_in_time(y: Array, slope: Array, interval: Array) -> Array:
    """Returns `y` unchanged, with the derivative of `y + slope * interval`.

    It serves where a step has ended on a stopping time: the `interval` left is zero but for rounding, while
    its derivative need not be.
    """
    return y


@shift_in_time.defjvp
def _shift_in_time_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    y, slope, interval = primals
    return shift_in_time(y, slope, interval), tangents[0] + slope * tangents[2]
