"""A tank, a film and a plant with a `period`."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad, solve_ivp
from solving import solve

import sweepx
from sweepx import (
    Biofilm,
    Component,
    Derived,
    Film,
    InputError,
    Matrix,
    Parameter,
    Plant,
    Process,
    Status,
    Tank,
)
from sweepx.formulas.formula import parse
from sweepx.modelling.settings import Series

DILUTION = 2.0
WAVE = "10 + a * sin(2 * pi * time / T)"


def decay(rate="k * S", **derived):
    return Matrix(
        parameters={"k": Parameter(3.0, "1/d"), "T": Parameter(0.5, "d"), "a": 4.0, "f": 2.0, "feed": 10.0},
        components={"S": Component("g/m3", initial=5), "G": Component("g/m3")},
        processes={"decay": Process(rate, {"S": -1, "G": -1})},
        derived=derived,
    )


def tank(influent=WAVE, matrix=None, period="T", **keys):
    keys = {"fixed": {"G": 2}} | keys
    return Tank(HRT=1 / DILUTION, influent={"S": influent}, period=period, **keys).model(matrix or decay())


def under_a_wave(t, k=3.0, T=0.5, a=4.0):
    """The periodic solution of `S' = D (10 + a sin(w t)) - (D + k) S`."""
    loss, w = DILUTION + k, 2 * np.pi / T
    return DILUTION * (10 / loss + a * (loss * np.sin(w * t) - w * np.cos(w * t)) / (loss**2 + w**2))


def under_a_square(on, off, k=3.0, feed=10.0):
    """The lowest and the highest `S`, if the tank is fed for the time `on` and then not for `off`."""
    loss = DILUTION + k
    highest = DILUTION * feed / loss * np.expm1(-loss * on) / np.expm1(-loss * (on + off))
    return highest * np.exp(-loss * off), highest


def test_a_linear_tank_under_a_sinusoid_has_the_closed_form():
    matrix = decay(
        mean_S=Derived("S", take="mean"),
        peak_demand=Derived("supplied_G", take="maximum"),
        per_decay="supplied_G / rate_decay + supplied_G",
    )
    random = np.random.default_rng(0)
    k, T, a = random.uniform(0.5, 6, 8), 10 ** random.uniform(-2, 1, 8), random.uniform(0, 9, 8)
    found = solve(tank(matrix=matrix), {"k": k, "T": T, "a": a}, profile=9, rtol=1e-8)
    assert not found["status"].any()
    profile = under_a_wave(np.linspace(0, 1, 9)[:, None] * T, k, T, a).T
    mean = 10 * DILUTION / (DILUTION + k)
    swing = a * DILUTION / np.hypot(DILUTION + k, 2 * np.pi / T)
    supplied = k * mean + 2 * DILUTION
    expected = {
        "S": profile[:, -1],
        "profile_S": profile,
        "cycle_time": T,
        "leading_multiplier": np.exp(-(DILUTION + k) * T),
        "mean_S": mean,
        # Amounts per time are means, also within a formula, while profiles and extremes see each moment.
        "rate_decay": k * mean,
        "supplied_G": supplied,
        "per_decay": supplied / (k * mean) + supplied,
        "profile_supplied_G": k[:, None] * profile + 2 * DILUTION,
        "peak_demand": supplied + k * swing,
    }
    for name, value in expected.items():
        assert_allclose(found[name], value, rtol=1e-6, atol=1e-8, err_msg=name)


@pytest.mark.slow
@pytest.mark.parametrize("fed", ["time % T < 0.3 * T", "cycle_time < 0.3 * T"])
def test_a_square_load_is_read_before_the_jump_that_ends_the_period(fed):
    matrix = decay(load=f"feed if {fed} else 0", highest=Derived("S", take="maximum"))
    T = np.array([0.1, 1 / 3, 1 / 48, 0.7, 1.0, 3.0])
    found = solve(tank("load", matrix), {"T": T}, profile=3)
    assert_allclose([found["S"], found["highest"]], under_a_square(0.3 * T, 0.7 * T), rtol=1e-5, atol=1e-8)
    assert_allclose(found["profile_load"], np.tile([10, 0, 0], (6, 1)))
    assert not found["load"].any()


@pytest.mark.slow
def test_cycles_reach_the_steady_state_and_a_steady_start_stays_there():
    model = tank("load", decay(load="feed if sin(2 * pi * time / T) > 0 else 0"))
    lowest, highest = under_a_square(0.25, 0.25)
    cycled = solve(model, mode="cycles", cycles=200)
    assert_allclose(cycled["S"][0, 20:], lowest, rtol=1e-5)
    assert_allclose(cycled["rate_decay"][0, 20:], 3 * 5 * DILUTION / (DILUTION + 3), rtol=1e-5)
    assert not cycled["load"].any()
    stopped = solve(model, mode="cycles", cycles=9, until=parse("time >= 2"), outputs=["until_cycle"])
    assert stopped["until_cycle"] == 4
    outputs = ["S", "rate_decay", "cycle_rate_decay"]
    run = solve(model, mode="times", times=[0, 0.25, 10, 10.25], start_steady=True, outputs=outputs)
    assert_allclose(run["S"][0], [lowest, highest] * 2, rtol=1e-5)
    assert_allclose(run["rate_decay"], 3 * run["S"])
    assert_allclose(run["cycle_rate_decay"], cycled["rate_decay"][0, -1], rtol=1e-5)


@pytest.mark.slow
def test_derivatives_by_the_period_are_those_of_the_closed_form():
    found = solve(tank(), outputs=["S", "rate_decay"], wrt=["T", "k"], rtol=1e-9)
    slopes = [under_a_wave(0, T=0.5 + 1e-20j).imag, under_a_wave(0, k=3 + 1e-20j).imag]
    assert_allclose(found["d:S"][0], 1e20 * np.array(slopes), rtol=1e-6)
    assert_allclose(found["d:rate_decay"][0], [0, 10 * DILUTION**2 / (DILUTION + 3) ** 2], atol=1e-6)


@pytest.mark.slow
def test_a_formula_that_stops_repeating_fails_its_sample():
    model = tank("10 if sin(2 * pi * f * time) > 0 else 0")
    found = solve(model, {"f": [2, 2, 2.001, 4, 2, 96], "T": [0.5, 0.75, 0.5, 0.5, 1, 1]}, outputs=["S"])
    assert found["status"].tolist() == [0, Status.BAD_PARAMETER, Status.BAD_PARAMETER, 0, 0, 0]
    half = 0.5 / np.array([2, 4, 2, 96])
    assert_allclose(found["S"][[0, 3, 4, 5]], under_a_square(half, half)[0], rtol=1e-5)


SQUARE = Series(np.array([0, 0.15]), {"feed": np.array([10.0, 0.0])}, repeat=0.5)


@pytest.mark.slow
def test_the_steady_state_follows_a_series_that_repeats_with_the_period():
    problem = {"series": SQUARE, "derived": {"last_feed": parse("feed")}}
    values, outputs = {"T": [0.5, 1.5, 0.75, 0.25]}, ["S", "rate_decay", "last_feed"]
    found = solve(tank("feed"), values, outputs=outputs, problem=problem)
    assert found["status"].tolist() == [0, 0, Status.BAD_PARAMETER, Status.BAD_PARAMETER]
    assert_allclose(found["S"][:2], under_a_square(0.15, 0.35)[0], rtol=1e-5)
    assert_allclose(found["rate_decay"][:2], 3 * 3 * DILUTION / (DILUTION + 3), rtol=1e-5)
    assert not found["last_feed"][:2].any()


@pytest.mark.slow
def test_a_steady_start_follows_the_series_only_if_that_fits_the_period():
    keys = {"mode": "times", "times": [0.0], "start_steady": True, "problem": {"series": SQUARE}}
    found = solve(tank("feed"), {"T": [0.5, 0.2]}, outputs=["S"], **keys)
    assert_allclose(found["S"][:, 0], [under_a_square(0.15, 0.35)[0], 4.0], rtol=1e-5)
    found = solve(tank("feed"), {"start.feed": 5.0}, outputs=["S"], **keys)
    assert_allclose(found["S"], 2.0, rtol=1e-5)


@pytest.mark.slow
def test_an_interpolated_series_gives_the_convolution():
    series = Series(
        np.array([0, 0.1, 0.4]), {"feed": np.array([2.0, 12.0, 6.0])}, interpolate=True, repeat=0.5
    )
    problem = {"series": series, "derived": {"last_feed": parse("feed")}}
    found = solve(tank("feed"), problem=problem, rtol=1e-8)

    def weighted(t):
        return DILUTION * np.interp(t, [0, 0.1, 0.4, 0.5], [2, 12, 6, 2]) * np.exp(-5 * (0.5 - t))

    assert_allclose(found["S"], quad(weighted, 0, 0.5, points=[0.1, 0.4])[0] / -np.expm1(-2.5), rtol=1e-6)
    assert_allclose(found["last_feed"], 2)


@settings(derandomize=True, max_examples=15, deadline=None)
@given(st.floats(1e-3, 30), st.integers(1, 200), st.floats(0.02, 0.98), st.floats(1e-6, 0.9))
def test_a_formula_is_accepted_if_and_only_if_a_whole_number_of_its_waves_fills_the_period(T, n, duty, more):
    def formulas(length):
        return [
            f"2 + sin(2 * pi * time / {length!r})",
            f"5 if cos(2 * pi * time / {length!r}) > {duty!r} else 0",
            f"S * (time % {length!r} < {duty * length!r})",
        ]

    for formula in formulas(T / n):
        assert tank(formula, period=T).period
    for formula in formulas(T / (n + more)):
        with pytest.raises(InputError, match="does not repeat with `period`"):
            tank(formula, period=T)


@pytest.mark.parametrize(
    "formula",
    ["10 if time < 300 else 20", "10 + 1e-4 * time", "10 + sin(2 * pi * time / 365)", "9 * (5 < time < 5.1)"],
)
def test_a_late_step_a_slow_drift_and_a_single_pulse_do_not_repeat(formula):
    with pytest.raises(InputError, match="does not repeat with `period`"):
        tank(formula)


def test_only_what_reaches_the_reactor_must_repeat_and_each_formula_is_checked_once():
    matrix = decay("k * S * warmth", angle="2 * pi * time / T", warmth="2 + sin(angle)", hours="24 * time")
    model = tank("10 * warmth", matrix)
    assert sum("must repeat" in constraint.message for constraint in model.constraints) == 1
    with pytest.raises(InputError, match=r"'24 \* time' does not repeat"):
        tank(matrix=decay(late=Derived("24 * time", take="mean")))


def test_a_vessels_own_parameters_count():
    matrix = decay("k * S * (2 + sin(2 * pi * f * time))")
    assert tank(10, matrix, period=0.2, parameters={"f": 5}).period
    with pytest.raises(InputError, match="does not repeat"):
        tank(10, matrix, parameters={"f": 5})


FILE = """
parameters: {k: 3, f: 48, T: 30 min}
components: {S: {unit: g/m3, initial: 5}}
derived:
  load: 10 if sin(2 * pi * f * time) > 0 else 0
processes: {decay: {rate: k * S, stoichiometry: {S: -1}}}
reactor:
  tank: {HRT: 0.5, influent: {S: 1 * load}, period: T}
"""


def written(folder, *changes):
    text = FILE
    for old, new in changes:
        text = text.replace(old, new)
    (folder / "m.yaml").write_text(text)
    return str(folder / "m.yaml")


def test_mistakes_have_one_message_with_their_place(tmp_path):
    with pytest.raises(
        InputError, match=r"m.yaml:5: '10 if .* does not repeat with `period` \(0.0138889 d\)"
    ):
        sweepx.load_model(written(tmp_path, ("30 min", "20 min")))
    with pytest.raises(InputError, match=r"m.yaml:8: `period` \(0\) must be above 0"):
        sweepx.load_model(written(tmp_path, ("period: T", "period: 0")))
    with pytest.raises(InputError, match=r"m.yaml:5\) must repeat with `period` \(T = 30, f = 50\)"):
        sweepx.check({"model": written(tmp_path), "grid": {"f": [48, 50]}})
    with pytest.raises(InputError, match="must repeat with `period`"):
        sweepx.check({"model": written(tmp_path), "continuation": {"vary": {"T": {"min": 30, "max": 60}}}})
    series = {"values": {"time": [0, 0.5], "k": [1, 2]}}
    with pytest.raises(InputError, match="the series needs `repeat`"):
        sweepx.check({"model": written(tmp_path), "series": series})
    with pytest.raises(InputError, match=r"the series repeats every 1 d, .* whole multiple of it \(T = 30\)"):
        sweepx.check({"model": written(tmp_path), "series": series | {"repeat": 1}})
    with pytest.raises(InputError, match="give the tank, biofilm or plant a `period`"):
        sweepx.check({"model": written(tmp_path, (", period: T", ""))})


@pytest.mark.slow
def test_continuation_sensitivity_and_a_fit_work_on_the_orbit(tmp_path):
    def run(name, **keys):
        return sweepx.run({"model": tank(), "audit": False} | keys, out=tmp_path / f"{name}.zarr")

    keys = {"vary": {"T": {"min": 0.1, "max": 2}}}
    curve = run("curve", continuation=keys, outputs=["S", "rate_decay"])["continuation"]
    T = curve["T"].values.ravel()
    assert np.isfinite(T).sum() > 3
    assert_allclose(curve["S"].values.ravel(), under_a_wave(0, T=T), rtol=1e-4)
    assert_allclose(curve["rate_decay"].values.ravel()[np.isfinite(T)], 12, rtol=1e-4)

    times = np.linspace(0, 0.45, 10)
    data = {"values": {"time": times.tolist(), "S": under_a_wave(times, k=1.7, a=6.0).tolist()}}  # synthetic
    fit = run("fit", fit={"data": data, "estimate": ["k", "a"], "starts": 2})["fit"]
    assert_allclose(fit["estimate"], [1.7, 6.0], rtol=1e-4)

    # The mean rate does not depend on the size of the wave.
    uncertain = {
        "parameters": {"k": {"uniform": {"min": 1, "max": 5}}, "a": {"uniform": {"min": 0, "max": 9}}}
    }
    indices = run("sobol", uncertain=uncertain, sobol={"n": 256}, outputs=["rate_decay"])["sobol"]
    assert_allclose(indices["rate_decay"].sel(statistic="ST", parameter=["k", "a"]), [1, 0], atol=0.03)


@pytest.mark.slow
def test_a_plants_means_and_loads_are_over_the_period():
    def flow(t):
        return 200 + 120 * np.sin(2 * np.pi * t)

    units = {
        "inflow": {"type": "influent", "flow": "200 + 120 * sin(2 * pi * time)", "concentrations": {"S": 10}},
        "first": {"type": "tank", "inlets": "inflow", "volume": 40, "fixed": {"G": 2}},
        "last": {"type": "tank", "inlets": "first", "volume": 60},
    }
    found = solve(Plant(units=units, leaving=["last"], period="24 h").model(decay()), rtol=1e-8)

    def rates(t, y):
        return [
            flow(t) / 40 * (10 - y[0]) - 3 * y[0],
            flow(t) / 60 * (y[0] - y[1]) - 3 * y[1],
            flow(t) * y[1],
            y[0],
        ]

    y = solve_ivp(rates, (0, 10), [5, 5, 0, 0], t_eval=[9, 10], rtol=1e-11, atol=1e-11).y
    load, mean_first = np.diff(y[2:]).ravel()
    assert_allclose(found["tank_S"][0], y[:2, 1], rtol=1e-6)
    assert_allclose(
        [found[name][0, 0] for name in ("mean_Q", "load_S", "mean_S")], [200, load, load / 200], 1e-6
    )
    assert_allclose(found["rate_decay"][0, 0], 3 * mean_first, rtol=1e-6)


@pytest.mark.slow
def test_a_film_under_intermittent_aeration_settles_on_its_orbit_and_its_means_balance():
    matrix = Matrix(
        components={
            "O": Component("g/m3", diffusivity=2e-4),
            "S": Component("g/m3", initial=5, diffusivity=1.5e-4),
            "X": Component("g/m3", initial=10, particulate=True),
        },
        processes={"growth": Process("2 * monod(S, 1) * monod(O, 0.3) * X", {"X": 1, "S": -4, "O": -9})},
    )
    model = Biofilm(
        HRT="3 h",
        period="2 h",
        influent={"S": 30},
        aeration={"O": {"kLa": "300 if cycle_time < 1 / 24 else 0", "saturation": 9}},
        film=Film(area=100, thickness="100 um", density=20000, cells=6, seed={"X": 1}),
    ).model(matrix)
    steady, cycled = solve(model), solve(model, mode="cycles", cycles=150)
    for name in ("S", "X", "film_S", "supplied_O", "flux_S", "film_rate_growth"):
        assert_allclose(steady[name], cycled[name][:, -1], rtol=1e-4, err_msg=name)
    assert_allclose(steady["flux_S"], 4 * steady["film_rate_growth"], rtol=1e-4)


@pytest.mark.slow
def test_the_emission_factor_is_a_ratio_of_means_and_the_chemistrys_settings_must_repeat(tmp_path):
    text = """
include: nitrogen
derived: {mean_emitted: {formula: emitted_N2O, take: mean}}
reactor:
  tank:
    {HRT: 1, SRT: 20, period: 6 h, aeration: {S_O2: {kLa: 60 + 50 * sin(8 * pi * time), saturation: 9}},
     influent: {S_NH4: 200 + 100 * sin(8 * pi * time), S_IC: 400, S_ALK: 32}}
"""
    (tmp_path / "m.yaml").write_text(text)
    outputs = ["EF_N2O", "N_load", "kLa_O2", "emitted_N2O", "mean_emitted"]
    found = solve(sweepx.load_model(tmp_path / "m.yaml"), mode="cycles", cycles=3, outputs=outputs)
    assert_allclose(found["N_load"], 200, rtol=1e-5)
    assert_allclose(found["kLa_O2"], 60, rtol=1e-5)
    assert_allclose(found["emitted_N2O"], found["mean_emitted"], rtol=1e-9)
    assert_allclose(found["EF_N2O"], 100 * found["mean_emitted"] / 200, rtol=1e-5)
    (tmp_path / "m.yaml").write_text(text + "chemistry: {temperature: 20 + sin(8 * pi * time)}\n")
    assert sweepx.load_model(tmp_path / "m.yaml").period
    (tmp_path / "m.yaml").write_text(text + "chemistry: {temperature: 20 + sin(time)}\n")
    with pytest.raises(InputError, match=r"m.yaml:8: '20 \+ sin\(time\)' does not repeat"):
        sweepx.load_model(tmp_path / "m.yaml")


@pytest.mark.slow
def test_bsm1_under_a_daily_influent_has_the_orbit_that_a_long_run_reaches(tmp_path):
    root = Path(sweepx.__file__).parent
    text = (
        (root / "models" / "bsm1.yaml").read_text().replace("    leaving:", "    period: 1 d\n    leaving:")
    )
    (tmp_path / "daily.yaml").write_text(text)
    hours = np.arange(24) / 24
    columns = {
        "Q0": 18446 + 5000 * np.sin(2 * np.pi * hours),
        "SNH_in": 31.56 - 9 * np.cos(2 * np.pi * hours),
    }
    problem = {"series": Series(hours, columns, interpolate=True, repeat=1.0)}  # synthetic
    keys = {"outputs": ["effluent_SNH", "mean_SNH", "load_TN", "EQ", "supplied_SO"], "problem": problem}
    model = sweepx.load_model(tmp_path / "daily.yaml")
    steady, cycled = (
        solve(model, rtol=1e-5, **keys),
        solve(model, mode="cycles", cycles=150, rtol=1e-5, **keys),
    )
    assert not steady["status"].any()
    for name in keys["outputs"]:
        assert_allclose(steady[name], cycled[name][:, -1], rtol=3e-4, err_msg=name)
