"""Studies on `cuda` and `auto`, through the real bindings, against a stand-in driver or a real card."""

import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from stand_in_driver import (
    HAS_REAL_DRIVER,
    ILLEGAL_ADDRESS,
    INVALID_PTX,
    OUT_OF_MEMORY,
    SYSTEM_DRIVER_MISMATCH,
    FakeCard,
    forget_cards,
    stand_in,
)

import sweepx
from sweepx import Model, Output, Parameter, State
from sweepx.cli import main
from sweepx.engine import compile_kernel, offload
from sweepx.engine.cuda import driver
from sweepx.engine.lanes.runner import LanesRunner
from sweepx.runner.dask import _shares

DECAY = Model(
    parameters={"k": Parameter(1.0), "feed": Parameter(2.0)},
    states={"S": State(1.0)},
    rhs=lambda t, y, p: {"S": p.feed - p.k * y.S},
    outputs={"uptake": Output(lambda t, y, p: p.k * y.S)},
)
RATES = np.linspace(0.1, 3, 6000)
MEASURED = pd.DataFrame({"time": [0.5, 1, 2, 4], "S": [1.67, 2.17, 2.91, 3.58]})
STUDY = {"model": DECAY, "grid": {"k": RATES.tolist()}, "solve": {"times": [1]}, "audit": False}


def run(capsys, backend, study=STUDY, **options):
    """Checks the results against the closed form. Returns the back ends and what was said."""
    cube = sweepx.run(study, backend=backend, progress=True, **options)
    exact = 2 / RATES + (1 - 2 / RATES) * np.exp(-RATES)
    np.testing.assert_allclose(cube["S"].values.ravel(), exact, rtol=1e-5)
    return cube.attrs["backend"], " ".join(capsys.readouterr().err.split())


def test_launches_span_blocks_and_give_the_bits_of_lanes():
    card = FakeCard(multiprocessors=16)
    with stand_in(card):
        found = sweepx.run(STUDY, backend="cuda")
    expected = sweepx.run(STUDY, backend="lanes")
    assert found.attrs["backend"] == "cuda" and found.to_dataset().equals(expected.to_dataset())
    assert max(card.launches) > found["S"].encoding["chunks"][0]


@pytest.mark.parametrize("job", ["fit", "continuation", "local"])
def test_a_job_with_derivatives_gives_what_it_does_on_lanes(job):
    study = {
        "fit": {"fit": {"data": MEASURED, "estimate": {"k": {"start": 1, "min": 0.01, "max": 10}}}},
        "continuation": {"continuation": {"vary": {"k": {"min": 0.5, "max": 2}}}},
        "local": {"local": {"parameters": ["k", "feed"]}},
    }[job] | {"model": DECAY, "audit": False}
    card = FakeCard()
    with stand_in(card):
        found = sweepx.run(study, backend="cuda")
    assert card.launches and found.attrs["backend"] == "cuda"
    assert found[job].to_dataset().equals(sweepx.run(study, backend="lanes")[job].to_dataset())


def test_each_dask_worker_launches_on_its_own_card(tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None, "silence_logs": 50}
    local["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    cards = FakeCard(), FakeCard(bus=1)
    with (
        stand_in(*cards),
        distributed.LocalCluster(processes=False, n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        found = sweepx.run(STUDY, tmp_path / "cube", backend="cuda", scheduler=client)
    assert found.attrs["backend"] == "cuda" and all(card.launches for card in cards)
    assert found.to_dataset().equals(sweepx.run(STUDY, backend="lanes").to_dataset())


def test_several_cards_share_the_rows(capsys):
    cards = FakeCard(), FakeCard(bus=1, multiprocessors=1), FakeCard(bus=2, capability=(6, 1))
    with stand_in(*cards):
        assert run(capsys, "cuda")[0] == "cuda"
    assert [bool(card.launches) for card in cards] == [True, True, False]


def test_launches_are_cut_to_the_cards_memory():
    def function(row, shared):
        return {"powers": row[0] ** shared["exponents"]}

    card, rows, shared = (
        FakeCard(memory=4_000_000),
        np.linspace(1, 2, 500)[:, None],
        {"exponents": np.arange(900.0)},
    )
    with stand_in(card):
        found = compile_kernel(function, 1, shared, backend="cuda").evaluate(rows, shared)["powers"]
    np.testing.assert_allclose(found, rows ** shared["exponents"], rtol=1e-14)
    assert sum(card.launches) == 500 and sum(map(len, card.allocations.values())) < card.memory * 0.51


def test_the_kernel_comes_from_the_cache():
    def compiled(function):
        return compile_kernel(function, 1, {}, key="twice, on cuda", backend="cuda")

    with stand_in(FakeCard()):
        assert not compiled(lambda row, shared: {"y": 2 * row}).from_cache
        assert compiled(None).evaluate([[4.0]], {})["y"] == 8


@pytest.mark.parametrize(
    ("call", "first", "status", "used"),
    [
        ("cuModuleLoadData", 1, INVALID_PTX, "lanes"),
        ("cuDevicePrimaryCtxRetain", 1, OUT_OF_MEMORY, "lanes"),
        ("cuMemAlloc", 1, OUT_OF_MEMORY, "lanes"),
        ("cuLaunchKernel", 12, OUT_OF_MEMORY, "cuda lanes"),
        ("cuStreamSynchronize", 25, ILLEGAL_ADDRESS, "cuda lanes"),
    ],
)
def test_a_card_that_fails_loses_no_run(capsys, call, first, status, used):
    with stand_in(FakeCard(multiprocessors=4)) as fake:
        fake.fail[call] = first, status
        backend, said = run(capsys, "cuda")
    assert set(backend.split()) <= set(used.split()) and "lanes" in backend
    assert said.count("Going on with the CPU") == 1 and f"{call} gave CUDA_ERROR" in said


@pytest.mark.parametrize("has_watchdog", [True, False])
def test_runs_that_would_outlast_a_displays_watchdog_go_to_the_cpu(capsys, has_watchdog):
    with stand_in(FakeCard(has_watchdog=has_watchdog, tick=3 * 10**8)):
        backend, said = run(capsys, "cuda")
    assert backend == ("lanes" if has_watchdog else "cuda") and ("drives a display" in said) == has_watchdog


@pytest.fixture
def slow_cpu(monkeypatch, tmp_path):
    """A CPU that is slower than the stand-in, and a trial as soon as it has been timed."""
    bind = LanesRunner.bind

    def slowly(self, shared):
        fill = bind(self, shared)
        return lambda rows, results: (time.sleep(3e-4 * len(rows)), fill(rows, results))

    monkeypatch.setattr(LanesRunner, "bind", slowly)
    for name in ("LOOK_SECONDS", "TRIAL_SECONDS", "TRIAL_VECTORS"):
        monkeypatch.setattr(offload, name, 0)
    monkeypatch.setenv("SWEEPX_CACHE_DIR", str(tmp_path))


def test_auto_takes_a_card_that_is_faster_and_remembers_that(capsys, slow_cpu):
    with stand_in(FakeCard()):
        backend, said = run(capsys, "auto")
        assert backend == "cuda lanes" and "Running on cuda: the Stand-in ran this" in said
        verdict = said[said.index("Running on cuda") :].partition("CPU.")[0]
        offload.TRIAL_SECONDS = 1e9
        backend, said = run(capsys, "auto")
        assert backend == "cuda lanes" and verdict in said


def test_the_cores_go_on_working_beside_a_card_that_auto_took(slow_cpu):
    def build(backend):
        return compile_kernel(lambda row, shared: {"y": 2 * row}, 1, {}, backend=backend, workers=1)

    card, rows = FakeCard(), np.arange(2000.0)[:, None]
    with stand_in(card) as fake:
        fake.after_launch = lambda card: time.sleep(5e-5 * card.launches[-1])
        kernel = offload.OffloadedKernel(build("lanes"), build, "twice", driver.Share(), print)
        for _ in ("timing the cores", "the trial", "timing the card", "both"):
            card.launches.clear()
            np.testing.assert_array_equal(kernel.evaluate(rows, {})["y"], 2 * rows)
    assert 0 < sum(card.launches) < len(rows)


def test_auto_leaves_a_card_that_is_slower(capsys, slow_cpu):
    card = FakeCard()
    with stand_in(card) as fake:
        fake.after_launch = lambda card: time.sleep(0.6)
        assert "Staying on the CPU: the Stand-in ran this at most" in run(capsys, "auto")[1]
        assert max(card.launches) < 1024
        launches = len(card.launches)
        assert run(capsys, "auto")[0] == "lanes" and len(card.launches) == launches


def test_auto_leaves_a_card_that_computes_wrongly(capsys, slow_cpu, monkeypatch):
    download = driver.Stream.download

    def slightly_wrong(self, array, address):
        download(self, array, address)
        self.wait()
        if array.dtype.kind == "f":
            array *= 1 + 1e-4

    monkeypatch.setattr(driver.Stream, "download", slightly_wrong)
    with stand_in(FakeCard()):
        backend, said = run(capsys, "auto")
    assert backend == "lanes" and "gave other values of" in said


def test_auto_does_not_start_the_driver_for_a_short_study(capsys):
    with stand_in(FakeCard()) as fake:
        assert run(capsys, "auto")[0] == "lanes" and not fake.calls


def test_auto_goes_on_where_the_driver_has_no_card(capsys, slow_cpu):
    with stand_in():
        backend, said = run(capsys, "auto")
    assert backend == "lanes" and said.count("found no card") == 1


@pytest.fixture
def real_card():
    if not HAS_REAL_DRIVER:
        pytest.skip("there is no GPU")
    forget_cards()
    yield driver.cards(driver.Share())[0]
    forget_cards()


def test_auto_takes_a_real_card_that_is_faster(capsys, real_card, slow_cpu):
    backend, said = run(capsys, "auto", workers=1)
    assert backend == "cuda lanes" and f"Running on cuda: the {real_card.name}" in said


def test_a_real_card_that_refuses_memory_loses_no_run(capsys, real_card, monkeypatch):
    memory = driver.Stream.memory
    monkeypatch.setattr(driver.Stream, "memory", lambda self, size: memory(self, 2**42))
    backend, said = run(capsys, "cuda")
    assert backend == "lanes" and "cuMemAlloc gave CUDA_ERROR_OUT_OF_MEMORY" in said


def test_a_real_cards_threads_give_up_at_the_deadline(capsys, real_card):
    real_card.has_watchdog, real_card.hertz = True, 1000
    backend, said = run(capsys, "cuda")
    assert backend == "lanes" and "drives a display" in said


def test_workers_on_one_host_divide_its_cards():
    shares = _shares(["tcp://a:2", "tcp://b:1", "tcp://a:1", "tcp://a:3"])
    assert shares == {"tcp://a:1": (0, 3), "tcp://a:2": (1, 3), "tcp://a:3": (2, 3), "tcp://b:1": (0, 1)}
    with stand_in(FakeCard("second", bus=7), FakeCard("first", bus=3)):
        names = [[card.name for card in driver.cards(driver.Share(*share))] for share in shares.values()]
    assert names == [["first"], ["second"], ["first"], ["first", "second"]]


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.yaml").write_text("model: selector\n")
    yield ["run", "study.yaml", "--backend", "cuda"]
    assert [path.name for path in tmp_path.iterdir()] == ["study.yaml"]


@pytest.mark.parametrize(
    ("cards", "status", "message"),
    [
        ([], 0, "found no card"),
        ([FakeCard("GTX 1080", (6, 1))], 0, "GTX 1080 is too old"),
        ([FakeCard()], SYSTEM_DRIVER_MISMATCH, "driver does not work"),
    ],
)
def test_without_a_card_that_works_the_command_says_why(command, capsys, cards, status, message):
    with stand_in(*cards) as fake:
        fake.fail |= {"cuInit": (1, status)} if status else {}
        assert main(command) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("setup", "message"),
    [("sys.modules['cuda'] = None", "sweepx[cuda]"), ("driver.is_installed = lambda: False", "has none")],
)
def test_without_the_extra_or_the_driver_the_command_says_which(command, setup, message):
    pytest.importorskip("cuda.bindings")
    code = (
        f"import sys; from sweepx.engine.cuda import driver; {setup}; import sweepx.cli as c; exit(c.main())"
    )
    done = subprocess.run([sys.executable, "-c", code, *command], capture_output=True, text=True, check=False)
    assert done.returncode == 2 and message in done.stderr and done.stderr.count("error") == 1
