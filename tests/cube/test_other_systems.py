"""What Windows and macOS do to files, reproduced on any system."""

import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from study_helpers import LINE, assert_same_cube, environment, finish, start, write_files

import sweepx
from sweepx import Model, Output, Parameter, State
from sweepx.cube.lease import Lease
from sweepx.cube.stores import FolderStore, Store, open_store

STORAGE = Model(
    states={"S": State(1.0)},
    parameters={name: Parameter(1.0) for name in ("k_STO", "K_STO", "aux")},
    rhs=lambda t, y, p: {"S": p.aux - p.k_STO * y.S / p.K_STO},
    outputs={
        name: Output(lambda t, y, p, n=n: n * y.S)
        for n, name in enumerate(["s", "Status", "Summary", "nul"], 2)
    },
)
UNCERTAIN = {"uncertain": {"parameters": {"k_STO": "+-10%", "K_STO": "+-10%"}}, "grid": {"aux": [1, 2]}}


@pytest.mark.parametrize(
    "study",
    [
        {"grid": {"k_STO": [1, 2], "K_STO": [3, 4, 5]}},
        {"grid": {"k_STO": [1, 2], "K_STO": [3, 4]}, "local": {"parameters": ["aux"]}},
        UNCERTAIN | {"monte_carlo": {"n": 16}},
        UNCERTAIN | {"monte_carlo": {"n": 16, "keep": "summary"}},
    ],
    ids=["grid", "local", "samples", "summary"],
)
def test_names_that_a_disk_cannot_tell_apart_or_keeps_for_devices(tmp_path, monkeypatch, study):
    study, out = {"model": STORAGE, **study}, tmp_path / "cube.zarr"
    expected = sweepx.run(study)
    monkeypatch.setattr(Store, "ignores_case", lambda self: True)
    monkeypatch.setattr(FolderStore, "has_devices", True)
    sweepx.run(study, out)
    for folder, children, _ in os.walk(out):
        folded = [name.lower() for name in children]
        assert len(set(folded)) == len(folded) and not {"aux", "nul"} & set(folded), folder
    assert_same_cube(out, expected)
    assert_same_cube(sweepx.run(study, out), expected)
    if "S" in expected:
        assert {"k_STO", "K_STO", "S", "s", "nul"} <= {
            heading.split()[0] for heading in pd.read_csv(sweepx.export(out, tmp_path / "runs.csv")[0])
        }
        # Plain xarray sees the other names, with the right values under them.
        plain = xr.open_zarr(out, chunks=None)
        assert (plain["s__2"].attrs["sweepx_name"], (plain["s__2"] == 2 * plain["S"]).all()) == ("s", True)


def test_a_file_that_another_program_holds_for_a_moment_is_waited_for(tmp_path, monkeypatch):
    store, refusals = FolderStore(str(tmp_path)), []

    def busy(method):
        def call(*arguments, **options):
            refusals.append(method)
            if len(refusals) % 4:
                raise PermissionError(13, "The file is being used by another process")
            return method(*arguments, **options)

        return call

    store.write("a", b"1")
    for name in ("replace", "read_bytes", "unlink"):
        monkeypatch.setattr(Path, name, busy(getattr(Path, name)))
    store.write("a", b"2")
    assert store.read("a") == b"2"
    store.remove("a")
    assert (store.read("a"), len(refusals)) == (None, 16)


def test_the_lock_of_a_dead_process_is_taken_without_a_wait(tmp_path, monkeypatch):
    code = "import os, sys; from sweepx.cube.lease import *; from sweepx.cube.stores import *; "
    code += "Lease(FolderStore(sys.argv[1]), 'run').__enter__(); os._exit(0)"
    subprocess.run([sys.executable, "-c", code, tmp_path], check=True, env=environment())
    assert len(list(tmp_path.glob("_sweepx/locks/*"))) == 1
    with Lease(FolderStore(str(tmp_path)), "run", notify=pytest.fail) as lease:
        assert [path.name for path in tmp_path.glob("_sweepx/locks/*")] == [lease.key.rpartition("/")[2]]


def test_piped_output_in_a_code_page_keeps_going(tmp_path):
    sweepx.run({"model": LINE, "scenarios": {"Łódź": {"a": 1}, "Kraków": {"a": 2}}}, tmp_path / "cube.zarr")
    options = {"env": environment(PYTHONIOENCODING="cp1252"), "encoding": "cp1252"}
    out, _ = finish(start("show", tmp_path / "cube.zarr", **options))
    assert "Kraków" in out and r"\u0141ód" in out


def test_removing_from_a_url_with_brackets_spares_other_cubes():
    stores = [open_store(f"memory://brackets/{name}.zarr") for name in ("run[1]", "run1")]
    for store in stores:
        store.write("a/b/c", b"1")
        store.write("d", b"2")
    stores[0].remove("a")
    stores[0].remove("d")
    assert [(store.read("a/b/c"), store.read("d")) for store in stores] == [(None, None), (b"1", b"2")]


def test_a_broken_library_is_not_called_a_damaged_cube(tmp_path, monkeypatch):
    sweepx.run({"model": LINE, "grid": {"a": [1, 2]}}, tmp_path / "cube.zarr")
    monkeypatch.setattr(xr, "open_datatree", lambda *given, **options: {}["a key that zarr lacks"])
    with pytest.raises(sweepx.SweepxError, match=r"files are sound, so a library is at fault.* zarr 3"):
        sweepx.open_cube(tmp_path / "cube.zarr")


@pytest.mark.skipif(os.name == "nt", reason="there is no limit on a file's size to set")
def test_a_full_disk_during_an_export_to_netcdf_gives_one_message(tmp_path):
    sweepx.run({"model": LINE, "grid": {"a": {"from": 1, "to": 2, "count": 50_000}}}, tmp_path / "cube.zarr")
    limited = "import resource, runpy; resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000)); "
    write_files(tmp_path, {"limited.py": limited + "runpy.run_module('sweepx', run_name='__main__')"})
    command = [sys.executable, "limited.py", "export", "cube.zarr", "cube.nc"]
    done = subprocess.run(
        command, cwd=tmp_path, env=environment(), capture_output=True, text=True, check=False
    )
    assert (done.returncode, done.stderr) == (1, "error: cube.nc: cannot be written (File too large).\n")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cube.zarr", "limited.py"]
