"""What a stage or an analysis can use while it runs: compiled kernels, and the results so far."""

import io
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from sweepx.cube.chunks import BlockArray
from sweepx.cube.stores import Store
from sweepx.errors import SweepxError
from sweepx.runner.job import Arrays, HostStage, Stage, SweepStage

if TYPE_CHECKING:
    from sweepx.engine import Kernel
    from sweepx.problem.problem import Problem


class RunContext:
    def __init__(
        self,
        files: Store,
        stages: Sequence[Stage],
        backend: str = "auto",
        workers: int | None = None,
        say: Callable[[str], None] = lambda line: None,
    ) -> None:
        self.files, self.stages, self.say = files, list(stages), say
        self.asked_backend, self.workers = backend, workers
        self._kernels: dict[str, Kernel] = {}
        self._compiling = threading.Lock()

    @property
    def backend(self) -> str:
        """The back ends of the kernels compiled so far."""
        return " ".join(sorted({kernel.backend for kernel in list(self._kernels.values())}))

    def kernel(
        self, problem: "Problem", function: Callable[..., Any] | None = None, key: str = ""
    ) -> "Kernel":
        """The problem's function, or another of the same row and `shared`, which `key` then identifies."""
        full_key = f"{problem.fingerprint} {key}".strip()
        return self.compile(function or problem.function, len(problem.inputs), problem.shared, full_key)

    def compile(self, function: Callable[..., Any], row_size: int, shared: Any, key: str) -> "Kernel":
        """`compile_kernel` with the run's back end and workers, once for each key in each process."""
        from sweepx.engine import compile_kernel

        with self._compiling:
            if key not in self._kernels:
                kernel = compile_kernel(
                    function, row_size, shared, key=key, backend=self.asked_backend, workers=self.workers
                )
                if kernel.fallback_reason:
                    self.say(f"Running on {kernel.backend}: {kernel.fallback_reason}")
                self._kernels[key] = kernel
            return self._kernels[key]

    def runs(self) -> xr.Dataset:
        """The finished sweep, read lazily. `.attrs["block"]` has a block's extent along each dimension."""
        sweep = next(stage for stage in self.stages if isinstance(stage, SweepStage))
        results = {name: self._lazy(array) for name, array in sweep.results.items()}
        design = {name: self._lazy(array) for name, array in sweep.design.items()}
        block = dict(zip(sweep.dims, sweep.blocks.extent, strict=True))
        return xr.Dataset(results, {**sweep.coords(), **design}, {"block": block})

    def unit(self, stage: str, index: int) -> Arrays:
        """What one unit of an earlier stage returned."""
        key = self._units(stage).key(index)
        if (data := self.files.read(key)) is None:
            raise SweepxError(f"{self.files.location}: {key} is missing. Run the study again to mend it.")
        with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
            return dict(arrays)

    def units(self, stage: str) -> Iterator[Arrays]:
        """What the units of an earlier stage returned, in order."""
        return (self.unit(stage, index) for index in range(self._units(stage).count))

    def _units(self, name: str) -> HostStage:
        return next(stage for stage in self.stages if isinstance(stage, HostStage) and stage.name == name)

    def _lazy(self, array: BlockArray) -> xr.Variable:
        attrs = {key: value for key, value in array.attrs.items() if key != "coordinates"}
        return xr.Variable(array.dims, indexing.LazilyIndexedArray(_Stored(self.files, array)), attrs)


class _Stored(BackendArray):
    def __init__(self, files: Store, array: BlockArray) -> None:
        self._files, self._array = files, array
        self.shape, self.dtype = array.shape, np.dtype(array.dtype)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        cut = len(self._array.blocks.shape)
        box = tuple(slice(p.start, p.stop) if isinstance(p, slice) else slice(p, p + 1) for p in key[:cut])
        within = tuple(slice(None, None, p.step) if isinstance(p, slice) else 0 for p in key[:cut])
        return np.asarray(self._array.read(self._files, box)[within + key[cut:]])
