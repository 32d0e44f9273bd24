"""Jobs: what a study key such as `sobol` or `fit` does. The key KEY is the module or folder `jobs/KEY`.

It defines `JOB`, a subclass of `KeyedJob`, and most often of `ModelJob`. It is found by listing this folder,
and imported only when a study has its key. What the terminal and the page say about its group GROUP is in
`report/groups/GROUP.py`.

    class SpreadJob(ModelJob):
        takes = ("uncertain",)                    # the other top-level keys that it reads
        free = ("spread.n",)                      # the settings that may differ when a cube is resumed
        groups = ("spread",)                      # what `analyse` writes,
        dimensions = ("statistic",)               # and the dimensions that it adds there

        def __init__(self, study, node):          # checks the job's keys, and compiles nothing
            super().__init__(study, node)
            self.builder = RowBuilder(study, varied={"k": node})
            self.sweep = sweep_stage(self.builder, Samples(100, ["k"], draw))

        def contribution(self):
            return Contribution([self.sweep], [self.builder])

        def analyse(self, context):
            return {"spread": summarise(self.sweep.results(context))}

There are two kinds of stage. A `SweepStage` evaluates one kernel over samples crossed with the grid, and a
`HostStage` runs a loop in Python, in batches, and can go on from a checkpoint.

A stage reaches Dask workers through cloudpickle. It may hold closures, the study and its row builders, but no
kernel and no open file. Its results must depend only on the study and the block, so derive random numbers
from the seed and the row.
"""

import importlib
import pkgutil

from sweepx.config.node import ConfigNode
from sweepx.jobs._base import KeyedJob, ModelJob
from sweepx.study.reading import StudySource, check_keys, read_root

#: Top-level keys that are no job, and that several jobs read.
SHARED_KEYS = ("uncertain",)


def job_keys() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(__path__) if not module.name.startswith("_")]


def job_class(key: str) -> type[KeyedJob]:
    return importlib.import_module(f"{__name__}.{key}").JOB  # type: ignore[no-any-return]


def has_draws(group: str) -> bool:
    """Whether the samples of a cube with this group can be independent draws."""
    return group not in job_keys() or job_class(group).independent_samples


def load_job(source: StudySource | ConfigNode) -> KeyedJob:
    """The job that a study asks for; without a job's key, a plain sweep of its grid. Compiles nothing."""
    root = source if isinstance(source, ConfigNode) else read_root(source)
    key = leading_key(root)
    return job_class(key).read(root, root[key]) if key else ModelJob.read(root, root)


def leading_key(root: ConfigNode) -> str | None:
    """Checks a study's top-level keys, and returns that of the job which takes all the others."""
    known = job_keys()
    if "posterior" in root:
        raise root["posterior"].error("'posterior' belongs one level down, under `fit`.")
    check_keys(root, [*known, *SHARED_KEYS])
    given = [key for key, _ in root.items() if key in known]
    leader = next((key for key in given if set(given) <= {key, *job_class(key).takes}), None)
    if given and not leader:
        raise root[given[-1]].error(f"'{given[-1]}' cannot go with '{given[0]}'. Make two studies of them.")
    for key in SHARED_KEYS:
        if key in root and not (leader and key in job_class(leader).takes):
            users = ", ".join(name for name in known if key in job_class(name).takes)
            raise root[key].error(f"'{key}' does nothing here. It goes with one of: {users}.")
    return leader
