"""Conditions in rates and outputs are events. Every answer is a closed form."""

import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from numpy.testing import assert_allclose
from solving import solve
from study_helpers import write_files

import sweepx
from sweepx import Impulse, Model, Output, Parameter, State, Status

slow = pytest.mark.slow
BACKENDS = ["lanes", pytest.param("xla", marks=slow)]


def run_file(folder, text, **study):
    write_files(folder, {"model.yaml": text})
    return sweepx.run({"model": sweepx.load_model(folder / "model.yaml"), **study})


def one_state(rate, initial=0.0, outputs=None, impulses=(), **parameters):
    return Model(
        states={"S": State(initial)},
        parameters={name: Parameter(value) for name, value in parameters.items()},
        rhs=lambda t, y, p: {"S": rate(t, y, p)},
        outputs=outputs or {},
        impulses=impulses,
    )


def test_a_storm_written_as_a_condition_on_time_is_not_stepped_over(tmp_path):
    text = """
        parameters: {begin: 5.3, length: 0.25}
        components: {S: {initial: 6}}
        processes:
          uptake: {rate: 4 * S, stoichiometry: {S: -1}}
        derived:
          feed: 30 + 300 * (time > begin and time < begin + length)
          peak: {formula: S, take: maximum}
        reactor: {tank: {HRT: 1, influent: {S: feed}}}
    """
    grid = {"begin": np.linspace(0.1, 9, 24), "length": [1e-4, 0.25]}
    cube = run_file(tmp_path, text, solve={"times": [10]}, grid=grid)
    assert_allclose(cube["peak"], np.tile(66 - 60 * np.exp(-5 * cube["length"].values), (24, 1)), rtol=1e-5)
    assert not cube["audit"].attrs["warnings"]


# Each rate, and its integral from 0 to 10.
IN_TIME = {
    "where": (lambda t, a: jnp.where((t > a) & (t < a + 1e-3), 1.0, 0.0), lambda a: 1e-3),
    "cond": (lambda t, a: lax.cond(jnp.abs(t - a) < 1e-3, lambda: 1.0, lambda: 0.0), lambda a: 2e-3),
    "remainder": (lambda t, a: 1.0 * (t % a < 0.01), lambda a: 0.01 * (10 // a + 1)),
    "floor": (lambda t, a: jnp.floor(t / a), lambda a: sum(10 - a * np.arange(1, 10 // a + 1))),
    "sine": (
        lambda t, a: 1.0 * (jnp.sin(2 * np.pi * t) > 1 - a / 1e3),
        lambda a: 10 * np.arccos(1 - a / 1e3) / np.pi,
    ),
    "tent": (lambda t, a: jnp.maximum(0, 1 - 100 * jnp.abs(t - a)), lambda a: 0.01),
    "table": (
        lambda t, a: jnp.array([0.0, 5.0, 0.0])[jnp.searchsorted(jnp.array([3.0, 3.002]), t - a)],
        lambda a: 0.01,
    ),
}


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("form", IN_TIME)
def test_every_way_to_write_a_pulse_is_integrated_exactly(form, backend):
    rate, integral = IN_TIME[form]
    values = [0.73, 1.9, 4.37]
    model = one_state(lambda t, y, p: rate(t, p.a), a=1.0)
    found = solve(model, {"a": values}, mode="times", times=[10], backend=backend)
    assert_allclose(found["S"][:, 0], [integral(a) for a in values], rtol=1e-6)


@pytest.mark.parametrize("backend", BACKENDS)
def test_derivatives_include_the_shift_of_the_switching_time(backend):
    above = Output(lambda t, y, p: p.limit < y.S, take="integral")
    model = one_state(
        lambda t, y, p: jnp.where(t > p.lag, -p.k * y.S, 0), 10.0, {"above": above}, k=1.0, lag=1.0, limit=4.0
    )
    found = solve(model, mode="times", times=[3], wrt=["k", "lag", "limit"], backend=backend)
    left = 10 * np.exp(-2)
    assert_allclose(found["d:S"].ravel(), [-2 * left, left, 0], rtol=1e-5, atol=1e-7)
    assert_allclose(found["above"], 1 + np.log(2.5), rtol=1e-6)
    assert_allclose(found["d:above"].ravel(), [-np.log(2.5), 1, -0.25], rtol=1e-5)


def test_a_fit_finds_a_lag():
    model = one_state(lambda t, y, p: jnp.where(t > p.lag, -p.k * y.S, 0), 10.0, k=1.0, lag=1.0)
    times = np.arange(0, 6.5, 0.5)
    data = {"time": times, "S": 10 * np.exp(-0.8 * np.maximum(times - 2.2, 0))}
    estimate = {name: {"start": 1, "min": 0.1, "max": 5} for name in ("lag", "k")}
    fit = {"data": {"values": data}, "errors": 0.01, "estimate": estimate}
    cube = sweepx.run({"model": model, "fit": fit})
    assert_allclose(cube["fit"]["estimate"].sel(parameter=["lag", "k"]), [2.2, 0.8], rtol=1e-4)
    assert cube["audit"].attrs["runs"] > 0
    assert not cube["audit"].attrs["warnings"]


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_pulse_within_the_cycle_shapes_the_orbit_and_its_derivatives(backend):
    def rate(t, y, p):
        return 1e3 * ((y.cycle_time > p.begin) & (y.cycle_time < p.begin + 1e-3)) - y.S

    halve = Impulse(after=1.0, apply=lambda t, y, p: {"S": y.S / 2})
    begin = np.array([0.2, 0.55])
    model = one_state(rate, impulses=[halve], begin=0.5)
    found = solve(model, {"begin": begin}, outputs=["S"], wrt=["begin"], backend=backend)
    exact = 1e3 * np.expm1(1e-3) * np.exp(begin - 1) / (1 - 0.5 / np.e)
    assert_allclose(found["S"], exact, rtol=1e-5)
    assert_allclose(found["d:S"][:, 0], exact, rtol=1e-4)


def test_a_timer_may_switch_at_every_reading():
    model = one_state(lambda t, y, p: 1.0 * (t % p.period < p.period / 2), period=1.0)
    found = solve(model, {"period": [1 / 12, 0.125, 0.25]}, mode="times", times=np.linspace(0, 10, 241))
    assert_allclose(found["S"][:, -1], 5, rtol=1e-8)


def test_two_timers_that_switch_together_leave_no_sliver_in_an_extreme():
    def pumps(t, y, p):
        return 1.0 * (jnp.floor(t * 24) % 2 == 0) + (t % (2 / 24) >= 1 / 24)

    outputs = {take: Output(pumps, take=take) for take in ("maximum", "minimum")}
    found = solve(one_state(lambda t, y, p: pumps(t, y, p) - y.S, outputs=outputs), mode="times", times=[10])
    assert (found["maximum"], found["minimum"]) == (1, 1)


def controlled():
    """Fed at 10, and taken up at 25 while above the limit. So it stays there, switched on 40% of the time."""
    on = Output(lambda t, y, p: p.limit < y.S, take="mean")
    outputs = {"on": on, "respelt": Output(lambda t, y, p: y.S / p.limit > 1)}
    return one_state(lambda t, y, p: 10 - 25 * (p.limit < y.S), outputs=outputs, limit=3.0)


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_switch_that_slides_is_followed(backend):
    found = solve(controlled(), mode="times", times=[0.1, 2], wrt=["limit"], backend=backend)
    assert_allclose(found["S"][0], [1, 3], rtol=1e-6)
    assert_allclose(found["d:S"].ravel(), [0, 1], atol=1e-6)
    assert_allclose(found["on"], 0.4 * (2 - 0.3) / 2, rtol=1e-6)
    assert found["steps"][0] < 50


def test_a_steady_state_may_rest_on_a_threshold():
    found = solve(controlled(), {"limit": [1.0, 3.0]}, outputs=["S", "on", "respelt"])
    assert_allclose(found["S"], [1, 3], rtol=1e-6)
    assert_allclose([found["on"], found["respelt"]], 0.4, rtol=1e-6)


ON_OFF = """
    components:
      SO: {unit: g O2/m3}
      SNH: {unit: g N/m3, initial: 5}
    processes:
      nitrify: {rate: "300 * monod(SNH, 1) * monod(SO, 0.4)", stoichiometry: {SNH: -1, SO: -4.57}}
    reactor:
      tank: {HRT: 0.25, influent: {SNH: 30}, aeration: {SO: {kLa: 240 if SNH > 3 else 0, saturation: 8}}}
"""


@slow
def test_a_controller_that_switches_ever_faster_gets_advice(tmp_path):
    cube = run_file(tmp_path, ON_OFF, solve={"times": [1], "start": "steady"}, outputs=["SNH"])
    assert Status(int(cube["status"])) == Status.CHATTERS
    assert "hysteresis" in Status.CHATTERS.advice
    assert "steady state to start from that failed" in cube["audit"].attrs["warnings"][0]


def test_a_marked_comparison_takes_no_stops():
    def rate(t, y, p):
        wave = jnp.sin(t)
        return jnp.where(wave > 0, wave**5, -(wave**5))

    def marked(t, y, p):
        with sweepx.no_event():
            return rate(t, y, p)

    found = [solve(one_state(each), mode="times", times=[20 * np.pi], rtol=1e-4) for each in (rate, marked)]
    assert_allclose([each["S"][0, 0] for each in found], 20 * 16 / 15, rtol=1e-3)
    assert found[1]["steps"] < found[0]["steps"]


def test_max_step_in_a_model_file_and_in_solve_catches_a_smooth_pulse(tmp_path):
    text = """
        components: {S: {}}
        processes:
          dose: {rate: exp(-((time - 6.3) / 0.01)^2), stoichiometry: {S: 1}}
        reactor: {batch: {duration: 10}}
    """
    in_solve = run_file(tmp_path, text, solve={"max_step": "10 min"})
    in_file = run_file(tmp_path, text + "    max_step: 10 min\n")
    assert_allclose([in_solve["S"][-1], in_file["S"][-1]], 0.01 * np.sqrt(np.pi), rtol=1e-5)


def test_impulses_that_pile_up_get_a_status():
    ball = Model(
        states={"h": State(1.0), "v": State(0.0)},
        rhs=lambda t, y, p: {"h": y.v, "v": -9.81},
        impulses=[Impulse(when=lambda t, y, p: y.h, apply=lambda t, y, p: {"v": -0.5 * y.v})],
    )
    assert solve(ball, mode="times", times=[5])["status"] == Status.IMPULSES_PILE_UP


@pytest.mark.parametrize("at", [lambda p: [p.first, 2.0], [lambda p: p.first, 2.0]])
def test_doses_at_one_time_are_both_given(at):
    dose = Impulse(at=at, apply=lambda t, y, p: {"S": y.S + 10})
    model = one_state(lambda t, y, p: 0.0, impulses=[dose], first=1.0)
    assert_allclose(solve(model, {"first": [1, 2, 3]}, mode="times", times=[5])["S"], 20)


@pytest.mark.parametrize(("K", "rtol"), [(1e-5, 1e-6), (0.01, 1e-3)])
def test_a_step_does_not_leap_over_the_pole_of_a_monod_term(K, rtol):
    model = one_state(lambda t, y, p: -10 * y.S / (p.K + y.S), 100.0, K=K)
    assert_allclose(solve(model, mode="times", times=[20], rtol=rtol)["S"], 0, atol=1e-8)


def test_an_algebraic_state_keeps_to_its_root():
    model = Model(
        states={"b": State(1e-3), "h": State(1e-7, algebraic=True)},
        rhs=lambda t, y, p: {"b": -1e-3, "h": y.h + y.b - 1e-14 / y.h},
    )
    assert_allclose(solve(model, mode="times", times=[0.5])["h"], 1e-14 / 5e-4, rtol=1e-2)


def test_a_power_of_zero_has_finite_derivatives():
    model = one_state(lambda t, y, p: 1 - p.q * y.S**p.n / (2**p.n + y.S**p.n), q=3.0, n=1.5)
    n, settings = np.array([0.5, 1, 1.5, 2]), {"mode": "times", "times": [1], "rtol": 1e-9}
    found = solve(model, {"n": n}, wrt=["q", "n"], **settings)
    for column, (name, value) in enumerate({"q": 3.0, "n": n}.items()):
        up, down = (solve(model, {"n": n, name: value + h}, **settings)["S"] for h in (1e-4, -1e-4))
        assert_allclose(found["d:S"][..., column], (up - down) / 2e-4, rtol=1e-4)
