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
class Batch:
    blocks: Sequence[BlockRows]
    rows: np.ndarray
    counts: Sequence[int]

    @classmethod
    def of(cls, blocks: Sequence[BlockRows]) -> Self:
        parts = [block.rows if block.wanted is None else block.rows[block.wanted] for block in blocks]
        return cls(blocks, np.concatenate(parts) if parts[1:] else parts[0], [len(part) for part in parts])

    def split(self, results: Arrays) -> Iterator[tuple[BlockRows, Arrays]]:
        """Each block with all its results, from those of `rows`."""
        start = 0
        for block, count in zip(self.blocks, self.counts, strict=True):
            fresh = {name: values[start : start + count] for name, values in results.items()}
            start += count
            for name, values in (block.stored or {}).items():
                values[block.wanted] = fresh[name]
            yield block, block.stored or fresh
