import re
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from solving import kernel_of, rows_of, solve

from bench import _sbr_by_scipy as scipy_sbr
from sweepx import Solve, Status
from sweepx.formulas.formula import parse
from sweepx.models.hybrid_sbr import model
from sweepx.problem.problem import Problem

REFERENCE = pd.read_csv(Path(__file__).parents[1] / "reference" / "sbr_steady.csv")
GIVEN = {name: REFERENCE[name].to_numpy() for name in REFERENCE if name in model.parameters}
COMPUTED = [name for name in REFERENCE if name not in GIVEN]


def assert_matches_reference(got):
    for name in COMPUTED:
        allowed = 1e-6 + 1e-4 * REFERENCE[name]
        if name == "X_NOB":
            allowed[30:] = 1e-4 * REFERENCE.X_AOB[30:]
        assert (abs(got[name] - REFERENCE[name]) <= allowed).all(), name
    assert_array_equal(got["X_NOB"] == 0, REFERENCE.X_NOB == 0)


def test_reference_orbits_multipliers_and_invasion():
    got = solve(model, GIVEN)
    assert_matches_reference(got)
    assert_array_equal(got["washout_X_NOB"], REFERENCE.X_NOB == 0)
    assert_array_equal(got["washout_X_NOB"], got["invasion_X_NOB"] < 1)
    assert_allclose(got["invasion_X_NOB"][:4], [1.00361047, 0.99612677, 0.98768074, 0.99827957], atol=3e-8)
    assert_allclose(got["leading_multiplier"][:4], [0.995783, 0.996127, 0.987681, 0.998280], atol=1e-6)
    assert_allclose(got["N2_yield"][:4], [26.6122, 82.6827, 82.6784, 82.0671], atol=1e-4)
    assert (got["invasion_X_AOB"] == np.inf).all()
    # What is wasted was grown, and each gram grown takes a fixed amount of oxygen.
    grown = GIVEN["f_WAS"] * ((3.43 / 0.18 - 1) * REFERENCE.X_AOB + (1.14 / 0.08 - 1) * REFERENCE.X_NOB)
    assert_allclose(got["O2_demand"], grown / 0.5, rtol=1e-5)


def test_xla_gives_the_same_orbits_and_exports_for_cuda_without_callbacks():
    got = solve(model, GIVEN, outputs=COMPUTED, backend="xla")
    assert_matches_reference(got)
    on_lanes = solve(model, GIVEN)
    for name in COMPUTED:
        assert_allclose(got[name], on_lanes[name], rtol=1e-6, atol=1e-6)

    problem = Problem(model, Solve())
    batched = jax.jit(jax.vmap(lambda row: problem.function(row, {})))
    module = jax.export.export(batched, platforms=["cuda"])(rows_of(problem, GIVEN)).mlir_module()
    assert "stablehlo.while" in module
    assert not re.search(r"custom_call @\w*callback", module)


@pytest.mark.parametrize(
    "width", [2, pytest.param(4, marks=pytest.mark.slow), pytest.param(8, marks=pytest.mark.slow)]
)
def test_every_vector_width_gives_the_reference(width):
    problem = Problem(model, Solve(), COMPUTED)
    assert_matches_reference(
        kernel_of(problem, width=width).evaluate(rows_of(problem, GIVEN), problem.shared)
    )


@pytest.mark.parametrize("count", [8_000, pytest.param(100_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("wide", [False, True])
def test_random_sets_converge_to_what_scipy_finds(count, wide):
    values = scipy_sbr.draw(count, wide)
    got = solve(model, values)
    assert (got["status"] != 0).mean() <= (1e-3 if wide else 0)
    solved = np.flatnonzero(got["status"] == 0)
    hardest = solved[np.argsort(got["steps"][solved])[-count // 4000 :]]
    for index in [*solved[: count // 1000], *hardest]:
        states = [got[name][index] for name in scipy_sbr.STATES]
        assert scipy_sbr.orbit_error(scipy_sbr.parameters(values, index), states) < 1e-4, index


@pytest.mark.parametrize("count", [4_000, pytest.param(100_000, marks=pytest.mark.slow)])
def test_no_set_is_lost_to_an_invasion_output(count):
    random = np.random.default_rng(0)
    kinetics = [name for name in model.parameters if name.startswith(("mu_", "K_", "Y_"))]
    values = {name: model.parameters[name].default * 1.6 ** random.uniform(-1, 1, count) for name in kinetics}
    ranges = {"DO": (0.1, 2), "f_WAS": (0.002, 0.04), "r_AMX_max": (0, 300), "S_NH4_in": (20, 58)}
    ranges |= {"S_NH4_end": (1, 4), "exchange": (0.2, 0.8)}
    got = solve(model, values | {name: random.uniform(*ends, count) for name, ends in ranges.items()})
    assert not got["status"].any()
    assert np.isnan(got["invasion_X_AOB"]).mean() < 1e-3


def test_a_sample_is_the_same_to_the_last_bit_whatever_its_neighbours():
    together = solve(model, GIVEN)
    alone = solve(model, {name: values[17] for name, values in GIVEN.items()})
    assert all(together[name][17] == alone[name][0] for name in alone)


def test_a_cycle_that_cannot_end_says_so_quickly():
    got = solve(model, {"DO": [0, 1.5, 1.5], "mu_max_AOB": [0.3, 0, 0.3], "S_NH4_end": [2, 2, 25]})
    assert list(got["status"]) == [Status.GUARD_NEVER_REACHED] * 2 + [Status.BAD_PARAMETER]
    assert got["steps"].max() < 100
    assert np.isnan(got["HRT"]).all()


def test_days_until_nob_are_gone_after_a_change_from_the_baseline():
    changes = {name: GIVEN[name][1:4] for name in ("DO", "f_WAS", "r_AMX_max")}
    baseline = {f"start.{name}": GIVEN[name][0] for name in changes}
    got = solve(
        model, changes | baseline, outputs=["until_time", "until_cycle", "X_NOB"],
        mode="cycles", cycles=2100, start_steady=True, until=parse("X_NOB <= 0.01 * initial.X_NOB"),
    )  # fmt: skip
    assert_allclose(got["until_time"], [139.81, 37.81, 64.69], atol=0.005)
    assert list(got["until_cycle"]) == [1245, 424, 2010]
    assert list(np.isfinite(got["X_NOB"]).sum(axis=1)) == [1245, 424, 2010]


@pytest.mark.parametrize(
    ("settings", "outputs"),
    [
        ({}, ["S_NO2", "S_NO3", "X_AOB", "X_NOB", "HRT"]),
        ({"mode": "times", "times": [1.0, 9.0]}, list(scipy_sbr.STATES)),
        pytest.param(
            {"profile": 4},
            ["O2_demand", "leading_multiplier", "invasion_X_NOB", "profile_S_NO2"],
            marks=pytest.mark.slow,
        ),
    ],
)
def test_derivatives_agree_with_finite_differences(settings, outputs):
    names = ["DO", "f_WAS", "S_NH4_end"]
    problem = Problem(model, Solve(rtol=1e-10, atol=1e-13, **settings), outputs)
    kernel = kernel_of(problem, names)
    rows = rows_of(problem, {"DO": [1.5, 0.15]})
    got = kernel.evaluate(rows, problem.shared)
    assert (got["status"] == 0).all()
    for position, name in enumerate(names):
        step = 1e-4 * rows * (np.array(problem.inputs) == name)
        up, down = (kernel.evaluate(rows + sign * step, problem.shared) for sign in (1, -1))
        for output in outputs:
            slope = got[f"d:{output}"][..., position]
            change = (slope.T * 2 * step.sum(axis=1)).T
            assert_allclose(change, up[output] - down[output], rtol=1e-4, atol=1e-10 * abs(got[output]).max())
