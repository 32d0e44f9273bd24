"""A summary reads a cube's files for their checksums once at most, and still finds damage."""

from collections import Counter
from pathlib import Path

import pytest
from report_helpers import study

import sweepx
from sweepx.cli import main
from sweepx.cube.stores import FolderStore

TWO_BLOCKS = "model: own.py:model\ngrid:\n  a: {from: 1, to: 2, count: 2048}\n"
MODEL = (
    "from sweepx import Model, Output, Parameter\n"
    "model = Model(parameters={'a': Parameter(1.0)}, outputs={'y': Output(lambda t, y, p: 2 * p.a)})\n"
)


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("own.py").write_text(MODEL)
    Path("line.yaml").write_text(TWO_BLOCKS)


@pytest.fixture
def reads(monkeypatch):
    """How often sweepx reads each file. zarr reads the values for a summary by itself, and is not counted."""
    counts, read = Counter(), FolderStore.read

    def counting(store, key):
        counts[key] += 1
        return read(store, key)

    monkeypatch.setattr(FolderStore, "read", counting)
    return counts


@pytest.mark.parametrize("verify", [False, True])
def test_show_compares_each_checksum_once(verify, reads):
    sweepx.run(study("decay"), "decay.zarr")
    reads.clear()
    sweepx.show("decay.zarr", verify=verify)
    assert reads["S/c.0.0"] == reads["status/c.0"] == 1


def test_run_does_not_check_what_it_has_just_written_or_checked(reads, capsys):
    assert main(["run", "line.yaml"]) == 0
    assert "2,048 succeeded" in capsys.readouterr().out
    assert Path("line.zarr/y/c.1").exists() and reads["y/c.1"] == 0
    assert main(["run", "line.yaml"]) == 0
    assert reads["y/c.1"] == 1


def test_a_part_finds_damage_in_the_blocks_of_another(capsys):
    assert main(["run", "line.yaml", "--part", "1/2"]) == 0
    Path("line.zarr/y/c.0").unlink()
    assert main(["run", "line.yaml", "--part", "2/2"]) == 1
    assert "is damaged" in capsys.readouterr().err
    assert main(["run", "line.yaml"]) == main(["show", "line.zarr", "--verify"]) == 0
