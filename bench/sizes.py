"""The cost of a solver's step per state, the time to compile and the peak memory, from 2 states to 1,000.

Each size runs in a process of its own, on one thread. `python -m bench.sizes MODEL STATES` runs one, and
prints its figures as JSON.
"""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np

from bench.own_models import Runs
from bench.peers.worker import peak_megabytes
from sweepx.text import print_all, table

SIZES = (2, 4, 8, 12, 13, 16, 24, 25, 32, 64, 128, 129, 256, 450, 1000)
_LONGEST_SECONDS = 300
_SETS = 64
_TIMED_SECONDS = 0.1


def chain(t, y, p):
    """A chain of reactions: each state is made from the one before it, at a Monod rate."""
    import jax.numpy as jnp

    used = np.linspace(1, 2, len(y.x)) * y.x / (0.5 + y.x)
    return {"x": jnp.concatenate([p.k * jnp.ones(1), used[:-1]]) - used}


def mean(t, y, p):
    """States that are coupled through their mean, so that no entry of the Jacobian is 0."""
    return {"x": p.k - y.x * np.linspace(1, 2, len(y.x)) - y.x * y.x.mean()}


MODELS = {"chain": chain, "mean": mean}


def main(quick: bool) -> None:
    for name, rates in MODELS.items():
        rows, notes = [], []
        for size in (2, 16) if quick else SIZES:
            command = [sys.executable, "-m", "bench.sizes", name, str(size)]
            try:
                printed = subprocess.check_output(
                    command, cwd=Path(__file__).parents[1], timeout=_LONGEST_SECONDS
                )
            except subprocess.TimeoutExpired:
                notes.append(f"{size:,} states took over {_LONGEST_SECONDS} s, so no larger size was tried.")
                break
            except subprocess.CalledProcessError as error:
                notes.append(
                    f"{size:,} states ended with status {error.returncode}, so no larger size was tried."
                )
                break
            rows.append([size, *json.loads(printed).values()])
        headers = ["states", "ns per step and state", "steps", "compiling, s", "peak MB", "failed"]
        print_all([rates.__doc__, table(headers, rows, left=()), *notes, ""])


def measure(name: str, size: int) -> dict[str, float]:
    from sweepx import Model, Parameter, Solve, State

    model = Model(
        dimensions={"i": list(range(size))},
        states={"x": State(1.0, dims="i")},
        parameters={"k": Parameter(1.0)},
        rhs=MODELS[name],
        solve=Solve("times", times=[10.0]),
    )
    runs = Runs(model, ["x"], {"k": (1, 2)}, _SETS)
    runs.seconds_per_set()
    # Before the rows are repeated, since their results would count too.
    megabytes = peak_megabytes()
    while runs.seconds_per_set() * len(runs.rows) < _TIMED_SECONDS:
        runs.rows = np.tile(runs.rows, (4, 1))
    seconds = min(runs.seconds_per_set() for _ in range(3))
    steps = float(runs.results["steps"].mean())
    return {
        "nanoseconds": 1e9 * seconds / steps / size,
        "steps": round(steps),
        "compiling": round(runs.compiling, 1),
        "megabytes": round(megabytes),
        "failed": int(np.count_nonzero(runs.results["status"][:_SETS])),
    }


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1], int(sys.argv[2]))))
