"""Jobs: what a study key such as `sobol` or `fit` does. The key KEY is the module `jobs/KEY.py`.

The module defines `JOB`, a subclass of `Job`. It is found by listing this folder, and imported only when a
study has its key. A job says what to compute, as a list of stages, and what to make of the results. Blocks,
progress, resuming, locks, parts and Dask are the runner's business.

    class MonteCarlo(Job):
        takes = ("uncertain",)                                  # other top-level keys that it reads
        free = ("monte_carlo.n", "monte_carlo.quantiles")       # may differ when a cube is resumed

        def __init__(self, study: Study, node: Node) -> None:   # validates; compiles nothing
            super().__init__(study, node)
            settings = node.parse(Settings)                     # see located.py
            inputs = study.root["uncertain"]["parameters"]
            setup = study.setup(dict(inputs.items()))           # the names it varies, each with its node
            self.stages = [Sweep(setup, Samples(settings.n, setup.varied, draw))]

        def analyse(self, work: Work) -> dict[str, xr.Dataset]:
            return {"summary": summarise(work.runs())}

    JOB = MonteCarlo

There are two kinds of stage (stages.py):

- `SweepStage` runs one kernel over samples crossed with the grid and scenarios, and fills the cube's root.
  A job has one at most, as its first stage. It can swap the kernel, and can keep no single runs.
- `Units` is for loops on the host: `compute(index, work)` does one unit (some starts of a fit, a batch of
  curves) and returns arrays of any shape. It gets kernels from `work.kernel`, and what earlier stages found
  from `work.units` or `work.runs`. A unit is what an interruption loses, so aim at seconds each.

A stage is sent to Dask workers with cloudpickle: it may hold closures, the study and its setups, but no
kernel and no open file. Its results must depend on nothing but the study and the block, so derive random
numbers from the seed and the row. A job that reads a file records its digest in `study.digests`, so that a
changed file cannot resume the cube, and puts lines to say aloud in `study.notes`.

The terminal summary of group GROUP is the module `report/summaries/GROUP.py`.
"""

import importlib
import pkgutil
from typing import TYPE_CHECKING, Any, ClassVar

from sweepx.config.node import ConfigNode

if TYPE_CHECKING:
    import xarray as xr
    from rich.console import RenderableType

    from sweepx.runner.context import RunContext
    from sweepx.runner.job import Stage
    from sweepx.study.study import Study

SHARED_KEYS = ("uncertain",)


class Job:
    #: Other top-level keys that this job reads: shared ones, or jobs that it crosses with and runs itself.
    takes: ClassVar[tuple[str, ...]] = ()
    #: Dotted paths into `settings()` that may change on a stored cube. If one does, a sweep runs only its
    #: new samples, units run again if their signature has changed, and `analyse` is repeated.
    free: tuple[str, ...] = ()
    stages: "list[Stage]"

    def __init__(self, study: "Study", node: ConfigNode) -> None:
        self.study = study
        self.node = node

    def settings(self) -> dict[str, Any]:
        """This job's keys of the resolved study, fit for JSON. Override it to fill in defaults."""
        return {
            key: node.value for key, node in self.study.root.items() if key in (*self.node.keys, *self.takes)
        }

    def check_continues(self, stored: dict[str, Any]) -> None:
        """Raises InputError if a cube begun with the resolved study `stored` cannot go on with this one.

        Only `free` settings differ, and the runner itself refuses to shrink a sweep.
        """

    def describe(self) -> "list[RenderableType]":
        """What `sweepx check` prints beyond the count of runs. Text is printed as it is, without markup."""
        return []

    def analyse(self, work: "RunContext") -> "dict[str, xr.Dataset]":
        """The cube's groups by name, once every stage is finished. The runs are kept if this raises."""
        return {}


def job_keys() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(__path__) if not module.name.startswith("_")]


def job_class(key: str) -> type[Job]:
    return importlib.import_module(f"{__name__}.{key}").JOB  # type: ignore[no-any-return]


def choose_job(study: "Study") -> Job:
    """The job that the study's keys ask for; without any, a plain sweep of the grid and scenarios."""
    from sweepx.runner.job import SweepStage

    root, known = study.root, job_keys()
    given = [key for key, _ in root.items() if key in known]
    leaders = [key for key in given if set(given) <= {key, *job_class(key).takes}]
    if given and not leaders:
        raise root[given[-1]].error(f"'{given[-1]}' cannot go with '{given[0]}'. Make two studies of them.")
    for key in SHARED_KEYS:
        if key in root and not (leaders and key in job_class(leaders[0]).takes):
            users = ", ".join(name for name in known if key in job_class(name).takes)
            raise root[key].error(f"'{key}' does nothing here. It goes with one of: {users}.")
    if leaders:
        with root[leaders[0]].blame():
            return job_class(leaders[0])(study, root[leaders[0]])
    plain = Job(study, root)
    plain.stages = [SweepStage(study.setup())]
    return plain
