"""Algebraic simplification, and range analysis of integers, which removes needless bounds checks.

A rule takes a builder and an operation's arguments, and returns a simpler node, or None if there is none.
"""

from collections.abc import Callable, Sequence

import numpy as np

from sweepx.engine.lanes.program.folding import integer_range
from sweepx.engine.lanes.program.nodes import BOOL, Node, NodeBuilder


def bounds(node: Node) -> tuple[int, int]:
    """The least and greatest value that an integer node can have."""
    return node.bounds or integer_range(node.dtype)


def bounds_of_result(op: str, args: Sequence[Node], dtype: np.dtype) -> tuple[int, int] | None:
    """The range of an integer result by interval arithmetic, or None if it is unknown or may overflow."""
    if op == "load":
        return args[0].bounds
    if op == "cast" and args[0].dtype.kind != "f":
        ends = list(bounds(args[0]))
    elif op == "select":
        ends = [*bounds(args[1]), *bounds(args[2])]
    elif op in _MONOTONE:
        ends = [_MONOTONE[op](a, b) for a in bounds(args[0]) for b in bounds(args[1])]
    else:
        return None
    low, high = integer_range(dtype)
    return (min(ends), max(ends)) if low <= min(ends) and max(ends) <= high else None


# Operations that take their extremes at the ends of their arguments' ranges.
_MONOTONE: dict[str, Callable[[int, int], int]] = {
    "add": int.__add__,
    "sub": int.__sub__,
    "mul": int.__mul__,
    "max": max,
    "min": min,
}


def _add(g: NodeBuilder, a: Node, b: Node) -> Node | None:
    if a.equals(0):
        return b
    if b.op == "neg":
        return g.op("sub", a, b.args[0])
    return g.op("sub", b, a.args[0]) if a.op == "neg" else None


def _sub(g: NodeBuilder, a: Node, b: Node) -> Node | None:
    if b.equals(0):
        return a
    return g.op("add", a, b.args[0]) if b.op == "neg" else None


def _mul(g: NodeBuilder, a: Node, b: Node) -> Node | None:
    if a.op == "const":
        if a.detail == 0:  # Not IEEE for NaN and infinity, but it removes the zeros of a sparse Jacobian.
            return g.const(0, a.dtype)
        if a.detail == 1:
            return b
        if a.detail == -1:
            return g.op("neg", b)
    # Move a negation out of the product, so that an enclosing sum can absorb it as a subtraction.
    if a.op == "neg":
        return g.op("neg", g.op("mul", a.args[0], b))
    return g.op("neg", g.op("mul", a, b.args[0])) if b.op == "neg" else None


def _div(g: NodeBuilder, a: Node, b: Node) -> Node | None:
    if a.equals(0) or b.equals(1):
        return a
    if a.dtype.kind != "f":
        return None
    # The reciprocal of a power of two is exact, so multiplying by it changes no bit.
    if b.op == "const" and abs(np.frexp(b.detail)[0]) == 0.5 and 1e-30 < abs(b.detail) < 1e30:
        return g.op("mul", a, 1 / float(b.detail))
    return g.op("neg", g.op("div", a.args[0], b)) if a.op == "neg" else None


def _extreme(larger: bool) -> Callable[..., Node | None]:
    """The rule for `max` if `larger`, and otherwise for `min`."""

    def rule(g: NodeBuilder, a: Node, b: Node) -> Node | None:
        if a is b:
            return a
        if a.dtype.kind == "b":
            return g.op("or" if larger else "and", a, b)
        if a.dtype.kind == "f":
            # This select compiles to one max or min instruction, and propagates a NaN in b. The second
            # does so for a, and folds away for a constant, which is always a.
            chosen = g.op("select", g.op("lt", b, a) if larger else g.op("lt", a, b), a, b)
            return g.op("select", g.op("ne", a, a), a, chosen)
        for low, high in ((a, b), (b, a)):
            if bounds(low)[1] <= bounds(high)[0]:
                return high if larger else low
        return None

    return rule


def _order(strict: bool) -> Callable[..., Node | None]:
    """The rule for `lt` if `strict`, and otherwise for `le`."""

    def rule(g: NodeBuilder, a: Node, b: Node) -> Node | None:
        if a.dtype.kind == "f":
            return None
        if bounds(a)[1] + strict <= bounds(b)[0]:
            return g.const(True, BOOL)
        return g.const(False, BOOL) if bounds(a)[0] + strict > bounds(b)[1] else None

    return rule


def _equality(equal: bool) -> Callable[..., Node | None]:
    def rule(g: NodeBuilder, a: Node, b: Node) -> Node | None:
        if a.dtype.kind == "f":
            return None
        if a is b:
            return g.const(equal, BOOL)
        if bounds(a)[1] < bounds(b)[0] or bounds(b)[1] < bounds(a)[0]:
            return g.const(not equal, BOOL)
        if a.op == "const" and b.op == "cast" and b.args[0].dtype == BOOL:
            return b.args[0] if bool(a.detail) == equal else g.op("not", b.args[0])
        return None

    return rule


def _logic(neutral: bool) -> Callable[..., Node | None]:
    """The rule for `and`, whose identity element is True, or for `or`, whose is False."""

    def rule(g: NodeBuilder, a: Node, b: Node) -> Node | None:
        if a.op == "const" and a.dtype == BOOL:
            return b if a.detail == neutral else a
        return a if a is b else None

    return rule


def _select(g: NodeBuilder, condition: Node, a: Node, b: Node) -> Node | None:
    if condition.op == "const":
        return a if condition.detail else b
    if a is b or (a.equals(0) and b.equals(0)):
        return a
    if condition.op == "not":
        return g.op("select", condition.args[0], b, a)
    if a.dtype == BOOL:
        return g.op("or", g.op("and", condition, a), g.op("and", g.op("not", condition), b))
    return None


def _own_inverse(name: str) -> Callable[..., Node | None]:
    return lambda g, a: a.args[0] if a.op == name else None


# `Graph.op` puts the arguments of these in a canonical order, with a constant first.
COMMUTATIVE = frozenset({"add", "mul", "max", "min", "and", "or", "xor", "eq", "ne"})

RULES: dict[str, Callable[..., Node | None]] = {
    "add": _add,
    "sub": _sub,
    "mul": _mul,
    "div": _div,
    "max": _extreme(larger=True),
    "min": _extreme(larger=False),
    "lt": _order(strict=True),
    "le": _order(strict=False),
    "eq": _equality(equal=True),
    "ne": _equality(equal=False),
    "and": _logic(neutral=True),
    "or": _logic(neutral=False),
    "select": _select,
    "neg": _own_inverse("neg"),
    "not": _own_inverse("not"),
}
