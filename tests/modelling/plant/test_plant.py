from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from gujer_helpers import defaults, initial, output, rates
from hypothesis import given, settings
from hypothesis import strategies as st
from plant_helpers import ROOT
from solving import solve

import sweepx

MATRIX = """
parameters: {mu: 2, K: 5, Y: 0.5, b: 0.1, SRT: 4, air: 100, wasted: 20}
components:
  S: {unit: g/m3, initial: 5, composition: {COD: 1}}
  O: {unit: g/m3, initial: 2, composition: {COD: -1}}
  X: {unit: g/m3, initial: 500, particulate: true, composition: {COD: 1, TSS: 0.8}}
  G: {unit: g/m3, initial: 100, particulate: true, composition: {COD: 1, TSS: 0.7}}
processes:
  growth:
    rate: mu * monod(S, K) * X
    stoichiometry: {S: -1/Y, X: 1, O: "?COD"}
  decay:
    rate: b * X
    stoichiometry: {X: -1, O: -1}
"""
LOOP = """
reactor:
  plant:
    units:
      feed: {type: influent, flow: 1000, concentrations: {S: 200, G: 10}}
      basin: {type: tank, inlets: [feed, back], volume: 500, aeration: {O: 2}}
      clear: {type: clarifier, inlets: basin, overflow: out, underflow: thick}
      pumps: {type: splitter, inlets: thick, outlets: [back, waste]}
    flows: {back: 0.5 * feed_Q, waste: wasted}
    leaving: [out, waste]
"""
EVERYTHING = """
reactor:
  plant:
    units:
      feed: {type: influent, flow: 1000, concentrations: {S: 200, G: 10}}
      dose: {type: influent, flow: 5, concentrations: {S: 9000}}
      step: {type: splitter, inlets: feed, outlets: [early, late]}
      first: {type: tank, inlets: [early, back, granules], volume: 300, parameters: {mu: 1}, fixed: {O: 0.5}}
      join: {type: mixer, inlets: [first, late, dose]}
      second: {type: tank, inlets: join, volume: 500, retention: {G: 0.3},
               aeration: {O: {kLa: air, saturation: 8}}}
      clear: {type: settler, inlets: second, overflow: out, underflow: thick,
              area: 60, depth: 3, layers: 6, feed_layer: 3}
      pumps: {type: splitter, inlets: thick, outlets: [back, spare]}
      screen: {type: selector, inlets: spare, overflow: waste, underflow: granules, retention: {G: 0.9}}
    flows: {late: 0.3 * feed_Q, back: 600, spare: wasted, granules: 0.2 * spare_Q}
    leaving: [out, waste]
"""
COD = {"S": 1, "O": -1, "X": 1, "G": 1}


def plant(folder, text):
    (folder / "plant.yaml").write_text(MATRIX + text)
    return sweepx.load_model(folder / "plant.yaml")


@pytest.fixture(scope="module")
def everything(tmp_path_factory):
    return plant(tmp_path_factory.mktemp("plant"), EVERYTHING)


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.integers(0, 10**6))
def test_cod_is_conserved_in_any_state(everything, seed):
    random, p = np.random.default_rng(seed), defaults(everything)
    states = {
        name: value * random.uniform(0.1, 9, value.shape) for name, value in initial(everything, p).items()
    }
    states["tank_O"][0] = 0.5
    change = rates(everything, states, p)
    stored = sum(
        share * (change[f"tank_{c}"] @ [300, 500] + 30 * change[f"clear_{c}"].sum())
        for c, share in COD.items()
    )

    def value(name):
        return output(everything, name, states, p)

    leaving = sum(share * value(f"load_{name}").sum() for name, share in COD.items())
    assert stored == pytest.approx(
        1000 * 210 + 5 * 9000 - value("supplied_O") @ [300, 500] - leaving, rel=1e-9
    )


def test_flows_sums_and_the_settings_of_each_tank(everything):
    p = defaults(everything)
    states = initial(everything, p)

    def by_stream(name):
        return dict(
            zip(everything.dimensions["stream"].values, output(everything, name, states, p), strict=True)
        )

    flows, granules = by_stream("Q"), by_stream("G")
    assert (flows["first"], flows["second"], flows["out"], flows["waste"]) == (1304, 1609, 989, 16)
    assert granules["second"] == pytest.approx(70)
    assert granules["waste"] == pytest.approx(0.1 * granules["spare"])
    assert by_stream("TSS")["first"] == pytest.approx(470)
    assert by_stream("total_COD")["first"] == pytest.approx(605)
    np.testing.assert_allclose(output(everything, "rate_growth", states, p), [250, 500])
    assert {"Q_in", "S_in", "Q_dose", "S_dose"} < set(everything.parameters)


def test_a_set_sludge_age_gives_the_textbook_steady_state(tmp_path):
    text = LOOP.replace("wasted}", "{SRT: SRT}}").replace("thick}", "thick, retention: 0.99}")
    age = np.array([1.0, 4, 20, 500])
    found = solve(plant(tmp_path, text), {"SRT": age}, outputs=["out_S", "tank_X", "sludge_age", "waste_Q"])
    # At 500 days the effluent alone carries off too much, so nothing is wasted.
    age[-1] = 0.5 / 0.01
    substrate = 5 * (1 + 0.1 * age) / (age * 1.9 - 1)
    np.testing.assert_allclose(found["sludge_age"], age, rtol=1e-9)
    np.testing.assert_allclose(found["out_S"], substrate, rtol=1e-9)
    np.testing.assert_allclose(found["tank_X"][:, 0], age * (200 - substrate) / (1 + 0.1 * age), rtol=1e-9)
    assert found["waste_Q"][-1] == pytest.approx(0, abs=1e-9)


def test_means_are_weighted_by_flow_and_a_negative_flow_fails_the_sample(tmp_path):
    (tmp_path / "feed.csv").write_text("time,Q_in,S_in\n0,1000,100\n1,3000,20\n2,100,0\n")
    text = LOOP.replace("[feed, back], volume: 500", "[feed, back], volume: 1e-3").replace(", G: 10", "")
    study = {
        "model": plant(tmp_path, text),
        "parameters": {"mu": 0},
        "series": tmp_path / "feed.csv",
        "grid": {"wasted": [20, 200]},
        "solve": {"times": [3]},
        "outputs": ["mean_S", "mean_Q"],
    }
    cube = sweepx.run(study).sel(outlet="out")
    assert cube["mean_S"][0] == pytest.approx((980 * 100 + 2980 * 20) / 4040, rel=1e-4)
    assert cube["mean_Q"][0] == pytest.approx(4040 / 3)
    assert cube["status"].values.tolist() == [0, sweepx.Status.NOT_FINITE]


def test_the_example_holds_its_oxygen_up_to_the_blowers_limit_and_loses_its_nitrifiers():
    model = sweepx.load_model(ROOT / "configs/models/two_stage_plant.yaml")
    outputs = ["tank_SO", "blower", "supplied_SO", "washout_tank_XBA", "sludge_age"]
    found = solve(model, {"DO": [1, 2, 7.5, 2], "SRT": [12, 12, 12, 2]}, outputs=outputs)
    oxygen = found["tank_SO"][:, 1]
    np.testing.assert_allclose(oxygen[[0, 1, 3]], [1, 2, 2], rtol=1e-8)
    np.testing.assert_allclose(found["blower"] * (8 - oxygen), found["supplied_SO"][:, 1])
    assert found["blower"][2] == 360
    assert oxygen[2] < 7
    assert found["washout_tank_XBA"].tolist() == [0, 0, 0, 1]


def test_tanks_in_series_from_python():
    matrix = sweepx.Matrix(
        components={"S": sweepx.Component()}, processes={"loss": sweepx.Process("3 * S", {"S": -1})}
    )
    names = ["feed", *(f"tank{number}" for number in range(50))]
    units = {"feed": {"type": "influent", "flow": 10, "concentrations": {"S": 1}}}
    units |= {name: {"type": "tank", "inlets": before, "volume": 0.1} for before, name in pairwise(names)}
    model = sweepx.Plant(units=units, leaving=names[-1]).model(matrix)
    change = model.rhs(0.0, SimpleNamespace(tank_S=1.03 ** -np.arange(1, 51)), defaults(model))
    np.testing.assert_allclose(change["tank_S"], 0, atol=1e-12)


MISTAKES = {
    "outlet 'waste' of 'pumps' is not connected": ("[out, waste]\n", "[out]\n"),
    "inlet of 'basin' is not connected.*Did you mean 'back'": ("[feed, back]", "[feed, bak]"),
    "'clear' is a unit, whose outlets are 'out' and 'thick'": ("inlets: thick", "inlets: clear"),
    "'out' enters 'basin', and also leaves": ("[feed, back]", "[feed, back, out]"),
    "comes from both 'clear' and 'pumps'": ("[back, waste]", "[back, out]"),
    "at '(clear|pumps)' cannot be determined": (", waste: wasted", ""),
    "in and out of '\\w+' is already fixed": ("waste: wasted", "waste: wasted, out: 980"),
    "'out' from 'clear' comes out negative": ("waste: wasted", "waste: 1200"),
    "underflow of 'clear' must be above 0": ("0.5 * feed_Q, waste: wasted", "0, waste: 0"),
    "cannot be determined: it follows from itself": ("0.5 * feed_Q", "basin_Q"),
    "from '\\w+' comes out negative": ("0.5 * feed_Q", "2 * basin_Q"),
    "loop .*clear.* has no tank": (
        "type: tank, inlets: [feed, back], volume: 500, aeration: {O: 2}",
        "type: mixer, inlets: [feed, back]",
    ),
    "Did you mean 'clarifier'": ("type: clarifier", "type: clarifer"),
    "'basin' needs the key 'volume'": (" volume: 500,", ""),
    "`volume` of 'basin'.*must be above 0": ("volume: 500", "volume: -1"),
    "sets the SRT, but its flow does not change": ("0.5 * feed_Q", "{SRT: 5}"),
    "`feed_layer`": ("type: clarifier", "type: settler, area: 1, depth: 1, feed_layer: 11"),
    "in which tank it reads O": (
        "    leaving",
        "    controllers: {c: {measure: O, set_point: 2, gain: 1, integral_time: 1}}\n    leaving",
    ),
    "flow of 'back' .*must say in which tank": ("0.5 * feed_Q", "2 * X"),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named_with_its_line(tmp_path, message):
    assert MISTAKES[message][0] in LOOP
    with pytest.raises(sweepx.InputError, match=rf"plant.yaml:\d+: .*{message}"):
        plant(tmp_path, LOOP.replace(*MISTAKES[message]))


def test_an_srt_that_needs_a_negative_flow_fails_whichever_outputs_are_asked_for(tmp_path):
    flows = "flows: {thick: 100, waste: {SRT: SRT}}"
    model = plant(tmp_path, LOOP.replace("flows: {back: 0.5 * feed_Q, waste: wasted}", flows))
    # Wasting the whole underflow leaves an SRT of one hydraulic retention time, 0.5 d.
    found = solve(model, {"SRT": [4, 0.49], "mu": 20}, outputs=["tank_X"])
    assert list(found["status"] == 0) == [True, False]


def test_derived_values_and_sensors_use_the_parameters_of_their_tank(tmp_path):
    text = LOOP.replace("volume: 500,", "volume: 500, parameters: {b: 0.3},")
    text = text.replace("waste: wasted", "waste: 0.05 * basin_lost")
    model = plant(tmp_path, text + "    report: [basin, thick]\nderived: {lost: b * X, plain: 2 * b}")
    states, p = initial(model, defaults(model)), defaults(model)
    solids = output(model, "X", states, p)
    np.testing.assert_allclose(output(model, "lost", states, p), solids * np.array([0.3, 0.1]))
    np.testing.assert_allclose(output(model, "waste_Q", states, p), 0.05 * 0.3 * solids[0])
    assert output(model, "plain", states, p) == 0.2
