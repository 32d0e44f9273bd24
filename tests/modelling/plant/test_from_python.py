"""`sweepx.Plant` takes the keys of a model file."""

import copy

import numpy as np
import pytest
from plant_helpers import ROOT
from ruamel.yaml import YAML

import sweepx
from sweepx.problem.problem import Problem

FILES = ["configs/models/two_stage_plant.yaml", "sweepx/models/bsm1.yaml", "sweepx/models/bas.yaml"]


def keys_of(path):
    return YAML(typ="safe").load(path)["reactor"]["plant"]


def fingerprint(model):
    return Problem(model, sweepx.Solve()).fingerprint


@pytest.mark.parametrize("file", [FILES[0], *(pytest.param(f, marks=pytest.mark.slow) for f in FILES[1:])])
def test_the_keys_of_a_file_give_the_same_equations(file):
    keys = keys_of(ROOT / file)
    before = copy.deepcopy(keys)
    from_python, from_file = (
        sweepx.Plant(**keys).model(sweepx.load_matrix(ROOT / file)),
        sweepx.load_model(ROOT / file),
    )
    assert from_python.parameters.keys() == from_file.parameters.keys()
    assert fingerprint(from_python) == fingerprint(from_file)
    assert keys == before


def test_a_built_in_matrix_is_loaded_by_name_and_a_number_may_be_an_array():
    keys = keys_of(ROOT / FILES[0])
    del keys["controllers"]
    keys["flows"]["waste"] = 100
    keys["units"]["aerated"] |= {"aeration": {"SO": 2}, "volume": np.array(2800.0)}
    assert "tank_XBA" in sweepx.Plant(**keys).model(sweepx.load_matrix("asm1")).states


def test_a_plant_is_not_taken_for_its_model_nor_a_name_for_a_matrix():
    plant = sweepx.Plant(**keys_of(ROOT / FILES[0]))
    with pytest.raises(sweepx.InputError, match=r"takes a sweepx\.Matrix, not str\. sweepx\.load_matrix"):
        plant.model("asm1")
    with pytest.raises(sweepx.InputError, match=r"a Plant is no model yet\. Call its `\.model\(matrix\)`"):
        sweepx.run({"model": plant})


def test_one_plant_serves_several_matrices():
    plant = sweepx.Plant(
        units={
            "feed": {"type": "influent", "flow": 10, "concentrations": {"S": 1}},
            "basin": {"type": "tank", "inlets": "feed", "volume": 5},
        },
        leaving="basin",
    )
    for names in (["S"], ["A", "S"]):
        matrix = sweepx.Matrix(components={name: sweepx.Component() for name in names}, processes={})
        assert list(plant.model(matrix).states) == [f"tank_{name}" for name in names]


@pytest.mark.parametrize(
    ("unit", "message"),
    [
        ({"type": "tnak"}, "in 'aerated': .*Did you mean 'tank'"),
        ({"inlets": "anoxic", "volume": 1}, "'aerated' needs the key 'type'"),
        ({"type": "tank", "inlets": "anoxic"}, "'aerated' needs the key 'volume'"),
        ({"type": "tank", "inlets": "anoxic", "volum": 1}, "in 'aerated': .*Did you mean 'volume'"),
        ({"type": "tank", "inlets": "anoxic", "volume": -1}, "`volume` of 'aerated'"),
        ({"type": "tank", "inlets": "anoxic", "volume": 1, "fixed": {"SOO": 2}}, "in 'aerated': .*'SOO'"),
        ({"type": "tank", "inlets": "anoxik", "volume": 1}, "Did you mean 'anoxic'"),
        (sweepx.Tank(HRT=1), "'aerated' must be a mapping of keys to values, not Tank"),
    ],
)
def test_a_mistake_names_its_unit(unit, message):
    keys = keys_of(ROOT / FILES[0])
    keys["units"]["aerated"] = unit
    with pytest.raises(sweepx.InputError, match=message):
        sweepx.Plant(**keys).model(sweepx.load_matrix(ROOT / FILES[0]))
