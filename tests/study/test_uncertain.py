"""What a study may write under `uncertain` and the four jobs, and what it is told otherwise."""

import pytest
import xarray as xr

import sweepx
from sweepx.config.node import ConfigNode
from sweepx.jobs import load_job
from sweepx.study.draws_source import read_source
from sweepx.text import console

MODEL = """
import sweepx

model = sweepx.Model(
    parameters={
        "k": sweepx.Parameter(0.5, "1/d", min=0),
        "f": sweepx.Parameter(0.9, min=0, max=1),
        "T": sweepx.Parameter(20.0, "degC"),
        "z": sweepx.Parameter(0.0),
    },
    constraints=[sweepx.Constraint(lambda p: p.z < 5, "z must be below 5")],
    outputs={"Y": sweepx.Output(lambda t, y, p: p.k * p.f)},
)
"""


@pytest.fixture
def load(tmp_path):
    (tmp_path / "m.py").write_text(MODEL)
    (tmp_path / "rows.csv").write_text("k,f,other\n1,0.5,-3\n2,0.6,4\n")

    def load(text):
        (tmp_path / "study.yaml").write_text(f"model: m.py:model\n{text}\n", encoding="utf-8")
        return load_job(tmp_path / "study.yaml")

    return load


def one_input(entry):
    return f"monte_carlo: {{n: 8}}\nuncertain:\n  parameters:\n    {entry}"


@pytest.mark.parametrize(
    ("entry", "fields"),
    [
        ("k: +-20%", {"min": 0.4, "max": 0.6}),
        ("k: +/- 20 %", {"min": 0.4, "max": 0.6}),
        ("k: {uniform: {min: 0.5 1/h, max: 1 1/h}}", {"min": 12, "max": 24}),
        ("k: {lognormal: {cv: 20 %}}", {"cv": 0.2, "median": 0.5}),
        ("f: {normal: {mean: 50 %, sd: 1 %}}", {"mean": 0.5, "sd": 0.01}),
        ("f: {uniform: {min: 0, max: 5 %}}", {"min": 0, "max": 0.05}),
        ("T: {normal: {mean: 20, sd: 2.1 K}}", {"mean": 20, "sd": 2.1}),
        ("T: {normal: {mean: 293.15 K, sd: 2 K}}", {"mean": 20, "sd": 2}),
    ],
)
def test_short_forms_and_units_are_resolved(load, entry, fields):
    (written,) = load(one_input(entry)).settings()["uncertain"]["parameters"].values()
    assert next(iter(written.values())) == pytest.approx(fields)


def test_check_prints_the_quantiles_of_each_input(load):
    screen = console()
    with screen.capture() as capture:
        screen.print(*load(one_input("k: {lognormal: {low: 0.5, high: 2}}")).describe())
    assert capture.get().split()[-3:] == ["0.5", "1", "2"]


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (one_input("k: {normal: {mean: 1, sd: 1}}"), 5, "16% of its draws.*`min: 0`"),
        (one_input("f: +-25%"), 5, "between 0 and 1.*Narrow it"),
        (one_input("k: {lognormal: [0.5, 2]}"), 5, "named, never positional"),
        (one_input("k: [0.5, 2]"), 5, "not one distribution"),
        (one_input("k: 25%"), 5, r"Write \+-25%"),
        (one_input("k: {norml: {sd: 1}}"), 5, "Did you mean 'normal'"),
        (one_input("k:\n      normal:\n        mean: 1\n        std: 1"), 8, "Did you mean 'sd'"),
        (one_input("k: {normal: {sd: 10 %}}"), 5, "write cv"),
        (one_input("k: {uniform: {min: 1 kg, max: 2}}"), 5, "cannot convert"),
        (one_input("k: {uniform: {min: 2, max: 1}}"), 5, "uncertain 'k': min"),
        (one_input("k: {normal: {mean: 0.01 1/h, sd: 0.001}}"), 5, "0.001 has no unit.*'0.01 1/h'"),
        (one_input("f: {normal: {mean: 0.5, sd: 1 %}}"), 5, "0.5 has no unit"),
        (one_input("k: {lognormal: {cv: 10}}"), 5, "Write '10 %', or '1000 %'"),
        (one_input("K: +-5%"), 5, "Did you mean 'k'"),
        (one_input("Y: +-5%"), 5, "is an output"),
        (one_input("z: +-5%"), 5, "is 0 by default"),
        (one_input("z: {uniform: {min: 0, max: 9}}"), 5, "some draws.*below 5"),
        (one_input("k: +-5%\nparameters: {k: 1}"), 5, "both fixed"),
        (one_input("k: +-5%\ngrid: {k: [1, 2]}"), 5, "both varied under `grid`"),
        (one_input("k: +-5%\n  correlations: [k, f, 0.5]"), 6, r"\[\[a, b, 0.5\]\]"),
        (one_input("k: +-5%\n  correlations: [[k, f, 0.5]]"), 6, "unknown uncertain parameter 'f'"),
        (one_input("k: +-5%\n  source: rows.csv"), 6, "also sets or varies it"),
        (
            one_input("T: +-5%\n  source: {file: rows.csv, columns: {k: other}}"),
            6,
            "row of the source, k is -3",
        ),
        (one_input("T: +-5%\n  source: rows.csv\n  use: [z]"), 7, "unknown column of the source 'z'"),
        (one_input("T: +-5%\n  source: absent.zarr"), None, "no cube"),
        ("monte_carlo: {n: 8}", 2, "needs uncertain inputs"),
        ("monte_carlo: {n: 8}\nuncertain: {k: +-5%}", 3, "one level down"),
        ("monte_carlo: {n: 0}", 2, "'n' must be"),
        ("monte_carlo: {n: 1e12}", 2, "'n' must be"),
        ("monte_carlo: {n: 8, seed: -1}", 2, "'seed' must be"),
        ("monte_carlo: {n: 8, sampling: LHS}", 2, "Did you mean 'lhs'"),
        ("sobol: {n: 8}\nuncertain: {source: rows.csv}", 2, "same rows of the source"),
        ("sobol: {n: 8, groups: {g: [x]}}\nuncertain: {parameters: {k: +-5%}}", 2, "unknown uncertain"),
        ("sobol: {n: 8, second_order: true}\nuncertain: {parameters: {k: +-5%}}", 2, "has 1"),
        ("morris: {n: 8}\nuncertain: {source: rows.csv}", 3, "rows of a source have none"),
        ("morris: {n: 8, levels: 5}", 2, "multiple of 2"),
        ("local: {}", 2, "needs the names"),
        ("local: {parameters: [k], n: 8}", 2, "there are none"),
        ("local: {parameters: [k], step: 10}", 2, "such as 0.1 or 10 %"),
        ("local: {parameters: [f], step: 20 %}", 2, "after a step of 20%, f is 1.08"),
        ("local: {parameters: [k]}\nparameters: {k: 2 * f}", 2, "what it uses: f"),
    ],
)
def test_bad_input_names_its_cause_and_line(load, text, line, words):
    with pytest.raises(sweepx.InputError, match=words) as caught:
        load(text)
    assert line is None or caught.value.place.endswith(f"study.yaml:{line}")


def test_the_draws_of_a_fit_are_a_source(monkeypatch):
    draws = xr.Dataset({"draws": (("draw", "parameter"), [[1.0, 5], [2, 6]])}, {"parameter": ["k", "other"]})
    draws["parameter_unit"] = ("parameter", ["1/h", ""])
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs={"complete": 1}), "fit": draws})
    monkeypatch.setattr("sweepx.study.draws_source.open_cube", lambda location: tree)
    rows = read_source(ConfigNode.from_python("fit.zarr"), None, {"k": "1/d", "f": None})
    assert {name: list(values) for name, values in rows.columns.items()} == {"k": [24, 48]}


def test_a_source_may_be_inline_and_in_per_cent(load):
    job = load("monte_carlo: {n: 8}\nuncertain: {source: {values: {f (%): [0.5, 0.8]}}}")
    assert list(job.uncertain.joint.rows["f"]) == [0.005, 0.008]
