import numpy as np
import pytest
from gujer_helpers import COD, NITROGEN, defaults, held, initial, model_with, output, rates
from numpy.testing import assert_allclose
from scipy.optimize import fsolve
from scipy.special import i0, i1, k0, k1
from solving import solve

from sweepx import Biofilm, Component, Film, Matrix, Process, Solve
from sweepx.modelling.reactors.biofilm.grid import FilmGrid
from sweepx.problem.problem import Problem

WATER, THICKNESS, RADIUS, LAYER = 1.5e-4, 1e-4, 1.4e-4, 7e-6


def film_of(rate, cells, growth=0.0, **keys):
    matrix = Matrix(
        components={"S": Component(diffusivity=WATER), "X": Component(particulate=True)},
        processes={"uptake": Process(rate, {"S": -1, "X": growth})},
    )
    settings = {"thickness": THICKNESS, "boundary_layer": LAYER} | keys
    film = Film(area=1, density=1e4, seed={"X": 1}, suspended=False, cells=cells, **settings)
    return Biofilm(film=film, fixed={"S": 3}).model(matrix)


def settled(model, name="flux_S"):
    p = defaults(model)
    y = initial(model, p)
    profile = fsolve(
        lambda values: rates(model, y | {"film_S": values}, p)["film_S"], y["film_S"], full_output=True
    )[0]
    return output(model, name, y | {"film_S": profile}, p)


def test_zero_order_uptake_on_a_fibre():
    assert_allclose(settled(film_of("1.6 * X", 8, radius=RADIUS)), 2.171429, rtol=1e-6)


@pytest.mark.parametrize("grading", [1.0, 1.5])
def test_first_order_uptake_on_a_fibre_converges_to_the_bessel_solution_at_second_order(grading):
    modulus, outer = np.sqrt(3e4 / (0.8 * WATER)), RADIUS + THICKNESS
    inside, outside = modulus * RADIUS, modulus * outer
    value = k1(inside) * i0(outside) + i1(inside) * k0(outside)
    slope = modulus * (k1(inside) * i1(outside) - i1(inside) * k1(outside))
    exact = 3 / RADIUS / (value / (0.8 * WATER * slope * outer) + np.log1p(LAYER / outer) / WATER)
    keys = {"radius": RADIUS, "diffusivity_factor": 0.8}
    errors = [
        settled(film_of("3 * X * S", n, grading=grading ** (4 / n), **keys)) - exact for n in (8, 16, 32)
    ]
    assert abs(errors[-1]) < 1e-3 * exact
    assert_allclose(np.divide(errors[:-1], errors[1:]), 4, rtol=0.05)


def test_a_membrane_adds_its_resistance():
    model = film_of(0, 4, membrane={"S": {"concentration": 8, "transfer": 2}})
    assert_allclose(settled(model, "membrane_flux_S"), 5 / (1 / 2 + (THICKNESS + LAYER) / WATER))
    assert_allclose(settled(model), -settled(model, "membrane_flux_S"))


@pytest.mark.parametrize(
    "keys",
    [
        "thickness: 200 um, order: 1, boundary_layer: 20 um",
        "thickness: 200 um, radius: 0.1 mm, membrane: {S_O2: 8}, grading: 1.3, excluded: [S_NO3]",
        "initial_thickness: 2e-4, detachment: 500 * film_thickness^2, attachment: 0.01, mixing: 1e-9",
    ],
)
@pytest.mark.parametrize("shrinking", [False, True])
def test_mass_is_kept_through_the_moving_film(tmp_path, keys, shrinking):
    film = f"{{area: 100, density: 2e4, seed: {{X_AOB: 0.5, X_NOB: 0.5}}, cells: 6, {keys}}}"
    model = model_with(tmp_path, f"reactor: {{biofilm: {{film: {film}}}}}")
    p, random = defaults(model), np.random.default_rng(3)
    y = {
        name: (value + 1) * random.uniform(0.5, 1.5, np.shape(value))
        for name, value in initial(model, p).items()
    }
    y |= {"film_thickness": 1.9e-4, "film_growth": random.uniform(-1, 1, 6)}
    y["film_growth"][0] = -0.5 if shrinking else 0.5
    change = rates(model, y, p)
    assert (change["film_thickness"] < 0) == shrinking

    def inventory(step):
        moved = {name: value + step * change[name] for name, value in y.items()}
        volume = moved["film_thickness"] * (1 + moved["film_thickness"] / 2e-4 * ("radius" in keys))
        in_film = {n: output(model, f"mean_{n}", moved, p) if f"film_{n}" in y else 0 for n in COD | NITROGEN}
        return {name: moved[name] + 100 * volume * mean for name, mean in in_film.items()}

    supplied = 100 * output(model, "membrane_flux_S_O2", y, p) if "membrane" in keys else 0
    for contents in (NITROGEN, COD):
        gain = (held(contents, inventory(1e-6)) - held(contents, inventory(-1e-6))) / 2e-6
        assert_allclose(gain, contents.get("S_O2", 0) * supplied, atol=1e-5)
        assert abs(held(contents, change)) > 1


def test_an_edge_is_never_negative():
    values = np.random.default_rng(0).lognormal(0, 10, 12) * (np.arange(12) % 5 > 0)
    for grading in (0.7, 1, 1.5):
        edges = FilmGrid(Film(area=1, density=1, seed={}, cells=12, grading=grading)).edges(values, 1e-9)
        assert np.min(edges) >= 0


def test_a_film_grows_as_its_detachment_law_says():
    law = {"thickness": None, "initial_thickness": 1e-5, "detachment": "2000 * film_thickness^2"}
    times = np.array([2.0, 6.0, 40.0])
    got = solve(film_of("0.01 * X", 4, growth=50, **law), mode="times", times=times, rtol=1e-7, atol=1e-12)
    logistic = 2.5e-4 / (1 + 24 * np.exp(-0.5 * times))
    assert_allclose(got["film_thickness"][0], logistic, rtol=1e-5)
    assert_allclose(got["flux_X"][0], -1e4 * 2000 * logistic**2, rtol=1e-4)


def test_the_cost_of_a_step_grows_in_proportion_to_the_cells():
    def linear(cells):
        return Problem(film_of("X * S", cells, growth=0.1), Solve()).solver.roots.system.linear

    coarse, fine = linear(16), linear(64)
    assert fine.colours <= coarse.colours + 1
    assert fine.operations < 5 * coarse.operations


@pytest.mark.slow
def test_the_steady_film_is_where_a_long_run_ends_and_its_balances_close(tmp_path):
    film = "{area: 60, density: 2e4, seed: {X_AOB: 0.7, X_NOB: 0.3}, thickness: 150 um, cells: 12}"
    model = model_with(
        tmp_path,
        f"reactor: {{biofilm: {{HRT: 4 h, influent: {{S_NH4: 30}}, fixed: {{S_O2: 4}}, film: {film}}}}}",
    )
    steady, run = solve(model), solve(model, mode="times", times=[5000.0])
    for name in ("S_NH4", "S_NO2", "X_AOB", "mean_X_NOB", "film_thickness"):
        assert_allclose(steady[name], run[name][:, 0], rtol=1e-4, atol=1e-6, err_msg=name)
    assert_allclose(held(NITROGEN, steady), 30, rtol=1e-8)
    assert_allclose(6 * held(COD, steady), -steady["supplied_S_O2"], rtol=1e-8)


def test_an_algebraic_component_has_a_profile_that_obeys_its_equation():
    def model(rate, **components):
        components |= {name: Component(diffusivity=WATER, initial=3) for name in "ST"}
        matrix = Matrix(
            components=components | {"X": Component(particulate=True)},
            processes={"uptake": Process(rate, {"S": -1})},
            derived={"root": "sqrt(S + T)"},
        )
        film = Film(area=1, density=1e4, seed={"X": 1}, thickness=THICKNESS, cells=4)
        return Biofilm(film=film).model(matrix)

    implicit, direct = model("X * A", A=Component(algebraic="A^2 - S - T", initial=1)), model("X * root")
    p = defaults(direct)
    y = initial(implicit, p) | {"film_S": np.arange(1.0, 5.0), "film_A": np.sqrt(np.arange(4.0, 8.0))}
    assert implicit.states["film_A"].algebraic and "flux_A" not in implicit.outputs
    assert_allclose(rates(implicit, y, p)["film_A"], 0, atol=1e-14)
    assert_allclose(rates(implicit, y | {"film_A": np.zeros(4)}, p)["film_A"], -np.arange(4, 8))
    assert_allclose(rates(implicit, y, p)["film_S"], rates(direct, y, p)["film_S"])


def test_a_film_in_an_sbr_has_no_fluxes_while_nothing_reacts(tmp_path):
    film = "{area: 60, density: 2e4, seed: {X_AOB: 1}, thickness: 150 um, cells: 4, membrane: {S_O2: 5}}"
    phases = "[fill, aerate: 2 h, settle: 1 h, decant: {fraction: 0.5}]"
    model = model_with(
        tmp_path, f"reactor: {{sbr: {{aeration: {{S_O2: 2}}, phases: {phases}, film: {film}}}}}"
    )
    p = defaults(model)
    y = {name: value + 1 for name, value in initial(model, p).items()} | {"S_NH4": 9.0}
    rate = next(name for name in model.outputs if name.startswith("film_rate_"))
    for name in ("flux_S_NH4", "membrane_flux_S_O2", rate):
        assert output(model, name, y | {"phase": "aerate"}, p) != 0
        assert output(model, name, y | {"phase": "settle"}, p) == 0
