import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from sweepx.engine import compile_kernel
from sweepx.engine.grouping import alike_together


def spread(rows):
    return np.ptp(rows.reshape(-1, 4, rows.shape[1]), axis=1).mean()


def test_random_rows_get_nearer_neighbours_and_a_grid_stays():
    rows = np.random.default_rng(0).random((4096, 3)) * [1, 0, 1]
    assert spread(rows[alike_together(rows, 4)]) < spread(rows) / 10
    grid = np.stack(np.meshgrid(np.arange(4.0), np.arange(1024.0), indexing="ij"), -1).reshape(-1, 2)
    assert alike_together(grid, 4) is None


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.integers(1, 300), st.integers(0, 12), st.integers(0, 99))
def test_every_row_comes_once(count, columns, seed):
    rows = np.random.default_rng(seed).choice([0, 1, 2.5, np.inf, np.nan], (count, columns))
    order = alike_together(rows, 4)
    assert order is None or sorted(order) == list(range(count))


def test_results_come_back_in_the_order_of_the_rows():
    rows = np.random.default_rng(0).random((1001, 2))
    assert alike_together(rows, 8) is not None
    kernel = compile_kernel(lambda row, shared: {"twice": 2 * row}, 2, {})
    np.testing.assert_array_equal(kernel.evaluate(rows, {})["twice"], 2 * rows)
