"""What the command does, as functions for Python."""

import contextlib
import re
from typing import TYPE_CHECKING, Any

from sweepx.cube.cube import Cube
from sweepx.cube.stores import Location, MemoryStore, open_store
from sweepx.errors import InputError
from sweepx.model_files.python_file import user_errors
from sweepx.runner.executor import Executor, LocalExecutor
from sweepx.runner.progress import Reporter
from sweepx.runner.run import RunOptions, run_job
from sweepx.study.study import StudySource, load_job

if TYPE_CHECKING:
    import xarray as xr


def run(
    study: StudySource,
    out: Location | None = None,
    *,
    backend: str = "auto",
    workers: int | None = None,
    overwrite: bool = False,
    retry_failed: bool = False,
    part: str | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> "xr.DataTree":
    """Runs a study, or goes on with the cube at `out`, and returns the cube.

    `study` is a path, or a dict of the same keys whose `model` may be a `sweepx.Model`. `out` is a folder
    or an fsspec URL, and the tree then reads from it lazily; without it, the cube stays in memory.
    `scheduler` is a `distributed.Client`, or a Dask scheduler's address. The other arguments are the flags
    of `sweepx run`. Bad input raises `sweepx.InputError`; a run that fails only sets its `status`.
    """
    options = _options(backend, workers, overwrite, retry_failed, part)
    if out is None and (part or scheduler is not None or retry_failed):
        raise InputError("`part`, `scheduler` and `retry_failed` need `out`, the place of the cube.")
    job = load_job(study)
    files = MemoryStore() if out is None else open_store(out)
    reporter = Reporter(quiet=not progress)
    for note in job.study.notes:
        reporter.say(note)
    with _crew(scheduler, reporter) as crew, user_errors(job.study.user_files):
        run_job(job, files, options, reporter, crew)
    tree = Cube(files).tree()
    return tree.load() if out is None else tree


def _options(backend: str, workers: int | None, overwrite: bool, retry: bool, part: str | None) -> RunOptions:
    from sweepx.engine.kernel import BACKENDS

    if backend not in BACKENDS:
        raise InputError(f"the back end must be one of {', '.join(BACKENDS)}, not {backend!r}.")
    if workers is not None and (not isinstance(workers, int) or workers < 1):
        raise InputError(f"workers must be a whole number of at least 1, not {workers!r}.")
    if overwrite and retry:
        raise InputError("--overwrite leaves no failed runs for --retry-failed. Use one of them.")
    if part is None:
        return RunOptions(backend, workers, overwrite, retry)
    match = re.fullmatch(r"\s*([0-9]{1,9})\s*/\s*([0-9]{1,9})\s*", str(part))
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise InputError(f"a part is I/N with I from 1 to N, such as 3/8, not {part!r}.")
    if overwrite:
        raise InputError(
            "with --overwrite each part would replace the others' work. Remove the old cube first."
        )
    return RunOptions(backend, workers, overwrite, retry, (int(match[1]), int(match[2])))


def _crew(scheduler: Any, reporter: Reporter) -> contextlib.AbstractContextManager[Executor]:
    if scheduler is None:
        return contextlib.nullcontext(LocalExecutor())
    from sweepx.runner.dask import connect

    return connect(scheduler, reporter.say)
