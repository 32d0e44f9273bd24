"""The SBR with a film of `configs/models/`: against SciPy, long cycling, differences and its own balances."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from solving import solve

import sweepx
from bench._film_sbr_by_scipy import COMPONENTS, FILE, STATES, FilmSBR

pytestmark = pytest.mark.slow

# With NOB, without them, and with a thin film that oxygen penetrates.
SETS = {
    "DO": [0.8, 0.15, 1.4, 0.3],
    "f_WAS": [0.005, 0.017, 0.015, 0.01],
    "thickness": [4e-4, 4e-4, 2e-4, 6e-4],
}
TIMED = {
    "- fill\n": "- fill: {duration: 20 min}\n",
    "- decant: {fraction: exchange}": "- settle: 1 h\n      - decant: {fraction: exchange, duration: 10 min}",
    "    aeration: {S_O2: DO}": "    fixed: {S_O2: DO}\n    totals: true",
}


@pytest.fixture(scope="module")
def model():
    return sweepx.load_model(FILE)


@pytest.fixture(scope="module")
def timed(tmp_path_factory):
    """The same reactor, which takes time to fill, to settle and to decant."""
    text, path = FILE.read_text("utf-8"), tmp_path_factory.mktemp("film") / "timed.yaml"
    for old, new in TIMED.items():
        assert old in text
        text = text.replace(old, new)
    path.write_text(text, "utf-8")
    return sweepx.load_model(path)


def by_scipy(model, values, index):
    defaults = {name: parameter.default for name, parameter in model.parameters.items()}
    return FilmSBR(SimpleNamespace(**defaults | {name: each[index] for name, each in values.items()}))


def test_a_cycle_under_scipy_returns_to_the_orbit(model):
    found = solve(model, SETS, outputs=[*STATES, "cycle_time", "washout_X_NOB"])
    assert not found["status"].any()
    assert found["washout_X_NOB"][:2].tolist() == [0, 1]
    for index in range(4):
        reactor = by_scipy(model, SETS, index)
        start = reactor.state(found, index)
        end, length = reactor.cycle(start, 1e-9)
        assert_allclose(end, start, rtol=2e-5, atol=1e-7)
        assert_allclose(length, found["cycle_time"][index], rtol=1e-5)
        # The film's solids change by about 1e-3 of themselves within a cycle.
        assert_allclose(end[8 + 4 * 16 : -2], start[8 + 4 * 16 : -2], rtol=1e-7, atol=1e-5)


def test_the_film_rests_while_the_tank_settles_and_has_more_area_while_it_fills(timed):
    found = solve(
        timed, SETS, outputs=[*STATES, "cycle_time"], mode="cycles", cycles=3, rtol=1e-8, atol=1e-11
    )
    for index in range(2):
        reactor = by_scipy(timed, SETS, index)
        p = reactor.p
        second, third = (reactor.state({n: found[n][:, cycle] for n in STATES}, index) for cycle in (1, 2))
        for state in (second, third):  # From after the decant, back to before the wasting.
            state[4:8] *= (1 - p.exchange) / (1 - p.f_WAS)
        end, reacting = reactor.cycle(second, 1e-9, filling=20 / 1440)
        assert_allclose(end, third, rtol=1e-5, atol=1e-7)
        assert_allclose(reacting + 70 / 1440, found["cycle_time"][index, 2], rtol=1e-6)


def test_nitrogen_and_cod_close_over_a_cycle_with_the_pore_water(timed):
    """Without anammox, whose N2 the model does not follow."""
    kinds = ["", "mean_", "total_fed_", "total_decanted_", "total_wasted_"]
    outputs = [kind + name for kind in kinds for name in COMPONENTS]
    outputs += ["film_thickness", "liquid_volume", "total_supplied_S_O2"]
    found = solve(timed, SETS | {"mu_max_AMX": 0.0}, outputs=outputs, mode="cycles", cycles=4, rtol=1e-8)
    nitrogen, cod = [0, 1, 1, 1, 0.083, 0.083, 0.058, 0.058], [-1, 0, -48 / 14, -64 / 14, 1, 1, 1, 1]
    for content in (nitrogen, cod):
        liquid, film, fed, decanted, wasted = (
            sum(share * found[kind + name] for share, name in zip(content, COMPONENTS, strict=True))
            for kind in kinds
        )
        stored = liquid * found["liquid_volume"] + 264 * found["film_thickness"] * film
        gained = fed - decanted - wasted + content[0] * found["total_supplied_S_O2"]
        assert_allclose(np.diff(stored), gained[:, 1:], atol=1e-5)


def test_the_orbit_is_where_long_cycling_ends(model):
    """With faster anammox and decay, so that 20,000 cycles are enough. The anammox wash out on the way."""
    values = {"mu_max_AMX": 0.2, "decay": 0.1, "f_WAS": 0.04, "DO": [0.5]}
    outputs = ["S_NO3", "X_AOB", "X_NOB", "mean_X_AOB", "mean_X_NOB", "mean_X_I"]
    orbit = solve(model, values, outputs=outputs)
    assert not orbit["status"].any()
    cycled = solve(model, values, outputs=outputs, mode="cycles", cycles=20_000, rtol=1e-3, atol=1e-6)
    for name in outputs:
        assert_allclose(cycled[name][:, -1], orbit[name], rtol=2e-3, atol=2e-3 * orbit[name].max() + 1e-6)


def test_derivatives_agree_with_differences(model):
    outputs, names = ["S_NO3", "X_AOB", "HRT", "mean_X_AMX"], ["DO", "f_WAS", "thickness"]
    exact = solve(model, SETS, outputs=outputs, wrt=names)
    for column, name in enumerate(names):
        value = np.array(SETS[name])
        up, down = (
            solve(model, SETS | {name: value * factor}, outputs=outputs, rtol=1e-9, atol=1e-12)
            for factor in (1.001, 0.999)
        )
        for output in outputs:
            difference, size = (up[output] - down[output]) / 0.002, exact[output].max()
            assert_allclose(exact[f"d:{output}"][:, column] * value, difference, 1e-3, 1e-5 * size)


def test_fluxes_and_rates_are_means_over_a_cycle_that_ends_without_reactions(timed):
    """On the orbit, the film passes on all the nitrate that it makes."""
    got = solve(timed, SETS, outputs=["flux_S_NO3", "film_rate_NOB", "film_rate_AMX"])
    made = got["film_rate_NOB"] / 0.08 + got["film_rate_AMX"] / 1.14
    assert made.min() > 1e-3
    assert_allclose(-got["flux_S_NO3"], made, rtol=1e-4)
