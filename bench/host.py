"""What a study costs apart from its kernel: a trivial model through a Sobol study, to the finished cube.

Each figure is the difference between a long and a short run of the command, which leaves out its start. The
serial share is the CPU time during which the other cores were idle.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from bench.peers.environments import RELEASE, ROOT, unpack_release
from sweepx.engine.host import usable_cores
from sweepx.text import print_all, table

INPUTS = 14
MODEL = f"""
from sweepx import Model, Output, Parameter

names = [f"x{{i}}" for i in range({INPUTS})]
model = Model(
    parameters={{name: Parameter(1.0) for name in names}},
    outputs={{
        "total": Output(lambda t, y, p: sum(i * getattr(p, name) for i, name in enumerate(names, 1))),
        "product": Output(lambda t, y, p: p.x0 * p.x1),
        "ratio": Output(lambda t, y, p: p.x2 / p.x3),
    }},
)
"""
SHORT = 2**10


def main(quick: bool) -> None:
    n, cores = 2**16 if quick else 2**21, usable_cores()
    runs, found = (n - SHORT) * (INPUTS + 2), {}
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "trivial.py").write_text(MODEL)
        for name, source in {f"commit {RELEASE}": unpack_release(folder / "release"), "now": ROOT}.items():
            _, short, long = (timed(folder, source, size) for size in (SHORT, SHORT, n))
            found[name] = *(long - short), short[0]
    rows = []
    for name, (wall, cpu, start) in found.items():
        serial = max(cores * wall - cpu, 0) / max(cores - 1, 1)
        rows.append([name, start, runs / wall / 1e6, 1e6 * cpu / runs, 100 * serial / cpu])
    print_all([table([f"{runs:,} runs", "start, s", "million a second", "CPU µs a run", "serial, %"], rows)])
    print(f"The rate on {cores} cores is {rows[1][2] / rows[0][2]:.2f} times that of commit {RELEASE}.")


def timed(folder: Path, source: Path, n: int) -> np.ndarray:
    """The wall time and the CPU time of the command."""
    uncertain = {"parameters": {f"x{i}": "+-25%" for i in range(INPUTS)}}
    study = {"model": "trivial.py", "uncertain": uncertain, "sobol": {"n": n}}
    (folder / "study.yaml").write_text(json.dumps(study))
    command = [sys.executable, "-m", "sweepx", "run", "study.yaml", "-o", "cube", "--backend", "lanes"]
    before, began = os.times(), time.perf_counter()
    subprocess.run(
        command, cwd=folder, env=os.environ | {"PYTHONPATH": str(source)}, check=True, capture_output=True
    )
    wall, after = time.perf_counter() - began, os.times()
    shutil.rmtree(folder / "cube")
    return np.array([wall, sum(after[2:4]) - sum(before[2:4])])
