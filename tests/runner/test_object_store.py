"""S3, against a moto server on loopback that these tests start."""

import logging
import socket

import pytest
import xarray as xr
from study_helpers import LINE, assert_same_cube, steps

import sweepx
from sweepx import InputError, SweepxError

fsspec = pytest.importorskip("fsspec")
s3fs = pytest.importorskip("s3fs")
server = pytest.importorskip("moto.server")

STUDY = {"model": LINE, "outputs": ["total"], "grid": {"a": [1, 2], "b": steps(0, 1, 1000)}}


@pytest.fixture
def point_at(monkeypatch, tmp_path):
    """Makes every S3 client talk to one port on loopback, with made-up keys."""
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"):
        monkeypatch.setenv(name, str(tmp_path / "none"))
    monkeypatch.delenv("AWS_PROFILE", raising=False)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_DEFAULT_REGION", "us-east-1")
    monkeypatch.setenv("no_proxy", "127.0.0.1")

    def point(port):
        settings = {"endpoint_url": f"http://127.0.0.1:{port}", "key": "test", "secret": "test"}
        monkeypatch.setitem(fsspec.config.conf, "s3", settings)

    return point


@pytest.fixture
def s3(point_at):
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    moto = server.ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    moto.start()
    point_at(moto.get_host_and_port()[1])
    system = fsspec.filesystem("s3", use_listings_cache=False)
    system.mkdir("cubes")
    yield system
    moto.stop()


def test_a_cube_on_s3_runs_in_parts_is_mended_and_is_replaced(s3):
    url, expected = "s3://cubes/a.zarr", sweepx.run(STUDY)
    assert sweepx.run(STUDY, url, part="2/2").attrs["complete"] == 0
    assert_same_cube(sweepx.run(STUDY, url), expected)
    xr.testing.assert_identical(xr.open_zarr(url, chunks=None), expected.to_dataset())
    s3.rm("cubes/a.zarr/total/c.1.0")
    with pytest.raises(SweepxError, match="block 1 of the runs"):
        sweepx.show(url, verify=True)
    assert_same_cube(sweepx.run(STUDY, url), expected)
    assert sweepx.run({"model": LINE}, url, overwrite=True)["total"].item() == 71
    assert not s3.exists("cubes/a.zarr/total/c.0.0")

    s3.pipe("cubes/thesis/chapter.txt", b"Once")
    with pytest.raises(InputError, match="not a sweepx cube"):
        sweepx.run(STUDY, "s3://cubes/thesis", overwrite=True)
    with pytest.raises(InputError, match="bucket does not exist"):
        sweepx.run(STUDY, "s3://absent/a.zarr")


@pytest.mark.slow
def test_an_unreachable_store(point_at):
    with socket.socket() as ours:  # Bound, so that nobody else has the port, and not listening.
        ours.bind(("127.0.0.1", 0))
        point_at(ours.getsockname()[1])
        with pytest.raises(InputError, match="cannot reach this store"):
            sweepx.run(STUDY, "s3://cubes/a.zarr")


def test_a_file_url_is_a_folder(out):
    assert_same_cube(sweepx.run(STUDY, out.as_uri()), out)
