import errno
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from study_helpers import (
    DECAY,
    HOST_LOOPS,
    LINE,
    assert_same_cube,
    blocks_done,
    contents,
    count_rows,
    steps,
    write_files,
)

import sweepx
from sweepx import InputError, Status, SweepxError
from sweepx.cube.cube import Cube
from sweepx.cube.stores import FolderStore

GRID = {"model": LINE, "outputs": ["total"], "grid": {"a": steps(0, 1, 3), "b": steps(0, 1, 1000)}}
SEARCH = {"model": LINE, "search": {"starts": 3}}
UNCERTAIN = {"parameters": {"a": {"uniform": {"min": 0, "max": 1}}, "b": {"uniform": {"min": 0, "max": 1}}}}


def sampled(job="monte_carlo", **settings):
    return {"model": LINE, "outputs": ["total"], "uncertain": UNCERTAIN, job: {"seed": 1, **settings}}


class Killed(BaseException):
    pass


def run_until_killed(changes, *arguments, **options):
    """Lets a run change the store so many times, and never again. Returns how many changes it made."""
    made = []

    def counted(method):
        def change(self, key, *data):
            if "/locks/" not in key:
                if len(made) >= changes:
                    raise Killed
                made.append(key)
            method(self, key, *data)

        return change

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(FolderStore, "write", counted(FolderStore.write))
        patch.setattr(FolderStore, "remove", counted(FolderStore.remove))
        try:
            sweepx.run(*arguments, **options)
        except Killed:
            assert len(made) == changes
    return len(made)


STORIES = {
    "grid": (None, GRID, {}),
    "units": (None, SEARCH, {}),
    "more units": (SEARCH, {"model": LINE, "search": {"starts": 4}}, {}),
    "summary only": (None, sampled(n=1500, keep="summary"), {}),
    "more samples": (sampled(n=1100), sampled(n=2100), {}),
    "overwrite": (SEARCH, GRID, {"overwrite": True}),
}


@pytest.mark.parametrize("moments", [3, pytest.param(None, marks=pytest.mark.slow, id="every")])
@pytest.mark.parametrize("story", STORIES)
def test_a_run_cut_short_at_any_write_is_finished_by_the_same_call(tmp_path, story, moments):
    before, study, options = STORIES[story]
    (tmp_path / "before").mkdir()
    if before:
        sweepx.run(before, tmp_path / "before")
    expected = sweepx.run(study)
    changes = run_until_killed(
        10**9, study, shutil.copytree(tmp_path / "before", tmp_path / "whole"), **options
    )
    assert_same_cube(tmp_path / "whole", expected)
    for moment in np.random.default_rng(1).permutation(changes)[:moments]:
        out = shutil.copytree(tmp_path / "before", tmp_path / str(moment))
        run_until_killed(moment, study, out, **options)
        assert_same_cube(sweepx.run(study, out, **options), expected)
        sweepx.show(out, verify=True)


@pytest.mark.slow
@pytest.mark.parametrize("job", HOST_LOOPS)
def test_a_loop_on_the_host_resumes_and_splits_into_parts(monkeypatch, tmp_path, job):
    study, out, parts = HOST_LOOPS[job], tmp_path / "cut", tmp_path / "parts"
    expected = sweepx.run(study)
    fill_the_disk_after_one_block(monkeypatch, study, out)
    stages = Cube(FolderStore(str(out))).progress()
    assert 0 < sum(stage.done for stage in stages) < sum(stage.total for stage in stages)
    assert_same_cube(sweepx.run(study, out), expected)
    for part in ("2/2", "1/2"):
        sweepx.run(study, parts, part=part)
    assert_same_cube(parts, expected)


def fill_the_disk_after_one_block(monkeypatch, study, out, workers=1):
    """With one worker, exactly the first block is kept. Several finish theirs in any order."""
    write = Path.write_bytes

    def until_full(path, data):
        if blocks_done(out, "*") > blocks_done(out, "structure"):
            write(path, data[:10])
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        write(path, data)

    with monkeypatch.context() as patch, pytest.raises(SweepxError, match=r"No space left.*blocks are kept"):
        patch.setattr(Path, "write_bytes", until_full)
        sweepx.run(study, out, workers=workers)


def test_after_a_full_disk_the_cube_says_how_far_it_got_and_only_the_rest_runs(monkeypatch, out, capsys):
    fill_the_disk_after_one_block(monkeypatch, GRID, out)
    partial = xr.open_zarr(out, chunks=None).load()
    assert partial.status.values[:, 0].tolist() == [Status.OK, Status.NOT_RUN, Status.NOT_RUN]
    assert np.isnan(partial.total[1:]).all()
    assert partial.attrs["complete"] == 0
    sweepx.show(out)
    assert "1,000 succeeded, 0 failed, 2,000 not yet run" in capsys.readouterr().out
    rows = count_rows(monkeypatch)
    assert sweepx.run(GRID, out).attrs["complete"] == 1
    assert sum(rows) == 2000


def test_a_disk_that_fills_under_several_writers_leaves_only_whole_runs(monkeypatch, out):
    study = GRID | {"grid": {"a": steps(0, 1, 12), "b": steps(0, 1, 1000)}}
    expected = sweepx.run(study)
    fill_the_disk_after_one_block(monkeypatch, study, out, workers=4)
    partial = xr.open_zarr(out, chunks=None).load()
    finished = partial.status.values == Status.OK
    assert 0 < finished.sum() < finished.size
    np.testing.assert_array_equal(partial.total.values[finished], expected["total"].values[finished])
    assert_same_cube(sweepx.run(study, out), expected)


def test_a_finished_cube_runs_nothing_even_where_every_run_failed(monkeypatch, out):
    study = {"model": LINE, "grid": {"a": steps(-2, -1, 2000)}}
    assert np.isnan(sweepx.run(study, out)["total"]).all()
    before, rows = contents(out), count_rows(monkeypatch)
    sweepx.run(study, out)
    assert (rows, contents(out)) == ([], before)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"parameters": {"share": 0.25}}, "parameters.share was 0.5 and is now 0.25"),
        ({"grid": {"a": [1, 3], "b": [1]}}, r"grid.a was \[1.0, 2.0\] and is now \[1.0, 3.0\]"),
        ({"grid": {"b": [1], "a": [1, 2]}}, "in another order"),
        ({"outputs": ["root"]}, "outputs was not given"),
        ({"model": DECAY, "grid": {"k": [1]}}, "model was 'line' and is now 'decay'"),
    ],
)
def test_another_study_cannot_resume_and_is_told_what_differs(out, change, message):
    study = {"model": LINE, "grid": {"a": [1, 2], "b": [1]}}
    sweepx.run(study, out)
    before = contents(out)
    with pytest.raises(InputError, match=message):
        sweepx.run(study | change, out)
    assert contents(out) == before


def test_a_changed_table_cannot_resume_but_one_saved_again_can(tmp_path, out):
    study = {"model": LINE, "table": tmp_path / "rows.csv"}
    write_files(tmp_path, {"rows.csv": "a,b\n1,2\n"})
    sweepx.run(study, out)
    write_files(tmp_path, {"rows.csv": "a;b\r\n1;2\r\n"})
    sweepx.run(study, out)
    write_files(tmp_path, {"rows.csv": "a,b\n1,3\n"})
    with pytest.raises(InputError, match=r"the table rows\.csv has changed"):
        sweepx.run(study, out)


def test_a_model_whose_callback_was_edited_cannot_resume(tmp_path, out):
    source = """
        import jax, numpy as np, sweepx

        def scaled(a):
            return np.asarray(a * FACTOR)

        def out(t, y, p):
            return jax.pure_callback(scaled, jax.ShapeDtypeStruct((), float), p.a, vmap_method="sequential")

        model = sweepx.Model(parameters={"a": sweepx.Parameter(1.0)}, outputs={"out": sweepx.Output(out)})
    """

    def run(factor, n):
        write_files(tmp_path, {"own.py": source.replace("FACTOR", factor)})
        study = {"uncertain": {"parameters": {"a": "+-1%"}}, "monte_carlo": {"n": n}}
        return sweepx.run({"model": str(tmp_path / "own.py"), **study}, out)

    run("2.0", 16)
    assert run("2.0", 32).sizes["sample"] == 32
    with pytest.raises(InputError, match="model"):
        run("3.0", 64)


def test_overwrite_keeps_the_old_cube_until_the_new_study_has_compiled(monkeypatch, out):
    sweepx.run(SEARCH, out)
    (out / "notes.txt").write_text("mine")
    before = contents(out)
    for study in (GRID, SEARCH):
        with monkeypatch.context() as patch, pytest.raises(TypeError):
            patch.setattr("sweepx.engine.compile_kernel", None)
            sweepx.run(study, out, overwrite=True)
        assert contents(out) == before
    assert_same_cube(sweepx.run(GRID, out, overwrite=True), sweepx.run(GRID))
    assert not (out / "search").exists()
    assert (out / "notes.txt").read_text() == "mine"


def test_raising_n_runs_only_the_new_samples(monkeypatch, out):
    crossed = {"grid": {"share": [0, 1]}}
    expected = sweepx.run(sampled(n=1300) | crossed)
    sweepx.run(sampled(n=1100) | crossed, out)
    rows = count_rows(monkeypatch)
    assert_same_cube(sweepx.run(sampled(n=1300) | crossed, out), expected)
    assert sum(rows) == 2 * 200
    with pytest.raises(InputError, match="cannot shrink"):
        sweepx.run(sampled(n=1100) | crossed, out)


def test_more_starts_keep_the_old_ones_and_repeat_what_follows(monkeypatch, out):
    sweepx.run(SEARCH, out)
    rows = count_rows(monkeypatch)
    sweepx.run({"model": LINE, "search": {"starts": 4}}, out)
    assert rows == [4, 1, 1, 1]


def test_a_cube_that_keeps_only_its_summary_does_not_run_again(monkeypatch, out):
    study = sampled(n=100, keep="summary") | {"scenarios": {"none": {"share": 0}, "all": {"share": 1}}}
    tree = sweepx.run(study, out).load()
    assert (list(tree.data_vars), set(tree.coords)) == ([], {"scenario", "share"})
    assert not (out / "_sweepx" / "arrays").exists()
    rows = count_rows(monkeypatch)
    assert_same_cube(sweepx.run(study, out), tree)
    assert rows == []


def test_failed_runs_alone_are_retried_and_the_cube_can_still_be_mended(monkeypatch, out):
    def study(max_steps):
        return {"model": DECAY, "solve": {"times": [1], "max_steps": max_steps}, "grid": {"k": [0.001, 5]}}

    first = sweepx.run(study(12), out).load()
    assert first["status"].values.tolist() == [Status.OK, Status.TOO_MANY_STEPS]
    with pytest.raises(InputError, match="would fail the same way"):
        sweepx.run(study(12), out, retry_failed=True)
    with pytest.raises(InputError, match=r"solve.max_steps was 12 and is now 1000.*--retry-failed"):
        sweepx.run(study(1000), out)
    rows = count_rows(monkeypatch)
    retried = sweepx.run(study(1000), out, retry_failed=True).load()
    assert rows == [1, 2]  # the failed run, and then the audit of both
    np.testing.assert_allclose(retried["S"][:, 0], np.exp([-0.001, -5]), rtol=1e-5)
    assert json.loads(retried.attrs["retries"])[0]["max_steps"] == 1000
    (out / "S" / "c.0.0").unlink()
    assert_same_cube(sweepx.run(study(1000), out), retried)


@pytest.mark.parametrize(
    ("file", "rerun", "fault"),
    [
        ("total/c.1", 76, "block 1 of the runs: missing or damaged: total/c.1"),
        ("_sweepx/records/runs/0.json", 1024, "block 0 of the runs: not recorded"),
        ("total/zarr.json", 0, "the structure"),
        ("summary/total/c.0", 0, "the analysis"),
        ("zarr.json", 0, "metadata is missing or damaged"),
    ],
)
def test_verify_finds_damage_and_a_rerun_mends_it(monkeypatch, out, file, rerun, fault):
    sweepx.run(sampled(n=1100), out)
    before, rows = contents(out), count_rows(monkeypatch)
    (out / file).write_bytes(before[file][:-1] + b"?")
    with pytest.raises(SweepxError, match=fault):
        sweepx.show(out, verify=True)
    sweepx.run(sampled(n=1100), out)
    assert sum(rows) == rerun
    assert contents(out) == before


def test_a_changed_copy_of_the_metadata_is_found_and_mended(out):
    sweepx.run(GRID, out)
    before = contents(out)
    (out / "zarr.json").write_bytes(before["zarr.json"].replace(b"g/m3", b"g/m2"))
    with pytest.raises(SweepxError, match="the root's metadata"):
        sweepx.show(out, verify=True)
    sweepx.run(GRID, out)
    assert contents(out) == before


def test_going_on_keeps_a_group_that_the_user_added(out):
    sweepx.run(SEARCH, out)
    xr.Dataset({"x": 1.5}).to_zarr(out / "mine", consolidated=False)
    sweepx.run({"model": LINE, "search": {"starts": 4}}, out)
    assert xr.open_zarr(out / "mine", consolidated=False, chunks=None).x.item() == 1.5


def test_a_changed_analysis_setting_runs_no_model(monkeypatch, out):
    study = sampled("sobol", n=64, tolerance=0.5)
    expected = sweepx.run(study)
    sweepx.run(sampled("sobol", n=64, tolerance=0.001), out)
    rows = count_rows(monkeypatch)
    assert_same_cube(sweepx.run(study, out), expected)
    assert rows == []


def test_a_cube_that_has_lost_its_plan_is_not_replaced_unasked(out):
    sweepx.run(GRID, out)
    shutil.rmtree(out / "_sweepx")
    with pytest.raises(InputError, match="cannot be resumed"):
        sweepx.run(GRID, out)
    assert sweepx.open_cube(out)["total"].notnull().all()


@pytest.mark.parametrize("study", [sampled(n=3000), SEARCH], ids=["sweep", "units"])
@pytest.mark.parametrize("order", [(2, 1), (5, 3, 4, 1, 2)])
def test_any_split_into_parts_gives_the_same_cube(out, study, order):
    complete = [sweepx.run(study, out, part=f"{part}/{len(order)}").attrs["complete"] for part in order]
    assert (complete[0], complete[-1]) == (0, 1)
    assert_same_cube(out, sweepx.run(study, workers=1))


def test_a_read_only_folder_is_refused_at_once(monkeypatch, out):
    def refuse(path, *arguments, **options):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS))

    sweepx.run(GRID, out)
    before = contents(out)
    for method in ("write_bytes", "mkdir", "unlink"):  # Permission bits do not bind root.
        monkeypatch.setattr(Path, method, refuse)
    with pytest.raises(InputError, match="cannot write here: Read-only file system"):
        sweepx.run(SEARCH, out, overwrite=True)
    sweepx.show(out, verify=True)
    assert contents(out) == before
