import pytest

from sweepx.errors import InputError


def test_columns_the_wrong_way_round(load):
    with pytest.raises(InputError, match="our name first, then the file's: `Q: Flow`"):
        load("t,Flow\n0,1", columns={"Flow": "Q"})


def test_time_and_temperature_are_kept_apart(load):
    assert load("t,T\n0,20\n", known=["time", "T"]).names == ["time", "T"]
    assert not load("Q,T\n0,20\n").has_time
