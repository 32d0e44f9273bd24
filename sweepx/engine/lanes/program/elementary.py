"""exp, expm1, tanh, log, log1p and pow for float64, without branches or tables, so that they vectorise.

The argument reductions are the classical ones, with truncated Taylor series in place of minimax polynomials.
Sources:

Cody and Waite 1980, Software Manual for the Elementary Functions, Prentice-Hall.

Dekker 1971, "A floating-point technique for extending the available precision", Numerische Mathematik 18,
224.

Estrin 1960, "Organization of computer systems: the fixed plus variable structure computer", Western Joint
Computer Conference, 33.

Sun Microsystems 1993, fdlibm: `log` and `log1p`.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sweepx.engine.lanes.program.nodes import FLOAT, Node, NodeBuilder

_BITS = np.dtype(np.uint64)
_FRACTION_BITS = 52
_BIAS = 1023
# ln 2 as a sum. The first part has so few significant bits that its product with any exponent is exact.
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # Adding this rounds a float to an integer, held in the low bits of the sum.
_EXP_SERIES = [1 / math.factorial(n) for n in range(2, 14)]
_ATANH_SERIES = [2 / n for n in range(3, 25, 2)]


def _bits(number: float) -> int:
    return int(np.float64(number).view(_BITS))


def _polynomial(g: NodeBuilder, x: Node, coefficients: Sequence[Any]) -> Node:
    """The polynomial with these coefficients, lowest power first, by Estrin's scheme (Estrin 1960).

    Its chain of dependent operations is shorter than that of Horner's rule.
    """
    terms = list(coefficients)
    while len(terms) > 1:
        pairs = [g.op("add", g.op("mul", x, b), a) for a, b in zip(terms[::2], terms[1::2], strict=False)]
        terms = pairs + terms[2 * len(pairs) :]
        x = g.op("mul", x, x)
    return terms[0]


def _small_expm1(g: NodeBuilder, x: Node) -> Node:
    """exp(x) - 1 for |x| < 0.4, by its Taylor series up to x^13."""
    return g.op("add", x, g.op("mul", g.op("mul", x, x), _polynomial(g, x, _EXP_SERIES)))


def _exp(g: NodeBuilder, x: Node, tail: Node | float = 0.0) -> Node:
    """exp(x + tail), where `tail` is a small correction that x is too coarse to hold.

    The argument is reduced to x = k ln 2 + r with |r| <= ln 2 / 2 (Cody and Waite 1980). Then exp x = 2^k exp
    r.
    """
    x = g.op("min", g.op("max", x, -746.0), 710.0)
    shifted = g.op("add", g.op("mul", x, 1 / math.log(2)), _ROUNDER)
    k = g.op("sub", shifted, _ROUNDER)
    rest = g.op("sub", x, g.op("mul", k, _LN2_HIGH))
    rest = g.op("add", rest, g.op("add", g.op("mul", k, -_LN2_LOW), tail))
    result = g.op("add", _small_expm1(g, rest), 1.0)
    # Multiply by 2^k in two steps, since near overflow and underflow 2^k itself is out of range.
    exponents = g.op("sub", g.bitcast(shifted, _BITS), _bits(_ROUNDER) - 2 * _BIAS)
    half = g.op("shr", exponents, 1)
    for exponent in (half, g.op("sub", exponents, half)):
        result = g.op("strict_mul", result, g.bitcast(g.op("shl", exponent, _FRACTION_BITS), FLOAT))
    return result


def _expm1(g: NodeBuilder, x: Node) -> Node:
    small = g.op("lt", g.op("abs", x), 0.4)
    return g.op("select", small, _small_expm1(g, x), g.op("sub", _exp(g, x), 1.0))


def _tanh(g: NodeBuilder, x: Node) -> Node:
    """tanh |x| = t / (t + 2) with t = expm1(2 |x|), which does not cancel near zero."""
    t = _expm1(g, g.op("min", g.op("mul", g.op("abs", x), 2.0), 80.0))
    return g.op("copysign", g.op("div", t, g.op("add", t, 2.0)), x)


def _reduce_for_log(g: NodeBuilder, x: Node) -> tuple[Node, Node]:
    """k and f, both as floats, such that x = 2^k (1 + f) with 1 + f between sqrt(1/2) and sqrt(2)."""
    subnormal = g.op("lt", x, float(np.finfo(float).tiny))
    scaled = g.op("select", subnormal, g.op("mul", x, 2.0**54), x)
    lowest = _bits(math.sqrt(0.5))
    bits = g.op("add", g.bitcast(scaled, _BITS), _bits(1.0) - lowest)
    fraction = g.bitcast(g.op("add", g.op("and", bits, 2**_FRACTION_BITS - 1), lowest), FLOAT)
    biased = g.bitcast(g.op("or", g.op("shr", bits, _FRACTION_BITS), _bits(2.0**52)), FLOAT)
    bias = g.op("select", subnormal, g.const(2.0**52 + _BIAS + 54, FLOAT), 2.0**52 + _BIAS)
    return g.op("sub", biased, bias), g.op("sub", fraction, 1.0)


def _with_special_cases_of_log(g: NodeBuilder, x: Node, regular: Node) -> Node:
    """`regular`, or what log x must be where x is zero, negative, infinite or NaN."""
    result = g.op("select", g.op("lt", x, math.inf), regular, x)
    result = g.op("select", g.op("lt", x, 0.0), math.nan, result)
    return g.op("select", g.op("eq", x, 0.0), -math.inf, result)


def _log(g: NodeBuilder, x: Node) -> Node:
    """log x = k ln 2 + log(1 + f), as in fdlibm.

    With s = f / (2 + f), log(1 + f) = 2 atanh s = 2 s + 2 s^3 / 3 + ... The first term is computed as f - s
    f, since f is exact.
    """
    k, f = _reduce_for_log(g, x)
    s = g.op("div", f, g.op("add", f, 2.0))
    square = g.op("mul", s, s)
    series = g.op("mul", square, _polynomial(g, square, _ATANH_SERIES))
    small = g.op("sub", g.op("mul", s, g.op("sub", f, series)), g.op("mul", k, _LN2_LOW))
    return _with_special_cases_of_log(g, x, g.op("add", g.op("mul", k, _LN2_HIGH), g.op("sub", f, small)))


def _log1p(g: NodeBuilder, x: Node) -> Node:
    """log u for the rounded u = 1 + x, plus the rounding error of that sum divided by u, as in fdlibm."""
    whole = g.op("add", x, 1.0)
    correction = g.op("div", g.op("sub", x, g.op("sub", whole, 1.0)), whole)
    return g.op("add", _log(g, whole), g.op("select", g.op("eq", correction, correction), correction, 0.0))


def _fast_two_sum(g: NodeBuilder, large: Node, small: Node) -> tuple[Node, Node]:
    """The rounded sum and its exact rounding error, given |large| >= |small| (Dekker 1971)."""
    total = g.op("add", large, small)
    return total, g.op("sub", small, g.op("sub", total, large))


def _double_double_log(g: NodeBuilder, x: Node) -> tuple[Node, Node]:
    """log x as an unevaluated sum of two floats (Dekker 1971), by the same series as `_log`.

    `_pow` needs the extra digits: exp magnifies the relative error of y log x by that product, which can
    reach 700.
    """
    k, f = _reduce_for_log(g, x)
    divisor, divisor_error = _fast_two_sum(g, g.const(2.0, FLOAT), f)
    inverse = g.op("div", 1.0, divisor)
    s = g.op("strict_mul", f, inverse)
    remainder = g.op("sub", g.op("fma", g.op("neg", s), divisor, f), g.op("mul", s, divisor_error))
    square = g.op("mul", s, s)
    series = g.op("mul", g.op("mul", s, square), _polynomial(g, square, _ATANH_SERIES))
    slope = g.op("add", g.op("mul", square, 2.0), 2.0)
    tail = g.op("add", series, g.op("mul", g.op("mul", remainder, inverse), slope))
    high, error = _fast_two_sum(g, g.op("mul", k, _LN2_HIGH), g.op("add", s, s))
    high, low = _fast_two_sum(g, high, g.op("add", g.op("add", error, g.op("mul", k, _LN2_LOW)), tail))
    return _with_special_cases_of_log(g, x, high), low


def integer_power(g: Any, x: Any, exponent: int) -> Any:
    """x to a constant power, by repeated squaring. `g` is a `Graph` or the `ConstantFolder`."""
    if exponent < 0:
        return g.op("div", 1, integer_power(g, x, -exponent))
    if exponent <= 1:
        return x if exponent else g.const(1, x.dtype)
    half = integer_power(g, g.op("mul", x, x), exponent // 2)
    return g.op("mul", half, x) if exponent % 2 else half


def _pow(g: NodeBuilder, x: Node, y: Node) -> Node:
    """exp(y log |x|), with the product carried in two floats, and the special cases of C's `pow`."""
    if y.op == "const" and y.detail in (-1, 0, 1, 2, 3, 4):
        return integer_power(g, x, int(y.detail))
    if y.equals(0.5):
        return g.op("select", g.op("eq", x, -math.inf), math.inf, g.op("abs", g.op("sqrt", x)))
    size = g.op("abs", x)
    high, low = _double_double_log(g, size)
    product = g.op("strict_mul", y, high)
    tail = g.op("add", g.op("fma", y, high, g.op("neg", product)), g.op("mul", y, low))
    result = _exp(g, product, g.op("select", g.op("lt", g.op("abs", product), 746.0), tail, 0.0))
    result = g.op("select", g.op("eq", size, 1.0), 1.0, result)

    # A negative base keeps its sign under an odd exponent, and gives NaN under a fractional one.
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
