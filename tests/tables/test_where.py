import pytest

from sweepx.errors import InputError

LOG = "date,Phase,Q,run\n2024-01-01,I,1,1\n2024-01-03,II,2,2\n2024-01-04,ii,3,2\n2024-01-09,,x,3\n"


@pytest.mark.parametrize(
    "where",
    ['phase == "II"', {"Phase": "II"}, {"run": [2, 5]}, "1 < run < 3", '"2024-01-02" < date <= "2024-01-04"'],
)
def test_where(load, where):
    table = load(LOG, where=where)
    assert table.numbers("Q").tolist() == [2, 3]
    assert table.times().tolist() == [0, 1]
    assert table.place("Q", 1).endswith("cell C4")
    assert "keeps 2 of 4 rows" in table.notes[0]


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ('phase == "III"', "unknown value 'III'"),
        ("phase == II", "in quotes"),
        ("date > 3", "holds dates"),
        ("run > 7", "selects none"),
        ("run + 1", "must be a condition"),
        ("rn > 1", "Did you mean 'run'"),
    ],
)
def test_mistakes_in_where(load, where, message):
    with pytest.raises(InputError, match=message):
        load(LOG, where=where)
