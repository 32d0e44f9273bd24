"""Kernels that run one after another on each row, so that each can be compiled and cached on its own."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sweepx.engine.kernel import Kernel
from sweepx.engine.signature import Arrays, ArraySpecs, CompiledKernel, Function, specs_of


@dataclass(frozen=True)
class Link:
    """One function of a chain."""

    #: `function(row, shared, earlier)`, where `earlier` holds results of the link before.
    function: Callable[[Any, dict[str, Any], dict[str, Any]], Mapping[str, Any]]
    #: Text that changes whenever `function` does.
    key: str
    #: The entries of the chain's row that make up its own.
    columns: Sequence[int]
    #: The names in `earlier`, or None for all. They travel as float64, so integers must be below 2^53.
    reads: Collection[str] | None = None
    #: Arrays that it finds in `shared`, beside those of the chain.
    constants: Arrays = field(default_factory=dict)


def compile_chain(
    links: Sequence[Link], row_size: int, shared: Mapping[str, Any], compile_link: Callable[..., Kernel]
) -> Kernel:
    """One kernel with the last link's outputs. `compile_link` is `compile_kernel` with its options set."""
    kernels: list[Kernel] = []
    inputs: list[ArraySpecs] = []
    for link in links:
        before = kernels[-1].outputs if kernels else {}
        specs = {name: spec for name, spec in before.items() if link.reads is None or name in link.reads}
        size = len(link.columns) + sum(math.prod(spec.shape) for spec in specs.values())
        function, key = _on_one_row(link, specs), f"{link.key} {specs}"
        kernels.append(compile_link(function, size, {**shared, **link.constants}, key=key))
        inputs.append(specs)
    slowest = next((kernel for kernel in kernels if kernel.backend != "lanes"), kernels[0])
    return Kernel(
        CompiledKernel(slowest.backend, kernels[-1].outputs, b"", {}, slowest.fallback_reason),
        _ChainRunner(links, kernels, inputs),
        row_size,
        specs_of({name: np.asarray(array) for name, array in shared.items()}),
        workers=slowest.workers,
        from_cache=all(kernel.from_cache for kernel in kernels),
        compile_seconds=sum(kernel.compile_seconds for kernel in kernels),
    )


def _on_one_row(link: Link, specs: ArraySpecs) -> Function:
    """The link's function, for a row of its own columns followed by the earlier results."""

    def function(row: Any, shared: dict[str, Any]) -> Mapping[str, Any]:
        earlier, start = {}, len(link.columns)
        for name, (shape, dtype) in specs.items():
            stop = start + math.prod(shape)
            earlier[name], start = row[start:stop].reshape(shape).astype(dtype), stop
        return link.function(row[: len(link.columns)], shared, earlier)

    return function


class _ChainRunner:
    """Takes each thread's slice of rows through all links, so what passes between them stays small."""

    def __init__(
        self, links: Sequence[Link], kernels: Sequence[Kernel], inputs: Sequence[ArraySpecs]
    ) -> None:
        self.group = max(kernel.width for kernel in kernels)
        self.pace = max(kernel.pace for kernel in kernels)
        self._links, self._kernels, self._inputs = links, kernels, inputs

    def bind(self, shared: Arrays) -> Callable[[np.ndarray, Arrays], None]:
        steps = [
            (np.array(link.columns, np.intp), specs, kernel, kernel.bind(shared | link.constants))
            for link, kernel, specs in zip(self._links, self._kernels, self._inputs, strict=True)
        ]

        def run(rows: np.ndarray, results: Arrays) -> None:
            earlier: Arrays = {}
            every = np.arange(rows.shape[1])
            for columns, specs, kernel, fill in steps:
                own = rows if np.array_equal(columns, every) else rows.take(columns, axis=1)
                parts = [own, *(earlier[n].reshape(len(rows), -1) for n in specs)]
                earlier = results if kernel is self._kernels[-1] else kernel.empty_results(len(rows))
                joined = np.concatenate(parts, axis=1) if specs else own
                fill(np.ascontiguousarray(joined, np.float64), earlier)

        return run
