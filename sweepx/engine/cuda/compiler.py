"""Compiles a traced function to PTX."""

from collections.abc import Sequence
from importlib import metadata
from typing import Any

import llvmlite.binding as llvm

from sweepx.engine.lanes import UnsupportedError
from sweepx.engine.lanes.compiler import optimised_program
from sweepx.engine.lanes.llvm import gpu
from sweepx.engine.lanes.lowering.interpreter import LIMITS
from sweepx.engine.signature import CompiledKernel, TracedFunction

_TRIPLE = "nvptx64-nvidia-cuda"
_OLDEST = "sm_70"  # The driver compiles it for this card or any later one, so one kernel serves them all.
_LIBRARY_PREFIX = "__nv_"


def build(traced: TracedFunction, limits: Sequence[int] = LIMITS) -> CompiledKernel:
    """Raises as `optimised_program` does."""
    text, scratch_bytes = gpu.emit_module(
        optimised_program(traced, limits, gpu.REGISTERS), len(traced.shared)
    )
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    machine = llvm.Target.from_triple(_TRIPLE).create_target_machine(cpu=_OLDEST, opt=2)
    with llvm.create_context() as context, llvm.parse_assembly(text, context) as module:
        module.triple, module.data_layout = _TRIPLE, str(machine.target_data)
        _link_library(module, context)
        module.verify()
        passes = llvm.create_new_module_pass_manager()
        passes.add_global_dead_code_eliminate_pass()
        passes.add_sroa_pass()
        passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
        code = machine.emit_assembly(module).encode()
    details = {"scratch_bytes": scratch_bytes, "entry": gpu.ENTRY, "block": gpu.BLOCK}
    return CompiledKernel("cuda", traced.outputs, code, details)


def _link_library(module: Any, context: Any) -> None:
    """Binds calls of the C library, such as `sin`, to NVIDIA's libdevice."""
    called = [each for each in module.functions if each.is_declaration and not each.name.startswith("llvm.")]
    if not called:
        return
    library = llvm.parse_bitcode(_libdevice(called[0].name), context)
    for function in called:
        function.name = _LIBRARY_PREFIX + function.name
    library.triple, library.data_layout = module.triple, module.data_layout
    module.link_in(library)
    for value in (*module.functions, *module.global_variables):
        if value.name != gpu.ENTRY and not value.is_declaration:
            value.linkage = "internal"


def _libdevice(needed_for: str) -> bytes:
    try:
        files = metadata.files("nvidia-nvvm") or []
    except metadata.PackageNotFoundError:
        files = []
    for file in files:
        if file.name == "libdevice.10.bc":
            return file.read_binary()
    raise UnsupportedError(f"{needed_for} without the package nvidia-nvvm, which `sweepx[cuda]` installs")
