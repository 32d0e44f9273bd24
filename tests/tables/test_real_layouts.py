"""Files as loggers and laboratories lay them out. Only what the study uses can cause a refusal."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from study_helpers import DECAY
from table_helpers import KNOWN

import sweepx
from sweepx.config.node import ConfigNode
from sweepx.errors import InputError
from sweepx.tables.load import load_table

RESPIROMETER = Path(__file__).parents[3] / "shared" / "data" / "measurements" / "respirometry.txt"


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_a_loggers_ragged_rows_are_read_from_the_left(load, separator):
    rows = [
        "time Q pH note",
        "0 1.5 7.1",
        "1 2.5 7.2 0.1 0.2",
        "2 3.5 7.3 0.1 0.2",
        "3 4.5",
        "4 5.5 7.1 0.1 0.2 x",
    ]
    table = load("\n".join(rows).replace(" ", separator))
    assert table.numbers("Q").tolist() == [1.5, 2.5, 3.5, 4.5, 5.5]
    assert "from the left" in table.notes[-1]
    with pytest.raises(InputError, match="row 5: the header has 4 cells and this row has 2"):
        table.numbers("pH")


def test_rows_whose_cells_may_have_moved_are_refused(load):
    with pytest.raises(InputError, match="decimal comma"):
        load("time,Q,pH\n0,1,7\n1,2,5,7\n2,3,5,7\n3,4,5,7").numbers("Q")
    with_row_names = "time\tQ\n1\t0\t5\n2\t1\t6\n3\t2\t7"
    with pytest.raises(InputError, match="by position"):
        load(with_row_names).numbers("Q")
    assert load(with_row_names, columns={"time": 2, "Q": 3}).numbers("Q").tolist() == [5, 6, 7]


@pytest.mark.skipif(not RESPIROMETER.exists(), reason="the respirometer's log is not part of the project")
def test_a_respirometers_log():
    keys = {"file": RESPIROMETER, "columns": {"time": "X_Value", "S_O2": "DO"}, "units": {"time": "s"}}
    table = load_table(ConfigNode.from_python(keys), ["S_O2"])
    assert (len(table), table.times("s")[-1], table.numbers("S_O2")[0]) == (9207, 26466.109375, 8.709185)


@pytest.mark.parametrize("where", [{"reactor": "R1"}, 'reactor == "R1" and date > "2024-02-01" and Q > 0'])
def test_a_row_that_is_left_out_is_not_read(load, where):
    table = load("date,reactor,Q\n2024-03-01,R1,30\nnot sampled,R2,broken,5\n2024-03-03,R1,4", where=where)
    assert (table.times().tolist(), table.numbers("Q").tolist()) == ([0, 2], [30, 4])


def test_a_cell_that_decides_a_rows_fate_must_be_readable(load):
    with pytest.raises(InputError, match=r"cell B3.*not a number"):
        load("time,Q\n0,1\n1,broken\n2,3", where="Q > 0")


def test_repeated_titles_and_headers(load):
    block = "probe {},results\nexported,2024-03-0{}\ntime,Q\nh,m3/d\n{},5\n"
    table = load(block.format(7, 1, 0) + block.format(8, 2, 12))
    assert (table.times().tolist(), table.numbers("Q").tolist()) == ([0, 0.5], [5, 5])


def test_a_label_written_once_holds_for_its_block_but_a_flag_does_not(load):
    text = "reactor,time,Q,flag\nR1,0,1,x\n,1,2,\nR2,0,3,\n,1,4,y"
    assert load(text, where={"reactor": "R2"}).numbers("Q").tolist() == [3, 4]
    assert load(text, where={"flag": "x"}).numbers("Q").tolist() == [1]
    counts = load("count,time\n1,0\n,1\n2,2", columns={"Q": "count"})
    assert_allclose(counts.numbers("Q", missing=True), [1, np.nan, 2])
    days = load("date,clock,Q\n2024-03-01,6:00,1\n,18:00,2\n2024-03-02,6:00,3")
    assert days.times().tolist() == [0, 0.5, 1]


def test_tables_side_by_side_keep_their_own_times(load):
    text = "time (h),Q,,t_NH4 (min),S_NH4\n0,1,,0,5\n12,2,,360,6\n,,,1440,7"
    both = load(text, ["Q", "S_NH4"])
    assert both.times().tolist() == [0, 0.5, 0, 0.25, 1]
    assert_allclose(both.numbers("S_NH4", missing=True), [np.nan, np.nan, 5, 6, 7])
    assert both.place("time", 3).endswith("cell D3")
    second = load(text, ["S_NH4"])
    assert (second.times().tolist(), second.numbers("S_NH4").tolist()) == ([0, 0.25, 1], [5, 6, 7])


def test_a_time_for_each_tag_is_a_table_each_but_a_settling_time_is_not(load):
    keys = {"columns": {"time": "A Time", "Q": "A Value", "f": "B Value"}}
    tags = load("A Time,A Value,B Time,B Value\n0,1,0.5,3\n1,2,1.5,4", ["Q", "f"], **keys)
    assert tags.times().tolist() == [0, 1, 0.5, 1.5]
    assert load("time,Q,time settling,f\n0,1,5,3\n1,2,6,4", ["Q", "f"]).times().tolist() == [0, 1]


@pytest.mark.parametrize(
    "header",
    [",Flow (m3/h)\ntime,Q", "Unit,m3/h\nDay,Inlet\ntime,Q", "time,Q\n# d,m3/h", "time,Q\nd,m3/h\n,Avg"],
)
def test_units_in_the_rows_around_the_header(load, header):
    assert load(f"{header}\n0,1\n1,2\n2,3").numbers("Q", "m3/d").tolist() == [24, 48, 72]


def test_what_changes_further_down_is_refused(load):
    for again in ("time,Q\nmin,L/s", "Q,time"):
        with pytest.raises(InputError, match="units or the order of the columns change"):
            load(f"time,Q\nh,m3/d\n0,1\n1,2\n2,3\n{again}\n3,4")
    with pytest.raises(InputError, match="pass midnight"):
        load("date,clock,Q\n2024-03-01,23:00,1\n,0:00,2").times()


def test_origins(load):
    text = "time (h),Q\n2,1\n8,2"
    for origin in (2, "120 min", "first"):
        assert_allclose(load(text, origin=origin).times(), [0, 0.25], atol=1e-15)
    assert load("time,Q\n9:10,1\n15:10,2", origin="first").times() == pytest.approx([0, 0.25])


def test_the_night_when_the_clocks_go_back(load):
    text = "time,Q\n2024-10-27 02:00 CEST,1\n2024-10-27 02:00 CET,2"
    assert load(text, origin="2024-10-27 00:00").times("h").tolist() == [2, 3]


def test_censored_and_missing_by_column(load):
    keys = {"censored": {"Q": "half", "f": "missing"}, "missing": {"f": -1}}
    table = load("Q,f,S_NH4\n<2,<2,<2\n-1,-1,1", **keys)
    assert table.numbers("Q").tolist() == [1, -1]
    assert np.isnan(table.numbers("f", missing=True)).all()
    with pytest.raises(InputError, match="censored"):
        table.numbers("S_NH4")


@pytest.mark.parametrize("key", [None, "values", "file"])
def test_a_data_frame_is_a_table(key):
    times = pd.to_datetime(["2024-03-01 00:00", "2024-03-01 12:00"]).tz_localize("Europe/Zurich")
    frame = pd.DataFrame({"Q (m3/h)": pd.array([1, None], "Int64"), "f": np.float32([0.1, 0.2])}, index=times)
    table = load_table(ConfigNode.from_python({"data": {key: frame} if key else frame})["data"], KNOWN)
    assert table.times().tolist() == [0, 0.5]
    assert_allclose(table.numbers("Q", "m3/d", missing=True), [24, np.nan])
    assert table.numbers("f").tolist() == [0.1, 0.2]


def fit(tmp_path, text, **keys):
    (tmp_path / "data.csv").write_text(text)
    data = {"file": tmp_path / "data.csv", **keys}
    options = {"estimate": ["k"], "errors": 0.01, "starts": 1, "profiles": False}
    return sweepx.run({"model": DECAY, "fit": {"data": data, **options}})["fit"]


def test_a_fit_reads_blocks_idle_rows_and_ignored_twins(tmp_path):
    text = "experiment,time,S,feed,feed\nA,0,1,1,1\n,1,0.5,1,1\nB,1,0.5,1,1\n,2,0.25,1,1\n,end,,1,1"
    found = fit(tmp_path, text, ignore=["feed"])
    assert found["experiment"].values.tolist() == ["A", "A", "B", "B"]
    assert_allclose(found["estimate"], np.log(2), rtol=1e-5)


def test_clock_times_get_a_warning_and_origin_first_starts_each_experiment(tmp_path):
    text = "experiment,time,S\nA,9:00,1\nA,15:00,0.5\nB,10:00,1\nB,22:00,0.25"
    assert "begin 9 h after time 0" in fit(tmp_path, text).attrs["warnings"][0]
    found = fit(tmp_path, text, origin="first")
    assert_allclose(found["estimate"], 4 * np.log(2), rtol=1e-5)
    assert found.attrs["warnings"] == []


def test_a_matrix_needs_no_heading_over_its_rates(tmp_path):
    (tmp_path / "m.tsv").write_text("\tS\tX\t\ngrowth\t-2\t1\t3*S*X\ndecay\t\t-1\t0.1*X\n")
    (tmp_path / "m.yaml").write_text("components: {S: {}, X: {}}\nprocesses: m.tsv")
    assert [row.rate.text for row in sweepx.load_matrix(tmp_path / "m.yaml").rows.values()] == [
        "3*S*X",
        "0.1*X",
    ]
