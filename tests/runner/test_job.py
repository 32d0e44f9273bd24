"""The contract between jobs and the runner."""

import dataclasses
import json

import numpy as np
import pytest
import xarray as xr
from study_helpers import DECAY, HOST_LOOPS, LINE, contents, count_rows, steps

import sweepx
from sweepx.jobs import load_job
from sweepx.runner.manifest import Manifest

UNCERTAIN = {"parameters": {"a": {"uniform": {"min": 0, "max": 1}}}}
SAMPLED = {"model": LINE, "uncertain": UNCERTAIN, "monte_carlo": {"n": 200}}


def test_an_analysis_runs_on_a_stored_cube_without_a_model(monkeypatch, tmp_path, out, capsys):
    stored = sweepx.run(SAMPLED, tmp_path / "runs.zarr").load()
    before, rows = contents(tmp_path / "runs.zarr"), count_rows(monkeypatch)
    study = {"restate": tmp_path / "runs.zarr"}
    sweepx.check(study)
    assert "is a valid study." in capsys.readouterr().out
    summary = sweepx.run(study, out)["restated"]
    np.testing.assert_allclose(summary["total"].sel(statistic="mean"), stored["total"].mean(), rtol=1e-14)
    xr.testing.assert_identical(summary["total"], stored["summary"]["total"])
    assert (rows, contents(tmp_path / "runs.zarr")) == ([], before)
    sweepx.show(out, verify=True)


def test_an_analysis_of_a_stored_cube_replaces_nothing_unasked_or_when_it_fails(tmp_path, out):
    sweepx.run(SAMPLED, tmp_path / "runs.zarr")
    sweepx.run({"restate": tmp_path / "runs.zarr"}, out)
    before = contents(out)
    with pytest.raises(sweepx.InputError, match="begun by another study"):
        sweepx.run(SAMPLED, out)
    with pytest.raises(sweepx.InputError, match="no cube here"):
        sweepx.run({"restate": tmp_path / "absent.zarr"}, out, overwrite=True)
    assert contents(out) == before


def test_a_manifest_is_frozen_at_every_depth_and_survives_json():
    manifest = load_job(SAMPLED | {"grid": {"b": [1, 2]}}).spec.manifest()
    with pytest.raises(dataclasses.FrozenInstanceError):
        manifest.origin = ""
    for mapping in (manifest.study, manifest.study["monte_carlo"], manifest.stages, manifest.files):
        with pytest.raises(TypeError):
            mapping["n"] = 1
    assert manifest.study["grid"]["b"] == (1, 2)
    assert Manifest.from_json(json.loads(json.dumps(manifest.to_json()))) == manifest


def test_making_a_manifest_for_a_stored_cube_changes_no_stage():
    def spec(n):
        return load_job(SAMPLED | {"monte_carlo": {"n": n}}).spec

    small, large = spec(2000), spec(400_000)
    fresh = large.manifest()
    grown = large.manifest(small.manifest())
    assert (fresh.stages["runs"].extent, grown.stages["runs"].extent) == ((4000,), (1024,))
    assert large.manifest() == fresh


@pytest.mark.parametrize(
    "study",
    [
        *HOST_LOOPS.values(),
        SAMPLED,
        {"model": LINE, "table": {"values": {"a": [1, 2]}}},
        {
            "model": DECAY,
            "derived": {"twice": "2 * S"},
            "outputs": ["S"],
            "continuation": {"vary": {"feed": {"min": 1, "max": 2}}, "target": {"twice": 5}},
            "grid": {"feed": steps(1, 2, 3)},
        },
    ],
)
def test_a_job_built_twice_on_one_study_is_the_same_job(study):
    job = load_job(study)
    with pytest.raises(dataclasses.FrozenInstanceError):
        job.study.outputs = None
    with pytest.raises(TypeError):
        job.study.fixed["a"] = 1.0
    assert job.with_numerics(job.spec.numerics).spec.manifest() == job.spec.manifest()
