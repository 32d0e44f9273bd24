"""Real processes and real signals."""

import random
import signal
import time

import pytest
from study_helpers import OWN_MODEL, assert_same_cube, blocks_done, finish, start, wait_until, write_files

import sweepx

if not hasattr(signal, "SIGSTOP"):
    pytest.skip("Windows cannot stop and continue a process", allow_module_level=True)

SOBOL = """
    model: own.py
    uncertain:
      parameters:
        a: {uniform: {min: 0, max: 1}}
        b: {normal: {mean: 2, sd: 1}}
    sobol: {n: 65536, seed: 1}
"""


@pytest.fixture
def study(tmp_path):
    write_files(tmp_path, {**OWN_MODEL, "study.yaml": SOBOL})
    return tmp_path / "study.yaml"


def stopped_after(blocks, study, out):
    process = start("run", study, "-o", out)
    wait_until(lambda: blocks_done(out) >= blocks or process.poll() is not None)
    process.send_signal(signal.SIGSTOP)
    return process


@pytest.mark.parametrize(
    ("number", "status"),
    [(signal.SIGKILL, -9), (signal.SIGTERM, 130), pytest.param(signal.SIGINT, 130, marks=pytest.mark.slow)],
)
def test_a_signal_costs_only_the_blocks_in_flight(study, out, number, status):
    expected = sweepx.run(study)
    process = stopped_after(5, study, out)
    process.send_signal(number)
    process.send_signal(signal.SIGCONT)
    _, said = finish(process, status)
    assert "Traceback" not in said
    assert sweepx.open_cube(out).attrs["complete"] == 0
    records = {path: path.stat().st_mtime_ns for path in out.glob("_sweepx/records/runs/*")}
    assert_same_cube(sweepx.run(study, out), expected)
    assert len(records) >= 5
    assert records == {path: path.stat().st_mtime_ns for path in records}


@pytest.mark.slow
def test_sigkill_at_twenty_seeded_moments(study, tmp_path):
    def begun(out):
        process = start("run", study, "-o", out)
        wait_until(lambda: (out / "_sweepx" / "plan.json").exists() or process.poll() is not None)
        return process

    expected, unbroken = sweepx.run(study), tmp_path / "unbroken"
    process, began = begun(unbroken), time.time()
    finish(process)
    blocks = blocks_done(unbroken)
    last_block, end = (
        (unbroken / f).stat().st_mtime for f in (f"_sweepx/records/runs/{blocks - 1}.json", "zarr.json")
    )
    moments, unfinished = random.Random(8), 0
    for trial in range(20):
        out = tmp_path / str(trial)
        process = begun(out)
        if trial % 2:  # During the analysis, and the writing of its groups.
            wait_until(lambda out=out: blocks_done(out) == blocks)
            time.sleep(moments.uniform(0, end - last_block))
        else:
            time.sleep(moments.uniform(0, last_block - began))
        process.kill()
        process.communicate()
        unfinished += not blocks_done(out, "analysis")
        finish(start("run", study, "-o", out))
        assert_same_cube(out, expected)
        sweepx.show(out, verify=True)
    assert unfinished >= 10


@pytest.mark.slow
def test_a_run_that_slept_through_a_takeover_writes_nothing_more(study, out, monkeypatch):
    monkeypatch.setattr("sweepx.cube.lease.STALE_SECONDS", 0.5)
    sleeper = stopped_after(5, study, out)
    other = {"model": str(study.parent / "own.py"), "grid": {"a": [1, 2]}}
    try:
        sweepx.run(other, out, overwrite=True)
    finally:
        sleeper.send_signal(signal.SIGCONT)
    assert "lock is gone" in finish(sleeper, 1)[1]
    assert_same_cube(sweepx.run(other, out), sweepx.run(other))


@pytest.mark.slow
def test_parts_started_together_share_a_cube(study, out):
    for process in [start("run", study, "-o", out, "--part", f"{part}/3") for part in (1, 2, 3)]:
        finish(process)
    assert_same_cube(out, sweepx.run(study))


@pytest.mark.slow
def test_runs_started_together_cannot_damage_a_cube(study, out):
    processes = [start("run", study, "-o", out) for _ in range(3)]
    for process in processes:
        _, said = process.communicate()
        assert process.returncode == 0 or "another run is writing" in said
    assert 0 in [process.returncode for process in processes]
    assert_same_cube(out, sweepx.run(study))
