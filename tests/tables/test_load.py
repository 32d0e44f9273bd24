import random
from pathlib import Path

import numpy as np
import pytest
from table_helpers import KNOWN, assert_is_clean, read_all

from sweepx.config.node import ConfigNode
from sweepx.errors import InputError
from sweepx.tables import grid
from sweepx.tables.load import load_table

CLEAN = "time,S_NH4,Q,f\n0,1.5,18446,0.005\n0.5,,1200.5,0.017\n13,-2.25,900,1\n"
DUTCH = CLEAN.replace(",", ";").replace(".", ",")
PUBLIC_DATA = Path(__file__).parents[3] / "shared" / "data"


def dated(*dates):
    return "Date,S_NH4,Q,f\n{},1.5,18446,0.005\n{},,1200.5,0.017\n{},-2.25,900,1\n".format(*dates)


SAVED_AS = {
    "clean": CLEAN,
    "dashes under units": CLEAN.replace("time,S_NH4,Q,f", "time,S_NH4 (mg/L),Q (m3/d),f\nd,-,-,-"),
    "wide brackets": CLEAN.replace("S_NH4", "S_NH4 \uff08mg/L\uff09"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": "# " + CLEAN.replace(",,", ",NaN,").replace(",", "   "),
    "decimal comma": DUTCH,
    "thousands points": DUTCH.replace("18446", "18.446").replace("1200", "1.200"),
    "thousands spaces": DUTCH.replace("18446", "18\xa0446").replace("1200", "1'200"),
    "thousands commas": CLEAN.replace("18446", '"18,446"').replace("1200.5", '"1,200.5"'),
    "sep line": "sep=;\r\n" + DUTCH.replace("\n", "\r\n"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "BOM": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-le"),
    "Windows": CLEAN.replace("Q", "Q (m³/d)").encode("cp1252"),
    "titles": "Reactor 2, spring\nExported;2024-01-31\nQ;12\n\n" + DUTCH,
    "groups": "Clock,Lab,Pump,Waste\n" + CLEAN,
    "headings": CLEAN.replace("time,S_NH4,Q,f", " TIME , s nh4 [mg N/L] ,q / m3/d,F (-)"),
    "bare units": CLEAN.replace("time,S_NH4,Q", "time/d,S_NH4 mg N/L,Q in m3/d"),
    "units row": "t,S_NH4,Q,f\nh,[g N/L],L/d,%\n0,.0015,18446e3,0.5\n12,n/a,1200500,1.7\n312,-.00225,9e5,100",
    "units above": "Reactor 2\nh,,m3/d,-\n" + CLEAN.replace("0.5,,", "12,,").replace("13,", "312,"),
    "descriptions": CLEAN.replace(",f\n", ",f\nelapsed,ammonium,flow,wasted\nd,g N/L,m3/d,-\n")
    .replace("1.5", ".0015")
    .replace("2.25", ".00225"),
    "time_h": dated(0, 12, 312).replace("Date", "Time_h"),
    "dashes for units": CLEAN.replace(",f\n", ",f\n,,,-\n"),
    "cell units": CLEAN.replace("0.005", "0.5%").replace("0.017", "1.7 %").replace("0.5,,", "12 h,#N/A,"),
    "margins": ",,,,,\n" + "".join(f",{line},\n\n" for line in CLEAN.splitlines()) + ",,,,,\n",
    "row numbers": ",time,S_NH4,Q,f\n0,0,1.5,18446,0.005\n1,0.5,-,1200.5,0.017\n2,13,\u22122.25,900,1\n",
    "totals and notes": CLEAN + "Mean,1,2,3\nTotal,4,5,6\nPump 2 was off\n# checked",
    "header repeated": CLEAN.replace("\n13", "\ntime,S_NH4,Q,f\n13"),
    "remarks left off": CLEAN.replace(",f\n", ",f,remark\n").replace("0.017", '0.017,"a; b,\nc"'),
    "ISO": dated("2024-02-28", "2024-02-28T12:00:00", "2024-03-12"),
    "zones": dated("2024-03-30T00:00+01:00", "2024-03-30T11:00Z", "2024-04-12T01:00+02:00"),
    "day first": dated("01/02/2024", "01/02/2024 12:00", "14/02/2024"),
    "month first": dated("2/1/24 12:00 AM", "2/1/24 12:00 PM", "2/14/24 12:00 AM"),
    "month names": dated("1 Feb 2024", "01-Feb-24 12:00", '"February 14, 2024"'),
    "serial days": dated(45000, 45000.5, 45013),
    "date and clock": dated("1.2.2024,8:00", "1.2.2024,20:00", "14.2.2024,8:00").replace("Date", "Date,Time"),
    "hours elapsed": dated("0:00", "12:00:00", "312:00").replace("Date", "time"),
}


@pytest.mark.parametrize("name", SAVED_AS)
def test_files_as_people_save_them(load, name):
    table = load(SAVED_AS[name])
    assert_is_clean(table)
    assert [name for name in table.names if name != "remark"] == KNOWN


@pytest.mark.parametrize(
    ("text", "message", "setting", "expected"),
    [
        ('t,Q\n0,0.5\n1,"1,234"', "B3: '1,234' .* 1.234 or 1234.*decimal", {"decimal": "."}, [0.5, 1234]),
        ("t;Q\n0;5\n1;1,234", "B3: '1,234' .*decimal", {"decimal": ","}, [5, 1.234]),
        ("t;Q\n0,5;5\n1;1.234", "B3: '1.234' .*decimal", {"decimal": ","}, [5, 1234]),
        ("t,Q\n0,1\n1,<0.05", "B3: '<0.05' .*censored: half", {"censored": "half"}, [1, 0.025]),
        ("t,Q\n0,>9\n1,2", "B2: '>9' .*censored: limit", {"censored": "limit"}, [9, 2]),
        ("t,Q\n0,n.d.\n1,2", "B2: 'n.d.' .*censored: zero", {"censored": "zero"}, [0, 2]),
        ("t,Q\n0,-99.0\n1,off", "B3: 'off' .*'missing'", {"missing": ["off", -99]}, [np.nan, np.nan]),
        ("t,Q (pump)\n0,1", "B2: .*'pump'.*'units'", {"units": {"Q": "m3/h"}}, [24]),
        ("t,Q (in),Q (out) (m3/h)\n0,1,2", "B2: .*'in'", {"columns": {"Q": "Q (out)"}}, [48]),
        ("t,Q,Q\n0,1,2", "several columns are headed 'Q'", {"columns": {"Q": 3}}, [2]),
        ("0,1\n1,2", "no header", {"columns": {"Q": 2}}, [1, 2]),
    ],
)
def test_what_is_ambiguous_names_the_cell_and_the_setting(load, text, message, setting, expected):
    with pytest.raises(InputError, match=message):
        load(text).numbers("Q", "m3/d")
    np.testing.assert_array_equal(load(text, **setting).numbers("Q", "m3/d", missing=True), expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("time,Q\n", "no rows of data"),
        ("time,Q\n0,1\n1,2,5", "row 3: the header has 2 cells and this row has 3"),
        ("time,Q,f\n0,1,1\n1,2", "row 3: the header has 3 cells and this row has 2"),
        ('time,Q,note\n0,1,"5 inch\n1,2,x', "row 2: a quote is not closed"),
        ('time,Q,note\n0,1,"5 inch\n1,2,pipe"\n2,3,x', "row 2: a quote is not closed"),
        ("time,Q\n0,1\n1,", "cell B3.* gap"),
        ("time,Q\n0,1\n1,1.2.3", "cell B3.* not a number"),
        ("time,Q\n0,1\n1,10³", "cell B3"),
        ("time,Q\n0,1\n1,1e999", "cell B3.* too large"),
        ("time,Q (kg)\n0,1", "cannot convert 'kg' to 'm3/d'"),
        ("time,Q\n2023-02-29,1", "cell A2.* not a date that exists"),
        ("time,Q\n13/01/2020,1\n01/14/2020,1", "cell A3.* read day-first"),
        ("x,Q\n0,1", "no time column"),
        (bytes(range(9)) * 50, "neither text nor"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"\xd0\xcf\x11\xe0", "old .xls"),
    ],
    ids=lambda value: str(value)[:25],
)
def test_faults_are_named(load, content, message):
    with pytest.raises(InputError, match=message):
        table = load(content)
        table.times(), table.numbers("Q", "m3/d")


def test_missing_file_unknown_key_and_size_limit(load, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="Did you mean 'columns'"):
        load(CLEAN, colums={})
    load(CLEAN)
    with pytest.raises(InputError, match=r"cannot find .*Did you mean 'log.csv'"):
        load_table(ConfigNode.from_python(tmp_path / "logs.csv"))
    monkeypatch.setattr(grid, "MAX_CELLS", 10)
    with pytest.raises(InputError, match="limit of 10 cells"):
        load(CLEAN)


def test_values_in_the_study_itself():
    table = load_table(ConfigNode.from_python({"values": {"time": np.arange(2), "Q": [1.234, None]}}), KNOWN)
    np.testing.assert_array_equal(
        [table.times(), table.numbers("Q", missing=True)], [[0, 1], [1.234, np.nan]]
    )


def test_damaged_files_are_read_or_refused(load):
    generator = random.Random(1)
    texts = [text for text in SAVED_AS.values() if isinstance(text, str)]
    for _ in range(600):
        letters = list(generator.choice(texts))
        for _ in range(generator.randint(1, 4)):
            start = generator.randrange(len(letters) + 1)
            letters[start : start + generator.choice([0, 1, 30])] = generator.choice(
                [*',;\t\n"<%-:/.(#e9 ', ""]
            )
        try:
            assert len({len(column) for column in read_all(load("".join(letters)))}) == 1
        except InputError as error:
            assert error.place


@pytest.mark.skipif(not PUBLIC_DATA.is_dir(), reason="other people's data files are not part of the project")
@pytest.mark.parametrize(
    ("file", "rows", "days", "column", "first"),
    [
        ("measurements/RB-2016-02-24-17-21-01.csv", 949, 0.05503, "B_NH4", 12.5),
        ("measurements/slopes.csv", 16, 15403 / 86400, "mean", -387.74025974025966),
        ("measurements/wwt_models.csv", 1807, 75 + 23 / 24, "Measured_NH4", 11.6888),
        ("bsm1/dryinfluent.csv", 1344, 13.98958333, "S_ALK", 7),
        ("bsm1/inf_dry_2006.tsv", 1345, 14, "S_ALK", 7),
    ],
)
def test_public_files(file, rows, days, column, first):
    table = load_table(ConfigNode.from_python(PUBLIC_DATA / file), is_series=True)
    assert (len(table), table.times()[-1], table.numbers(column)[0]) == (rows, pytest.approx(days), first)
