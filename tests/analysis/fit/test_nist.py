"""Nonlinear regression problems of NIST's Statistical Reference Datasets (StRD), from both of their starts.

The numbers are NIST's, a work of the US government, read from public copies of its files of the same names.
"""

import jax.numpy as jnp
import numpy as np
import pytest
from fit_helpers import curve, fitted, study_of


def numbers(text):
    return np.array(text.split(), float)


def saturating(p):
    return p.b1 * (1 - jnp.exp(-p.b2 * p.x))


# For each parameter: start 1, start 2, the certified estimate and its certified standard deviation.
PROBLEMS = {
    "Misra1a (lower)": (
        saturating,
        [(500, 250, 2.3894212918e02, 2.7070075241e00), (0.0001, 0.0005, 5.5015643181e-04, 7.2668688436e-06)],
        numbers("77.6 114.9 141.1 190.8 239.9 289.0 332.8 378.4 434.8 477.3 536.8 593.1 689.1 760.0"),
        numbers("10.07 14.73 17.94 23.93 29.61 35.18 40.02 44.82 50.76 55.05 61.01 66.40 75.47 81.78"),
    ),
    "MGH17 (average)": (
        lambda p: p.b1 + p.b2 * jnp.exp(-p.x * p.b4) + p.b3 * jnp.exp(-p.x * p.b5),
        [
            (50, 0.5, 3.7541005211e-01, 2.0723153551e-03),
            (150, 1.5, 1.9358469127e00, 2.2031669222e-01),
            (-100, -1, -1.4646871366e00, 2.2175707739e-01),
            (1, 0.01, 1.2867534640e-02, 4.4861358114e-04),
            (2, 0.02, 2.2122699662e-02, 8.9471996575e-04),
        ],
        10.0 * np.arange(33),
        numbers(
            ".844 .908 .932 .936 .925 .908 .881 .850 .818 .784 .751 .718 .685 .658 .628 .603 .580 .558 .538 "
            ".522 .506 .490 .478 .467 .457 .448 .438 .431 .424 .420 .414 .411 .406"
        ),
    ),
    "BoxBOD": (
        saturating,
        [(1, 100, 2.1380940889e02, 1.2354515176e01), (1, 0.75, 5.4723748542e-01, 1.0455993237e-01)],
        numbers("1 2 3 5 7 10"),
        numbers("109 149 149 191 213 224"),
    ),
    "MGH09 (higher)": (
        lambda p: p.b1 * (p.x**2 + p.x * p.b2) / (p.x**2 + p.x * p.b3 + p.b4),
        [
            (25, 0.25, 1.9280693458e-01, 1.1435312227e-02),
            (39, 0.39, 1.9128232873e-01, 1.9633220911e-01),
            (41.5, 0.415, 1.2305650693e-01, 8.0842031232e-02),
            (39, 0.39, 1.3606233068e-01, 9.0025542308e-02),
        ],
        numbers("4 2 1 .5 .25 .167 .125 .1 .0833 .0714 .0625"),
        numbers(".1957 .1947 .1735 .16 .0844 .0627 .0456 .0342 .0323 .0235 .0246"),
    ),
    "MGH10 (higher)": (
        lambda p: p.b1 * jnp.exp(p.b2 / (p.x + p.b3)),
        [
            (2, 0.02, 5.6096364710e-03, 1.5687892471e-04),
            (400000, 4000, 6.1813463463e03, 2.3309021107e01),
            (25000, 250, 3.4522363462e02, 7.8486103508e-01),
        ],
        50 + 5.0 * np.arange(16),
        numbers("34780 28610 23650 19630 16370 13720 11540 9744 8261 7030 6005 5147 4427 3820 3307 2872"),
    ),
}


@pytest.mark.parametrize("start", ["far", "near"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_certified_estimates_and_standard_errors_to_six_digits(name, start):
    function, table, x, y = PROBLEMS[name]
    starts = {f"b{number}": float(row[start == "near"]) for number, row in enumerate(table, 1)}
    model = curve(function, **dict.fromkeys(starts, 1.0))
    # From the far start of the two hardest, a single search runs off to infinity.
    count = 16 if start == "far" and "higher" in name else 1
    fit = fitted(study_of(model, {"x": x, "y": y}, starts, starts=count, profiles=False))
    assert fit.converged.item()
    np.testing.assert_allclose(fit.estimate, np.array(table)[:, 2], rtol=5e-7)
    np.testing.assert_allclose(fit.std_error, np.array(table)[:, 3], rtol=5e-7)
