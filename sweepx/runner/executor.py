"""Executors compute blocks and write them: in this process (here), or on a Dask cluster (dask.py)."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Protocol

from sweepx.cube.cube import Cube, Record
from sweepx.cube.lease import require_lease
from sweepx.runner.context import RunContext
from sweepx.runner.host_stage import HostStage
from sweepx.runner.stage import Block, BlockTask, Stage
from sweepx.runner.sweep import SweepStage

OnFinished = Callable[[BlockTask, Record], None]


@dataclass(frozen=True, eq=False)
class Workload:
    """A job's stages, with the context that they run in and the key of the lease that lets them write."""

    stages: Sequence[Stage]
    context: RunContext
    lease: str

    def write(self, stage: Stage, task: BlockTask, block: Block) -> Record:
        """Stores a computed block, and then the record that says it is finished."""
        contents, store = block.encode(), self.context.store
        require_lease(store, self.lease)
        facts = {"signature": task.signature, "retries": task.retry, "backend": self.context.backend}
        record = Cube(store).write_block(
            stage.name, task.index, contents, runs=block.runs, failed=block.failed, **facts
        )
        for key in block.obsolete:
            store.remove(key)
        return record


class Executor(Protocol):
    def dry_run(self, workload: Workload, *, thorough: bool) -> str:
        """Shows that the first stage can run, and writes nothing. Returns the back end, if that is known.

        A sweep is compiled. A host stage is tried only if `thorough`, since that may take a whole batch.
        """

    def run(self, workload: Workload, stage: Stage, tasks: Sequence[BlockTask], finished: OnFinished) -> None:
        """Computes and writes each task's block, and calls `finished` after each."""


class LocalExecutor:
    """Computes a block on the calling thread, with every core, while another writes the previous one."""

    def __init__(self) -> None:
        self._from_dry_run: dict[tuple[Stage, int], Block] = {}

    def dry_run(self, workload: Workload, *, thorough: bool) -> str:
        stage, context = workload.stages[0], workload.context
        if isinstance(stage, SweepStage):
            stage.kernel(context)
        elif thorough and stage.runs and isinstance(stage, HostStage) and (block := stage.dry_run(context)):
            self._from_dry_run[stage, 0] = block
        return context.backend

    def run(self, workload: Workload, stage: Stage, tasks: Sequence[BlockTask], finished: OnFinished) -> None:
        def write(task: BlockTask, block: Block) -> None:
            finished(task, workload.write(stage, task, block))

        # Leaving the pool waits for the write in progress, so Ctrl-C loses only the block being computed.
        with ThreadPoolExecutor(1) as writer:
            writing: Future[None] | None = None
            for task in tasks:
                block = self._from_dry_run.pop((stage, task.index), None) or stage.compute(
                    task, workload.context
                )
                if writing:
                    writing.result()
                writing = writer.submit(write, task, block)
            if writing:
                writing.result()
