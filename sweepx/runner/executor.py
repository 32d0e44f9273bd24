"""Whoever computes and writes blocks: this process here, or a Dask cluster (cluster.py)."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Protocol

from sweepx.cube.cube import Cube, Record
from sweepx.cube.lease import require_lease
from sweepx.runner.context import RunContext
from sweepx.runner.job import Block, Stage, SweepStage


@dataclass(frozen=True)
class Task:
    """One block to make. `retry` is 0, or the number of the retry of its failed runs."""

    index: int
    signature: str
    reuse: bool = False
    retry: int = 0

    def compute(self, stage: Stage, work: RunContext) -> Block:
        return stage.compute(self.index, work, reuse=self.reuse, retry=self.retry > 0)

    def write(self, stage: Stage, work: RunContext, block: Block, lease: str) -> Record:
        contents = block.encode()
        require_lease(work.files, lease)
        facts = {"signature": self.signature, "retries": self.retry, "backend": work.backend}
        cube = Cube(work.files)
        return cube.write_block(
            stage.name, self.index, contents, runs=block.runs, failed=block.failed, **facts
        )


Done = Callable[[Task, Record], None]


class Executor(Protocol):
    def rehearse(self, stage: Stage, work: RunContext, lease: str, *, thorough: bool) -> str:
        """Shows, without writing a block, that the stage can run. Returns the back end, if it is known.

        A sweep is compiled. Units are tried only if `thorough`, since that takes a whole unit.
        """

    def run(self, stage: Stage, work: RunContext, tasks: Sequence[Task], lease: str, done: Done) -> None: ...


class LocalExecutor:
    """Computes on the calling thread, whose kernels use every core, while the last block is written."""

    def __init__(self) -> None:
        self._rehearsed: dict[tuple[Stage, int], Block] = {}

    def rehearse(self, stage: Stage, work: RunContext, lease: str, *, thorough: bool) -> str:
        if isinstance(stage, SweepStage):
            stage.kernel(work)
        elif thorough and stage.runs:
            self._rehearsed[stage, 0] = Task(0, "").compute(stage, work)
        return work.backend

    def run(self, stage: Stage, work: RunContext, tasks: Sequence[Task], lease: str, done: Done) -> None:
        def write(task: Task, block: Block) -> None:
            done(task, task.write(stage, work, block, lease))

        # Leaving the pool waits for the write in flight, so Ctrl-C loses only the block being computed.
        with ThreadPoolExecutor(1) as writer:
            writing: Future[None] | None = None
            for task in tasks:
                block = self._rehearsed.pop((stage, task.index), None) or task.compute(stage, work)
                if writing:
                    writing.result()
                writing = writer.submit(write, task, block)
            if writing:
                writing.result()
