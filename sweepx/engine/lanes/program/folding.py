"""Constant folding: the scalar operations of a program, each defined by its equivalent in NumPy."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

COMPARISONS = frozenset({"eq", "ne", "lt", "le"})

# These are rare in process models, so they have no vector code: a kernel calls the C library for each lane.
LIBRARY_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "asinh": np.arcsinh,
    "acosh": np.arccosh,
    "atanh": np.arctanh,
    "cbrt": np.cbrt,
    "log2": np.log2,
    "fmod": np.fmod,
    "erf": np.vectorize(math.erf, otypes=[float]),
    "erfc": np.vectorize(math.erfc, otypes=[float]),
    "lgamma": lambda x: _log_gamma(x),
}


def _log_gamma(x: Any) -> Any:
    from scipy.special import gammaln

    return np.where(np.isinf(x), np.inf, gammaln(x))


def _divide(a: Any, b: Any) -> Any:
    """Integer division rounds towards zero, as in C."""
    return a / b if a.dtype.kind == "f" else (a - np.fmod(a, b)) // b


def _fused(a: Any, b: Any, c: Any) -> Any:
    """`a * b + c` with a single rounding, by exact rational arithmetic."""
    from fractions import Fraction

    if not np.isfinite(a * b + c):
        return a * b + c
    return float(Fraction(float(a)) * Fraction(float(b)) + Fraction(float(c)))


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **LIBRARY_FUNCTIONS,
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "strict_mul": np.multiply,  # Never part of a fused multiply-add, and 0 * NaN stays NaN.
    "fma": _fused,
    "div": _divide,
    "rem": np.fmod,
    "neg": np.negative,
    "abs": np.abs,
    "max": np.maximum,
    "min": np.minimum,
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "xor": np.bitwise_xor,
    "not": np.invert,
    "shl": np.left_shift,
    "shr": np.right_shift,
    "eq": np.equal,
    "ne": np.not_equal,
    "lt": np.less,
    "le": np.less_equal,
    "select": np.where,
    "sqrt": np.sqrt,
    "floor": np.floor,
    "ceil": np.ceil,
    "roundeven": np.rint,
    "copysign": np.copysign,
    "exp": np.exp,
    "expm1": np.expm1,
    "log": np.log,
    "log1p": np.log1p,
    "tanh": np.tanh,
    "pow": np.float_power,
}


@functools.cache
def integer_range(dtype: np.dtype) -> tuple[int, int]:
    return (0, 1) if dtype.kind == "b" else (int(np.iinfo(dtype).min), int(np.iinfo(dtype).max))


class ConstantFolder:
    """Has the arithmetic methods of `Graph`, but computes on NumPy arrays in place of building nodes.

    So one rule for a primitive serves both to generate code and to fold an array of constants.
    """

    def const(self, value: Any, dtype: np.dtype) -> Any:
        return np.asarray(value, dtype)

    def op(self, name: str, *args: Any) -> Any:
        dtype = next(arg.dtype for arg in reversed(args) if hasattr(arg, "dtype"))
        arrays = [arg if hasattr(arg, "dtype") else np.asarray(arg, dtype) for arg in args]
        with np.errstate(all="ignore"):
            return np.asarray(_FUNCTIONS[name](*arrays), bool if name in COMPARISONS else dtype)

    def cast(self, x: Any, dtype: np.dtype) -> Any:
        """From floats to integers the conversion saturates, and NaN becomes 0, as in a kernel."""
        with np.errstate(all="ignore"):
            if x.dtype.kind != "f" or dtype.kind not in "iu":
                return np.asarray(x).astype(dtype)
            low, high = (np.asarray(end, dtype) for end in integer_range(dtype))
            inside = np.where(np.isfinite(x), x, 0).astype(dtype)
            return np.where(x >= high, high, np.where(x <= low, low, inside))

    def bitcast(self, x: Any, dtype: np.dtype) -> Any:
        return np.asarray(x).view(dtype)


CONSTANT_FOLDER = ConstantFolder()
