"""Newton's method with an inexact matrix: how accurate it must be, when it serves again, and when to stop.

An error of the matrix does not move the root. It only makes the convergence linear, at a rate that the sizes
of two steps show.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

_LOOSEST = 1e-2
_TIGHTEST = 1e-2
"""A share of the final tolerance."""
_NEAR, _FAST = 1e-3, 0.2
"""At the final tolerance, a matrix serves again after so small a step, at most this share of the last."""
_APPROACHING, _STEADY = 0.1, 0.5
"""The same before that tolerance, where it serves twice at most."""
_CLOSE = 1e-4
"""After so small a step, a matrix is as good as the one at the root."""


class MatrixPlan(NamedTuple):
    rtol: Array
    """The tolerance of the Jacobian."""
    is_kept: Array
    """Whether it is that of the iterate before."""


class Progress(NamedTuple):
    """The relative sizes of a step and of the one before, and tolerances of residuals."""

    size: Array
    last_size: Array
    rtol: Array
    next_rtol: Array
    final_rtol: Any


def judge_matrix(
    used: MatrixPlan, progress: Progress, needed: Array, drags: Array, is_wary: Array
) -> tuple[Array, MatrixPlan]:
    """Whether the error that the step leaves is within the final tolerance, and the next iterate's plan.

    `needed` is the tolerance that the matrix must have in the end. An iteration that `drags` on may be held
    up by its matrix, and gets ever better ones. If it `is_wary`, every matrix is new and as accurate as its
    residual.
    """
    size, last_size, rtol, next_rtol, final = progress
    ends = next_rtol <= final
    needed = jnp.maximum(jnp.minimum(needed, jnp.sqrt(final)), _TIGHTEST * final)
    is_resolved = used.rtol <= 3 * needed
    contraction = jnp.minimum(size / last_size, 1)
    is_settled = is_resolved & ~(size * contraction > final)

    keeps = ~is_wary & jnp.where(
        ends,
        is_resolved & (needed > final) & (size < _NEAR) & (contraction < _FAST),
        ~used.is_kept & (size < _APPROACHING) & (contraction < _STEADY),
    )
    # The matrix's error is multiplied by the step, which is about the root of the residual's tolerance.
    wanted = jnp.minimum(jnp.sqrt(next_rtol), _LOOSEST)
    drags |= (rtol <= final) & (contraction > _FAST)
    wanted = jnp.where(drags, jnp.clip(used.rtol / 3, next_rtol, wanted), wanted)
    wanted = jnp.where(is_wary, next_rtol, wanted)
    wanted = jnp.where(ends, jnp.minimum(wanted, needed), wanted)
    return is_settled, MatrixPlan(jnp.where(keeps, used.rtol, wanted), keeps)


def judge_dear_matrix(used: MatrixPlan, progress: Progress, needed: Array) -> tuple[Array, MatrixPlan]:
    """As `judge_matrix`, for an iteration that starts near its root, and whose matrices cost many residuals.

    A rough matrix serves while the steps shrink. The one that is `needed` waits until the root is close.
    """
    size, last_size, _, next_rtol, final = progress
    is_resolved = used.rtol <= 3 * needed
    contraction = jnp.minimum(size / last_size, 1)
    is_close = (next_rtol <= final) & (size < _CLOSE)
    serves = (size < _APPROACHING) & (~used.is_kept | (contraction < _STEADY))
    keeps = serves & (is_resolved | ~is_close)
    wanted = jnp.where(is_close, needed, jnp.maximum(jnp.sqrt(final), needed))
    # A new matrix that shrinks small steps only slowly is too rough for a mode that is nearly neutral.
    drags = ~used.is_kept & (size < _APPROACHING) & (contraction > _FAST) & (used.rtol > final)
    wanted = jnp.minimum(wanted, jnp.where(drags, jnp.maximum(used.rtol / 10, final), used.rtol))
    keeps &= ~drags
    is_settled = is_resolved & ~(size * contraction > final)
    return is_settled, MatrixPlan(jnp.where(keeps, used.rtol, wanted), keeps)
