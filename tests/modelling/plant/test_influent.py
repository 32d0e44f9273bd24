import numpy as np
import pytest
from numpy.testing import assert_allclose
from solving import solve

import sweepx
from sweepx.modelling.settings import Series

TRACER = sweepx.Matrix(components={"S": sweepx.Component("g/m3")}, processes={})
MEASURED = {
    "TKN": {"value": 50, "shares": {}, "rest": "S_NH4"},
    "TP": {"value": 9, "rest": "S_PO4"},
    "COD": {
        "value": "500 mg/L",
        "shares": {"S_I": 0.06, "S_F": 0.12, "S_A": "8 %", "X_I": 0.14},
        "rest": "X_S",
    },
}
WEATHER = {"daily": 0.3, "daily_load": 0.5, "weekend": 0.2, "seasonal": 0.1, "day_to_day": 0.15}
WEATHER |= {"rainy_days": 0.25, "rain": 0.4}


def plant(matrix, **influent):
    units = {
        "sewer": {"type": "influent", "flow": 1000, **influent},
        "basin": {"type": "tank", "inlets": "sewer", "volume": 100},
    }
    return sweepx.Plant(units=units, leaving=["basin"]).model(matrix)


def in_sewer(model, **parameters):
    """A function of the times that gives the flow and the concentrations, without solving anything."""

    def at(times):
        flowsheet, defaults = model.sheet.flowsheet, {n: p.default for n, p in model.parameters.items()}
        matrix = model.sheet.builder.matrix
        values = matrix.scope(times, None, type("P", (), defaults | parameters))
        terms = flowsheet.units["sewer"]._terms
        return flowsheet.flows.formulas["sewer"](values), {name: term(values) for name, term in terms.items()}

    return at


def test_fractions_by_hand():
    model = plant(sweepx.load_matrix("asm2d"), measured=MEASURED, concentrations={"S_ALK": 7, "X_S": 1})
    found = in_sewer(model, COD_in=600.0)(0.0)[1]
    expected = {"S_I": 36, "S_F": 72, "S_A": 48, "X_I": 84, "X_S": 360, "S_ALK": 7}
    expected["S_NH4"] = 50 - 0.01 * 36 - 0.03 * 72 - 0.02 * 84 - 0.04 * 360
    expected["S_PO4"] = 9 - 0.01 * (72 + 84 + 360)
    assert found == pytest.approx(expected)


def test_fractions_add_up_to_what_was_measured_and_fail_a_run_if_negative():
    measured = {
        "COD": {"value": 380, "shares": {"SI": 0.08, "SS": 0.18, "XI": 0.13, "XBH": 0.07}, "rest": "XS"},
        "TKN": {"value": 54, "shares": {"SNH": 0.6, "SND": 0.13}, "rest": "XND"},
    }
    model = plant(sweepx.load_matrix("asm1"), measured=measured, concentrations={"SALK": 7})
    found = solve(model, {"TKN_in": [54, 40, 10]}, outputs=["COD", "TKN"], mode="times", times=[0.1])
    assert_allclose(found["COD"][:2, 0, 0], 380)
    assert_allclose(found["TKN"][:2, 0, 0], [54, 40])
    assert found["status"].tolist() == [0, 0, sweepx.Status.BAD_PARAMETER]
    falling = {"series": Series(np.array([0.0, 1.0]), {"TKN_in": np.array([54.0, 10.0])})}
    found = solve(model, outputs=["TKN"], mode="times", times=[2.0], problem=falling)
    assert found["status"][0] == sweepx.Status.NOT_FINITE


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"TP": {"value": 3, "rest": "S_PO4"}}, "in 'sewer', S_PO4 comes out negative.* measured TP"),
        ({"COD": {"value": 9, "shares": {"S_F": 0.7, "X_I": 0.6}, "rest": "X_S"}}, "X_S comes out negative"),
        ({"TP": {"value": 9, "rest": "S_A"}}, "S_A is no part of TP"),
        ({"TP": {"value": 9}}, "needs its `value`, and the component"),
        ({"TP": {"value": 9, "rest": "X_S"}}, "gives X_S twice"),
        ({"TP": {"value": 9, "rest": "X_H"}}, "each part of the other"),
        ({"TKM": {"value": 9, "rest": "X_H"}}, "Did you mean 'TKN'"),
    ],
)
def test_a_mistake_in_the_fractions(change, message):
    with pytest.raises(sweepx.InputError, match=message):
        plant(sweepx.load_matrix("asm2d"), measured=MEASURED | change)


def test_a_pattern_has_the_means_and_swings_that_it_is_given():
    model, times = (
        plant(TRACER, concentrations={"S": 20}, pattern=WEATHER),
        (np.arange(7 * 365 * 96) + 0.5) / 96,
    )
    flow, found = in_sewer(model)(times)
    dry, _ = in_sewer(model, sewer_rainy_days=0.0)(times)
    load, rain = flow * found["S"] / 20_000, (flow - dry).reshape(-1, 96)
    assert dry.mean() == pytest.approx(1000) and load.mean() == pytest.approx(1, abs=0.01)
    assert rain.min() >= 0 and rain.mean() == pytest.approx(1000 * 0.25 * 0.4, rel=0.1)
    by_hour = load.reshape(-1, 96).mean(axis=0)
    assert_allclose(by_hour, 1 + 0.5 * np.cos(2 * np.pi * (times[:96] - 0.5)), rtol=0.02)
    by_day = dry.reshape(-1, 7, 96).mean(axis=(0, 2))
    assert by_day[5:].max() < 0.88 * by_day[1:4].min()
    even = in_sewer(model, sewer_day_to_day=0.0)(times)
    assert np.log(load / (even[0] * even[1]["S"] / 20_000)).std() == pytest.approx(0.15, rel=0.05)
    assert_allclose(in_sewer(model)(0.0)[0], 1000)


def test_each_seed_has_a_year_of_its_own_and_the_solver_misses_no_rain():
    model = plant(TRACER, concentrations={"S": 20}, pattern=WEATHER | {"rain_duration": "10 min"})
    seeds, times = [0.0, 1.0, 512.3], (np.arange(30 * 14_400) + 0.5) / 14_400
    found = solve(model, {"sewer_seed": seeds}, outputs=["mean_Q"], mode="times", times=[30.0])
    assert_allclose(
        found["mean_Q"][:, 0], [in_sewer(model, sewer_seed=s)(times)[0].mean() for s in seeds], 1e-5
    )
    assert np.diff(np.sort(found["mean_Q"][:, 0])).min() > 1


@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        ({"rain": 1}, "both `rain` and `rainy_days`"),
        ({"daily": 0.2, "seed": 3}, "`seed` has no effect"),
        ({"daily": 0.8, "seasonal": 0.3}, "take its flow to 0"),
        ({"rain": 1, "rainy_days": 0.1, "rain_duration": "2 d"}, "cannot be above one day"),
        ({"daily": 0.2, "peak": 14}, "is a time of day"),
        ({"dayly": 0.2}, "Did you mean 'daily'"),
    ],
)
def test_a_mistake_in_the_pattern(pattern, message):
    with pytest.raises(sweepx.InputError, match=message):
        plant(TRACER, pattern=pattern)


def test_storms_pass_a_bypass_in_a_plant_with_algebraic_states():
    """At the weir's threshold, rounding leaves the flow on either side, and some rains span midnight."""
    pattern = {"rainy_days": 0.5, "rain": 1}
    units = {
        "sewer": {"type": "influent", "flow": 20_000, "pattern": pattern},
        "weir": {"type": "splitter", "inlets": "sewer", "outlets": ["taken", "bypass"]},
        "basin": {"type": "tank", "inlets": ["taken", "back"], "volume": 100},
        "pumps": {"type": "splitter", "inlets": "basin", "outlets": ["back", "out"]},
    }
    flows = {"bypass": "max(sewer_Q - 60000, 0)", "back": "basin_Q / 2"}
    model = sweepx.Plant(units=units, flows=flows, leaving=["bypass", "out"]).model(TRACER)
    seeds, times = np.arange(8.0), (np.arange(200 * 1440) + 0.5) / 1440
    found = solve(model, {"sewer_seed": seeds}, outputs=["mean_Q"], mode="times", times=[200.0], rtol=1e-8)
    spilt = [np.maximum(in_sewer(model, sewer_seed=seed)(times)[0] - 60_000, 0).mean() for seed in seeds]
    assert_allclose(found["mean_Q"][:, 0], spilt, rtol=1e-4)
