"""Loads a kernel's machine code and calls it. Needs neither JAX nor the compiler."""

import ctypes
from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
import numpy as np

from sweepx.engine import host
from sweepx.engine.signature import Arrays, CompiledKernel, Pace

_ALIGNMENT = 64  # Of scratch memory, in bytes. See `llvm/cpu.py` for the entry point's arguments.
_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64)


def target_machine() -> Any:
    """LLVM's code generator for this CPU, with all of its features."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = host.processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu=name, features=features, opt=2, jit=True)


class LanesRunner:
    """Calls a kernel through ctypes, which releases the GIL. Concurrent calls get separate scratch."""

    def __init__(self, compiled: CompiledKernel) -> None:
        self.group: int = compiled.details["width"]
        self.pace = Pace(self.group)
        self._names = list(compiled.outputs)
        self._scratch_bytes = compiled.details["scratch_bytes"]
        self._idle_scratch: list[np.ndarray] = []
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(compiled.code))
        self._engine.finalize_object()
        self._code = compiled.code  # LLVM reads the object in place.
        address = self._engine.get_function_address(compiled.details["entry"])
        if not address:
            raise RuntimeError("the kernel's machine code has no entry point")
        self._function = _SIGNATURE(address)

    def bind(self, shared: Arrays) -> Callable[[np.ndarray, Arrays], None]:
        def run(rows: np.ndarray, results: Arrays) -> None:
            arrays = [*shared.values(), rows, *[results[name] for name in self._names]]
            pointers = (ctypes.c_void_p * len(arrays))(*[array.ctypes.data for array in arrays])
            try:
                scratch = self._idle_scratch.pop()
            except IndexError:
                scratch = np.zeros(self._scratch_bytes + _ALIGNMENT, np.uint8)
            start = scratch.ctypes.data
            self._function(start + -start % _ALIGNMENT, pointers, len(rows))
            self._idle_scratch.append(scratch)

        return run
