import runpy

import numpy as np
import pytest
from gujer_helpers import GUIDE
from numpy.testing import assert_allclose
from study_helpers import write_files

import sweepx
from sweepx.cli import main


@pytest.fixture
def folder(tmp_path):
    write_files(tmp_path, GUIDE)
    return tmp_path


@pytest.mark.parametrize("name", ["kinetics.yaml", "tank.yaml", "sbr.yaml", "carriers.yaml", "window.yaml"])
def test_each_file_passes_the_check(folder, name):
    assert main(["check", str(folder / name)]) == 0


def test_the_yaml_example_meets_the_chemostat_formulas(folder):
    cube = sweepx.run(folder / "window.yaml")
    oxygen, age = cube["DO"], cube["SRT"]
    needed = 1 / age + 0.1 * oxygen / (0.3 + oxygen)
    saturation = needed / (0.9 * oxygen / (0.3 + oxygen))
    assert_allclose(cube["S_NH4"], (0.7 * saturation / (1 - saturation)).transpose("DO", "SRT"), rtol=1e-6)
    nitrite = cube["S_NO2"] + cube["S_NO3"]
    could_grow = 0.7 * oxygen / (1.1 + oxygen) * nitrite / (0.5 + nitrite) > needed
    assert (could_grow == (cube["washout_X_NOB"] == 0)).all()
    assert 0 < could_grow.mean() < 1


def test_the_python_example(folder):
    cube = runpy.run_path(str(folder / "chemostat.py"))["cube"]
    saturation = 1 / (np.array([2, 4]) * 0.8 * 2 / 2.5)
    assert_allclose(cube["S_NH4"], [30, *(0.7 * saturation / (1 - saturation))], rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sbr.yaml", "carriers.yaml"])
def test_the_other_reactors_oxidise_nearly_all_of_any_extra_ammonium(folder, name):
    study = {"derived": {"oxidised": "S_NO2 + S_NO3"}, "outputs": ["oxidised"]}
    cube = sweepx.run({"model": str(folder / name), "local": {"parameters": ["S_NH4_in"]}} | study)
    assert 0.9 < cube["local"]["oxidised"].sel(statistic="derivative").item() <= 1
