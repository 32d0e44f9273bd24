"""diffrax solvers given as objects."""

import json
import pickle
import re
import subprocess
import sys
from typing import ClassVar

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from solving import solve
from study_helpers import DECAY, ROOT

import sweepx
from sweepx import Impulse, InputError, Model, Output, Parameter, Rodas4, Solve, State, Status
from sweepx.model_files.solve import numerics_of
from sweepx.modelling.solver_choice import describe_solver
from sweepx.problem.problem import Problem

# S falls as 1 / (1 / S0 + k t), and is dosed back to 2 at 1. So a cycle lasts 1 / (2 k).
DOSED = Model(
    states={"S": State(2.0)},
    parameters={"k": Parameter(1.0, min=0)},
    rhs=lambda t, y, p: {"S": -p.k * y.S**2},
    impulses=[Impulse(when=lambda t, y, p: y.S - 1, apply=lambda t, y, p: {"S": y.S + 1})],
    outputs={"mean": Output(lambda t, y, p: y.S, take="mean")},
)
ALGEBRAIC = Model(
    states={"S": State(1.0), "double": State(0.0, algebraic=True)},
    rhs=lambda t, y, p: {"S": -y.double, "double": 2 * y.S - y.double},
)


class Hermite(diffrax.AbstractLocalInterpolation):
    t0: float
    t1: float
    y0: jax.Array
    y1: jax.Array
    slope: jax.Array

    def evaluate(self, t0, t1=None, left=True):
        elapsed, span = t0 - self.t0, self.t1 - self.t0
        return (
            self.y0 + elapsed * self.slope + (elapsed / span) ** 2 * (self.y1 - self.y0 - span * self.slope)
        )


def own_solver(node=1.0, estimates=True):
    """A user's Runge-Kutta method of order 2, whose dense output depends on the length of the step."""

    class Own(diffrax.AbstractAdaptiveSolver):
        term_structure: ClassVar = diffrax.ODETerm
        interpolation_cls: ClassVar = Hermite

        def order(self, terms):
            return 2

        def init(self, terms, t0, t1, y0, args):
            return None

        def func(self, terms, t0, y0, args):
            return terms.vf(t0, y0, args)

        def step(self, terms, t0, t1, y0, args, solver_state, made_jump):
            h, slope = t1 - t0, terms.vf(t0, y0, args)
            error = h / (2 * node) * (terms.vf(t0 + node * h, y0 + node * h * slope, args) - slope)
            y1 = y0 + h * slope + error
            dense = {"y0": y0, "y1": y1, "slope": slope}
            return y1, error if estimates else None, dense, None, diffrax.RESULTS.successful

    return Own()


def cases(quick, slow):
    marked = [pytest.param(solver, marks=pytest.mark.slow) for solver in slow]
    return pytest.mark.parametrize("solver", [*quick, *marked], ids=describe_solver)


@cases(
    [diffrax.HalfSolver(diffrax.Heun()), own_solver()],
    [
        diffrax.Dopri5(),
        diffrax.Dopri8(),
        diffrax.Bosh3(scan_kind="bounded"),
        diffrax.Heun(),
        diffrax.ReversibleHeun(),
        diffrax.Kvaerno3(),
        diffrax.Kvaerno4(),
        diffrax.Kvaerno5(),
        diffrax.ImplicitEuler(),
        diffrax.HalfSolver(diffrax.Kvaerno3()),
        diffrax.HalfSolver(Rodas4()),
    ],
)
def test_runs_through_impulses_have_the_right_values_and_derivatives(solver):
    k = np.array([1.0, 2.0, -1.0])
    got = solve(DOSED, {"k": k}, wrt=["k"], backend="auto", mode="times", times=[0.7], solver=solver)
    assert list(got["status"]) == [Status.OK, Status.OK, Status.BAD_PARAMETER]
    want = 1 / (0.5 + (0.7 * k[:2]) % 0.5)
    # An event's derivative rests on the slope of the dense output, which is rough at a low order.
    tolerance = 1e-4 if solver.order(None) > 2 else 3e-3
    assert_allclose(got["S"][:2, 0], want, rtol=tolerance)
    assert_allclose(got["d:S"][:2, 0, 0], -0.7 * want**2, rtol=tolerance)


@pytest.mark.parametrize("backend", ["auto", pytest.param("xla", marks=pytest.mark.slow)])
@cases([diffrax.Bosh3()], [diffrax.Kvaerno3(), diffrax.HalfSolver(diffrax.Heun())])
def test_orbits_have_the_right_values_and_derivatives(solver, backend):
    k = np.array([1.0, 2.0, -1.0])
    got = solve(DOSED, {"k": k}, outputs=["cycle_time", "mean"], wrt=["k"], backend=backend, solver=solver)
    assert list(got["status"]) == [Status.OK, Status.OK, Status.BAD_PARAMETER]
    assert_allclose(got["cycle_time"][:2], 0.5 / k[:2], rtol=1e-4)
    assert_allclose(got["d:cycle_time"][:2, 0], -0.5 / k[:2] ** 2, rtol=1e-3)
    assert_allclose(got["mean"][:2], 2 * np.log(2), rtol=1e-4)


@pytest.mark.slow
def test_a_rate_or_derivative_that_is_not_a_number_fails_only_its_own_run_of_an_implicit_solver():
    model = Model(
        states={"S": State(1.0)},
        parameters={"k": Parameter(1.0), "drain": Parameter(0.0)},
        rhs=lambda t, y, p: {"S": -jnp.sqrt(p.k) * jnp.sqrt(y.S) - p.drain},
    )
    values = {"k": [1.0, -1.0, 0.0, 1.0], "drain": [0, 0, 0, 5.0]}
    got = solve(model, values, wrt=["k"], backend="auto", mode="times", times=[1], solver=diffrax.Kvaerno3())
    assert list(got["status"][:3]) == [Status.OK, Status.NOT_FINITE, Status.NOT_FINITE]
    assert got["status"][3] != Status.OK
    assert_allclose([got["S"][0, 0], got["d:S"][0, 0, 0]], [0.25, -0.25], rtol=1e-4)


def test_only_rodas_serves_algebraic_states():
    named, given, halved = (
        solve(ALGEBRAIC, mode="times", times=[1.0], solver=solver)["double"]
        for solver in ("rodas4", Rodas4(), diffrax.HalfSolver(Rodas4()))
    )
    assert_array_equal(given, named)
    assert_allclose([given, halved], 2 * np.exp(-2), rtol=1e-5)
    with pytest.raises(InputError, match="algebraic states, which only the solver rodas4"):
        Problem(ALGEBRAIC, Solve(solver=diffrax.Kvaerno3()))


@pytest.mark.parametrize(
    ("solver", "message"),
    [
        (diffrax.Euler(), r"must estimate its error.*diffrax.HalfSolver\(diffrax.Euler\(\)\)"),
        (diffrax.KenCarp3(), "must solve one ODETerm"),
        (diffrax.SPaRK(), "must solve one ODETerm"),
        (diffrax.HalfSolver(diffrax.SemiImplicitEuler()), "must solve one ODETerm"),
        (diffrax.Tsit5, r"Give it an instance: diffrax.Tsit5\(\)"),
        (diffrax.PIDController(1e-3, 1e-3), "must be a name or a diffrax solver"),
        ("diffrax.Heun()", r"unknown solver 'diffrax.Heun\(\)'. A diffrax solver can only be given from"),
        ("Tsit", "unknown solver 'tsit'. Did you mean 'tsit5'"),
    ],
)
def test_a_solver_that_cannot_be_used_is_refused_at_its_key(solver, message):
    with pytest.raises(InputError, match=message):
        Solve(solver=solver)
    with pytest.raises(InputError, match=message) as caught:
        sweepx.function(DECAY, solve={"solver": solver})
    assert caught.value.place == "function['solve']['solver']"


def test_a_solver_that_only_claims_an_error_estimate_is_refused():
    with pytest.raises(InputError, match=r"Own\(\) could not take a trial step .* no error estimate"):
        Problem(DECAY, Solve(solver=own_solver(estimates=False)))


def test_solvers_that_differ_in_class_fields_or_code_differ_in_fingerprint():
    def with_norm(norm):
        return diffrax.ImplicitEuler(root_finder=diffrax.VeryChord(1e-6, 1e-9, norm))

    solvers = [
        "rodas4",
        diffrax.Heun(),
        diffrax.Ralston(),
        diffrax.HalfSolver(diffrax.Heun()),
        diffrax.ImplicitEuler(),
        diffrax.ImplicitEuler(root_find_max_steps=5),
        with_norm(lambda x: jnp.max(jnp.abs(x))),
        with_norm(lambda x: jnp.sum(jnp.abs(x))),
        own_solver(1.0),
        own_solver(0.5),
    ]
    assert len({Problem(DECAY, Solve(solver=solver)).fingerprint for solver in solvers}) == len(solvers)


def test_a_solver_is_the_same_in_another_process():
    script = (
        "import pickle, sys; sys.path.insert(0, 'tests/helpers'); from study_helpers import DECAY;"
        "from sweepx.problem.problem import Problem;"
        "print(Problem(DECAY, pickle.load(sys.stdin.buffer)).fingerprint)"
    )
    settings = Solve(solver=diffrax.Kvaerno3(root_find_max_steps=5))
    assert numerics_of(settings)["solver"] == "diffrax.Kvaerno3(root_find_max_steps=5)"
    other = subprocess.run(
        [sys.executable, "-c", script],
        input=pickle.dumps(settings),
        capture_output=True,
        cwd=ROOT,
        check=True,
    )
    assert other.stdout.decode().strip() == Problem(DECAY, settings).fingerprint


def test_a_cube_records_its_solver_and_goes_on_with_no_other(tmp_path):
    def run(solver):
        settings = {"times": [1.0], "solver": solver}
        return sweepx.run({"model": DECAY, "solve": settings, "grid": {"k": [1, 2]}}, tmp_path / "cube.zarr")

    run(diffrax.Heun())
    cube = run(diffrax.Heun())
    assert_allclose(cube["S"].squeeze(), np.exp([-1, -2]), rtol=1e-5)
    assert json.loads(cube.attrs["study"])["solve"]["solver"] == "diffrax.Heun()"
    with pytest.raises(InputError, match=r"solver was 'diffrax.Heun\(\)' and is now 'diffrax.Ralston\(\)'"):
        run(diffrax.Ralston())
    sweepx.write_report(tmp_path / "cube.zarr", tmp_path / "cube.html")
    assert "the solver diffrax.Heun()" in (tmp_path / "cube.html").read_text("utf-8")


def run_stiff_decay(folder, solver, max_steps, **options):
    settings = {"times": [1.0], "solver": solver, "max_steps": max_steps}
    study = {"model": DECAY, "solve": settings, "grid": {"k": [1, 1e6]}}
    return sweepx.run(study, folder / "cube.zarr", **options)


@pytest.mark.parametrize(("first", "second"), [(diffrax.Bosh3(), "rodas4"), ("bosh3", Rodas4())], ids=str)
def test_failed_runs_are_retried_with_another_solver(tmp_path, first, second):
    before = run_stiff_decay(tmp_path, first, 200).load()
    assert list(before["status"].values) == [Status.OK, Status.TOO_MANY_STEPS]
    after = run_stiff_decay(tmp_path, second, 1000, retry_failed=True)
    assert not after["status"].values.any()
    assert after["S"].values[0] == before["S"].values[0]
    assert_allclose(after["S"].squeeze(), [np.exp(-1), 0], rtol=1e-4, atol=1e-8)


def test_a_retry_says_when_the_first_solver_cannot_be_made_again(tmp_path):
    run_stiff_decay(tmp_path, own_solver(), 50)
    with pytest.raises(InputError, match="cannot be made again from its description"):
        run_stiff_decay(tmp_path, "rodas4", 1000, retry_failed=True)


def test_a_function_inherits_its_models_solver_in_another_mode():
    model = Model(
        states=DECAY.states, parameters=DECAY.parameters, rhs=DECAY.rhs, solve=Solve(solver=own_solver())
    )
    f = sweepx.function(model, solve={"times": [1.0]})
    slope, steps = jax.grad(lambda k: ((got := f(k=k))["S"][0], got["steps"]), has_aux=True)(1.0)
    assert_allclose(slope, -np.exp(-1), rtol=1e-5)
    assert steps > 200  # RODAS takes about ten.


def test_the_example_of_the_manual():
    names = {}
    exec(
        re.search(r"```python\n(.*?)```", (ROOT / "docs/solvers.md").read_text("utf-8"), re.DOTALL)[1], names
    )
    assert_allclose(names["left"], np.exp(-1), rtol=1e-4)
    assert_allclose(names["solution"].ys, np.cos(1) + 1e-4 * np.sin(1), rtol=1e-5)


def test_named_solvers_do_not_import_diffrax_before_a_kernel_is_traced():
    script = (
        "import sys, sweepx; from sweepx.problem.problem import Problem;"
        "Problem(sweepx.Model(states={'a': sweepx.State(1.0)}, rhs=lambda t, y, p: {'a': y.a}),"
        "sweepx.Solve()).fingerprint; assert 'diffrax' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True)
