"""Finds the switches in a model's traced functions, and evaluates those functions with them held fixed."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweepx.problem.switches.expressions import (
    STATE,
    Expression,
    ExpressionGraph,
    TracedExpressions,
    upstream,
)
from sweepx.problem.switches.rules import (
    SOUGHT,
    STEPWISE,
    Position,
    SwitchRule,
    is_steep_at_zero,
    power_from_zero,
    switch_rule,
)
from sweepx.solvers.system import Field, HeldField, Mode, Switches, SwitchReading

_DEEPEST = 8
"""The most switches on states that may each depend on the one before.

A longer chain is an iteration that was written out, such as a bisection for the pH. Its last comparisons
change all the time, and by nothing that matters.
"""


class SwitchTable:
    """The switches of `functions`, the first of which gives the rates, each with its place in one vector.

    `example` has the shapes of `(t, y, mode, args)`. A switch is known by its expression, so it is also
    recognised in other functions that compute the same.
    """

    def __init__(self, functions: Sequence[Field], example: tuple[Any, ...]) -> None:
        self._graph = ExpressionGraph(SOUGHT, STEPWISE)
        self._traced = {function: self._graph.trace(function, *example) for function in functions}
        self._rates = self._traced[functions[0]]
        self._places: dict[Any, slice] = {}
        self._found: list[Expression] = []
        self._count = 0
        self._depths: dict[Expression, int] = {}
        self._example = example
        everything = upstream(result for traced in self._traced.values() for result in traced.results)
        for expression in everything:
            self._register(expression)
        self.changes_nothing = not self._found and not any(map(is_steep_at_zero, everything))

    def may_slide(self, steering: int) -> bool:
        """Whether a switch on the states changes one of the first `steering` rates."""
        return bool(self._found) and bool(self._jumping(self._rates.results[0])[:steering].any())

    def watch(self, function: Callable[..., Any]) -> None:
        """Adds the switches on states in one more function."""
        for expression in upstream(self._graph.trace(function, *self._example).results):
            if expression not in self._depths:
                self._register(expression, in_time=False)

    def held(self, function: Field) -> HeldField:
        """The function with a further argument, the cells. A switch whose cell is NaN is not held."""
        if self.changes_nothing:
            return lambda t, y, mode, args, cells: function(t, y, mode, args)

        def evaluated(t: Array, y: Array, mode: Mode, args: Any, cells: Array | None) -> Any:
            given = (t, y, mode._replace(switches=None), args)
            traced = self._traced.get(function) or self._graph.trace(function, *given)
            values = self._evaluate(traced, traced.results, given, cells, np.inf)[0]
            return jax.tree.unflatten(traced.structure, [values[result] for result in traced.results])

        return evaluated

    def switches(self, rates: HeldField, steering: int) -> Switches | None:
        """What the solver needs, or None without a switch. `rates` is the first function, `held`."""
        if not self._found:
            return None
        on_states = np.concatenate([np.full(each.aval.size, _is_on_states(each)) for each in self._found])
        jumping = self._jumping(self._rates.results[0]) if self.may_slide(steering) else None
        return Switches(jax.jit(self._read), rates, on_states, jumping)

    def _register(self, expression: Expression, in_time: bool = True) -> None:
        rule = switch_rule(expression) if in_time or _is_on_states(expression) else None
        depth = max((self._depths[each] for each in expression.inputs), default=0)
        self._depths[expression] = depth + (rule is not None and _is_on_states(expression))
        if rule and _key(rule) not in self._places and self._depths[expression] <= _DEEPEST:
            self._places[_key(rule)] = slice(self._count, self._count + expression.aval.size)
            self._count += expression.aval.size
            self._found.append(expression)

    def _jumping(self, rates: Expression) -> np.ndarray:
        """A mask of the rates that a switch on the states can change."""
        if rates.name == "concatenate":
            return np.concatenate([self._jumping(part) for part in rates.inputs])
        return np.full(math.prod(rates.aval.shape), self._depths[rates] > 0)

    def _read(self, t: Array, y: Array, mode: Mode, args: Any, cells: Array, slack: Array) -> SwitchReading:
        given = (t, y, mode._replace(switches=None), args)
        readings = self._evaluate(self._rates, self._found, given, cells, slack)[1]
        return jax.tree.map(lambda *parts: jnp.concatenate(parts), *(readings[key] for key in self._places))  # type: ignore[no-any-return]

    def _evaluate(
        self, traced: TracedExpressions, wanted: Sequence[Expression], given: Any, cells: Any, slack: Any
    ) -> tuple[dict[Expression, Any], dict[Any, SwitchReading]]:
        """The values of the `wanted` expressions, and a reading of each switch on the way.

        A switch keeps its cell unless its level is more than `slack` outside it.
        """
        values = dict(zip(traced.arguments, jax.tree.leaves(given), strict=True))
        readings: dict[Any, SwitchReading] = {}
        keeps: dict[Any, Array] = {}
        for expression in upstream(wanted):
            if expression in values:
                continue
            inputs = [values[each] for each in expression.inputs]
            if is_steep_at_zero(expression):
                values[expression] = power_from_zero(expression, *inputs)
                continue
            values[expression] = live = expression.apply(*inputs)
            rule = None if cells is None else switch_rule(expression)
            if rule is None or (key := _key(rule)) not in self._places:
                continue
            place, shape = self._places[key], expression.aval.shape
            cell = cells[place].reshape(shape)
            if key not in readings:
                position = rule.locate(*(values[each] for each in rule.operands))
                keeps[key], readings[key] = _reading(
                    position, cell, slack[place] if np.ndim(slack) else slack
                )
            held = jnp.asarray(rule.held(cell, *inputs), expression.aval.dtype)
            values[expression] = jnp.where(keeps[key].reshape(shape), held, live)
        return values, readings


def _reading(position: Position, cell: Array, slack: Any) -> tuple[Array, SwitchReading]:
    """Whether each element of a switch keeps its `cell`, and the reading in the cell that it then has."""
    level, live, size, cell = (
        jnp.broadcast_to(part, cell.shape).astype(float).ravel()
        for part in (position.level, position.cell, position.size, cell)
    )

    def margins(cell: Array) -> tuple[Array, Array]:
        return level - position.threshold(jnp.floor(cell)), position.threshold(jnp.ceil(cell)) - level

    keeps = (jnp.minimum(*margins(cell)) >= -slack) & ~jnp.isnan(cell)
    cell = jnp.where(keeps, cell, jnp.where(jnp.isfinite(level), live, np.nan))
    above_lower, below_upper = (
        jnp.where(jnp.isfinite(margin) & ~jnp.isnan(cell), margin, 1.0) for margin in margins(cell)
    )
    return keeps, SwitchReading(cell, above_lower, below_upper, jnp.where(jnp.isfinite(size), size, 1.0))


def _key(rule: SwitchRule) -> tuple[Callable[..., Position], tuple[Expression, ...]]:
    return rule.locate, rule.operands


def _is_on_states(expression: Expression) -> bool:
    return any(STATE in each.varies for each in expression.inputs)
