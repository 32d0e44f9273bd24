import numpy as np
import pytest
from numpy.testing import assert_allclose
from plant_helpers import model_from
from solving import solve

import sweepx
from sweepx.status import DOUBTS

PLANT = """
parameters: {k: 6}
components:
  S: {unit: g/m3, composition: {COD: 1}}
  P: {unit: g/m3, composition: {COD: 1}}
  X: {unit: g/m3, particulate: true, composition: {TSS: 1}}
processes:
  turning: {rate: k * S, stoichiometry: {S: -1, P: 1}}
reactor:
  plant:
    units:
      feed: {type: influent, flow: 10, concentrations: {S: 100, X: 50}}
      batch:
        type: sbr
        inlets: feed
        effluent: clear
        waste: sludge
        volume: 10
        phases:
          - fill: {}
          - mix: {duration: 0.2}
          - waste: {volume: 1}
          - decant: {volume: 3, duration: 0.05}
    leaving: [clear, sludge]
"""
OUTPUTS = ["cycle_time", "mean_Q", "mean_S", "mean_X", "load_total_COD", "load_X", "batch_overflow"]


def test_its_orbit_is_the_closed_form_and_a_full_buffer_overflows(tmp_path):
    """Each cycle takes 4 m3. The SBR idles until they have come, and reacts in all phases but the decant."""
    found = solve(model_from(tmp_path, PLANT), {"Q_in": [10, 5, 20]}, outputs=OUTPUTS)
    cycle, overflow = np.array([0.4, 0.8, 0.25]), np.array([0, 0, 4])
    assert_allclose(found["cycle_time"], cycle, rtol=1e-5)
    assert (found[DOUBTS] != 0).tolist() == [False, False, True]
    assert_allclose(found["batch_overflow"], overflow, atol=1e-4)
    assert_allclose(found["mean_Q"], np.transpose([3 / cycle + overflow, 1 / cycle]), rtol=1e-5)
    left = 40 * np.exp(-1.2) / (1 - 0.6 * np.exp(-6 * (cycle - 0.05)))
    assert_allclose(found["mean_S"][:, 1], left, rtol=1e-4)
    assert_allclose(
        found["mean_S"][:, 0], (3 / cycle * left + 100 * overflow) / (3 / cycle + overflow), rtol=1e-4
    )
    assert_allclose(found["mean_X"][:, 1], 200, rtol=1e-4)
    assert_allclose(found["load_total_COD"].sum(axis=1), [1000, 500, 2000], rtol=1e-5)


def test_it_conserves_mass_under_a_changing_flow_with_a_timed_fill_and_a_recycle(tmp_path):
    text = PLANT.replace("flow: 10,", "flow: 10 + 5 * sin(time),").replace(
        "fill: {}", "fill: {duration: 0.03}"
    )
    text = text.replace("inlets: feed", "inlets: [feed, back]").replace("        waste: sludge\n", "")
    text = text.replace(
        "    leaving: [clear, sludge]",
        "      weir: {type: splitter, inlets: clear, outlets: [back, out]}\n"
        "    flows: {back: 0.2 * clear_Q}\n    leaving: [out]",
    )
    places = {
        "batch_": "batch_liquid_volume",
        "batch_buffer_": "batch_buffer_volume",
        "clear_buffer_": "clear_buffer_volume",
    }
    outputs = ["load_total_COD", *places.values(), *(place + name for place in places for name in "SP")]
    found = solve(model_from(tmp_path, text), outputs=outputs, mode="times", times=[0.0, 7.3], rtol=1e-8)
    held = sum(
        found[volume][0] * (found[place + "S"][0] + found[place + "P"][0]) for place, volume in places.items()
    )
    fed = 100 * (73 + 5 * (1 - np.cos(7.3)))
    assert held[1] - held[0] == pytest.approx(fed - 7.3 * found["load_total_COD"][0, 0], rel=1e-5)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("volume: 10", "volume: 10\n        buffer: 15", "`buffer` of 'batch' must be at least twice"),
        ("volume: 10", "volume: 10\n        influent: {S: 1}", "'batch' is fed by its `inlets`"),
        (
            "waste: {volume: 1}",
            "waste: {solids: 0.1}",
            "'batch' has an outlet `waste`, so a phase must waste water",
        ),
        ("    leaving:", "    period: 1\n    leaving:", "can have no `period`"),
        ("    leaving:", "    flows: {clear: 3}\n    leaving:", "'batch' sets the flow of 'clear'"),
        ("volume: 3,", "volume: 30,", "plant.yaml:23: the tank would run dry"),
    ],
)
def test_a_mistake_is_named(tmp_path, old, new, message):
    with pytest.raises(sweepx.InputError, match=message):
        model_from(tmp_path, PLANT.replace(old, new))


def test_the_energy_counts_the_oxygen_that_lifts_it_to_its_set_point(tmp_path):
    """Nothing takes up oxygen, so each cycle needs what brings its 4 m3 of feed to 2 g/m3."""
    text = PLANT.replace("  X: {", "  O: {unit: g/m3, composition: {COD: -1}}\n  X: {")
    text = text.replace("mix: {duration: 0.2}", "aerate: {duration: 0.2, aeration: {O: 2}}")
    found = solve(model_from(tmp_path, text + "    costs: {}\n"), outputs=["aeration_energy"])
    assert found["aeration_energy"][0] == pytest.approx(20 * 8 / (8 - 2) / 1800, rel=1e-5)
