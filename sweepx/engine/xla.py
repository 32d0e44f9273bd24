"""The `xla` back end: `jit(vmap(f))` over chunks of one fixed size."""

import math
import pickle
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable
from jax.extend.core import jaxpr_as_fun

from sweepx.engine import host
from sweepx.engine.signature import Arrays, Compiled, Traced

# A chunk waits for its slowest member, so on a CPU it is only as large as vectorising needs.
_CPU_CHUNK = 64
_ACCELERATOR_CHUNK = 16384
_MOST_CHUNK_BYTES = 2**28


class XlaRunner:
    def __init__(self, executable: Any, names: list[str], chunk: int) -> None:
        self._executable = executable
        self._names = names
        self.group = chunk

    def bind(self, shared: Arrays) -> Callable[[np.ndarray, Arrays], None]:
        with jax.enable_x64(True):
            on_device = [jax.device_put(array) for array in shared.values()]

        def run(rows: np.ndarray, results: Arrays) -> None:
            for start in range(0, len(rows), self.group):
                chunk = rows[start : start + self.group]
                # Another shape would mean another compilation, and other last bits.
                padded = chunk.take(np.arange(self.group), axis=0, mode="clip")
                with jax.enable_x64(True):
                    values = self._executable(padded, *on_device)
                for name, value in zip(self._names, values, strict=True):
                    results[name][start : start + len(chunk)] = np.asarray(value)[: len(chunk)]

        return run


def build(traced: Traced, chunk: int | None) -> tuple[Compiled, XlaRunner]:
    """Compiles. The code is empty if it cannot be stored, as when it calls back into Python."""
    chunk = chunk or _default_chunk(traced)
    batched = jax.vmap(jaxpr_as_fun(traced.jaxpr), in_axes=(0, *[None] * len(traced.shared)))
    rows = jax.ShapeDtypeStruct((chunk, traced.row_size), np.float64)
    shared = [jax.ShapeDtypeStruct(*spec) for spec in traced.shared.values()]
    options: dict[str, Any] = {}
    if jax.default_backend() == "cpu":
        options["xla_cpu_prefer_vector_width"] = 64 * host.native_width()
    with jax.enable_x64(True):
        lowered = jax.jit(batched).lower(rows, *shared)
        executable = lowered.compile(compiler_options=options)
    text = lowered.as_text()
    code = b"" if "callback" in text else _serialise(executable)
    compiled = Compiled("xla", traced.outputs, code, {"chunk": chunk, "lapack": "@lapack_" in text})
    return compiled, XlaRunner(executable, list(traced.outputs), chunk)


def load(compiled: Compiled) -> XlaRunner:
    if compiled.details["lapack"]:
        # JAX finds the LAPACK routines while it lowers a call to one; without them the code crashes.
        jax.jit(jax.lax.linalg.lu).lower(np.eye(2, dtype=np.float32))
    code, inputs, outputs = pickle.loads(compiled.code)
    with jax.enable_x64(True):
        executable = serialize_executable.deserialize_and_load(
            code, inputs, outputs, execution_devices=jax.local_devices()[:1]
        )
    return XlaRunner(executable, list(compiled.outputs), compiled.details["chunk"])


def _default_chunk(traced: Traced) -> int:
    most = _CPU_CHUNK if jax.default_backend() == "cpu" else _ACCELERATOR_CHUNK
    row_bytes = 8 * (1 + sum(math.prod(spec.shape) for spec in traced.outputs.values()))
    return max(2, min(most, _MOST_CHUNK_BYTES // row_bytes))


def _serialise(executable: Any) -> bytes:
    try:
        return pickle.dumps(serialize_executable.serialize(executable))
    except (ValueError, TypeError, RuntimeError, pickle.PicklingError):
        return b""
