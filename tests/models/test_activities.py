from pathlib import Path

import numpy as np
import pytest

import sweepx

# Rows NH4, NO2, NO3 and columns AOB, NOB, anammox, from Tables 1 and 2 of Laureni et al. (2019).
STOICHIOMETRY = np.array(
    [
        [-1 / 0.18 - 0.083, -0.083, -1 / 0.17 - 0.058],
        [1 / 0.18, -1 / 0.08, -1 / 0.17 - 1 / 1.14],
        [0, 1 / 0.08, 1 / 1.14],
    ]
)


def test_worked_example():
    cube = sweepx.run({"model": "activities"})
    expected = {"r_AOB": 60.218978, "r_NOB": 9.134620, "r_AMX": 84.918298, "negative_rate": 0}
    expected |= {"aerobic_removal_rate": 80, "aerobic_removal": 80, "N_removal_rate": 20.3 * 24 / 11}
    expected |= {"N_removal": 2030 / 23, "NH4_removal": 2110 / 23}
    assert {name: cube[name].item() for name in expected} == pytest.approx(expected, abs=5e-7)


def test_example_agrees_with_a_linear_solve_and_flags_negative_rates():
    cube = sweepx.run(Path(__file__).parents[2] / "configs" / "activities.yaml")
    growth = np.linalg.solve(STOICHIOMETRY, [cube.slope_NH4, cube.slope_NO2, cube.slope_NO3])
    per_growth = [-STOICHIOMETRY[0, 0], STOICHIOMETRY[2, 1], -STOICHIOMETRY[:2, 2].sum()]
    np.testing.assert_allclose([cube.r_AOB, cube.r_NOB, cube.r_AMX], np.diag(per_growth) @ growth, atol=1e-11)
    assert cube.negative_rate.any() and (cube.negative_rate == (growth < 0).any(axis=0)).all()


def test_ammonium_must_fall():
    with pytest.raises(sweepx.InputError, match="slope_NH4 must be negative"):
        sweepx.run({"model": "activities", "parameters": {"slope_NH4": 100}})
