"""A scheduler and workers on loopback, which these tests start."""

import socket
import subprocess
import sys

import pytest
from study_helpers import (
    HOST_LOOPS,
    LINE,
    OWN_MODEL,
    assert_same_cube,
    blocks_done,
    contents,
    environment,
    finish,
    start,
    steps,
    wait_until,
    write_files,
)

import sweepx
from sweepx import InputError

distributed = pytest.importorskip("distributed")

GRID = {"model": LINE, "grid": {"a": steps(0, 1, 20), "b": steps(0, 1, 1000)}}


@pytest.fixture
def client():
    """Two workers as threads of this process."""
    options = {"processes": False, "n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    addresses = {
        "host": "127.0.0.1",
        "protocol": "tcp://",
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        distributed.LocalCluster(**options, **addresses, silence_logs=50) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_workers_write_the_same_cube_and_the_scheduler_holds_little(client, out, monkeypatch):
    from sweepx.runner.executor import Workload

    scheduler, held, write = client.cluster.scheduler, [], Workload.write

    def watched(*arguments):
        held.append(len(scheduler.tasks))
        distributed.get_worker()  # Raises anywhere else.
        return write(*arguments)

    expected = sweepx.run(GRID)
    monkeypatch.setattr(Workload, "write", watched)
    assert_same_cube(sweepx.run(GRID, out, scheduler=client), expected)
    assert len(held) == 20
    assert max(held) < 15
    assert not any(name.startswith("sweepx") for name in scheduler.worker_plugins)


def test_loops_on_the_host_go_to_workers_too(client, out):
    study = {"model": LINE, "search": {"starts": 5}}
    assert_same_cube(sweepx.run(study, out, scheduler=client), sweepx.run(study))


@pytest.mark.slow
@pytest.mark.parametrize("job", HOST_LOOPS)
def test_a_fit_or_a_continuation_is_the_same_on_workers(client, out, job):
    assert_same_cube(sweepx.run(HOST_LOOPS[job], out, scheduler=client), sweepx.run(HOST_LOOPS[job]))


def test_a_worker_with_another_jax_is_refused_and_nothing_is_lost(client, out, monkeypatch):
    from sweepx.versions import installation

    sweepx.run({"model": LINE}, out)
    before = contents(out)
    monkeypatch.setattr("sweepx.runner.dask.installation", lambda: installation() | {"jax": "0.0.1"})
    with pytest.raises(InputError, match=r"the Dask worker .* has jax .*, and this process has 0\.0\.1"):
        sweepx.run(GRID, out, scheduler=client, overwrite=True)
    assert contents(out) == before


def test_an_unreachable_scheduler(out, monkeypatch):
    monkeypatch.setattr("sweepx.runner.dask._CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:  # Bound, so that nobody else has the port, and not listening.
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="cannot reach a Dask scheduler"):
            sweepx.run(GRID, out, scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")
    assert not out.exists()


@pytest.mark.slow
def test_a_users_model_survives_a_killed_worker_a_late_one_and_a_killed_client(tmp_path, out):
    study = """
        model: own.py
        uncertain: {parameters: {a: {uniform: {min: 0, max: 1}}, b: {normal: {mean: 2, sd: 1}}}}
        monte_carlo: {n: 2000000, seed: 1}
    """
    write_files(tmp_path / "client", {**OWN_MODEL, "study.yaml": study})
    study, workers = tmp_path / "client" / "study.yaml", []
    options = {"n_workers": 0, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}

    def join(address):
        flags = f"{address} --nthreads 1 --no-nanny --host 127.0.0.1 --dashboard-address 127.0.0.1:0"
        command = [sys.executable, "-m", "distributed.cli.dask_worker", *flags.split()]
        workers.append(subprocess.Popen(command, env=environment(), cwd=tmp_path, stderr=subprocess.DEVNULL))

    with distributed.LocalCluster(**options) as cluster:
        address = cluster.scheduler_address
        try:
            join(address)
            run = start("run", study, "-o", out, "--scheduler", address)
            wait_until(lambda: blocks_done(out) >= 5 or run.poll() is not None)
            workers[0].kill()
            by_the_first = blocks_done(out)
            assert 5 <= by_the_first < 80
            join(address)
            wait_until(lambda: blocks_done(out) >= by_the_first + 10 or run.poll() is not None)
            run.kill()
            finish(run, -9)
            assert blocks_done(out) < 100
            join(address)
            finish(start("run", study, "-o", out, "--scheduler", address))
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert_same_cube(out, sweepx.run(study))
