import numpy as np
import pytest
from numpy.testing import assert_allclose
from plant_helpers import model_from, reference, within
from solving import solve

import sweepx
from sweepx.model_files.lookup import built_in_model
from sweepx.modelling.gujer.balances import imbalance
from sweepx.modelling.gujer.stores import find_stores
from sweepx.models import FOLDER

A2O = built_in_model("a2o")
PUBLISHED = reference("asm2d_steady_matlab.csv")
COLUMNS = [name for name in PUBLISHED[0] if name != "stream"]
OUTPUTS = [*COLUMNS, "settler_TSS", "washout_X_PAO", "washout_X_AUT"]
KINETICS = [
    n for n in sweepx.load_matrix("asm2d").parameters if n.startswith(("K_", "mu", "q_", "b_", "eta"))
]


def test_the_steady_state_of_the_benchmark_group():
    found, streams = solve(A2O, outputs=OUTPUTS), list(A2O.dimensions["stream"].values)
    rows = [streams.index(row["stream"]) for row in PUBLISHED]
    for name in COLUMNS:
        assert_allclose(found[name][0, rows], [float(row[name]) for row in PUBLISHED], rtol=1e-4, atol=1e-4)
    layers = np.array([float(row["asm2d"]) for row in reference("bsm2_asm2d_settler_tss.csv")])
    assert np.all(np.abs(found["settler_TSS"][0] / layers - 1) < np.where(np.arange(10) == 8, 1e-3, 1e-4))


def test_2000_sets_are_solved_with_or_without_each_population():
    found = solve(A2O, within(A2O, KINETICS, 0.4, 2000), outputs=OUTPUTS)
    assert np.count_nonzero(found["status"]) <= 10
    for name in ("washout_X_PAO", "washout_X_AUT"):
        assert 0.1 < np.nanmean(found[name]) < 0.4
    assert np.all(found["X_PP"][found["washout_X_PAO"] == 1] == 0)


@pytest.mark.slow
def test_a_subsample_agrees_with_long_runs():
    values, names = within(A2O, KINETICS, 0.4, 32), ["S_NH4", "S_PO4", "X_PAO", "X_AUT"]
    found = solve(A2O, values, outputs=OUTPUTS)
    ends = solve(A2O, values | {"settling_monotone": 1}, outputs=names, mode="times", times=[2e4], atol=1e-7)
    for name in names:
        assert_allclose(found[name], ends[name][:, 0], rtol=1e-3, atol=1e-4)


def test_a_population_that_needs_its_stores_has_no_invasion_rate():
    with pytest.raises(sweepx.InputError, match=r"grows only with its stores.*'washout_tank_X_PAO'"):
        solve(A2O, outputs=["invasion_tank_X_PAO"])
    assert A2O.populations == ["tank_X_AUT"]


def test_stores_are_found_in_any_matrix_and_debris_is_none():
    def stores(name):
        matrix = sweepx.load_matrix(name)
        return find_stores(matrix, list(matrix.components))

    assert stores("asm2d") == {"X_PAO": ["X_PP", "X_PHA"]}
    assert stores("asm1") == stores("adm1") == stores("nitrogen") == {}


@pytest.mark.parametrize("name", ["asm2d", "asm3", "adm1"])
def test_every_process_closes_every_balance(name):
    matrix = sweepx.load_matrix(name)
    nominal = matrix.nominal()
    for row in matrix.stoichiometry(nominal).values():
        assert max(imbalance(row, content) for content in matrix.composition(nominal).values()) < 1e-12


def test_iron_binds_phosphate_to_its_equilibrium():
    start = dict.fromkeys(sweepx.load_matrix("asm2d").components, 0) | {"S_PO4": 5, "X_MeOH": 40, "S_ALK": 5}
    jar = sweepx.Batch(initial=start).model(sweepx.load_matrix("asm2d"))
    found = solve(jar, outputs=["S_PO4", "X_MeOH", "X_MeP", "S_ALK", "TP"], mode="times", times=[50.0])
    free, hydroxide, bound, alkalinity, total = (
        found[n][0, 0] for n in ("S_PO4", "X_MeOH", "X_MeP", "S_ALK", "TP")
    )
    assert_allclose(free * hydroxide, 0.6 * alkalinity / (0.5 + alkalinity) * bound, rtol=1e-6)
    assert_allclose([total, 40 - hydroxide], [5, 3.45 * (5 - free)], rtol=1e-6)


def test_asm3_in_the_same_plant_gives_the_values_of_an_independent_solver(tmp_path):
    text = (FOLDER / "a2o.yaml").read_text().replace("include: asm2d", "include: asm3")
    text = text[: text.index("  # The rates")] + text[text.index("  # The plant") :]
    text = text.replace("S_F: 41.7, S_A: 27.8", "S_S: 69.5").replace(" S_PO4: 9.01,", "")
    expected = {"effluent_S_NH4": 0.325286, "effluent_S_NOX": 13.9251, "effluent_S_ALK": 3.16859}
    expected |= {"effluent_TSS": 11.6588, "waste_X_H": 2770.35, "waste_X_STO": 439.018, "waste_X_A": 273.526}
    found = solve(model_from(tmp_path, text.replace(", S_NO3: 0, X_MeOH: 0", "")), outputs=list(expected))
    assert_allclose([found[name][0] for name in expected], list(expected.values()), rtol=5e-6)
