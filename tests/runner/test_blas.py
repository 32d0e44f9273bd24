"""Linear algebra on the host keeps to one thread, and only while a host stage runs."""

import pytest

from sweepx.runner.blas import one_blas_thread, openblas_threads


def test_the_count_of_threads_is_restored_when_the_last_of_overlapping_users_leaves():
    if (functions := openblas_threads()) is None:
        pytest.skip("NumPy's OpenBLAS cannot be reached")
    get_count, set_count = functions
    before, first, second = get_count(), one_blas_thread(), one_blas_thread()
    set_count(2)
    try:
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert get_count() == 1
        second.__exit__(None, None, None)
        assert get_count() == 2
    finally:
        set_count(before)
