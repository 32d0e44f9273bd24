"""One small table, against which its many spellings are compared."""

import numpy as np
import openpyxl

KNOWN = ["time", "S_NH4", "Q", "f"]


def workbook(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


def read_all(table):
    units = {"S_NH4": "g N/m3", "Q": "m3/d", "f": ""}
    return [table.times(), *(table.numbers(name, unit, missing=True) for name, unit in units.items())]


def assert_is_clean(table):
    expected = [[0, 0.5, 13], [1.5, np.nan, -2.25], [18446, 1200.5, 900], [0.005, 0.017, 1]]
    np.testing.assert_allclose(read_all(table), expected, rtol=1e-14)
