import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from solving import solve

from sweepx import Impulse, InputError, Model, Output, Parameter, Solve, State, Status
from sweepx.formulas.formula import parse
from sweepx.modelling.settings import Series
from sweepx.problem.problem import Problem


def tank(**changes):
    parts = {
        "states": {"S": State(1.0)},
        "parameters": {"k": Parameter(1.0, min=0), "feed": Parameter(0.0)},
        "rhs": lambda t, y, p: {"S": p.feed - p.k * y.S},
    }
    return Model(**parts | changes)


def refill(t, y, p):
    return {"S": y.S + 0.5}


dosed = tank(impulses=[Impulse(when=lambda t, y, p: y.S - 0.5, apply=refill)])


@pytest.mark.parametrize(
    ("settings", "output", "slope"),
    [({"mode": "times", "times": [1.0]}, "S", -2 / np.e), ({}, "cycle_time", -np.log(2))],
)
def test_the_function_works_under_jit_vmap_jacfwd_and_grad(settings, output, slope):
    problem = Problem(dosed, Solve(**settings), [output])

    def value(k):
        return problem.function([k, 0.0], problem.shared)[output].sum()

    forward, backward = jax.jit(jax.vmap(lambda k: (jax.jacfwd(value)(k), jax.grad(value)(k))))(jnp.ones(2))
    assert_allclose([forward, backward], slope, rtol=1e-5)


@pytest.mark.parametrize(("interpolate", "repeat"), [(False, None), (True, None), (False, 4), (True, 4)])
def test_a_parameter_follows_a_series_through_a_formula(interpolate, repeat):
    series = Series(np.array([0.0, 1, 2]), {"load": np.array([0.0, 1, 2])}, interpolate, repeat)
    more = {"series": series, "formulas": {"feed": parse("2 * load")}, "derived": {"seen": parse("feed")}}
    got = solve(tank(), {"k": 0, "initial.S": 0}, problem=more, mode="times", times=[0.5**0.5, 2, 3, 7])
    fine = np.linspace(0, 7, 700_001)[:-1] + 5e-6
    phase = fine % repeat if repeat else fine
    ends = ([0, 1, 2, 4], [0, 2, 4, 0 if repeat else 4])
    feed = np.interp(phase, *ends) if interpolate else 2 * np.minimum(np.floor(phase), 2)
    assert_allclose(
        got["S"][0], np.interp([0.5**0.5, 2, 3, 7], fine + 5e-6, np.cumsum(feed) * 1e-5), atol=1e-7
    )
    assert got["seen"][0, 1] == 4


def test_until_stops_a_run_where_the_condition_first_holds():
    got = solve(
        tank(), {"k": [1, 0.01]}, wrt=["k"], problem={"derived": {"half": parse("S / 2")}},
        mode="times", times=[1, 2, 3], until=parse("half <= 0.1 * initial.S"),
    )  # fmt: skip
    assert list(got["status"]) == [0, 0]
    assert_allclose(got["until_time"], [np.log(5), np.inf], rtol=1e-6)
    assert_allclose(got["d:until_time"][:, 0], [-np.log(5), 0], rtol=1e-5)
    assert_allclose(got["half"][0], [np.exp(-1) / 2, np.nan, np.nan], rtol=1e-6)


def test_a_run_starts_from_the_steady_state_of_other_values():
    got = solve(
        tank(),
        {"feed": 1, "start.feed": 3},
        wrt=["start.feed"],
        mode="times",
        times=[0, 1],
        start_steady=True,
    )
    assert_allclose(got["S"][0], [3, 1 + 2 / np.e], rtol=1e-6)
    assert_allclose(got["d:S"][0, :, 0], [1, 1 / np.e], rtol=1e-5)


def test_outputs_sum_up_a_run_and_read_each_other():
    wave = Model(
        states={"x": State(0.0), "v": State(1.0)},
        rhs=lambda t, y, p: {"x": y.v, "v": -y.x},
        outputs={
            "top": Output(lambda t, y, p: y.x, take="maximum"),
            "square": Output(lambda t, y, p: y.x**2),
            "power": Output(lambda t, y, p: y.square, take="mean"),
            "crest": Output(lambda t, y, p: y.top / jnp.sqrt(y.power)),
        },
    )
    got = solve(wave, mode="times", times=[0.5, 2.0, 1 + np.pi], average_from=1.0)
    assert got["square"].shape == (1, 3)
    assert_allclose([got["top"][0], got["power"][0], got["crest"][0]], [1, 0.5, 2**0.5], rtol=3e-6)


def test_a_run_can_last_as_long_as_a_parameter_says():
    model = tank(
        parameters={"k": Parameter(1.0), "feed": Parameter(0.0), "age": Parameter(2.0)},
        duration=lambda p: p.age,
    )
    got = solve(model, {"age": [0, 2, -1]}, wrt=["age"], mode="end")
    assert_allclose(got["S"], [1, np.exp(-2), np.nan], rtol=1e-6)
    assert_allclose(got["d:S"][:2, 0], [-1, -np.exp(-2)], rtol=1e-5)
    assert got["status"][2] == Status.BAD_PARAMETER


def test_an_infinite_output_is_an_answer_and_nan_is_a_failure():
    model = Model(
        parameters={"x": Parameter(1.0)},
        dimensions={"power": [1, 2]},
        outputs={"y": Output(lambda t, y, p: jnp.sqrt(p.x) ** -jnp.array([1, 2]), dims="power")},
    )
    got = solve(model, {"x": [4, 0, -1]}, problem={"derived": {"big": parse("y * x^0 > 0.3")}})
    assert list(got["status"]) == [0, 0, Status.NOT_FINITE]
    assert_allclose(got["y"], [[0.5, 0.25], [np.inf] * 2, [np.nan] * 2])
    assert_allclose(got["big"], [[1, 0], [1, 1], [np.nan] * 2])


def test_the_fingerprint_follows_every_constant_and_nothing_else():
    def with_table(table, wrap=lambda function: function):
        lookup = wrap(lambda s: jnp.interp(s, np.arange(500.0), table))
        return Problem(tank(rhs=lambda t, y, p: {"S": -lookup(y.S)}), Solve()).fingerprint

    table = np.arange(500.0)
    edited = np.where(table == 250, 250 + 1e-10, table)
    assert with_table(table) == with_table(table.copy()) != with_table(edited)
    assert with_table(table, jax.jit) == with_table(table, jax.jit) != with_table(edited, jax.jit)
    assert Problem(tank(), Solve(rtol=1e-7)).fingerprint != Problem(tank(), Solve()).fingerprint
    other_default = tank(parameters={"k": Parameter(2.0, min=0), "feed": Parameter(0.0)})
    assert Problem(other_default, Solve()).fingerprint == Problem(tank(), Solve()).fingerprint


def test_the_fingerprint_follows_a_custom_derivative():
    def with_slope(slope):
        function = jax.custom_jvp(lambda s: s)
        function.defjvp(lambda primals, tangents: (primals[0], slope * tangents[0]))
        return Problem(tank(rhs=lambda t, y, p: {"S": -function(y.S)}), Solve()).fingerprint

    assert with_slope(2.0) == with_slope(2.0) != with_slope(3.0)


def test_the_fingerprint_is_the_same_in_another_process_and_needs_no_diffrax():
    from sweepx.models.hybrid_sbr import model

    script = (
        "import sys; from sweepx.models.hybrid_sbr import model;"
        "from sweepx.problem.problem import Problem;"
        "print(Problem(model, model.solve).fingerprint, 'diffrax' in sys.modules)"
    )
    printed = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    assert printed.split() == [Problem(model, model.solve).fingerprint, "False"]


@pytest.mark.parametrize(
    ("changes", "settings", "message"),
    [
        ({"rhs": lambda t, y, p: {"S": p.fead}}, {}, "unknown parameter 'fead'. Did you mean 'feed'"),
        ({"rhs": lambda t, y, p: {"s": 1}}, {}, "rhs returns an unknown state 's'"),
        ({"rhs": lambda t, y, p: [y.S]}, {}, "must return a dict"),
        ({"rhs": lambda t, y, p: {"S": jnp.ones(3)}}, {}, r"shape \(3,\)"),
        ({"rhs": lambda t, y, p: {"S": jnp.sin(t)}}, {}, "depends on the time"),
        ({"rhs": lambda t, y, p: {"S": y.phase == "on"}}, {}, "unknown phase"),
        ({"impulses": [Impulse(when=lambda t, y, p: y.S < 2)]}, {}, "falls through 0"),
        ({"impulses": [Impulse()]}, {}, "needs `when`"),
        ({"impulses": [Impulse(every=1), Impulse(every=2)]}, {}, "closes_cycle"),
        ({"impulses": [Impulse(after=1, closes_cycle=True), Impulse(at=2)]}, {}, "fixed times"),
        (
            {"outputs": {"a": Output(lambda t, y, p: y.b), "b": Output(lambda t, y, p: y.a)}},
            {},
            "a needs b needs a",
        ),
        ({"outputs": {"k": Output(lambda t, y, p: 1)}}, {}, "both a parameter and"),
        ({"outputs": {"status": Output(lambda t, y, p: 1)}}, {}, "taken by the cube"),
        ({"parameters": {"k": 1.0}}, {}, "must be a sweepx.Parameter"),
        ({}, {"mode": "cycles", "cycles": 3}, "no impulses"),
        ({}, {"mode": "times"}, "needs the key `times`"),
        ({}, {"mode": "times", "times": [2, 1]}, "must increase"),
        ({}, {"mode": "end"}, "no `duration`"),
        ({}, {"rtol": 0.5}, "`rtol` must be between"),
        ({}, {"solver": "rodas"}, "Did you mean 'rodas4'"),
    ],
)
def test_mistakes_are_named_before_any_compiling(changes, settings, message):
    with pytest.raises(InputError, match=message):
        Problem(tank(**changes), Solve(**settings))
