import jax.numpy as jnp
import numpy as np
from fit_helpers import curve, fitted, study_of
from numpy.testing import assert_allclose
from scipy.optimize import least_squares

X = np.linspace(0.2, 6, 20)


def test_a_search_converges_where_two_rates_of_a_chain_are_equal():
    """Data with a longer lag are fitted best by equal rates, where the Jacobian is singular."""

    def two_steps(p):
        gap = (p.a - p.b) * p.x / 2
        ratio = 1 + gap**2 / 6 + gap**4 / 120 + gap**6 / 5040  # sinh(gap) / gap
        return p.top * p.x * jnp.exp(-(p.a + p.b) * p.x / 2) * ratio

    y = X**3 * np.exp(-2 * X)
    estimate = {name: {"start": start, "min": 0.01} for name, start in {"a": 0.7, "b": 1.2, "top": 1}.items()}
    model = curve(two_steps, a=1.0, b=1.0, top=1.0)
    fit = fitted(study_of(model, {"x": X, "y": y}, estimate, errors=0.01, starts=1, profiles=False))
    equal = least_squares(lambda v: (v[1] * X * np.exp(-v[0] * X) - y) / 0.01, [1, 1], xtol=1e-14, ftol=1e-14)
    assert fit.converged and fit.start_outcome.item() == 0
    assert_allclose(fit.cost, 2 * equal.cost, atol=1e-4)


def test_a_search_leaves_the_plateau_where_a_process_is_switched_off():
    model = curve(lambda p: p.c + jnp.exp(-p.k * p.x), c=1.0, k=1.0)
    estimate = {"c": 1, "k": {"start": 1e3, "min": 1e-3, "max": 1e3}}
    fit = fitted(
        study_of(model, {"x": X, "y": 2 + np.exp(-0.5 * X)}, estimate, errors=0.01, starts=1, profiles=False)
    )
    assert_allclose(fit.estimate, [2, 0.5], rtol=1e-6)
