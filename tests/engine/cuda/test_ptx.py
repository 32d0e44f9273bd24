"""The PTX text, run on the CPU unless there is a card, against `lanes`; and what `ptxas` says of it."""

import subprocess
from importlib import metadata

import jax
import jax.numpy as jnp
import jax.scipy.special
import numpy as np
import ptx_emulator
import pytest
from built_in_examples import EXAMPLES
from comparing import VARIANTS, assert_same_on_gpu, normal_rows, traced
from jax import lax
from random_programs import SIZE, random_function

from sweepx.engine.cuda import compiler
from sweepx.engine.lanes import UnsupportedError
from sweepx.examples import FOLDER
from sweepx.jobs import load_job

ARCHITECTURES = ("sm_80", "sm_86", "sm_89", "sm_90")


def assemble(ptx, folder, architectures=ARCHITECTURES):
    try:
        ptxas = next(file.locate() for file in metadata.files("nvidia-cuda-nvcc") if file.stem == "ptxas")
    except metadata.PackageNotFoundError:
        pytest.skip("ptxas is not installed")
    (folder / "kernel.ptx").write_text(ptx)
    for architecture in architectures:
        command = [ptxas, f"-arch={architecture}", "--warning-as-error", "kernel.ptx", "-o", "kernel.cubin"]
        subprocess.run(command, cwd=folder, check=True)


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=() if seed < 3 else pytest.mark.slow) for seed in range(1, 60)]
)
def test_a_random_program_gives_the_same_bits(seed, tmp_path):
    rows = normal_rows(3 * SIZE, count=70, seed=seed)
    program = traced(random_function(seed), rows, {})
    for variant in VARIANTS:
        ptx = assert_same_on_gpu(program, rows, {}, variant)
    assemble(ptx, tmp_path, [ARCHITECTURES[seed % 4]])


def test_library_functions_come_from_libdevice(tmp_path):
    functions = [jnp.sin, jnp.cos, jnp.tan, jnp.arcsin, jnp.arctan, jnp.sinh, jnp.cbrt, jnp.arcsinh]
    functions += [jax.scipy.special.erf, jax.scipy.special.gammaln]
    rows = normal_rows(2, count=40) * np.geomspace(1e-3, 1e12, 40)[:, None]
    program = traced(lambda row: [*(each(row[0]) for each in functions), row[0] % row[1]], rows, {})
    ptx = assert_same_on_gpu(program, rows, {})
    assert "__nv_sin" in ptx
    assemble(ptx, tmp_path)


def test_without_libdevice_the_function_that_needs_it_is_named(monkeypatch):
    monkeypatch.setattr(metadata, "files", lambda name: [])
    with pytest.raises(UnsupportedError, match="sin without the package nvidia-nvvm"):
        compiler.build(traced(lambda row: [jnp.sin(row)], np.zeros((1, 1)), {}))


def test_threads_that_diverge_keep_to_their_own_scratch_memory():
    """Large buffers of three types share addresses, in loops whose lengths differ between the rows."""
    shared = {"table": np.linspace(0, 1, 300), "picks": np.arange(300, dtype=np.int32)[::-1].copy()}

    def function(row, shared):
        def step(carry):
            count, values, flags, places = carry
            values = values.at[places[count]].add(row[1]) * jnp.where(flags, 1.5, 0.5)
            return count + 1, values, values > jnp.mean(values), jnp.roll(places, 7)

        start = jnp.int32(0), row[2] * shared["table"], shared["table"] > row[1], shared["picks"]
        return lax.while_loop(lambda carry: carry[0] < 5 * jnp.abs(row[0]), step, start)

    rows = normal_rows(3, count=300)
    assert_same_on_gpu(traced(function, rows, shared), rows, shared)


def test_the_emulator_refuses_arithmetic_that_the_driver_could_fuse():
    ptx = compiler.build(traced(lambda row: [row[0] * row[1]], np.zeros((1, 2)), {})).code.decode()
    ptx_emulator.to_c(ptx)
    with pytest.raises(ValueError, match="no rounding mode"):
        ptx_emulator.to_c(ptx.replace("mul.rn.f64", "mul.f64"))


@pytest.mark.parametrize(
    "example",
    [
        pytest.param(example, marks=() if model == "selector" else pytest.mark.slow)
        for model, examples in EXAMPLES.items()
        for example in examples
    ],
)
def test_a_built_in_model_gives_the_same_bits_and_assembles(example, tmp_path):
    problem = load_job(FOLDER / f"{example}.yaml").contribution().builders[0].problem
    defaults = np.array([problem.defaults.get(name, 1.0) for name in problem.inputs], float)
    rows = defaults * np.vstack([np.ones(defaults.size), 1 + 1e-3 * normal_rows(defaults.size, count=2)])
    shared = {name: np.asarray(array) for name, array in problem.shared.items()}
    program = traced(lambda row, shared=None: problem.function(row, shared or {}), rows, shared)
    assemble(assert_same_on_gpu(program, rows, shared), tmp_path, [ARCHITECTURES[len(example) % 4]])
