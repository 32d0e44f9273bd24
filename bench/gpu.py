"""A GPU against the CPU: five problems on `cuda`, `xla`, `lanes` on all cores, and plain diffrax.

It needs `sweepx[cuda]` and nothing else, and stops after eight minutes. Rates are by the wall clock, from
rows in the host's memory to results there. Each contender has its own process, since JAX reserves most of a
card's memory. Without a card, `cuda` is left out, and `xla` and diffrax run on the CPU.

With the packages nvidia-cuda-nvcc and nvidia-cuda-nvdisasm, it also counts the spills in the SBR's hot loop.
"""

import json
import re
import subprocess
import sys
import tempfile
import time
from collections import Counter
from importlib import metadata
from pathlib import Path

import numpy as np

from sweepx.text import print_all, table

WORKS = {
    "steady": "SBR steady state",
    "phase": "SBR transient: one aerated phase",
    "bsm1": "BSM1 steady state",
    "lorenz": "Lorenz, to t = 2",
    "robertson": "Robertson, to t = 40",
}
#: Plain diffrax has no periodic steady state, and no check of a plant's stability.
PLAIN_SOLVERS = {"phase": "Tsit5", "lorenz": "Tsit5", "robertson": "Kvaerno5"}
MOST_SECONDS = 450
MOST_SECONDS_EACH = 90


def main(quick: bool) -> None:
    deadline = time.monotonic() + MOST_SECONDS
    found = {}
    # The slowest to compile comes last, so that it is what a slow machine leaves out.
    pairs = [(work, tool) for tool in ("cuda", "lanes", "diffrax", "xla") for work in WORKS]
    for work, tool in sorted(pairs, key=lambda pair: pair == ("bsm1", "xla")):
        if tool != "diffrax" or work in PLAIN_SOLVERS:
            found[work, tool] = measure(work, tool, 0.1 if quick else 1.0, deadline - time.monotonic())
    for work, title in WORKS.items():
        ran = {tool: row for (of, tool), row in found.items() if of == work and isinstance(row, list)}
        best = ran.get("cuda") or ran.get("lanes")
        rows = [[tool, *row, best and best[2] / row[2]] for tool, row in ran.items()]
        ratio = f"{'cuda' if 'cuda' in ran else 'lanes'} over it"
        headers = [title, "on", "compiling, s", "runs a second", "worst error", "share failed", ratio]
        print_all([table(headers, rows, left=(0, 1))])
        for (of, tool), reason in found.items():
            if of == work and isinstance(reason, str):
                print(f"{tool}: not run: {reason}")
        print()
    if time.monotonic() < deadline:
        print(spills())


def measure(work: str, tool: str, seconds: float, left: float) -> list | str:
    """A row of the table, or why there is none."""
    command = [
        sys.executable,
        "-m",
        "bench._gpu_worker",
        work,
        tool,
        str(seconds),
        PLAIN_SOLVERS.get(work, ""),
    ]
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=min(left, MOST_SECONDS_EACH))
    except subprocess.TimeoutExpired:
        return "it was out of time."
    if done.returncode:
        return (
            (done.stderr.strip() or "it crashed.").splitlines()[-1].removeprefix("sweepx.errors.InputError: ")
        )
    return json.loads(done.stdout.splitlines()[-1])


def spills() -> str:
    """In the innermost loop with the most multiply-adds, which is a step with its tangents."""
    from bench.own_models import SBR_OUTPUTS
    from sweepx.engine.cuda import compiler
    from sweepx.engine.signature import specs_of, trace
    from sweepx.models.hybrid_sbr import model
    from sweepx.problem.problem import Problem

    try:
        files = [*metadata.files("nvidia-cuda-nvcc"), *metadata.files("nvidia-cuda-nvdisasm")]
    except metadata.PackageNotFoundError as error:
        return f"Spills were not counted: {error.name} is not installed."
    tools = {file.stem: file.locate() for file in files}
    problem = Problem(model, model.solve, SBR_OUTPUTS)
    shared = specs_of({name: np.asarray(array) for name, array in problem.shared.items()})
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "k.ptx").write_bytes(
            compiler.build(trace(problem.function, len(problem.inputs), shared)).code
        )
        subprocess.run([tools["ptxas"], "-arch=sm_90", "k.ptx", "-o", "k.cubin"], cwd=folder, check=True)
        listing = subprocess.check_output([tools["nvdisasm"], "k.cubin"], cwd=folder, text=True)
    labels, instructions, loops = {}, [], {}
    for line in listing.splitlines():
        if label := re.match(r"(\.L_x_\d+):", line):
            labels[label[1]] = len(instructions)
        elif match := re.match(r"\s+/\*[0-9a-f]+\*/\s+(?:@!?U?P\d+ )?([A-Z0-9]+)(?:.*(\.L_x_\d+))?", line):
            instructions.append(match[1])
            if match[1] == "BRA" and match[2] in labels:
                loops[labels[match[2]]] = len(instructions)
    counts = {(start, stop): Counter(instructions[start:stop]) for start, stop in loops.items()}
    heavy = [span for span, count in counts.items() if count["DFMA"] > 200]
    innermost = [(a, b) for a, b in heavy if not any(a < start and stop <= b for start, stop in heavy)]
    hot = max((counts[span] for span in innermost), key=lambda count: count["DFMA"])
    return (
        f"The SBR's hot loop on sm_90: {hot['LDL']} spilled loads and {hot['STL']} stores, "
        f"among {hot.total():,} instructions with {hot['DFMA']:,} multiply-adds."
    )
