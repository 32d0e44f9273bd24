import pytest


def test_labels(load):
    table = load("case,Q\nmean,1\n=1+1,2\nSüd,<3\n")
    assert table.is_text("case") and not table.is_text("Q")
    assert table.labels("case") == ["mean", "=1+1", "Süd"]
    assert load("case,Q\n2030 low,1\n2030 high,2\n").is_text("case")
    assert not load("Q\n8min\n2 h\n").is_text("Q")


def test_errors_take_the_unit_of_their_values(load):
    table = load("a (g/L),a_sd,b,b_sd (%),c (°F),c_sd\n2,0.1,50,10,68,9\n")
    assert [table.errors("a", "g/m3")[0], table.errors("b", "g/m3")[0]] == [100, 5]
    assert table.errors("c", "degC")[0] == pytest.approx(5)


@pytest.mark.parametrize("unit", ["", "1", "g/g"])
def test_errors_beside_values_in_per_cent_are_absolute(load, unit):
    assert list(load("f (%),f_sd\n10,2\n20,2\n").errors("f", unit)) == [0.02, 0.02]
