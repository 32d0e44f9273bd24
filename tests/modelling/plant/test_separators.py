import numpy as np
import pytest
from numpy.testing import assert_allclose
from plant_helpers import reference
from scipy.optimize import brentq
from solving import solve

import sweepx

SOLIDS = sweepx.Matrix(
    components={"X": sweepx.Component("g/m3", particulate=True, composition={"TSS": 1}, initial=100)},
    processes={},
)
FEED = {"type": "influent", "flow": 100, "concentrations": {"X": 400}}


def parting(kind, name, inlets, **keys):
    return {
        "type": kind,
        "inlets": inlets,
        "overflow": f"{name}_overflow",
        "underflow": f"{name}_underflow",
    } | keys


def test_each_separator_of_bsm2_gives_simulinks_values():
    rows = {
        row.pop("stream"): {n: float(v) for n, v in row.items()}
        for row in reference("bsm2_units_simulink.csv")
    }
    feed = {name: value for name, value in rows.pop("feed").items() if name not in ("TSS", "Q")}
    units = {f"to_{name}": {"type": "influent", "flow": 18446, "concentrations": feed} for name in "ptd"}
    units["primary"] = parting("primary", "primary", "to_p", volume=900)
    units["thickener"] = parting("thickener", "thickener", "to_t", TSS="70 g/L")
    units["dewatering"] = parting("thickener", "dewatering", "to_d", TSS=280_000)
    plant = sweepx.Plant(
        units=units, flows={"primary_underflow": "0.007 * to_p_Q"}, leaving=list(rows), report=list(rows)
    )
    found = solve(plant.model(sweepx.load_matrix("asm1")), outputs=[*feed, "TSS", "Q"])
    for name in [*feed, "TSS", "Q"]:
        assert_allclose(found[name][0], [row[name] for row in rows.values()], rtol=1e-9, atol=1e-20)


def test_a_target_below_the_feed_is_refused_or_warned_of():
    leaving = ["t_overflow", "t_underflow"]
    with pytest.raises(sweepx.InputError, match=r"`TSS` of 't' \(300.0\) is below that of its feed"):
        sweepx.Plant(
            units={"feed": FEED, "t": parting("thickener", "t", "feed", TSS=300)}, leaving=leaving
        ).model(SOLIDS)
    units = {"feed": FEED, "basin": {"type": "tank", "inlets": "feed", "volume": 5}}
    model = sweepx.Plant(
        units=units | {"t": parting("thickener", "t", "basin", TSS=300)}, leaving=leaving
    ).model(SOLIDS)
    cube = sweepx.run(
        {"model": model, "outputs": ["t_underflow_Q", "t_underflow_X"], "grid": {"X_in": [0, 150, 400]}}
    )
    assert_allclose(cube["t_underflow_Q"], [0, 49, 100], atol=1e-9)
    assert_allclose(cube["t_underflow_X"][1:], [300, 400])
    (warning,) = cube["audit"].attrs["warnings"]
    assert "X_in = 400" in warning and "`TSS` of 't' is below that of its feed" in warning


def test_a_flow_may_be_a_share_of_one_that_depends_on_it():
    units = {"feed": FEED, "basin": {"type": "tank", "inlets": ["feed", "back"], "volume": 50}}
    units["weir"] = {"type": "splitter", "inlets": "basin", "outlets": ["back", "out"]}
    model = sweepx.Plant(units=units, flows={"back": "0.75 * basin_Q"}, leaving="out").model(SOLIDS)
    found = solve(model, {"Q_in": [100, 20]}, outputs=["Q", "out_X"], mode="times", times=[0.5])
    assert_allclose(found["Q"][:, 0], [[100, 400, 300, 100], [20, 80, 60, 20]])
    assert_allclose(found["out_X"][:, 0], 400 - 300 * np.exp(-np.array([1, 0.2])), rtol=1e-5)


def test_retention_and_flows_read_streams_through_a_recycle():
    """The clarifier holds back less at a higher flow, and what is returned follows its own overflow."""
    units = {"feed": FEED, "basin": {"type": "tank", "inlets": ["feed", "back"], "volume": 50}}
    units["c"] = parting("clarifier", "c", "basin", retention="1 - basin_Q / 2000")
    units["pumps"] = {"type": "splitter", "inlets": "c_underflow", "outlets": ["back", "waste"]}
    flows = {"back": "c_overflow_TSS", "waste": 20}
    found = solve(
        sweepx.Plant(units=units, flows=flows, leaving=["c_overflow", "waste"]).model(SOLIDS),
        outputs=["c_overflow_X"],
    )

    def balance(lost):
        inside = lost / ((100 + lost) / 2000)
        return 100 * 400 - 80 * lost - 20 * ((100 + lost) * inside - 80 * lost) / (lost + 20)

    assert found["c_overflow_X"][0] == pytest.approx(brentq(balance, 1, 400), rel=1e-8)
