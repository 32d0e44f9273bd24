"""Keeps NumPy's linear algebra on one thread while a loop on the host, or an analysis, runs.

OpenBLAS shares a matrix of a hundred rows among threads, which spin while they wait for each other. That
gains little at this size, and if another process wants a core too, each call takes many times as long.
"""

import contextlib
import ctypes
import itertools
import threading
from collections.abc import Iterator
from functools import cache
from typing import Any

_lock = threading.Lock()
#: The thread count that each user found. The count belongs to the process, so the last to leave restores it.
_found: list[int] = []


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Does nothing where NumPy has another library than OpenBLAS, or hides it, as on Windows."""
    if (functions := openblas_threads()) is None:
        yield
        return
    get_count, set_count = functions
    with _lock:
        _found.append(get_count())
        set_count(1)
    try:
        yield
    finally:
        with _lock:
            set_count(_found.pop())


@cache
def openblas_threads() -> tuple[Any, Any] | None:
    """OpenBLAS's functions to get and to set its number of threads."""
    try:
        from numpy.linalg import _umath_linalg

        # A symbol is also looked for in the libraries that the extension links to.
        library = ctypes.CDLL(_umath_linalg.__file__)
    except (ImportError, OSError):
        return None
    for prefix, suffix in itertools.product(("scipy_openblas", "openblas"), ("64_", "")):
        with contextlib.suppress(AttributeError):
            return library[f"{prefix}_get_num_threads{suffix}"], library[f"{prefix}_set_num_threads{suffix}"]
    return None
