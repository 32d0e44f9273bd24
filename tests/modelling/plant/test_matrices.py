import numpy as np
import pytest
from numpy.testing import assert_allclose
from plant_helpers import ROOT, model_from
from solving import solve

import sweepx

SECOND = """
parameters:
  k: {value: 4, unit: 1/d, min: 0}
  k_B: {value: 1, unit: 1/d, min: 0}
derived: {left: B / (B + S)}
components:
  B: {unit: kg/m3, composition: {COD: 1000}}
  S: {unit: kg/m3, composition: {COD: 1000}}
processes:
  turning: {rate: (k + k_B) * B, stoichiometry: {B: -1, S: 1}}
"""
PLANT = """
parameters: {k: 2, k_B: 0.125 1/h, kept: 0.75, size: 50}
derived: {double: 2 * size}
components:
  S: {unit: g/m3, composition: {COD: 1}}
processes:
  loss: {rate: k * S, stoichiometry: {S: -1}, as_published: true}
reactor:
  plant:
    matrices: {second: second.yaml}
    units:
      feed: {type: influent, flow: 100, concentrations: {S: 300}}
      first: {type: tank, inlets: feed, volume: size}
      across:
        type: interface
        inlets: first
        to: second
        derived: {in_kg: S / 1000}
        concentrations: {B: kept * in_kg, S: (1 - kept) * in_kg}
      other: {type: tank, inlets: across, volume: double}
      back: {type: interface, inlets: other, to: main, concentrations: {S: 1000 * B}, loses: {COD: 1000 * S}}
    leaving: [back]
"""


def test_two_matrices_in_series_keep_their_own_names_and_share_the_rest(tmp_path):
    model = model_from(tmp_path, PLANT, second=SECOND)
    assert {n: model.parameters[n].default for n in ("k", "second_k", "k_B")} == {
        "k": 2,
        "second_k": 4,
        "k_B": 3,
    }
    found = solve(model, {"k": [2, 6], "second_k": [4, 1]}, outputs=["back_S", "other_left", "other_B"])
    left = 0.75 / (1 + np.array([4, 1]) + 3)
    assert_allclose(found["back_S"], 300 / np.array([2, 4]) * left)
    assert_allclose(found["other_left"], left)
    assert_allclose(found["other_B"], found["back_S"] / 1000)


def test_editing_a_further_matrix_changes_the_result(tmp_path):
    def result(text):
        model_from(tmp_path, PLANT, second=text)
        return sweepx.run({"model": tmp_path / "plant.yaml", "outputs": ["back_S"], "audit": False})["back_S"]

    assert_allclose([result(SECOND), result(SECOND.replace("(k + k_B)", "k"))], [112.5 / 8, 112.5 / 5])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "inlets: across,",
            "inlets: across, matrix: main,",
            "'other' has the matrix 'main', but .*`interface`",
        ),
        (
            "back: {type: interface, inlets: other, to: main, "
            "concentrations: {S: 1000 * B}, loses: {COD: 1000 * S}}",
            "more: {type: influent, flow: 1}\n      back: {type: mixer, inlets: [other, more]}",
            r"plant.yaml:22: 'back' has the matrix 'main', but its inlet 'other' carries 'second'",
        ),
        (
            ", loses: {COD: 1000 * S}",
            "",
            r"plant.yaml:21: the interface 'back' loses the COD of S, which none",
        ),
        ("COD: 1000 * S", "COD: 900 * S", "the interface 'back' loses COD"),
        ("(1 - kept) * in_kg", "in_kg", "the interface 'across' makes COD: a test feed has"),
        ("to: second", "to: secnd", "in 'across': unknown matrix 'secnd'. Did you mean 'second'"),
        ("{B: kept", "{C: kept", "`concentrations` of 'across': unknown component 'C'"),
        ("S / 1000", "B / 1000", "in_kg of 'across': unknown name 'B'"),
        (
            "{second: second.yaml}",
            "{second: second.yaml, third: adm1}",
            "no stream carries the matrix 'third'",
        ),
        ("{second: second.yaml}", "{second: secnd.yaml}", "in `matrices`: unknown file"),
        (
            "type: interface, inlets: other, to: main, concentrations: {S: 1000 * B}, loses: {COD: 1000 * S}",
            "type: adm1_to_asm1, inlets: other, to: main",
            "'back' leads from adm1 to asm1",
        ),
        ("k_B: 0.125 1/h", "k_B: -1", "'k_B' .* outside its range"),
    ],
)
def test_a_mistake_names_its_unit(tmp_path, old, new, message):
    assert old in PLANT
    with pytest.raises(sweepx.InputError, match=message):
        model_from(tmp_path, PLANT.replace(old, new), second=SECOND)


def test_a_loss_may_be_declared_by_its_name_alone(tmp_path):
    model = model_from(tmp_path, PLANT.replace("{COD: 1000 * S}", "[COD]"), second=SECOND)
    assert solve(model, outputs=["back_S"])["back_S"][0] == pytest.approx(112.5 / 8)


def test_an_interface_cannot_make_what_its_inlet_does_not_have(tmp_path):
    second = SECOND.replace(
        "B: {unit: kg/m3, composition: {COD: 1000}}", "B: {unit: kg/m3, composition: {COD: 1000, P: 9}}"
    )
    with pytest.raises(sweepx.InputError, match="the interface 'across' makes P"):
        model_from(tmp_path, PLANT, second=second)


def test_a_negative_concentration_from_an_interface_is_named(tmp_path):
    study = {
        "model": model_from(tmp_path, PLANT, second=SECOND),
        "grid": {"kept": [0.5, 1.01]},
        "outputs": ["back_S"],
    }
    (warning,) = sweepx.run(study)["audit"].attrs["warnings"]
    assert "kept = 1.01" in warning and "the interface 'across' gives a negative concentration" in warning


@pytest.mark.slow
def test_phosphorus_passes_the_digester_and_the_balances_show_the_nitrogen_gas():
    model = sweepx.load_model(ROOT / "configs/models/a2o_digester.yaml").with_tables()
    found = solve(
        model,
        outputs=["load_TP", "load_TN", "TN", "TP", "sheet_overall", "sheet_balance", "to_digester_lowest"],
    )
    assert found["load_TP"][0].sum() == pytest.approx(18446 * found["TP"][0, 0], rel=1e-9)
    fed, left = 18.446 * found["TN"][0, 0], found["load_TN"][0].sum() / 1000
    entering, leaving, _, gas, converted = found["sheet_overall"][0, model.sheet.balances.index("N")]
    assert_allclose([entering, -leaving, -gas - converted], [fed, left, fed - left])
    assert abs(converted) < 0.01 * abs(gas) and found["to_digester_lowest"][0] >= 0
    assert np.abs(found["sheet_balance"][0].sum(axis=-1)).max() < 1e-6
