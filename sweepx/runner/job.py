"""The two kinds of stage that a job is made of. Each is a numbered set of blocks that can run anywhere."""

import abc
import io
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from sweepx.cube.chunks import BlockArray, Blocks, choose_block, region_shape
from sweepx.cube.cube import OWN
from sweepx.runner.audit import audit_stability
from sweepx.status import Status

if TYPE_CHECKING:
    from sweepx.runner.context import RunContext
    from sweepx.study.rows import RowBuilder

Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class Block:
    """A computed block. `encode` gives its files, and may be called on another thread."""

    encode: Callable[[], dict[str, bytes]]
    runs: int
    failed: int


class Stage(abc.ABC):
    name: str
    unit: str  # what `runs` counts, in the plural
    runs: int
    stored_bytes: int = 0

    @abc.abstractmethod
    def plan(self, stored: Mapping[str, Any] | None) -> dict[str, Any]:
        """Settles the blocks, keeping those of the `stored` plan, and returns this stage's plan."""

    @abc.abstractmethod
    def block_runs(self, index: int) -> int: ...

    @abc.abstractmethod
    def signature(self, index: int) -> str | None:
        """Differs from a record's if the block must run again. None stands for all of the job's settings."""

    @abc.abstractmethod
    def compute(self, index: int, work: "RunContext", *, reuse: bool, retry: bool) -> Block:
        """With `reuse`, the block's stored files are sound. With `retry`, its failed runs are repeated."""


class HostStage(Stage):
    """`count` units of work on the host, each stored as the arrays that `compute(index, work)` returns.

    The arrays are numbers or fixed-width text. Progress counts `size(index)` of `unit` for each, and as
    failed the non-zero entries of an array named "status", if there is one; `--retry-failed` repeats such
    units. A unit runs again when an earlier stage or any setting has changed, or, given `signature`, only
    when an earlier stage or `signature(index)` has: that is how more starts keep the old ones.
    """

    def __init__(
        self,
        name: str,
        count: int,
        compute: "Callable[[int, RunContext], Mapping[str, Any]]",
        *,
        unit: str | None = None,
        size: Callable[[int], int] = lambda index: 1,
        signature: Callable[[int], Any] | None = None,
    ) -> None:
        self.name, self.count, self.unit = name, count, unit or name
        self.runs = sum(map(size, range(count)))
        self._compute, self._size, self._signature = compute, size, signature

    def plan(self, stored: Mapping[str, Any] | None) -> dict[str, Any]:
        return {"unit": self.unit, "runs": self.runs, "blocks": self.count}

    def block_runs(self, index: int) -> int:
        return self._size(index)

    def signature(self, index: int) -> str | None:
        return repr(self._signature(index)) if self._signature else None

    def key(self, index: int) -> str:
        return f"{OWN}/units/{self.name}/{index}.npz"

    def compute(self, index: int, work: "RunContext", *, reuse: bool, retry: bool) -> Block:
        arrays: dict[str, Any] = {name: np.asarray(part) for name, part in self._compute(index, work).items()}
        buffer = io.BytesIO()
        np.savez(buffer, allow_pickle=False, **arrays)
        failed = int(np.count_nonzero(arrays.get("status", 0)))
        return Block(lambda: {self.key(index): buffer.getvalue()}, self._size(index), failed)


@dataclass(frozen=True)
class Samples:
    """The rows along `sample`, the same at every point of the grid.

    `draw(start, stop)` gives each varied input's values for those rows, and must give a row the same values
    whatever the range. The inputs in `names` are stored as coordinates. A block starts on a multiple of
    `multiple`. `coords` are further coordinates along `sample`, such as labels, given whole.
    """

    size: int
    names: Sequence[str]
    draw: Callable[[int, int], Mapping[str, np.ndarray]]
    multiple: int = 1
    coords: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class KernelOverride:
    """Another function in place of the problem's, such as `problem.jacobian(names)`.

    `key` tells it from other functions of the same problem. It returns all that the problem's does, and the
    arrays in `extra`, given as name -> {dimension: length}, which only `work.runs()` shows.
    """

    function: Callable[..., Any]
    key: str
    extra: Mapping[str, Mapping[str, int]]


class SweepStage(Stage):
    """One run for each sample at each point.

    With `keep=False` the runs are removed once they have been analysed. A job must not list the setting
    that decides this as `free`.
    """

    name = unit = "runs"

    def __init__(
        self,
        setup: "RowBuilder",
        samples: Samples | None = None,
        *,
        swap: KernelOverride | None = None,
        keep: bool = True,
    ) -> None:
        self.setup, self.samples, self.swap, self.keep = setup, samples, swap, keep
        self.dims = (("sample",) if samples else ()) + setup.points.dims
        self.shape = ((samples.size,) if samples else ()) + setup.points.shape
        self.runs = math.prod(self.shape)
        shapes = [variable.shape for variable in setup.problem.variables.values()]
        shapes += [tuple(dims.values()) for dims in swap.extra.values()] if swap else []
        self._run_bytes = 8 * sum(map(math.prod, shapes)) + 6  # and a status and a count of steps
        self._drawn = tuple(samples.names) if samples else ()
        self.stored_bytes = self.runs * self._run_bytes + 8 * len(self._drawn) * (
            samples.size if samples else 0
        )
        self.plan(None)

    def plan(self, stored: Mapping[str, Any] | None) -> dict[str, Any]:
        multiple = self.samples.multiple if self.samples else None
        row_bytes = self._run_bytes + 8 * len(self.setup.problem.inputs)
        extent = tuple(stored["extent"]) if stored else choose_block(self.shape, row_bytes, multiple)
        self.blocks = Blocks(self.shape, extent)
        self.results = self._result_arrays()
        along_sample = Blocks(self.shape[:1], extent[:1])
        self.design = {
            name: BlockArray(self._path(name), ("sample",), along_sample, attrs=self.setup.attrs(name))
            for name in self._drawn
        }
        return {"unit": self.unit, "runs": self.runs, "blocks": len(self.blocks), "extent": list(extent)}

    def block_runs(self, index: int) -> int:
        return math.prod(region_shape(self.blocks.region(index)))

    def signature(self, index: int) -> str:
        return str(region_shape(self.blocks.region(index)))

    def coords(self) -> dict[str, xr.Variable]:
        """The coordinates that are known before any run."""
        coords = self.setup.coords()
        for name, values in self.samples.coords.items() if self.samples else ():
            coords[name] = xr.Variable("sample", np.asarray(values))
        return coords

    def visible_arrays(self) -> list[BlockArray]:
        return [a for a in (*self.design.values(), *self.results.values()) if not a.path.startswith(OWN)]

    def kernel(self, work: "RunContext") -> Any:
        if self.swap is None:
            return work.kernel(self.setup.problem)
        return work.kernel(self.setup.problem, self.swap.function, self.swap.key)

    def compute(self, index: int, work: "RunContext", *, reuse: bool, retry: bool) -> Block:
        region, position = self.blocks.region(index), self.blocks.position(index)
        shape = region_shape(region)
        drawn = self.samples.draw(region[0].start, region[0].stop) if self.samples else {}
        rows = self.rows(region, drawn)
        shared = self.setup.problem.shared
        if reuse:
            inside: Any = (*map(slice, shape), ...)
            found = {
                name: array.read_chunk(work.files, position)[inside].copy().reshape(len(rows), *array.own)
                for name, array in self.results.items()
            }
            wanted = found["status"] != Status.OK if retry else found["status"] == Status.NOT_RUN
            fresh = self.kernel(work).evaluate(rows[wanted], shared)
            for name, values in found.items():
                values[wanted] = fresh[name]
        else:
            found = self.kernel(work).evaluate(rows, shared)
        if index in (0, len(self.blocks) // 2, len(self.blocks) - 1):
            audit_stability(self.setup, work, rows, found["status"])

        def encode() -> dict[str, bytes]:
            files = {}
            if not any(position[1:]):  # The design is the same at every point, so the first one stores it.
                files = {a.key(position[:1]): a.encode(drawn[name]) for name, a in self.design.items()}
            for name, array in self.results.items():
                files[array.key(position)] = array.encode(found[name].reshape(shape + array.own))
            return files

        return Block(encode, len(rows), int(np.count_nonzero(found["status"])))

    def rows(self, region: tuple[slice, ...], drawn: Mapping[str, np.ndarray]) -> np.ndarray:
        spans = [np.arange(part.start, part.stop) for part in region]
        samples = len(spans.pop(0)) if self.samples else 1
        points = np.ravel(np.ravel_multi_index(np.ix_(*spans), self.setup.points.shape) if spans else 0)
        if len(points) > 1:
            drawn = {name: np.repeat(values, len(points)) for name, values in drawn.items()}
        return self.setup.rows(np.tile(points, samples), drawn)

    def _path(self, name: str, visible: bool = True) -> str:
        return name if visible and self.keep else f"{OWN}/arrays/{name.replace(':', '.')}"

    def _result_arrays(self) -> dict[str, BlockArray]:
        """`status` comes last, so that it is written last."""
        beside = [*self._drawn, *(self.samples.coords if self.samples else ()), *self.setup.points.names]
        beside = [name for name in beside if name not in self.dims]
        linked = {"coordinates": " ".join(beside)} if beside else {}

        def array(path: str, own: Mapping[str, int], attrs: dict[str, Any], **options: Any) -> BlockArray:
            dims = (*self.dims, *own)
            return BlockArray(path, dims, self.blocks, tuple(own.values()), attrs=attrs | linked, **options)

        arrays = {}
        for name, variable in self.setup.problem.variables.items():
            own = dict(zip(variable.dims, variable.shape, strict=True))
            arrays[name] = array(self._path(name), own, describe_variable(name, variable))
        for name, extra in self.swap.extra.items() if self.swap else ():
            arrays[name] = array(self._path(name, visible=False), extra, {})
        steps = {"units": "1", "long_name": "solver steps"}
        arrays["steps"] = array(self._path("steps"), {}, steps, dtype="<i4", fill=0)
        arrays["status"] = array(
            self._path("status"), {}, status_attrs(), dtype="<i2", fill=int(Status.NOT_RUN)
        )
        return arrays


def describe_variable(name: str, described: Any) -> dict[str, Any]:
    """The attributes of anything with a `unit` and a `long_name`."""
    return {"units": described.unit or "1", "long_name": described.long_name or name}


def status_attrs() -> dict[str, Any]:
    """The attributes of any array of `Status` values: CF flags."""
    return {
        "units": "1",
        "long_name": "outcome of the run",
        "flag_values": [int(status) for status in Status],
        "flag_meanings": " ".join(status.name.lower() for status in Status),
    }
