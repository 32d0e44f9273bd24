"""The steady state is one that the reactor reaches, or the run says why not."""

import jax.numpy as jnp
import numpy as np
import pytest
from gujer_helpers import model_with
from numpy.testing import assert_allclose
from solving import solve
from study_helpers import write_files

import sweepx
from sweepx import Model, Parameter, State, Status

slow = pytest.mark.slow


def haldane(S):
    return S / (1 + S + S**2 / 5)


# At D = 0.3, washout is stable beside the state with 0.3 (1 + S + S^2 / 5) = S.
INHIBITED = Model(
    states={"S": State(0.0), "X": State(5.0, population=True)},
    parameters={"D": Parameter(0.3)},
    rhs=lambda t, y, p: {"S": p.D * (50 - y.S) - 2 * haldane(y.S) * y.X, "X": (haldane(y.S) - p.D) * y.X},
)
SURVIVING = (50 - np.roots([0.06, -0.7, 0.3]).min()) / 2


def test_follow_gives_the_state_that_each_start_reaches():
    study = {"model": INHIBITED, "grid": {"initial.X": [0.5, 5, 20, 40]}, "outputs": ["X"]}
    reached = sweepx.run(study | {"solve": {"times": [1e3]}})["X"].values[:, 0]
    assert_allclose(reached, [0, 0, SURVIVING, SURVIVING], atol=1e-4)
    followed = sweepx.run(study | {"solve": {"mode": "steady", "follow": True}})
    assert_allclose(followed["X"], [0, 0, SURVIVING, SURVIVING], rtol=1e-6)


@pytest.mark.parametrize("outputs", [None, ["X"]])
def test_a_second_stable_state_is_said_aloud(outputs):
    study = {"model": INHIBITED, "parameters": {"initial.X": 40}} | ({"outputs": outputs} if outputs else {})
    cube = sweepx.run(study)
    assert_allclose(cube["X"], SURVIVING, rtol=1e-6)
    assert "X is present, but could not grow from a trace" in " ".join(cube["audit"].attrs["warnings"])


def test_an_included_matrix_can_make_follow_the_default(tmp_path):
    files = {
        "kinetics.yaml": """
            components: {S: {}, X: {initial: 5, particulate: true, population: true}}
            processes:
              growth: {rate: S / (1 + S + S^2 / 5) * X, stoichiometry: {X: 1, S: -2}}
            solve: {follow: true}
        """,
        "tank.yaml": "include: kinetics.yaml\nreactor: {tank: {HRT: 1 / 0.3, influent: {S: 50}}}",
    }
    write_files(tmp_path, files)
    cube = sweepx.run({"model": sweepx.load_model(tmp_path / "tank.yaml"), "solve": "steady"})
    assert (cube["X"], cube["washout_X"]) == (0, 1)


def test_the_end_of_a_closed_batch_is_not_unique():
    batch = Model(
        states={"S": State(10.0), "X": State(1.0, population=True)},
        rhs=lambda t, y, p: {"S": -2 * y.S / (1 + y.S) * y.X, "X": (y.S / (1 + y.S) - 0.5) * y.X},
    )
    product = Model(
        states={"A": State(10.0), "C": State(0.0)}, rhs=lambda t, y, p: {"A": -(y.A**2), "C": y.A**3}
    )
    assert [solve(model)["status"][0] for model in (batch, product)] == [Status.NOT_UNIQUE] * 2


def test_a_very_slow_state_is_not_left_where_it_began():
    model = Model(
        states={"A": State(0.0), "B": State(1.0)},
        parameters={"k": Parameter(1.0)},
        rhs=lambda t, y, p: {"A": y.B - y.A, "B": p.k * (2 - y.B)},
    )
    found = solve(model, {"k": 10.0 ** np.arange(-15, 0)})
    assert_allclose(found["B"][found["status"] == 0], 2, rtol=1e-5)
    assert not found["status"][-9:].any()


def test_states_below_atol_get_a_status_and_a_lower_atol_solves_them():
    s = 1e-12
    model = Model(
        states={"S": State(10 * s), "X": State(s, population=True)},
        rhs=lambda t, y, p: {
            "S": 0.5 * (10 * s - y.S) - 2 * y.S / (s + y.S) * y.X,
            "X": (y.S / (s + y.S) - 0.5) * y.X,
        },
    )
    assert solve(model)["status"] == Status.BELOW_TOLERANCE
    found = solve(model, atol=1e-21)
    assert_allclose([found["S"][0], found["X"][0]], [s, 4.5 * s], rtol=1e-6)


def test_beyond_a_fold_the_state_on_the_far_branch_is_found():
    # The lower branch of u - x^3 + x ends at u = 0.385, and an algebraic state carries the cube.
    model = Model(
        states={"x": State(-1.0), "cube": State(-1.0, algebraic=True)},
        parameters={"u": Parameter(0.0)},
        rhs=lambda t, y, p: {"x": p.u - y.cube + y.x, "cube": jnp.sinh(y.x**3) - jnp.sinh(y.cube)},
    )
    u = np.array([0.3, 0.385, 0.39, 0.5])
    roots = [np.roots([1, 0, -1, -each]) for each in u]
    assert_allclose(solve(model, {"u": u})["x"], [min(r[np.isreal(r)].real) for r in roots], rtol=1e-6)


FILM = """
    parameters: {DO: 0.3}
    derived: {gone: X_NOB == 0}
    reactor:
      biofilm:
        HRT: 6 h
        influent: {S_NH4: 30}
        aeration: {S_O2: DO}
        film: {area: 150, thickness: 200 um, density: 20000, cells: 8, seed: {X_AOB: 0.7, X_NOB: 0.3}}
"""
PLANT = """
    parameters: {DO: 0.3}
    components:
      X_AOB: {composition: {N: 0.083, COD: 1, TSS: 0.75}}
      X_NOB: {composition: {N: 0.083, COD: 1, TSS: 0.75}}
      X_I: {initial: 1000, particulate: true, composition: {TSS: 1}}
    reactor:
      plant:
        units:
          sewage: {type: influent, flow: 1000, concentrations: {S_NH4: 30, X_I: 100}}
          basin: {type: tank, inlets: [sewage, back], volume: 500, aeration: {S_O2: DO}}
          settler: {type: settler, inlets: basin, overflow: clear, underflow: sludge, area: 100, depth: 4}
          pumps: {type: splitter, inlets: sludge, outlets: [back, waste]}
        flows: {back: 1000, waste: 20}
        leaving: [clear, waste]
"""


@slow
@pytest.mark.parametrize(("text", "prefix"), [(FILM, ""), (PLANT, "tank_")], ids=["film", "settler"])
def test_washout_is_exactly_zero_in_a_film_and_behind_a_settler(tmp_path, text, prefix):
    cube = sweepx.run({"model": model_with(tmp_path, text), "grid": {"DO": [0.2, 6]}})
    assert cube["washout_X_NOB"].values.tolist() == [1, 0]
    assert (cube[f"{prefix}X_NOB"] == 0).values.ravel().tolist() == [True, False]
    assert not cube["washout_X_AOB"].any()


@slow
def test_a_population_that_grows_more_slowly_than_a_loose_tolerance_errs(tmp_path):
    text = """
        parameters: {feed: 10}
        components: {S: {}, X: {initial: 800, particulate: true, population: true}}
        processes:
          growth: {rate: "0.08 * monod(S, 0.1) * X", stoichiometry: {X: 1, S: -6}}
        reactor:
          sbr:
            influent: {S: feed}
            phases:
              - fill: {duration: 10 min}
              - mix: {duration: 5 h}
              - waste: {solids: 0.001}
              - decant: {to: 0.5, duration: 10 min}
    """
    write_files(tmp_path, {"model.yaml": text})
    feed = np.linspace(5, 60, 12)
    cube = sweepx.run({"model": tmp_path / "model.yaml", "grid": {"feed": feed}, "outputs": ["X"]})
    # All the feed is used, and at the cycle's end the solids are in half the volume.
    assert_allclose(cube["X"], feed / 6 * 0.999 / 0.001, rtol=1e-3)


def tank(folder, feed):
    text = f"""
        components: {{S: {{initial: 1}}}}
        processes:
          decay: {{rate: S, stoichiometry: {{S: -1}}}}
        reactor: {{tank: {{HRT: 1, influent: {{S: "{feed}"}}}}}}
    """
    write_files(folder, {"model.yaml": text})
    return sweepx.load_model(folder / "model.yaml")


def test_initial_values_replace_those_of_a_steady_start(tmp_path):
    study = {"solve": {"times": [0, 1], "start": "steady"}, "grid": {"initial.S": [5, 50]}}
    cube = sweepx.run({"model": tank(tmp_path, 4), **study})
    assert_allclose(cube["S"], 2 + np.outer([3, 48], np.exp([0, -2])), rtol=1e-5)


def test_a_start_under_formulas_of_time_is_the_steady_state_of_time_zero(tmp_path):
    model = tank(tmp_path, "30 + 10 * cos(time)")
    cube = sweepx.run({"model": model, "solve": {"times": [0, 1], "start": "steady"}})
    assert_allclose(cube["S"], [20, 15 + 4 * np.cos(1) + 2 * np.sin(1) + np.exp(-2)], rtol=1e-5)
    with pytest.raises(sweepx.InputError, match=r"solve: \{times"):
        sweepx.run({"model": model, "solve": "steady"})
