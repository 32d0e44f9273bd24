"""`compile_kernel`: back ends, threads and the cache."""

import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from sweepx.engine import cache, compile_kernel, threads
from sweepx.engine.lanes.lowering import primitives
from sweepx.errors import InputError

BACKENDS = ["lanes", "xla"]
SHARED = {"scale": np.array([2.0, 3.0])}


def halving(row, shared):
    """Takes more steps the larger row[0] is."""
    x, steps = lax.while_loop(lambda s: s[0] > 1, lambda s: (s[0] ** 0.9 / 1.1, s[1] + 1), (row[0], 0))
    return {"x": x * shared["scale"] + row[1], "steps": steps}


def rows_of(count):
    return np.random.default_rng(0).lognormal(2, 2, size=(count, 2))


def assert_identical(found, expected):
    assert list(found) == list(expected)
    for name in expected:
        assert found[name].tobytes() == expected[name].tobytes(), name


@pytest.fixture(autouse=True)
def private_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("SWEEPX_CACHE_DIR", str(tmp_path / "cache"))


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_result_depends_on_neither_neighbours_nor_threads(backend):
    rows = rows_of(1001)
    rows[::7, 0] = np.nan
    alone, threaded = (
        compile_kernel(halving, 2, SHARED, backend=backend, workers=n, key="k") for n in (1, 3)
    )
    expected = alone.evaluate(rows, SHARED)
    order = np.random.default_rng(1).permutation(len(rows))
    for picked in (order, order[:1], order[:65], order[:0]):
        assert_identical(threaded.evaluate(rows[picked], SHARED), {k: v[picked] for k, v in expected.items()})
    with ThreadPoolExecutor(4) as pool:
        for found in pool.map(lambda _: threaded.evaluate(rows, SHARED), range(8)):
            assert_identical(found, expected)


def test_every_width_gives_the_same_bits():
    results = [
        compile_kernel(halving, 2, SHARED, width=n).evaluate(rows_of(99), SHARED) for n in (2, 4, 8, 16)
    ]
    for found in results[1:]:
        assert_identical(found, results[0])


def test_a_straggler_holds_up_only_its_own_slice():
    released, done = threading.Event(), []

    def run(start, stop):
        if start == 0:
            assert released.wait(30)
        done.extend(range(start, stop))
        if len(done) == 256 - 8:
            released.set()

    threads.parallel_for(run, 256, 8, 2, threads.SliceSizer(0.02))
    assert done[-8:] == list(range(8))
    assert sorted(done) == list(range(256))


def test_an_error_cancels_the_work_that_runs_beside_it():
    begun, done = threading.Event(), []

    def run(start, stop):
        begun.set()
        time.sleep(0.01)
        done.append(start)

    def fail():
        begun.wait()
        raise OSError("no card")

    with pytest.raises(OSError, match="no card"):
        threads.side_by_side(lambda: threads.parallel_for(run, 1000, 1, 1, threads.SliceSizer(0)), fail)
    assert 0 < len(done) < 1000


@pytest.mark.parametrize("backend", BACKENDS)
def test_one_compilation_serves_every_count_and_value(backend):
    traces = []

    def function(row, shared):
        traces.append(1)
        return {"y": row[0] * shared["scale"][1]}

    first = compile_kernel(function, 2, SHARED, backend=backend, key="k")
    second = compile_kernel(function, 2, {"scale": np.ones(2)}, backend=backend, key="k")
    rows = rows_of(65)
    np.testing.assert_array_equal(first.evaluate(rows, SHARED)["y"], 3 * rows[:, 0])
    np.testing.assert_array_equal(second.evaluate(rows[:3], {"scale": np.ones(2)})["y"], rows[:3, 0])
    assert (len(traces), first.from_cache, second.from_cache) == (1, False, True)
    assert not compile_kernel(function, 2, SHARED, backend=backend, key="edited").from_cache
    assert not compile_kernel(function, 2, {"scale": np.ones(3)}, backend=backend, key="k").from_cache


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:-200] + bytes([b[-200] ^ 1]) + b[-199:]],
    ids=["empty", "cut short", "one bit"],
)
def test_a_damaged_entry_is_compiled_again(damage):
    expected = compile_kernel(halving, 2, SHARED, key="k").evaluate(rows_of(9), SHARED)
    (entry,) = cache.folder().iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    kernel = compile_kernel(halving, 2, SHARED, key="k")
    assert not kernel.from_cache
    assert_identical(kernel.evaluate(rows_of(9), SHARED), expected)
    assert compile_kernel(halving, 2, SHARED, key="k").from_cache


def test_a_cache_that_cannot_be_written_is_done_without(tmp_path):
    (tmp_path / "cache").write_text("a file, not a folder")
    for _ in range(2):
        kernel = compile_kernel(halving, 2, SHARED, key="k")
        assert not kernel.from_cache
        assert kernel.evaluate([[0.5, 1.0]], SHARED)["x"].tolist() == [[2.0, 2.5]]


def test_the_entries_used_longest_ago_make_room(monkeypatch):
    for age, key in enumerate(["old", "used"]):
        compile_kernel(halving, 2, SHARED, key=key)
        for entry in cache.folder().iterdir():
            os.utime(entry, (age, min(age, entry.stat().st_mtime)))
    monkeypatch.setattr(cache, "MOST_BYTES", 2.5 * entry.stat().st_size)
    assert compile_kernel(halving, 2, SHARED, key="used").from_cache
    compile_kernel(halving, 2, SHARED, key="new")
    assert len(list(cache.folder().iterdir())) == 2
    assert compile_kernel(halving, 2, SHARED, key="used").from_cache


def test_a_cached_lanes_kernel_runs_in_a_process_without_jax():
    compile_kernel(lambda row, shared: {"y": jnp.sin(row)}, 1, {}, key="k")
    script = (
        "import sys; from sweepx.engine import compile_kernel;"
        "print(compile_kernel(None, 1, {}, key='k').evaluate([[1.0]], {})['y'].item(), 'jax' in sys.modules)"
    )
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert printed.stdout.split() == [str(np.sin(1.0)), "False"]


def test_xla_shares_a_chunk_among_devices_and_keeps_the_kernel(tmp_path):
    script = f"""
import numpy as np
from tests.engine.test_kernel import SHARED, compile_kernel, halving, rows_of
for from_cache in (False, True):
    kernel = compile_kernel(halving, 2, SHARED, backend="xla", key="k")
    assert (kernel.width, kernel.from_cache) == (3 * 64, from_cache)
    np.savez({str(tmp_path / "found.npz")!r}, **kernel.evaluate(rows_of(500), SHARED))
"""
    settings = {"JAX_NUM_CPU_DEVICES": "3", "PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, "-c", script], env=os.environ | settings, check=True)
    kernel = compile_kernel(halving, 2, SHARED, backend="xla", key="k")
    assert not kernel.from_cache
    with np.load(tmp_path / "found.npz") as found:
        assert_identical(dict(found), kernel.evaluate(rows_of(500), SHARED))


def test_auto_survives_a_fault_in_the_compiler(monkeypatch):
    monkeypatch.setitem(primitives.RULES, "pow", lambda g, equation, *operands: equation.params["renamed"])
    kernel = compile_kernel(halving, 2, SHARED)
    assert kernel.backend == "xla"
    assert kernel.fallback_reason.endswith("could not compile this function (KeyError: 'renamed')")


def test_auto_falls_back_and_says_why():
    def function(row, shared):
        return {"y": jnp.linalg.eigvalsh(jnp.diag(row))}

    for from_cache in (False, True):
        kernel = compile_kernel(function, 2, {}, key="k")
        assert (kernel.backend, kernel.from_cache) == ("xla", from_cache)
        assert kernel.fallback_reason == "the lanes back end does not support the primitive 'eigh'"
        np.testing.assert_allclose(kernel.evaluate([[3.0, 1.0]], {})["y"], [[1.0, 3.0]])
    with pytest.raises(InputError, match=r"'eigh'.*Use the xla back end"):
        compile_kernel(function, 2, {}, backend="lanes")


def test_a_function_that_calls_back_into_python_runs_but_is_not_kept():
    def function(row, shared):
        return {"y": jax.pure_callback(np.negative, row, row, vmap_method="expand_dims")}

    kernel = compile_kernel(function, 1, {}, key="k")
    assert kernel.evaluate([[2.0]], {})["y"].tolist() == [[-2.0]]
    assert not cache.folder().exists()


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_function_of_no_parameters(backend):
    kernel = compile_kernel(lambda row, shared: {"y": shared["scale"], "one": 1}, 0, SHARED, backend=backend)
    found = kernel.evaluate(np.empty((3, 0)), SHARED)
    assert (found["y"].tolist(), found["one"].tolist()) == ([[2.0, 3.0]] * 3, [1] * 3)


def test_arrays_of_other_shapes_never_reach_the_machine_code():
    kernel = compile_kernel(halving, 2, SHARED)
    with pytest.raises(ValueError, match="rows must have shape"):
        kernel.evaluate(np.ones((4, 3)), SHARED)
    with pytest.raises(ValueError, match="compiled for shared"):
        kernel.evaluate(np.ones((4, 2)), {"scale": np.ones(1)})


@pytest.mark.parametrize(
    ("options", "message"),
    [({"backend": "lane"}, "Did you mean 'lanes'"), ({"workers": 0}, "at least 1"), ({"width": 3}, "width")],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        compile_kernel(halving, 2, SHARED, **options)


def test_the_caller_keeps_its_subnormal_numbers():
    kernel = compile_kernel(halving, 2, SHARED)
    for _ in range(3):  # Once the kernel is known to be quick, it runs in the caller's thread.
        kernel.evaluate(rows_of(1), SHARED)
    assert np.float64(1e-300) * 1e-10 > 0
