import json

import numpy as np
import pytest
import xarray as xr
from study_helpers import DECAY, LINE, assert_same_cube, count_rows, steps, write_files

import sweepx
from sweepx import Status


def test_a_grid_crossed_with_scenarios_lands_in_the_right_cells(tmp_path):
    study = {
        "model": LINE,
        "parameters": {"share": "25 %"},
        "grid": {"a": steps(0, 0.99, 100), "b": steps("12 h", 30, 60)},
        "scenarios": {"low": {"share": 0.1}, "base": None},
    }
    tree = sweepx.run(study, tmp_path / "cube.zarr")
    cube = xr.open_zarr(tmp_path / "cube.zarr", chunks=None)
    assert cube.total.dims == ("a", "b", "scenario")
    assert cube.share.values.tolist() == [0.1, 0.25]
    xr.testing.assert_allclose(cube.total, cube.a + 10 * cube.b + 100 * cube.share, rtol=1e-14)
    assert cube.total.sel(a=0.35, b=0.5, scenario="base") == pytest.approx(30.35)
    assert (cube.total.attrs["units"], cube.b.attrs["units"]) == ("g/m3", "d")
    assert len(list((tmp_path / "cube.zarr" / "total").iterdir())) > 10
    assert_same_cube(tree, xr.open_datatree(tmp_path / "cube.zarr", engine="zarr"))
    assert_same_cube(sweepx.run(study), tree)


def test_a_study_without_a_grid_is_one_run():
    tree = sweepx.run({"model": LINE})
    assert (tree["total"].item(), tree["status"].item(), tree["total"].dims) == (71, 0, ())


def test_geometric_steps_and_an_exact_zero():
    grid = {"b": {**steps(0.01, 100, 5), "log": True}, "a": steps(-0.3, 0.6, 10)}
    tree = sweepx.run({"model": LINE, "grid": grid})
    assert tree["b"].values.tolist() == [0.01, 0.1, 1, 10, 100]
    assert tree["a"].values.tolist() == [n / 10 for n in range(-3, 7)]


def test_formulas_bring_in_names_and_derive_outputs():
    tree = sweepx.run(
        {
            "model": LINE,
            "parameters": {"a": "ratio * b + offset", "offset": "1/4"},
            "derived": {"high": "double > 150", "double": "2 * total"},
            "outputs": ["double", "high"],
            "grid": {"ratio": np.array([1.0, 3.0])},
        }
    )
    assert set(tree.data_vars) == {"double", "high", "status", "steps"}
    assert tree["double"].values.tolist() == [144.5, 152.5]
    assert tree["high"].values.tolist() == [0, 1]


def test_a_failed_run_has_a_named_status_and_the_rest_go_on():
    tree = sweepx.run({"model": LINE, "grid": {"a": [-1, 4]}})
    status = tree["status"]
    meanings = dict(zip(status.flag_values, status.flag_meanings.split(), strict=True))
    assert [meanings[code] for code in status.values] == ["not_finite", "ok"]
    assert meanings[Status.NOT_RUN] == "not_run"
    np.testing.assert_array_equal(tree["total"], [np.nan, 74])


def test_a_table_runs_in_file_order_with_its_labels_and_crosses_with_a_grid(tmp_path):
    rows = "case,site,a,b (h)\nz,north,3,48\ny,north,1,12\n"
    write_files(tmp_path, {"rows.csv": rows})
    tree = sweepx.run({"model": LINE, "table": tmp_path / "rows.csv", "grid": {"share": [0, 1]}})
    assert tree["total"].dims == ("sample", "share")
    assert tree["total"].sel(sample="y").values.tolist() == [6, 106]
    assert tree["site"].values.tolist() == ["north", "north"]
    assert tree["b"].values.tolist() == [2, 0.5]


def test_a_long_table_is_the_same_at_every_point():
    a = np.random.default_rng(1).uniform(0, 9, 2500)
    tree = sweepx.run({"model": LINE, "table": {"values": {"a": a}}, "grid": {"b": [1, 2, 3]}})
    np.testing.assert_array_equal(tree["a"], a)
    np.testing.assert_allclose(tree["total"], a[:, None] + [60, 70, 80], rtol=1e-14)


def test_times_initial_states_and_a_series(tmp_path):
    write_files(tmp_path, {"feed.csv": "time,feed\n0,0\n1,2\n2,2\n"})
    tree = sweepx.run(
        {
            "model": DECAY,
            "solve": {"times": steps(0, "48 h", 3), "rtol": 1e-9},
            "series": tmp_path / "feed.csv",
            "grid": {"initial.S": [1, 3]},
        }
    )
    start, fall = np.array([1, 3]), np.exp(-0.5)
    expected = np.stack([start, start * fall, 4 + (start * fall - 4) * fall], axis=1)
    np.testing.assert_allclose(tree["S"], expected, rtol=1e-7)
    assert tree["time"].values.tolist() == [0, 1, 2]


def test_a_run_from_another_steady_state_until_a_condition():
    solve = {"times": [0, 20], "start": {"steady": {"feed": 2}}, "until": "S <= 0.25 * initial.S"}
    tree = sweepx.run({"model": DECAY, "solve": solve, "grid": {"k": [0.5, 2]}})
    np.testing.assert_allclose(tree["S"].sel(time=0), [4, 1], rtol=1e-6)
    np.testing.assert_allclose(tree["until_time"], np.log(4) / [0.5, 2], rtol=1e-5)


def test_the_stored_study_runs_again_as_it_is():
    study = {"parameters": {"b": "36 h"}, "grid": {"a": steps(0, 1, 3)}, "scenarios": {"s": {"share": 0}}}
    tree = sweepx.run({"model": LINE, **study})
    resolved = json.loads(tree.attrs["study"])
    assert resolved["parameters"] == {"b": 1.5}
    assert tree.attrs["sweepx_format"] == 1
    assert {"sweepx", "jax"} <= set(json.loads(tree.attrs["versions"]))
    assert_same_cube(sweepx.run(resolved | {"model": LINE}), tree)


def test_another_fixed_value_or_grid_compiles_nothing(monkeypatch):
    from sweepx.engine import kernel

    sweepx.run({"model": LINE, "grid": {"a": steps(0, 1, 65)}})
    monkeypatch.setattr(kernel, "trace", None)
    assert sweepx.run({"model": LINE, "parameters": {"b": 5}, "grid": {"share": [0]}})["total"].item() == 51


def test_a_large_study_is_evaluated_a_hundredth_at_a_time(monkeypatch, tmp_path):
    rows = count_rows(monkeypatch)
    sweepx.run({"model": LINE, "grid": {"a": steps(0, 1, 500), "b": steps(0, 1, 400)}}, tmp_path / "cube")
    assert (sum(rows), max(rows)) == (200_000, 2000)


def test_the_function_goes_by_names_under_jit_vmap_and_grad():
    import jax

    f = sweepx.function(DECAY, solve={"times": [2], "rtol": 1e-9}, parameters={"k": 0.25})

    def end(values):
        return f(values)["S"][0]

    starts = np.array([1.0, 3.0])
    gradients = jax.jit(jax.vmap(jax.grad(end)))({"k": np.full(2, 0.5), "initial.S": starts})
    np.testing.assert_allclose(gradients["k"], -2 * starts / np.e, rtol=1e-6)
    np.testing.assert_allclose(gradients["initial.S"], 1 / np.e, rtol=1e-6)


def test_the_function_keeps_fixed_values_and_refuses_unknown_names():
    f = sweepx.function(LINE, parameters={"b": 3})
    assert (f(a=4)["total"], f(a=4, b=0)["total"], f()["status"]) == (84, 54, 0)
    with pytest.raises(sweepx.InputError, match="Did you mean 'share'"):
        f(shore=1)
    with pytest.raises(sweepx.InputError, match="must be one number"):
        f(a=np.ones(2))


def test_every_public_name_loads():
    assert all(getattr(sweepx, name).__name__ == name for name in sweepx.__all__)
