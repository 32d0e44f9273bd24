import numpy as np
import pytest
from gujer_helpers import defaults
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sweepx import Component, InputError, Matrix, Parameter, Process

BIOMASS = {"COD": 1, "N": "i_N", "P": 0.02}
COMPONENTS = {
    "O2": Component(composition={"COD": -1}),
    "S": Component(composition={"COD": 1}),
    "NH4": Component(composition={"N": 1, "charge": "1/14"}),
    "NO3": Component(composition={"N": 1, "COD": "-64/14", "charge": "-1/14"}),
    "N2": Component(composition={"N": 1, "COD": "-24/14"}),
    "PO4": Component(composition={"P": 1, "charge": "-1.5/31"}),
    "ALK": Component(composition={"charge": -1}),
    "X": Component(composition=BIOMASS),
    "TRACER": Component(),
}


def row(stoichiometry, **changes):
    parameters = {"Y": 0.24, "i_N": 0.07}
    matrix = Matrix(
        components=COMPONENTS, processes={"p": Process("X", stoichiometry)}, parameters=parameters
    )
    return matrix.stoichiometry(matrix.scope(0, None, defaults(matrix, **changes)))["p"]


def test_unknowns_of_nitrification_are_those_of_asm2d():
    found = row({"X": 1, "NO3": "1/Y", "O2": "?", "NH4": "?", "PO4": "?", "ALK": "?"})
    assert_allclose([found[name] for name in ("O2", "NH4", "PO4")], [-18.048, -4.2367, -0.02], rtol=3e-5)
    assert_allclose(found["ALK"], -(0.07 + 2 / 0.24) / 14 + 0.02 * 1.5 / 31)


def test_coupled_unknowns_follow_the_parameters():
    found = row({"X": 1, "S": "-1/Y", "NH4": "-i_N", "NO3": "?", "N2": "?"}, Y=np.array([0.5, 0.625]))
    assert_allclose(found["N2"], [1 / (40 / 14), 0.6 / (40 / 14)])
    assert_allclose(found["NO3"], -found["N2"])


def test_a_named_balance_settles_a_disagreement():
    without_gas = {"X": 1, "S": "-1/Y", "NH4": "-i_N"}
    with pytest.raises(InputError, match=r"disagree on the `\?` of NO3"):
        row(without_gas | {"NO3": "?"})
    assert_allclose(row(without_gas | {"NO3": "?COD"})["NO3"], (1 - 1 / 0.24) / (64 / 14))
    assert row(without_gas | {"NO3": "? N"})["NO3"] == 0


@pytest.mark.parametrize(
    ("stoichiometry", "message"),
    [
        ({"X": 1, "O2": "?", "S": "?"}, "only COD can tell them apart"),
        ({"X": 1, "TRACER": "?"}, "TRACER, because it has no `composition`"),
        ({"X": 1, "O2": "?N"}, "the N balance cannot fix"),
        ({"X": 1, "O2": "?CDO"}, "unknown balance 'CDO'"),
        ({"X": "?", "O2": "?"}, "at least one coefficient"),
        ({"X": "1/(Y - 0.24)"}, "is inf at the default parameters"),
        ({"X": float("nan")}, "not a finite number"),
    ],
)
def test_rows_that_cannot_be_filled(stoichiometry, message):
    with pytest.raises(InputError, match=message):
        row(stoichiometry)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(st.integers(-3, 3), min_size=16, max_size=16))
def test_unknowns_are_the_solution_of_the_linear_system(entries):
    contents = np.reshape(entries, (4, 4)).astype(float)[:3]
    assume(abs(np.linalg.det(contents[:, :3])) > 0.5)
    components = {
        name: Component(composition=dict(zip(("COD", "N", "P"), column, strict=True)))
        for name, column in zip("abcd", contents.T, strict=True)
    }
    matrix = Matrix(components=components, processes={"p": Process(1, dict.fromkeys("abc", "?") | {"d": 2})})
    found = matrix.stoichiometry(matrix.nominal())["p"]
    expected = np.linalg.solve(contents[:, :3], -2 * contents[:, 3])
    assert_allclose([found[name] for name in "abc"], expected, atol=1e-12)


def test_a_place_has_its_own_parameters_and_what_derives_from_them():
    matrix = Matrix(
        parameters={"k_20": Parameter(2.0), "T": 20},
        derived={"k": "k_20 * 1.1^(T - 20)", "uptake": "k * S"},
        components={"S": Component()},
        processes={"decay": Process("uptake", {"S": -1})},
    )
    scope = matrix.nominal()
    assert scope["k"] == 2
    warm = scope.at({"T": np.array([20.0, 22.0])}).at({"S": 3.0})
    assert_allclose(matrix.conversion(warm)["S"], [-6, -6 * 1.21])
