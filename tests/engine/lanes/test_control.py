"""Loops, branches and calls, with samples that go different ways."""

from unittest import mock

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from comparing import VARIANTS, assert_same, normal_rows, on_lanes, traced
from jax import lax

from sweepx.engine.lanes.llvm.cpu import emit_module
from sweepx.engine.lanes.lowering import control
from sweepx.engine.lanes.lowering.interpreter import lower
from sweepx.engine.lanes.passes import loop_sinking
from sweepx.engine.lanes.passes.pipeline import optimise


def code_of(function, rows):
    return emit_module(optimise(lower(traced(function, rows, {}).jaxpr)), 0, 4, "aarch64-unknown-linux-gnu")[
        0
    ]


def nested_loops(p):
    def cycle(y, _):
        def outer(state):
            y, count = state
            y, t = lax.while_loop(
                lambda s: s[1] < 1,
                lambda s: (s[0] * 0.9 + jnp.sin(p * s[1]), s[1] + 0.2 + p[0] ** 2),
                (y, 0.0),
            )
            return y / t, count + 1

        y, count = lax.while_loop(lambda s: s[1] < 2 + 2 * p[1], outer, (y, 0))
        return y, (y, count)

    return lax.scan(cycle, p, length=20)


def test_nested_loops_and_their_first_and_second_derivatives():
    def function(p):
        def last(p):
            return nested_loops(p)[0]

        return [*nested_loops(p)[1], jax.jacfwd(last)(p), jax.jacfwd(jax.jacfwd(last))(p)]

    assert_same(function, normal_rows(2), rtol=1e-10, atol=1e-11)


def test_values_sunk_out_of_a_loop_are_those_of_each_lanes_last_iteration():
    def function(row):
        def halve(state):
            x = state[0] / 2
            return x, jnp.append(x * x * np.arange(50) + row[1], jnp.stack([x, state[0], row[1], 3.0]))

        def again(x, _):
            x, last = lax.while_loop(lambda state: state[0] > 0.1, halve, (x, jnp.full(54, row[1])))
            return 5 * x, last[3:]

        return lax.scan(again, row[0], length=3)

    rows = normal_rows(2)
    assert_same(function, rows)
    with mock.patch.object(loop_sinking, "_FEWEST_VALUES", 1000):
        carried = code_of(function, rows).count("phi")
    assert code_of(function, rows).count("phi") < carried - 48


def test_loops_under_an_inner_vmap():
    def halve(x):
        return lax.while_loop(lambda s: s[0][0] > 0.1, lambda s: (s[0] / 2, s[1] + 1), (jnp.stack([x, x]), 0))

    def function(row):
        return [*jax.vmap(halve)(row), jax.vmap(lambda x: x / lax.pmax(x, "i"), axis_name="i")(row)]

    assert_same(function, normal_rows(4))


def test_a_lane_that_skips_a_branch_does_not_run_its_endless_loop():
    def function(row):
        def count_down():
            return lax.while_loop(lambda n: n != 0, lambda n: n - 1, jnp.floor(5 * row[0]))

        return [lax.cond(row[0] > 0, count_down, lambda: -1.0)]

    rows = normal_rows(1)
    for variant in VARIANTS:
        found = on_lanes(traced(function, rows, {}), rows, {}, variant)["0"]
        np.testing.assert_array_equal(found, np.where(rows[:, 0] > 0, 0, -1))


def test_trajectories_saved_by_samples_that_stop_at_different_times():
    def function(row):
        def step(state):
            i, y, saved, other = state
            y = jnp.tanh(y + row)
            saved = lax.cond(y[0] > 0, lambda: saved.at[i].set(y), lambda: saved)
            saved, other = lax.switch(
                i % 3,
                [lambda a, b: (b, a), lambda a, b: (a.at[0].add(b[i]), b), lambda a, b: (a, a + b)],
                saved,
                other,
            )
            return i + 1 + (y[1] > 0), y, saved, other

        empty = jnp.zeros((50, 3))
        return [*lax.while_loop(lambda s: s[0] < 20 + 15 * row[2], step, (0, row, empty, empty + 1)), empty]

    assert_same(function, normal_rows(3))


@pytest.mark.parametrize("reverse", [False, True])
def test_long_scans_with_large_outputs(reverse):
    def function(row, shared):
        def step(y, x):
            y = 0.9 * jnp.roll(y, 1) + x * row
            return y, (y, y.sum())

        last, (states, sums) = lax.scan(step, row, shared["x"], reverse=reverse)
        return [last, states, sums, jnp.trapezoid(states[:, 3])]

    shared = {"x": np.sin(np.arange(1345.0))}
    assert_same(function, normal_rows(145, 5), shared, atol=1e-10, variants=VARIANTS[:1])


def table_driven(size):
    targets, lefts, rights = np.random.default_rng(3).integers(size, size=(3, 300, 4))

    def function(row):
        def step(a, places):
            return a.at[places[0]].add(-0.01 * a[places[1]] * a[places[2]]), None

        return [lax.scan(step, row, (targets, lefts, rights))[0]]

    return function


@pytest.mark.parametrize("size", [60, 400])
def test_a_table_driven_scan_updates_its_array_in_place(size):
    rows = normal_rows(size)
    assert_same(table_driven(size), rows)
    text = code_of(table_driven(size), rows)
    assert "@llvm.memcpy" not in text[text.index("\nloop", text.index("@group")) :]
    assert "smax" not in text  # The tables are known to be in range.


def test_a_large_function_used_in_several_places_is_compiled_once():
    @jax.jit
    def rates(y, p, wide):
        for k in range(25):
            y = y * p[k % 3] / (4 + y * y) + jnp.roll(y, k)[::-1] * 0.7
        return y, wide * y[0], lax.while_loop(lambda x: x < y[1], lambda x: x + 0.3, 0.0)

    def function(row):
        def step(state):
            y, wide, total = state
            for _ in range(4):
                y, wide, x = rates(y + total, row[:3], jnp.cos(wide))
                total += 0.2 + x
            return y, wide, total

        return lax.while_loop(lambda s: s[2] < 3 + row[0], step, (row, jnp.tile(row, 10), 0.0))

    rows = normal_rows(20)
    assert_same(function, rows, rtol=1e-9)
    text = code_of(function, rows)
    assert text.count("define internal void @function") == 1
    assert text.count("call void @function") == 4


def test_functions_share_their_code_only_if_they_compute_the_same():
    def made(factor=0.7, table=(1.0, 2.0, 3.0), shift=1, power=2):
        @jax.jit
        def rates(y, ignored):
            for k in range(3):
                y = y * np.resize(table, y.size) / (4 + y**power) + jnp.roll(y, k + shift) * factor
            return y

        return rates

    def function(row):
        alike = [made()(row * n, n) for n in (1.0, 2.0)]
        changes = {"factor": 0.6, "table": (1.0, 2.0, 2.5), "shift": 2, "power": 4}
        return *alike, *(made(**{key: value})(row, 0.0) for key, value in changes.items())

    rows = normal_rows(20)
    assert_same(function, rows, rtol=1e-9, variants=VARIANTS[2:])
    with mock.patch.object(control, "LARGE_FUNCTION", 50):
        text = code_of(function, rows)
    assert (text.count("define internal void @function"), text.count("call void @function")) == (1, 2)


def test_a_product_of_large_matrices_is_right_where_its_tiles_overhang():
    def function(row):
        left, right = (jnp.cos(row[0] * np.arange(37 * n).reshape(-1, n)) for n in (34, 41))
        return [left.T @ right]

    assert_same(function, normal_rows(5), variants=VARIANTS[:2])


def test_a_called_function_can_hand_back_a_temporary_argument():
    def function(row):
        def inner(a, b):
            return jnp.exp(b) / (1 + b * b) - b[::-1], a

        # Built by hand, since `jit` would forward the argument itself.
        jaxpr = jax.make_jaxpr(inner)(row, row)
        (call,) = jax.make_jaxpr(jax.jit(lambda a, b: (a + b, a - b)))(row, row).eqns
        a, b = row, row
        for _ in range(2):
            a, b = call.primitive.bind(2 * a, b, **call.params | {"jaxpr": jaxpr})
        return a, b

    assert_same(function, normal_rows(20) / 9, variants=[(4, 2, 15)])


def test_loop_carried_zeros_are_propagated_until_they_fill_in():
    def function(row):
        def step(state):
            x, still, filling = state
            still = lax.cond(x > 1, lambda: still / x, lambda: -still * jnp.sin(x))
            return x + 0.5, still, jnp.roll(filling, 1) - filling * x + still

        return lax.while_loop(lambda s: s[0] < 2, step, (row[0], jnp.zeros(4), row[0] * np.eye(4)[0]))

    assert_same(function, normal_rows(1))
    text = code_of(function, normal_rows(1))
    assert "fdiv" not in text
    assert "@sin" not in text


def test_custom_derivatives_and_reverse_mode():
    @jax.custom_jvp
    def soft(x):
        return jnp.log1p(jnp.exp(x))

    soft.defjvp(lambda x, dx: (soft(x[0]), 2 * dx[0]))

    def loss(p):
        step = jax.checkpoint(lambda y, x: (soft(y * p[0]) - x * lax.stop_gradient(y), None))
        return lax.scan(step, p[1], jnp.linspace(0, 1, 60))[0] + jax.nn.relu(p[2])

    assert_same(lambda row: [*jax.value_and_grad(loss)(row / 4), jax.jacfwd(loss)(row / 4)], normal_rows(3))


@pytest.mark.parametrize("solver", [diffrax.Tsit5, diffrax.Kvaerno3])
def test_diffeqsolve(solver):
    def function(row):
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, y, k: jnp.stack([-k[0] * y[0], k[0] * y[0] - k[1] * y[1] ** 2])),
            solver(scan_kind="lax"),
            0.0,
            2.0,
            None,
            jnp.array([1.0, 0.0]),
            jnp.exp(row),
            saveat=diffrax.SaveAt(ts=np.linspace(0, 2, 9)),
            stepsize_controller=diffrax.PIDController(1e-7, 1e-9),
            adjoint=diffrax.ForwardMode(),
            throw=False,
        )
        return [solution.ys]

    rows = normal_rows(2)
    found = on_lanes(traced(function, rows, {}), rows, {})["0"]
    np.testing.assert_allclose(found[..., 0], np.exp(-np.exp(rows[:, :1]) * np.linspace(0, 2, 9)), atol=2e-6)
