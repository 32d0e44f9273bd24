"""Executors compute blocks and write them: in this process (here), or on a Dask cluster (dask.py)."""

import contextlib
import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Protocol

from sweepx.cube.cube import Cube, Record
from sweepx.cube.lease import require_lease
from sweepx.engine.cuda import driver
from sweepx.runner.batch import BlockRows, RowBatch
from sweepx.runner.context import RunContext
from sweepx.runner.host_stage import HostStage
from sweepx.runner.stage import Block, BlockTask, Stage
from sweepx.runner.sweep import SweepStage

OnFinished = Callable[[BlockTask, Record], None]
_Batches = Generator[list[tuple[BlockTask, Block]]]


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
    """Computes blocks on the calling thread, while others draw the next ones' rows and write the last."""

    def __init__(self) -> None:
        self._from_dry_run: dict[tuple[Stage, int], Block] = {}

    def dry_run(self, workload: Workload, *, thorough: bool) -> str:
        stage, context = workload.stages[0], workload.context
        if context.requested_backend == "cuda":
            driver.cards(driver.Share(*context.share))
        if isinstance(stage, SweepStage):
            stage.kernel(context)
        elif thorough and stage.runs and isinstance(stage, HostStage) and (block := stage.dry_run(context)):
            self._from_dry_run[stage, 0] = block
        return context.backend

    def run(self, workload: Workload, stage: Stage, tasks: Sequence[BlockTask], finished: OnFinished) -> None:
        context, reporting = workload.context, threading.Lock()

        def write(task: BlockTask, block: Block) -> None:
            record = workload.write(stage, task, block)
            with reporting:
                finished(task, record)

        threads = 1
        if isinstance(stage, SweepStage):
            threads = min(context.threads, stage.tasks_in_memory(context))
            batches = _computed_batches(stage, tasks, context, threads)
        else:
            batches = self._computed_singly(stage, tasks, context)
        # Leaving the pool waits for the writes, so Ctrl-C loses only the blocks that are being computed.
        with ThreadPoolExecutor(threads) as writers, contextlib.closing(batches):
            writing: deque[Future[None]] = deque()
            for batch in batches:
                while writing and (len(writing) >= threads or writing[0].done()):
                    writing.popleft().result()
                writing += [writers.submit(write, task, block) for task, block in batch]
            for future in writing:
                future.result()

    def _computed_singly(self, stage: Stage, tasks: Sequence[BlockTask], context: RunContext) -> _Batches:
        for task in tasks:
            ready = self._from_dry_run.pop((stage, task.index), None)
            yield [(task, ready or stage.compute(task, context))]


def _computed_batches(
    stage: SweepStage, tasks: Sequence[BlockTask], context: RunContext, threads: int
) -> _Batches:
    """While one batch is computed, at least one more is prepared, and a block for each of the `threads`."""
    pool, waiting = ThreadPoolExecutor(threads), deque[tuple[int, Future[RowBatch]]]()

    def joined(parts: list[Future[BlockRows]]) -> RowBatch:
        return RowBatch.of([part.result() for part in parts])

    try:
        while tasks or waiting:
            while tasks and (len(waiting) < 2 or sum(size for size, _ in waiting) <= threads):
                size = stage.batch_size(len(tasks), context)
                parts = [pool.submit(stage.prepare, task, context) for task in tasks[:size]]
                waiting.append((size, pool.submit(joined, parts)))
                tasks = tasks[size:]
            batch = waiting.popleft()[1].result()
            yield list(
                zip([part.task for part in batch.blocks], stage.compute_batch(batch, context), strict=True)
            )
    finally:
        pool.shutdown(cancel_futures=True)
