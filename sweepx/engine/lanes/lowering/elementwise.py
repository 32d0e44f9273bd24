"""JAX's elementwise primitives as scalar operations.

Each rule takes a builder `b` and then its operands: a `Graph` and nodes, or the `ConstantFolder` and NumPy
arrays.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sweepx.engine.lanes import UnsupportedError
from sweepx.engine.lanes.program.elementary import integer_power
from sweepx.engine.lanes.program.folding import LIBRARY_FUNCTIONS, integer_range

# Primitives that are one operation, whatever their parameters.
PLAIN = {
    name: name
    for name in (
        *("add", "sub", "mul", "neg", "max", "min", "and", "or", "xor", "not", "eq", "ne", "lt", "le"),
        *("sqrt", "floor", "ceil", "exp", "expm1", "log", "log1p", "tanh", *LIBRARY_FUNCTIONS),
    )
} | {"add_any": "add"}


def _integers(x: Any, kind: str) -> np.dtype:
    """The integer type as wide as x: signed for the kind "i", and unsigned for "u"."""
    return np.dtype(f"{kind}{x.dtype.itemsize}")


def _safe_divisor(b: Any, x: Any, y: Any) -> Any:
    """y, or 1 where integer division would trap: by zero, or of the most negative integer by -1."""
    traps = b.op("eq", y, 0)
    if x.dtype.kind == "i":
        traps = b.op("or", traps, b.op("and", b.op("eq", y, -1), b.op("eq", x, integer_range(x.dtype)[0])))
    return b.op("select", traps, 1, y)


def _div(b: Any, x: Any, y: Any) -> Any:
    """As in XLA, an integer divided by zero has all bits set."""
    if x.dtype.kind == "f":
        return b.op("div", x, y)
    all_ones = b.op("not", b.const(0, x.dtype))
    return b.op("select", b.op("eq", y, 0), all_ones, b.op("div", x, _safe_divisor(b, x, y)))


def _rem(b: Any, x: Any, y: Any) -> Any:
    if x.dtype.kind == "f":
        return b.op("fmod", x, y)
    return b.op("select", b.op("eq", y, 0), x, b.op("rem", x, _safe_divisor(b, x, y)))


def _abs(b: Any, x: Any) -> Any:
    return b.op("abs", x) if x.dtype.kind == "f" else b.op("max", x, b.op("neg", x))


def _sign(b: Any, x: Any) -> Any:
    signed = b.op("select", b.op("lt", 0, x), 1, x)
    return signed if x.dtype.kind == "u" else b.op("select", b.op("lt", x, 0), -1, signed)


def _round(b: Any, x: Any, rounding_method: Any) -> Any:
    if rounding_method.name == "TO_NEAREST_EVEN":
        return b.op("roundeven", x)
    size = b.op("abs", x)
    whole = b.op("floor", size)
    up = b.op("le", 0.5, b.op("sub", size, whole))
    return b.op("copysign", b.op("select", up, b.op("add", whole, 1), whole), x)


def _pow(b: Any, x: Any, y: Any) -> Any:
    if x.dtype.kind != "f":
        raise UnsupportedError("a power of integers")
    return b.op("pow", x, b.cast(y, x.dtype))


def _next_after(b: Any, x: Any, y: Any) -> Any:
    integers = _integers(x, "i")
    outwards = b.op("eq", b.op("lt", x, y), b.op("lt", 0, x))
    step = b.op("select", outwards, b.const(1, integers), -1)
    moved = b.bitcast(b.op("add", b.bitcast(x, integers), step), x.dtype)
    smallest = b.op("copysign", b.bitcast(b.const(1, integers), x.dtype), y)
    result = b.op("select", b.op("eq", x, y), y, b.op("select", b.op("eq", x, 0), smallest, moved))
    return b.op("select", b.op("or", b.op("ne", x, x), b.op("ne", y, y)), math.nan, result)


def _shift(name: str, kind: str) -> Callable[..., Any]:
    """The rule for a logical shift (kind "u") or an arithmetic one ("i").

    LLVM leaves a shift by the type's width or more undefined, whereas in JAX it shifts every bit out.
    """

    def rule(b: Any, x: Any, amount: Any) -> Any:
        most = 8 * x.dtype.itemsize - 1
        amount = b.bitcast(amount, _integers(x, "u"))
        integers = _integers(x, kind)
        shifted = b.op(name, b.bitcast(x, integers), b.bitcast(b.op("min", amount, most), integers))
        if kind == "u":
            shifted = b.op("select", b.op("le", amount, most), shifted, 0)
        return b.bitcast(shifted, x.dtype)

    return rule


def _total_order(name: str) -> Callable[..., Any]:
    """The rule for a comparison in IEEE 754's total order, which also ranks NaN, and -0 below +0."""

    def key(b: Any, x: Any) -> Any:
        if x.dtype.kind != "f":
            return x
        bits = b.bitcast(x, _integers(x, "i"))
        return b.op("select", b.op("lt", bits, 0), b.op("xor", bits, integer_range(bits.dtype)[1]), bits)

    return lambda b, x, y: b.op(name, key(b, x), key(b, y))


def _select(b: Any, which: Any, *cases: Any) -> Any:
    if which.dtype.kind == "b":
        return b.op("select", which, cases[-1], cases[0])
    chosen = cases[-1]
    for position in reversed(range(len(cases) - 1)):
        chosen = b.op("select", b.op("le", which, position), cases[position], chosen)
    return chosen


def _bitcast(b: Any, x: Any, new_dtype: Any) -> Any:
    if np.dtype(new_dtype).itemsize != x.dtype.itemsize:
        raise UnsupportedError("a bit cast between types of different sizes")
    return b.bitcast(x, np.dtype(new_dtype))


def _polynomial(b: Any, x: Any, *coefficients: Any) -> Any:
    """Horner's rule. The coefficients come lowest power first."""
    total = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = b.op("add", b.op("mul", total, x), coefficient)
    return total


# Primitives that take several operations, or that depend on the type or a parameter.
COMPOSED: dict[str, Callable[..., Any]] = {
    "div": _div,
    "rem": _rem,
    "abs": _abs,
    "sign": _sign,
    "round": _round,
    "pow": _pow,
    "integer_pow": lambda b, x, y: integer_power(b, x, int(y)),
    "square": lambda b, x: b.op("mul", x, x),
    "one_minus_square": lambda b, x: b.op("mul", b.op("sub", 1, x), b.op("add", 1, x)),
    "rsqrt": lambda b, x: b.op("div", 1, b.op("sqrt", x)),
    "exp2": lambda b, x: b.op("pow", 2, x),
    "logistic": lambda b, x: b.op("div", 1, b.op("add", 1, b.op("exp", b.op("neg", x)))),
    "polynomial": _polynomial,
    "gt": lambda b, x, y: b.op("lt", y, x),
    "ge": lambda b, x, y: b.op("le", y, x),
    "lt_to": _total_order("lt"),
    "le_to": _total_order("le"),
    "eq_to": _total_order("eq"),
    "is_finite": lambda b, x: b.op("lt", b.op("abs", x), math.inf),
    "clamp": lambda b, low, x, high: b.op("min", b.op("max", x, low), high),
    "nextafter": _next_after,
    "shift_left": _shift("shl", "u"),
    "shift_right_logical": _shift("shr", "u"),
    "shift_right_arithmetic": _shift("shr", "i"),
    "select_n": _select,
    "bitcast_convert_type": _bitcast,
}

# For these primitives, the parameter of the equation that the rule takes after its operands.
PARAMETER = {"round": "rounding_method", "integer_pow": "y", "bitcast_convert_type": "new_dtype"}
