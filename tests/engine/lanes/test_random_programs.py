"""Seeded random programs on `lanes`, against `xla`."""

import pytest
from comparing import assert_same, normal_rows
from random_programs import SIZE, random_function


def check(seed):
    assert_same(random_function(seed), normal_rows(3 * SIZE, seed=seed), rtol=1e-9, atol=1e-10)


@pytest.mark.parametrize("seed", range(1, 7))
def test_random_program(seed):
    check(seed)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(7, 60))
def test_more_random_programs(seed):
    check(seed)
