"""The time, memory and size of a page and of exports, as the cube grows sixteenfold."""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

INPUTS, OUTPUTS = 14, 17

# Each command runs in a process of its own, which prints its CPU seconds and peak memory last.
_MEASURED = """
import resource, sys, time
from sweepx.cli import main
assert main(sys.argv[1:]) == 0
print(time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""
_STUDY = "import sys; from bench.report import write_cube; write_cube(sys.argv[1], int(sys.argv[2]))"


def main(quick: bool) -> None:
    print(f"Sobol study of {INPUTS} inputs and {OUTPUTS} outputs")
    print(f"{'runs':>10} {'file':>6} {'CPU s':>7} {'peak MB':>8} {'file MB':>8}")
    for n in (256, 4096) if quick else (4096, 65_536):
        runs = n * (INPUTS + 2)
        with tempfile.TemporaryDirectory() as folder:
            cube = f"{folder}/cube.zarr"
            _python(_STUDY, cube, str(n))
            for kind in ("html", "nc", "csv", *(["xlsx"] if n <= (256 if quick else 4096) else [])):
                file = Path(folder) / f"cube.{kind}"
                command = ["report", cube] if kind == "html" else ["export", cube, str(file)]
                seconds, peak = map(float, _python(_MEASURED, *command).split()[-2:])
                peak /= 1e6 if sys.platform == "darwin" else 1e3
                print(f"{runs:>10,} {kind:>6} {seconds:>7.1f} {peak:>8.0f} {file.stat().st_size / 1e6:>8.1f}")


def write_cube(path: str, n: int) -> None:
    import jax.numpy as jnp

    import sweepx

    names = [f"input_{index}" for index in range(INPUTS)]

    def output(shift: int) -> Callable[..., Any]:
        weights = {name: (1 + (index + shift) % INPUTS) ** -1.5 for index, name in enumerate(names)}
        return lambda t, y, p: sum(weight * jnp.sin(getattr(p, name)) for name, weight in weights.items())

    model = sweepx.Model(
        parameters={name: sweepx.Parameter(1.0) for name in names},
        outputs={f"output_{index}": sweepx.Output(output(index)) for index in range(OUTPUTS)},
    )
    uncertain = {"parameters": dict.fromkeys(names, "+-50%")}
    sweepx.run({"model": model, "uncertain": uncertain, "sobol": {"n": n}}, path)


def _python(script: str, *arguments: str) -> str:
    command = [sys.executable, "-c", script, *arguments]
    return subprocess.run(
        command, cwd=Path(__file__).parents[1], check=True, capture_output=True, text=True
    ).stdout
