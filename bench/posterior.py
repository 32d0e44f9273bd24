"""Effective draws per second of CPU, once compiled, against NUTS on diffrax and emcee around SciPy.

sweepx is timed from the prior, with its starts and bands. The effective size is the least of any unknown.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import sweepx
from bench import _fit_data, _published
from bench._sbr_by_scipy import DEFAULTS
from bench.peers.environments import NotRunError, run_module
from sweepx.config.yaml import read_yaml
from sweepx.cube.stores import MemoryStore
from sweepx.jobs import load_job
from sweepx.runner.context import RunContext
from sweepx.runner.stage import BlockTask
from sweepx.text import print_all, table

PEERS = {
    "NumPyro's NUTS on diffrax": {"peer": "numpyro", "is_told": False},
    "NUTS, told the covariance": {"peer": "numpyro", "is_told": True},
    "emcee around SciPy": {"peer": "emcee"},
}
EXAMPLE = _fit_data.CONFIGS / "sbr_posterior.yaml"


def main(quick: bool) -> None:
    rows, example = [], read_yaml(EXAMPLE).value
    example["fit"]["data"] = _fit_data.CONFIGS / example["fit"]["data"]
    studies = {"sbr": example}
    if _published.DATA.is_dir():
        studies["lynx_hare"] = _published.lynx_hare()
    else:
        print(f"The lynx and hare problem is not run: {_published.DATA} is not there.")
    for name, study in studies.items():
        study["fit"] |= {"posterior": {"draws": 4000, "seed": 1}, "profiles": False}
        rows += compared(name, study, 3 if quick else 40)
    headers = [
        "problem",
        "sampler",
        "effective draws",
        "CPU s",
        "a second",
        "sweepx's over that",
        "means off, sd",
    ]
    print_all([table(headers, rows, left=(0, 1)), "", whole_command()])


def compared(name: str, study: dict, seconds: float) -> list[list]:
    groups, ours = sampled(study)
    summary = groups["posterior_summary"]
    effective, draws = float(summary["ess_bulk"].min()), groups["posterior"].to_dataarray().values
    draws = np.random.default_rng(0).permutation(draws.reshape(len(draws), -1).T)
    given = sbr_inputs(groups["fit"], summary) if name == "sbr" else study["fit"]["data"]["values"]
    rows = [[name, "sweepx", round(effective), ours, effective / ours, 1, 0]]
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder) / "draws.npy", draws)
        for label, peer in PEERS.items():
            job = given | peer | {"problem": name, "draws": str(path), "seconds": seconds}
            try:
                found = run_module("samplers", peer["peer"], job)
            except NotRunError as error:
                print(f"{label} was not run on {name}: {error}")
                continue
            rate, off = (
                found["effective"] / found["seconds"],
                (found["means"] - summary["mean"]) / summary["sd"],
            )
            size = round(found["effective"])
            rows.append(
                [name, label, size, found["seconds"], rate, effective / ours / rate, float(abs(off).max())]
            )
    return rows


def sampled(study: dict) -> tuple[dict, float]:
    """The groups, and the CPU time of all stages on one core, when they run for the second time."""
    job = load_job(study)
    context = RunContext(MemoryStore(), job.spec.manifest().stages, workers=1)
    for _ in range(2):
        began = time.process_time()
        for stage in job.spec.stages:
            for index in range(stage.partition().blocks):
                for key, data in stage.compute(BlockTask(index), context).encode().items():
                    context.store.write(key, data)
        seconds = time.process_time() - began
    return job.analyse(context), seconds


def sbr_inputs(fit, summary) -> dict:
    """The operating points with their data, and each one's steady state at the posterior's median."""
    points = dict(zip(_fit_data.OPERATION, np.transpose(_fit_data.STEADY_POINTS).tolist(), strict=True))
    median = dict(zip(summary["parameter"].values, summary["median"].values.tolist(), strict=True))
    steady = sweepx.run({"model": "hybrid_sbr", "parameters": median, "table": {"values": points}})
    guesses = np.c_[np.log(steady["S_NO2"]), np.log(steady["X_AOB"]), steady["X_NOB"] / 100]
    data, sd = (
        np.transpose(
            [fit[name].values[fit["measured"] == each] for each in ("HRT", "S_NO2", "S_NO3", "X_AOB")]
        )
        for name in ("data", "data_error")
    )
    parameters = {name: [value] * len(guesses) for name, value in DEFAULTS.items()} | points
    return {"parameters": parameters, "guesses": guesses.tolist(), "data": data.tolist(), "sd": sd.tolist()}


def whole_command() -> str:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "sweepx", "run", EXAMPLE, "-o", cube := Path(folder) / "cube.zarr"]
        began = time.perf_counter()
        subprocess.run(
            command, check=True, capture_output=True, env=os.environ | {"SWEEPX_CACHE_DIR": folder}
        )
        seconds = time.perf_counter() - began
        effective = float(sweepx.open_cube(cube)["posterior_summary"]["ess_bulk"].min())
    return f"The SBR example from an empty cache: {effective:,.0f} effective draws in {seconds:.0f} s."
