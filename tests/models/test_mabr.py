from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from gujer_helpers import ROOT, defaults
from numpy.testing import assert_allclose
from solving import rows_of, solve

import sweepx
from bench.own_models import FLUXES, MABR_RANGES, scipy_mabr
from sweepx.engine import compile_kernel
from sweepx.modelling.settings import Solve
from sweepx.models.mabr import build, model
from sweepx.problem.problem import Problem
from sweepx.problem.stability import steady_jacobian
from sweepx.runner.spot_check import spectrum

REFERENCE = pd.read_csv(Path(__file__).parents[1] / "reference" / "mabr_reference.csv")
GIVEN = {name: REFERENCE[name].to_numpy() for name in REFERENCE if name in model.parameters}
FRACTIONS = ["f_AOB", "f_Nitrobacter", "f_Nitrospira"]
PURE_AOB = {"seed_Nitrobacter": 0, "seed_Nitrospira": 0, "area_per_flow": 0, "thickness": 1e-4, "b_AOB": 0}
SATURATED = PURE_AOB | {"DO_membrane": 8, "DO_bulk": 8, "K_O2_AOB": 0}
# Keeps a half-saturation that is tiny beside the concentrations well above `atol`.
THOUSANDFOLD = SATURATED | {"density": 1e7, "DO_membrane": 8000, "DO_bulk": 8000}


def run(values, of=model, **settings):
    return solve(of, values, **{"mode": "end", "rtol": of.solve.rtol, "atol": of.solve.atol} | settings)


def random_sets(count):
    random = np.random.default_rng(2)
    return {name: random.uniform(*limits, count) for name, limits in MABR_RANGES.items()}


def test_reference_fluxes_and_fractions():
    got = run(GIVEN)
    for name in FLUXES + FRACTIONS:
        assert_allclose(
            got[name], REFERENCE[name], rtol=0, atol=0.001 if name in FLUXES else 0.005, err_msg=name
        )
    assert_allclose(got["flux_S_NH4"], got["J_NH4"], atol=1e-4)
    assert_allclose(-got["flux_S_NO3"], got["J_NO3"], atol=1e-4)
    assert_allclose(got["S_NH4"], GIVEN["S_NH4_in"] - GIVEN["area_per_flow"] * got["J_NH4"], atol=1e-4)


@pytest.mark.parametrize(
    ("values", "name", "expected"),
    [
        (SATURATED | {"K_NH4_AOB": 0.9e6, "mu_max_AOB": 0.48e6, "S_NH4_in": 1}, "J_NH4", 1.226087),
        (SATURATED | {"K_NH4_AOB": 1e-6}, "J_NH4", 1.6),
        (THOUSANDFOLD | {"K_NH4_AOB": 1e-2, "S_NH4_in": 200}, "J_NH4", 874.176),
        (PURE_AOB | {"mu_max_AOB": 0, "DO_membrane": 5}, "membrane_flux_S_O2", 7.009346),
        (SATURATED | {"K_NH4_AOB": 1e-6}, "membrane_flux_S_O2", 2.551895),
    ],
    ids=["first order", "zero order", "partly penetrated", "membrane, no reaction", "membrane, zero order"],
)
def test_closed_forms(values, name, expected):
    assert_allclose(run(values)[name], expected, rtol=1e-3)


def test_the_share_below_the_threshold_of_a_straight_profile():
    got = run(
        PURE_AOB
        | {"mu_max_AOB": 0, "DO_membrane": 5, "boundary_layer": 0, "DO_threshold": [0.01, 2, 4.99, 6]}
    )
    assert_allclose(got["low_DO_share"], [0.2, 40, 99.8, 100], atol=1e-3)


def test_a_shrinking_film_agrees_with_scipy():
    got = run({"DO_membrane": 1.0})
    assert_allclose(got["film_thickness"], 177e-6, atol=1e-6)
    assert_allclose(
        [got[name][0] for name in FLUXES], scipy_mabr(defaults(model, DO_membrane=1.0), 1e-5), atol=1e-4
    )


@pytest.mark.parametrize("count", [128, pytest.param(2000, marks=pytest.mark.slow)])
def test_random_sets_succeed_shrinking_or_not(count):
    sets = random_sets(count)
    got = run(sets)
    good = got["status"] == 0
    assert good.mean() >= 0.995
    assert np.isfinite([got[name][good] for name in FLUXES]).all()
    assert 0.1 < np.mean(got["film_thickness"] < 0.99 * sets["thickness"]) < 0.9
    assert_allclose(sum(got[name][good] for name in FRACTIONS), 1, atol=1e-3)


@pytest.mark.slow
def test_convergence_is_of_second_order_at_least():
    errors = []
    for cells in (16, 32, 64):
        got = run(GIVEN, build(cells), outputs=FLUXES, rtol=1e-6, atol=1e-8)
        errors.append(np.sqrt(np.mean([(got[name] - REFERENCE[name]) ** 2 for name in FLUXES])))
    assert (np.log2(np.divide(errors[:-1], errors[1:])) >= 2).all()


@pytest.mark.slow
def test_the_study_of_table_5_gives_the_reference():
    cube = sweepx.run(ROOT / "configs/mabr_table5.yaml")
    assert_allclose([cube[name] for name in FLUXES], REFERENCE[FLUXES][:4].T, atol=0.001)


@pytest.mark.slow
def test_derivatives_agree_with_differences():
    names, tight = (
        ["mu_max_Nitrobacter", "thickness", "age"],
        {"outputs": ["J_NO3"], "rtol": 1e-8, "atol": 1e-10},
    )
    slopes = run({}, wrt=names, outputs=["J_NO3"])["d:J_NO3"][0]
    for name, slope in zip(names, slopes, strict=True):
        value = model.parameters[name].default
        low, high = run({name: [0.999 * value, 1.001 * value]}, **tight)["J_NO3"]
        assert_allclose(slope, (high - low) / (0.002 * value), rtol=2e-3, err_msg=name)


def test_with_the_measured_thickness_almost_no_nitrate_is_made():
    got = run(
        {
            "DO_membrane": [2.2, 3.5, 5.5, 5.5],
            "DO_bulk": [0, 0, 0, 2],
            "thickness": [8e-5, 1e-4, 1e-4, 1.2e-4],
        }
    )
    assert (got["J_NO3"] < 0.1 * got["J_NH4"]).all()


def test_a_films_steady_states_are_judged_as_all_their_eigenvalues_judge_them():
    random, film = np.random.default_rng(1), build(cells=8)
    values = {name: random.uniform(*ends, 64) for name, ends in MABR_RANGES.items()}
    found = run(values, film, mode="steady", outputs=["leading_eigenvalue"])
    problem = Problem(film, Solve(rtol=film.solve.rtol, atol=film.solve.atol), FLUXES)
    kernel = compile_kernel(steady_jacobian(problem), len(problem.inputs), problem.shared)
    jacobians = kernel.evaluate(rows_of(problem, values), problem.shared)
    exact = np.array([spectrum({k: v[i] for k, v in jacobians.items()}).real.max() for i in range(64)])
    assert (exact < 0).mean() > 0.9
    # The solver's Jacobian is from its last iterate, up to 1e-6 from the root.
    is_stable = exact < -1e-14  # An eigenvalue of 0, to rounding, is `not_unique`.
    assert_allclose(found["leading_eigenvalue"], np.where(is_stable, exact, np.nan), rtol=1e-4, atol=1e-6)
