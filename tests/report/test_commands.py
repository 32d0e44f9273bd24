"""`sweepx report` and `sweepx export`: what they write, and what they refuse."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib.image import imread
from report_helpers import study

import sweepx
from sweepx.cli import main


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "decay.zarr"
    sweepx.run(study("decay"), path)
    return path


@pytest.fixture(autouse=True)
def here(stored, tmp_path, monkeypatch):
    shutil.copytree(stored, tmp_path / "decay.zarr")
    monkeypatch.chdir(tmp_path)


def test_the_page_and_its_figures(capsys):
    assert main(["report", "decay.zarr/", "--figures", "paper/figures"]) == 0
    assert capsys.readouterr().out == "Wrote decay.html, and its figures in paper/figures.\n"
    assert imread("paper/figures/runs_S.png").shape[1] > 1000
    assert main(["report", "decay.zarr", "--figures", "paper", "--format", "svg", "--at", "k=0.5"]) == 0
    assert "k = 0.5 1/d" in Path("paper/runs_S.svg").read_text("utf-8")


@pytest.mark.parametrize(
    ("file", "arguments"),
    [
        ("decay.html", ["report", "decay.zarr"]),
        ("runs_S.png", ["report", "decay.zarr", "--figures", "."]),
        *((f"out.{kind}", ["export", "decay.zarr", f"out.{kind}"]) for kind in ("csv", "XLSX", "nc")),
    ],
)
def test_nothing_is_replaced_unasked(file, arguments, capsys):
    Path(file).write_text("mine")
    assert main(arguments) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert Path(file).read_text() == "mine"
    assert {path.name for path in Path().iterdir()} == {"decay.zarr", file}
    assert main([*arguments, "--overwrite"]) == 0
    assert Path(file).stat().st_size > 1000


def test_the_page_of_another_cube_is_not_replaced():
    shutil.copytree("decay.zarr", "other.zarr")
    assert main(["report", "decay.zarr"]) == 0
    assert main(["report", "other.zarr", "-o", "decay.html"]) == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("report absent.zarr", "there is no cube here"),
        ("report decay.zarr/S", "not a sweepx cube"),
        ("report decay.zarr -o page.pdf", "must end in .html"),
        ("report decay.zarr -o decay.zarr", "this is a folder"),
        ("report decay.zarr -o decay.zarr/zarr.json/page.html", "is a file, not a folder"),
        ("report decay.zarr --format svg", "--figures FOLDER"),
        ("report decay.zarr --outputs s", "Did you mean 'S'"),
        ("report decay.zarr --at k", "NAME=VALUE"),
        ("report decay.zarr --at k=1 --at k=0.5", "once for each name"),
        ("report decay.zarr --at K=1", "Did you mean 'k'"),
        ("report decay.zarr --at k=0.45", "The nearest is 0.5"),
        ("report decay.zarr --at k=fast", "takes a number"),
        ("export decay.zarr out.xls", ".csv, .xlsx or .nc"),
        ("export decay.zarr out.csv --group sobol", "Choose from: runs"),
        ("export decay.zarr memory://out.csv", "local path"),
        (f"export decay.zarr {'x' * 300}.csv", "cannot be a file's name"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_no_file(arguments, message, capsys):
    assert main(arguments.split()) == 2
    error = capsys.readouterr().err
    assert message in error and error.count("\n") == 1
    assert [path.name for path in Path().iterdir()] == ["decay.zarr"]


def test_an_interrupted_export_keeps_the_old_file(monkeypatch):
    def interrupt(values):
        raise KeyboardInterrupt

    monkeypatch.setattr("sweepx.report.export.delimited._cells", interrupt)
    Path("out.csv").write_text("mine")
    assert main(["export", "decay.zarr", "out.csv", "--overwrite"]) == 130
    assert Path("out.csv").read_text() == "mine" and len(list(Path().iterdir())) == 2


@pytest.mark.slow
def test_neither_command_imports_jax():
    script = (
        f"import sys; sys.path.insert(0, {str(Path(sweepx.__file__).parents[1])!r}); "
        "from sweepx.cli import main; "
        "assert main(['report', 'decay.zarr']) == main(['export', 'decay.zarr', 'out.csv']) == 0; "
        "assert 'jax' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)


def test_show_does_not_take_a_lost_file_for_results():
    next(Path("decay.zarr/S").glob("c.*")).unlink()
    with pytest.raises(sweepx.SweepxError, match="is damaged"):
        sweepx.show("decay.zarr")
