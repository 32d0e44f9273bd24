"""The SBRs of `configs/models/` against SciPy, on equations that were written separately."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from solving import kernel_of, rows_of

import sweepx
from bench import _reactors_by_scipy as by_scipy
from bench.peers.reactors import ASM1, INTERMITTENT
from sweepx.problem.problem import Problem

SETS = 8


@pytest.mark.slow
@pytest.mark.parametrize(
    ("reactor", "nitrifiers", "last_two"),
    [
        (INTERMITTENT, "X_NOB", {"DO": 2.0, "SRT": 30.0}),
        (ASM1, "XBA", {"SRT": 2.0}),
    ],
    ids=["intermittent", "asm1"],
)
def test_a_cycle_from_the_steady_state_returns_to_it(reactor, nitrifiers, last_two):
    """The last two sets lie across the washout of the nitrifiers from the others."""
    values = by_scipy.draw(reactor, SETS)
    for name, value in last_two.items():
        values[name][-2:] = value
    model = sweepx.load_model(reactor.file)
    problem = Problem(model, model.solve, list(reactor.guess))
    found = kernel_of(problem).evaluate(rows_of(problem, values), problem.shared)
    assert not found["status"].any()
    assert np.count_nonzero(np.diff(found[nitrifiers] == 0)) == 1

    states = np.column_stack([found[name] for name in reactor.guess])
    change = by_scipy.change_in_a_cycle(reactor, values, states)
    living = reactor.among(reactor.populations)
    absent = living & (states == 0)
    assert (change[absent] < 0).all(), "a population that has washed out could invade"
    relative = np.where(living, change, change / (states + by_scipy.small(reactor)))
    assert_allclose(np.where(absent, 0.0, relative), 0, atol=1e-5)

    # A slow state can be far from its limit and still change little in one cycle.
    some = slice(SETS - 3, SETS - 1)
    exact = by_scipy.steady(reactor, {name: column[some] for name, column in values.items()}, states[some])
    assert_allclose(states[some], exact, rtol=1e-4, atol=1e-7, equal_nan=False)
