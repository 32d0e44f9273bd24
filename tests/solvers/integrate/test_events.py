from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_allclose
from solving import solve

from sweepx import Impulse, Model, Output, Parameter, State, Status

dosed = Model(
    states={"S": State(1.0)},
    parameters={"k": Parameter(1.0)},
    rhs=lambda t, y, p: {"S": -p.k * y.S},
    impulses=[Impulse(when=lambda t, y, p: y.S - 0.5, apply=lambda t, y, p: {"S": y.S + 0.5})],
)


def test_repeated_events_fire_per_sample_and_are_differentiated():
    k = np.array([0.1, 1, 10])
    got = solve(dosed, {"k": k}, wrt=["k"], mode="times", times=[1.0], rtol=1e-8)
    want = np.exp(-np.mod(k, np.log(2)))
    assert_allclose(got["S"][:, 0], want, rtol=1e-6)
    assert_allclose(got["d:S"][:, 0, 0], -want, rtol=1e-5)
    assert_allclose(got["d:S"][1], -2 / np.e, rtol=1e-6)


def test_cycles_end_on_the_guard_or_say_that_they_never_do():
    got = solve(dosed, {"k": [0.1, 1, 10, 0]}, mode="cycles", cycles=3)
    assert_allclose(got["time"][:3], np.log(2) * np.outer([10, 1, 0.1], [1, 2, 3]), rtol=1e-6)
    assert_allclose(got["S"][:3], 0.5, rtol=1e-12)
    assert got["status"][3] == Status.GUARD_NEVER_REACHED
    assert got["steps"][3] < 50


def test_a_cycle_that_outlasts_the_declared_longest_is_endless():
    got = solve(replace(dosed, longest_cycle=5), {"k": [0.1, 1]}, mode="cycles", cycles=1)
    assert list(got["status"]) == [Status.GUARD_NEVER_REACHED, 0]


def test_a_switch_at_an_event_has_the_right_derivative():
    model = Model(
        states={"y": State(0.0)},
        parameters={"stop": Parameter(0.98), "by_guard": Parameter(0.0)},
        phases=["on", "off"],
        rhs=lambda t, y, p: {"y": y.phase == "on"},
        impulses=[
            Impulse(at=lambda p: p.stop + p.by_guard, then="off"),
            Impulse(when=lambda t, y, p: p.stop + 1 - p.by_guard - t, during="on", then="off"),
        ],
    )
    got = solve(model, {"by_guard": [0, 1]}, wrt=["stop"], mode="times", times=[1.0])
    assert_allclose(got["y"], 0.98, rtol=1e-12)
    assert_allclose(got["d:y"], 1, rtol=1e-9)


def test_close_crossings_are_seen_with_a_maximum_step():
    model = Model(
        states={"y": State(0.0)},
        rhs=lambda t, y, p: {"y": 1},
        impulses=[Impulse(when=lambda t, y, p: (y.y - 5) ** 2 - 0.01)],
        max_step=0.1,
    )
    assert_allclose(solve(model, mode="cycles", cycles=1)["time"], 4.9, rtol=1e-10)
    # The impulse leaves the guard at zero, which must not fire it again.
    assert solve(model, mode="cycles", cycles=2, max_steps=500)["status"] == Status.GUARD_NEVER_REACHED


def test_a_short_dose_arrives_whole():
    model = Model(
        states={"mass": State(0.0)},
        phases=["idle", "dosing"],
        rhs=lambda t, y, p: {"mass": jnp.where(y.phase == "dosing", 30.0, 0.0)},
        impulses=[Impulse(at=100, then="dosing"), Impulse(after=0.1, during="dosing", then="idle")],
    )
    assert_allclose(solve(model, mode="times", times=[1000.0])["mass"], 3, rtol=1e-10)


def test_a_reading_on_an_impulse_is_the_value_before_it():
    model = Model(
        states={"count": State(0.0), "listed": State(0.0)},
        impulses=[
            Impulse(every=0.1, apply=lambda t, y, p: {"count": y.count + 1}),
            Impulse(at=[0.7, 0.0, 0.3], apply=lambda t, y, p: {"listed": 10 * y.listed + y.count + 1}),
        ],
    )
    got = solve(model, mode="times", times=[0, 0.3, 0.31, 0.7, 300.0])
    assert list(got["count"][0]) == [0, 2, 3, 6, 2999]
    assert list(got["listed"][0]) == [0, 1, 14, 14, 148]


def test_an_impulse_can_throw_another_guard_through_zero():
    model = Model(
        states={"level": State(3.0), "refills": State(0.0)},
        impulses=[
            Impulse(every=1, closes_cycle=True, apply=lambda t, y, p: {"level": y.level - 1.5}),
            Impulse(
                when=lambda t, y, p: y.level - 1, apply=lambda t, y, p: {"level": 3, "refills": y.refills + 1}
            ),
        ],
    )
    assert solve(model, mode="times", times=[6.5])["refills"] == 3


def test_endless_instant_phases_end_with_a_status():
    model = Model(
        states={"y": State(0.0)},
        phases=["a", "b"],
        impulses=[Impulse(after=0, during="a", then="b"), Impulse(after=0, during="b", then="a")],
    )
    assert solve(model, mode="times", times=[1.0], max_steps=100)["status"] == Status.TOO_MANY_STEPS


def test_phases_end_on_whichever_comes_first_and_outputs_sum_them_up():
    def level(t, y, p):
        return y.S

    model = Model(
        states={"S": State(1.0)},
        parameters={"k": Parameter(1.0), "longest": Parameter(1.0)},
        phases=["react", "rest"],
        rhs=lambda t, y, p: {"S": jnp.where(y.phase == "react", -p.k * y.S, 0.1)},
        impulses=[
            Impulse(when=lambda t, y, p: y.S - 0.5, after=lambda p: p.longest, during="react", then="rest"),
            Impulse(after=2, during="rest", apply=lambda t, y, p: {"S": 1}, closes_cycle=True),
        ],
        outputs={
            "reacted": Output(level, phase="react"),
            "lowest": Output(level, take="minimum"),
            "highest_at_rest": Output(level, take="maximum", phase="rest"),
            "mean_at_rest": Output(level, take="mean", phase="rest"),
            "area": Output(level, take="integral"),
        },
    )
    k = np.array([0.2, 2.0])
    react = np.minimum(1, np.log(2) / k)
    left = np.exp(-k * react)
    got = solve(model, {"k": k}, wrt=["longest", "k"], rtol=1e-8)
    assert_allclose(got["cycle_time"], react + 2, rtol=1e-7)
    assert_allclose(got["d:cycle_time"], [[1, 0], [0, -np.log(2) / 4]], atol=1e-6)
    for name, want in {"reacted": 0, "lowest": 0, "highest_at_rest": 0.2, "mean_at_rest": 0.1}.items():
        assert_allclose(got[name], left + want, rtol=1e-7)
        assert_allclose(got[f"d:{name}"], [[-0.2 * left[0], -left[0]], [0, 0]], atol=1e-6)
    assert_allclose(got["area"], (1 - left) / k + 2 * (left + 0.1), rtol=1e-7)


def test_derivatives_are_accurate_where_the_solution_is_at_rest():
    model = Model(
        states={"y": State(1.0)},
        parameters={"goal": Parameter(1.0)},
        rhs=lambda t, y, p: {"y": p.goal - y.y},
    )
    got = solve(model, wrt=["goal"], mode="times", times=[3.0])
    assert_allclose(got["d:y"], 1 - np.exp(-3), rtol=1e-5)


def test_a_root_at_zero_gives_a_finite_gradient_or_a_status():
    def model(root):
        return Model(
            states={"y": State(1.0)},
            parameters={"k": Parameter(1.0)},
            rhs=lambda t, y, p: {"y": -p.k * root(y.y)},
        )

    plain = solve(model(lambda y: jnp.sqrt(jnp.maximum(y, 0))), wrt=["k"], mode="times", times=[1.0, 3.0])
    assert plain["status"] != 0 or np.isfinite(plain["d:y"]).all()
    guarded = model(lambda y: jnp.where(y > 0, jnp.sqrt(jnp.where(y > 0, y, 1)), 0))
    got = solve(guarded, wrt=["k"], mode="times", times=[1.0, 3.0])
    assert_allclose(got["y"][0], [0.25, 0], atol=1e-6)
    assert_allclose(got["d:y"][0, :, 0], [-0.5, 0], atol=1e-5)
