def test_rows_of_mean_and_sd_are_no_replicates(load):
    rows = "flask,Q\nA,1\nB,3\nMean,2\n"
    table = load(rows + "St. dev.,1.4")
    assert list(table.numbers("Q")) == [1, 3]
    assert "left out 2 rows (4, 5)" in table.notes[0]
    assert list(load(rows).numbers("Q")) == [1, 3, 2]


def test_a_header_may_hold_a_number(load):
    assert load("Title\n\ntime,Q,24 h\n0,1,2\n").names == ["time", "Q", "24 h"]
