import datetime
import io

import pytest
import xlsxwriter
from table_helpers import assert_is_clean, workbook

from sweepx.errors import InputError


def test_workbook(load):
    day = datetime.datetime(2024, 1, 31)
    book = workbook(
        ["Reactor 2"],
        [],
        [None, "Date", "S_NH4", "Q", "f", "phase"],
        [None, None, "mg N/L", "m3/d", "%"],
        [None, day, "1,5", 18446, 0.005, "II"],
        [None, day + datetime.timedelta(0.5), "#DIV/0!", 1200.5, 0.017],
        [None, day + datetime.timedelta(13), -2.25, 900, 100],
    )
    book.active["E5"].number_format = book.active["E6"].number_format = "0.0%"
    book.active.merge_cells("F5:F7")
    book.create_sheet("Read me").append(["Made by", "the lab"])
    assert_is_clean(load(book, where={"phase": "II"}))
    book.create_sheet("Other").append(["Q"])
    book["Other"].append([1.234])
    with pytest.raises(InputError, match=r"several sheets \(Sheet, Other\)"):
        load(book)
    assert load(book, sheet="other", decimal=",").numbers("Q").tolist() == [1.234]
    assert load(book, sheet=1).place("Q", 0).endswith("sheet 'Sheet', cell D5")
    with pytest.raises(InputError, match="Did you mean 'Other'"):
        load(book, sheet="Othr")


def test_workbook_formula_without_a_result_is_no_gap(load):
    with pytest.raises(InputError, match="cell A3: this formula was saved without its result"):
        load(workbook(["Q"], [1], ["=A2*2"])).numbers("Q")


def test_a_placeholder_for_a_result_is_refused_only_where_it_is_used(load, tmp_path):
    saved = io.BytesIO()
    with xlsxwriter.Workbook(saved) as book:
        sheet = book.add_worksheet()
        for row, cells in enumerate([["f", "Q", "S_NH4"], [1, 5, "=A2*5"], [2, "=A3*5", "=A3*5"]]):
            sheet.write_row(row, 0, cells)
        sheet.write_formula("C2", "=A2*5", value=5)
    assert load(saved.getvalue()).numbers("f").tolist() == [1, 2]
    assert load(saved.getvalue(), where="f == 1").numbers("S_NH4").tolist() == [5]
    with pytest.raises(InputError, match="cell B3: this formula was saved without its result"):
        load(saved.getvalue()).numbers("Q")
    with pytest.raises(InputError, match="cell B3: this formula"):
        load(saved.getvalue(), where="Q > 1")


def test_a_unit_or_a_limit_that_only_the_format_shows(load):
    book = workbook(["Q"], [1], [2])
    book.active["A2"].number_format, book.active["A3"].number_format = '0 "m3/h"', '"<"0.0 "m3/h"'
    assert load(book, censored="half").numbers("Q", "m3/d").tolist() == [24, 24]


def test_elapsed_times_past_a_day_and_hidden_rows(load):
    book = workbook(["time", "Q"], [0, 1], [0.75, 2], [26 / 24, 3], [2.5, 4])
    for cell in book.active["A"][1:]:
        cell.number_format = "hh:mm"
    book.active.row_dimensions[3].hidden = True
    table = load(book)
    assert table.times("h") == pytest.approx([0, 18, 26, 60])
    assert "read row 3 that the workbook hides" in " ".join(table.report)
