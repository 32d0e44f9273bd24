"""A release's cubes open, show, report, export and resume, and their studies give the same values.

Each release's folder holds a zipped cube of every job, with its synthetic study and model. See README.md.
"""

import importlib.metadata
import json
import re
import shutil
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from study_helpers import contents

import sweepx
from tests.release import pin
from tests.release.closed_forms import CLOSED_FORMS

STUDIES = sorted(Path(__file__).parent.glob("*/studies/*.yaml"))
PARTIAL = [study for study in STUDIES if study.stem.startswith("partial_")]
FINISHED = [study for study in STUDIES if study not in PARTIAL]

#: Studies that take several seconds to compile, and are run only by the slow tests.
SLOW_TO_RUN = {"continuation_two", "continuation_uncertain", "partial_fit"}

#: Counts of iterations, which rounding can change.
EFFORT = {"steps", "start_iterations"}

#: Release 0.1.0 took these at ranks that gave under 95%. Each now lies at least as far to this side.
WIDENED = {"bootstrap_low": -1, "bootstrap_high": 1}


def each(studies, slow=()):
    cases = [
        pytest.param(
            one, id=f"{one.parents[1].name}-{one.stem}", marks=[pytest.mark.slow] * (one.stem in slow)
        )
        for one in studies
    ]
    return pytest.mark.parametrize("study", cases)


@pytest.fixture
def cube(study, tmp_path):
    """A copy of the study's stored cube."""
    with zipfile.ZipFile(study.parents[1] / "cubes" / f"{study.stem}.zip") as archive:
        archive.extractall(tmp_path / "cube.zarr")
    return tmp_path / "cube.zarr"


def stored_digests(study):
    return json.loads((study.parents[1] / "cubes" / "digests.json").read_text())[study.stem]


def assert_same_values(found, expected):
    """`found` has every array of `expected`, within what another processor or JAX release may change."""
    is_first_release = json.loads(expected.attrs["versions"])["sweepx"] == "0.1.0"
    for node in expected.subtree:
        for name, array in node.to_dataset().variables.items():
            other, where = found[node.path].to_dataset().variables[name], f"{name} in {node.path}"
            assert (other.dims, other.shape) == (array.dims, array.shape), where
            assert other.attrs.get("units") == array.attrs.get("units"), where
            if is_first_release and name in WIDENED:
                assert (WIDENED[name] * (other - array) >= -1e-5 * abs(array)).all(), where
            elif array.dtype.kind == "f":
                np.testing.assert_allclose(other, array, rtol=1e-5, atol=1e-7, err_msg=where)
            elif name not in EFFORT:
                assert other.values.tolist() == array.values.tolist(), where
    for name in ("model", "outputs", "seeds", "complete"):
        assert found.attrs[name] == expected.attrs[name]


def resume(study, cube, fresh):
    """Runs the study on its stored cube and returns the result, or None after a refusal that was due.

    Another release of JAX or diffrax may trace the model to another fingerprint, which `fresh`, a new cube
    of the study, shows. With the same libraries, the fingerprint must be the release's.
    """
    stored = sweepx.open_cube(cube).attrs
    if fresh.attrs["model_fingerprint"] == stored["model_fingerprint"]:
        return pin.run_study(study, cube)
    then, today = (json.loads(attrs["versions"]) for attrs in (stored, fresh.attrs))
    assert any(then[name] != today[name] for name in ("jax", "diffrax")), "sweepx changed the fingerprint"
    before = contents(cube)
    with pytest.raises(sweepx.InputError, match=r"equations or constants have changed.*--overwrite") as error:
        pin.run_study(study, cube)
    assert then["jax"] == today["jax"] or f"JAX {then['jax']} began it" in str(error.value)
    assert contents(cube) == before
    return None


def test_every_job_has_a_stored_cube():
    assert {study.stem for study in STUDIES} == set(CLOSED_FORMS)


@each(STUDIES)
def test_a_cube_opens_with_every_array_as_it_was_written(study, cube):
    tree = sweepx.open_cube(cube).load()
    assert pin.digests(tree) == stored_digests(study)
    assert tree.attrs["complete"] == (study in FINISHED)
    if study in FINISHED:
        CLOSED_FORMS[study.stem](tree)
    texts = [json.dumps(node.to_dataset().to_dict(), default=str) for node in tree.subtree]
    texts.append((cube / "_sweepx/plan.json").read_text())
    assert not re.search(r"(?<![\w.])/\w+/|[A-Z]:\\\\", " ".join(texts)), "the cube holds an absolute path"


@each(FINISHED)
def test_a_finished_cube_verifies_and_shows(cube, capsys):
    sweepx.show(cube, verify=True)
    verdict, heading, *summary = capsys.readouterr().out.splitlines()
    assert "Every block is there" in verdict
    assert "synthetic" in heading
    assert any(summary)


@each(PARTIAL)
def test_a_partial_cube_shows_and_lacks_only_unfinished_blocks(cube, capsys):
    sweepx.show(cube)
    assert "not finished" in capsys.readouterr().out
    with pytest.raises(sweepx.SweepxError, match="is not whole") as error:
        sweepx.show(cube, verify=True)
    assert set(re.findall(r"^block .*: (.*)", str(error.value), re.MULTILINE)) == {"not recorded as finished"}


@each(STUDIES)
def test_a_cube_reports(study, cube, tmp_path):
    page = Path(sweepx.write_report(cube, tmp_path / "page.html")).read_text("utf-8")
    assert "synthetic" in page
    assert study in PARTIAL or "<figure" in page
    assert ("not finished" in page) == (study in PARTIAL)


@each([study for study in STUDIES if study.stem != "partial_fit"])
def test_a_cube_exports(cube, tmp_path):
    tree = sweepx.open_cube(cube).load()
    for suffix in ("csv", "xlsx", "nc"):
        sweepx.export(cube, tmp_path / f"out.{suffix}")

    with xr.open_datatree(tmp_path / "out.nc", engine="h5netcdf") as exported:
        assert_same_values(exported.load(), tree)

    def holds(numbers, array):
        finite = array.values[np.isfinite(array.values)]
        return np.isclose(finite[:, None], np.unique(numbers), rtol=1e-12, atol=0).any(axis=1).all()

    workbook = openpyxl.load_workbook(tmp_path / "out.xlsx")
    cells = [
        cell for sheet in workbook for row in sheet.values for cell in row if isinstance(cell, int | float)
    ]
    tables = [pd.read_csv(file) for file in tmp_path.glob("out*.csv")]
    fields = np.concatenate([table.select_dtypes("number").to_numpy(float).ravel() for table in tables])
    floats = {
        node.path: [array for array in node.data_vars.values() if array.dtype.kind == "f"]
        for node in tree.subtree
    }
    assert all(holds(cells, array) for arrays in floats.values() for array in arrays)
    first = next(arrays for arrays in floats.values() if arrays)  # CSV holds one group
    assert all(holds(fields, array) for array in first)


@each([study for study in PARTIAL if study.stem == "partial_fit"])
def test_a_fit_without_results_has_nothing_to_export(cube, tmp_path):
    for suffix in ("csv", "xlsx", "nc"):
        with pytest.raises(sweepx.InputError, match="holds no results yet"):
            sweepx.export(cube, tmp_path / f"out.{suffix}")


@each(FINISHED, slow=SLOW_TO_RUN)
def test_a_study_gives_the_stored_values_and_accepts_its_finished_cube(study, cube):
    fresh = pin.run_study(study)
    CLOSED_FORMS[study.stem](fresh)
    assert_same_values(fresh, sweepx.open_cube(cube).load())
    written = block_times(cube)
    then, today = (json.loads(tree.attrs["versions"]) for tree in (sweepx.open_cube(cube), fresh))
    is_same_release = all(then[name] == today[name] for name in ("sweepx", "jax"))
    if (resumed := resume(study, cube, fresh)) is not None:
        # Another release repeats the analysis, for which it needs the runs that `keep: summary` removed.
        kept_runs = "keep: summary" not in study.read_text("utf-8")
        assert (block_times(cube) == written) == (kept_runs or is_same_release), "finished blocks ran again"
        assert_same_values(resumed.load(), fresh)


@each(PARTIAL, slow=SLOW_TO_RUN)
def test_a_partial_cube_resumes_to_the_finished_result(study, cube):
    fresh = pin.run_study(study)
    CLOSED_FORMS[study.stem](fresh)
    written = block_times(cube)
    if (resumed := resume(study, cube, fresh)) is not None:
        assert written.items() < block_times(cube).items(), "finished blocks ran again"
        assert_same_values(resumed.load(), fresh)
        sweepx.show(cube, verify=True)


@each([study for study in PARTIAL if study.stem == "partial_monte_carlo"])
def test_a_cube_is_refused_where_another_jax_gives_another_fingerprint(study, cube, tmp_path, monkeypatch):
    """Another JAX is simulated by its version number, and by an equal model that traces differently."""
    folder = shutil.copytree(study.parents[1], tmp_path / "release")
    model = folder / "models/synthetic.py"
    model.write_text(model.read_text().replace("2 * p.b", "p.b + p.b"))
    version = importlib.metadata.version
    monkeypatch.setattr(
        importlib.metadata, "version", lambda name: "99.0" if name == "jax" else version(name)
    )
    copy = folder / "studies" / study.name
    assert resume(copy, cube, pin.run_study(copy)) is None


def block_times(cube):
    """When the record of each computed block was written."""
    records = cube.glob("_sweepx/records/*/*.json")
    return {
        path: path.stat().st_mtime_ns for path in records if path.parent.name not in ("structure", "analysis")
    }
