from types import SimpleNamespace

import numpy as np
import pytest
from gujer_helpers import COD, NITROGEN, defaults, held, model_with, output, rates
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from solving import solve

import sweepx
from sweepx import Batch, Component, Matrix, Parameter, Process, Tank
from sweepx.modelling.settings import Series

DECAY = Matrix(
    parameters={"k": Parameter(2.0, "1/d"), "length": Parameter(12.0, "h")},
    components={"S": Component("g/m3", initial=5)},
    processes={"decay": Process("k * S", {"S": -1})},
)


@pytest.fixture(scope="module")
def selector(tmp_path_factory):
    return model_with(
        tmp_path_factory.mktemp("tank"),
        """
        parameters: {eta: 0.6}
        reactor:
          tank:
            volume: 500
            flow: 2000 m3/d
            SRT: 1.6 d
            retention: {X_AOB: eta}
            influent: {S_NH4: 30}
            aeration: {S_O2: {kLa: 10 1/h, saturation: 9}}
        """,
    )


@settings(derandomize=True, max_examples=20, deadline=None)
@given(st.lists(st.floats(0, 100), min_size=6, max_size=6))
def test_nitrogen_and_cod_change_only_by_what_flows(selector, values):
    y, p = dict(zip(selector.states, values, strict=True)), defaults(selector)
    flows = {name: -4 * value for name, value in y.items()} | {
        "X_AOB": -0.25 * y["X_AOB"],
        "X_NOB": -y["X_NOB"] / 1.6,
    }
    flows["S_NH4"] += 4 * 30
    flows["S_O2"] += 240 * (9 - y["S_O2"])
    assert_allclose(output(selector, "supplied_S_O2", y, p), 240 * (9 - y["S_O2"]))
    for contents in (NITROGEN, COD):
        assert_allclose(held(contents, rates(selector, y, p)), held(contents, flows), atol=1e-9)


def test_retention_keeps_one_population_where_the_other_washes_out(selector):
    got = solve(selector, {"eta": [0.6, 0.9]}, outputs=["S_NH4", "S_O2", "X_NOB", "washout_X_NOB"])
    aerobic = got["S_O2"] / (0.3 + got["S_O2"])
    saturation = (np.array([0.4, 0.1]) / 1.6 + 0.1 * aerobic) / (0.9 * aerobic)
    assert_allclose(got["S_NH4"], 0.7 * saturation / (1 - saturation), rtol=1e-6)
    assert (0.7 * got["S_O2"] / (1.1 + got["S_O2"]) - 0.1 * aerobic < 1 / 1.6).all()
    assert (got["X_NOB"] == 0).all() and got["washout_X_NOB"].all()


def test_a_series_drives_the_influent():
    model = Tank(HRT="12 h", influent={"S": 0}).model(DECAY)
    series = Series(np.array([0.0, 1.0, 2.0]), {"S_in": np.array([0.0, 10.0, 10.0])})
    got = solve(model, mode="times", times=[1.0, 1.5], outputs=["S"], problem={"series": series})
    before = 5 * np.exp(-4)
    assert_allclose(got["S"][0], [before, 5 + (before - 5) * np.exp(-2)], rtol=1e-5)


def test_a_batch_whose_length_is_a_parameter_in_hours():
    cube = sweepx.run({"model": Batch(duration="length").model(DECAY), "grid": {"length": [6, 24]}})
    assert_allclose(cube["S"], 5 * np.exp([-0.5, -2]), rtol=1e-5)
    assert_allclose(cube["rate_decay"], 2 * cube["S"])
    assert_allclose(Batch(duration="6 h").model(DECAY).solve.times[[0, -1]], [0, 0.25])


def test_a_fed_population_is_none_and_a_reactor_leaves_the_matrix_as_it_was(tmp_path):
    model = model_with(tmp_path, "reactor: {tank: {HRT: 1, influent: {X_NOB: 1}}}")
    assert model.populations == ["X_AOB"]
    Tank(HRT=1, influent={"S": 3}).model(DECAY)
    assert list(DECAY.parameters) == ["k", "length"]


def test_an_influent_can_be_a_formula_of_time():
    model = Tank(HRT=0.5, influent={"S": "30 + 10 * sin(2 * pi * time)"}).model(DECAY)
    y = SimpleNamespace(S=0.0)
    assert_allclose([model.rhs(t, y, defaults(model))["S"] for t in (0.25, 0.75)], [80, 40])


def decay_with(derived=None, **parameters):
    return Matrix(
        parameters={"k": Parameter(2.0, "1/d", min=0), **parameters},
        derived=derived,
        components=DECAY.components,
        processes=DECAY.processes,
    )


def test_a_lone_name_is_converted_under_derived_and_with_its_offset():
    derived = {
        "days": sweepx.Derived("hours", "d"),
        "seen": "T",
        "sum": sweepx.Derived("S", "g d/m3", take="integral"),
    }
    matrix = decay_with(derived, hours="6 h", T="20 degC", cold="50 degF")
    model = Tank(HRT="days", influent={"S": 30}, parameters={"T": "cold"}).model(matrix)
    found = solve(model, outputs=["S", "seen"])
    assert_allclose([found["S"], found["seen"]], [[30 / (1 + 2 * 0.25)], [10]])


@pytest.mark.parametrize(
    ("parameters", "tank", "message"),
    [
        ({"t": "6 hrs"}, {"HRT": "2 * t"}, "'t', which is in hrs"),
        ({"t": "1 week"}, {"HRT": "2 * t"}, "'t', which is in week"),
        ({"Q": "12 L/d"}, {"volume": 1, "flow": "2 * Q"}, "'Q', which is in L/d"),
        ({"S_in": 10}, {"HRT": 1, "influent": {"S": 30}}, "'S_in' would have no effect"),
        ({}, {"HRT": 1, "parameters": {"k": -0.5}}, "cannot be below 0"),
        ({"t": "1 / k"}, {"HRT": "t"}, "goes under `derived`"),
    ],
)
def test_what_would_give_a_plausible_wrong_number_is_refused(parameters, tank, message):
    with pytest.raises(sweepx.InputError, match=message):
        Tank(**tank).model(decay_with(**parameters))
