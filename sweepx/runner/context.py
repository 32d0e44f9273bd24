"""What a stage or an analysis is handed: compiled kernels, and the store with earlier results."""

import threading
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from sweepx.cube.stores import Store
from sweepx.runner.manifest import Partition

if TYPE_CHECKING:
    from sweepx.engine import Kernel
    from sweepx.problem.problem import Problem


class RunContext:
    """One for each job in each process. A stage reads its results back through it: `stage.results(context)`.

    `partitions` are the manifest's, by the stage's name. `say` shows a line to the user.
    """

    def __init__(
        self,
        store: Store,
        partitions: Mapping[str, Partition],
        backend: str = "auto",
        workers: int | None = None,
        say: Callable[[str], None] = lambda line: None,
    ) -> None:
        self.store, self.partitions, self.say = store, partitions, say
        self.requested_backend, self.workers = backend, workers
        self._kernels: dict[str, Kernel] = {}
        self._compiling = threading.Lock()

    @property
    def backend(self) -> str:
        """The back ends of the kernels compiled so far, separated by spaces."""
        return " ".join(sorted({kernel.backend for kernel in list(self._kernels.values())}))

    def kernel(
        self, problem: "Problem", function: Callable[..., Any] | None = None, key: str = ""
    ) -> "Kernel":
        """The kernel of the problem's function, or of another `function` that takes the same arguments.

        `key` tells that function from the problem's others.
        """
        full_key = f"{problem.kernel_key} {key}".strip()
        return self.compile(function or problem.function, len(problem.inputs), problem.shared, full_key)

    def compile(self, function: Callable[..., Any], row_size: int, shared: Any, key: str) -> "Kernel":
        """`compile_kernel` with the run's back end and workers, called once for each key."""
        from sweepx.engine import compile_kernel

        with self._compiling:
            if key not in self._kernels:
                kernel = compile_kernel(
                    function, row_size, shared, key=key, backend=self.requested_backend, workers=self.workers
                )
                if kernel.fallback_reason:
                    self.say(f"Running on {kernel.backend}: {kernel.fallback_reason}")
                self._kernels[key] = kernel
            return self._kernels[key]
