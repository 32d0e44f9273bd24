"""The `xla` back end beyond one CPU device. No GPU is needed: code for CUDA is lowered, and not run."""

import re

import jax
import numpy as np
import pytest
from built_in_examples import EXAMPLES
from study_helpers import assert_same_cube, environment, finish, start, write_files

import sweepx
from sweepx.examples import FOLDER
from sweepx.jobs import load_job
from sweepx.models import model_names

QUICK = ("selector",)


def test_every_built_in_model_has_an_example_to_lower():
    assert sorted(EXAMPLES) == model_names()


@pytest.mark.parametrize(
    ("model", "example"),
    [
        pytest.param(model, example, marks=() if model in QUICK else pytest.mark.slow)
        for model, examples in EXAMPLES.items()
        for example in examples
    ],
)
def test_a_built_in_model_lowers_for_cuda_without_a_host_callback(model, example):
    job = load_job(FOLDER / f"{example}.yaml")
    assert job.spec.settings["model"] == model
    problem = job.contribution().builders[0].problem
    batched = jax.jit(jax.vmap(problem.function, in_axes=(0, None)))
    rows = jax.ShapeDtypeStruct((256, len(problem.inputs)), np.float64)
    exported = jax.export.export(batched, platforms=["cuda"])(rows, dict(problem.shared))
    module = exported.mlir_module()
    assert exported.platforms == ("cuda",)
    assert ("stablehlo.while" in module) or not job.study.model.states
    targets = set(re.findall(r"custom_call @([\w.]+)", module))
    assert not [target for target in targets if "callback" in target or target.startswith("lapack")]


@pytest.mark.slow
def test_a_study_runs_unchanged_on_several_devices(tmp_path):
    files = {
        "decay.py": """
            import jax
            import sweepx

            print("devices:", jax.local_device_count())
            model = sweepx.Model(
                states={"S": sweepx.State(1.0)},
                parameters={"k": sweepx.Parameter(0.5)},
                rhs=lambda t, y, p: {"S": -p.k * y.S},
            )
        """,
        "study.yaml": """
            model: decay.py
            solve: {times: [1, 2]}
            grid: {k: {from: 0.01, to: 2, count: 2500}}
        """,
    }
    write_files(tmp_path, files)
    study = tmp_path / "study.yaml"
    for count in ("2", "3"):
        devices = environment(JAX_NUM_CPU_DEVICES=count)
        said, _ = finish(start("run", study, "-o", tmp_path / count, "--backend", "xla", env=devices))
        assert f"devices: {count}" in said
    cube = sweepx.open_cube(tmp_path / "3")
    np.testing.assert_allclose(cube["S"], np.exp(-np.outer(cube["k"], cube["time"])), rtol=1e-5)
    assert_same_cube(cube, tmp_path / "2")
    # XLA compiles for a single device in another way, which changes the last bits.
    np.testing.assert_allclose(cube["S"], sweepx.run(study, backend="xla")["S"], rtol=1e-14)
