"""The group `plant`, against sums by hand."""

import functools
import json
import subprocess
import sys

import numpy as np
import pytest
import small_plant
from report_helpers import DECAY, uniform
from small_plant import OXYGEN
from study_helpers import environment

import sweepx
from sweepx import engine


@pytest.fixture
def run(tmp_path_factory):
    return functools.partial(small_plant.run, tmp_path_factory)


def effluent(group):
    return group["streams_main"].sel(plant_stream_main="effluent", plant_quantity_main="S").values


def test_streams_and_balances_are_those_by_hand(run):
    group = run(plant_tables=True).children["plant"].to_dataset().isel(plant_run=0)
    flows = group["flow"].to_series().to_dict()
    assert flows == pytest.approx(
        {"feed": 1000, "inlet": 1000, "basin": 1000, "effluent": 900, "sludge": 100}
    )
    sludge = group["streams_main"].sel(plant_stream_main="sludge").to_series().to_dict()
    assert sludge == pytest.approx({"total_COD": 350, "TSS": 225, "S": 50, "X": 300, "SO": OXYGEN})
    cod, solids = (group["balance"].sel(plant_conserved=name).to_pandas() for name in ("COD", "TSS"))
    for unit in ("basin", "whole plant"):
        assert list(cod.loc[unit]) == pytest.approx([100, OXYGEN - 80, -20 - OXYGEN, 0, 0], abs=1e-6)
        assert list(solids.loc[unit]) == pytest.approx([0, -22.5, 0, 0, 22.5], abs=1e-6)
    assert list(solids.loc["clarifier"]) == pytest.approx([22.5, -22.5, 0, 0, 0], abs=1e-6)
    assert group["balance"].attrs["units"] == "kg/d"


def test_over_time_the_closure_is_what_accumulates(run):
    solve = {"times": [0, 0.5], "rtol": 1e-8}
    tree = run(plant_tables=True, solve=solve, outputs=["tank_S", "tank_X", "tank_SO"])
    held = 250 * (tree["tank_S"] + tree["tank_X"] - tree["tank_SO"]).values.ravel() / 1000
    terms = tree["plant/balance"].sel(plant_unit="whole plant", plant_conserved="COD")
    assert held[1] > held[0] + 1
    assert terms.sum().item() == pytest.approx((held[1] - held[0]) / 0.5, rel=1e-5)


def test_only_a_small_study_on_disk_has_tables_by_default(run, tmp_path):
    many = {"k": list(range(1, 14))}
    trees = [
        run(tmp_path / "few"),
        run(),
        run(tmp_path / "many", grid=many),
        run(tmp_path / "off", plant_tables=False),
    ]
    assert ["flow" in tree["plant"] for tree in trees] == [True, False, False, False]
    assert all("plant_tables: true" in tree["plant"].attrs["note"] for tree in trees[1:])
    assert all(tree["plant/limit_of_effluent_S"] == 40 for tree in trees)
    assert "plant_tables" not in json.loads(trees[0].attrs["study"])
    assert len({tree.attrs["model_fingerprint"] for tree in trees}) == 1


def test_tables_are_added_to_a_finished_cube_without_its_runs_or_its_search(run, tmp_path, monkeypatch):
    run(tmp_path / "cube", plant_tables=False)
    record = next((tmp_path / "cube/_sweepx/records/runs").iterdir())
    written, keys, compile_kernel = record.stat().st_mtime_ns, [], engine.compile_kernel
    monkeypatch.setattr(
        engine, "compile_kernel", lambda *a, **k: keys.append(k["key"]) or compile_kernel(*a, **k)
    )
    assert effluent(run(tmp_path / "cube", plant_tables=True)["plant"]) == pytest.approx([50])
    assert record.stat().st_mtime_ns == written
    assert keys[-3] == keys[0]  # the first of three kernels, for the tables and for the audit
    sweepx.show(tmp_path / "cube", verify=True)


def test_a_second_run_needs_no_jax(run, tmp_path):
    study = json.loads(run(tmp_path / "first").attrs["study"])
    study = {"model": study["model"], "outputs": study["outputs"]}
    script = f"import sweepx, sys; tree = sweepx.run({study!r}, {str(tmp_path / 'second')!r}); "
    script += "print('flow' in tree['plant'], 'jax' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], env=environment()).split() == [
        b"True",
        b"False",
    ]


def test_a_failed_run_has_no_numbers(run):
    group = run(plant_tables=True, derived={"root": "sqrt(k - 2)"}, outputs=["root"], grid={"k": [1, 4]})[
        "plant"
    ]
    assert list(group["run_status"]) == [sweepx.Status.NOT_FINITE, 0]
    assert group["balance"][0].isnull().all() and group["flow"][0].isnull().all()
    assert effluent(group)[1] == pytest.approx(50)


@pytest.mark.parametrize(
    ("keys", "labels", "k"),
    [
        ({"scenarios": {"cold": {"k": 1}, "warm": {"k": 6}}}, ["cold", "warm"], [1, 6]),
        ({"table": {"values": {"k": [1, 6]}}}, ["sample 0", "sample 1"], [1, 6]),
        ({"grid": {"k": list(range(1, 14))}}, ["k = 7"], [7]),
        (
            {"uncertain": uniform(k=(1, 5)), "monte_carlo": {"n": 8}},
            ["the median of each uncertain input"],
            [3],
        ),
        (
            {
                "optimise": {
                    "vary": {"k": {"min": 1, "max": 9}},
                    "minimise": "k",
                    "subject_to": ["effluent_S <= 40"],
                }
            },
            ["the optimum"],
            [6],
        ),
    ],
)
def test_the_runs_that_get_tables(run, keys, labels, k):
    group = run(plant_tables=True, audit=False, **keys)["plant"]
    assert list(group["plant_run"].values) == labels
    assert effluent(group) == pytest.approx(100 / (1 + np.array(k) / 4), rel=1e-3)


def test_a_limit_follows_the_grid_but_no_samples(run):
    tree = run(parameters={"limit_effluent_S": "10 * k"}, grid={"waste": [50, 100], "k": [1, 4]}, audit=False)
    assert tree["plant/limit_of_effluent_S"].to_series().to_dict() == {1: 10, 4: 40}
    tree = run(uncertain=uniform(limit_effluent_S=(30, 50)), monte_carlo={"n": 4}, audit=False)
    assert tree["plant/limit_of_effluent_S"].isnull()


def test_the_users_names_stay_the_users(run, tmp_path):
    names = {"Plant": "k", "flow": "k"}
    tree = run(plant_tables=True, derived=names, outputs=list(names), audit=False)
    assert tree["flow"] == 4 and tree["plant_/flow_"].max() == pytest.approx(1000)
    assert "whole plant" in sweepx.write_report(tree, tmp_path / "page.html", outputs=["Plant"]).read_text(
        "utf-8"
    )


def test_only_a_plant_has_the_group():
    assert "plant" not in sweepx.run({"model": DECAY, "audit": False}).children
    with pytest.raises(sweepx.InputError, match="'plant_tables' is for a plant"):
        sweepx.run({"model": DECAY, "plant_tables": True})
