"""The SBR example of `optimise`: its runs, its time, and the share of that time outside of the model."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import sweepx
from sweepx.config.yaml import read_yaml
from sweepx.engine import Kernel
from sweepx.text import print_all, table

EXAMPLE = Path(__file__).parent.parent / "configs" / "sbr_optimum.yaml"


def main(quick: bool) -> None:
    study = read_yaml(EXAMPLE).value
    study["optimise"] |= {"n": 1024} if quick else {}
    sweepx.run(study)  # Compiles.
    rows = [measured(study, seed) for seed in range(1, 3 if quick else 11)]
    headers = ["seed", "runs", "s", "% outside of the model", "mean HRT, h", "probability", "met"]
    print_all([table(headers, rows), "", *([] if quick else whole_command())])


def measured(study: dict, seed: int) -> list:
    """One study, with all its checks, its audit and its cube."""
    evaluate, inside = Kernel.evaluate, []

    def timed(kernel, rows, shared):
        began = time.perf_counter()
        found = evaluate(kernel, rows, shared)
        inside.append(time.perf_counter() - began)
        return found

    Kernel.evaluate = timed
    try:
        began = time.perf_counter()
        found = sweepx.run(study | {"optimise": study["optimise"] | {"seed": seed}})["optimum"]
        seconds = time.perf_counter() - began
    finally:
        Kernel.evaluate = evaluate
    results = [found[name].item() for name in ("objective", "constraint", "feasible")]
    return [seed, int(found["runs"]), seconds, 100 * (1 - sum(inside) / seconds), *results]


def whole_command() -> list[str]:
    lines = []
    with tempfile.TemporaryDirectory() as folder:
        for cache in ("an empty", "a full"):
            command = [sys.executable, "-m", "sweepx", "run", EXAMPLE, "-o", Path(folder) / f"{cache}.zarr"]
            began = time.perf_counter()
            subprocess.run(
                command, check=True, capture_output=True, env=os.environ | {"SWEEPX_CACHE_DIR": folder}
            )
            lines.append(f"The command, with {cache} cache: {time.perf_counter() - began:.1f} s.")
    return lines
