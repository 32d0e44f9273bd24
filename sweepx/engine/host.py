"""The processor that this process runs on."""

import functools
import os


def usable_cores() -> int:
    """The cores this process may use, which a batch system may have cut to fewer than the machine's."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@functools.cache
def processor() -> tuple[str, str]:
    """LLVM's name for this CPU, and its features as one string such as "+avx,+fma,-avx512f"."""
    import llvmlite.binding as llvm

    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every system; the name then implies them.
        features = ""
    return llvm.get_host_cpu_name(), features


def native_width() -> int:
    """How many float64 values fit in a vector register."""
    features = processor()[1].split(",")
    if "+avx512f" in features:
        return 8
    return 4 if "+avx" in features else 2
