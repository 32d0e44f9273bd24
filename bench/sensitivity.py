"""Sobol' analysis against SALib, and the time that a large Sobol study spends outside the model."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from bench.peers.worker import peak_megabytes

STUDY = Path(__file__).parent.parent / "configs" / "sbr_sobol.yaml"
FACTORS, OUTPUTS = 20, 10


def main(quick: bool) -> None:
    against_salib(1024 if quick else 16_384)
    print()
    large_studies([512, 5120] if quick else [65_536, 655_360])


def timed(function):
    wall, cpu = time.perf_counter(), time.process_time()
    return function(), time.perf_counter() - wall, time.process_time() - cpu


def against_salib(n: int) -> None:
    from SALib.analyze.sobol import analyze

    from sweepx.analysis.noise import NoiseFloor
    from sweepx.analysis.sampling.designs import SaltelliDesign
    from sweepx.analysis.sampling.distributions import distribution
    from sweepx.analysis.sampling.joint import JointDistribution, factors
    from sweepx.analysis.sensitivity.sobol import SobolEstimator, checkpoints

    joint = JointDistribution(
        {f"x{i}": distribution("uniform", {"min": 0, "max": 1}) for i in range(FACTORS)}
    )
    inputs = SaltelliDesign(joint, factors(joint, {}), n, 1, "sobol", False).units(0, n)
    weights = np.arange(FACTORS) * np.arange(1, OUTPUTS + 1)[:, None]
    values = np.stack([((abs(4 * inputs - 2) + a) / (1 + a)).prod(axis=-1) for a in weights], axis=-1)

    def with_sweepx():
        estimator = SobolEstimator(
            FACTORS, OUTPUTS, checkpoints(n), second_order=False, noise=NoiseFloor(), drop=False
        )
        estimator.add(values)
        return estimator.finish(0.05)["indices"]

    def with_salib():
        problem = {"num_vars": FACTORS, "names": joint.names}
        return [
            analyze(problem, y.ravel(), calc_second_order=False, seed=1) for y in np.moveaxis(values, -1, 0)
        ]

    (ours, our_wall, our_cpu), (theirs, their_wall, their_cpu) = timed(with_sweepx), timed(with_salib)
    gap = max(abs(ours[name].T - [result[name] for result in theirs]).max() for name in ("S1", "ST"))
    print(f"Indices and intervals: {FACTORS} parameters, {OUTPUTS} outputs, n = {n:,}")
    print(f"{'':38}{'wall s':>10}{'CPU s':>10}")
    print(f"{'SALib, 100 resamples':38}{their_wall:10.3f}{their_cpu:10.3f}")
    print(f"{'sweepx, 999 resamples and convergence':38}{our_wall:10.3f}{our_cpu:10.3f}")
    print(f"{'ratio':38}{their_wall / our_wall:10.1f}{their_cpu / our_cpu:10.1f}")
    print(f"Largest difference between the indices: {gap:.1e}")


def large_studies(sizes: list[int]) -> None:
    """Each study has a process of its own, so that its peak memory is its own."""

    def measured(n: int) -> dict[str, float]:
        command = [sys.executable, "-m", "bench.sensitivity", str(n)]
        done = subprocess.run(command, cwd=STUDY.parent.parent, check=True, stdout=subprocess.PIPE, text=True)
        return json.loads(done.stdout.splitlines()[-1])

    measured(16)  # fills the kernel cache
    print(f"{STUDY.name}, kernel already compiled, {os.cpu_count()} cores")
    print("        runs   wall s  model s  analysis s  not model   µs/run  peak GB")
    for n in sizes:
        row = measured(n)
        print(
            f"{row['runs']:12,}{row['wall']:9.1f}{row['model']:9.1f}{row['analysis']:12.2f}"
            f"{1 - row['model'] / row['wall']:11.1%}"
            f"{1e6 * row['wall'] / row['runs']:9.1f}{row['peak'] / 1e9:9.2f}"
        )
    print("'not model' is the wall time in which no kernel runs: set-up, sampling, files and analysis.")


def _one_study(n: int) -> dict[str, float]:
    import sweepx
    from sweepx.config.yaml import read_yaml
    from sweepx.engine import Kernel
    from sweepx.jobs.sobol import SobolJob

    spans: dict[str, list[tuple[float, float]]] = {}

    def record(owner: type, method: str) -> None:
        original = getattr(owner, method)

        def recorded(*args, **kwargs):
            start = time.perf_counter()
            result = original(*args, **kwargs)
            spans.setdefault(method, []).append((start, time.perf_counter()))
            return result

        setattr(owner, method, recorded)

    def covered(method: str) -> float:
        """The wall seconds during which at least one call of the method was running."""
        total = latest = 0.0
        for start, stop in sorted(spans[method]):
            total += max(0.0, stop - max(start, latest))
            latest = max(latest, stop)
        return total

    record(Kernel, "evaluate")
    record(SobolJob, "analyse")
    study = read_yaml(STUDY).value
    study["sobol"]["n"] = n
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        runs = sweepx.run(study, Path(folder) / "cube.zarr")["status"].size
        wall = time.perf_counter() - start
    return {
        "runs": runs,
        "wall": wall,
        "model": covered("evaluate"),
        "analysis": covered("analyse"),
        "peak": 1e6 * peak_megabytes(),
    }


if __name__ == "__main__":
    print(json.dumps(_one_study(int(sys.argv[1]))))
