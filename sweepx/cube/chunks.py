"""Blocks of runs, and the zarr chunk that each array has for each block.

zarr writes the metadata. Chunks are encoded here, because a block must be written in a known order with a
checksum for each file, and because zarr's own write costs more than the runs in a small chunk do.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numcodecs import Zstd

from sweepx.cube.stores import Store
from sweepx.errors import SweepxError

#: A level of zstd without entropy coding. On a design's inputs it is nearly twice as fast, and packs as well.
FAST_LEVEL = -1

_BLOCKS = 100
_FEWEST_RUNS = 1024
_MOST_BYTES = 32_000_000

Region = tuple[slice, ...]


def choose_block(shape: Sequence[int], run_bytes: int, multiple: int | None) -> tuple[int, ...]:
    """A block's extent along each dimension of `shape`, for runs that each take `run_bytes` of memory.

    A block holds 1% of the runs, but at least 1,024 of them and at most 32 MB.

    `multiple` is given if the first dimension is `sample`. A block then holds as many samples of one grid
    point as it can, since analyses reduce along `sample`, and always a multiple of that number.
    """
    runs = max(1, min(max(math.prod(shape) // _BLOCKS, _FEWEST_RUNS), _MOST_BYTES // run_bytes))
    samples = []
    if multiple is not None:
        count, *shape = shape
        # Without a grid the block may be longer than the design, which leaves room for a larger `n`.
        samples = [max(1, (min(runs, count) if shape else runs) // multiple) * multiple]
        runs = max(1, runs // samples[0])
    extents = []
    for length in reversed(shape):
        pieces = -(-length // runs)
        extents.append(-(-length // pieces))
        runs = max(1, runs // extents[-1]) if pieces == 1 else 1
    return (*samples, *reversed(extents))


@dataclass(frozen=True)
class Blocks:
    """Cuts `shape` into blocks of the shape `extent`. The last along a dimension may be shorter.

    They are numbered with the first dimension slowest, so that adding samples renumbers none.
    """

    shape: tuple[int, ...]
    extent: tuple[int, ...]

    @property
    def counts(self) -> tuple[int, ...]:
        """The number of blocks along each dimension."""
        return tuple(-(-length // extent) for length, extent in zip(self.shape, self.extent, strict=True))

    def __len__(self) -> int:
        return math.prod(self.counts)

    def position(self, index: int) -> tuple[int, ...]:
        """A block's place in the grid of blocks, which is also that of its zarr chunks."""
        return tuple(int(place) for place in np.unravel_index(index, self.counts))

    def region(self, index: int) -> Region:
        """The slices of `shape` that a block covers."""
        edges = zip(self.position(index), self.extent, self.shape, strict=True)
        return tuple(slice(at * extent, min((at + 1) * extent, length)) for at, extent, length in edges)


def region_shape(region: Region) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in region)


@dataclass(frozen=True)
class BlockArray:
    """A zarr array with one chunk for each block.

    Its first dimensions are those of `blocks`. The rest, such as an output's times, have the lengths `own`
    and are not cut. `path` is its folder in the store, and `fill` stands where nothing has been written.
    A `sparse` array leaves out the chunks that hold nothing else. `level` is that of zstd.
    """

    path: str
    dims: tuple[str, ...]
    blocks: Blocks
    own: tuple[int, ...] = ()
    dtype: str = "<f8"
    fill: float = math.nan
    attrs: Mapping[str, Any] = field(default_factory=dict)
    sparse: bool = False
    level: int = 1

    @property
    def shape(self) -> tuple[int, ...]:
        return self.blocks.shape + self.own

    @property
    def chunks(self) -> tuple[int, ...]:
        return self.blocks.extent + self.own

    def key(self, position: Sequence[int]) -> str:
        """The key of a block's chunk in the store, such as `HRT/c.3.0`."""
        return ".".join([f"{self.path}/c", *map(str, position), *"0" * len(self.own)])

    def encode(self, values: np.ndarray) -> bytes:
        """A block's values as a compressed chunk. zarr stores whole chunks, so a short block is padded."""
        if values.shape != self.chunks:
            padded = np.full(self.chunks, self.fill, self.dtype)
            padded[tuple(map(slice, values.shape))] = values
            values = padded
        return bytes(Zstd(self.level, checksum=True).encode(np.ascontiguousarray(values, self.dtype)))

    def read_chunk(self, store: Store, position: Sequence[int]) -> np.ndarray:
        """A chunk with its padding. Raises SweepxError if it is missing or damaged."""
        data = store.read(self.key(position))
        if data is None and self.sparse:
            return np.full(self.chunks, self.fill, self.dtype)
        try:
            return np.frombuffer(Zstd().decode(data or b""), self.dtype).reshape(self.chunks)
        except (RuntimeError, ValueError):
            raise SweepxError(
                f"{store.location}: {self.key(position)} is missing or damaged. "
                "Run the study again to mend it."
            ) from None

    def read(self, store: Store, region: Region = ()) -> np.ndarray:
        """The values in `region`: slices without a step, for the first dimensions. The rest are whole."""
        padded = itertools.zip_longest(region, self.blocks.shape, fillvalue=slice(None))
        spans = [range(length)[part] for part, length in padded]  # type: ignore[arg-type, index]
        values = np.empty((*map(len, spans), *self.own), self.dtype)
        overlaps = [_overlaps(span, extent) for span, extent in zip(spans, self.blocks.extent, strict=True)]
        for parts in itertools.product(*overlaps):
            position, source, target = (tuple(part[field] for part in parts) for field in range(3))
            values[target] = self.read_chunk(store, position)[source]
        return values


def _overlaps(span: range, extent: int) -> list[tuple[Any, ...]]:
    """For each chunk that `span` touches: its number, and the shared part within the chunk and the span."""
    found = []
    for chunk in range(span.start // extent, -(-span.stop // extent)):
        origin = chunk * extent
        start, stop = max(span.start, origin), min(span.stop, origin + extent)
        found.append(
            (chunk, slice(start - origin, stop - origin), slice(start - span.start, stop - span.start))
        )
    return found
