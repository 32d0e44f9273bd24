import datetime

import numpy as np
import pytest
from table_helpers import KNOWN, workbook

from sweepx.config.node import ConfigNode
from sweepx.errors import InputError
from sweepx.tables.load import load_table


def test_durations(load):
    book = workbook(["Q", "settle"], [1, datetime.time(0, 30)], [2, datetime.timedelta(hours=26)])
    assert list(load(book, ["Q", "settle"]).numbers("settle", "h")) == [0.5, 26]
    with pytest.raises(InputError, match=r"B2: '0:30'.*or minutes and seconds"):
        load("Q,settle\n1,0:30", ["Q", "settle"]).numbers("settle", "h")
    with pytest.raises(InputError, match="cannot compare with a number"):
        load("time,Q\n7:00:00,1\n9:00:00,2", where="time > 8")


def test_dates_that_read_both_ways(load):
    text = "date,Q\n01/02/2020,1\n01/03/2020,2"
    with pytest.raises(InputError, match=r"cell A2: '01/02/2020'.*dates: day-first"):
        load(text).times()
    assert load(text, dates="day-first").times().tolist() == [0, 29]
    assert load(text, dates="month-first", origin="2020-01-01").times("h").tolist() == [24, 48]
    assert load(text.replace("date", "date (dd/mm/yyyy)")).times().tolist() == [0, 29]


@pytest.mark.parametrize("keys", [{}, {"columns": {"time": "Date"}}])
def test_times_of_day_count_in_the_times_and_in_the_digest(load, keys):
    early, late = (load(f"Date,Time,Q\n2024-01-01,00:00,1\n2024-01-02,{h}:00,5\n", **keys) for h in (6, 18))
    assert [early.times()[1], late.times()[1]] == [1.25, 1.75]
    assert early.digest != late.digest


@pytest.mark.parametrize("kind", ["datetime64[ns]", "datetime64[s]", object])
def test_inline_dates_may_be_python_s_or_numpy_s(kind):
    dates = np.array([datetime.datetime(2024, 1, 1), datetime.datetime(2024, 1, 3, 12)], kind)
    for given_dates in (dates, list(dates)):
        table = load_table(ConfigNode.from_python({"values": {"time": given_dates, "Q": [1, 2]}}), KNOWN)
        assert list(table.times()) == [0, 2.5]
