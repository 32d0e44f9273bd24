"""The `xla` back end: `jit(vmap(f))` over chunks of one fixed size, on every device of this process."""

import math
import pickle
import threading
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable
from jax.extend.core import jaxpr_as_fun, jaxprs_in_params
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from sweepx.engine import host
from sweepx.engine.signature import Arrays, CompiledKernel, Pace, TracedFunction

# Under vmap a loop runs until the slowest row of the chunk is done, so a CPU's chunk is just large enough
# for XLA to vectorise.
_CPU_CHUNK = 64
_ACCELERATOR_CHUNK = 16384
_HOST_CHUNK_BYTES = 2**28
_SHARE_OF_DEVICE_MEMORY = 1 / 8
_CHUNKS_ON_ACCELERATOR = 2  # One runs while the other is copied.
_ROWS = PartitionSpec("rows")


class XlaRunner:
    """Calls an XLA executable chunk by chunk, with a limit on the chunks in flight to bound their memory."""

    def __init__(self, executable: Any, names: list[str], chunk: int) -> None:
        self._executable = executable
        self._names = names
        self.group, self.pace = chunk, Pace(chunk)
        on_cpu = jax.default_backend() == "cpu"
        self._in_flight = threading.Semaphore(host.usable_cores() if on_cpu else _CHUNKS_ON_ACCELERATOR)

    def bind(self, shared: Arrays) -> Callable[[np.ndarray, Arrays], None]:
        with jax.enable_x64(True):
            on_device = jax.device_put(list(shared.values()), NamedSharding(_mesh(), PartitionSpec()))

        def run(rows: np.ndarray, results: Arrays) -> None:
            for start in range(0, len(rows), self.group):
                chunk = rows[start : start + self.group]
                # Repeat the last row: a shorter chunk would be compiled anew, and might round differently.
                padded = chunk.take(np.arange(self.group), axis=0, mode="clip")
                with self._in_flight, jax.enable_x64(True):
                    values = jax.device_get(self._executable(padded, *on_device))
                for name, value in zip(self._names, values, strict=True):
                    results[name][start : start + len(chunk)] = value[: len(chunk)]

        return run


def build(traced: TracedFunction, chunk: int | None) -> tuple[CompiledKernel, XlaRunner]:
    """Compiles for `chunk` rows on each device, or for a number that suits the device's memory.

    The kernel's `code` is empty if it cannot be cached, as when the function calls back into Python.
    """
    mesh = _mesh()
    chunk = (chunk or _default_chunk(traced)) * mesh.size
    splits = (_ROWS, *[PartitionSpec()] * len(traced.shared))
    function = jax.vmap(jaxpr_as_fun(traced.jaxpr), in_axes=(0, *[None] * len(traced.shared)))
    if mesh.size > 1:  # Each device then runs its own loops, and waits for no other.
        function = jax.shard_map(function, mesh=mesh, in_specs=splits, out_specs=_ROWS, check_vma=False)
    specs = [((chunk, traced.row_size), "float64"), *traced.shared.values()]
    with jax.enable_x64(True):
        jitted = jax.jit(function, in_shardings=[NamedSharding(mesh, split) for split in splits])
        lowered = jitted.lower(*[jax.ShapeDtypeStruct(*spec) for spec in specs])
        text = lowered.as_text()
        executable = lowered.compile(compiler_options=_options(text))
    code = b"" if "callback" in text else _serialise(executable)
    details = {"chunk": chunk, "devices": _devices(), "lapack": "@lapack_" in text}
    return CompiledKernel("xla", traced.outputs, code, details), XlaRunner(
        executable, list(traced.outputs), chunk
    )


def load(compiled: CompiledKernel) -> XlaRunner:
    """Loads a cached kernel. Raises `RuntimeError` if it does not fit this process's devices."""
    if compiled.details["devices"] != _devices():
        raise RuntimeError("the kernel was compiled for other devices")
    if compiled.details["lapack"]:
        # JAX finds the LAPACK routines while it lowers a call to one; without them the code crashes.
        jax.jit(jax.lax.linalg.lu).lower(np.eye(2, dtype=np.float32))
    code, inputs, outputs = pickle.loads(compiled.code)
    with jax.enable_x64(True):
        executable = serialize_executable.deserialize_and_load(
            code, inputs, outputs, execution_devices=jax.local_devices()
        )
    return XlaRunner(executable, list(compiled.outputs), compiled.details["chunk"])


def _options(text: str) -> dict[str, Any]:
    """XLA's compiler options for the module with this text: on a CPU, to use the widest vector registers."""
    # With vectors of 512 bits, the XLA of JAX 0.10 computes wrong arctangents.
    if jax.default_backend() != "cpu" or "atan" in text:
        return {}
    return {"xla_cpu_prefer_vector_width": 64 * host.native_width()}


def _devices() -> list[str]:
    return [device.device_kind for device in jax.local_devices()]


def _mesh() -> Mesh:
    return Mesh(np.array(jax.local_devices()), ("rows",))


def _default_chunk(traced: TracedFunction) -> int:
    """Rows for each device: the usual number, or fewer if the outputs and temporaries would not fit."""
    if jax.default_backend() == "cpu":
        most, room = _CPU_CHUNK, _HOST_CHUNK_BYTES
    else:
        memory = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit")
        most, room = (
            _ACCELERATOR_CHUNK,
            int(memory * _SHARE_OF_DEVICE_MEMORY) if memory else _HOST_CHUNK_BYTES,
        )
    outputs = sum(math.prod(spec.shape) for spec in traced.outputs.values())
    return max(2, min(most, room // (8 * (1 + outputs + _largest_equation(traced.jaxpr.jaxpr, {})))))


def _largest_equation(jaxpr: Any, known: dict[Any, int]) -> int:
    """The most elements that any one equation outputs for one sample. For a loop, that is all it carries."""
    if jaxpr not in known:
        sizes = [sum(getattr(result.aval, "size", 0) for result in eqn.outvars) for eqn in jaxpr.eqns]
        sizes += [
            _largest_equation(inner, known) for eqn in jaxpr.eqns for inner in jaxprs_in_params(eqn.params)
        ]
        known[jaxpr] = max(sizes, default=0)
    return known[jaxpr]


def _serialise(executable: Any) -> bytes:
    try:
        return pickle.dumps(serialize_executable.serialize(executable))
    except (ValueError, TypeError, RuntimeError, pickle.PicklingError):
        return b""
