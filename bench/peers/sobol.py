"""A Sobol study of the SBR from command to indices: sweepx, and SALib around each peer, fastest first."""

import json
import os
import resource
import sys
import tempfile
from pathlib import Path

import numpy as np

import sweepx
from bench import _sbr_by_scipy as sbr
from bench.peers.environments import ROOT, NotRunError, call, run_module
from sweepx.text import print_all, table

_OUTPUTS = ["S_NO2", "S_NO3", "X_AOB", "X_NOB"]
_RTOLS = {"heyoka": 1e-8, "casadi": 1e-8}


def compare(quick: bool, known: dict) -> list[list]:
    n, trial = (256, 8) if quick else (16_384, 64)
    runs = len(sbr.RANGES) + 2
    with tempfile.TemporaryDirectory() as scratch:
        cold, _ = _by_sweepx(Path(scratch), trial)
        again, _ = _by_sweepx(Path(scratch), trial, "again")
        warm, cube = _by_sweepx(Path(scratch), n)
        failed = int((sweepx.open_cube(cube)["status"] != 0).sum())
        indices = sweepx.open_cube(cube)["sobol"].to_dataset().sel(statistic="ST", parameter=list(sbr.RANGES))
        ours = np.array([indices[name] for name in _OUTPUTS])
    rows = [
        ["sweepx, compiled before", again, warm, failed],
        ["sweepx, first run", cold, warm + cold - again, failed],
    ]
    notes, ratios = [], []
    for peer in known.get("fastest") or _RTOLS:
        job = {"peer": peer, "rtol": _RTOLS[peer], "n": n, "trial": trial, "outputs": _OUTPUTS}
        try:
            theirs = run_module("with_salib", peer, job | {"ranges": sbr.RANGES, "defaults": sbr.DEFAULTS})
        except NotRunError as error:
            notes.append(f"SALib around {peer}: not run, as {error}")
            continue
        rows.append([f"SALib around {peer}", theirs["trial"], theirs["whole"], theirs["failed"]])
        gap = abs(np.array(theirs["ST"]) - ours)
        agreeing = np.mean(gap <= np.array(theirs["ST_conf"]) + 0.01)
        notes.append(
            f"{peer}: {agreeing:.0%} of the small study's total indices are within their interval + 0.01."
        )
        ratios.append([f"Sobol study: SALib around {peer}", theirs["whole"] / warm])
    notes.append("SALib's large study is an estimate, with its model's time scaled up from the small one.")
    headers = ["Sobol study, CPU s", f"{trial * runs:,} runs", f"{n * runs:,} runs", "failed"]
    print_all([table(headers, rows), *notes, ""])
    return ratios


def _by_sweepx(folder: Path, n: int, name: str = "") -> tuple[float, Path]:
    uncertain = {key: {"uniform": {"min": low, "max": high}} for key, (low, high) in sbr.RANGES.items()}
    study = {"model": "hybrid_sbr", "outputs": _OUTPUTS, "uncertain": {"parameters": uncertain}}
    path, cube = folder / "study.yaml", folder / f"{name}{n}.zarr"
    path.write_text(json.dumps(study | {"sobol": {"n": n, "seed": 1}}))
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    settings = os.environ | {"SWEEPX_CACHE_DIR": str(folder / "cache")}
    call([sys.executable, "-m", "sweepx", "run", path, "-o", cube], cwd=ROOT, env=settings)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, cube
