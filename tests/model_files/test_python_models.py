import sys

import pytest
from study_helpers import OWN_MODEL, write_files

import sweepx


@pytest.fixture
def study(tmp_path):
    write_files(tmp_path, {**OWN_MODEL, "study.yaml": "model: own.py:model\ngrid: {a: [1, 2]}\n"})
    return tmp_path / "study.yaml"


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_an_edit_to_a_neighbour_shows_in_the_next_run_and_cannot_resume(study):
    path, out = list(sys.path), study.parent / "cube.zarr"
    assert sweepx.run(study, out)["out"].values.tolist() == [5, 8]
    edit(study.parent / "rates.py", "3.0", "4.0")
    assert sweepx.run(study)["out"].values.tolist() == [6, 10]
    with pytest.raises(sweepx.InputError, match="the model's equations or constants have changed"):
        sweepx.run(study, out)
    assert "rates" not in sys.modules
    assert sys.path == path


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("rates.py", "FACTOR = 3.0", "FACTOR = = 3", r"rates.py:1: SyntaxError"),
        (
            "rates.py",
            "FACTOR * x",
            "FACTR * x",
            r"rates.py:4: NameError: name 'FACTR'.*\n    return FACTR \* x",
        ),
        ("rates.py", "FACTOR * x", "x if x > 0 else 0", r"rates.py:4: `if`.*jnp.where"),
        ("own.py", "import rates", "import rate", r"own.py:1: ModuleNotFoundError"),
        ("own.py", "p.b)", "p.bb)", r"own.py:6: .*'bb'"),
        ("own.py", '"out":', '"status":', r"own.py:4: the output name 'status' is taken"),
        ("study.yaml", ":model", ":modle", r"study.yaml:1: .*Did you mean 'model'"),
        ("study.yaml", "own.py", "other.py", r"study.yaml:1: there is no model file"),
    ],
)
def test_a_mistake_shows_the_users_own_line(study, file, old, new, message):
    edit(study.parent / file, old, new)
    with pytest.raises(sweepx.InputError, match=message):
        sweepx.check(study)
    with pytest.raises(sweepx.InputError, match=message):
        sweepx.run(study, study.parent / "cube.zarr")
    assert not (study.parent / "cube.zarr").exists()


def test_a_model_file_can_be_checked_and_described(study, capsys):
    sweepx.check(study.parent / "own.py")
    assert "The model is valid" in capsys.readouterr().out
    sweepx.describe(f"{study.parent / 'own.py'}:model")
    assert "out" in capsys.readouterr().out.split()
