"""Features that meet in one study, followed through to the terminal, the page and the exports."""

import pytest
import xarray as xr
from study_helpers import DECAY, LINE

import sweepx


def drawn(name, low, high, **options):
    uncertain = {"parameters": {name: {"uniform": {"min": low, "max": high}}}}
    return {"uncertain": uncertain, "monte_carlo": {"n": 16, **options}}


def test_outputs_keep_the_order_of_the_model(tmp_path, capsys):
    cube = tmp_path / "c.zarr"
    sweepx.run({"model": LINE, **drawn("a", 1, 2)}, cube)
    sweepx.show(cube)
    (sheet,) = sweepx.export(cube, tmp_path / "c.csv")
    for text in (capsys.readouterr().out, sheet.read_text()):
        assert text.rindex("total") < text.rindex("root")
    names = [name for name in sweepx.figures(cube) if name.startswith("spread_")]
    assert names == ["spread_total", "spread_root"]


def test_a_file_in_the_way_gets_one_plain_message(tmp_path):
    (tmp_path / "c.csv").touch()
    with pytest.raises(sweepx.InputError) as caught:
        sweepx.export(sweepx.run({"model": LINE}), tmp_path / "c.csv")
    assert caught.value.message.startswith("this file exists.")


def test_an_overloaded_reactor_has_no_steady_state():
    fed = sweepx.Model(
        states={"S": sweepx.State(2.0), "V": sweepx.State(5.0)},  # V is a true constant
        parameters={"load": sweepx.Parameter(1.0)},
        rhs=lambda t, y, p: {"S": p.load - y.S / (1 + y.S)},
    )
    tree = sweepx.run({"model": fed, "grid": {"load": [0.5, 1, 1.01, 2]}})
    assert list(tree["status"].values) == [0, *3 * [sweepx.Status.NOT_CONVERGED]]
    assert (tree["S"].values[0], tree["V"].values[0]) == pytest.approx((1, 5))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rhs": lambda t, y: {}}, r"`rhs` must be a function of \(t, y, p\)\."),
        ({"rhs": lambda y, t, p: {}}, "in that order"),
        ({"outputs": {"twice": sweepx.Output("2 * S")}}, "the output 'twice' must be a function"),
        ({"impulses": [sweepx.Impulse(every=lambda t, y, p: 1)]}, r"`every` of impulse 1 .* of \(p\)"),
    ],
)
def test_functions_with_the_wrong_arguments(keys, message):
    with pytest.raises(sweepx.InputError, match=message):
        sweepx.Model(states={"S": sweepx.State()}, **keys)


def test_the_cause_of_failure_outlives_the_runs():
    tree = sweepx.run({"model": LINE, **drawn("a", -1, 1, keep="summary")})
    assert "The status of 8 failed runs was not_finite." in " ".join(tree["summary"].attrs["warnings"])


def test_statistics_of_the_runs_that_until_has_not_ended_are_said_to_be_biased():
    solve = {"times": [0, 1], "until": "S < exp(-1)"}
    summary = sweepx.run({"model": DECAY, "solve": solve, **drawn("k", 0.5, 1.5)})["summary"]
    assert list(summary["S"].sel(statistic="n_used")) == [16, 8]
    assert "only the runs that are still going" in summary.attrs["warnings"][0]


def test_a_column_of_remarks_may_have_gaps(tmp_path):
    (tmp_path / "rows.csv").write_text("remark,name,a\n,first,1\npump off,second,4\n")
    tree = sweepx.run({"model": LINE, "table": tmp_path / "rows.csv"}, tmp_path / "c.zarr")
    assert tree["root"].sel(sample="second") == pytest.approx(2)
    sweepx.export(tree, tmp_path / "c.nc")
    with xr.open_datatree(tmp_path / "c.nc") as exported:
        assert list(exported["remark"].values) == ["", "pump off"]
