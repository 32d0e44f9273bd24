"""exp, log, pow and their kin for float64, in arithmetic that runs on whole vectors."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sweepx.engine.lanes.program.nodes import FLOAT, Node

if TYPE_CHECKING:
    from sweepx.engine.lanes.program.graph import Graph

_BITS = np.dtype(np.uint64)
_FRACTION_BITS = 52
_BIAS = 1023
# ln 2 in two parts, the first so short that its product with any exponent is exact.
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # Adding it leaves the nearest integer in the low bits.
_EXP_SERIES = [1 / math.factorial(n) for n in range(2, 14)]
_ATANH_SERIES = [2 / n for n in range(3, 25, 2)]


def _bits(number: float) -> int:
    return int(np.float64(number).view(_BITS))


def _polynomial(g: "Graph", x: Node, coefficients: Sequence[Any]) -> Node:
    """Estrin's scheme, whose chain of dependent operations is short."""
    terms = list(coefficients)
    while len(terms) > 1:
        pairs = [g.op("add", g.op("mul", x, b), a) for a, b in zip(terms[::2], terms[1::2], strict=False)]
        terms = pairs + terms[2 * len(pairs) :]
        x = g.op("mul", x, x)
    return terms[0]


def _small_expm1(g: "Graph", x: Node) -> Node:
    return g.op("add", x, g.op("mul", g.op("mul", x, x), _polynomial(g, x, _EXP_SERIES)))


def _exp(g: "Graph", x: Node, tail: Node | float = 0.0) -> Node:
    x = g.op("min", g.op("max", x, -746.0), 710.0)
    shifted = g.op("add", g.op("mul", x, 1 / math.log(2)), _ROUNDER)
    twos = g.op("sub", shifted, _ROUNDER)
    rest = g.op("sub", x, g.op("mul", twos, _LN2_HIGH))
    rest = g.op("add", rest, g.op("add", g.op("mul", twos, -_LN2_LOW), tail))
    result = g.op("add", _small_expm1(g, rest), 1.0)
    # Two factors, since near overflow and underflow the power of two is itself out of range.
    exponents = g.op("sub", g.bitcast(shifted, _BITS), _bits(_ROUNDER) - 2 * _BIAS)
    half = g.op("shr", exponents, 1)
    for exponent in (half, g.op("sub", exponents, half)):
        result = g.op("strict_mul", result, g.bitcast(g.op("shl", exponent, _FRACTION_BITS), FLOAT))
    return result


def _expm1(g: "Graph", x: Node) -> Node:
    small = g.op("lt", g.op("abs", x), 0.4)
    return g.op("select", small, _small_expm1(g, x), g.op("sub", _exp(g, x), 1.0))


def _tanh(g: "Graph", x: Node) -> Node:
    grown = _expm1(g, g.op("min", g.op("mul", g.op("abs", x), 2.0), 80.0))
    return g.op("copysign", g.op("div", grown, g.op("add", grown, 2.0)), x)


def _split(g: "Graph", x: Node) -> tuple[Node, Node]:
    """e and f such that x = 2^e (1 + f), with 1 + f between the square roots of 1/2 and 2."""
    subnormal = g.op("lt", x, float(np.finfo(float).tiny))
    scaled = g.op("select", subnormal, g.op("mul", x, 2.0**54), x)
    lowest = _bits(math.sqrt(0.5))
    bits = g.op("add", g.bitcast(scaled, _BITS), _bits(1.0) - lowest)
    fraction = g.bitcast(g.op("add", g.op("and", bits, 2**_FRACTION_BITS - 1), lowest), FLOAT)
    biased = g.bitcast(g.op("or", g.op("shr", bits, _FRACTION_BITS), _bits(2.0**52)), FLOAT)
    bias = g.op("select", subnormal, g.const(2.0**52 + _BIAS + 54, FLOAT), 2.0**52 + _BIAS)
    return g.op("sub", biased, bias), g.op("sub", fraction, 1.0)


def _with_ends_of_log(g: "Graph", x: Node, regular: Node) -> Node:
    result = g.op("select", g.op("lt", x, math.inf), regular, x)
    result = g.op("select", g.op("lt", x, 0.0), math.nan, result)
    return g.op("select", g.op("eq", x, 0.0), -math.inf, result)


def _log(g: "Graph", x: Node) -> Node:
    """With s = f / (2 + f), log(1 + f) = 2 atanh s, and 2 s = f - s f."""
    twos, f = _split(g, x)
    s = g.op("div", f, g.op("add", f, 2.0))
    square = g.op("mul", s, s)
    series = g.op("mul", square, _polynomial(g, square, _ATANH_SERIES))
    small = g.op("sub", g.op("mul", s, g.op("sub", f, series)), g.op("mul", twos, _LN2_LOW))
    return _with_ends_of_log(g, x, g.op("add", g.op("mul", twos, _LN2_HIGH), g.op("sub", f, small)))


def _log1p(g: "Graph", x: Node) -> Node:
    whole = g.op("add", x, 1.0)
    lost = g.op("div", g.op("sub", x, g.op("sub", whole, 1.0)), whole)
    return g.op("add", _log(g, whole), g.op("select", g.op("eq", lost, lost), lost, 0.0))


def _sum_and_error(g: "Graph", large: Node, small: Node) -> tuple[Node, Node]:
    total = g.op("add", large, small)
    return total, g.op("sub", small, g.op("sub", total, large))


def _long_log(g: "Graph", x: Node) -> tuple[Node, Node]:
    """log x as a sum of two floats: a power multiplies its error by up to 700."""
    twos, f = _split(g, x)
    divisor, divisor_error = _sum_and_error(g, g.const(2.0, FLOAT), f)
    inverse = g.op("div", 1.0, divisor)
    s = g.op("strict_mul", f, inverse)
    remainder = g.op("sub", g.op("fma", g.op("neg", s), divisor, f), g.op("mul", s, divisor_error))
    square = g.op("mul", s, s)
    series = g.op("mul", g.op("mul", s, square), _polynomial(g, square, _ATANH_SERIES))
    slope = g.op("add", g.op("mul", square, 2.0), 2.0)
    tail = g.op("add", series, g.op("mul", g.op("mul", remainder, inverse), slope))
    high, error = _sum_and_error(g, g.op("mul", twos, _LN2_HIGH), g.op("add", s, s))
    high, low = _sum_and_error(g, high, g.op("add", g.op("add", error, g.op("mul", twos, _LN2_LOW)), tail))
    return _with_ends_of_log(g, x, high), low


def integer_power(g: Any, x: Any, exponent: int) -> Any:
    if exponent < 0:
        return g.op("div", 1, integer_power(g, x, -exponent))
    if exponent <= 1:
        return x if exponent else g.const(1, x.dtype)
    half = integer_power(g, g.op("mul", x, x), exponent // 2)
    return g.op("mul", half, x) if exponent % 2 else half


def _pow(g: "Graph", x: Node, y: Node) -> Node:
    if y.op == "const" and y.detail in (-1, 0, 1, 2, 3, 4):
        return integer_power(g, x, int(y.detail))
    if y.equals(0.5):
        return g.op("select", g.op("eq", x, -math.inf), math.inf, g.op("abs", g.op("sqrt", x)))
    size = g.op("abs", x)
    high, low = _long_log(g, size)
    product = g.op("strict_mul", y, high)
    tail = g.op("add", g.op("fma", y, high, g.op("neg", product)), g.op("mul", y, low))
    result = _exp(g, product, g.op("select", g.op("lt", g.op("abs", product), 746.0), tail, 0.0))
    result = g.op("select", g.op("eq", size, 1.0), 1.0, result)

    whole = g.op("eq", g.op("floor", y), y)
    half = g.op("mul", y, 0.5)
    odd = g.op("and", whole, g.op("ne", g.op("floor", half), half))
    result = g.op("select", odd, g.op("copysign", result, x), result)
    negative = g.op("and", g.op("lt", x, 0.0), g.op("lt", -math.inf, x))
    result = g.op("select", g.op("and", negative, g.op("not", whole)), math.nan, result)
    return g.op("select", g.op("eq", y, 0.0), 1.0, result)


EXPANSIONS: dict[str, Callable[..., Node]] = {
    "exp": _exp,
    "expm1": _expm1,
    "tanh": _tanh,
    "log": _log,
    "log1p": _log1p,
    "pow": _pow,
}
