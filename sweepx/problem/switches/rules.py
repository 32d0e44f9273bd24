"""The operations that jump or have a kink, and what each gives while the solver holds it fixed.

The thresholds of a switch cut the line of its level into cells. Threshold `k` is itself the cell `k`, and the
open interval above it is the cell `k + 0.5`. A comparison has the one threshold 0, so its cells are -0.5, 0
and 0.5. Ties need cells of their own, because a concentration can stay at 0, where `>` and `>=` differ.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from sweepx.problem.switches.expressions import SERIES, TIME, Expression

_COMPARISONS = ("lt", "le", "gt", "ge")
_KINKS = ("max", "min", "abs")
_POWERS = ("pow", "sqrt")

STEPWISE = frozenset({"sign", "floor", "ceil", "round", "floor_divide"})
SOUGHT = STEPWISE | {*_COMPARISONS, *_KINKS, *_POWERS, "rem", "remainder", "searchsorted"}
SOUGHT |= {"convert_element_type"}


class Position(NamedTuple):
    """Where a switch's level lies. All have the shape of the operation's result."""

    level: Array
    cell: Array
    """The cell that the level is in."""
    threshold: Callable[[Array], Array]
    """The value of threshold `k`, which is infinite if there is none."""
    size: Array
    """What the level's error is relative to; 0 if only an absolute error has a meaning."""


class SwitchRule(NamedTuple):
    operands: tuple[Expression, ...]
    locate: Callable[..., Position]
    """Takes the operands' values. Operations with the same `operands` and `locate` share one switch."""
    held: Callable[..., Any]
    """Takes the cell and then the operation's own inputs, and gives its result in that cell."""


def switch_rule(expression: Expression) -> SwitchRule | None:
    """How to hold the operation, or None if it is smooth or does not change within a step."""
    name, inputs, apply = expression.name, expression.inputs, expression.apply
    varies = frozenset().union(*(each.varies for each in inputs))
    if name not in SOUGHT or expression.marked or not varies:
        return None
    # A kink in a state is left to the error control. One in time may be a corner of a brief pulse, which no
    # step would see, unless it comes from a series, whose knots already end the steps.
    if name in _KINKS and (varies != {TIME} or SERIES in expression.reads):
        return None

    def at(value: Array) -> Array:
        return jnp.asarray(value, inputs[0].aval.dtype)

    if name in (*_COMPARISONS, "max", "min"):
        first, second = sorted(inputs, key=lambda each: (not each.varies, each.number))
        side = 1 if first is inputs[0] else -1
        locate = _difference if second.varies else _against_threshold
        if name in _COMPARISONS:
            return SwitchRule((first, second), locate, lambda cell, *_: apply(side * cell, 0 * cell))
        side *= 1 if name == "max" else -1
        return SwitchRule((first, second), locate, lambda cell, a, b: jnp.where(side * cell > 0, a, b))
    if name == "abs":
        return SwitchRule(inputs, _against_threshold, lambda cell, x: jnp.where(cell < 0, -x, x))
    if name == "sign":
        return SwitchRule(inputs, _against_threshold, lambda cell, _: apply(at(cell)))
    is_cast = name == "convert_element_type" and jnp.issubdtype(expression.aval.dtype, jnp.integer)
    if name in ("floor", "ceil") or is_cast:
        return SwitchRule(inputs, _among_integers, lambda cell, _: apply(at(cell)))
    if name == "round":
        return SwitchRule(inputs, _among_halves, lambda cell, _: apply(at(cell - 0.5)))
    if name == "floor_divide":
        return SwitchRule(inputs, _among_integers, lambda cell, *_: jnp.floor(cell))
    if name in ("rem", "remainder"):
        whole = jnp.trunc if name == "rem" else jnp.floor
        return SwitchRule(inputs, _among_integers, lambda cell, a, b: a - whole(cell) * b)
    if name == "searchsorted" and not inputs[0].varies and inputs[0].aval.shape != (0,):
        return SwitchRule(inputs, _in_table, lambda cell, table, _: apply(table, _inside(table, cell)))
    return None


def is_steep_at_zero(expression: Expression) -> bool:
    """Whether it is a power or a root of something that changes in a run, and so may start from 0."""
    return expression.name in _POWERS and bool(expression.inputs[0].varies)


def power_from_zero(expression: Expression, base: Array, *exponent: Array) -> Array:
    """The power or root, with finite derivatives of every order where its base is 0.

    The true ones are infinite there, or 0 times infinity, but the base stays 0 for no time or for ever. The
    slope is taken as 0, unless the exponent is 1.
    """
    power = exponent[0] if exponent else 0.5
    at_zero = (base == 0) & (power > 0)
    elsewhere = expression.apply(jnp.where(at_zero, 1, base), *exponent)
    return jnp.where(at_zero, jnp.where(power == 1, base, 0), elsewhere)


def _against_threshold(x: Array, threshold: Any = 0.0) -> Position:
    level = x - threshold

    def only_zero(k: Array) -> Array:
        return jnp.where(k == 0, 0.0, jnp.where(k < 0, -np.inf, np.inf))

    return Position(level, 0.5 * jnp.sign(level), only_zero, jnp.abs(threshold) + jnp.zeros_like(level))


def _difference(a: Array, b: Array) -> Position:
    size = jnp.minimum(jnp.abs(a), jnp.abs(b))
    # Two concentrations that have both run out differ only by the solver's absolute error.
    return _against_threshold(a - b)._replace(size=jnp.where(size < 1e-3, 0, size))


def _among_integers(x: Array, divisor: Any = 1.0) -> Position:
    level = x / divisor
    cell = (jnp.floor(level) + jnp.ceil(level)) / 2
    return Position(level, cell, lambda k: k, jnp.maximum(jnp.abs(level), 1))


def _among_halves(x: Array) -> Position:
    return _among_integers(x + 0.5)


def _in_table(table: Array, x: Array) -> Position:
    cell = (jnp.searchsorted(table, x, side="left") + jnp.searchsorted(table, x, side="right") - 1) / 2
    return Position(x, cell.astype(float), lambda k: _entry(table, k), jnp.abs(x))


def _entry(table: Array, k: Array) -> Array:
    padded = jnp.concatenate([np.array([-np.inf]), table, np.array([np.inf])])
    return padded[jnp.clip(jnp.nan_to_num(k) + 1, 0, len(table) + 1).astype(jnp.int32)]


def _inside(table: Array, cell: Array) -> Array:
    """A number in this cell of the table, which may be infinite."""
    return _entry(table, jnp.floor(cell)) / 2 + _entry(table, jnp.ceil(cell)) / 2
