"""The hybrid SBR's washout boundary.

The expected values come from an independent computation with SciPy: LSODA at rtol 1e-12, Newton's method for
the orbit without NOB, and a bracketed search for an invasion multiplier of 1.
"""

import numpy as np
import pytest
from continuation_helpers import critical, curves, follow, middles
from numpy.testing import assert_allclose
from study_helpers import ROOT

import sweepx

pytestmark = pytest.mark.slow

OUTPUTS = {"outputs": ["N_removal", "HRT"]}
BOUNDARY = [  # DO, f_WAS, r_AMX_max
    (0.1, 0.004, 66.6073518),
    (0.15, 0.005, 74.4004996),
    (0.15, 0.01, 37.1046561),
    (0.15, 0.017, 21.7473835),
    (0.5, 0.005, 167.398047),
    (0.5, 0.01, 83.4837637),
    (1, 0.008, 142.576736),
    (1.5, 0.005, 260.023982),
    (1.5, 0.01, 129.676868),
    (1.5, 0.017, 76.0039547),
    (2, 0.004, 349.265607),
    (2, 0.017, 81.6287511),
    (0.180700566, 0.005, 86),
    (1.5, 0.015039363, 86),
]


def test_fourteen_points_along_branches():
    scenarios = {f"point {i}": {"DO": DO, "f_WAS": f} for i, (DO, f, _) in enumerate(BOUNDARY)}
    tree = follow("hybrid_sbr", {"r_AMX_max": (0, 400)}, {"scenarios": scenarios, **OUTPUTS})
    assert (tree["continuation"].status == 0).all()
    assert (tree["continuation"].branch.max("point") == 1).all()
    assert_allclose(critical(tree, "washout_X_NOB above"), [r for *_, r in BOUNDARY], rtol=1e-5)


def test_the_same_points_on_boundaries_and_straight_lines_between():
    wasting = sorted({f for _, f, _ in BOUNDARY})
    tree = follow(
        "hybrid_sbr", {"r_AMX_max": (0, 400), "DO": (0.1, 2)}, {"grid": {"f_WAS": wasting}, **OUTPUTS}
    )
    assert (tree["continuation"].status == 0).all()
    for DO, f, expected in BOUNDARY:
        (curve,) = curves(tree, f_WAS=f)
        curve = curve.sortby("DO")
        assert_allclose(np.interp(DO, curve.DO, curve.r_AMX_max), expected, rtol=1e-3)
        if DO != 0.180700566:
            assert_allclose(critical(tree, "washout_X_NOB above").sel(DO=DO, f_WAS=f), expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "ends", "event", "expected"),
    [("DO", (0, 2), "below", 0.180700566), ("f_WAS", (0.004, 0.02), "above", 0.015039363)],
)
def test_critical_oxygen_and_wasting(name, ends, event, expected):
    tree = follow("hybrid_sbr", {name: ends}, OUTPUTS)
    assert tree["continuation"].status == 0
    assert list(tree["continuation_critical"].event) == [f"washout_X_NOB {event}"]
    assert_allclose(tree["continuation_critical"].critical, [expected], rtol=1e-5)


@pytest.mark.parametrize("plane", ["anammox_DO", "anammox_wasting", "DO_wasting"])
def test_a_boundary_parts_the_washout_flags_of_a_sweep(plane):
    tree = sweepx.run(ROOT / "configs" / f"sbr_wade_plane_{plane}.yaml")
    (curve,) = curves(tree)
    first, second = tree["washout_X_NOB"].dims
    (event,) = tree["continuation_critical"].event.values
    found = critical(tree, event).dropna(second)
    flags = tree["washout_X_NOB"].sel({second: found[second]})
    side = 1 if event.endswith("above") else -1
    assert (flags == (side * (flags[first] - found) > 0)).all()
    for offset in (-1, 1):
        beside = {first: middles(curve[first]) * (1 + 1e-3 * offset), second: middles(curve[second])}
        scenarios = {
            f"at {i}": {n: float(v[i]) for n, v in beside.items()} for i in range(len(beside[first]))
        }
        swept = sweepx.run({"model": "hybrid_sbr", "scenarios": scenarios, "outputs": ["washout_X_NOB"]})
        assert (swept["washout_X_NOB"] == (offset == side)).all()


def test_75_per_cent_removal_and_derivatives_agree_with_plain_steady_states():
    tree = follow(
        "hybrid_sbr", {"r_AMX_max": (0, 300)}, OUTPUTS, target={"N_removal": 75}, derivatives=["DO"]
    )
    found = tree["continuation_critical"].to_dataset().sel(event="N_removal > 75 above")
    value, slope = float(found.critical), float(found.derivative[0])
    along = {f"at {d}": {"DO": 1.5 + d, "r_AMX_max": value + slope * d} for d in (-0.01, 0, 0.01)}
    removal = sweepx.run({"model": "hybrid_sbr", "scenarios": along, **OUTPUTS})["N_removal"].values
    assert_allclose(removal[1], 75, rtol=1e-5)
    assert abs(removal[2] - removal[0]) < 1e-4  # With DO alone it changes by 0.35.
