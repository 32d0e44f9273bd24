import csv
import dataclasses
import pickle

import numpy as np
import pytest
from gujer_helpers import COD, NITROGEN, ROOT, defaults, held, initial, model_with, output, rates
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq
from solving import solve

from sweepx import (
    SBR,
    Biofilm,
    Component,
    Derived,
    Film,
    InputError,
    Matrix,
    Parameter,
    Phase,
    Plant,
    Process,
    load_matrix,
)
from sweepx.problem.problem import Problem

WATER = 1.5e-4
ONE = {"radius": 1e-3, "fraction": 0.1}
SEED = "density: 2e4, seed: {X_AOB: 0.5, X_NOB: 0.5}"
TWO = "[{radius: 0.2 mm, fraction: 0.02}, {radius: 0.6 mm, fraction: 0.05}]"


def reference(name):
    with (ROOT / "tests/reference" / name).open() as file:
        rows = list(csv.DictReader(file))
    return {row.pop("case"): {key: float(cell) for key, cell in row.items() if cell} for row in rows}


def columns(rows):
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


def uptake(rate, growth=0.0, diffusivity=WATER, **parameters):
    return Matrix(
        parameters=parameters,
        components={"S": Component(diffusivity=diffusivity), "X": Component(particulate=True)},
        processes={"uptake": Process(rate, {"S": -1, "X": growth})},
    )


def granules(sizes=ONE, **keys):
    return Film(granules=sizes, density=1e4, seed={"X": 1}, suspended=False, **keys)


def solute_rates(model):
    """The rates of the solute's states as a function of one vector, and the states of such a vector."""
    p = defaults(model)
    y = initial(model, p)
    shape, names = y["film_S"].shape, [name for name in ("film_S", "S") if name in y]

    def states(vector):
        return y | {"film_S": vector[: np.prod(shape)].reshape(shape)} | dict.fromkeys(names[1:], vector[-1])

    def change(vector):
        found = rates(model, states(vector), p)
        return np.concatenate([np.ravel(found[name]) for name in names])

    return change, states, sum(np.size(y[name]) for name in names)


def linear_system(change, size):
    constant = change(np.zeros(size))
    return np.transpose([change(unit) - constant for unit in np.eye(size)]), constant


def settled(model, linear=True):
    """A function that gives a state or an output, once the solute is at rest."""
    change, states, size = solute_rates(model)
    if linear:
        matrix, constant = linear_system(change, size)
        y = states(np.linalg.solve(matrix, -constant))
    else:
        y = states(solve_ivp(lambda t, v: change(v), (0, 0.01), np.zeros(size), "LSODA").y[:, -1])
    return lambda name: y[name] if name in y else output(model, name, y, defaults(model))


def effectiveness(modulus):
    return 3 * (modulus / np.tanh(modulus) - 1) / modulus**2


@pytest.mark.parametrize("modulus", [0.1, 1, 3, 10, 30])
def test_first_order_uptake_converges_to_the_closed_form_at_second_order_on_the_default_grid(modulus):
    k = modulus**2 * 0.8 * WATER / 1e-6
    exact = k * 1e-3 / 3 / (1 / effectiveness(modulus) + k * 1e-3 / (3 * WATER * (1 / 1e-5 + 1 / 1e-3)))
    films = [granules(cells=n, diffusivity_factor=0.8, boundary_layer=1e-5) for n in (16, 32, 64)]
    models = [Biofilm(film=film, fixed={"S": 1}).model(uptake(f"{k} * S")) for film in films]
    errors = [settled(model)("flux_S") / exact - 1 for model in models]
    assert abs(errors[1]) < 1e-2
    assert_allclose(np.divide(errors[:-1], errors[1:]), 4, rtol=0.1)


@pytest.mark.parametrize("concentration", [0.2, 1, 4])
def test_zero_order_uptake_leaves_a_core_without_substrate(concentration):
    core = brentq(lambda x: 1 - 3 * x**2 + 2 * x**3 - 6 * WATER * concentration / (2e4 * 5e-4**2), 0, 1)
    film = granules({"radius": "0.5 mm", "fraction": "10 %"})
    model = Biofilm(film=film, fixed={"S": concentration}).model(uptake("2e4 * min(S / 1e-3, 1)"))
    assert_allclose(settled(model, linear=False)("flux_S"), (1 - core**3) * 2e4 * 5e-4 / 3, rtol=5e-3)


def test_a_sphere_fills_by_diffusion_as_the_series_says():
    model = Biofilm(film=granules(), fixed={"S": 1}).model(uptake(0))
    change, states, size = solute_rates(model)
    matrix, _ = linear_system(change, size)
    for time, mean in ((0.01, 0.308514), (0.1, 0.770479)):
        profile = 1 - expm(matrix * time * 1e-6 / WATER) @ np.ones(size)
        assert_allclose(output(model, "mean_S", states(profile), defaults(model)), mean, rtol=2e-3)


@pytest.mark.parametrize(
    "row", reference("granule_first_order.csv").values(), ids=reference("granule_first_order.csv")
)
def test_a_tank_of_size_classes_matches_the_closed_form(row):
    numbers = [number for number in "12" if f"granule_radius_{number}" in row]
    sizes = [{key: row[f"granule_{key}_{number}"] for key in ("radius", "fraction")} for number in numbers]
    film = granules(sizes, diffusivity_factor=row["diffusivity_factor"], boundary_layer=row["boundary_layer"])
    tank = Biofilm(film=film, HRT=row["HRT"], influent={"S": row["S_in"]})
    got = settled(tank.model(uptake(f"{row['k']} * S", diffusivity=row["D"])))
    assert_allclose(got("S"), row["S"], rtol=1e-2)
    for name in ("mean_S", "flux_S"):
        assert_allclose(got(f"class_{name}"), [row[f"{name}_{number}"] for number in numbers], rtol=1e-2)
    consumed = (row["S_in"] - got("S")) / row["HRT"]
    assert_allclose(got("flux_S") * got("film_area"), consumed)
    assert_allclose(got("film_rate_uptake") * got("film_area"), consumed)
    assert_allclose(row["k"] * got("mean_S") * got("film_fraction"), consumed)


def test_only_granules_are_graded_by_default():
    def widths(film):
        depths = Biofilm(film=film).model(uptake(0)).dimensions["depth"].values
        return np.diff(depths)

    graded = widths(pickle.loads(pickle.dumps(dataclasses.replace(granules(), order=1))))
    assert_allclose(graded[1:] / graded[:-1], 1.1)
    assert_allclose(widths(granules(grading=1)), 1 / 32)
    assert_allclose(widths(Film(area=1, thickness=1e-3, density=1, seed={"X": 1})), 1 / 32)
    assert all(np.all(np.diff(widths(granules(cells=cells))) > 0) for cells in (3, 512))


def disturbed(model, random, shrinking=False):
    """States far from any balance, in which the granules grow or shrink."""
    p = defaults(model)
    y = {}
    for name, value in initial(model, p).items():
        if name.endswith("film_thickness"):
            y[name] = 0.95 * value
        elif name.endswith("film_growth"):
            y[name] = random.uniform(-1, 1, np.shape(value))
            y[name][0] = -0.5 if shrinking else 0.5
        else:
            y[name] = (value + 1) * random.uniform(0.5, 1.5, np.shape(value))
    return y, p


def test_equal_classes_have_the_rates_and_outputs_of_one(tmp_path):
    def model(sizes):
        keys = "cells: 5, attachment: 0.01, mixing: 1e-9, detachment: 9 * film_thickness^2, excluded: S_NO3"
        return model_with(tmp_path, f"reactor: {{biofilm: {{film: {{granules: {sizes}, {SEED}, {keys}}}}}}}")

    one = model("{radius: 1 mm, fraction: 0.1}")
    two = model("[{radius: 1 mm, fraction: 0.04}, {radius: 1 mm, fraction: 0.06}]")
    y, p = disturbed(one, np.random.default_rng(0))
    twice = {name: np.stack([v, v], -1) if name.startswith("film_") else v for name, v in y.items()}
    of_two = rates(two, twice, p)
    for name, rate in rates(one, y, p).items():
        assert_allclose(of_two[name], np.stack([rate, rate], -1) if name.startswith("film_") else rate, 1e-11)
    for name in one.outputs:
        assert_allclose(output(two, name, twice, p), output(one, name, y, p), rtol=1e-12, err_msg=name)


REACTORS = {
    "tank": "biofilm: {film: FILM}",
    "sbr": "sbr: {volume: 9, totals: true, influent: {S_NH4: 30}, film: FILM, "
    "phases: [fill: 1 h, mix: 1 h, decant: {fraction: 0.5}]}",
    "plant": "plant: {units: {feed: {type: influent, flow: 4, concentrations: {S_NH4: 30}}, "
    "first: {type: biofilm, inlets: feed, volume: 3, film: FILM}}, leaving: first}",
}


@pytest.mark.parametrize("shrinking", [False, True])
@pytest.mark.parametrize(
    "keys",
    [
        "granules: {radius: 0.4 mm, fraction: 0.1}, boundary_layer: 20 um, excluded: [S_NO3]",
        f"granules: {TWO}, detachment: 500 * film_thickness^2, attachment: 0.01, mixing: 1e-9",
    ],
    ids=["held", "free"],
)
@pytest.mark.parametrize("reactor", REACTORS)
def test_mass_is_kept_while_the_radius_changes(tmp_path, reactor, keys, shrinking):
    text = REACTORS[reactor].replace("FILM", f"{{{keys}, {SEED}, cells: 6}}")
    model = model_with(tmp_path, f"reactor: {{{text}}}")
    y, p = disturbed(model, np.random.default_rng(3), shrinking)
    prefix, full = {"tank": ("", 1), "sbr": ("", 9), "plant": ("first_", 3)}[reactor]
    phase = {"phase": "fill"} if reactor == "sbr" else {}
    y |= {"liquid_volume": 5.0} if phase else {}
    change = rates(model, y | phase, p)
    assert np.all((change[f"{prefix}film_thickness"] < 0) == shrinking)

    def inventory(step):
        moved = {name: value + step * change.get(name, 0) for name, value in y.items()} | phase
        solid = full * output(model, f"{prefix}film_fraction", moved, p)
        return {
            name: moved[prefix + name] * moved.get("liquid_volume", full)
            + (solid * output(model, f"{prefix}mean_{name}", moved, p) if f"{prefix}film_{name}" in y else 0)
            for name in COD | NITROGEN
        }

    for contents in (NITROGEN, COD):
        # A complex step gives the derivative to rounding.
        gain = held(contents, inventory(1e-30j)).imag / 1e-30
        fed = 0.0
        if reactor == "sbr":
            fed = change["liquid_volume"] * 30 * contents.get("S_NH4", 0)
        elif reactor == "plant":
            fed = 4 * (30 * contents.get("S_NH4", 0) - held(contents, y, prefix))
        moving = abs(held(contents, change, prefix))
        assert moving > 1
        assert_allclose(gain, fed, atol=1e-11 * full * moving)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("area: 100", "cannot have `area` beside"),
        ("thickness: 1 mm", "cannot have `thickness` beside"),
        ("radius: 1 mm", "cannot have `radius` beside"),
        ("membrane: {S_O2: 5}", "cannot have `membrane` beside"),
        ("initial_thickness: 0.1", "A plain number is in m"),
        ("granules: {radius: 0.5, fraction: 0.1}", r"`radius` \(0.5\) is over 20 mm"),
        ("granules: {radius: 0, fraction: 0.1}", "must be above 0"),
        ("granules: {radius: 1 mm, fraction: 10}", r"`fraction` \(10\) cannot be above 1"),
        ("granules: {radius: 1 mm, fraction: -0.1}", "cannot be negative"),
        ("granules: {radius: 1 mm, fraction: 0}", "there are no granules"),
        ("granules: {radius: 1 mm, fraction: S_NH4}", "can depend on parameters only"),
        ("granules: [{radius: 1 mm, fraction: 0.6}, {radius: 2 mm, fraction: 0.6}]", r"\(0.6 \+ 0.6\)"),
        ("granules: {radius: 1 mm}", "needs the key 'fraction'"),
        ("granules: {diameter: 1 mm, fraction: 0.1}", "unknown key 'diameter'"),
        ("granules: {radius: 1 mm, fraction: 0.1, max_radius: 0.5 mm}", "cannot be below"),
        ("granules: {radius: [1 mm, 2 mm], fraction: 0.1}", "must be a number or a formula"),
        ("granules: 1 mm", "takes a radius and a fraction"),
        ("granules: []", "takes a radius and a fraction"),
        (
            f"granules: [{'{radius: 1 mm, fraction: 0.01}, ' * 17}]",
            "17 size classes of 32 cells are too many",
        ),
        (
            "granules: [{radius: 1 mm, fraction: 0.1}, {radius: 1 mm, fraction: 0.1, max_radius: 2 mm}]"
            "\n      detachment: 1e-6",
            "to every size class or to none",
        ),
    ],
)
def test_bad_granules_are_refused_at_their_line(tmp_path, keys, message):
    lines = [keys, "density: 2e4", "seed: {X_AOB: 1}"]
    lines += ["granules: {radius: 1 mm, fraction: 0.1}"] * (not keys.startswith("granules"))
    with pytest.raises(InputError, match=message) as caught:
        model_with(tmp_path, "reactor:\n  biofilm:\n    film:\n      " + "\n      ".join(lines))
    assert f"model.yaml:{4 if keys == 'granules: []' else 5}" in str(caught.value)


def test_a_film_needs_an_area_or_granules():
    with pytest.raises(InputError, match="'area', or else 'granules'"):
        Film(density=1, seed={"X": 1}, thickness=1e-4)


def test_films_in_a_plant_have_their_own_classes():
    def unit(inlet, count):
        film = {"granules": [ONE] * count, "density": 1, "seed": {"X": 1}}
        return {"type": "biofilm", "inlets": inlet, "volume": 1, "film": film}

    units = {"feed": {"type": "influent", "flow": 1}, "a": unit("feed", 2), "b": unit("a", 3)}
    model = Plant(units=units, leaving=["b"]).model(uptake("S"))
    assert model.states["a_film_S"].dims == ("depth", "size_class")
    assert model.states["b_film_S"].dims == ("depth", "b_size_class")
    assert model.outputs["b_class_flux_S"].dims == ("b_size_class",)


def test_a_step_costs_what_a_flat_film_does_and_grows_in_proportion_to_the_classes():
    def linear(film):
        model = Biofilm(film=film, HRT=1).model(uptake("X * S", growth=0.1))
        return Problem(model, model.solve).solver.roots.system.linear

    flat = linear(dataclasses.replace(granules(cells=16), granules=None, area=1, thickness=1e-3))
    one, four = linear(granules(cells=16)), linear(granules([ONE] * 4, cells=16))
    assert one.colours == flat.colours
    assert one.operations <= 1.05 * flat.operations
    assert four.operations <= 4.4 * one.operations


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sizes", "keys", "start", "end"),
    [
        ({}, {"detachment": "500 * film_thickness^2"}, 1e-4, None),
        ({"max_radius": 2e-4}, {"detachment": "500 * film_thickness^2"}, 1e-4, 2e-4),
        ({"max_radius": 2e-4}, {}, 1e-4, 2e-4),
        ({}, {"initial_thickness": 5e-5}, 5e-5, 1e-4),
    ],
)
def test_a_fixed_number_of_granules_grows_as_the_closed_form_says(sizes, keys, start, end):
    film = granules({"radius": 1e-4, "fraction": 1e-3} | sizes, cells=4, **keys)
    model = Biofilm(film=film, fixed={"S": 1}).model(uptake("0.01 * X", growth=60))
    times = np.array([1.0, 3.0, 80.0])
    got = solve(model, mode="times", times=times, rtol=1e-7, atol=1e-12)
    loss = 500 * ("detachment" in keys) / 0.2
    radius = np.minimum(1 / (loss + (1 / start - loss) * np.exp(-0.2 * times)), end or np.inf)
    assert_allclose(got["film_thickness"][0], radius, rtol=1e-5)
    assert_allclose(got["film_fraction"][0], 1e-3 * (radius / 1e-4) ** 3, rtol=3e-5)
    assert_allclose(got["mean_X"][0], 1e4, rtol=1e-6)


@pytest.mark.slow
def test_the_orbit_of_a_granular_sbr_matches_the_eigenfunctions():
    table = columns(list(reference("granule_sbr.csv").values()))
    expected = {name: table.pop(name) for name in ("S", "mean_S", "S_after_fill")}
    parameters = {name: values[0] for name, values in table.items()}
    matrix = Matrix(
        parameters=parameters,
        components={"S": Component(diffusivity="D"), "X": Component(particulate=True)},
        processes={"uptake": Process("k * S", {"S": -1})},
        derived={"S_after_fill": Derived("S", phase="fill")},
    )
    sizes = {"radius": "granule_radius", "fraction": "granule_fraction"}
    film = granules(sizes, diffusivity_factor="diffusivity_factor", boundary_layer="boundary_layer")
    phases = [
        Phase("fill", duration="t_fill"),
        Phase("mix", duration="t_react"),
        Phase("decant", fraction="exchange"),
    ]
    got = solve(SBR(phases=phases, influent={"S": "S_in"}, film=film).model(matrix), table)
    assert not got["status"].any()
    for name, values in expected.items():
        assert_allclose(got[name], values, rtol=2e-3, err_msg=name)


@pytest.mark.slow
def test_a_filling_tank_follows_the_closed_form_without_storage():
    film = granules({"radius": 2e-5, "fraction": 1e-5}, cells=32)
    phases = [Phase("fill", duration=0.1), Phase("decant", fraction=0.6)]
    sbr = SBR(phases=phases, influent={"S": 100}, initial={"S": 7}, film=film)
    times = np.array([0.02, 0.09])
    got = solve(sbr.model(uptake("1.5e6 * S")), mode="times", times=times, rtol=1e-6)
    flow, clearance = 6.0, 1.5e6 * effectiveness(2.0) * 1e-5
    level = 100 * flow / (flow + clearance)
    exact = level + (7 - level) * (0.4 / (0.4 + flow * times)) ** (1 + clearance / flow)
    assert_allclose(got["S"][0], exact, rtol=1e-3)


def nitritation_and_anammox(cells, free, **tank):
    """The model of `granule_pna.csv`, with the inputs of its first row."""
    inputs = dict(list(reference("granule_pna.csv")["base"].items())[:9])
    solutes = {"S_O2": 2.2e-4, "S_NH4": 1.7e-4, "S_NO2": 1.6e-4, "S_NO3": 1.6e-4}
    anammox = "0.073 * inhibition(S_O2, 0.01) * monod(S_NH4, 0.03) * monod(S_NO2, 0.005) * X_AMX"
    matrix = Matrix(
        parameters=inputs | {"mu_max_AOB": Parameter(1.36)},
        components={name: Component(diffusivity=value) for name, value in solutes.items()}
        | {name: Component(particulate=True, population=name != "X_I") for name in ("X_AOB", "X_AMX", "X_I")},
        processes={
            "AOB": Process(
                "mu_max_AOB * monod(S_O2, 0.3) * monod(S_NH4, 1.1) * X_AOB",
                {"X_AOB": 1, "S_O2": 1 - 48 / 14 / 0.2, "S_NH4": -1 / 0.2, "S_NO2": 1 / 0.2},
            ),
            "AMX": Process(
                anammox, {"X_AMX": 1, "S_NH4": -1 / 0.17, "S_NO2": -1 / 0.17 - 14 / 16, "S_NO3": 14 / 16}
            ),
            "AOB decay": Process("0.068 * X_AOB", {"X_AOB": -1, "X_I": 1}),
            "AMX decay": Process("0.0026 * X_AMX", {"X_AMX": -1, "X_I": 1}),
        },
    )
    film = Film(
        granules={"radius": "granule_radius", "fraction": "granule_fraction"},
        detachment="k_det * film_thickness^2" if free else None,
        density=5e4,
        seed={"X_AOB": "seed_AOB", "X_AMX": "1 - seed_AOB"},
        boundary_layer="boundary_layer",
        diffusivity_factor=0.8,
        suspended=False,
        cells=cells,
    )
    keys = {"influent": {"S_NH4": "S_NH4_in"}, "aeration": {"S_O2": "DO"}, "initial": {"S_NH4": 10}}
    return Biofilm(film=film, HRT="HRT", **keys, **tank).model(matrix)


@pytest.mark.slow
@pytest.mark.parametrize("free", [False, True])
def test_nitritation_and_anammox_match_the_reference(free):
    table = columns([row for row in reference("granule_pna.csv").values() if (row["k_det"] > 0) == free])
    model = nitritation_and_anammox(128, free, duration="duration")
    inputs = {name: table.pop(name) for name in list(table) if name in model.parameters}
    got = solve(model, inputs, outputs=list(table), mode="end")
    assert not got["status"].any()
    for name, values in table.items():
        tolerance = {"rtol": 0.02, "atol": 0.02} if name.startswith("S_") else {"rtol": 3e-3}
        assert_allclose(got[name], values, **tolerance, err_msg=name)


@pytest.mark.slow
@pytest.mark.parametrize("free", [False, True])
def test_derivatives_agree_with_finite_differences(free):
    model = nitritation_and_anammox(8, free, duration=20)
    wrt, outputs = ["granule_radius", "granule_fraction", "mu_max_AOB"], ["S_NH4", "mean_X_AOB", "film_area"]
    settings = {"outputs": outputs, "mode": "end", "rtol": 1e-9, "atol": 1e-12}
    got = solve(model, {"k_det": 5.0}, wrt=wrt, **settings)
    at = np.array([model.parameters[name].default for name in wrt])
    moved = at * (1 + 1e-4 * np.vstack([np.eye(3), -np.eye(3)]))
    runs = solve(model, dict(zip(wrt, moved.T, strict=True)) | {"k_det": 5.0}, **settings)
    for name in outputs:
        elasticities = (runs[name][:3] - runs[name][3:]) / 2e-4 / got[name]
        assert_allclose(got[f"d:{name}"][0] * at / got[name], elasticities, rtol=1e-3, atol=1e-5)


@pytest.mark.slow
def test_a_steady_granule_is_where_a_long_run_ends():
    model = nitritation_and_anammox(16, False)
    values = {"DO": [0.2, 0.5, 1.0, 0.3, 1.0], "granule_radius": [7.5e-4, 7.5e-4, 7.5e-4, 3e-4, 1.5e-3]}
    outputs = ["S_NH4", "S_NO2", "mean_X_AOB", "mean_X_AMX", "mean_X_I", "film_thickness"]
    steady = solve(model, values, outputs=outputs)
    run = solve(model, values, outputs=outputs, mode="times", times=[1e6])
    assert not steady["status"].any()
    for name in outputs:
        assert_allclose(steady[name], run[name][:, 0], rtol=1e-3, err_msg=name)


@pytest.mark.slow
def test_a_flat_film_whose_nitrite_runs_out_takes_few_steps():
    """Rates that are flat below 0 would keep the steps microseconds short."""
    matrix = load_matrix(ROOT / "configs" / "models" / "granular_tank.yaml")
    seed = {"X_AOB": 0.2, "X_NOB": 0.05, "X_AMX": 0.75}
    film = Film(area=300, thickness=1e-3, density=5e4, seed=seed, grading=1.1, suspended=False)
    keys = {"HRT": "HRT", "duration": "age", "aeration": {"S_O2": "DO"}, "influent": {"S_NH4": "S_NH4_in"}}
    outputs = ["S_NH4", "S_NO2", "S_NO3", "S_N2"]
    settings = {"outputs": outputs, "mode": "end", "rtol": 1e-4, "atol": 1e-6, "max_steps": 2000}
    got = solve(Biofilm(film=film, **keys).model(matrix), {"DO": np.linspace(0.05, 1.6, 8)}, **settings)
    assert not got["status"].any()
    assert_allclose(sum(got[name] for name in outputs), 300, rtol=1e-3)


@pytest.mark.parametrize("key", ["thickness", "boundary_layer"])
def test_a_length_that_was_meant_in_micrometres_gets_a_warning(key, capsys):
    matrix = load_matrix(ROOT / "configs" / "models" / "granular_tank.yaml")
    film = Film(area=300, density=5e4, seed={"X_AOB": 1}, **{"thickness": 1e-3, key: 271})
    Biofilm(film=film, HRT=1).model(matrix)
    assert f"`{key}` (271.0) is 271 m" in capsys.readouterr().err
