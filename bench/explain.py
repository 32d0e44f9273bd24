"""`explain` against SALib, what it adds to a Monte Carlo study, and the runs that Shapley effects take.

SALib takes one output at a time, and would need hours. So its PAWN is timed on one output, and its
first-order index on one input of that output. Both are multiplied up.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

import sweepx
from bench.peers.worker import peak_megabytes
from bench.sensitivity import timed
from sweepx.analysis.monte_carlo.datasets import monte_carlo_groups
from sweepx.config.yaml import read_yaml
from sweepx.examples import FOLDER
from sweepx.text import print_all, table

INPUTS, OUTPUTS = 30, 10
NAMES = [f"x{index}" for index in range(INPUTS)]


def main(quick: bool) -> None:
    against_salib([2000, 20_000] if quick else [100_000, 1_000_000])
    print()
    added_to_monte_carlo(64 if quick else None)
    print()
    shapley_of_the_sbr(0.1 if quick else 0.02)


def g_function(steepness: int) -> sweepx.Output:
    def of(t, y, p):
        value = 1.0
        for index, name in enumerate(NAMES):
            value *= (abs(4 * getattr(p, name) - 2) + steepness * index) / (1 + steepness * index)
        return value

    return sweepx.Output(of)


def against_salib(sizes: list[int]) -> None:
    from SALib.analyze import delta, pawn

    outputs = {f"y{index}": g_function(index) for index in range(1, OUTPUTS + 1)}
    model = sweepx.Model(parameters={name: sweepx.Parameter(0.5) for name in NAMES}, outputs=outputs)
    uncertain = {"parameters": {"x*": {"uniform": {"min": 0, "max": 1}}}}
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for n in sizes:
            source, out = (str(Path(folder, f"{name}{n}.zarr")) for name in ("runs", "explained"))
            study = {"model": model, "uncertain": uncertain, "monte_carlo": {"n": n, "sampling": "plain"}}
            runs = sweepx.run(study, source)
            # A process of its own, so that its peak memory is its own.
            printed = subprocess.check_output([sys.executable, "-m", "bench.explain", source, out], text=True)
            rows.append([f"sweepx, {n:,} runs", *json.loads(printed.splitlines()[-1])])
        x, y = np.column_stack([runs[name] for name in NAMES]), runs["y1"].values
        ours = sweepx.open_cube(out)["explain"]["y1"].sel(parameter=NAMES).load()
    everything, first = ({"num_vars": count, "names": NAMES[:count]} for count in (INPUTS, 1))
    by_pawn, *pawn_seconds = timed(lambda: pawn.analyze(everything, x, y))
    by_delta, *delta_seconds = timed(lambda: delta.analyze(first, x[:, :1], y, method="sobol", seed=1))
    for name, seconds, times in (
        ("SALib's PAWN, no intervals", pawn_seconds, OUTPUTS),
        ("SALib's S1, 100 resamples", delta_seconds, OUTPUTS * INPUTS),
    ):
        rows.append([name, *(times * each for each in seconds), None])
    small, large, their_pawn, their_first = rows
    print_all([table([f"{INPUTS} inputs, {OUTPUTS} outputs", "wall s", "CPU s", "peak GB"], rows)])
    both = their_pawn[2] + their_first[2]
    print(f"In CPU time, {both / large[2]:.0f} times as fast; than PAWN, {their_pawn[2] / large[2]:.1f}.")
    print(f"Ten times the runs take {large[1] / small[1]:.1f} times as long.")
    gaps = ours.sel(statistic="PAWN") - by_pawn["median"], ours.sel(statistic="S1")[0] - by_delta["S1"][0]
    print("Largest difference: PAWN {:.1e}, S1 {:.1e}.".format(*(float(abs(gap).max()) for gap in gaps)))


def added_to_monte_carlo(n: int | None) -> None:
    at_one_point = read_yaml(FOLDER / "sbr_sobol.yaml").value
    del at_one_point["sobol"]
    studies = {"sbr_washout_probability": read_yaml(FOLDER / "sbr_washout_probability.yaml").value}
    for size in (4096, 65_536):
        studies[f"14 constants, n = {size:,}"] = at_one_point | {"monte_carlo": {"n": size}}

    def without(runs, ranked, **options):
        return monte_carlo_groups(runs, ranked)

    def seconds(study, groups) -> float:
        with tempfile.TemporaryDirectory() as folder, mock.patch(target, groups):
            return timed(lambda: sweepx.run(study, Path(folder, "cube.zarr")))[1]

    target, rows = "sweepx.jobs.monte_carlo.monte_carlo_groups", []
    for name, study in studies.items():
        study["monte_carlo"] |= {"n": n} if n else {}
        times = np.array(
            [[seconds(study, groups) for groups in (without, monte_carlo_groups)] for _ in range(5)]
        )
        plain, explained = times.min(axis=0)
        rows.append([name, plain, explained - plain, 100 * (explained / plain - 1)])
    print_all([table(["Monte Carlo of the SBR, compiled", "without, s", "explain adds, s", "%"], rows)])


def shapley_of_the_sbr(tolerance: float) -> None:
    study = read_yaml(FOLDER / "sbr_sobol.yaml").value
    del study["sobol"]
    pairs = [["mu_max_AOB", "K_O2_AOB", 0.8], ["mu_max_NOB", "K_O2_NOB", 0.8], ["K_O2_AOB", "K_O2_NOB", 0.3]]
    study["uncertain"]["correlations"] = pairs
    with tempfile.TemporaryDirectory() as folder:
        study["shapley"] = {"n": "auto", "tolerance": tolerance, "on_failure": "drop"}
        tree, wall, _ = timed(lambda: sweepx.run(study, Path(folder, "cube.zarr")))
        widths = tree["shapley_checks"].to_dataset().sel(statistic="half_width")
        print(f"Shapley effects of the SBR's 14 constants: {tree['status'].size:,} runs in {wall:.0f} s.")
        print(", ".join(f"{name} ±{float(width):.3f}" for name, width in widths.items()))


if __name__ == "__main__":
    source, out = sys.argv[1:]
    columns = {"x": list(range(100)), "y": list(range(100))}
    sweepx.run({"explain": {"source": {"values": columns}, "inputs": ["x"]}})  # So that no import is timed.
    _, wall, cpu = timed(lambda: sweepx.run({"explain": {"source": source}}, out))
    print(json.dumps([wall, cpu, peak_megabytes() / 1e3]))
