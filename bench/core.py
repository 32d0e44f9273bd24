"""The SBR against plain diffrax and SciPy; two cores against one; memory; and the time to a first result.

Timed work runs in processes of its own, pinned to their cores. Runs of the command are timed from start to
exit, with the kernel already in the cache.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import sweepx
from bench import _sbr_by_scipy as sbr
from bench._phase import Timing
from bench.scaling import pinned, sbr_study, timed_run
from sweepx.text import print_all, table

ORBIT = [*sbr.STATES, "cycle_time", "HRT", "SRT", "N_removal"]


def main(quick: bool) -> None:
    cores = sorted(os.sched_getaffinity(0))[:2]
    with tempfile.TemporaryDirectory() as scratch:
        ratios = aerated_phase(256 if quick else 16_384, cores[:1])
        ratios += steady_state(Path(scratch), 2_000 if quick else 200_000, 2 if quick else 12, cores[:1])
        ratios += scaling(Path(scratch), 1_000 if quick else 100_000, cores)
    print_all([table(["measure", "found"], ratios)])


def aerated_phase(count: int, core: list[int]) -> list[list]:
    with tempfile.TemporaryFile("w+") as printed:
        if pinned(["bench._phase", str(count)], core, stdout=printed).wait():
            raise RuntimeError("the aerated phase could not be timed")
        printed.seek(0)
        lanes, xla, *stock = timings = [Timing(*row) for row in json.load(printed)]
    headers = ["one aerated phase", "rtol", "compiling, s", "µs per set", "worst error", "failed"]
    print_all([table(headers, timings), ""])
    best = min(timing.microseconds for timing in stock)
    return [
        ["aerated phase on lanes, against diffrax's best solver", best / lanes.microseconds],
        ["the same on xla", best / xla.microseconds],
    ]


def steady_state(folder: Path, count: int, by_scipy: int, core: list[int]) -> list[list]:
    values = sbr.draw(count)
    pd.DataFrame(values).to_csv(folder / "sets.csv", index=False)
    sets = [sbr.parameters(values, index) for index in range(by_scipy)]
    began = time.process_time()
    cycled = [sbr.cycle_until_settled(p) for p in sets]
    theirs = 1e6 * (time.process_time() - began) / by_scipy
    rows = [["SciPy, cycle after cycle", None, theirs, max(map(sbr.orbit_error, sets, cycled)), 0]]
    ratios = []
    for label, outputs in {"states and retention times": {"outputs": ORBIT}, "every output": {}}.items():
        study, tiny = folder / f"{label}.yaml", folder / "tiny.yaml"
        study.write_text(json.dumps({"model": "hybrid_sbr", "table": "sets.csv"} | outputs))
        tiny.write_text(json.dumps({"model": "hybrid_sbr"} | outputs))
        cold = os.environ | {"SWEEPX_CACHE_DIR": str(folder / "cache")}
        first, second = (timed_run(tiny, f"{label} {run}", core, env=cold).seconds for run in (1, 2))
        ours = 1e6 * timed_run(study, label, core, env=cold).seconds / count
        cube = sweepx.open_cube(folder / label)
        found = np.transpose([cube[name][:by_scipy] for name in sbr.STATES])
        error, failed = max(map(sbr.orbit_error, sets, found)), int((cube["status"] != 0).sum())
        rows.append([f"sweepx, {label}", first - second, ours, error, failed])
        ratios.append([f"steady state against SciPy, {label}", theirs / ours])
    headers = [f"steady state, {count:,} sets", "compiling, s", "µs per set", "worst error", "failed"]
    print_all([table(headers, rows), ""])
    return ratios


def scaling(folder: Path, runs: int, cores: list[int]) -> list[list]:
    single = folder / "single.yaml"
    single.write_text("model: hybrid_sbr")
    timed_run(single, "warm", cores)
    first_result = min(timed_run(single, f"single {run}", cores).seconds for run in range(3))
    derived = folder / "derived.yaml"
    formula = f"{time.time()} * S_NO2 / HRT"  # No earlier run has left this one in the cache.
    derived.write_text(json.dumps({"model": "hybrid_sbr", "derived": {"new": formula}}))
    changed = timed_run(derived, "derived", cores).seconds
    importing = min(import_seconds() for _ in range(3))
    small = timed_run(sbr_study(folder, runs), "small", cores)
    large = timed_run(sbr_study(folder, 10 * runs), "large", cores)
    alone = timed_run(sbr_study(folder, 10 * runs), "alone", cores[:1])
    failed = int((sweepx.open_cube(folder / "large")["status"] != 0).sum())
    print(f"{10 * runs:,} steady states: {large.seconds:.1f} s on {len(cores)} cores, {failed} failed.")
    print(
        f"A second run of one set: {first_result:.2f} s. Importing diffrax and xarray: {importing:.2f} s.\n"
    )
    return [
        [f"{len(cores)} cores against one", alone.seconds / large.seconds],
        [
            f"peak memory, {10 * runs:,} sets against {runs:,}",
            large.peak_megabytes / small.peak_megabytes,
        ],
        ["that peak, MB", large.peak_megabytes],
        ["a second run, against importing diffrax and xarray", first_result / importing],
        ["the same with a new derived output", changed / importing],
    ]


def import_seconds() -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, "-c", "import diffrax, xarray"], check=True)
    return time.perf_counter() - began
