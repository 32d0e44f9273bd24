import jax
import numpy as np
import pandas as pd
import pytest
from gujer_helpers import COD, GUIDE, NITROGEN, ROOT, defaults, held, initial, model_with, rates
from jax.extend.core import jaxprs_in_params
from numpy.testing import assert_allclose, assert_array_equal
from solving import solve

import sweepx
from sweepx import SBR, Component, Derived, Matrix, Parameter, Phase, Process, Repeat, Solve, Status
from sweepx.problem.problem import Problem

TRACERS = {
    "S": Component(initial=1),
    "X": Component(initial=100, particulate=True),
    "CARRIED": Component(initial=100, particulate=True),
}

EVERY_KIND = """
reactor:
  sbr:
    volume: 10
    totals: true
    influent: {S_NH4: 30, S_O2: 1}
    carriers: [X_NOB]
    aeration: {S_O2: 2}
    phases:
      - fill: {fraction: 0.1}
      - fill: {duration: 20 min, aeration: {S_O2: {kLa: 100, saturation: 9}}}
      - repeat:
          until: S_NH4 <= 6
          phases:
            - aerate: {duration: 30 min, until: S_NO2 >= 25}
            - waste: {solids: 0.001}
            - mix: 10 min
      - waste: {volume: 0.2, flow: 100, retention: {X_AOB: 0.5}}
      - settle: 20 min
      - decant: {to: 5, duration: 10 min, retention: {X_AOB: 0.99}}
"""


def test_the_yaml_sbr_gives_the_reference_orbits():
    reference = pd.read_csv(ROOT / "tests/reference/sbr_steady.csv")
    model = sweepx.load_model(ROOT / "configs/models/hybrid_sbr.yaml")
    given = {name: reference[name].to_numpy() for name in reference if name in model.parameters}
    computed = [name for name in reference if name not in given]
    got = solve(model, given, outputs=[*computed, "supplied_S_O2"])
    for name in computed:
        assert_allclose(got[name], reference[name], rtol=1e-4, err_msg=name)
    assert_array_equal(got["X_NOB"] == 0, reference.X_NOB == 0)
    # What is wasted was grown; and half of the tank is refilled with water that has no oxygen.
    grown = (48 / 14 / 0.18 - 1) * reference.X_AOB + (16 / 14 / 0.08 - 1) * reference.X_NOB
    assert_allclose(
        got["supplied_S_O2"] * got["cycle_time"], given["f_WAS"] * grown + given["DO"] / 2, rtol=1e-4
    )


def test_mass_is_kept_across_phases_of_every_kind(tmp_path):
    model = model_with(tmp_path, EVERY_KIND)
    got = {name: value[0] for name, value in solve(model, mode="cycles", cycles=4).items()}
    assert got["status"] == 0
    assert_allclose(got["liquid_volume"], 5, rtol=1e-9)
    assert_allclose(got["total_fed_liquid_volume"], 5, rtol=1e-9)
    assert_allclose(got["total_wasted_liquid_volume"], 0.2, rtol=1e-6)
    assert (got["total_wasted_X_NOB"] == 0).all() and (got["total_decanted_X_NOB"] == 0).all()
    assert (got["total_wasted_X_AOB"] > 0).all() and (got["total_decanted_X_AOB"] > 0).all()
    assert ((got["S_NH4"] > 5) & (got["S_NH4"] < 6)).all()  # The oxygen that is left takes a little more.
    for contents in (NITROGEN, COD):
        fed, decanted, wasted = (
            held(contents, got, f"total_{verb}_") for verb in ("fed", "decanted", "wasted")
        )
        supplied = contents.get("S_O2", 0) * got["total_supplied_S_O2"]
        gain = np.diff(5 * held(contents, got))
        assert_allclose(gain, (fed + supplied - decanted - wasted)[1:], atol=1e-5 * abs(decanted).max())


def test_step_feed_with_instant_phases_needs_no_state_for_the_volume():
    matrix = Matrix(
        components=TRACERS,
        processes={"decay": Process("S", {"S": -1})},
        derived={
            "S_between": Derived("S", phase="mix"),
            "first_volume": Derived("liquid_volume", phase="mix"),
        },
    )
    feed = Repeat([Phase("fill", volume=2), Phase("mix", duration=0.5)], times=2)
    draw = [Phase("waste", volume=1, retention={"X": 0.5}), Phase("settle"), Phase("decant", volume=3)]
    model = SBR(phases=[feed, *draw], volume=10, influent={"S": 20}, carriers=["CARRIED"]).model(matrix)
    assert list(model.states) == list(TRACERS)
    got = solve(model, mode="cycles", cycles=3)
    solute, between, ends = 1.0, [], []
    for _ in range(3):
        between.append((6 * solute + 2 * 20) / 8 * np.exp(-0.5))
        ends.append(solute := (8 * between[-1] + 2 * 20) / 10 * np.exp(-0.5))
    assert_allclose(got["S_between"][0], between, rtol=1e-5)
    assert_allclose(got["S"][0], ends, rtol=1e-5)
    assert_allclose(got["X"][0], 60 * 0.95 ** np.arange(3))
    assert_allclose(got["CARRIED"][0], 60)
    assert_allclose([got["first_volume"][0], got["liquid_volume"][0]], [[8] * 3, [10] * 3])


@pytest.mark.slow
def test_a_tank_that_runs_dry_unforeseen_fails_its_sample():
    matrix = Matrix(components=TRACERS, processes={}, parameters={"limit": 0.5})
    phases = [
        Phase("fill"),
        Phase("mix", duration=1),
        Phase("decant", flow=1, until="cycle_time >= 1 + limit"),
    ]
    got = solve(SBR(phases=phases).model(matrix), {"limit": [0.5, 2]}, mode="cycles", cycles=2)
    assert got["status"][0] == 0 and got["status"][1] != 0
    assert_allclose(got["liquid_volume"][0], 0.5)


@pytest.mark.slow
def test_the_orbit_with_intermittent_aeration_is_where_cycling_ends(tmp_path):
    model = model_with(tmp_path, GUIDE["sbr.yaml"].removeprefix("include: kinetics.yaml\n"))
    orbit = solve(model, {"mu_AOB_20": [0.9, 0.0]})
    assert orbit["status"].tolist() == [Status.OK, Status.GUARD_NEVER_REACHED]
    assert orbit["invasion_X_AOB"][0] == np.inf
    names = ["S_NO2", "S_NO3", "X_AOB", "X_NOB", "cycle_time", "supplied_S_O2"]
    cycled = solve(model, mode="cycles", cycles=2500, outputs=names)
    for name in names:
        assert_allclose(orbit[name][0], cycled[name][0, -1], rtol=1e-4, atol=1e-3, err_msg=name)


@pytest.mark.slow
def test_a_cycle_of_fixed_length_that_wastes_to_hold_an_srt():
    matrix = Matrix(
        parameters={"SRT": 240.0},
        components={"S": Component(), "X": Component(initial=50, particulate=True, population=True)},
        processes={"growth": Process("0.1 * monod(S, 2) * X", {"X": 1, "S": -2})},
        time_unit="h",
    )
    phases = [
        Phase("fill", flow=2, to=1),
        Phase("mix", until="S <= 1", duration="0.2 d"),
        Phase("settle", until="cycle_time >= 6"),
        Phase("waste", solids="cycle_time / SRT"),
        Phase("decant", fraction=0.5),
    ]
    got = solve(SBR(phases=phases, influent={"S": 101}).model(matrix), {"SRT": [48, 96]}, profile=5)
    assert_allclose(got["cycle_time"], 6)
    assert_allclose(got["X"], 0.5 * 100 / 2 * np.array([48, 96]) / 6, rtol=1e-5)
    assert_allclose(got["profile_liquid_volume"][0], [0.5, 1, 1, 1, 1], rtol=1e-6)


def test_wasting_more_than_all_solids_fails_the_sample(tmp_path):
    phases = "[fill, {mix: 0.25}, {waste: {solids: cycle_time / age}}, {decant: {to: 0.5}}]"
    model = model_with(tmp_path, f"parameters: {{age: 10}}\nreactor: {{sbr: {{phases: {phases}}}}}")
    found = solve(model, {"age": [10, 0.2]}, outputs=["X_AOB"], mode="cycles", cycles=2)
    assert list(found["status"]) == [Status.OK, Status.NOT_FINITE]


def step_fed(times, fill, low=5):
    """A decaying solute that is fed in several steps, with an aeration that differs from phase to phase."""
    matrix = Matrix(
        parameters={"pause": Parameter(0.1), "low": Parameter(5.0)},
        components=TRACERS | {"GAS": Component()},
        processes={"decay": Process("S", {"S": -1})},
        derived={"fed_twice": Derived("S * liquid_volume", phase="mix_2")},
    )
    steps = [
        Phase("fill", volume=0.125, **fill),
        Phase("mix", duration="pause"),
        Phase("fill", volume=0.125, influent={"S": 4}, **fill),
        Phase("aerate", duration=0.05, aeration={"GAS": {"kLa": 3, "saturation": 8}}),
    ]
    cycle = [Repeat(steps, times=times), Phase("aerate", duration=0.1), Phase("decant", to=low)]
    aeration = {"GAS": {"kLa": 1, "saturation": 8}}
    return SBR(phases=cycle, volume=10, influent={"S": 20}, aeration=aeration).model(matrix)


@pytest.mark.parametrize("filling", [0.02, pytest.param(None, marks=pytest.mark.slow)])
def test_repeated_phases_keep_their_names_volumes_and_feeds(filling):
    got = solve(step_fed(4, {"duration": filling}, "low"), mode="cycles", cycles=1, rtol=1e-8)
    mass, masses, time = 5.0, [], filling or 0
    for concentration, pause in 4 * [(20, 0.1), (4, 0.05)]:
        mass = mass * np.exp(-time) + 0.125 * concentration * (-np.expm1(-time) / time if time else 1)
        mass *= np.exp(-pause)
        masses.append(mass)
    assert_allclose(got["fed_twice"], masses[2], rtol=1e-6)
    assert_allclose(got["liquid_volume"], 6, rtol=1e-9)
    assert_allclose(got["S"], mass * np.exp(-0.1) / 6, rtol=1e-6)
    if not filling:
        deficit = 8 * 5.0  # In g. Each fill brings water without gas.
        for _ in range(4):
            deficit = (deficit + 8 * 0.25) * np.exp(-3 * 0.05)
        assert_allclose(got["GAS"], 8 - deficit * np.exp(-0.1) / 6, rtol=1e-6)


def test_the_rates_of_a_repeated_phase_can_be_read_by_its_name():
    model = step_fed(3, {"duration": 0.02})
    p = defaults(model)
    states = initial(model, p)
    gas = [rates(model, states | {"phase": name}, p)["GAS"] for name in ("aerate_3", "aerate_4", "mix_3")]
    assert gas == [3 * 8, 1 * 8, 0]


def test_the_traced_solver_does_not_grow_with_times():
    def size(jaxpr):
        return sum(1 + sum(map(size, jaxprs_in_params(equation.params))) for equation in jaxpr.eqns)

    def traced(times):
        problem = Problem(step_fed(times, {"duration": 0.02}), Solve(mode="cycles", cycles=1), ["S"])
        args = problem.args([problem.defaults[name] for name in problem.inputs], problem.shared)
        return jax.make_jaxpr(lambda y: problem.solver.cycles(y, None, args).values)(np.ones(problem.size))

    assert size(traced(8).jaxpr) == size(traced(2).jaxpr)


@pytest.mark.skipif(jax.__version__ != "0.10.2", reason="another release of JAX may trace in another way")
@pytest.mark.parametrize(
    ("fill", "low", "stored"),
    [
        ({"duration": 0.02}, 5, "a9bea12cba10d099"),
        ({}, 5, "6780171879d0eb59"),
        ({}, "low", "4d96059c43c5952f"),
    ],
)
def test_repeated_phases_keep_the_fingerprint_that_cubes_store(fill, low, stored):
    assert Problem(step_fed(2, fill, low), Solve()).fingerprint.startswith(stored)
