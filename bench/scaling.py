"""Long runs: ten times the size, resuming a finished cube, Dask against threads, and the cost of a block.

Every run is a process of its own with the kernel already in the cache, timed from start to exit. The full
benchmark solves 17 million steady states. `python -m bench.scaling RUNS` takes RUNS and ten times RUNS.
"""

import argparse
import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import sweepx
from sweepx.cube.cube import Cube
from sweepx.cube.stores import open_store
from sweepx.jobs import load_job
from sweepx.runner.context import RunContext
from sweepx.runner.executor import Workload
from sweepx.runner.stage import BlockTask
from sweepx.text import print_all, table

BILLION = 10**9
WORKERS = 1000


class Timed(NamedTuple):
    seconds: float
    peak_megabytes: float


def main(quick: bool) -> None:
    measure(2_000 if quick else 1_000_000, with_estimate=not quick)


def measure(runs: int, *, with_estimate: bool = True) -> None:
    cores = sorted(os.sched_getaffinity(0))[:2]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        timed_run(sbr_study(folder, 1000), "warm", cores)
        small = timed_run(sbr_study(folder, runs), "small", cores)
        large = timed_run(sbr_study(folder, 10 * runs), "large", cores)
        resumed = timed_run(sbr_study(folder, 10 * runs), "large", cores)
        on_threads = timed_run(sbr_study(folder, 3 * runs), "threads", cores)
        with dask_cluster(cores) as address:
            # An untimed first run, so that the workers have imported sweepx.
            timed_run(sbr_study(folder, 1000), "warm on dask", cores, "--scheduler", address)
            on_dask = timed_run(sbr_study(folder, 3 * runs), "dask", cores, "--scheduler", address)
            seconds_per_task = task_cost(address, folder)
        # Cubes are read after all runs, because Linux starts a child's peak memory from its parent's.
        same = sweepx.open_cube(folder / "dask").identical(sweepx.open_cube(folder / "threads"))
        files = sum(1 for _ in (folder / "large").rglob("*"))
        (progress,) = Cube(open_store(folder / "large")).progress()
        rows = [
            [f"time per run, {10 * runs:,} against {runs:,}", large.seconds / small.seconds / 10],
            ["peak memory, the same two", large.peak_megabytes / small.peak_megabytes],
            ["resuming the finished cube, against its run", resumed.seconds / large.seconds],
            ["files and folders in that cube", files],
            [
                f"rate of {len(cores)} one-core Dask workers, against threads",
                on_threads.seconds / on_dask.seconds,
            ],
        ]
        print_all([table(["measure", "found"], rows)])
        timed = {"small": small, "large": large, "resumed": resumed, "threads": on_threads, "Dask": on_dask}
        for name, found in timed.items():
            print(f"{name}: {found.seconds:.1f} s, {found.peak_megabytes:.0f} MB")
        print(f"Failed runs: {progress.failed:,}. Dask's cube equals the local one: {same}.")
        if with_estimate:
            estimate(folder, seconds_per_task)


def sbr_study(folder: Path, runs: int) -> Path:
    grid = {
        "DO": {"from": 0.15, "to": 1.5, "count": max(2, runs // 500)},
        "f_WAS": {"from": 0.004, "to": 0.017, "count": 20},
        "r_AMX_max": {"from": 0, "to": 300, "count": 25},
    }
    path = folder / f"{runs}.yaml"
    path.write_text(json.dumps({"model": "hybrid_sbr", "grid": grid}))
    return path


def pinned(arguments: list[str], cores: list[int], **options) -> subprocess.Popen:
    """Starts a Python module on these cores. The affinity is set before the module imports JAX."""
    code = f"import os, runpy, sys; os.sched_setaffinity(0, {cores}); "
    code += "runpy.run_module(sys.argv.pop(1), run_name='__main__')"
    return subprocess.Popen(
        [sys.executable, "-c", code, *arguments], **{"stdout": subprocess.DEVNULL} | options
    )


def timed_run(study: Path, name: str, cores: list[int], *flags: str, **options) -> Timed:
    began = time.perf_counter()
    process = pinned(["sweepx", "run", str(study), "-o", str(study.parent / name), *flags], cores, **options)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise RuntimeError(f"the run '{name}' ended with status {process.returncode}")
    return Timed(time.perf_counter() - began, usage.ru_maxrss / 1000)


@contextlib.contextmanager
def dask_cluster(cores: list[int]) -> Iterator[str]:
    from distributed import LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, silence_logs=50, **loopback) as cluster:
        flags = "--nthreads 1 --no-nanny --memory-limit 0 --host 127.0.0.1 --dashboard-address 127.0.0.1:0"
        command = ["distributed.cli.dask_worker", cluster.scheduler_address, *flags.split()]
        workers = [pinned(command, [core], stderr=subprocess.DEVNULL) for core in cores]
        try:
            cluster.wait_for_workers(len(workers), timeout=120)
            yield cluster.scheduler_address
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def task_cost(address: str, folder: Path) -> float:
    """CPU seconds that the client and the scheduler, both in this process, spend on each block."""
    model = sweepx.Model(
        parameters={"a": sweepx.Parameter(1.0), "b": sweepx.Parameter(1.0)},
        outputs={"y": sweepx.Output(lambda t, y, p: p.a * p.b)},
    )
    seconds = {}
    for name, blocks in {"warm": 2, "few": 2, "many": 100}.items():
        study = {"model": model, "grid": {"a": np.arange(blocks), "b": np.arange(1024)}}
        began = time.process_time()
        sweepx.run(study, folder / f"tasks {name}", scheduler=address)
        seconds[name] = time.process_time() - began
    return (seconds["many"] - seconds["few"]) / 98


def estimate(folder: Path, seconds_per_task: float) -> None:
    """Times computing, writing and checking one block of a billion runs, and scales up to all blocks."""
    spec = load_job(sbr_study(folder, BILLION)).spec
    (sweep,), partitions = spec.stages, spec.manifest().stages
    context, blocks = (
        RunContext(open_store(folder / "billion"), partitions, workers=1),
        partitions["runs"].blocks,
    )
    context.store.write("lock", b"")
    sweep.kernel(context)
    task, clock = BlockTask(blocks // 2), [time.process_time()]
    block = sweep.compute(task, context)
    clock.append(time.process_time())
    record = Workload([sweep], context, "lock").write(sweep, task, block)
    clock.append(time.process_time())
    assert not Cube(context.store).damage(record)
    computing, writing, checking = np.diff([*clock, time.process_time()])

    megabytes = sum(len(context.store.read(key)) for key in record.checksums) / 1e6
    files = len(record.checksums) + 1
    print(
        f"\nA billion runs: {blocks:,} blocks of {record.runs:,}, each {megabytes:.1f} MB in {files} files; "
        f"{blocks * megabytes / 1000:,.0f} GB in all."
    )
    rows = [
        ["computing, on a worker", computing, blocks * computing / WORKERS],
        ["compressing and writing, on a worker", writing, blocks * writing / WORKERS],
        ["client and scheduler", seconds_per_task, blocks * seconds_per_task],
        ["checking on a resume, on the client", checking, blocks * checking],
    ]
    print_all([table(["step", "CPU s per block", f"estimated s with {WORKERS:,} workers"], rows)])
    pace = WORKERS / (computing + writing)
    print(f"The store would have to take {pace * megabytes:,.0f} MB and {pace * files:,.0f} files a second.")
    busy = (computing + writing) / seconds_per_task
    print(f"The client and the scheduler would keep about {busy:,.0f} workers busy.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m bench.scaling", description=__doc__)
    parser.add_argument("runs", type=int, metavar="RUNS")
    measure(parser.parse_args().runs)
