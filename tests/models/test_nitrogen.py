import csv
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from solving import solve

import sweepx
from sweepx import Tank

with (Path(__file__).parents[1] / "reference" / "nitrogen_tank.csv").open() as file:
    TANKS = {row.pop("case"): {k: float(v) for k, v in row.items() if v} for row in csv.DictReader(file)}
FED = ("S_NH4", "S_NO2", "S_IC", "S_ALK", "S_S", "X_S")
OPERATION = {
    "DO": "aeration: {S_O2: DO}",
    "kLa": "aeration: {S_O2: {kLa: kLa}}",
    "pH_set": "aeration: {S_O2: DO}, pH: pH_set",
}


def tank(folder, kind):
    path = folder / "tank.yaml"
    path.write_text(f"""
include: nitrogen
parameters: {{HRT: 1, SRT: 10, retention_AMX: 0, DO: 1, kLa: 100, pH_set: 7}}
reactor:
  tank: {{HRT: HRT, SRT: SRT, retention: {{X_AMX: retention_AMX}}, influent: {dict.fromkeys(FED, 0)},
         {OPERATION[kind]}}}
""")
    return sweepx.load_model(path)


def kind_of(row):
    return next(kind for kind in ("pH_set", "kLa", "DO") if kind in row)


def test_rates_at_a_state_that_was_worked_out_by_hand():
    state = {"S_O2": 0.8, "S_S": 10, "S_NH4": 50, "S_NH2OH": 0.5, "S_NO": 0.002, "S_N2O": 0.1, "S_NO2": 20}
    state |= {"S_NO3": 10, "S_IC": 120, "X_AOB": 100, "X_NOB": 50, "X_AMX": 1000, "X_H": 200, "X_S": 30}
    model = Tank(HRT=1, pH=7.2).model(sweepx.load_matrix("nitrogen"))
    p = SimpleNamespace(**{name: p.default for name, p in model.parameters.items()} | {"temperature": 30})
    y = SimpleNamespace(**state, S_N2=0, X_I=0)
    rates = [output.function(0.0, y, p) for name, output in model.outputs.items() if name.startswith("rate_")]
    expected = [558.429, 38.6163, 626.828, 0.13516, 41.3702, 13.1662, 0.849446, 738.398, 25.3372, 14.5635]
    expected += [1.24218, 12.5863, 307.339, 24.5758, 8.83407, 2.6117, 162.687]
    assert_allclose(rates, expected, rtol=2e-5)


@pytest.mark.parametrize(
    "kind", ["DO", *(pytest.param(k, marks=pytest.mark.slow) for k in ("kLa", "pH_set"))]
)
def test_reference_tanks_at_default_settings(tmp_path, kind):
    model, rows = tank(tmp_path, kind), [row for row in TANKS.values() if kind_of(row) == kind]
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    outputs = [name for name in columns if name in (*model.states, *model.outputs)]
    given = {name: values for name, values in columns.items() if name in model.parameters}
    found = solve(model, given, outputs=outputs, follow=model.solve.follow)
    assert len(outputs) >= 30 and not found["status"].any()
    for name in outputs:
        assert_allclose(found[name], columns[name], rtol=1e-4, atol=1e-7, err_msg=name)


def varied(model, row, count):
    """Sets of the kinetic constants within 40% of their defaults."""
    names = [name for name in model.parameters if name.startswith(("mu_max", "b_", "K_", "k_hyd", "eta_N"))]
    factors = np.random.default_rng(16).uniform(0.6, 1.4, (len(names), count))
    given = {name: value for name, value in row.items() if name in model.parameters}
    return given | {
        n: given.get(n, model.parameters[n].default) * f for n, f in zip(names, factors, strict=True)
    }


@pytest.mark.slow
@pytest.mark.parametrize("case", ["nitrifying", "alkalinity_spent", "nitritation", "sidestream_pna"])
def test_varied_tanks_are_solved_and_agree_with_long_runs(tmp_path, case):
    model = tank(tmp_path, kind_of(TANKS[case]))
    outputs, given = [*model.states, "pH", "EF_N2O"], varied(model, TANKS[case], 2000)
    found = solve(model, given, outputs=outputs, follow=True)
    assert (found["status"] == 0).mean() >= 0.995
    some = np.flatnonzero(found["status"] == 0)[:128]
    given = {name: value[some] if np.ndim(value) else value for name, value in given.items()}
    run = solve(model, given, outputs=outputs, mode="times", times=[1e6], rtol=1e-8, atol=1e-11)
    for name in outputs:
        assert_allclose(found[name][some], run[name][:, 0], rtol=1e-4, atol=1e-7, err_msg=name)


@pytest.mark.slow
@pytest.mark.parametrize("kind", OPERATION)
def test_derivatives_agree_with_finite_differences(tmp_path, kind):
    model, row = tank(tmp_path, kind), next(row for row in TANKS.values() if kind_of(row) == kind)
    names = [kind, "temperature", "S_ALK_in", "ionic_strength", "gas_per_kLa", "mu_max_AOB"]
    point = {name: p.default for name, p in model.parameters.items()} | row | {"ionic_strength": 0.01}
    point = {name: point[name] for name in model.parameters}
    factors = 1 + 1e-5 * np.vstack([np.zeros(len(names)), np.eye(len(names)), -np.eye(len(names))])
    given = point | {name: point[name] * factors[:, i] for i, name in enumerate(names)}
    outputs = ["pH", "EF_N2O", "FNA", "kLa_O2", "emitted_CO2", "S_NO2"]
    found = solve(model, given, outputs=outputs, wrt=names, follow=True, rtol=1e-10)
    for name in outputs:
        up, down = found[name][1:].reshape(2, -1)
        slopes = found[f"d:{name}"][0] * [point[each] for each in names]
        assert_allclose(slopes, (up - down) / 2e-5, rtol=1e-5, atol=1e-7 * found[name][0], err_msg=name)
