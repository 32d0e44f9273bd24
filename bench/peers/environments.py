"""Installs each peer in an environment of its own, once, and runs code there."""

import functools
import json
import os
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
FOLDER = Path(os.environ.get("SWEEPX_PEERS_DIR", ROOT / ".venv-peers"))
PACKAGES = {
    "casadi": ["casadi", "SALib"],
    "heyoka": ["heyoka", "SALib"],
    "numba": ["numba"],
    "numpyro": ["numpyro", "diffrax", "arviz-stats"],
    "emcee": ["emcee", "scipy", "arviz-stats"],
    "aquakin": ["aquakin"],
    "bsm2": ["bsm2-python"],
    "exposan": ["exposan", "setuptools<81"],
}
"""SciPy and diffrax are not listed: they come with sweepx."""
RELEASE = "e3f0ef0"
"""The commit that the peer `release` is taken from."""

_LONGEST_SECONDS = 900
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
_ON_ONE_CORE = """
import os, runpy, sys
if hasattr(os, "sched_setaffinity"):
    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, [cores[os.getpid() % len(cores)]])
runpy.run_module(sys.argv.pop(1), run_name="__main__")
"""


class NotRunError(Exception):
    """A peer would not install, or stopped with an error."""


def call(command: list, **options) -> str:
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=_LONGEST_SECONDS, **options)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise NotRunError(str(error)) from None
    if done.returncode:
        raise NotRunError((done.stderr.strip() or f"exit status {done.returncode}").splitlines()[-1])
    return done.stdout


@functools.cache
def _installed(peer: str) -> Path | NotRunError:
    python, record = FOLDER / peer / "bin" / "python", FOLDER / peer / "installed.txt"
    if not record.exists():
        print(f"Installing {' and '.join(PACKAGES[peer])} in {FOLDER / peer}", flush=True)
        try:
            call([sys.executable, "-m", "venv", "--clear", FOLDER / peer])
            call([python, "-m", "pip", "install", "--prefer-binary", *PACKAGES[peer]])
            record.write_text(call([python, "-m", "pip", "freeze"]))
        except NotRunError as error:
            return NotRunError(f"it did not install: {error}")
    return python


def versions() -> str:
    wanted = {package.lower() for packages in PACKAGES.values() for package in packages}
    lines = {line for record in FOLDER.glob("*/installed.txt") for line in record.read_text().split()}
    return ", ".join(
        sorted(line.replace("==", " ") for line in lines if line.split("==")[0].lower() in wanted)
    )


def unpack_release(folder: Path) -> Path:
    archive = folder.with_suffix(".zip")
    try:
        call(["git", "archive", "--output", archive, RELEASE, "sweepx"], cwd=ROOT)
    except NotRunError as error:
        raise NotRunError(f"git cannot give that commit: {error}") from None
    with zipfile.ZipFile(archive) as files:
        files.extractall(folder)
    return folder


def run_module(module: str, peer: str, job: dict) -> dict:
    """Runs `python -m MODULE JOB ANSWER` on one core with empty caches, and reads the answer."""
    python = _installed(peer) if peer in PACKAGES else sys.executable
    if isinstance(python, NotRunError):
        raise python
    with tempfile.TemporaryDirectory() as scratch:
        answer = Path(scratch) / "answer.json"
        path = [unpack_release(Path(scratch) / "release"), ROOT] if peer == "release" else [ROOT]
        settings = {
            "PYTHONPATH": os.pathsep.join(map(str, path)),
            "SWEEPX_CACHE_DIR": scratch,
            "XDG_CACHE_HOME": scratch,
        }
        command = [python, "-c", _ON_ONE_CORE, f"bench.peers.{module}", json.dumps(job), answer]
        call(command, cwd=scratch, env=os.environ | _ONE_THREAD | settings)
        return json.loads(answer.read_text())
