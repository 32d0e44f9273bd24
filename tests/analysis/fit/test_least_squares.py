"""The batched search against SciPy, and what it does when the model fails."""

import jax.numpy as jnp
import numpy as np
from fit_helpers import MONOD, curve, fitted, study_of, warned
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from sweepx.analysis.fit.least_squares import Termination, minimise
from sweepx.analysis.likelihood.loss import Linearisation
from sweepx.analysis.likelihood.unknowns import Unknown, Unknowns
from sweepx.report.groups import fit as fit_tables

X = np.linspace(0.5, 8, 12)


def local(residuals, jacobian):
    cost = (residuals**2).sum(axis=1)
    return Linearisation(np.where(np.isnan(cost), np.inf, cost), residuals, jacobian, 1e-15 * cost)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(0, 10**6), st.integers(1, 6), st.integers(1, 9), st.booleans())
def test_bounded_linear_problems_reach_scipys_cost(seed, unknowns, values, repeated):
    random = np.random.default_rng(seed)
    matrix = random.standard_normal((values, unknowns)) * 10.0 ** random.uniform(-2, 2, unknowns)
    matrix[:, -1] = matrix[:, 0] if repeated else matrix[:, -1]
    target, (low, high) = (
        3 * random.standard_normal(values),
        np.sort(random.uniform(-2, 2, (2, unknowns)), axis=0),
    )
    box = Unknowns([Unknown(str(i), low[i], low[i], high[i]) for i in range(unknowns)])

    def evaluate(x, rows):
        assert ((low <= x) & (x <= high)).all()
        return local(x @ matrix.T - target, np.tile(matrix, (len(x), 1, 1)))

    found = minimise(evaluate, box, box.starts(0, 4, 4, seed), 1e-12, 100)
    assert (found.outcome == Termination.CONVERGED).all()
    best = 2 * lsq_linear(matrix, target, (low, high), "bvls", 1e-14).cost
    assert (found.cost <= best * (1 + 1e-8) + 1e-9).all()


def test_a_search_does_not_depend_on_its_neighbours():
    def rosenbrock(x, rows):
        a, b, one = *x.T, np.ones(len(x))
        return local(
            np.c_[10 * (b - a**2), 1 - a], np.moveaxis([[-20 * a, 10 * one], [-one, 0 * one]], -1, 0)
        )

    box = Unknowns([Unknown("a", -1.2, -3, 3), Unknown("b", 1, -3, 3)])
    together = minimise(rosenbrock, box, box.starts(0, 9, 9, 1), 1e-20, 100)
    np.testing.assert_allclose(together.position, 1, atol=1e-9)
    alone = minimise(rosenbrock, box, box.starts(5, 6, 100, 1), 1e-20, 100)
    assert (alone.position[0] == together.position[5]).all() and alone.iterations[0] == together.iterations[5]


def test_a_trial_where_the_model_fails_only_shortens_the_step():
    tried = []

    def root(x, rows):
        tried.extend(x[:, 0])
        with np.errstate(invalid="ignore"):
            return local(np.sqrt(x - 1) - 0.1, 0.5 / np.sqrt(x - 1)[:, None])

    found = minimise(root, Unknowns([Unknown("a", 9)]), np.array([[9.0], [0.0]]), 1e-20, 100)
    assert sum(a < 1 for a in tried) > 1 and found.outcome.tolist() == [
        Termination.CONVERGED,
        Termination.MODEL_FAILED,
    ]
    np.testing.assert_allclose(found.position[0], 1.01)


def test_a_fit_that_did_not_converge_says_so_first_and_shows_no_errors():
    data = {"x": X, "y": 20 * X / (3 + X)}
    fit = fitted(study_of(MONOD, data, {"top": 0.1, "K": 50}, starts=1, max_iterations=1, errors=0.1))
    assert not fit.converged.item() and "draws" not in fit
    assert warned(fit).startswith("The fit did not converge: the best search was still improving")
    assert all(
        np.isnan(row[3]) and row[4:] == ["-", "not converged"] for row in fit_tables.estimates(fit).rows
    )


def test_a_search_that_ends_at_the_edge_of_failure_has_not_converged():
    cliff = curve(lambda p: jnp.where(p.a < 2, p.a * p.x, jnp.nan), a=1)
    fit = fitted(study_of(cliff, {"x": X, "y": 3 * X}, ["a"], errors=0.1))
    assert warned(fit).startswith(
        "The fit did not converge: the best search stopped where the cost still slopes"
    )
    assert "began where the model fails" in fit_tables.starts_in_words(fit)
