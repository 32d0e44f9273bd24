import pytest

from sweepx.config.node import ConfigNode
from sweepx.errors import InputError
from sweepx.tables.load import load_table
from sweepx.tables.open import read_grid


def test_grid_keeps_text_and_addresses(tmp_path):
    path = tmp_path / "matrix.csv"
    path.write_text("process;S;rate\n\ngrowth;-0,5;mu * monod(S, K)\ndecay;1\n")
    matrix = read_grid(path)
    assert matrix.rows[2:4] == [["growth", "-0,5", "mu * monod(S, K)"], ["decay", "1"]]
    assert matrix.decimal_comma and matrix.place(2, 27).endswith("cell AB3")


def test_the_lock_file_of_a_workbook_is_no_home_folder():
    with pytest.raises(InputError, match="cannot find"):
        load_table(ConfigNode.from_python("~$plant.xlsx"))
