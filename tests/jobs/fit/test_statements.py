"""What a fit says of itself is true."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from study_helpers import DECAY

import sweepx
from sweepx import Impulse, Model, Output, Parameter, State

QUICK = {"starts": 1, "profiles": False}


def fit(model, values, estimate, solve=None, **keys):
    study = {"model": model, "fit": {"data": {"values": values}, "estimate": estimate, **QUICK, **keys}}
    return sweepx.run(study | ({"solve": solve} if solve else {}))["fit"]


def algebraic(function, unit="", **parameters):
    declared = {name: Parameter(value) for name, value in parameters.items()}
    return Model(parameters=declared, outputs={"y": Output(lambda t, y, p: function(p), unit)})


@pytest.mark.parametrize("rtol", [1e-6, 1e-4, 1e-2])
def test_correlated_residuals_are_reported_at_every_tolerance(rtol):
    time = np.linspace(0, 2, 500)
    values = {"time": time, "S": np.exp(-time / 2) + 0.02 * np.sin(20 * time)}
    assert "Neighbouring residuals" in " ".join(fit(DECAY, values, ["k"], {"rtol": rtol}).attrs["warnings"])


def test_the_robust_loss_still_notices_errors_that_are_too_small():
    values = {"y": np.random.default_rng(0).normal(5, 1, 100)}
    said = [fit(algebraic(lambda p: p.a, a=1), values, ["a"], errors=sd, loss="robust") for sd in (0.2, 1)]
    assert ["misses most data" in " ".join(each.attrs["warnings"]) for each in said] == [True, False]


def test_each_line_of_several_gets_its_own_error():
    lines = Model(
        states={name: State(0.0) for name in "ABC"},
        parameters={f"slope_{name}": Parameter(1.0) for name in "ABC"},
        rhs=lambda t, y, p: {name: p[f"slope_{name}"] for name in "ABC"},
    )
    random, time = np.random.default_rng(2), np.arange(7.0)
    values = {
        name: 10 + time + random.normal(0, sd, 7) for name, sd in zip("ABC", (0.01, 0.1, 1), strict=True)
    }
    estimate = [f"{kind}{name}" for kind in ("slope_", "initial.") for name in "ABC"]
    found = fit(lines, {"time": time, **values}, estimate)
    assert_allclose(
        found["std_error"][:3], [stats.linregress(time, y).stderr for y in values.values()], rtol=1e-3
    )


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("sd", [0.1, 0.22, 0.245, 0.27, 0.6, 1])
def test_a_verdict_follows_from_the_interval_beside_it(sd, log):
    estimate = {"a": {"start": 2, "log": log}}
    found = fit(algebraic(lambda p: p.a, a=1), {"y": [1.0] * 4}, estimate, errors=sd, profiles=True)
    low, high = float(found["low"][0]), float(found["high"][0])
    is_weak = low >= 0.5 and high <= 2 if log else high <= 1 + np.log(2)
    expected = "determined" if high <= 1.25 else "weakly determined" if is_weak else "not identifiable"
    assert found["verdict"].item() == expected


def test_starts_count_by_where_they_ended_not_by_why():
    values = {"time": [1, 2, 3], "S": [0.6, 0.4, 0.2]}
    found = fit(DECAY, values, {"k": {"min": 0.3, "max": 0.9}}, errors=0.05, starts=32, max_iterations=1)
    is_there = (found["start_cost"] - min(found["cost"], found["start_cost"].min()) <= 0.1).values
    assert (found["start_outcome"].values[is_there] != 0).any()
    assert ((found["start_optimum"] == 1).values == is_there).all()


def test_the_log_density_of_a_lognormal_prior_is_scipys():
    estimate = {"a": {"max": 5}, "k": {"prior": {"lognormal": {"median": 10, "gsd": float(np.e)}}}}
    keys = {"data": {"values": {"y": [0.9, 1.1]}}, "errors": 0.1, "estimate": estimate}
    cost = sweepx.objective({"model": algebraic(lambda p: p.a + 0 * p.k, a=1, k=10), "fit": keys})
    k = np.geomspace(0.1, 1000, 9)
    found = jax.vmap(cost.log_density)(np.c_[np.ones(9), k])
    assert np.ptp(found - stats.lognorm(1, scale=10).logpdf(k)) < 1e-9
    assert cost.log_density([6, 10]) == cost.log_density([1, -1]) == -np.inf


def test_a_model_with_doses_at_fixed_times_runs_from_its_initial_states():
    dose = Impulse(at=[1.5], apply=lambda t, y, p: {"S": y.S + 1})
    dosed = Model(states=DECAY.states, parameters=DECAY.parameters, rhs=DECAY.rhs, impulses=[dose])
    time = np.arange(1.0, 5)
    values = {"time": time, "S": np.exp(-0.8 * time) + (time > 1.5) * np.exp(-0.8 * (time - 1.5))}
    assert_allclose(fit(dosed, values, ["k"], errors=0.01)["estimate"], 0.8, rtol=1e-5)


def test_an_error_in_degrees_takes_no_offset():
    found = fit(algebraic(lambda p: p.T, "K", T=290), {"y": [293, 293.5]}, ["T"], errors="0.5 degC")
    assert found["data_error"].values.tolist() == [0.5, 0.5]


def test_draws_that_cannot_be_the_bootstraps_say_so():
    estimate = {"a": {}, "flat": {"min": 0, "max": 2}}
    model = algebraic(lambda p: p.a + 0 * p.flat, a=1, flat=1)
    found = fit(model, {"y": [0.9, 1.1]}, estimate, errors=0.1, bootstrap=40)
    assert "draws are from the linearised fit" in " ".join(found.attrs["warnings"])
