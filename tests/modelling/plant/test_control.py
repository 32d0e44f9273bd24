import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from solving import solve

import sweepx
from sweepx.modelling.plant.random_numbers import normal, uniform
from sweepx.text import forget_warnings

MATRIX = sweepx.Matrix(
    parameters={"uptake": 40.0, "band": 1.0},
    components={"O": sweepx.Component("g/m3", initial=1.5), "S": sweepx.Component("g/m3")},
    processes={"respiration": sweepx.Process("uptake", {"O": -1})},
)
RELAY = {"type": "relay", "measure": "basin_O", "on_at": 1, "off_at": "1 + band", "when_on": 20}


def plant(kLa=0, feed=None, flow=0, **keys):
    units = {
        "feed": {"type": "influent", "flow": flow, "concentrations": feed or {}},
        "basin": {"type": "tank", "inlets": "feed", "volume": 10},
    }
    units["basin"]["aeration"] = {"O": {"kLa": kLa, "saturation": 8}}
    return sweepx.Plant(units=units, leaving=["basin"], **keys).model(MATRIX)


def test_a_relay_cycles_between_its_thresholds_as_the_closed_form_does():
    """The oxygen falls at 40 a day, and while the blower is on it relaxes towards 8 - 40 / 20."""
    model, times = plant("blower", controllers={"blower": RELAY}), np.linspace(0.002, 0.3, 60)
    for band in (0.7, 2.0):
        found = solve(model, {"band": band}, outputs=["tank_O"], mode="times", times=times)
        rising, falling = np.log(5 / (5 - band)) / 20, band / 40
        since_on = (times - 0.5 / 40) % (rising + falling)
        expected = np.where(
            since_on < rising, 6 - 5 * np.exp(-20 * since_on), 1 + band - 40 * (since_on - rising)
        )
        expected = np.where(times < 0.5 / 40, 1.5 - 40 * times, expected)
        assert_allclose(found["tank_O"][0, :, 0], expected, atol=0.01)


def test_a_steady_start_has_a_relay_in_proportion_and_a_timer_at_its_mean():
    timer = {
        "type": "timer",
        "every": "2 h",
        "on_for": "30 min",
        "start": "15 min",
        "when_on": 8,
        "when_off": 4,
    }
    model = plant("blower", flow=1, controllers={"blower": RELAY, "clock": timer})
    minutes = np.array([0, 10, 20, 44, 46, 134, 136])
    found = solve(
        model, outputs=["tank_O", "blower", "clock"], mode="times", times=minutes / 1440, start_steady=True
    )
    oxygen, kLa = found["tank_O"][0, 0, 0], found["blower"][0, 0]
    assert_allclose([kLa, kLa * (8 - oxygen)], [20 * (2 - oxygen), 40 + oxygen / 10], rtol=1e-6)
    assert_allclose(found["clock"][0], [5, 4, 8, 8, 4, 4, 8])
    with pytest.raises(sweepx.InputError, match="depends on the time"):
        solve(model)


def test_a_sensor_lags_and_delays_a_wave_by_its_transfer_function():
    sensors = {
        "lagging": {"measure": "feed_S", "lag": "1 h"},
        "late": {"measure": "feed_S", "delay": "2 h"},
        "both": {"measure": "feed_S", "delay": "2 h", "lag": "1 h", "max": 5.5},
    }
    model, times = plant(feed={"S": "5 + sin(2 * pi * time)"}, flow=1, sensors=sensors), np.linspace(2, 3, 25)
    found = solve(model, outputs=list(sensors), mode="times", times=times)
    wave, lag, delay = np.exp(2j * np.pi * times), 1 / (1 + 2j * np.pi / 24), np.exp(-2j * np.pi / 12)
    assert_allclose(found["lagging"][0], 5 + (wave * lag).imag, rtol=1e-5)
    assert_allclose(found["late"][0], 5 + (wave * delay).imag, rtol=1e-5)
    assert_allclose(found["both"][0], np.minimum(5 + (wave * lag * delay).imag, 5.5), rtol=1e-5)


@pytest.mark.parametrize("backend", ["lanes", pytest.param("xla", marks=pytest.mark.slow)])
def test_noise_is_seeded_held_for_its_interval_and_the_same_on_every_back_end(backend):
    sensors = {name: {"measure": 3, "noise": 0.5, "interval": "1 h"} for name in ("first", "second")}
    times, seeds = (np.arange(96) + 0.5) / 48, np.array([0, 1, 0.37])
    found = solve(
        plant(sensors=sensors),
        {"first_seed": seeds},
        outputs=list(sensors),
        mode="times",
        times=times,
        backend=backend,
    )
    hours = np.floor(times * 24)
    assert_allclose(found["first"], 3 + 0.5 * normal(hours, seeds[:, None], "first"), rtol=1e-12)
    assert_allclose(found["second"], np.tile(3 + 0.5 * normal(hours, 0.0, "second"), (3, 1)), rtol=1e-12)


@pytest.mark.parametrize("seed", [0.0, 1.0, 0.123456, -7.0, 2.0**31])
def test_random_numbers_are_uniform_and_independent(seed):
    index = np.arange(-100.0, 50_000)
    drawn = uniform(index, seed, "a")
    assert stats.kstest(drawn, "uniform").pvalue > 1e-3
    assert stats.kstest(normal(index, seed, "a"), "norm").pvalue > 1e-3
    others = [uniform(index + 1, seed, "a"), uniform(index + 7, seed, "a"), uniform(index, seed, "b")]
    others += [uniform(index, seed + step, "a") for step in (1, 1e-3)]
    assert np.abs(np.corrcoef([drawn, *others])[0, 1:]).max() < 4 / np.sqrt(index.size)


def test_feed_forward_reads_a_stream_and_leaves_the_integral_the_rest():
    blower = {"measure": "basin_O", "set_point": 2, "gain": 5, "integral_time": 0.1}
    model = plant(
        "blower", {"S": 30}, 5, controllers={"blower": blower | {"feed_forward": "0.01 * feed_Q * feed_S"}}
    )
    found = solve(model, {"S_in": [30, 60]}, outputs=["blower", "blower_integral"])
    assert_allclose(found["blower"], (40 + 2 / 2) / 6)
    assert_allclose(found["blower"] - found["blower_integral"], [1.5, 3])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"controllers": {"blower": RELAY | {"off_at": 1}}}, "the relay 'blower' has no dead band"),
        ({"controllers": {"blower": RELAY | {"gain": 1}}}, "in 'blower': unknown key 'gain'"),
        ({"controllers": {"blower": {"type": "rely"}}}, "in 'blower'.*Did you mean 'relay'"),
        (
            {"controllers": {"t": {"type": "timer", "every": 1, "on_for": 2}}},
            "`on_for` of 't' cannot be longer",
        ),
        (
            {"controllers": {"t": {"type": "timer", "every": 0.7, "on_for": 0.2}}, "period": 1},
            "does not repeat",
        ),
        ({"controllers": {"t": {"type": "timer", "every": 1, "on_for": 1, "start": 22}}}, "`start` of 't'"),
        ({"sensors": {"probe": {"measure": "O"}}}, "'probe' must say in which tank"),
        ({"sensors": {"probe": {"measure": "basin_O", "lag": 0}}}, "`lag` of 'probe' .* must be above 0"),
        ({"sensors": {"a": {"measure": 1}}, "controllers": {"a": RELAY}}, "both a sensor and a controller"),
    ],
)
def test_a_mistake_names_its_instrument(keys, message):
    with pytest.raises(sweepx.InputError, match=message):
        plant(**keys)


@pytest.mark.parametrize("flow", ["pump", "pumped"])
def test_an_output_in_another_unit_is_converted_where_it_stands_alone(flow, capsys):
    matrix = sweepx.Matrix(
        components={"S": sweepx.Component()}, processes={}, derived={"pumped": sweepx.Derived("pump", "m3/d")}
    )
    units = {
        "feed": {"type": "influent", "flow": flow},
        "basin": {"type": "tank", "inlets": "feed", "volume": 1},
    }
    keys = {
        "controllers": {
            "pump": {"type": "timer", "every": 1, "on_for": 1, "when_on": "2 L/s", "unit": "m3/h"}
        },
        "sensors": {"meter": {"measure": "feed_Q", "unit": "L/s"}},
    }
    model = sweepx.Plant(units=units, leaving="basin", **keys).model(matrix)
    found = solve(model, outputs=["pump", "basin_Q", "meter"], mode="times", times=[0.5])
    assert_allclose([found[name][0, 0] for name in ("pump", "basin_Q", "meter")], [7.2, 172.8, 2])
    forget_warnings()
    units["feed"]["flow"] = "2 * pump"
    sweepx.Plant(units=units, leaving="basin", **keys).model(matrix)
    assert "reads 'pump', which is in m3/h, as a plain number" in capsys.readouterr().err


def test_the_mean_sludge_age_under_timed_wasting(capsys):
    matrix = sweepx.Matrix(
        components={"X": sweepx.Component("g/m3", particulate=True, initial=9)}, processes={}
    )
    units = {"feed": {"type": "influent", "flow": "pump", "concentrations": {"X": 9}}}
    units["basin"] = {"type": "tank", "inlets": "feed", "volume": 30}
    timer = {"type": "timer", "every": 1, "on_for": "6 h", "when_on": 8}
    model = sweepx.Plant(units=units, leaving="basin", controllers={"pump": timer, "spare": timer}).model(
        matrix
    )
    assert "reads the controller 'spare', so it acts on nothing" in capsys.readouterr().err
    found = solve(model, outputs=["mean_sludge_age"], mode="times", times=[4.0])
    assert found["mean_sludge_age"][0] == pytest.approx(30 / 2, rel=1e-6)
    sweepx.describe(model)
    assert "It has no steady state" in capsys.readouterr().out
