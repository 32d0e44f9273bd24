import numpy as np
import pytest
from numpy.testing import assert_allclose
from plant_helpers import KINETICS, ROOT, central_differences, reference, within
from solving import solve

import sweepx
from sweepx.model_files.lookup import built_in_model

BSM2 = built_in_model("bsm2")
STREAMS = list(BSM2.dimensions["stream"].values)
COLUMNS = [name for name in reference("bsm2_simulink.csv")[0] if name != "stream"]
DIGESTED = {row["quantity"]: row["bsm2_steady"] for row in reference("adm1_steady_published.csv")[1:]}
# AE, ME, EC and the methane are published. The others are from an independent solver of the same equations.
INDICES = {"AE": 4000, "ME": 768, "EC": 800, "methane": 1065.3523, "EQ": 4843.92, "IQ": 74746.1}
INDICES |= {"PE": 441.558, "HE": 4179.81, "SP": 2683.00, "OCI": 9266.44, "primary_removal": 0.477125}
COSTS = ["aeration_energy", "pumping_energy", "sludge_production", "total_cost", "CO2e"]
OUTPUTS = [*COLUMNS, "TN", "settler_TSS", *INDICES, *COSTS, *(f"digester_{name}" for name in DIGESTED)]
OUTPUTS += [f"primary_{name}" for name in COLUMNS[:-2]]
VARIED = (
    KINETICS
    + [n for n in BSM2.parameters if n.startswith(("k_", "K_", "Y_"))]
    + ["Q0", "Qw", "XS_in", "SNH_in"]
)


@pytest.fixture(scope="module")
def steady():
    return {name: value[0] for name, value in solve(BSM2, outputs=OUTPUTS).items()}


@pytest.mark.parametrize(("file", "rtol", "atol"), [("simulink", 1e-5, 0), ("steady_published", 1e-4, 1e-4)])
def test_published_streams(steady, file, rtol, atol):
    for row in reference(f"bsm2_{file}.csv"):
        if row["stream"] == "primary":
            found = [steady[f"primary_{name}"] for name in COLUMNS[:-2]]
        else:
            found = [steady[name][STREAMS.index(row["stream"])] for name in COLUMNS]
        assert_allclose(found, [float(row[name]) for name in COLUMNS[: len(found)]], rtol=rtol, atol=atol)


def test_published_digester_settler_and_indices(steady):
    assert_allclose(
        [steady[f"digester_{n}"] for n in DIGESTED], list(map(float, DIGESTED.values())), 1e-5, 1e-20
    )
    layers = [float(row["bsm2"]) for row in reference("bsm2_asm2d_settler_tss.csv")]
    assert_allclose(steady["settler_TSS"], layers, rtol=1e-4)
    assert_allclose([steady[name] for name in INDICES], list(INDICES.values()), rtol=2e-6)


def test_costs_and_emissions_by_hand(steady):
    t = (14.85808 + 273.15) / 100
    saturation = 0.9997743214 / 10.5 * 56.12 * 6791.5 * np.exp(-66.7354 + 87.4755 / t + 24.4526 * np.log(t))
    aeration = 4000 * 1.024 ** (14.85808 - 15) * saturation
    net = aeration + 441.558 + 768 - 6 * 0.98 * 1065.3523
    nitrogen = 20648.361 * (23.859466 + 5.651606 + 16.129816 + 0.08 * 50.683288 + 0.06 * 92.499001) / 1000
    emitted = 273 * 0.016 * nitrogen * 44 / 28 + 27 * 0.02 * 1065.3523 + 0.4 * net
    expected = [aeration, 441.558, 2683.00, 0.1 * net + 0.3 * 2683.00, emitted]
    assert_allclose([steady[name] for name in COSTS], expected, rtol=1e-4)


def test_2000_sets_are_solved():
    found = solve(BSM2, within(BSM2, VARIED, 0.4, 2000), outputs=OUTPUTS)
    assert np.count_nonzero(found["status"]) <= 10


def test_a_digester_that_is_too_small_is_found_soured():
    found = solve(BSM2, {"V_liq": [1500, 400]}, outputs=OUTPUTS)
    assert not found["status"].any()
    assert found["digester_pH"][0] > 7 and found["digester_pH"][1] < 5.1 and found["methane"][1] < 100


def test_a_storm_bypasses_the_plant():
    found = solve(BSM2, {"Q0": 70000}, outputs=OUTPUTS)
    flows = dict(zip(STREAMS, found["Q"][0], strict=True))
    assert_allclose([flows["bypass"], flows["effluent"] + flows["cake"]], [10000, 70002])


@pytest.mark.parametrize(("side", "quantity"), [("in", "COD"), ("in", "N"), ("out", "COD"), ("out", "N")])
def test_the_interfaces_lose_only_what_the_benchmarks_do(side, quantity):
    """On the way in that is the nitrate, which is reduced to N2. On the way out it is the dissolved gases."""
    flowsheet, random = BSM2.sheet.flowsheet, np.random.default_rng(1)
    name, source, target = ("to_digester", "main", "adm1") if side == "in" else ("digested", "adm1", "main")
    before, after = (flowsheet.sections[matrix].quantities for matrix in (source, target))
    nominal, signals = (
        before.matrix.nominal(),
        {f"digester_{n}": 0.1 for n in ("S_H", "S_OH", "b_IN", "b_co2")},
    )
    for _ in range(100):
        feed = {
            n: before.matrix.initial[n](nominal) * 10 ** random.uniform(-2, 1)
            for n in before.matrix.components
        }
        feed |= dict.fromkeys(before.matrix.in_headspace, 0.0)
        leaving = flowsheet.units[name]._converted(nominal.at(feed | signals))[0]
        if side == "in" and feed["SO"] + feed["SNO"] * 40 / 14 > sum(
            feed[n] for n in ("SS", "XS", "XBH", "XBA")
        ):
            continue
        if side == "in":
            lost = feed["SNO"] * (1 if quantity == "N" else 40 / 14 - 4.57)
        else:
            lost = 0 if quantity == "N" else 1000 * (feed["S_h2"] + feed["S_ch4"])
        entering = before.conserved(quantity, nominal, feed)
        held = after.conserved(quantity, after.matrix.scope(0, None, nominal.p), leaving)
        assert entering - held == pytest.approx(lost, abs=1e-12 * abs(entering) + 1e-9)
        assert min(value for key, value in leaving.items() if key not in ("S_IC", "SALK")) > -1e-12


@pytest.mark.slow
def test_a_subsample_agrees_with_long_runs():
    """It has every set whose digester is found soured."""
    values, names = within(BSM2, VARIED, 0.4, 2000), ["SNH", "SNO", "TSS", "digester_pH", "digester_S_ac"]
    found = solve(BSM2, values, outputs=OUTPUTS)
    chosen = np.argsort(found["digester_pH"] > 6.8, kind="stable")[:64]
    assert 0 < np.count_nonzero(found["digester_pH"] <= 6.8) < 10
    some = {name: drawn[chosen] for name, drawn in values.items()}
    ends = solve(BSM2, some | {"settling_monotone": 1}, outputs=names, mode="times", times=[2e4])
    for name in names:
        # Nitrate that has run out is 0 only to the solver's `atol`.
        assert_allclose(found[name][chosen], ends[name][:, 0], rtol=1e-4, atol=1e-9)


@pytest.mark.slow
def test_derivatives_through_the_recycles_agree_with_differences():
    names, outputs = ["muA", "k_hyd_pr", "TSS_cake", "f_PS"], ["effluent_TN", "methane", "OCI"]
    values = {name: BSM2.parameters[name].default for name in names}
    found = solve(BSM2, outputs=outputs, wrt=names)
    expected = central_differences(lambda v: solve(BSM2, v, outputs=outputs, rtol=1e-10), values, names, 1e-4)
    for name in outputs:
        assert_allclose(found[f"d:{name}"][0], expected[name], rtol=1e-4)


@pytest.mark.slow
def test_a_target_below_the_feed_is_named():
    study = {"model": "bsm2", "parameters": {"TSS_thickener": 5000}, "outputs": ["methane"]}
    assert "`TSS` of 'thickener' is below that of its feed" in str(
        sweepx.run(study)["audit"].attrs["warnings"]
    )


@pytest.mark.slow
def test_deammonification_saves_the_dose_of_carbon(steady):
    cube = sweepx.run(ROOT / "configs/bsm2_sidestream.yaml")
    assert not cube["status"].any() and np.all(cube["sbr_S_NH4"] < 250)
    text = (ROOT / "configs/bsm2_sidestream.yaml").read_text()
    for name in ("OCI", "EQ", "aeration_energy", "CO2e"):
        assert f"{steady[name]:.1f} - {name}" in text
    without = cube.to_dataset().sel(Q_carbon=0)
    assert (
        without["effluent_TN"] < steady["TN"][STREAMS.index("effluent")] + 1 and without["saved_OCI"] > 2000
    )
