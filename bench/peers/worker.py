"""Times one contender on one piece of work, in a process of its own. Needs only NumPy and that contender.

A contender is a module `with_NAME` with functions `phase`, `steady`, `orbit` or `ensemble`. Each takes an
rtol and its own options, and returns `solve(values)`: a row of results for each set, NaN where it failed.
"""

import importlib
import json
import resource
import sys
import time
from pathlib import Path

import numpy as np

from bench.peers.equations import ENSEMBLES
from bench.peers.reactors import REACTORS


def cpu_seconds() -> float:
    """The CPU time of this process since it began, including that of the compilers that it called."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def peak_megabytes() -> float:
    """Linux's `ru_maxrss` starts from that of the parent, so /proc is read where there is one."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def timed(solve, values: dict, count: int) -> tuple[np.ndarray, float]:
    some = {name: column[:count] for name, column in values.items()}
    began = time.process_time()
    return solve(some), time.process_time() - began


def measure(job: dict) -> dict:
    values = dict(np.load(job["sets"]))
    available = len(next(iter(values.values())))
    module = importlib.import_module(f"bench.peers.with_{job['module']}")
    work, options, runs, first_result = job["work"], job["options"], [], None
    for rtol in job["rtols"]:
        if work in ENSEMBLES:
            solve = module.ensemble(ENSEMBLES[work], rtol, **options)
        elif work in REACTORS:
            solve = module.orbit(REACTORS[work], rtol, **options)
        else:
            solve = getattr(module, work)(rtol, **options)
        if job["warm_up"]:
            timed(solve, values, 1)
        count = job["checked"]
        first_result = first_result or (cpu_seconds() if job["warm_up"] else None)
        results, seconds = timed(solve, values, count)
        first_result = first_result or cpu_seconds() - seconds * (1 - 1 / count)
        # Every power of two of a Sobol sequence covers the ranges evenly, so faster tools can take more sets.
        while seconds < job["seconds"] / 2 and count < available:
            count = min(available, count * (8 if seconds < job["seconds"] / 16 else 2))
            results, seconds = timed(solve, values, count)
        if seconds < 2 * job["seconds"]:
            seconds = min(seconds, *(timed(solve, values, count)[1] for _ in range(2)))
        runs.append(
            {
                "rtol": rtol,
                "microseconds": 1e6 * seconds / count,
                "sets": count,
                "failed": int((~np.isfinite(results).all(axis=1)).sum()),
                "results": results[: job["checked"]].tolist(),
            }
        )
    return {"runs": runs, "first_result": first_result, "megabytes": peak_megabytes()}


if __name__ == "__main__":
    Path(sys.argv[2]).write_text(json.dumps(measure(json.loads(sys.argv[1]))))
