"""What a second study takes from the cache, and what it must not."""

import dataclasses
import json
import subprocess
import sys

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from study_helpers import DECAY, assert_same_cube, environment, write_files

import sweepx
from sweepx import Model, Output, Parameter, State
from sweepx.cube.stores import MemoryStore
from sweepx.engine import kernel, limits
from sweepx.errors import InputError
from sweepx.jobs import load_job
from sweepx.model_files.lookup import built_in_model, source_of
from sweepx.problem import schedule
from sweepx.runner.context import RunContext
from sweepx.solvers.system import NEVER

FILES = {
    "batch.yaml": "include: kinetics.yaml\nreactor: batch",
    "kinetics.yaml": """
        parameters: {k: 0.5}
        components: {S: {unit: g/m3, initial: 1}, P: {unit: g/m3}}
        processes: matrix.csv
    """,
    "matrix.csv": "process,S,P,rate\ndecay,-1,1,k * S",
}
CHEMOSTAT = Model(
    states={"S": State(1.0), "X": State(1.0, population=True)},
    parameters={"D": Parameter(0.5)},
    rhs=lambda t, y, p: {"S": p.D * (2 - y.S) - y.S * y.X, "X": (y.S - p.D) * y.X},
    outputs={"lost": Output(lambda t, y, p: jnp.sqrt(y.S - 1))},  # Not a number, as S is D.
)


@pytest.fixture
def compiled(monkeypatch, tmp_path):
    """With an empty cache, a list that gets the names of the outputs of each kernel that is compiled."""
    monkeypatch.setenv("SWEEPX_CACHE_DIR", str(tmp_path / "cache"))
    found, trace = [], kernel.trace

    def tracing(*arguments):
        traced = trace(*arguments)
        found.append(list(traced.outputs))
        return traced

    monkeypatch.setattr(kernel, "trace", tracing)
    return found


def run_elsewhere(study, folder):
    """The cube that the command writes, and whether it has imported JAX."""
    (folder / "study.yaml").write_text(json.dumps(study))
    script = "import sys; from sweepx.cli import main; assert not main(); print('jax' in sys.modules)"
    command = [sys.executable, "-c", script, "run", "study.yaml", "--overwrite"]
    done = subprocess.run(command, cwd=folder, env=environment(), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return sweepx.open_cube(folder / "study.zarr"), done.stdout.split()[-1] == "True"


def test_a_model_file_starts_without_jax_and_an_edit_shows(tmp_path):
    write_files(tmp_path, FILES)
    study = {"model": str(tmp_path / "batch.yaml"), "solve": {"times": [1]}, "derived": {"both": "S + P"}}
    assert_allclose(sweepx.run(study)["S"], np.exp(-0.5), rtol=1e-5)
    cube, has_jax = run_elsewhere(study | {"parameters": {"k": 2}}, tmp_path)
    assert not has_jax
    assert_allclose([cube["S"].values, cube["both"].values], [[np.exp(-2)], [1]], rtol=1e-5)
    write_files(tmp_path, {"matrix.csv": FILES["matrix.csv"].replace("k * S", "3 * k * S")})
    assert_allclose(sweepx.run(study)["S"], np.exp(-1.5), rtol=1e-5)


def test_every_file_counts_and_the_cached_fingerprint_is_the_traced_one(tmp_path):
    def fingerprint(model):
        return load_job({"model": model, "solve": {"times": [1]}}).spec.fingerprints

    write_files(tmp_path, FILES)
    path = tmp_path / "batch.yaml"
    seen = {fingerprint(str(path))}
    assert seen == {fingerprint(str(path))} == {fingerprint(sweepx.load_model(path))}
    for name, old, new in [("kinetics.yaml", "initial: 1", "initial: 2"), ("matrix.csv", "-1", "-2")]:
        write_files(tmp_path, {name: FILES[name].replace(old, new)})
        seen.add(fingerprint(str(path)))
    assert len(seen) == 3


def test_a_model_that_a_user_holds_is_always_traced(tmp_path):
    from sweepx.models.hybrid_sbr import model

    write_files(tmp_path, FILES)
    by_name = built_in_model("hybrid_sbr")
    assert source_of(by_name)
    assert by_name.parameters is not model.parameters
    for held in (model, dataclasses.replace(by_name), sweepx.load_model(tmp_path / "batch.yaml")):
        assert source_of(held) is None


@pytest.mark.slow
@pytest.mark.parametrize(
    "study",
    [
        {"model": "selector"},
        {"model": "bsm1"},
        {"model": "mabr"},
        {"model": "hybrid_sbr", "uncertain": {"parameters": {"DO": "+-10%"}}, "monte_carlo": {"n": 16}},
        {"model": "hybrid_sbr", "uncertain": {"parameters": {"DO": "+-10%"}}, "sobol": {"n": 16}},
    ],
    ids=lambda study: f"{study['model']}-{list(study)[-1]}",
)
def test_built_in_models_start_without_jax(study, tmp_path):
    expected = sweepx.run(study)
    cube, has_jax = run_elsewhere(study, tmp_path)
    assert not has_jax
    assert_same_cube(cube, expected)


def test_other_outputs_compile_only_the_last_link(compiled):
    study = {"model": CHEMOSTAT, "audit": False}
    assert sweepx.run(study)["status"] == sweepx.Status.NOT_FINITE
    compiled.clear()
    fewer = sweepx.run(study | {"outputs": ["X"]})
    derived = {"parameters": {"price": 3}, "derived": {"z": "price * S + invasion_X"}, "outputs": ["z"]}
    other = sweepx.run(study | derived)
    assert [names[0] for names in compiled] == ["X", "z"]
    assert fewer["status"] == other["status"] == 0
    assert_allclose([fewer["X"].item(), other["z"].item()], [1.5, 3 * 0.5 + 1.5], rtol=1e-6)
    assert fewer["steps"] < other["steps"]  # The solve without X is done only if it is needed.


@pytest.mark.slow
@pytest.mark.parametrize("outputs", [["HRT"], ["leading_multiplier"], ["invasion_X_NOB"]])
def test_the_links_give_what_the_whole_function_does(outputs):
    (builder,) = load_job({"model": "hybrid_sbr", "outputs": outputs}).contribution().builders
    problem, rows, context = builder.problem, builder.rows(np.zeros(1, int)), RunContext(MemoryStore(), {})
    linked, whole = (
        each.evaluate(rows, problem.shared)
        for each in (context.kernel(problem), context.kernel(problem, problem.function, "whole"))
    )
    assert list(linked) == list(whole)
    for name in whole:
        assert_allclose(linked[name], whole[name], rtol=1e-11, err_msg=name)


@pytest.mark.slow
def test_an_output_that_only_xla_can_compute_does_no_harm_unless_it_is_wanted():
    outputs = {"odd": Output(lambda t, y, p: jnp.linalg.eigvalsh(y.S * jnp.eye(2))[0])}
    study = {"model": dataclasses.replace(DECAY, outputs=outputs), "solve": {"times": [1]}}
    assert_allclose(sweepx.run(study | {"outputs": ["S"]}, backend="lanes")["S"], np.exp(-0.5), rtol=1e-5)
    assert_allclose(sweepx.run(study)["odd"], np.exp(-0.5), rtol=1e-5)


def test_too_many_states_are_refused_before_anything_is_traced():
    model = Model(
        dimensions={"i": range(limits.MOST_STATES)},
        states={"a": State(), "x": State(dims="i")},
        rhs=lambda t, y, p: pytest.fail("traced"),
    )
    with pytest.raises(InputError, match=r"too large to compile.*20,001 states \(20,000 in x\)"):
        sweepx.check(model)


def test_a_series_ends_when_the_solvers_say_never():
    assert schedule._NEVER == NEVER
