"""Sludge age and totals mean what an engineer means."""

import pytest
from numpy.testing import assert_allclose

import sweepx
from sweepx.text import forget_warnings

MATRIX = sweepx.Matrix(
    components={"X": sweepx.Component("g/m3", initial=100, particulate=True, composition={"TSS": 1})},
    processes={},
    derived={"by_hand": "400 * basin_TSS / (waste_Q * waste_TSS + effluent_Q * effluent_TSS)"},
)


def separator(inlets, overflow, underflow, retention):
    ports = {"inlets": inlets, "overflow": overflow, "underflow": underflow}
    return {"type": "clarifier", "retention": retention, **ports}


def plant(waste, **keys):
    """With a primary clarifier, whose sludge joins the waste in a digester, and reject water that returns."""
    units = {
        "sewage": {"type": "influent", "flow": 1000, "concentrations": {"X": 300}},
        "primary": separator(["sewage", "reject"], "settled", "raw", 0.6),
        "basin": {"type": "tank", "inlets": ["settled", "returned"], "volume": 400},
        "final": separator("basin", "effluent", "sludge", 0.998),
        "pumps": {"type": "splitter", "inlets": "sludge", "outlets": ["returned", "waste"]},
        "digester": {"type": "tank", "inlets": ["waste", "raw"], "volume": 600},
        "press": separator("digester", "reject", "cake", 0.98),
    }
    flows = {"raw": 10, "returned": 1000, "waste": waste, "cake": 1}
    return sweepx.Plant(units=units, flows=flows, leaving=["effluent", "cake"], **keys).model(MATRIX)


def test_waste_that_goes_on_to_a_digester_holds_the_age_of_the_activated_sludge(capsys):
    cube = sweepx.run({"model": plant({"SRT": 10})})
    assert_allclose([cube["sludge_age"], cube["by_hand"]], 10, rtol=1e-6)
    sweepx.show(cube)
    lines = {
        " ".join(line.split()[:2]): line.split()[-1] for line in capsys.readouterr().out.splitlines() if line
    }
    assert float(lines["TSS (effluent)"]) == pytest.approx(float(cube["effluent_TSS"]), rel=1e-3)
    assert "TSS (cake)" in lines and "TSS (over" not in lines


def test_tanks_and_streams_can_be_named():
    cube = sweepx.run({"model": plant(20, sludge_age={"tanks": "digester", "streams": "digester"})})
    assert_allclose(cube["sludge_age"], 600 / 30, rtol=1e-6)


def test_a_stream_that_is_no_loss_cannot_hold_the_age():
    with pytest.raises(sweepx.InputError, match="'waste' sets the SRT, but its flow does not change"):
        plant({"SRT": 10}, sludge_age={"streams": ["effluent"]})


@pytest.mark.parametrize(("gas", "total", "warns"), [(None, 30, True), (False, 30, False), (True, 3, False)])
def test_dissolved_gas_is_no_part_of_total_nitrogen(capsys, gas, total, warns):
    forget_warnings()
    components = {
        name: sweepx.Component("g N/m3", composition={"N": 1}, gas=gas if name == "S_N2" else None)
        for name in ("S_NO3", "S_N2", "S_N2O")
    }
    processes = {"denitrify": sweepx.Process("9 * S_NO3", {"S_NO3": -1, "S_N2": 1})}
    units = {
        "sewage": {"type": "influent", "flow": 1, "concentrations": {"S_NO3": 30}},
        "effluent": {"type": "tank", "inlets": "sewage", "volume": 1},
    }
    model = sweepx.Plant(units=units, leaving="effluent").model(
        sweepx.Matrix(components=components, processes=processes)
    )
    assert capsys.readouterr().err.count("looks like dissolved N2") == warns
    assert_allclose(sweepx.run({"model": model})["effluent_total_N"], total, rtol=1e-6)
