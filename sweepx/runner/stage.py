"""The contract of a stage: a numbered set of blocks, each of which can be computed in any process."""

import abc
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sweepx.runner.context import RunContext
from sweepx.runner.manifest import Partition

Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class BlockTask:
    """The request to compute one block."""

    index: int
    #: A digest of all that the block depends on. It is stored in the block's record.
    signature: str = ""
    #: Whether the block's stored files are intact, so that only the runs which they lack are needed.
    reuse: bool = False
    #: 0, or the number of the `--retry-failed` whose settings the block's failed runs are repeated with.
    retry: int = 0
    #: The key of the lease that lets this run write. None in a dry run, which must write nothing.
    lease: str | None = None


@dataclass(frozen=True)
class Block:
    """A computed block that has not been written yet."""

    #: Returns the block's files by key. It may be called on another thread.
    encode: Callable[[], dict[str, bytes]]
    runs: int
    failed: int
    #: Files to remove once the block is recorded as finished.
    obsolete: Sequence[str] = ()


class Stage(abc.ABC):
    """One step of a job. It never changes once it is made, and it is pickled to reach Dask workers."""

    name: str
    #: What `runs` counts, in the plural.
    unit: str

    @property
    @abc.abstractmethod
    def runs(self) -> int: ...

    @abc.abstractmethod
    def partition(self, stored: Partition | None = None) -> Partition:
        """How to cut the stage into blocks. On a stored cube, the blocks keep their `stored` shape."""

    @abc.abstractmethod
    def block_runs(self, index: int, partition: Partition) -> int: ...

    @abc.abstractmethod
    def signature(self, index: int, partition: Partition) -> str | None:
        """Text that changes whenever the block must run again. None: whenever any setting changes."""

    @abc.abstractmethod
    def compute(self, task: BlockTask, context: RunContext) -> Block: ...

    def describe(self) -> Iterator[str]:
        """The lines that `sweepx check` prints about the stage."""
        yield f"{self.unit.capitalize()}: {self.runs:,}."
