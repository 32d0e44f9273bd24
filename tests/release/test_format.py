"""format_1.zarr was written by the first release, and is never written again: every release must open it.

Its study is a Monte Carlo of 8 synthetic runs of `total = a + 10 b + 100 share` and `root = sqrt(a)`, with
`a` uniform from -1 to 3, over a grid of `b` and two scenarios of `share`. A run fails where a < 0.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from study_helpers import LINE, contents

import sweepx

STORED = Path(__file__).parent / "format_1.zarr"


def test_plain_xarray_reads_format_1():
    cube = xr.open_zarr(STORED, chunks=None)
    assert cube.attrs["sweepx_format"] == 1
    assert cube.total.dims == ("sample", "b", "scenario")
    assert cube.scenario.values.tolist() == ["none", "all"]
    expected = (cube.a + 10 * cube.b + 100 * cube.share).where(cube.a >= 0)
    xr.testing.assert_allclose(cube.total, expected, rtol=1e-14)
    assert ((cube.status != 0) == (cube.a < 0)).all()
    mean = xr.open_zarr(STORED, group="summary", chunks=None).total.sel(statistic="mean")
    np.testing.assert_allclose(mean, expected.mean("sample"), rtol=1e-14)


def test_sweepx_verifies_and_shows_format_1(capsys):
    sweepx.show(STORED, verify=True)
    assert (
        "32 runs over sample (8) x b (2) x scenario (2): 24 succeeded, 8 failed." in capsys.readouterr().out
    )


def test_the_status_codes_of_format_1_keep_their_meaning():
    status = sweepx.open_cube(STORED)["status"]
    assert [sweepx.Status(code).name.lower() for code in status.flag_values] == status.flag_meanings.split()


def test_a_newer_format_is_refused_and_left_alone(tmp_path):
    cube = shutil.copytree(STORED, tmp_path / "newer.zarr")
    root = json.loads((cube / "zarr.json").read_text())
    root["attributes"]["sweepx_format"] = 2
    (cube / "zarr.json").write_text(json.dumps(root))
    before = contents(cube)
    for use in (sweepx.open_cube, sweepx.show, lambda out: sweepx.run({"model": LINE}, out)):
        with pytest.raises(sweepx.InputError, match=r"has format 2.*Upgrade sweepx"):
            use(cube)
    assert contents(cube) == before
