"""Kernels that are too large to compile, and compilations that are interrupted."""

import _thread
import signal
import threading

import jax.numpy as jnp
import pytest

from sweepx.engine import compile_kernel, limits
from sweepx.engine.lanes import compiler
from sweepx.errors import TooLargeError


def endless(row, shared):
    while True:
        pass


def assert_nothing_compiles():
    for thread in threading.enumerate():
        if thread.name == "sweepx compiler":
            thread.join(60)
            assert not thread.is_alive()


@pytest.mark.parametrize("backend", ["auto", "xla"])
def test_a_huge_array_is_refused_with_its_shape(backend):
    def outer(row, shared):
        return {"y": jnp.sin(jnp.outer(row, row)).sum()}

    with pytest.raises(TooLargeError, match=r"shape \(20000, 20000\)"):
        compile_kernel(outer, 20_000, {}, backend=backend)


def test_a_long_program_is_refused_and_not_passed_to_xla(monkeypatch):
    monkeypatch.setattr(compiler, "MOST_OPERATIONS", 5)
    monkeypatch.setattr("sweepx.engine.lanes.lowering.interpreter._MOST_NODES", 5)
    with pytest.raises(TooLargeError, match="limit of 5 operations"):
        compile_kernel(lambda row, shared: {"y": jnp.exp(row)}, 4, {})


@pytest.mark.parametrize(
    ("limit", "value", "message"), [("MOST_SECONDS", 0.1, r"0\.1 s"), ("MOST_MEMORY", -1, "memory")]
)
def test_a_compilation_that_passes_a_limit_is_stopped(monkeypatch, limit, value, message):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(TooLargeError, match=message):
        compile_kernel(endless, 1, {})
    assert_nothing_compiles()


def test_ctrl_c_does_not_wait_for_native_code(request):
    # A process that was started in the background ignores the signal.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    native, returned = threading.Lock(), []

    def work():
        _thread.interrupt_main()
        native.acquire(timeout=60)  # Like LLVM, this runs no Python until it returns.
        returned.append(True)

    with native, pytest.raises(KeyboardInterrupt):
        limits.watched(work, 100)
    assert_nothing_compiles()
    assert not returned
