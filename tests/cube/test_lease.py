import json
import subprocess
import sys
import threading
import time

import pytest

from sweepx.cube import lease
from sweepx.cube.lease import Lease, require_lease
from sweepx.cube.stores import FolderStore
from sweepx.errors import InputError, SweepxError


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.setattr(lease, "RENEW_SECONDS", 0.02)
    return FolderStore(str(tmp_path / "new" / "cube.zarr"))


def left_behind(files, **claim):
    with Lease(files, "run") as held:
        written = json.loads(files.read(held.key))
    files.write(held.key, json.dumps(written | claim).encode())
    return held.key


def test_a_live_run_keeps_the_next_out(files):
    with Lease(files, "run") as first:
        with pytest.raises(InputError, match="another run is writing this cube"), Lease(files, "run"):
            pass
        require_lease(files, first.key)


def test_a_run_that_never_began_leaves_nothing(files, tmp_path):
    with Lease(files, "run"):
        assert files.path.is_dir()
    assert list(tmp_path.iterdir()) == []


def test_the_lock_of_a_dead_process_is_taken_without_waiting(files, monkeypatch):
    monkeypatch.setattr(lease, "STALE_SECONDS", 10**6)
    with subprocess.Popen([sys.executable, "-c", ""]) as dead:
        pass
    key = left_behind(files, pid=dead.pid)
    with Lease(files, "run"):
        assert files.read(key) is None


def test_a_silent_lock_from_another_host_goes_stale_and_its_owner_stops(files, monkeypatch):
    monkeypatch.setattr(lease, "STALE_SECONDS", 0.2)
    key, said = left_behind(files, pids="elsewhere", host="node7"), []
    with Lease(files, "run", notify=said.append), pytest.raises(SweepxError, match="lock is gone"):
        require_lease(files, key)
    assert "node7" in said[0]


def test_waiting_holders_take_turns(files):
    files.write("_sweepx/plan.json", b"{}")
    inside, most = [], []

    def take_turn():
        with Lease(files, "edit", wait=True):
            inside.append(1)
            time.sleep(0.02)
            most.append(len(inside))
            inside.pop()

    threads = [threading.Thread(target=take_turn) for _ in range(6)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert most == [1] * 6
