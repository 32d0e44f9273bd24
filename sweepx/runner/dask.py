"""Runs blocks on a Dask cluster.

The job's stages go to each worker once, as a plugin, which workers that join later get too. A task is the
numbers of some blocks, and its result their records: the worker has written the blocks itself. The scheduler
holds only a few tasks for each thread at a time, so its memory does not grow with the study.
"""

import contextlib
import dataclasses
import queue
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from typing import Any

from sweepx.cube.cube import Record
from sweepx.cube.stores import FolderStore, open_store
from sweepx.errors import InputError, SweepxError
from sweepx.runner.batch import RowBatch
from sweepx.runner.context import RunContext
from sweepx.runner.executor import LocalExecutor, OnFinished, Workload
from sweepx.runner.stage import BlockTask, Stage
from sweepx.runner.sweep import SweepStage
from sweepx.versions import installation

try:
    import cloudpickle
    import distributed
except ImportError:
    raise InputError("a Dask scheduler needs sweepx's `cluster` extra, which is not installed.") from None

_CONNECT_SECONDS = 5
_TASKS_PER_THREAD = 3
_POLL_SECONDS = 1.0


@contextlib.contextmanager
def connect(scheduler: Any, say: Callable[[str], None]) -> Iterator["DaskExecutor"]:
    """`scheduler` is a `distributed.Client`, which is left open, or a scheduler's address."""
    with contextlib.ExitStack() as stack:
        client = (
            scheduler
            if isinstance(scheduler, distributed.Client)
            else stack.enter_context(_client(scheduler))
        )
        if client.status != "running":
            raise InputError(f"the Dask client is {client.status}.")
        executor = DaskExecutor(client, say)
        stack.callback(executor.unregister_plugins)
        executor.check_workers()
        yield executor


def _client(address: Any) -> Any:
    if not isinstance(address, str) or not address.strip():
        raise InputError("the scheduler must be a distributed.Client, or an address such as tcp://host:8786.")
    try:
        with warnings.catch_warnings():  # The versions that matter are checked, and refused, below.
            warnings.simplefilter("ignore", distributed.versions.VersionMismatchWarning)
            return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"cannot reach a Dask scheduler here: {error}.", address) from None


class DaskExecutor:
    def __init__(self, client: Any, say: Callable[[str], None]) -> None:
        self._client, self._say = client, say
        self._said: set[str] = set()
        self._sent: dict[Workload, str] = {}

    def check_workers(self) -> None:
        """Raises InputError unless the scheduler has sweepx, and every worker the same installation as we."""

        def look() -> dict[str, str]:  # Nested, so it is pickled by value and runs without sweepx.
            try:
                from sweepx.versions import installation as found
            except ImportError:
                return {}
            return found()

        for address, theirs in self._client.run(look).items():
            _require_same(installation(), theirs, address)
        if not self._client.run_on_scheduler(look):
            message = (
                "the Dask scheduler has no sweepx, which it needs to read the tasks. Install it there too."
            )
            raise InputError(message, self._client.scheduler.address)

    def dry_run(self, workload: Workload, *, thorough: bool) -> str:
        name = self._send(workload)
        if not self._threads():
            self._say("Waiting for a Dask worker to join.")
        # Every worker compiles now, and the first to finish is proof enough.
        places = [{"workers": [address], "allow_other_workers": True} for address in self._client.nthreads()]
        futures = [self._submit(_dry_run, name, thorough, **place) for place in places or [{}]]
        try:
            with _explained():
                backend, lines = next(distributed.as_completed(futures, loop=self._client.loop)).result()
        finally:
            self._release(futures)
        self._say_once(lines)
        return str(backend)

    def run(self, workload: Workload, stage: Stage, tasks: Sequence[BlockTask], finished: OnFinished) -> None:
        name, position = self._send(workload), workload.stages.index(stage)
        waiting, size = list(tasks), 1
        running: dict[Any, list[BlockTask]] = {}
        ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threads, counted = 0, -_POLL_SECONDS
        try:
            with _explained():
                while waiting or running:
                    if time.monotonic() - counted >= _POLL_SECONDS:
                        threads, counted = self._threads(), time.monotonic()
                        if not threads:
                            self._say("Waiting for a Dask worker to join.")
                    while waiting and len(running) < _TASKS_PER_THREAD * max(threads, 1):
                        batch, left = waiting[:size], -(-len(waiting) // max(threads, 1))
                        del waiting[:size]
                        fields = list(map(dataclasses.astuple, batch))
                        future = self._submit(_make_blocks, name, position, fields, left)
                        running[future] = batch
                        future.add_done_callback(ended.put)
                    with contextlib.suppress(queue.Empty):
                        future = ended.get(timeout=_POLL_SECONDS)
                        batch, (records, size, lines) = running.pop(future), future.result()
                        for task, record in zip(batch, records, strict=True):
                            finished(task, record)
                        self._say_once(lines)
        finally:
            self._release(list(running))

    def unregister_plugins(self) -> None:
        for name in self._sent.values():
            with contextlib.suppress(Exception):  # The scheduler may be gone, and the study with it.
                self._client.unregister_worker_plugin(name)

    def _say_once(self, lines: Sequence[str]) -> None:
        for line in lines:
            if line not in self._said:
                self._said.add(line)
                self._say(line)

    def _threads(self) -> int:
        if self._client.status != "running":
            raise OSError("the connection is closed")
        return sum(self._client.nthreads().values())

    def _submit(self, function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        key = f"sweepx{function.__name__}-{uuid.uuid4().hex}"
        return self._client.submit(function, *arguments, key=key, **options)

    def _release(self, futures: list[Any]) -> None:
        for future in futures:
            future.release()

    def _send(self, workload: Workload) -> str:
        """Registers the workload with the workers, once. Returns the name of its plugin."""
        if workload not in self._sent:
            context, store = workload.context, workload.context.store
            location = str(store.path) if isinstance(store, FolderStore) else store.location
            try:
                pickled = cloudpickle.dumps((workload.stages, context.partitions))
            except Exception as error:
                raise InputError(f"the model cannot be sent to Dask workers: {error}.") from None
            name = f"sweepx-{uuid.uuid4().hex}"
            plugin = _WorkloadPlugin(
                installation(),
                location,
                workload.lease,
                pickled,
                context.requested_backend,
                context.workers or 1,
                _shares(list(self._client.nthreads())),
            )
            with _explained():
                self._client.register_plugin(plugin, name=name)
            self._sent[workload] = name
        return self._sent[workload]


class _WorkloadPlugin(distributed.WorkerPlugin):
    """Keeps a workload on a worker, with the kernels that it compiles. It is unpickled on first use."""

    def __init__(
        self,
        versions: dict[str, str],
        location: str,
        lease: str,
        pickled: bytes,
        backend: str,
        threads: int,
        shares: dict[str, tuple[int, int]],
    ) -> None:
        self._versions, self._location, self._lease = versions, location, lease
        self._pickled, self._backend, self._threads, self._shares = pickled, backend, threads, shares

    def setup(self, worker: Any) -> None:
        self.messages: list[str] = []
        self._workload: Workload | None = None
        self._unpickling = threading.Lock()

    def workload(self) -> Workload:
        with self._unpickling:
            if self._workload is None:
                self._workload = self._unpickle(distributed.get_worker().address)
            return self._workload

    def _unpickle(self, address: str) -> Workload:
        _require_same(self._versions, installation(), address)
        store = open_store(self._location)
        if store.read(self._lease) is None:
            raise InputError(
                f"the Dask worker {address} does not see this cube. Put it in a folder that has the "
                "same path on every host, or at a URL such as s3://.",
                self._location,
            )
        try:
            stages, partitions = cloudpickle.loads(self._pickled)
        except ImportError as error:
            raise InputError(f"the Dask worker {address} cannot load the model: {error}.") from None
        share = self._shares.get(address, (0, 1))
        context = RunContext(
            store, partitions, self._backend, self._threads, self.messages.append, share=share
        )
        return Workload(stages, context, self._lease)


def _plugin(name: str) -> _WorkloadPlugin:
    plugin = distributed.get_worker().plugins[name]
    assert isinstance(plugin, _WorkloadPlugin)
    return plugin


def _dry_run(name: str, thorough: bool) -> tuple[str, list[str]]:
    plugin = _plugin(name)
    return LocalExecutor().dry_run(plugin.workload(), thorough=thorough), plugin.messages


def _make_blocks(
    name: str, position: int, fields: list[tuple[Any, ...]], left: int
) -> tuple[list[Record], int, list[str]]:
    """The records, how many blocks the next task should have if `left` remain for it, and the messages."""
    plugin, tasks = _plugin(name), [BlockTask(*each) for each in fields]
    workload = plugin.workload()
    stage, context = workload.stages[position], workload.context
    if isinstance(stage, SweepStage):
        blocks = stage.compute_batch(RowBatch.of([stage.prepare(task, context) for task in tasks]), context)
        size = stage.batch_size(left, context)
    else:
        blocks, size = [stage.compute(task, context) for task in tasks], 1
    records = [workload.write(stage, task, block) for task, block in zip(tasks, blocks, strict=True)]
    return records, size, plugin.messages


def _shares(addresses: list[str]) -> dict[str, tuple[int, int]]:
    """Each worker's number among those on its host, and their count. By these they divide the host's GPUs."""
    hosts: dict[str, list[str]] = {}
    for address in sorted(addresses):
        hosts.setdefault(distributed.comm.get_address_host(address), []).append(address)
    return {each: (rank, len(mates)) for mates in hosts.values() for rank, each in enumerate(mates)}


def _require_same(ours: dict[str, str], theirs: dict[str, str], address: str) -> None:
    if not theirs:
        raise InputError(f"the Dask worker {address} does not have sweepx. Install it there.")
    for name, version in ours.items():
        if theirs.get(name) != version:
            raise InputError(
                f"the Dask worker {address} has {name} {theirs.get(name)}, and this process has {version}. "
                "Start the workers from the same environment."
            )


@contextlib.contextmanager
def _explained() -> Iterator[None]:
    """Turns the loss of a worker or of the scheduler into one message."""
    kept = "The finished blocks are kept, and the same command goes on from them."
    try:
        yield
    except distributed.KilledWorker as error:
        raise SweepxError(f"several Dask workers died on one block; they may lack memory. {kept}") from error
    except (OSError, CancelledError, distributed.client.ClosedClientError) as error:
        raise SweepxError(f"the Dask scheduler was lost ({error}). {kept}") from error
