"""The rows of several blocks, which one call of a kernel computes together."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from sweepx.runner.stage import Arrays, BlockTask


@dataclass(frozen=True)
class BlockRows:
    """A block's rows. If it has `stored` results, only the rows in the mask `wanted` are computed."""

    task: BlockTask
    rows: np.ndarray
    stored: Arrays | None = None
    wanted: np.ndarray | None = None


@dataclass(frozen=True)
class RowBatch:
    blocks: Sequence[BlockRows]
    rows: np.ndarray
    counts: Sequence[int]

    @classmethod
    def of(cls, blocks: Sequence[BlockRows]) -> Self:
        parts = [block.rows if block.wanted is None else block.rows[block.wanted] for block in blocks]
        counts = [len(part) for part in parts]
        row_major = np.empty((sum(counts), parts[0].shape[1]))
        return cls(blocks, np.concatenate(parts, out=row_major), counts)

    def split(self, results: Arrays) -> Iterator[tuple[BlockRows, Arrays]]:
        """Each block with all its results, from those of `rows`."""
        start = 0
        for block, count in zip(self.blocks, self.counts, strict=True):
            fresh = {name: values[start : start + count] for name, values in results.items()}
            start += count
            for name, values in (block.stored or {}).items():
                values[block.wanted] = fresh[name]
            yield block, block.stored or fresh
