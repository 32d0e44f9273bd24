"""Runs blocks on a Dask cluster.

The study goes to each worker once, as a plugin, which workers that join later get too. A task is a block's
number, and its result is the block's record: the worker has written the block itself. Only a few tasks for
each thread are with the scheduler at a time.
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
from sweepx.runner.context import RunContext
from sweepx.runner.executor import Done, LocalExecutor, Task
from sweepx.runner.job import Stage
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
    with contextlib.ExitStack() as stack:
        client = (
            scheduler
            if isinstance(scheduler, distributed.Client)
            else stack.enter_context(_client(scheduler))
        )
        if client.status != "running":
            raise InputError(f"the Dask client is {client.status}.")
        cluster = DaskExecutor(client, say)
        stack.callback(cluster.withdraw)
        cluster.check_workers()
        yield cluster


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
        self._sent: dict[RunContext, str] = {}

    def check_workers(self) -> None:
        def look() -> dict[str, str]:  # Nested, so that it travels by value to a worker without sweepx.
            try:
                from sweepx.versions import installation as found
            except ImportError:
                return {}
            return found()

        for address, theirs in self._client.run(look).items():
            _require_same(installation(), theirs, address)

    def rehearse(self, stage: Stage, work: RunContext, lease: str, *, thorough: bool) -> str:
        name, position = self._send(work, lease), work.stages.index(stage)
        if not self._threads():
            self._say("Waiting for a Dask worker to join.")
        # Every worker compiles now, and the first to finish is proof enough.
        places = [{"workers": [address], "allow_other_workers": True} for address in self._client.nthreads()]
        futures = [self._submit(_rehearse, name, position, thorough, **place) for place in places or [{}]]
        try:
            with _explained():
                backend, lines = next(distributed.as_completed(futures, loop=self._client.loop)).result()
        finally:
            self._release(futures)
        for line in lines:
            self._say(line)
        return str(backend)

    def run(self, stage: Stage, work: RunContext, tasks: Sequence[Task], lease: str, done: Done) -> None:
        name, position = self._send(work, lease), work.stages.index(stage)
        waiting = list(reversed(tasks))
        running: dict[Any, Task] = {}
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
                        future = self._submit(_make_block, name, position, dataclasses.astuple(waiting[-1]))
                        running[future] = waiting.pop()
                        future.add_done_callback(ended.put)
                    with contextlib.suppress(queue.Empty):
                        future = ended.get(timeout=_POLL_SECONDS)
                        done(running.pop(future), future.result())
        finally:
            self._release(list(running))

    def withdraw(self) -> None:
        for name in self._sent.values():
            with contextlib.suppress(Exception):  # The scheduler may be gone, and the study with it.
                self._client.unregister_worker_plugin(name)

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

    def _send(self, work: RunContext, lease: str) -> str:
        if work not in self._sent:
            location = str(work.files.path) if isinstance(work.files, FolderStore) else work.files.location
            try:
                stages = cloudpickle.dumps(work.stages)
            except Exception as error:
                raise InputError(f"the model cannot be sent to Dask workers: {error}.") from None
            name = f"sweepx-{uuid.uuid4().hex}"
            plugin = _Study(installation(), location, lease, stages, work.asked_backend, work.workers or 1)
            with _explained():
                self._client.register_plugin(plugin, name=name)
            self._sent[work] = name
        return self._sent[work]


class _Study(distributed.WorkerPlugin):
    """On each worker: the stages, unpacked on first use, and with them the kernels that they compile."""

    def __init__(
        self, versions: dict[str, str], location: str, lease: str, stages: bytes, backend: str, threads: int
    ) -> None:
        self.versions, self.location, self.lease = versions, location, lease
        self._stages, self._backend, self._threads = stages, backend, threads

    def setup(self, worker: Any) -> None:
        self.said: list[str] = []
        self._work: RunContext | None = None
        self._unpacking = threading.Lock()

    def work(self, address: str) -> RunContext:
        with self._unpacking:
            if self._work is None:
                _require_same(self.versions, installation(), address)
                files = open_store(self.location)
                if files.read(self.lease) is None:
                    raise InputError(
                        f"the Dask worker {address} does not see this cube. Put it in a folder that has the "
                        "same path on every host, or at a URL such as s3://.",
                        self.location,
                    )
                try:
                    stages = cloudpickle.loads(self._stages)
                except ImportError as error:
                    raise InputError(f"the Dask worker {address} cannot load the model: {error}.") from None
                self._work = RunContext(files, stages, self._backend, self._threads, self.said.append)
            return self._work


def _on_this_worker(name: str) -> tuple[_Study, RunContext]:
    worker = distributed.get_worker()
    study = worker.plugins[name]
    assert isinstance(study, _Study)
    return study, study.work(worker.address)


def _rehearse(name: str, position: int, thorough: bool) -> tuple[str, list[str]]:
    study, work = _on_this_worker(name)
    return LocalExecutor().rehearse(work.stages[position], work, study.lease, thorough=thorough), study.said


def _make_block(name: str, position: int, fields: tuple[Any, ...]) -> Record:
    study, work = _on_this_worker(name)
    task, stage = Task(*fields), work.stages[position]
    return task.write(stage, work, task.compute(stage, work), study.lease)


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
    kept = "The finished blocks are kept, and the same command goes on from them."
    try:
        yield
    except distributed.KilledWorker as error:
        raise SweepxError(f"several Dask workers died on one block; they may lack memory. {kept}") from error
    except (OSError, CancelledError, distributed.client.ClosedClientError) as error:
        raise SweepxError(f"the Dask scheduler was lost ({error}). {kept}") from error
