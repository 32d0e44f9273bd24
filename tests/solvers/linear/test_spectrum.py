import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from sweepx.solvers.linear.base import inverse
from sweepx.solvers.linear.spectrum import largest_multiplier, rightmost_eigenvalue

RANDOM = np.random.default_rng(1).normal(size=(200, 5, 5))
ALL = np.ones(5, bool)


def test_the_inverse_agrees_with_lapack():
    hollow = RANDOM * (1 - np.eye(5))
    assert_allclose(jax.vmap(inverse)(hollow), np.linalg.inv(hollow), rtol=1e-8, atol=1e-11)


@pytest.mark.parametrize(
    ("leading", "measure"), [(largest_multiplier, np.abs), (rightmost_eigenvalue, np.real)]
)
def test_leading_value_and_its_derivative_agree_with_lapack(leading, measure):
    def by_lapack(matrices):
        values = np.linalg.eigvals(matrices)
        return values[np.arange(len(values)), measure(values).argmax(axis=1)]

    def ours(matrix, direction):
        return jax.jvp(lambda a: leading(a, ALL), (matrix,), (direction,))

    directions, h = RANDOM[::-1], 1e-6
    got, slope = jax.jit(jax.vmap(ours))(RANDOM, directions)
    want = by_lapack(RANDOM)
    assert 40 < (want.imag != 0).sum() < 160
    assert_allclose(got.value, measure(want), rtol=1e-10, atol=1e-11)
    assert (got.oscillates == ((want.imag != 0) | ((measure is np.abs) & (want.real < 0)))).all()
    difference = measure(by_lapack(RANDOM + h * directions)) - measure(by_lapack(RANDOM - h * directions))
    assert_allclose(slope.value, difference / (2 * h), rtol=1e-5, atol=1e-7)


def test_close_multipliers_stiff_eigenvalues_and_masks():
    basis = RANDOM[0]

    def similar(values):
        return basis @ np.diag(values) @ np.linalg.inv(basis)

    assert_allclose(largest_multiplier(similar([0.995783, 0.995782, 0.5, 0, 0]), ALL).value, 0.995783, 1e-11)
    assert_allclose(rightmost_eigenvalue(similar([-1e-3, -2e-3, -1, -1e3, -1e6]), ALL).value, -1e-3, 1e-4)
    assert largest_multiplier(np.eye(5, k=1), ALL).value == 0
    assert_allclose(rightmost_eigenvalue(np.diag([3.0, -2, -4, -5, -6]), np.arange(5) > 0).value, -2)
