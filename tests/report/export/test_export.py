"""Exported files, read back by other libraries than those that wrote them."""

import csv
import json
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from report_helpers import POND, cube, steps, study

import sweepx
from sweepx.report.export import sheets, workbook

TEXTS = [
    "=1+1",
    "+1",
    "-1+2",
    "@SUM(A1)",
    " =A1",
    "a;=A1",
    "{=A1}",
    "<r><t>x</t></r>",
    'say "µ", then\n=A1',
    "007",
]
WORDS = ("status", "output", "unit", "parameter")


def tree_of(variables, coords=None):
    return xr.DataTree(xr.Dataset(variables, coords, {"sweepx_format": 1, "complete": 1}))


def with_texts():
    return tree_of({"=y": ("scenario", -np.arange(len(TEXTS)) - 1.0, {"units": "=A1"})}, {"scenario": TEXTS})


def read_csv(path):
    """Through Python's own `float`, which is exact in every release of pandas."""
    table = pd.read_csv(path, dtype=str)
    return table.assign(**{n: table[n].astype(object).map(float) for n in table if n not in WORDS})


def test_csv_has_every_run_to_the_last_bit(tmp_path, monkeypatch):
    monkeypatch.setattr(sheets, "_CELLS_AT_ONCE", 100)
    sweepx.run(study("map"), tmp_path / "map.zarr")
    (path,) = sweepx.export(tmp_path / "map.zarr", tmp_path / "map.csv")
    found, expected = read_csv(path), cube("map").to_dataset().to_dataframe(["a", "b", "c"]).reset_index()
    for header in ["a (g/m3)", "b (d)", "c", "root", "SRT (d)", "high"]:
        np.testing.assert_array_equal(found[header], expected[header.split()[0]])
    assert found["status"].value_counts().to_dict() == {"ok": 162, "not_finite": 36}
    assert path.read_bytes().startswith(b"a (g/m3),b (d),c,")


def test_samples_of_a_point_stay_together_with_their_inputs(tmp_path):
    tree = sweepx.run(study("chance") | {"outputs": ["total"], "monte_carlo": {"n": 4}})
    found = read_csv(sweepx.export(tree, tmp_path / "runs.csv")[0])
    assert list(found["sample"][:5]) == [0, 1, 2, 3, 0] and len(found) == 4 * 7 * 6
    done = found[found["status"] == "ok"]
    np.testing.assert_allclose(done["total (g/m3)"], done["a (g/m3)"] + 2 * done["b (d)"])


def test_exported_runs_can_be_run_again_as_a_table(tmp_path):
    sweepx.export(cube("table"), tmp_path / "runs.csv")
    table = {"file": str(tmp_path / "runs.csv"), "columns": {"a": "a", "b": "b"}}
    np.testing.assert_array_equal(
        sweepx.run({"model": POND, "table": table})["total"], cube("table")["total"]
    )


def test_statistics_become_columns(tmp_path):
    found = read_csv(sweepx.export(cube("sobol"), tmp_path / "sobol.csv", group="sobol")[0])
    assert list(found.columns[:3]) == ["output", "unit", "parameter"]
    assert found.set_index(["output", "parameter"])["ST"]["total", "b"] == pytest.approx(0.8, abs=0.01)
    assert "probability" in read_csv(sweepx.export(cube("chance"), tmp_path / "chance.csv")[0])


def test_variables_that_cannot_share_a_table_get_their_own_file(tmp_path):
    tree = tree_of(
        {
            "one": ("a", [1.0, 2]),
            "S": (("a", "time"), np.ones((2, 3))),
            "X": (("a", "depth"), np.ones((2, 4))),
        }
    )
    (tmp_path / "out_depth.csv").write_text("mine")
    with pytest.raises(sweepx.InputError, match=r"out_depth\.csv: this file exists"):
        sweepx.export(tree, tmp_path / "out.csv")
    assert [path.name for path in tmp_path.iterdir()] == ["out_depth.csv"]
    first, second = map(read_csv, sweepx.export(tree, tmp_path / "out.csv", overwrite=True))
    assert (list(first), list(second)) == (["a", "time", "one", "S"], ["a", "depth", "one", "X"])
    assert list(first["one"]) == [1, 1, 1, 2, 2, 2]


@pytest.mark.parametrize("separator", ",;")
def test_no_text_in_csv_begins_a_formula(separator, tmp_path):
    (path,) = sweepx.export(with_texts(), tmp_path / "out.csv")
    assert path.read_bytes().startswith(b"\xef\xbb\xbf")
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.reader(file, delimiter=separator))
    texts = [*rows[0], *(cell for row in rows for cell in (row[:1] if separator == "," else row))]
    assert not [text for text in texts if text.lstrip()[:1] in tuple("=+-@")]
    if separator == ",":
        assert [row[0].replace("'", "") for row in rows[1:]] == TEXTS
        assert rows[1][1] == "-1.0"


def test_every_text_in_xlsx_is_a_text_cell(tmp_path):
    (path,) = sweepx.export(with_texts(), tmp_path / "out.xlsx")
    sheet = openpyxl.load_workbook(path)["runs"]
    assert [cell.value.strip() for cell in sheet["A"][1:]] == [text.strip() for text in TEXTS]
    assert {cell.data_type for cell in (*sheet["A"], sheet["B1"])} == {"s"}
    assert (sheet["B1"].value, sheet["B2"].value) == ("=y (=A1)", -1)
    with zipfile.ZipFile(path) as archive:
        assert b"<f" not in archive.read("xl/worksheets/sheet1.xml")


def test_xlsx_holds_the_analysis_the_runs_and_the_warnings(tmp_path):
    tree = cube("monte_carlo")
    book = pd.read_excel(sweepx.export(tree, tmp_path / "out.xlsx")[0], None, engine="openpyxl")
    summary, explain = (sorted(n for n in tree.children if n.startswith(each)) for each in ("summ", "expl"))
    assert list(book) == [*summary, *explain, "runs", "about"]
    np.testing.assert_allclose(book["runs"]["SRT (d)"].astype(float), tree["SRT"], rtol=1e-15)
    median = book["summary"].set_index("output")["median"]["total"]
    assert median == pytest.approx(float(tree["summary"]["total"].sel(statistic="median")))
    assert book["about"]["text"][0].startswith("256 of 1,024 runs")
    assert [path.name for path in tmp_path.iterdir()] == ["out.xlsx"]


def test_xlsx_refuses_what_it_cannot_hold_before_writing(tmp_path):
    long = tree_of({"y": ("a", np.zeros(workbook.MOST_ROWS))})
    wordy = tree_of({"y": ("a", [1.0])}, {"a": ["x" * 40_000]})
    for tree, cause in [(long, "1,048,576 rows.*holds 1,048,575.*csv"), (wordy, "40,000 characters")]:
        with pytest.raises(sweepx.InputError, match=cause):
            sweepx.export(tree, tmp_path / "out.xlsx")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["single", "scenarios", "chance"])
def test_netcdf_is_the_cube(name, tmp_path):
    tree = sweepx.run(study(name), tmp_path / "cube.zarr")
    (path,) = sweepx.export(tmp_path / "cube.zarr", tmp_path / "cube.nc")
    with xr.open_datatree(path, decode_timedelta=False) as found:
        xr.testing.assert_equal(found, tree)
        assert json.loads(found.attrs["study"]) == json.loads(tree.attrs["study"])
        for node in tree.subtree:
            warnings = [text for text in np.atleast_1d(found[node.path].attrs.get("warnings", [])) if text]
            assert warnings == node.attrs.get("warnings", [])
            for key, variable in node.data_vars.items():
                assert found[node.path][key].attrs["units"] == variable.attrs["units"]


def test_a_partial_cube_marks_what_has_not_run(tmp_path):
    settings = {"model": POND, "outputs": ["total"], "grid": {"a": steps(1, 2, 2048)}}
    sweepx.run(settings, tmp_path / "cube.zarr", part="1/2")
    found = read_csv(sweepx.export(tmp_path / "cube.zarr", tmp_path / "cube.csv")[0])
    assert (
        list(found["total (g/m3)"].isna())
        == list(found["status"] == "not_run")
        == [False] * 1024 + [True] * 1024
    )


@pytest.mark.slow
@pytest.mark.parametrize(("suffix", "sizes"), [("nc", (400, 1600)), ("csv", (4, 16))])
def test_memory_does_not_grow_with_the_cube(suffix, sizes, tmp_path, monkeypatch):
    monkeypatch.setattr(sheets, "_CELLS_AT_ONCE", 50_000)
    peaks = []
    for count in sizes:
        settings = {
            "model": POND,
            "outputs": ["total"],
            "grid": {"a": steps(1, 2, count), "b": steps(1, 2, 10_000)},
        }
        sweepx.run(settings, tmp_path / f"{count}.zarr")
        tracemalloc.start()
        sweepx.export(tmp_path / f"{count}.zarr", tmp_path / f"{count}.{suffix}")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


def test_every_table_of_a_group_has_a_name_of_its_own():
    shapes = {"a": ("time",), "b": ("depth",), "c": ("time", "depth")}
    group = xr.Dataset({name: (dims, np.ones((2,) * len(dims))) for name, dims in shapes.items()})
    assert len({sheet.name for sheet in sheets.sheets_of("summary", group)}) == 3
