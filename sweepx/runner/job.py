"""The contract of a job: all that the runner knows about what it is running."""

import abc
import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar

from sweepx.runner.context import RunContext
from sweepx.runner.manifest import Manifest
from sweepx.runner.stage import Stage

if TYPE_CHECKING:
    import xarray as xr
    from rich.console import RenderableType


@dataclass(frozen=True)
class JobSpec:
    """What a job computes, and from what. `Manifest` explains the fields that it shares."""

    #: The study with its defaults filled in and its units converted.
    settings: Mapping[str, Any]
    #: In running order. Only the first can be a `SweepStage`. An analysis of a stored cube has none.
    stages: Sequence[Stage] = ()
    outputs: Sequence[str] = ()
    files: Mapping[str, str] = field(default_factory=dict)
    order: Sequence[Any] = ()
    fingerprints: Sequence[str] = ()
    #: Lines to show the user before the run, such as which rows of a table were left out.
    notes: Sequence[str] = ()
    #: The settings that `--retry-failed` may change, and the key of `settings` under which they stand.
    numerics: Mapping[str, Any] = field(default_factory=dict)
    numerics_key: str = ""
    #: The file and line to give if the runs would not fit on the disk.
    place: str | None = None
    #: Settings that may change on a stored cube whatever the job, since they change no run.
    free: Sequence[str] = ("audit",)

    def manifest(self, stored: Manifest | None = None) -> Manifest:
        """The manifest of a new cube, or the one that follows `stored` when this job adds to its cube."""
        before = stored.stages if stored else {}
        manifest = Manifest.create(
            {stage.name: stage.partition(before.get(stage.name)) for stage in self.stages},
            study=self.settings,
            outputs=self.outputs,
            files=self.files,
            order=self.order,
            fingerprints=self.fingerprints,
        )
        return replace(manifest, retries=stored.retries, origin=stored.origin) if stored else manifest


class Job(abc.ABC):
    """Says what to compute, and what to make of the results.

    Blocks, progress, resuming, locks, parts and Dask are left to the runner.
    """

    #: Every group that `analyse` may return.
    groups: ClassVar[tuple[str, ...]] = ()
    #: Dotted paths of the settings that may change on a stored cube. If one does, a sweep computes only its
    #: new samples, a host stage repeats the batches that depend on it, and `analyse` is called again.
    free: ClassVar[tuple[str, ...]] = ()

    @property
    @abc.abstractmethod
    def spec(self) -> JobSpec: ...

    def analyse(self, context: RunContext) -> "dict[str, xr.Dataset]":
        """The cube's groups by name, once every stage is finished. If this raises, the runs are kept."""
        return {}

    def audit(self, context: RunContext, groups: "Mapping[str, xr.Dataset]") -> "dict[str, xr.Dataset]":
        """The groups that say how far the runs can be trusted. `groups` is what `analyse` returned."""
        return {}

    def subject(self, context: RunContext, groups: "Mapping[str, xr.Dataset]") -> "dict[str, xr.Dataset]":
        """The groups that describe what was studied, such as a plant. `groups` are all the others."""
        return {}

    def with_numerics(self, numerics: Mapping[str, Any]) -> "Job":
        """The same job with other values for `spec.numerics`."""
        return self

    @property
    def grows(self) -> bool:
        """Whether the job's analysis decides how large it is. Only then are the next two methods called."""
        return False

    def caught_up(self, stored: Mapping[str, Any]) -> "Job":
        """The same job, at least as large as the cube that has these settings."""
        return self

    def grown(self, groups: "Mapping[str, xr.Dataset]", say: Callable[[str], None]) -> "Job | None":
        """The larger job that this analysis calls for, or None if it is to be the last."""
        return None

    def check_resumable(self, stored: Mapping[str, Any]) -> None:  # noqa: B027
        """Raises InputError if the change of a free setting is one that a stored cube cannot follow.

        `stored` has the settings of that cube. The runner itself refuses to shrink a sweep.
        """

    def describe(self) -> "list[RenderableType]":
        """What `sweepx check` prints after the stages. Text is printed as it is, without markup."""
        return []

    @contextlib.contextmanager
    def blame_user_code(self) -> Iterator[None]:
        """Surrounds the run, and turns an exception from a user's Python file into an error at its line."""
        yield
