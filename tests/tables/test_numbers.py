from hypothesis import given, settings
from hypothesis import strategies as st

from sweepx.config.node import ConfigNode
from sweepx.tables.load import load_table


def test_one_column(load):
    assert load("Q\n0,5\n1,25\n").numbers("Q").tolist() == [0.5, 1.25]
    assert load("Q (m3/d)\n1 m3/h\n2\n").numbers("Q", "m3/d").tolist() == [24, 2]


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    st.lists(st.tuples(*[st.floats(allow_nan=False, allow_infinity=False)] * 2), min_size=1, max_size=4),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), ("\t", "."), (" ", ".")]),
)
def test_any_number_comes_back_to_the_last_bit(tmp_path_factory, rows, marks):
    path = tmp_path_factory.getbasetemp() / "numbers.csv"
    lines = [marks[0].join(repr(value).replace(".", marks[1]) for value in row) for row in rows]
    path.write_text("\n".join([f"a{marks[0]}b", *lines]))
    table = load_table(ConfigNode.from_python({"file": path, "decimal": marks[1]}))
    assert list(zip(table.numbers("a"), table.numbers("b"), strict=True)) == rows
