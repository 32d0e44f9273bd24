"""A plant on the page, in the terminal and in a workbook."""

import functools

import numpy as np
import openpyxl
import pytest
import small_plant
from report_helpers import Page, steps, uniform

import sweepx

WARM = "=<b>warm</b>"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return functools.partial(small_plant.run, tmp_path_factory, audit=False)


@pytest.fixture(scope="module")
def seasons(run):
    scenarios = {"flooded": {"k": 0}, "mild": {}, WARM: {"k": 12}}
    failing = {"derived": {"root": "sqrt(k - 1)"}, "outputs": ["root", "effluent_S"]}
    return run(plant_tables=True, scenarios=scenarios, **failing)


def page_of(tree, folder, **options):
    return Page(sweepx.write_report(tree, folder / "page.html", **options).read_text("utf-8"))


def limit_line(figure):
    (line,) = (line for line in figure.axes[0].lines if line.get_label().startswith("limit"))
    return line


def test_the_page_has_the_drawing_the_tables_and_the_limits(seasons, tmp_path):
    page = page_of(seasons, tmp_path)
    rows, text = page.rows["section-1"], page.text["section-1"]
    assert {"feed", "basin", "clarifier", "effluent", "900"} <= set(page.figures["flowsheet"])
    assert ["sludge", "clarifier", "(leaves)", "100", "350", "225", "50", "300", "6.6"] in rows
    assert ["whole plant", "100.0", "-73.4", "-26.6", "0"] in rows
    assert [row[0] for row in rows].count("inlet") == 2  # as a stream of each run, and in no balance
    assert "The run for flooded failed" in text and "They are for mild" in text
    assert ["effluent_S", "g/m3", "40", "-", "50 > 40", "25"] in page.rows["findings"]
    assert WARM in text and "b" not in page.tags
    assert "limit 40" in page.figures["runs_effluent_S"]


def test_a_narrowed_page_has_the_tables_of_its_point(seasons, tmp_path):
    text = page_of(seasons, tmp_path, at={"scenario": WARM}).text["section-1"]
    assert f"They are for {WARM}." in text and "mild" not in text


def test_without_tables_or_the_group_there_is_still_a_page(run, tmp_path):
    tree = run(grid={"k": [2, 4]})
    page = page_of(tree, tmp_path)
    assert "basin" in page.figures["flowsheet"] and "plant_tables: true" in page.text["section-1"]
    assert list(sweepx.figures(tree.drop_nodes("plant"))) == ["runs_effluent_S"]


def test_the_terminal_adds_one_line_to_the_outputs(seasons, capsys):
    sweepx.show(seasons)
    *table, _, last = capsys.readouterr().out.splitlines()
    assert last == "Above the limit: effluent_S in 1 of 2 runs." and table[-1].startswith("effluent_S")


def test_the_workbook_has_the_same_tables(seasons, tmp_path):
    book = openpyxl.load_workbook(sweepx.export(seasons, tmp_path / "out.xlsx")[0])
    assert book.sheetnames == ["plant_streams", "plant_balances", "plant_limits", "runs", "about"]
    streams = {row[:2]: row[4:] for row in book["plant_streams"].values}
    assert streams["run", "stream"][:2] == ("flow (m3/d)", "total_COD (g COD/m3)")
    assert streams["mild", "sludge"] == pytest.approx((100, 350, 225, 50, 300, 6.6))
    assert {run for run, _ in streams} == {"run", "mild", WARM}
    balances = {row[:3]: row[3:] for row in book["plant_balances"].values}
    assert balances[WARM, "TSS", "whole plant"] == pytest.approx((0, -33.75, 0, 0, 33.75, 0), abs=1e-6)
    assert list(book["plant_limits"].values)[1][2:] == pytest.approx((40, 25, 50, 1, 2))
    assert not [cell for sheet in book for row in sheet.rows for cell in row if cell.data_type == "f"]
    assert any("flooded failed" in str(text) for _, text in book["about"].values)
    files = sweepx.export(seasons, tmp_path / "out.csv", group="plant")
    assert [file.stem for file in files] == ["out", "out_plant_balances", "out_plant_limits"]


def test_a_limit_that_the_grid_varies_is_drawn_as_it_varies(run):
    figure = sweepx.figures(run(grid={"limit_effluent_S": [30, 45, 60], "k": [2, 4]}))["runs_effluent_S"]
    assert limit_line(figure).get_xydata().tolist() == [[30, 30], [45, 45], [60, 60]]


def test_a_map_has_the_contour_of_the_limit(run):
    figure = sweepx.figures(run(grid={"k": steps(2, 12, 6), "waste": steps(50, 100, 6)}))["runs_effluent_S"]
    (contour,) = figure.axes[0].collections[-1].get_paths()
    assert contour.vertices[:, 0] == pytest.approx(6, rel=1e-4)  # 100 / (1 + 6 / 4) = 40


@pytest.mark.parametrize("job", ["monte_carlo", "sobol"])
def test_a_histogram_shows_the_limit_even_beyond_its_values(run, job):
    tree = run(
        uncertain=uniform(k=(8, 12), waste=(50, 100)), grid={"limit_effluent_S": [40, 45]}, **{job: {"n": 64}}
    )
    figures = sweepx.figures(tree)
    drawn = [figures[name] for name in figures if name.startswith("spread_")]
    assert [limit_line(figure).get_xdata()[0] for figure in drawn] == [40, 45]
    assert drawn[0].axes[0].get_xlim()[1] >= 40


def test_over_time_the_limit_is_judged_from_average_from(run, tmp_path):
    outputs = ["effluent_S", "effluent_S_daily", "effluent_S_violations"]
    solve = {"times": steps(0, 4, 97), "average_from": 2}
    tree = run(solve=solve, outputs=outputs, parameters={"k": 12, "initial.tank_S": 100})
    assert tree["effluent_S"][0] == pytest.approx(100)
    figures = sweepx.figures(tree)
    assert np.all(np.equal(limit_line(figures["runs_effluent_S"]).get_ydata(), 40))
    assert page_of(tree, tmp_path).rows["findings"][1:4] == [
        ["effluent_S, highest", "g/m3", "40", "25"],
        ["effluent_S_daily, highest", "g/m3", "40", "25"],
        ["effluent_S_violations", "", "-", "0"],
    ]
