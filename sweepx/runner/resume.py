"""Whether a job may add to a stored cube, and with which manifest."""

from sweepx.errors import InputError
from sweepx.runner.job import Job
from sweepx.runner.manifest import Manifest
from sweepx.runner.sweep import SweepStage

_MOST_DIFFERENCES = 5
_WAY_OUT = "Choose another output path, or replace this cube with --overwrite."


def resumption(job: Job, stored: Manifest, location: str, *, retry_failed: bool) -> tuple[Job, Manifest]:
    """The job to run on the cube at `location`, and the cube's next manifest.

    In a retry, the job that is returned has the solver settings that began the cube, and the new ones are
    among the manifest's `retries`. A damaged block is thus rebuilt as it was made: run, and then retried.

    Raises:
        InputError: The cube was begun by another study. The message says what differs.
    """
    numerics, key = job.spec.numerics, job.spec.numerics_key
    original = {name: stored.study.get(key, {}).get(name, value) for name, value in numerics.items()}
    retrying = numerics != original and (retry_failed or stored.has_retry(numerics))
    if retrying:
        job = job.with_numerics(original)
    _refuse_another_study(job, stored, location)
    if retry_failed and not retrying:
        *first, last = [*numerics] or [""]
        advice = f"Change {', '.join(first)} or {last} under `{key}` for --retry-failed." if first else ""
        raise InputError(f"the failed runs would fail the same way again. {advice}".strip(), location)
    manifest = job.spec.manifest(stored)
    return job, manifest.with_retry(numerics) if retrying else manifest


def _refuse_another_study(job: Job, stored: Manifest, location: str) -> None:
    spec = job.spec
    if differences := spec.manifest().differences(stored, (*job.free, *spec.free)):
        listed = "; ".join(differences[:_MOST_DIFFERENCES])
        more = "; and more" if len(differences) > _MOST_DIFFERENCES else ""
        message = f"this cube was begun by another study: {listed}{more}. {_WAY_OUT}"
        if {line.split()[0] for line in differences} <= {f"{spec.numerics_key}.{n}" for n in spec.numerics}:
            message += " To repeat only the failed runs with the new settings, use --retry-failed."
        raise InputError(message, location)
    job.check_resumable(stored.study)
    for stage in spec.stages:
        before = stored.stages[stage.name].runs if stage.name in stored.stages else 0
        if isinstance(stage, SweepStage) and stage.runs < before:
            message = (
                f"this cube has {before:,} runs and the study only {stage.runs:,}; a cube cannot shrink."
            )
            raise InputError(f"{message} {_WAY_OUT}", location)
