import pytest
from plant_helpers import model_from
from solving import solve

import sweepx

BASE = """
parameters: {k: 2}
components: {S: {unit: g/m3}, T: {unit: g/m3}}
processes: {loss: {rate: k * S, stoichiometry: {S: -1}}}
reactor:
  plant:
    units:
      feed: {type: influent, flow: 100, concentrations: {S: 30, T: 7}}
      first: {type: tank, inlets: feed, volume: 50}
      out: {type: tank, inlets: first, volume: 100}
    leaving: [out]
"""
START = "include: base.yaml\nreactor:\n  plant:\n"


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ("units: {first: {volume: 200}}", (30 / 5 / 3, 7)),
        ("units: {feed: {concentrations: {S: 60}}}", (60 / 2 / 3, 7)),
        ("units: {feed: {concentrations: {T: }}}", (30 / 2 / 3, 0)),
        ("units: {first: , out: {inlets: feed}}", (30 / 3, 7)),
        ("units: {out: {type: mixer, inlets: first}}", (30 / 2, 7)),
        ("units: {more: {type: tank, inlets: first, volume: 50}, out: {inlets: more}}", (30 / 2 / 2 / 3, 7)),
        (
            "extend: true\n    units: {pipe: {type: splitter, inlets: first, outlets: [on_, by]},"
            " out: {inlets: on_}}\n    flows: {by: 50}\n    leaving: [out, by]",
            (30 / 2 / 5, 7),
        ),
        (
            "units: {feed: {type: influent, flow: 1, concentrations: {S: 9}},"
            " out: {type: tank, inlets: feed, volume: 1}}\n    leaving: [out]",
            (3, 0),
        ),
    ],
)
def test_a_file_changes_the_plant_that_it_includes(tmp_path, changes, expected):
    model = model_from(tmp_path, f"{START}    {changes}\n", base=BASE)
    found = solve(model, outputs=["out_S", "out_T"])
    assert (found["out_S"][0], found["out_T"][0]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (START + "    units:\n      first: {volum: 1}", r"plant.yaml:5: .*Did you mean 'volume'"),
        (START + "    units:\n      first:\n", r"base.yaml:10: the inlet of 'out' is not connected"),
        (START + "    units: {out: {volume: 1}}\n    leaving: [out]", "plant.yaml:4: .*add `extend: true`"),
        ("include: asm1\nreactor: {plant: {extend: true}}", "`extend` needs a plant to change"),
    ],
)
def test_a_mistake_has_the_file_and_line_that_it_is_in(tmp_path, text, message):
    with pytest.raises(sweepx.InputError, match=message):
        model_from(tmp_path, text, base=BASE)
