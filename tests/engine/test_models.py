"""Whole models on both back ends."""

import numpy as np
import pytest
from comparing import assert_same

from sweepx.modelling.settings import Solve
from sweepx.models import hybrid_sbr, mabr
from sweepx.problem.problem import Problem

WIDTHS = [(width, 128, 1000) for width in (2, 4, 8)]


def assert_same_solution(problem, function, varied, variants=WIDTHS):
    """Rounding can change which steps are taken, so the two agree to the solver's tolerance at worst."""
    rows = np.tile([float(problem.defaults[name]) for name in problem.inputs], (5, 1))
    rows[:, problem.inputs.index(varied)] *= [0.3, 0.6, 1, 1.2, np.nan]

    def without_steps(row, shared=None):
        return {name: value for name, value in function(row, shared or {}).items() if name != "steps"}

    tolerances = {"rtol": problem.solve.rtol, "atol": problem.solve.rtol / 100}
    expected = assert_same(without_steps, rows, problem.shared, variants=variants, **tolerances)
    assert (expected["status"] == 0).tolist() == [True, True, True, True, False]


def test_the_sbr_cycle_by_cycle():
    problem = Problem(hybrid_sbr.model, Solve("cycles", cycles=200), ["X_NOB", "N_removal"])
    assert_same_solution(problem, problem.function, "DO")


@pytest.mark.slow
def test_derivatives_of_the_sbr_over_time():
    problem = Problem(hybrid_sbr.model, Solve("times", times=np.linspace(0, 9, 150)), ["S_NO2"])
    assert_same_solution(problem, problem.jacobian(["DO", "f_WAS"]), "DO")


@pytest.mark.slow
def test_a_biofilm_of_over_200_states():
    problem = Problem(mabr.model, mabr.model.solve, ["low_DO_share"])
    assert_same_solution(problem, problem.function, "S_NH4_in", [(4, 128, 1000), (8, 12, 1000)])
