"""Tiny models with closed forms, and ways to compare cubes and to start the command."""

import os
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import xarray as xr

import sweepx
from sweepx import Constraint, Model, Output, Parameter, State

ROOT = Path(__file__).parents[2]

LINE = Model(
    name="line",
    parameters={
        "a": Parameter(1.0, "g/m3", min=-100, max=100),
        "b": Parameter(2.0, "d"),
        "share": Parameter(0.5, min=0, max=1),
    },
    outputs={
        "total": Output(lambda t, y, p: p.a + 10 * p.b + 100 * p.share, "g/m3"),
        "root": Output(lambda t, y, p: jnp.sqrt(p.a)),  # not a number where a < 0
    },
    constraints=[Constraint(lambda p: p.b < 1000 + p.a, "b must stay below 1000 + a")],
)

DECAY = Model(
    name="decay",
    states={"S": State(1.0, "g/m3")},
    parameters={"k": Parameter(0.5, "1/d", min=0), "feed": Parameter(0.0, "g/m3/d")},
    rhs=lambda t, y, p: {"S": p.feed - p.k * y.S},
)

# A user's own model, in two files.
OWN_MODEL = {
    "rates.py": """
        FACTOR = 3.0

        def scaled(x):
            return FACTOR * x
    """,
    "own.py": """
        import rates
        import sweepx

        model = sweepx.Model(
            parameters={"a": sweepx.Parameter(1.0), "b": sweepx.Parameter(2.0)},
            outputs={"out": sweepx.Output(lambda t, y, p: rates.scaled(p.a) + p.b)},
        )
    """,
}


# Real jobs that loop on the host, each large enough for several units.
HOST_LOOPS = {
    "fit": {
        "model": LINE,
        "fit": {
            "data": {"values": {"b": [0, 1, 2], "total": [53.1, 62.8, 73.2]}},
            "estimate": {"a": {"start": 1, "min": 0, "max": 9}},
            "starts": 300,
        },
    },
    "posterior": {
        "model": LINE,
        "fit": {
            "data": {"values": {"b": [0, 1, 2], "total": [53.1, 62.8, "<74"]}, "censored": "likelihood"},
            "errors": "sigma",
            "estimate": {"a": {"min": 0, "max": 9}, "sigma": {"min": 0.1, "max": 9}},
            "posterior": {"draws": 400},
        },
    },
    "optimise": {
        "model": LINE,
        "optimise": {
            "vary": {"b": {"min": 0, "max": 9}},
            "minimise": "b",
            "subject_to": "probability(total > 80) >= 0.8",
            "n": 1024,
        },
        "grid": {"share": [0.1, 0.2, 0.3]},
        "uncertain": {"parameters": {"a": "+-50%"}},
    },
    "design": {
        "model": LINE,
        "design": {"errors": {"root": 0.1}, "choose": 2, "n": 512, "predict": "total"},
        "grid": {"b": [1, 2, 3]},
        "uncertain": {"parameters": {"a": "+-50%"}},
    },
    "continuation": {
        "model": DECAY,
        "continuation": {"vary": {"feed": {"min": 1, "max": 2}}},
        "grid": {"k": {"from": 0.5, "to": 1, "count": 300}},
    },
}


def write_files(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(textwrap.dedent(text).lstrip("\n"), "utf-8", newline="")


def steps(start, stop, count):
    return {"from": start, "to": stop, "count": count}


def count_rows(monkeypatch):
    """Returns a list that gets the number of rows of every evaluation from now on."""
    from sweepx.engine import Kernel

    counts, evaluate = [], Kernel.evaluate

    def counting(self, rows, shared):
        counts.append(len(rows))
        return evaluate(self, rows, shared)

    monkeypatch.setattr(Kernel, "evaluate", counting)
    return counts


def assert_same_cube(found, expected):
    """Equal to the last bit, attributes included."""
    found, expected = (c if isinstance(c, xr.DataTree) else sweepx.open_cube(c) for c in (found, expected))
    xr.testing.assert_identical(found.load(), expected.load())
    for node in expected.subtree:
        for name, array in node.data_vars.items():
            if array.dtype.kind == "f":
                assert np.array_equal(np.signbit(found[node.path][name]), np.signbit(array))


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def environment(**more):
    return {**os.environ, "PYTHONPATH": str(ROOT), **more}


def start(*arguments, **options):
    """Starts `python -m sweepx` with these arguments."""
    command = [sys.executable, "-m", "sweepx", *map(str, arguments)]
    options = {"env": environment(), "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
    return subprocess.Popen(command, text=True, **options)


def finish(process, status=0):
    try:
        out, err = process.communicate(timeout=900)
    finally:
        process.kill()
    assert process.returncode == status, err
    return out, err


def blocks_done(cube, stage="runs"):
    return len(list(Path(cube).glob(f"_sweepx/records/{stage}/*.json")))


def wait_until(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited too long"
        time.sleep(0.002)
