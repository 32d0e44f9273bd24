import csv
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from solving import solve

import sweepx
from sweepx import Batch, Chemistry, Component, InputError, Matrix, Process, Tank
from sweepx.modelling.gujer.chemistry import charge_balance
from sweepx.modelling.gujer.chemistry.charge_balance import Buffer, Mixture

with (Path(__file__).parents[2] / "reference" / "ph.csv").open() as file:
    SOLUTIONS = {row.pop("case"): {k: float(v) for k, v in row.items()} for row in csv.DictReader(file)}
UNITS = {"S_IC": "g C/m3", "S_NH4": "g N/m3", "S_NO2": "g N/m3", "S_PO4": "g P/m3", "S_Ac": "g COD/m3"}
TOTALS = dict(zip(("carbonate", "ammonia", "nitrite", "phosphate", "acetate"), UNITS, strict=True))


def water(units=None, totals=TOTALS, **parameters):
    units = UNITS | {"S_ALK": "mol/m3"} | (units or {})
    return Matrix(
        components={name: Component(unit) for name, unit in units.items()},
        processes={},
        parameters={"temperature": 25, "strength": 0} | parameters,
        chemistry=Chemistry(
            temperature="temperature", ionic_strength="strength", alkalinity="S_ALK", totals=totals
        ),
    )


def at(matrix, given):
    defaults = {name: parameter.default for name, parameter in matrix.parameters.items()}
    values = SimpleNamespace(**defaults | dict.fromkeys(matrix.components, 0.0) | given)
    return matrix.scope(0.0, values, values)


@pytest.mark.parametrize("case", SOLUTIONS)
def test_reference_solutions(case):
    row = SOLUTIONS[case]
    found = at(water(), row | {"strength": row["davies"] * row["ionic_strength"]})
    assert found["pH"] == pytest.approx(row["pH"], abs=1e-6)
    for name in ("FA", "FNA", "CO2", "HCO3"):
        assert found[name] == pytest.approx(row[name], rel=1e-5)


def test_compiled_kernel_gives_the_reference_solutions():
    columns = {name: np.array([row[name] for row in SOLUTIONS.values()]) for name in SOLUTIONS["pure_water"]}
    given = {f"initial.{name}": columns[name] for name in (*UNITS, "S_ALK")}
    given |= {
        "temperature": columns["temperature"],
        "strength": columns["davies"] * columns["ionic_strength"],
    }
    found = solve(Batch().model(water()), given, outputs=["pH"], mode="end")
    assert_allclose(found["pH"], columns["pH"], atol=1e-6, rtol=0)


def test_root_of_any_solution_in_a_few_iterations(monkeypatch):
    """Totals of 0 or from 1e-6 to 2000 mol/m3, and any alkalinity, against a bisection of the plain sum."""
    monkeypatch.setattr(charge_balance, "_MOST_ITERATIONS", 9)
    random, count = np.random.default_rng(0), 20_000
    acids = [([6.35, 10.33], 0), ([9.24], 0), ([3.35], 1), ([2.15, 7.2, 12.4], 1), ([3.13, 4.76, 6.4], 0)]
    *totals, target = 10 ** random.uniform(-6, 3.3, (6, count)) * (random.random((6, count)) < 0.7)
    target *= random.choice([-1, 1], count)

    def excess(pH):
        found = 1000 * (10 ** (pH - 14) - 10**-pH) - target
        for amount, (pKs, reference) in zip(totals, acids, strict=True):
            lost = np.arange(len(pKs) + 1)[:, None]
            weights = 10 ** (lost * pH - np.cumsum([0, *pKs])[:, None])
            found += amount * ((weights * (lost - reference)).sum(0) / weights.sum(0))
        return found

    low, high = np.full(count, -2.0), np.full(count, 16.0)
    for _ in range(55):
        is_above = excess(middle := (low + high) / 2) > 0
        low, high = np.where(is_above, low, middle), np.where(is_above, middle, high)
    buffers = [Buffer(c, tuple(10.0 ** -np.array(p)), r) for c, (p, r) in zip(totals, acids, strict=True)]
    activity = charge_balance.proton_activity(Mixture(tuple(buffers), 1000.0, 1e-11), target)
    assert low.min() < 0 and low.max() > 14
    assert_allclose(-np.log10(activity), low, atol=1e-10, rtol=0)


def test_a_root_that_is_not_found_is_nan(monkeypatch):
    assert np.isnan(at(water(), {"S_ALK": np.nan})["pH"])
    monkeypatch.setattr(charge_balance, "_MOST_ITERATIONS", 1)
    assert np.isnan(at(water(), {"S_ALK": 1.0, "S_IC": 100.0})["pH"])


@pytest.mark.slow
def test_first_and_second_derivatives_are_those_of_the_root():
    names = ("S_ALK", "S_IC", "S_NH4", "S_PO4", "temperature", "strength")
    point, matrix = np.array([6.0, 90, 40, 8, 14, 0.02]), water()

    def pH(logs):
        return at(matrix, {name: point[i] * 2.718281828459045 ** logs[i] for i, name in enumerate(names)})[
            "pH"
        ]

    def slopes(function, logs, step=1e-4):
        return np.array([(function(logs + e) - function(logs - e)) / (2 * step) for e in step * np.eye(6)])

    with jax.enable_x64():
        first, second = jax.jit(lambda x: (jax.jacfwd(pH)(x), jax.jacfwd(jax.jacfwd(pH))(x)))(np.zeros(6))
    assert_allclose(first, slopes(pH, np.zeros(6)), rtol=1e-6)
    assert_allclose(second, slopes(lambda x: slopes(pH, x), np.zeros(6)), rtol=1e-4, atol=1e-6)


def test_other_units_give_the_same_solution():
    sample = {"S_IC": 96.0, "S_NH4": 42.0, "S_NO2": 7.0, "S_PO4": 6.2, "S_Ac": 32.0, "S_ALK": 7.0}
    units = {"S_IC": "mmol/L", "S_NH4": "mg NH4-N/L", "S_NO2": "kg N/m3", "S_Ac": "kmol/m3"}
    converted = sample | {"S_IC": 8.0, "S_NO2": 0.007, "S_Ac": 5e-4}
    expected = at(water(), sample)
    for unit, alkalinity in (("mg CaCO3/L", 350.0), ("meq/L", 7.0), ("mol HCO3/m3", 7.0)):
        found = at(water(units | {"S_ALK": unit}), converted | {"S_ALK": alkalinity})
        assert_allclose(
            [found["pH"], found["FA"], 1000 * found["FNA"], 12 * found["CO2"], found["HCO3"]],
            [expected[name] for name in ("pH", "FA", "FNA", "CO2", "HCO3")],
            rtol=1e-12,
        )


def test_an_acid_of_ones_own():
    sulphide = {"component": "S_S2", "pK": ["pK_1", 12.9], "molar_mass": 32, "forms": ["H2S", "HS", "S2"]}
    found = at(water({"S_S2": "g S/m3"}, {"sulphide": sulphide}, pK_1=7.0), {"S_S2": 64.0, "S_ALK": 1.2})

    def forms(pH):
        weights = np.array([1, 10 ** (pH - 7), 10 ** (2 * pH - 19.9)])
        return 2 * weights / weights.sum()

    pH = brentq(
        lambda x: forms(x) @ [0, 1, 2] + 1000 * (10 ** (x - 13.995) - 10**-x) - 1.2, 0, 14, xtol=1e-14
    )
    assert_allclose([found[name] for name in ("pH", "H2S", "HS", "S2")], [pH, *(32 * forms(pH))], rtol=1e-11)


def test_an_own_acid_with_the_constants_of_ammonia_is_ammonia():
    own = {"component": "S_NH4", "pK": 9.244, "enthalpy": "52.2 kJ/mol", "charge": 1, "molar_mass": 14}
    given = {"S_NH4": 900.0, "S_ALK": 3.0, "temperature": 33.0, "strength": 0.1}
    found = at(water(totals={"mine": own | {"forms": [None, "NH3"]}}), given)
    assert found["NH3"] == pytest.approx(at(water(), given)["FA"], rel=1e-12)


def test_a_matrix_without_carbon_gets_its_co2_from_the_balance():
    organic = {"COD": 1, "C": 0.375}
    matrix = Matrix(
        components={
            "S": Component("g COD/m3", composition=organic),
            "O": Component("g O2/m3", composition={"COD": -1}),
            "IC": Component("g C/m3", composition={"C": 1}),
            "ALK": Component("mol/m3"),
        },
        processes={"respiration": Process("S", {"S": -1, "O": "?"})},
        chemistry=Chemistry(temperature=20, alkalinity="ALK", totals={"carbonate": "IC"}),
    )
    assert matrix.stoichiometry(matrix.nominal())["respiration"] == {"S": -1, "O": -1, "IC": 0.375}


def test_an_algebraic_component_keeps_to_its_equation():
    """A dimerises at once: with the total T, the monomer is the root of A + 2 K A^2 = T."""
    matrix = Matrix(
        parameters={"K": 3.0},
        components={"T": Component(initial=4), "A": Component(initial=1, algebraic="A + 2 * K * A^2 - T")},
        processes={"decay": Process("A", {"T": -1})},
    )
    found = solve(Tank(HRT=1, influent={"T": 5}).model(matrix), {"K": [0.5, 3]}, wrt=["K"])
    K = np.array([0.5, 3])
    monomer = (np.sqrt(4 + 40 * K) - 2) / (4 * K)
    assert_allclose(found["A"], monomer, rtol=1e-9)
    assert_allclose(found["d:A"][:, 0], -2 * monomer**2 / (2 + 4 * K * monomer), rtol=1e-7)


TANK = "reactor:\n  tank:\n    HRT: 1\n"


@pytest.mark.parametrize(
    ("text", "line", "message"),
    [
        ("chemistry:\n  totals: {phosphate: S_P04}", 3, "unknown component 'S_P04'"),
        ("chemistry:\n  totals: {phosfate: S_S}", 3, "unknown acid 'phosfate'.*phosphate"),
        ("chemistry:\n  totals: {phosphate: S_S}", 3, "S_S is the total of phosphate.*g P/m3.*g COD/m3"),
        ("chemistry:\n  totals: {acetate: X_S}", 3, "X_S is particulate"),
        ("chemistry:\n  totals: {acetate: S_S}", 3, "must have `charge: -1/64`"),
        ("chemistry:\n  totals: {carbonate: }", None, "`totals` must have carbonate: S_IC"),
        ("components:\n  S_NH4: {unit: g NH4/m3}", 3, "S_NH4 is the total of ammonia.*g NH4/m3"),
        ("components:\n  S_N2O: {unit: g N2O/m3}", 3, "S_N2O is the gas N2O"),
        ("components:\n  S_ALK: {unit: g/m3}", 3, "S_ALK is the alkalinity"),
        ("chemistry:\n  gases: {H2: S_S}", 3, "unknown gas 'H2'"),
        ("chemistry:\n  totals: {mine: {component: S_S, pK: [4, 4.2], molar_mass: 9}}", 3, "at least 0.6"),
        ("chemistry:\n  totals: {mine: {component: S_S, pK: 4}}", 3, "`molar_mass`"),
        ("chemistry:\n  temperature: T", 3, "unknown name 'T'"),
        ("chemistry:\n  temperature: 293.15\n" + TANK, 3, "between 0 and 80 degC"),
        ("chemistry:\n  ionic_strength: -1\n" + TANK, 3, "cannot be negative"),
        ("chemistry:\n  ionic_strength: pH / 100", 3, "follows from `ionic_strength`"),
        ("chemistry:\n  temprature: 3", 3, "temperature"),
        ("parameters:\n  pH: 7", 3, "computes 'pH'.*give the reactor the key `pH`"),
        (TANK + "    aeration: {S_O2: 9.5}", 5, "must be below sat_O2"),
        (TANK + "    aeration: {S_O2: 8}\n    parameters: {temperature: 35}", 5, "must be below sat_O2"),
        (TANK + "    pH: 15", 5, "a pH of 15 cannot be held"),
        (TANK + "    pH: 7 + S_NH4", 5, "cannot depend on the component S_NH4"),
        (TANK + "    pH: 7\n    fixed: {S_ALK: 5}", 5, "cannot be held, since S_ALK is under `fixed`"),
        (TANK + "    aeration: {S_N2O: {kLa: 3, saturation: 0}}", 5, "strips N2O already"),
        ("components:\n  Z: {algebraic: S_NH4 - 1}", 3, "must be a formula that reads Z"),
        ("components:\n  Z: {algebraic: Z - 1}\n" + TANK + "    influent: {Z: 1}", 7, "Z is algebraic"),
    ],
)
def test_mistakes_are_named_with_their_line(tmp_path, text, line, message):
    path = tmp_path / "mine.yaml"
    path.write_text(f"include: nitrogen\n{text}\n" + TANK * (TANK not in text))
    with pytest.raises(InputError, match=message) as raised:
        sweepx.load_model(path)
    assert line is None or raised.value.place.endswith(f"mine.yaml:{line}")


def test_a_pH_cannot_be_held_without_chemistry():
    with pytest.raises(InputError, match="cannot be held without `chemistry`"):
        Tank(HRT=1, pH=7).model(sweepx.load_matrix("asm1"))


@pytest.mark.parametrize(("content", "warns"), [(1, True), (12, False)])
def test_a_total_in_moles_beside_contents_in_grams_gets_a_warning(content, warns, capsys):
    components = {
        "total_C": Component(unit="mmol/L", composition={"C": content}),
        "ALK": Component(unit="mol/m3"),
        "X": Component(unit="g COD/m3", composition={"COD": 1, "C": 0.36}),
    }
    chemistry = Chemistry(temperature=20, alkalinity="ALK", totals={"carbonate": "total_C"})
    Matrix(components=components, processes={}, chemistry=chemistry)
    assert ("give total_C `C: 12`" in capsys.readouterr().err) == warns
