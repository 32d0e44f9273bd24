import numpy as np
import pytest
from numpy.testing import assert_allclose
from plant_helpers import reference, within
from scipy.optimize import brentq
from solving import solve

import sweepx
from sweepx.model_files.lookup import built_in_model
from sweepx.modelling.reactors.builder import ModelBuilder

DIGESTER = built_in_model("digester")
PUBLISHED = reference("adm1_steady_published.csv")
OUTPUTS = [row["quantity"] for row in PUBLISHED if row["test_steady"]] + ["methane", "VFA"]
VARIED = [n for n in DIGESTER.parameters if n.startswith(("k_", "K_", "Y_", "X_ch_in", "X_pr_in", "Q_in"))]


@pytest.mark.parametrize(("case", "rtol"), [("test", 1e-7), ("bsm2", 1e-6)])
def test_published_steady_state(case, rtol):
    feed = {f"{row['quantity']}_in": float(row[f"{case}_feed"]) for row in PUBLISHED if row[f"{case}_feed"]}
    found = solve(DIGESTER, feed, outputs=OUTPUTS)
    for row in PUBLISHED[1:]:
        assert found[row["quantity"]][0] == pytest.approx(float(row[f"{case}_steady"]), rel=rtol, abs=1e-20)


def test_it_works_up_to_its_fold_and_is_found_soured_beyond():
    flows = np.concatenate([np.linspace(50, 737, 200), np.linspace(738, 1100, 100)])
    found = solve(DIGESTER, {"Q_in": flows}, outputs=OUTPUTS)
    assert not found["status"].any()
    assert found["pH"][:200].min() > 6.79 and found["pH"][200:].max() < 5.2
    assert solve(DIGESTER, {"Q_in": 740}, outputs=OUTPUTS)["pH"][0] == pytest.approx(5.1797, abs=5e-5)


def test_a_run_from_a_soured_start_stays_soured():
    start = {"initial.S_ac": 12.0, "initial.S_IC": 0.03, "initial.X_ac": 0.01}
    found = solve(DIGESTER, start, outputs=["pH", "S_ac", "VFA", "methane"], follow=True)
    assert_allclose(
        [found[n][0] for n in ("pH", "S_ac", "VFA", "methane")], [5.0132, 12.479, 20.687, 117.6], 4e-4
    )


def test_2000_sets_are_solved_to_the_states_that_long_runs_reach():
    values = within(DIGESTER, VARIED, 0.4, 2000)
    found = solve(DIGESTER, values, outputs=OUTPUTS)
    assert np.count_nonzero(found["status"]) <= 10
    some = {name: drawn[:200] for name, drawn in values.items()}
    ends = solve(DIGESTER, some, outputs=["pH", "S_ac", "methane"], mode="times", times=[1e4])
    for name in ("pH", "S_ac", "methane"):
        assert_allclose(found[name][:200], ends[name][:, 0], rtol=1e-5)


def test_a_sealed_bottle_parts_its_gas_by_henrys_law():
    matrix = sweepx.Matrix(
        parameters={"ratio": 0.3},
        components={"S": sweepx.Component("g/m3", initial=10), "G": sweepx.Component("g/m3", headspace=True)},
        processes={"transfer": sweepx.Process("50 * (S - ratio * G)", {"S": -1, "G": 1})},
    )
    bottle = sweepx.Batch(volume="2 L", headspace={"volume": "0.5 L", "outflow": 0}).model(matrix)
    found = solve(bottle, outputs=["S", "G"], mode="times", times=[5.0])
    in_gas = 10 * 2 / (0.3 * 2 + 0.5)
    assert_allclose([found["G"][0, 0], found["S"][0, 0]], [in_gas, 0.3 * in_gas], rtol=1e-6)
    for reactor, message in (
        (sweepx.Batch(), "must be a tank with `headspace`"),
        (sweepx.Tank(HRT=1, headspace={"volume": 1, "outflow": 0}), "needs the `volume` of its liquid"),
        (sweepx.Batch(volume=1, headspace={"volume": 1}), "both `volume` and `outflow`"),
        (sweepx.Tank(volume=1, flow=1, influent={"G": 1}), "no water brings it"),
    ):
        with pytest.raises(sweepx.InputError, match=message):
            reactor.model(matrix)


def test_the_pH_from_strong_ions_is_the_root_of_the_charge_balance():
    matrix, random = sweepx.load_matrix("adm1"), np.random.default_rng(0)
    acids = {"S_ac": (4.76, 64), "S_pro": (4.88, 112), "S_bu": (4.82, 160), "S_va": (4.86, 208)}
    for _ in range(50):
        s = {name: 10 ** random.uniform(-3, 1) for name in acids}
        s |= {name: 10 ** random.uniform(-3, -0.5) for name in ("S_IC", "S_IN", "S_cat", "S_an")}
        values = matrix.nominal().at(s | {"T_ad": (celsius := random.uniform(20, 55))})
        warm = (1 / 298.15 - 1 / (celsius + 273.15)) / 8.3145

        def charge(pH, s=s, warm=warm):
            h, co2, nh4 = 10**-pH, 10**-6.35 * np.exp(7646 * warm), 10**-9.25 * np.exp(51965 * warm)
            anions = sum(s[name] / cod / (1 + h * 10**pK) for name, (pK, cod) in acids.items())
            anions += s["S_an"] + s["S_IC"] * co2 / (co2 + h) + 1e-14 * np.exp(55900 * warm) / h
            return s["S_cat"] + h + s["S_IN"] * h / (nh4 + h) - anions

        assert values["pH"] == pytest.approx(brentq(charge, -1, 15, xtol=1e-13), abs=1e-9)


def test_the_gas_that_is_reported_is_what_the_headspace_lets_out(capsys):
    matrix = sweepx.load_matrix("adm1")
    for outflow in (0, 7):
        builder = ModelBuilder(matrix)
        sweepx.Batch(volume=1, headspace={"volume": 1, "outflow": outflow}).build(builder)
        inside = builder.view(None, nominal := matrix.nominal())
        assert inside["methane"] == pytest.approx(outflow * nominal["S_gas_ch4"] / 4)
    sweepx.describe("adm1")
    assert "kg COD/m3" in capsys.readouterr().out
