import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from solving import solve

from sweepx import Impulse, Model, Output, Parameter, State, Status


def chemostat(growth):
    return Model(
        states={"S": State(10.0), "X": State(1.0, population=True)},
        parameters={
            "D": Parameter(0.5),
            "K": Parameter(2.0),
            "S_in": Parameter(10.0),
            "X_in": Parameter(0.0),
        },
        rhs=lambda t, y, p: {
            "S": p.D * (p.S_in - y.S) - 2 * growth(y.S, p.K) * y.X,
            "X": growth(y.S, p.K) * y.X + p.D * (p.X_in - y.X),
        },
    )


monod = chemostat(lambda s, k: s / (k + s))


def test_chemostats_match_their_closed_form_over_wide_ranges():
    random = np.random.default_rng(2)
    d, k, s_in, s0, x0 = 10 ** random.uniform([-2, -3, -1, -2, -4], [0.5, 2, 3, 3, 4], (5000, 5)).T
    got = solve(monod, {"D": d, "K": k, "S_in": s_in, "X_in": 0, "initial.S": s0, "initial.X": x0})
    invasion = s_in / (k + s_in) - d
    s = np.where(invasion > 0, k * d / (1 - d), s_in)
    x = (s_in - s) / 2
    assert (got["status"] == 0).all()
    assert_allclose(got["S"], s, rtol=1e-6)
    assert_allclose(got["X"], x, rtol=1e-6)
    assert (got["washout_X"] == (invasion < 0)).all()
    assert_allclose(got["invasion_X"], invasion, rtol=1e-6, atol=1e-8)
    slowest = np.maximum(-d, np.where(invasion > 0, -2 * x * k / (k + s) ** 2, invasion))
    assert_allclose(got["leading_eigenvalue"], slowest, rtol=1e-4, atol=1e-8)


def test_a_population_in_the_feed_never_washes_out():
    got = solve(monod, {"D": 2, "X_in": 0.1, "initial.S": 10, "initial.X": 0})
    assert_allclose(got["S"] + 2 * got["X"], 10.2)
    assert got["washout_X"] == 0
    assert got["invasion_X"] == np.inf


def test_a_washed_out_population_leaves_no_trace():
    assert_allclose(solve(monod, {"D": 0.9, "initial.S": 10, "initial.X": 1e3})["S"], 10, rtol=1e-13)


def test_derivatives_of_an_equilibrium_and_its_eigenvalues():
    got = solve(monod, {"D": [0.5, 0.9]}, wrt=["D", "K"])
    assert_allclose(got["d:S"], [[8, 1], [0, 0]], atol=1e-7)
    assert_allclose(got["d:X"], [[-4, -0.5], [0, 0]], atol=1e-7)
    assert_allclose(got["d:invasion_X"], [[-1, -10 / 144]] * 2, rtol=1e-6)
    assert_allclose(got["d:leading_eigenvalue"][1], [-1, -10 / 144], rtol=1e-6)


def test_of_several_roots_only_a_stable_one_is_returned():
    haldane = chemostat(lambda s, k: s / (k + s + s**2 / 4))
    s0, x0 = np.random.default_rng(3).uniform(0.01, [20, 10], (500, 2)).T
    got = solve(haldane, {"D": 0.3, "S_in": 20, "initial.S": s0, "initial.X": x0}, outputs=["S"])
    working = min(np.roots([0.3 / 4, -0.7, 0.6]))
    assert (got["status"] == 0).all()
    assert (np.isclose(got["S"], working) | np.isclose(got["S"], 20)).all()


def test_a_limit_cycle_is_not_a_steady_state():
    model = Model(
        states={"prey": State(1.0, population=True), "predator": State(0.5, population=True)},
        parameters={"K": Parameter(2.0)},
        rhs=lambda t, y, p: {
            "prey": y.prey * (1 - y.prey / p.K - y.predator / (1 + y.prey)),
            "predator": y.predator * (y.prey / (1 + y.prey) - 0.5),
        },
    )
    # The predator persists above K = 1, and the Hopf point is at K = 3.
    got = solve(model, {"K": [0.5, 2, 2.99, 3.01, 6]})
    assert list(got["status"]) == [0, 0, 0, Status.OSCILLATES, Status.OSCILLATES]
    assert_allclose(got["predator"][:3], [0, 1, 2 * (1 - 1 / 2.99)])


def test_closed_and_runaway_systems_say_so():
    model = Model(
        states={"a": State(1.0), "b": State(0.0), "volume": State(lambda p: 3 + p.feed)},
        parameters={"feed": Parameter(0.0), "leak": Parameter(0.0)},
        rhs=lambda t, y, p: {"a": p.feed + y.b - 2 * y.a, "b": 2 * y.a - y.b - p.leak * y.b * y.volume},
    )
    got = solve(model, {"feed": [0, 1, 1], "leak": [0, 0, 1]}, wrt=["feed"])
    assert list(got["status"]) == [Status.NOT_UNIQUE, Status.NOT_CONVERGED, 0]
    assert_allclose([got["volume"][2], got["b"][2], got["d:b"][2, 0]], [4, 1 / 4, 3 / 16])


def test_a_steady_state_may_be_negative():
    model = Model(states={"y": State(1.0)}, rhs=lambda t, y, p: {"y": -3 - y.y})
    assert_allclose(solve(model)["y"], -3)


def test_a_population_spread_over_tanks_invades_or_washes_out_as_one():
    def rhs(t, y, p):
        growth = y.S / (1 + y.S) * y.X * jnp.array([1.0, 0.5])
        return {
            "S": p.D * (jnp.array([5.0, y.S[0]]) - y.S) - growth,
            "X": p.D * (jnp.array([0.5 * y.X[1], y.X[0]]) - y.X) + growth,
        }

    states = {"S": State(5.0, dims="tank"), "X": State(1.0, dims="tank", population=True)}
    model = Model(states=states, parameters={"D": Parameter(1.0)}, dimensions={"tank": [1, 2]}, rhs=rhs)
    d = np.linspace(0.1, 4, 40)
    got = solve(model, {"D": d})
    want = [np.linalg.eigvals([[5 / 6 - x, x / 2], [x, 5 / 12 - x]]).max() for x in d]
    assert_allclose(got["invasion_X"], want, rtol=1e-6)
    assert (got["washout_X"] == (got["invasion_X"] < 0)).all()
    assert 0 < got["washout_X"].sum() < 40
    assert_allclose(got["X"][:, 1], 2 * (5 - got["S"][:, 1]), atol=1e-7)


def test_a_timed_impulse_has_the_known_orbit_multiplier_and_profile():
    model = Model(
        states={"y": State(0.0)},
        parameters={"period": Parameter(1.0)},
        rhs=lambda t, y, p: {"y": -y.y},
        impulses=[Impulse(every=lambda p: p.period, apply=lambda t, y, p: {"y": y.y + 1})],
        outputs={"average": Output(lambda t, y, p: y.y, take="mean")},
    )
    got = solve(model, wrt=["period"], profile=3, rtol=1e-8)
    orbit = 1 / (np.e - 1)
    assert_allclose(got["y"], orbit, rtol=1e-7)
    assert_allclose(got["d:y"], -np.e * orbit**2, rtol=1e-6)
    assert_allclose([got["leading_multiplier"][0], -got["d:leading_multiplier"][0, 0]], 1 / np.e, rtol=1e-6)
    assert_allclose([got["average"][0], -got["d:average"][0, 0]], 1, rtol=1e-6)
    assert_allclose(got["profile_y"][0], (orbit + 1) * np.exp([0, -0.5, -1]), rtol=1e-7)


def test_clocks_must_fit_into_the_cycle():
    def add(t, y, p):
        return {"y": y.y + 1}

    model = Model(
        states={"y": State(0.0)},
        parameters={"period": Parameter(0.5)},
        rhs=lambda t, y, p: {"y": -y.y},
        impulses=[Impulse(every=lambda p: p.period, at=0.25, apply=add), Impulse(every=1, closes_cycle=True)],
    )
    got = solve(model, {"period": [0.5, 0.3]}, times=[0.25, 1.5])
    assert list(got["status"]) == [0, Status.CLOCKS_DISAGREE]
    before_dose = 1 / (np.exp(0.5) - 1)
    assert_allclose(got["profile_y"][0], [before_dose, (before_dose + 1) * np.exp(-0.25)], rtol=1e-6)


def test_an_unstable_orbit_is_refused():
    """The Ricker map, whose fixed point doubles its period at r = 2."""
    model = Model(
        states={"X": State(0.3, population=True)},
        parameters={"r": Parameter(1.0)},
        impulses=[Impulse(every=1, apply=lambda t, y, p: {"X": y.X * jnp.exp(p.r - y.X)})],
    )
    got = solve(model, {"r": [-0.5, 0.5, 1.9, 2.1]})
    assert list(got["status"]) == [0, 0, 0, Status.OSCILLATES]
    assert_allclose(got["X"][:3], [0, 0.5, 1.9], rtol=1e-7)
    assert_allclose(got["leading_multiplier"][:3], [np.exp(-0.5), 0.5, 0.9], rtol=1e-4)
    assert_allclose(got["invasion_X"][:3], np.exp([-0.5, 0.5, 1.9]), rtol=1e-7)


def test_the_closing_impulse_can_read_the_length_of_the_cycle():
    model = Model(
        states={"S": State(1.0), "X": State(1.0, population=True)},
        rhs=lambda t, y, p: {"S": -y.X, "X": 2},
        impulses=[
            Impulse(
                when=lambda t, y, p: y.S,
                apply=lambda t, y, p: {"S": 1, "X": y.X * jnp.exp(-y.cycle_time)},
            )
        ],
    )
    got = solve(model, outputs=["X", "cycle_time"])
    length = brentq(lambda t: 2 * t**2 / np.expm1(t) + t**2 - 1, 0.1, 1)
    assert_allclose(got["cycle_time"], length, rtol=1e-6)
    assert_allclose(got["X"], 2 * length / (1 - np.exp(-length)), rtol=1e-6)


def test_a_fed_biomass_leaves_the_unstable_root_below_zero_without_a_restart():
    """Logistic growth with a dose in each cycle. Newton's method from a small start heads below 0."""
    model = Model(
        states={"X": State(1.0)},
        rhs=lambda t, y, p: {"X": 0.1 * y.X * (1 - y.X / 1000)},
        impulses=[Impulse(every=1.0, apply=lambda t, y, p: {"X": y.X + 2})],
    )
    got = solve(model, outputs=["X"])
    # A cycle takes x to g (x + 2) / (1 + c (x + 2)), which gives a quadratic for its fixed points.
    g, c = np.exp(0.1), np.expm1(0.1) / 1000
    assert_allclose(got["X"], np.roots([c, 1 + 2 * c - g, -2 * g]).max(), rtol=1e-6)
    assert got["steps"] < 200  # An iteration that fails takes 200 cycles.
