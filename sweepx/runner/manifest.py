"""What a cube is made from, and whether a study may go on with a stored one."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from importlib import metadata
from typing import Any

from sweepx.cube.cube import FORMAT
from sweepx.cube.metadata import json_safe
from sweepx.errors import InputError
from sweepx.jobs import Job
from sweepx.model_files.solve import NUMERICS
from sweepx.runner.job import SweepStage
from sweepx.text import describe
from sweepx.versions import VERSION

Plan = dict[str, Any]

_LIBRARIES = ("jax", "jaxlib", "diffrax", "llvmlite", "numpy", "scipy", "xarray", "zarr")
_MOST_DIFFERENCES = 5
_ABSENT = object()


def make_plan(job: Job, stored: Plan | None = None) -> Plan:
    """Also settles each stage's blocks: those of `stored`, if the job goes on with it."""
    study = job.study
    stages = stored["stages"] if stored else {}
    plan = {
        "sweepx_format": FORMAT,
        "releases": f"sweepx {VERSION} and JAX {metadata.version('jax')}",
        "study": study.resolved() | job.settings(),
        "outputs": list(study.setups[0].problem.variables) if study.setups else [],
        "files": dict(study.digests),
        "order": [setup.order() for setup in study.setups],
        "fingerprints": [setup.problem.fingerprint for setup in study.setups],
        "retries": stored["retries"] if stored else [],
        "stages": {stage.name: stage.plan(stages.get(stage.name)) for stage in job.stages},
    }
    plan = json.loads(json.dumps(json_safe(plan)))
    # Every record's signature includes this, so a block of a replaced cube can never count for a new one.
    return plan | {"origin": stored["origin"] if stored else digest(plan)}


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]


def check_continues(job: Job, stored: Plan, location: str) -> None:
    """Raises an InputError that says what differs, unless the job may add to the stored cube."""
    way_out = "Choose another output path, or replace this cube with --overwrite."
    if differences := _differences(job, make_plan(job), stored):
        listed = "; ".join(differences[:_MOST_DIFFERENCES])
        more = "; and more" if len(differences) > _MOST_DIFFERENCES else ""
        if all(line.split()[0].removeprefix("solve.") in NUMERICS for line in differences):
            way_out += " To repeat only the failed runs with the new settings, use --retry-failed."
        raise InputError(f"this cube was begun by another study: {listed}{more}. {way_out}", location)
    with job.node.blame():
        job.check_continues(stored["study"])
    for stage in job.stages:
        before = stored["stages"].get(stage.name, {}).get("runs", 0)
        if isinstance(stage, SweepStage) and stage.runs < before:
            message = (
                f"this cube has {before:,} runs and the study only {stage.runs:,}; a cube cannot shrink."
            )
            raise InputError(f"{message} {way_out}", location)


def root_attrs(plan: Plan, backend: str, *, complete: bool) -> dict[str, Any]:
    """Text and numbers only, so that they survive `to_netcdf`."""
    seeds = {path: value for path, value in _flattened(plan["study"]) if path.endswith(".seed")}
    fingerprints = plan["fingerprints"]
    return {
        "model": plan["study"]["model"],
        "outputs": " ".join(plan["outputs"]),  # zarr keeps arrays in alphabetical order
        "study": json.dumps(plan["study"]),
        "seeds": json.dumps(seeds),
        "retries": json.dumps(plan["retries"]),
        "model_fingerprint": fingerprints[0] if len(fingerprints) == 1 else digest(fingerprints),
        "versions": json.dumps({"sweepx": VERSION} | {name: metadata.version(name) for name in _LIBRARIES}),
        "backend": backend,
        "complete": int(complete),
    }


def _differences(job: Job, plan: Plan, stored: Plan) -> list[str]:
    old, new = dict(_flattened(stored["study"])), dict(_flattened(plan["study"]))
    found = [
        _change(path, old.get(path, _ABSENT), new.get(path, _ABSENT))
        for path in old | new
        if old.get(path, _ABSENT) != new.get(path, _ABSENT)
        and not any(f"{path}.".startswith(f"{free}.") for free in job.free)
    ]
    if old["model"] != new["model"]:
        return found[:1]
    files = plan["files"]
    found += [f"{name} has changed" for name, was in stored["files"].items() if files.get(name, was) != was]
    # A job's later stages may add problems of their own, which come after the first ones.
    if not found and any(a != b for a, b in zip(plan["order"], stored["order"], strict=False)):
        found.append("the grid, the scenarios or the varied parameters are in another order")
    if not found and any(a != b for a, b in zip(plan["fingerprints"], stored["fingerprints"], strict=False)):
        began = stored["releases"]
        release = f", or the libraries have ({began} began it)" if began != plan["releases"] else ""
        found.append(f"the model's equations or constants have changed{release}")
    return found


def _change(path: str, old: Any, new: Any) -> str:
    def shown(value: Any) -> str:
        if value is _ABSENT:
            return "not given"
        short_list = isinstance(value, list) and len(json.dumps(value)) < 80
        return json.dumps(value) if short_list else describe(value)

    if shown(old) == shown(new):
        return f"{path} differs"
    return f"{path} was {shown(old)} and is now {shown(new)}"


def _flattened(mapping: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in mapping.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        elif value is not None:
            yield f"{prefix}{key}", value
