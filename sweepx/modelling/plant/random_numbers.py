"""Seeded random numbers as a function of their index, so that a rate can read them at any time.

The hash is a few rounds of `x -> (x + key)^3` modulo a prime. All its numbers are whole and below 2^53, so
floats hold them exactly, and every back end gets the same result.
"""

import zlib
from typing import Any

import numpy as np

from sweepx.formulas.no_event import continuous
from sweepx.modelling.gujer.terms import array_module

_PRIME = 2.0**26 - 5  # It leaves 2 when divided by 3, so that cubing is a permutation.
_ROUNDS = (11_400_714.0, 27_182_818.0, 31_415_926.0)


def uniform(index: Any, seed: Any, purpose: str) -> Any:
    """A number between 0 and 1 for each whole `index`. Other seeds or purposes give independent ones.

    A seed need not be whole, so it can be drawn from any distribution.
    """
    xp = array_module(index, seed)

    def reduced(x: Any) -> Any:
        return x - _PRIME * xp.floor(x / _PRIME + 0.5)

    def cubed(x: Any) -> Any:
        return reduced(reduced(x * x) * x)

    with continuous():
        whole = xp.floor(seed)
        key = cubed(reduced(reduced(whole) + zlib.crc32(purpose.encode())))
        key = cubed(reduced(key + xp.floor((seed - whole) * _PRIME)))
        x = index
        for constant in _ROUNDS:
            key = cubed(reduced(key + constant))
            x = cubed(reduced(x + key))
        return (x + _PRIME / 2) / _PRIME


def normal(index: Any, seed: Any, purpose: str) -> Any:
    """Like `uniform`, from the standard normal distribution, by the method of Box and Muller."""
    radius, angle = (uniform(index, seed, f"{purpose} {part}") for part in ("radius", "angle"))
    xp = array_module(radius)
    return xp.sqrt(-2 * xp.log(radius)) * xp.cos(2 * np.pi * angle)
