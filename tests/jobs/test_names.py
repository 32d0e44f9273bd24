"""A job's groups and dimensions take a name only in the studies that have that job."""

import pytest
from fit_helpers import fitted, study_of

import sweepx
from sweepx import Model, Output, Parameter
from sweepx.jobs import job_class, job_keys
from sweepx.modelling.model import RESERVED_NAMES

UNCERTAIN = {"uncertain": {"parameters": {"a": "+-10%"}}}
JOBS = {
    "monte_carlo": {"monte_carlo": {"n": 8}, **UNCERTAIN},
    "sobol": {"sobol": {"n": 8}, **UNCERTAIN},
    "morris": {"morris": {"n": 8}, **UNCERTAIN},
    "local": {"local": {"parameters": ["a"]}},
    "continuation": {"continuation": {"vary": {"a": {"min": 0, "max": 2}}, "target": {"y": 1}}},
}
TAKEN = [(key, name) for key in job_keys() for name in (*job_class(key).groups, *job_class(key).dimensions)]
# `monte_carlo` leaves out `explain` rather than refuse a name that was free in an earlier release.
REFUSED = [(key, name) for key, name in TAKEN if key in JOBS and not name.startswith("explain")]
NAMES = sorted({name for _, name in TAKEN})


def model(outputs=(), parameters=()):
    return Model(
        parameters={name: Parameter(1.0) for name in ("a", *parameters)},
        outputs={name: Output(lambda t, y, p: 3 * p.a) for name in ("y", *outputs)},
    )


def test_no_name_of_a_job_is_reserved_for_every_model():
    assert not RESERVED_NAMES & set(NAMES)


def test_a_plain_sweep_stores_shows_reports_and_exports_outputs_with_those_names(tmp_path, capsys):
    cube = tmp_path / "cube.zarr"
    tree = sweepx.run({"model": model(NAMES), "grid": {"a": [1, 2]}}, cube)
    assert {name: tree[name].values.tolist() for name in NAMES} == {name: [3, 6] for name in NAMES}
    sweepx.show(cube)
    assert "sobol_pairs" in capsys.readouterr().out
    assert "sobol_pairs" in sweepx.write_report(cube, outputs=["sobol_pairs", "fit", "point"]).read_text(
        "utf-8"
    )
    (table,) = sweepx.export(cube, tmp_path / "cube.csv")
    assert all(name in table.read_text("utf-8").splitlines()[0] for name in NAMES)


@pytest.mark.parametrize(("key", "name"), REFUSED)
def test_a_job_refuses_its_own_names_only_where_they_would_be_stored(key, name):
    message = f"the name '{name}' is taken by the results of `{key}`"
    for study in (
        {"model": model(outputs=[name])},
        {"model": model(parameters=[name]), "grid": {name: [1, 2]}},
        {"model": model(parameters=[name]), "scenarios": {"one": {name: 2}}},
    ):
        with pytest.raises(sweepx.InputError, match=message) as caught:
            sweepx.check(study | JOBS[key])
        assert caught.value.place == f"study['{key}']"
    sweepx.check({"model": model(outputs=[name]), "outputs": ["y"], **JOBS[key]})
    sweepx.check({"model": model(parameters=[name]), **JOBS[key]})


@pytest.mark.parametrize("key", JOBS)
def test_a_job_declares_every_dimension_that_it_writes(key):
    study = {"model": model(), **JOBS[key]}
    tree = sweepx.run(study)
    declared = {*job_class(key).dimensions, *tree.dims, "event"}
    assert tree.children
    assert {dim for group in tree.children.values() for dim in group.dims} <= declared


def test_a_fit_takes_an_output_called_fit_and_refuses_a_grid_over_a_name_of_its_own():
    study = study_of(model(["fit"], ["parameter"]), {"fit": [5.9, 6.0, 6.1, 6.0]}, ["a"])
    assert fitted(study)["estimate"].item() == pytest.approx(2)
    with pytest.raises(sweepx.InputError, match="'parameter' is taken by the results of `fit`"):
        sweepx.check(study | {"grid": {"parameter": [1, 2]}})
