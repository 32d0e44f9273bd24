import dataclasses

import numpy as np
import pytest
from plant_helpers import ROOT, central_differences
from solving import kernel_of, rows_of, solve

import sweepx
from sweepx.config.yaml import read_yaml
from sweepx.model_files.lookup import built_in_model
from sweepx.modelling.settings import Solve
from sweepx.problem.problem import Problem

BAS = built_in_model("bas")
CASES = {
    name: case or {} for name, case in read_yaml(ROOT / "configs/bas_stages.yaml").value["scenarios"].items()
}
STREAMS = list(BAS.dimensions["stream"].values)
COLUMNS = [
    "SF",
    "SA",
    "NH4",
    "NO3",
    "PO4",
    "TSS",
    *(f"share_{x}" for x in ("XH", "XA", "XP", "XS", "XI", "XC")),
]
# From an independent prototype of the same equations, integrated to steady state. Then the film, in um.
PROTOTYPE = {
    ("A", 1, "mbbr1"): (446.0, 46.96, 11.99, 0, 2.403, 431, 40.3, 0, 0, 4.1, 0.5, 55.2, 313),
    ("A", 1, "mbbr2"): (250.0, 34.23, 8.509, 0, 0.0142, 545, 49.7, 0, 0, 5.9, 0.7, 43.7, 134),
    ("A", 1, "sludge"): (2.541, 0.425, 1.365, 15.70, 4.153, 2370, 9.5, 0.4, 31.5, 0.5, 57.6, 0.5),
    ("A", 0, "sludge"): (0.339, 0.052, 0.340, 3.741, 2.069, 4056, 59.4, 0.4, 0, 0.7, 39.2, 0.2),
    ("B", 1, "mbbr1"): (253.4, 9.337, 14.05, 0, 0.0408, 792, 64.4, 0, 0, 6.2, 0.7, 28.7, 193),
    ("B", 1, "mbbr2"): (169.8, 20.57, 17.69, 0, 0.0013, 783, 66.9, 0, 0.6, 1.8, 1.7, 29.0, 114),
    ("B", 1, "sludge"): (1.245, 0.172, 0.925, 43.18, 9.309, 2441, 8.0, 0.6, 23.0, 0.3, 68.0, 0.2),
    ("B", 0, "sludge"): (0.275, 0.028, 0.297, 26.75, 7.302, 3848, 46.6, 0.7, 0.3, 0.6, 51.8, 0.1),
}
CONTENTS = {
    "COD": {"O2": -1, "NO3": -64 / 14, "N2": -24 / 14}
    | dict.fromkeys(["SF", "SA", "SI", "XH", "XA", "XP", "XS", "XI", "XC"], 1),
    "N": {"NH4": 1, "ND": 1, "NO3": 1, "N2": 1, "XH": 0.07, "XA": 0.07, "XP": 0.07, "XS": 0.04, "XI": 0.02},
    "P": {"PO4": 1, "XH": 0.02, "XA": 0.02, "XP": 0.02, "XS": 0.01, "XI": 0.01},
}


@pytest.fixture(scope="module")
def steady():
    components = sorted({name for contents in CONTENTS.values() for name in contents})
    outputs = [*COLUMNS, *components, "Q", "waste_Q", "sludge_age", "supplied_O2"]
    outputs += [f"mbbr{number}_{name}" for number in (1, 2) for name in ("film_thickness", "supplied_O2")]
    problem = Problem(BAS, Solve(), list(dict.fromkeys(outputs)))
    kernel = kernel_of(problem)
    return lambda values: kernel.evaluate(rows_of(problem, values), problem.shared)


@pytest.mark.parametrize(("case", "grazing", "unit"), PROTOTYPE)
def test_the_prototypes_table(steady, case, grazing, unit):
    found, expected = steady(CASES[case] | {"sP": grazing}), PROTOTYPE[case, grazing, unit]
    for name, value in zip(COLUMNS, expected, strict=False):
        rounding = 0.05 if name.startswith("share") else 0.001
        assert found[name][0, STREAMS.index(unit)] == pytest.approx(value, abs=rounding + 0.002 * value), name
    if unit != "sludge":
        assert found[f"{unit}_film_thickness"][0] * 1e6 == pytest.approx(expected[-1], abs=0.5)


@pytest.mark.parametrize(("case", "age", "wasted"), [("A", 19, 942), ("B", 30, 650)])
def test_balances_close_at_the_set_sludge_age(steady, case, age, wasted):
    found = {name: value[0] for name, value in steady(CASES[case]).items()}
    assert found["sludge_age"] == pytest.approx(age, rel=1e-9)
    assert found["waste_Q"] == pytest.approx(wasted, abs=0.5)
    oxygen = (
        5331 * (found["mbbr1_supplied_O2"] + found["mbbr2_supplied_O2"]) + 47000 * found["supplied_O2"][0]
    )
    for contents in CONTENTS.values():
        held = dict(zip(STREAMS, sum(share * found[name] for name, share in contents.items()), strict=True))
        entering = found["Q"][0] * held["influent"]
        leaving = found["Q"][-1] * held["effluent"] + found["waste_Q"] * held["underflow"]
        assert entering + contents.get("O2", 0) * oxygen - leaving == pytest.approx(0, abs=1e-8 * entering)


def test_both_limit_cycles_are_reported(steady):
    found = steady({"SRT": [19, 5], "muP": 0.5, "KP": [50, 10]})
    assert found["status"].tolist() == [sweepx.Status.OSCILLATES] * 2
    assert np.isnan(found["TSS"]).all()


@pytest.mark.parametrize("case", CASES)
def test_random_constants_are_solved(steady, case):
    random = np.random.default_rng(0)
    names = [
        "muP",
        "KP",
        "YP",
        "bP",
        "phi",
        "density",
        "detachment",
        "attachment",
        "mixing",
        "boundary_layer",
    ]
    values = {name: BAS.parameters[name].default * random.uniform(0.5, 1.5, 48) for name in names}
    assert not steady(CASES[case] | values)["status"].any()


@pytest.mark.slow
def test_the_limit_cycles_have_the_prototypes_periods_and_ranges():
    times = np.arange(600, 700, 0.02)
    # The prototype scanned the sludge tank alone, so the clarifier must hold next to no solids.
    values = {"SRT": [19, 5], "muP": 0.5, "KP": [50, 10], "clarifier_depth": 0.004}
    found = solve(BAS, values, outputs=["tank_XH"], mode="times", times=times, rtol=1e-5, atol=1e-6)
    for prey, (period, low, high) in zip(
        found["tank_XH"][..., 0], [(7.6, 22, 258), (13.4, 9, 449)], strict=True
    ):
        rising = times[1:][(prey[:-1] < prey.mean()) & (prey[1:] >= prey.mean())]
        assert np.diff(rising).mean() == pytest.approx(period, rel=0.02)
        assert (prey.min(), prey.max()) == pytest.approx((low, high), rel=0.02, abs=0.5)


@pytest.mark.slow
def test_derivatives_agree_with_finite_differences(steady):
    names = ["muP", "SRT", "detachment", "iP_bio"]
    few = {name: BAS.outputs[name] for name in ("TSS", *BAS.watch)}
    found = solve(dataclasses.replace(BAS, outputs=few), outputs=["TSS"], wrt=names)
    expected = central_differences(steady, {name: BAS.parameters[name].default for name in names}, names)
    np.testing.assert_allclose(found["d:TSS"][0], expected["TSS"], rtol=1e-4, atol=1e-5)
