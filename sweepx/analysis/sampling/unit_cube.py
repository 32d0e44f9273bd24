"""Points inside the unit cube, of which any block can be made without those before it."""

from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np

MOST_POINTS = 2**30
MOST_DIMENSIONS = 10_000
EDGE = 2.0**-53  # no point is nearer than this to 0 or 1, so every quantile is finite

_SOBOL_BITS = 30
_FEISTEL_ROUNDS = 8


class PointSequence(Protocol):
    def block(self, start: int, stop: int) -> np.ndarray:
        """Points `start` to `stop`, as (point, dimension)."""


class PlainPoints:
    """Independent random points."""

    def __init__(self, count: int, dimensions: int, seed: int) -> None:
        self.dimensions = dimensions
        self.seed = seed

    def block(self, start: int, stop: int) -> np.ndarray:
        # NumPy keeps the stream of raw bits the same across versions, but not that of `Generator.random`.
        bits = np.random.PCG64(self.seed).advance(start * self.dimensions)
        raw = bits.random_raw((stop - start, self.dimensions))
        return ((raw >> np.uint64(12)) + 0.5) * 2.0**-52


class LatinHypercubePoints:
    """One point in each of `count` equal slices of every dimension. Every point depends on `count`.

    McKay, Beckman and Conover (1979), Technometrics 21, 239-245.
    """

    def __init__(self, count: int, dimensions: int, seed: int) -> None:
        self.count = count
        self.jitter = PlainPoints(count, dimensions, seed)
        self.keys = np.random.PCG64(seed).jumped().random_raw((dimensions, _FEISTEL_ROUNDS))

    def block(self, start: int, stop: int) -> np.ndarray:
        rows = np.arange(start, stop, dtype=np.uint64)
        slices = np.stack([_permute(rows, self.count, keys) for keys in self.keys], axis=1)
        return np.clip((slices + self.jitter.block(start, stop)) / self.count, EDGE, 1 - EDGE)


def _permute(rows: np.ndarray, count: int, keys: np.ndarray) -> np.ndarray:
    """Where a keyed permutation of range(count) sends `rows`, without holding the permutation.

    A Feistel network permutes a range whose length is a power of four, and is applied again to any value that
    lands beyond `count`: the cycle walking of Black and Rogaway (2002), Ciphers with arbitrary finite
    domains.
    """
    half = np.uint64(max(3, ((count - 1).bit_length() + 1) // 2))
    mask = (np.uint64(1) << half) - np.uint64(1)
    result = rows.copy()
    pending = np.arange(len(rows))
    while len(pending):
        left, right = result[pending] >> half, result[pending] & mask
        for key in keys:
            mixed = (right + key) * np.uint64(0xBF58476D1CE4E5B9)
            mixed = (mixed ^ (mixed >> np.uint64(31))) * np.uint64(0x94D049BB133111EB)
            left, right = right, left ^ (mixed >> (np.uint64(64) - half))
        result[pending] = (left << half) | right
        pending = pending[result[pending] >= count]
    return result


class SobolPoints:
    """SciPy's scrambled Sobol' sequence, each point moved to the middle of its cell of width 2^-30.

    SciPy skips ahead in time proportional to the distance. But each point is the first one, XORed with a
    basis vector for each bit of its index. So the points at the powers of two, found once, give every block
    directly.

    The seed also shuffles the dimensions. Scrambling leaves certain sets of dimensions correlated, so that
    without the shuffle the same inputs would get too narrow an interval from every seed.

    Sobol' (1967), The distribution of points in a cube and the accurate evaluation of integrals. The
    direction numbers are from Joe and Kuo (2008), SIAM J. Sci. Comput. 30, 2635-2654, and the scrambling from
    Matoušek (1998), J. Complexity 14, 527-556.
    """

    def __init__(self, count: int, dimensions: int, seed: int) -> None:
        self.count = count
        self.dimensions = dimensions
        self.seed = seed

    @cached_property
    def _origin_and_basis(self) -> tuple[np.ndarray, list[np.ndarray]]:
        from scipy.stats import qmc

        engine = qmc.Sobol(self.dimensions, bits=_SOBOL_BITS, rng=self.seed)
        order = np.argsort(np.random.PCG64(self.seed).jumped().random_raw(self.dimensions))

        def point(index: int) -> np.ndarray:
            if index > engine.num_generated:
                engine.fast_forward(index - engine.num_generated)
            return (engine.random(1)[0, order] * 2**_SOBOL_BITS).astype(np.uint32)

        origin = point(0)
        return origin, [point(1 << bit) ^ origin for bit in range((self.count - 1).bit_length())]

    def block(self, start: int, stop: int) -> np.ndarray:
        origin, basis = self._origin_and_basis
        rows = np.arange(start, stop)
        cells = np.tile(origin, (len(rows), 1))
        # Eight bits of the index at a time, through a table of all XORs of their basis vectors.
        for first_bit in range(0, len(basis), 8):
            table = np.zeros((1, self.dimensions), np.uint32)
            for vector in basis[first_bit : first_bit + 8]:
                table = np.concatenate([table, table ^ vector])
            cells ^= table[(rows >> first_bit) & 255]
        return (cells + 0.5) * 2.0**-_SOBOL_BITS


SAMPLINGS: dict[str, Callable[[int, int, int], PointSequence]] = {
    "sobol": SobolPoints,
    "lhs": LatinHypercubePoints,
    "plain": PlainPoints,
}


def unit_points(sampling: str, count: int, dimensions: int, seed: int) -> PointSequence:
    return SAMPLINGS[sampling](count, dimensions, seed)
