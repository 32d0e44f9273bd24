import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st
from jax import lax

from sweepx.engine import compile_kernel
from sweepx.errors import TooLargeError
from sweepx.solvers.linear.base import Dense
from sweepx.solvers.linear.select import linear_solver
from sweepx.solvers.linear.sparse import Sparse
from sweepx.solvers.linear.sparse.bordered import Bordered
from sweepx.solvers.linear.sparse.by_target import UnrolledOnLanes
from sweepx.solvers.linear.sparse.full import FullLU
from sweepx.solvers.linear.sparse.ordering import colour_columns, order_pivots
from sweepx.solvers.linear.sparse.pattern import jacobian_pattern
from sweepx.solvers.linear.sparse.tables import TabledLU
from sweepx.solvers.linear.sparse.unrolled import UnrolledLU

N = 12
BAND = np.triu(np.tril(np.ones((N, N)), 1), -2)
SCALAR = jax.ShapeDtypeStruct((), np.float64)


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


def stoichiometry(y, k):
    matrix = jnp.array([[k, 0.0, 0.0], [0.0, 1 / k, -1.0], [0.0, 0.0, 2.0]])
    return (jnp.exp(y.reshape(4, 3)) @ matrix).ravel()


FUNCTIONS = {
    "diffusion": lambda y, k: k * jnp.diff(jnp.pad(y, 1), 2),
    "constant matrix": lambda y, k: BAND @ y**2,
    "matrix with parameters": stoichiometry,
    "batched product": lambda y, k: jnp.einsum(
        "bi,bj->bij", y[:6].reshape(3, 2), y[6:].reshape(3, 2)
    ).ravel(),
    "min": lambda y, k: jnp.minimum(y, jnp.roll(y, 1)),
    "mask": lambda y, k: jnp.where(jnp.arange(N) < 5, y[::-1], y[0]),
    "gather": lambda y, k: y[np.arange(N) * 5 % N] * y[-1],
    "scatter": lambda y, k: y.at[np.array([1, 1, 4])].add(y[7:10]).at[2].set(k),
    "cumulative": lambda y, k: jnp.cumsum(y) + lax.cumsum(y * (np.arange(N) > 8), reverse=True),
    "sum": lambda y, k: (y.reshape(3, 4) / y.reshape(3, 4).sum(axis=0)).T.ravel(),
    "stack": lambda y, k: jnp.stack([a * b for a, b in zip(y, jnp.tile(y[:3], 4), strict=True)]),
    "cond": lambda y, k: lax.cond(k > 0, jnp.sin, jnp.flip, y),
    "scan": lambda y, k: lax.scan(lambda last, x: (x, x * last), k, y, reverse=True)[1],
    "stopped": lambda y, k: y * lax.stop_gradient(y.sum()),
}


def probed(function):
    draw = np.random.default_rng(0).normal
    jacobians = jax.jit(jax.vmap(jax.jacfwd(function)))(draw(size=(40, N)), draw(size=40))
    return np.any(np.asarray(jacobians) != 0, axis=0)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_pattern_is_the_union_over_many_points(name):
    np.testing.assert_array_equal(jacobian_pattern(FUNCTIONS[name], N, SCALAR), probed(FUNCTIONS[name]))


@pytest.mark.parametrize("function", [lambda y, k: jnp.sort(y), lambda y, k: y * y[jnp.argmax(y)]])
def test_an_operation_without_a_rule_loses_no_entry(function):
    assert (jacobian_pattern(function, N, SCALAR) >= probed(function)).all()


def test_a_pattern_that_would_fill_the_memory_is_refused():
    with pytest.raises(TooLargeError, match=r"shape \(4000, 4000\)"):
        jacobian_pattern(lambda y: jnp.sin(y[:, None] - y).sum(axis=1), 4000)


def test_a_band_needs_its_width_in_colours_and_an_arrow_no_fill():
    assert colour_columns(BAND > 0).max() + 1 == 4
    arrow = np.eye(N, dtype=bool)
    arrow[0] = arrow[:, 0] = True
    assert sum(len(pivot.below) + len(pivot.right) for pivot in order_pivots(arrow)) == 2 * (N - 1)


def random_matrix(size, density, seed):
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(size, size)) * (random.random((size, size)) < density)
    return matrix - np.diag(np.abs(matrix).sum(axis=1) + 0.1)


def solver_for(matrix, mass=None):
    solver = Sparse(matrix != 0, mass)
    return solver, matrix[solver.rows, solver.columns]


@settings(max_examples=6, derandomize=True, deadline=None)
@given(st.integers(1, 60), st.floats(0, 0.4), st.integers(0, 99))
def test_solves_agree_with_lapack(size, density, seed):
    matrix = random_matrix(size, density, seed)
    solver, _ = solver_for(matrix)
    diagonal, b = np.random.default_rng(seed).random((2, size))

    @jax.jit
    def solve(b):
        _, jacobian = solver.linearise(lambda y: matrix @ y, b)
        return solver.solve(solver.factor(jacobian, diagonal), b)

    np.testing.assert_allclose(solve(b), np.linalg.solve(np.diag(diagonal) - matrix, b), rtol=1e-10)


@settings(max_examples=6, derandomize=True, deadline=None)
@given(st.integers(1, 12), st.floats(0, 1), st.integers(0, 99))
def test_small_solves_and_products_agree_with_lapack(size, density, seed):
    matrix = random_matrix(size, density, seed)
    diagonal, b = np.random.default_rng(seed).random((2, size))
    for solver, jacobian in ((Dense(), matrix), solver_for(matrix)):
        x, product = jax.jit(lambda m, b, s=solver: (s.solve(s.factor(m, diagonal), b), s.times(m, b)))(
            jacobian, b
        )
        np.testing.assert_allclose(x, np.linalg.solve(np.diag(diagonal) - matrix, b), rtol=1e-10)
        np.testing.assert_allclose(product, matrix @ b, atol=1e-13)


@pytest.mark.parametrize(
    ("size", "density", "program"),
    [(12, 0.2, UnrolledLU), (40, 0.04, UnrolledOnLanes), (150, 0.015, TabledLU), (30, 0.7, FullLU)],
)
def test_the_lu_is_chosen_by_its_cost(size, density, program):
    matrix, b = random_matrix(size, density, 0), np.arange(size) + 1.0
    solver, jacobian = solver_for(matrix)
    assert isinstance(solver.program, program)

    def solve(b, shared):
        x = solver.solve(solver.factor(jacobian * b[0], 0 * b), b)
        return {"x": x, "back": solver.times(jacobian * b[0], x)}

    for found in (jax.jit(solve)(b, {}), compile_kernel(solve, size, {}, backend="lanes").evaluate([b], {})):
        np.testing.assert_allclose(found["x"].ravel(), np.linalg.solve(-matrix, b), rtol=1e-10)
        np.testing.assert_allclose(found["back"].ravel(), -b, rtol=1e-10)


WEIGHTS = np.linspace(1, 2, 60)
SUMS = {
    "a mean": lambda y: -y * WEIGHTS - y * jnp.mean(y),
    "a product": lambda y: -y - jnp.sin(y) * (WEIGHTS @ y**2) / 60,
    "a sum in a sum": lambda y: -y * (1 + jnp.mean((y - jnp.mean(y)) ** 2)),
    "column sums": lambda y: -y - (y.reshape(20, 3) / y.reshape(20, 3).sum(axis=0)[::-1]).ravel(),
}


@pytest.mark.parametrize("name", SUMS)
def test_states_coupled_through_long_sums_stay_sparse(name):
    rates = jax.jit(SUMS[name])
    solver = linear_solver(lambda t, y, mode, args: rates(y), np.ones(60), None, None)
    y, b, diagonal = np.random.default_rng(0).random((3, 60))

    def run(y, shared):
        value, jacobian = solver.linearise(rates, y)
        x = solver.solve(solver.factor(jacobian, diagonal), b)
        return {"value": value, "x": x, "product": solver.times(jacobian, b), "entries": jacobian}

    matrix = jax.jit(jax.jacfwd(rates))(y)
    expected = rates(y), np.linalg.solve(np.diag(diagonal) - matrix, b), matrix @ b, matrix
    *results, entries = (array[0] for array in compile_kernel(run, 60, {}).evaluate([y], {}).values())
    for found, exact in zip([*results, solver.to_dense(entries, np)], expected, strict=True):
        np.testing.assert_allclose(found, exact, rtol=1e-10, atol=1e-13)
    assert isinstance(solver, Bordered)
    assert solver.colours <= 4
    assert solver.operations < 10 * 60


def test_algebraic_rows_need_not_hold_their_own_unknowns():
    matrix = np.array([[-1.0, 2, 0, 1], [1, 0, 3, 0], [0, 2, 0, 0], [-1, 0, 0, 0]])
    mass, b = np.array([1.0, 0, 0, 1]), np.arange(4.0)
    solver, jacobian = solver_for(matrix, mass)
    for diagonal in (mass, 0 * mass):
        x = jax.jit(lambda d: solver.solve(solver.factor(jacobian, d), b))(diagonal)
        np.testing.assert_allclose(x, np.linalg.solve(np.diag(diagonal) - matrix, b), atol=1e-14)


def test_derivative_of_a_solve():
    def rates(y, k):
        return k * jnp.diff(jnp.pad(y, 1), 2) - y**3

    solver, y = Sparse(jacobian_pattern(rates, 30, SCALAR)), np.linspace(0, 1, 30)

    def sparse(k):
        value, jacobian = solver.linearise(lambda y: rates(y, k), y * k)
        return solver.solve(solver.factor(jacobian, jnp.full(30, k)), value)

    def dense(k):
        return jnp.linalg.solve(k * np.eye(30) - jax.jacfwd(rates)(y * k, k), rates(y * k, k))

    np.testing.assert_allclose(jax.jit(jax.jacfwd(sparse))(1.3), jax.jit(jax.jacfwd(dense))(1.3), atol=1e-12)


SIZE = 60
CHAIN = np.abs(np.subtract.outer(np.arange(SIZE), np.arange(SIZE))) <= 1
MASS = np.where(np.arange(SIZE) % 10 == 9, 0.0, 1.0)
ALL = np.ones(SIZE, dtype=bool)


@pytest.fixture(scope="module")
def rightmost():
    solver = Sparse(CHAIN)

    @jax.jit
    def run(matrix, keep, change):
        def leading(matrix):
            return solver.rightmost(matrix[solver.rows, solver.columns], MASS, jnp.ones(SIZE), keep)

        found, tangent = jax.jvp(leading, (matrix,), (change,))
        return found, tangent.value

    return lambda matrix, keep=ALL, change=0.0 * CHAIN: run(matrix, keep, change)


def stiff_chain(seed, slowest=-2):
    random = np.random.default_rng(seed)
    matrix = CHAIN * random.uniform(-0.45, 0.45, (SIZE, SIZE))
    np.fill_diagonal(matrix, -1)
    return matrix * 10 ** random.uniform(slowest, slowest + 6, (SIZE, 1))


def by_lapack(matrix, keep=ALL):
    values = scipy.linalg.eigvals(matrix[np.ix_(keep, keep)], np.diag(MASS[keep]))
    return values[np.isfinite(values)].real.max()


@pytest.mark.parametrize("slowest", [-6, -2, 1])
def test_rightmost_agrees_with_lapack_on_any_scale_of_time(rightmost, slowest):
    for seed in range(30):
        matrix = stiff_chain(seed, slowest)
        assert rightmost(matrix)[0].value == pytest.approx(by_lapack(matrix), rel=1e-6)


@pytest.mark.parametrize("period", [30, 3, 0.3])
def test_a_planted_oscillation_is_found(rightmost, period):
    matrix, turn = stiff_chain(1), 2 * np.pi / period
    matrix[20:22] = 0
    matrix[20:22, 20:22] = [[0.05 * turn, turn], [-turn, 0.05 * turn]]
    found, _ = rightmost(matrix)
    assert found.oscillates
    assert found.value == pytest.approx(0.05 * turn, rel=1e-3)


def test_held_states_are_left_out(rightmost):
    matrix = stiff_chain(2)
    matrix[5, 5] = 3.0
    assert rightmost(matrix)[0].value == pytest.approx(by_lapack(matrix), rel=1e-6)
    for keep in (np.arange(SIZE) != 5, np.arange(SIZE) < 3):
        assert rightmost(matrix, keep)[0].value == pytest.approx(by_lapack(matrix, keep), rel=1e-6)


def test_derivative_of_the_rightmost_eigenvalue(rightmost):
    matrix = stiff_chain(3)
    change = matrix * np.random.default_rng(0).normal(size=matrix.shape)
    expected = (by_lapack(matrix + 1e-4 * change) - by_lapack(matrix - 1e-4 * change)) / 2e-4
    assert rightmost(matrix, change=change)[1] == pytest.approx(expected, rel=1e-4)
