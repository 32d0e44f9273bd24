import datetime

import pytest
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
        load(workbook(["Q"], [1], ["=A2*2"]))
