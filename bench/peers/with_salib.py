"""SALib's sample and indices around a peer's steady state. The model runs on a small study only."""

import importlib
import json
import sys
from pathlib import Path

import numpy as np
from SALib.analyze.sobol import analyze
from SALib.sample.sobol import sample

from bench.peers.equations import SBR_STATES
from bench.peers.worker import cpu_seconds


def measure(job: dict) -> dict:
    names = list(job["ranges"])
    problem = {"num_vars": len(names), "names": names, "bounds": list(job["ranges"].values())}
    solve = importlib.import_module(f"bench.peers.with_{job['peer']}").steady(job["rtol"])
    ready = cpu_seconds()

    def indices(outputs: np.ndarray) -> list[dict]:
        return [analyze(problem, column, calc_second_order=False, seed=1) for column in outputs.T]

    rows = sample(problem, job["trial"], calc_second_order=False, seed=1)
    values = {name: np.full(len(rows), float(value)) for name, value in job["defaults"].items()}
    began = cpu_seconds()
    outputs = solve(values | dict(zip(names, rows.T, strict=True)))
    model = cpu_seconds() - began
    outputs = outputs[:, [SBR_STATES.index(name) for name in job["outputs"]]]
    found = indices(outputs)
    trial = cpu_seconds()

    repeats = job["n"] // job["trial"]
    sample(problem, job["n"], calc_second_order=False, seed=1)
    indices(np.tile(outputs, (repeats, 1)))
    return {
        "trial": trial,
        "whole": ready + repeats * model + cpu_seconds() - trial,
        "failed": int(np.isnan(outputs).any(axis=1).sum()),
    } | {key: [each[key].tolist() for each in found] for key in ("ST", "ST_conf")}


if __name__ == "__main__":
    Path(sys.argv[2]).write_text(json.dumps(measure(json.loads(sys.argv[1]))))
