"""What a run says while it compiles."""

import threading

import pytest

from sweepx.cube.stores import MemoryStore
from sweepx.runner import progress
from sweepx.runner.context import RunContext


@pytest.mark.parametrize("terminal", [False, True])
def test_a_kernel_that_compiles_in_the_middle_of_a_run_says_so(monkeypatch, terminal):
    monkeypatch.setattr(progress, "_FIRST_LOG_SECONDS", 0)
    reporter, said = progress.ProgressReporter(), threading.Event()
    reporter._live = terminal
    monkeypatch.setattr(reporter, "_print", lambda line: line == "Compiling..." and said.set())

    def slow(row, shared):
        said.wait(20)
        return {"y": row}

    with reporter.counting("starts", 0, 1):
        RunContext(MemoryStore(), {}, waiting=reporter.waiting).compile(slow, 1, {}, f"slow {terminal}")
    assert said.is_set()
