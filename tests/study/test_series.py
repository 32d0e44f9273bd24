import math

import pytest

from sweepx import Column, InputError, Model, Output, Parameter, State
from sweepx.config.node import ConfigNode
from sweepx.study.series import load_series

TANK = Model(
    states={"S": State()},
    parameters={
        "Q_in": Parameter(1, "m3/d", min=0),
        "SNH_in": Parameter(1, "g N/m3"),
        "SALK_in": Parameter(1, "mol/m3"),
    },
)
LAB = Model(
    columns={"r": Column("g/m3/d", min=1e-9), "V": Column("L", default=math.nan, max=20)},
    outputs={"a": Output(lambda t, y, p: p.r[0]), "b": Output(lambda t, y, p: p.V[0], needs=["V"])},
)


@pytest.fixture
def load(tmp_path):
    def load(text, model=TANK, until=None, **keys):
        (tmp_path / "log.csv").write_text(text)
        return load_series(ConfigNode.from_python({"file": tmp_path / "log.csv", **keys}), model, until=until)

    return load


@pytest.mark.parametrize(("interpolate", "flows"), [(False, [24, 24, 120]), (True, [24, 48, 120])])
def test_units_are_converted_and_gaps_filled_aloud(load, interpolate, flows):
    loaded = load("time (h),Q_in (m3/h),pH\n0,1,7\n3,,7\n12,5,7", interpolate=interpolate, repeat="24 h")
    assert loaded.series.time.tolist() == [0, 0.125, 0.5]
    assert {name: values.tolist() for name, values in loaded.series.columns.items()} == {"Q_in": flows}
    assert loaded.series.repeat == 1
    assert "columns pH" in loaded.notes[0] and "filled 1 of 3" in loaded.notes[1]


def test_a_series_must_last_as_long_as_the_run(load):
    text = "t,Q_in\n0,1\n1,2"
    for keys in [{"until": 2}, {"until": 9, "hold": True}, {"until": 9, "repeat": 2}]:
        assert load(text, **keys).series.time.size == 2
    with pytest.raises(InputError, match=r"ends at 1 d, before the run does at 9 d.*repeat.*hold"):
        load(text, until=9)


@pytest.mark.parametrize(
    "text",
    [
        "0,30,60,50,200,30,0,0,0,0,25,6,11,7,210,20000,15,0,0,0,0,0\n",
        "t\tS_I\tS_S\tX_I\tX_S\tX_BH\tS_NH\tS_ND\tX_ND\tS_ALK\tQ\n0\t30\t60\t50\t200\t30\t25\t6\t11\t84\t20000",
    ],
)
def test_both_layouts_of_the_bsm1_influent(load, text):
    series = load(text).series
    assert {name: values[0] for name, values in series.columns.items()} == {
        "SNH_in": 25,
        "SALK_in": 7,
        "Q_in": 2e4,
    }
    assert series.interpolate


def test_an_influent_that_lacks_a_component_is_refused():
    parts = {f"{name}_in": Parameter(1) for name in ("SI", "SS", "XI", "XS", "XBH", "SNH")}
    plant = Model(states={"S": State()}, parameters=parts | {"SO_in": Parameter(0)})
    node = ConfigNode.from_python(
        {"values": {name: [0] for name in ("t", "S_I", "S_S", "X_I", "X_S", "X_BH")}}
    )
    with pytest.raises(InputError, match=r"lacks SNH_in\. "):
        load_series(node, plant)
    assert len(load_series(node, plant, settled={"SNH_in": 30}).series.columns) == 5


def test_each_measurement_has_its_own_error(load):
    text = "day,r,r_sd,V\n70,10,1,5\n71,,,5\n71,30,,"
    loaded = load(text, LAB, errors={"r": "5 %", "V": "100 mL"})
    assert loaded.measurement_errors() == {
        "r[0]": (10, 1, 1e-9, math.inf),
        "r[2]": (30, 1.5, 1e-9, math.inf),
        "V[0]": (5, 0.1, -math.inf, 20),
        "V[1]": (5, 0.1, -math.inf, 20),
    }


def test_optional_columns(load):
    assert list(load("t,r\n0,1", LAB).model.outputs) == ["a"]
    loaded = load("t,r\n0,1", LAB, constants={"V": "0.012 m3"})
    assert list(loaded.model.outputs) == ["a", "b"] and loaded.series.columns["V"].tolist() == [12]


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("date,Q_in\n2024-02-01,1\n2024-01-31,1", {}, "cell A3: '2024-01-31' .* out of order"),
        ("t,Q_in\n0,1\n0,2", {}, "cell A3.* repeats the time"),
        ("t,Q_in\n5,1\n6,2", {}, "cell A2.* after time 0"),
        ("t,Q_in\n0,1\n1,-2", {}, "cell B3.* at least 0 m3/d"),
        ("t,Q_in\n0,\n1,2", {}, "cell B2.* start with a value"),
        ("t,Q_inn\n0,1", {}, "Did you mean 'Q_in'"),
        ("t,Q_in,x\n0,1,1", {"columns": {"SNH_inn": "x"}}, "Did you mean 'SNH_in'"),
        ("t,Q_in\n0,1\n3,1", {"repeat": 2}, "shorter than the series"),
        ("t,r\n0,1\n1,0", {"model": LAB}, "cell B3: '0' in column 'r' must be positive"),
        ("t,V\n0,1", {"model": LAB}, "needs a column 'r'"),
        ("t,r,r_sd\n0,1,-1", {"model": LAB}, "cell C2.* cannot be negative"),
        ("t,r,r_sd\n0,1,1\n1,1,", {"model": LAB}, "cell C3.* gap beside a value"),
        ("t,r\n0,1", {"model": LAB, "constants": {"V": 50}}, "between"),
    ],
)
def test_faults_are_named(load, text, keys, message):
    with pytest.raises(InputError, match=message):
        load(text, **keys)
