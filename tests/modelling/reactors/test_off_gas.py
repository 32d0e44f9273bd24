"""Stripping and dosing: closed forms, and the balances of every reactor with the off-gas counted."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from gujer_helpers import defaults
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from solving import solve

import sweepx
from bench import _nitrogen_by_scipy as by_scipy
from sweepx import SBR, Batch, Biofilm, Chemistry, Component, Film, Matrix, Phase, Plant, Tank

NITROGEN = sweepx.load_matrix("nitrogen")
CONTENTS = NITROGEN.composition(NITROGEN.nominal())
FEED = {"S_NH4": 300, "S_NO2": 20, "S_IC": 300, "S_ALK": 24, "S_S": 50, "X_S": 40}
FILM = Film(area=100, thickness=2e-4, density=4e4, seed={"X_AOB": 0.4, "X_AMX": 0.6}, cells=4)
AERATIONS = [{"S_O2": 1.5}, {"S_O2": {"kLa": 200}}]
SIDESTREAM = Path(__file__).parents[3] / "configs" / "models" / "sidestream_sbr.yaml"


class Moment(SimpleNamespace):
    """The states of a model, through which its outputs can be read too."""

    def __getattr__(self, name):
        if name not in self._model.outputs:
            raise AttributeError(name)
        return self._model.outputs[name].function(0.0, self, self._p)


def moment(model, seed, p):
    random = np.random.default_rng(seed)
    states = {}
    for name, state in model.states.items():
        first = np.asarray(state.initial(p), float)
        states[name] = (first + (not name.endswith("film_thickness"))) * random.uniform(0.7, 1.3, first.shape)
    return Moment(**states, _model=model, _p=p)


def amounts(concentrations):
    """COD, N, C and charge."""
    return np.array(
        [
            sum(share * concentrations.get(name, 0.0) for name, share in holders.items())
            for holders in CONTENTS.values()
        ]
    )


def from_outside(read, dosed):
    """By component, what aeration and dosing bring, less the off-gas. `read` gives an output by its name."""
    gained = {"S_O2": read("supplied_S_O2"), "S_IC": -read("emitted_CO2"), "S_NH4": -read("emitted_NH3")}
    gained |= {"S_N2O": -read("emitted_N2O"), "S_NO": -read("emitted_NO")}
    # The ammonia leaves without its proton, so the off-gas has no charge.
    return gained | {"S_ALK": (read("supplied_S_ALK") if dosed else 0.0) - read("emitted_NH3") / 14}


def carbonated(**more):
    components = {"O": Component("g O2/m3", composition={"COD": -1}), "ALK": Component("mol/m3", initial=5)}
    components |= {"IC": Component("g C/m3", initial=100), "G": Component("g/m3", initial=3)}
    chemistry = {
        "temperature": 20,
        "alkalinity": "ALK",
        "totals": {"carbonate": "IC"},
        "gases": {"CO2": "IC"},
    }
    return Matrix(components=components, processes={}, chemistry=Chemistry(**chemistry | more))


def test_aerated_water_comes_to_equilibrium_and_an_own_gas_decays_exponentially():
    methane = {"component": "G", "solubility": 1.4e-5, "slope": 1900, "diffusivity": 1.6e-4, "molar_mass": 16}
    model = Batch(aeration={"O": {"kLa": 100}}).model(carbonated(gases={"CO2": "IC", "CH4": methane}))
    found = solve(model, mode="times", times=[0.02, 200], rtol=1e-9)
    assert_allclose(
        [found[name][0, 1] for name in ("pH", "IC", "O")], [8.844367, 58.47287, 9.0924], rtol=5e-6
    )
    capacity = 0.15 / (1.4e-5 * np.exp(1900 * (1 / 293.15 - 1 / 298.15)) * 8.314462 * 293.15)
    ratio = capacity * (1 - np.exp(-np.sqrt(1.6e-4 / (2.12e-9 * 86400)) / capacity))
    assert_allclose(found["G"][0, 0], 3 * np.exp(-2 * ratio), rtol=1e-7)
    assert_allclose(found["emitted_CH4"][0, 0], 100 * ratio * found["G"][0, 0], rtol=1e-12)


def test_transfer_ratios_and_saturations_at_three_temperatures():
    p = defaults(Batch().model(NITROGEN), temperature=np.array([10.0, 20, 35]))
    values, solution = NITROGEN.scope(0.0, None, p), NITROGEN.chemistry
    expected = {
        "CO2": [0.12447, 0.15829, 0.21818],
        "N2O": [0.16655, 0.21745, 0.30448],
        "NO": [0.83817, 0.86169, 0.88945],
        "NH3": [5.1203e-5, 8.2029e-5, 1.5674e-4],
    }
    for name, gas in solution.gases.items():
        assert_allclose(solution.transfer_ratio(gas, values), expected[name], rtol=5e-5)
    assert_allclose(values["sat_O2"], [11.2879, 9.0924, 6.9493], rtol=1e-5)


@settings(derandomize=True, max_examples=12, deadline=None)
@given(st.integers(0, 10**6), st.sampled_from(AERATIONS), st.sampled_from([None, 7.4]), st.booleans())
def test_a_tank_closes_its_balances_and_keeps_its_pH(seed, aeration, pH, has_film):
    keys = {"HRT": 0.5, "influent": FEED, "aeration": aeration, "pH": pH}
    model = (Biofilm(**keys, film=FILM) if has_film else Tank(**keys)).model(NITROGEN)
    y = moment(model, seed, p := defaults(model))
    rates = model.rhs(0.0, y, p)
    if pH:
        later = Moment(**{n: getattr(y, n) + 1e-6 * rates[n] for n in model.states}, _model=model, _p=p)
        rates["S_ALK"] = (later.S_ALK - y.S_ALK) / 1e-6
        free = Batch().model(NITROGEN)
        contents = {name: getattr(y, name) for name in NITROGEN.components}
        assert Moment(**contents, _model=free, _p=p).pH == pytest.approx(pH, abs=1e-11)
    gained = amounts({name: 2 * (FEED.get(name, 0) - getattr(y, name)) for name in NITROGEN.components})
    gained += amounts(from_outside(y.__getattr__, pH))
    if has_film:
        gained -= 100 * amounts({name: getattr(y, f"flux_{name}") for name in NITROGEN.components})
    assert_allclose(amounts(rates), gained, atol=1e-5)
    assert pytest.approx(100 * y.emitted_N2O / (2 * (320 + 0.03 * 50 + 0.04 * 40))) == y.EF_N2O
    assert y.kLa_O2 * (y.sat_O2 - y.S_O2) == pytest.approx(y.supplied_S_O2)


def test_a_plant_doses_and_strips_as_its_tanks_do_alone():
    """Of three tanks side by side, one holds its pH, one is warmer, and one has a film."""
    tanks = {
        "held": {"aeration": AERATIONS[0], "pH": 7.4},
        "warm": {"aeration": AERATIONS[1], "parameters": {"temperature": 30}},
        "filmed": {"aeration": AERATIONS[0], "pH": 7.0, "film": FILM},
    }
    units = {"feed": {"type": "influent", "flow": 60, "concentrations": FEED}}
    units["split"] = {"type": "splitter", "inlets": "feed", "outlets": [f"to_{name}" for name in tanks]}
    units |= {
        name: {"type": "tank", "inlets": f"to_{name}", "volume": 10} | keys for name, keys in tanks.items()
    }
    model = Plant(units=units, leaving=list(tanks), flows={"to_held": 20, "to_warm": 20}).model(NITROGEN)
    y = moment(model, 0, p := defaults(model))
    rates, emitted = model.rhs(0.0, y, p), 0.0
    for index, (name, keys) in enumerate(tanks.items()):

        def own(read, key, index=index, name=name):
            return (
                read(f"filmed_{key}")
                if name == "filmed"
                else read(key if key.startswith(("emitted", "supplied")) else f"tank_{key}")[index]
            )

        alone = (Biofilm if "film" in keys else Tank)(HRT=0.5, influent=FEED, **keys).model(NITROGEN)
        states = {key: own(y.__getattribute__, key) for key in alone.states}
        inside = Moment(**states, _model=alone, _p=defaults(alone))
        for key, rate in alone.rhs(0.0, inside, inside._p).items():
            assert_allclose(own(rates.get, key), rate, rtol=1e-9, atol=1e-9, err_msg=key)
        for key in ("emitted_CO2", "emitted_NH3", "supplied_S_ALK")[: 2 + ("pH" in keys)]:
            assert_allclose(own(y.__getattr__, key), getattr(inside, key), rtol=1e-9, err_msg=key)
        emitted += inside.EF_N2O / 3
    assert_allclose(y.pH[list(model.dimensions["stream"].values).index("held")], 7.4)
    assert pytest.approx(emitted) == y.EF_N2O


@pytest.mark.slow
@pytest.mark.parametrize(("pH", "film"), [(None, None), (7.3, None), (7.3, FILM)])
def test_an_sbr_closes_its_balances_cycle_by_cycle(pH, film):
    phases = [Phase("fill", fraction=0.1), Phase("aerate", duration="1 h"), Phase("fill", duration="1 h")]
    phases += [Phase("aerate", duration="1 h", aeration=AERATIONS[1]), Phase("mix", duration="1 h")]
    phases += [Phase("aerate", duration="1 h"), Phase("waste", solids=0.02), Phase("settle", duration="1 h")]
    phases += [Phase("decant", to=0.7, duration="20 min")]
    reactor = SBR(phases=phases, influent=FEED, aeration=AERATIONS[0], totals=True, pH=pH, film=film)
    found = solve(reactor.model(NITROGEN), mode="cycles", cycles=3, rtol=1e-9, atol=1e-10)
    found = {name: value[0] for name, value in found.items()}

    def of(prefix):
        return amounts({name: found[prefix + name] for name in NITROGEN.components})

    stored = of("") * found["liquid_volume"] + (100 * found["film_thickness"] * of("mean_") if film else 0)
    gained = of("total_fed_") - of("total_decanted_") - of("total_wasted_")
    gained += amounts(from_outside(lambda name: found[f"total_{name}"], pH))
    assert_allclose(np.diff(stored), gained[:, 1:], atol=2e-5)
    assert_allclose(
        found["EF_N2O"], 100 * found["total_emitted_N2O"] / of("total_fed_")[list(CONTENTS).index("N")]
    )
    assert found["EF_N2O"].min() > 0.1 and (pH is None or np.allclose(found["pH"], pH))


@pytest.mark.slow
def test_the_sidestream_example_agrees_with_scipy():
    model = sweepx.load_model(SIDESTREAM)
    orbit = solve(model, outputs=[*by_scipy.NAMES, "EF_N2O"], follow=True)
    reactor, start = by_scipy.Reactor(defaults(model)), np.array([orbit[name][0] for name in by_scipy.NAMES])
    end = reactor.cycle(start, 1e-9)
    assert_allclose(end[:17], start, rtol=1e-5, atol=1e-7)
    assert_allclose(orbit["EF_N2O"], reactor.emission_factor(end), rtol=1e-5)
