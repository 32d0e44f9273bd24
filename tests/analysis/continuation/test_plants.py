"""Branches of plants, against plain sweeps of their steady states."""

import numpy as np
import pytest
from continuation_helpers import critical, curves, follow
from numpy.testing import assert_allclose
from study_helpers import ROOT

import sweepx

pytestmark = pytest.mark.slow


def swept(subject, name, values, study):
    tree = sweepx.run({"model": subject, "grid": {name: np.asarray(values).tolist()}, **study})
    assert (tree.status == 0).all()
    return tree


@pytest.mark.parametrize("monotone", [0, 1])
def test_bsm1s_branch_passes_the_kinks_of_its_settler(monotone):
    outputs = ["effluent_SNH", "settler_TSS", "leading_eigenvalue"]
    study = {"outputs": outputs, "parameters": {"settling_monotone": monotone}}
    tree = follow("bsm1", {"Qw": (200, 600)}, study, target={"effluent_SNH": 4})
    (branch,) = curves(tree)
    assert tree["continuation"].status == 0
    assert_allclose(branch.Qw[[0, -1]], [200, 600])
    assert branch.stable.all()
    assert [kind for kind in branch.kind.values if kind != "regular"] == ["target"]

    exact = study | {"solve": {"rtol": 1e-9}}
    at_points = swept("bsm1", "Qw", branch.Qw, exact)
    assert_allclose(branch.effluent_SNH, at_points.effluent_SNH, rtol=1e-7)
    assert_allclose(branch.settler_TSS, at_points.settler_TSS, rtol=1e-6)
    assert_allclose(branch.leading_eigenvalue, at_points.leading_eigenvalue, rtol=1e-4)
    between = swept("bsm1", "Qw", np.linspace(200, 600, 401), exact)
    assert_allclose(np.interp(between.Qw, branch.Qw, branch.effluent_SNH), between.effluent_SNH, rtol=1e-3)
    crossing = swept("bsm1", "Qw", [critical(tree, "effluent_SNH > 4 above").item()], exact)
    assert_allclose(crossing.effluent_SNH, 4, rtol=1e-7)


def test_the_nitrifiers_of_a_controlled_plant_wash_out_where_a_sweep_loses_them():
    plant = str(ROOT / "configs" / "models" / "two_stage_plant.yaml")
    study = {"outputs": ["effluent_SNH", "TSS", "washout_tank_XBA"]}
    tree = follow(plant, {"SRT": (2, 20)}, study)
    group = tree["continuation"].to_dataset(inherit=False)
    assert group.status == 0
    stable = group.isel(point=(group.stable & (group.kind == "regular")).values)
    at_points = swept(plant, "SRT", stable.SRT, study)
    assert_allclose([stable.SRT.min(), stable.SRT.max()], [2, 20])
    assert_allclose(stable.effluent_SNH, at_points.effluent_SNH, rtol=1e-5)
    assert_allclose(stable.TSS, at_points.TSS, rtol=1e-5)
    washout = critical(tree, "washout_tank_XBA below").item()
    beside = swept(plant, "SRT", [0.999 * washout, 1.001 * washout], study)
    assert beside.washout_tank_XBA.values.tolist() == [1, 0]


def test_bas_is_followed_to_where_it_stops_wasting_sludge_and_beyond():
    study = {"outputs": ["sludge_production", "wastage"]}
    tree = follow("bas", {"SRT": (30, 60)}, study, search=2)
    (branch,) = curves(tree)
    assert tree["continuation"].status == 0
    assert_allclose(branch.SRT[[0, -1]], [30, 60])
    assert branch.wastage[0] > 0
    assert_allclose(branch.wastage[-1], 0, atol=1e-6)
    some = branch.isel(point=((branch.SRT < 45) | (branch.SRT > 50)).values)
    plain = swept("bas", "SRT", some.SRT, study)
    assert_allclose(some.sludge_production, plain.sludge_production, rtol=1e-5)
