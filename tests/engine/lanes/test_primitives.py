"""`lanes` against `xla`, primitive by primitive."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from comparing import VARIANTS, assert_same, normal_rows, on_lanes, traced
from jax import lax

SPECIAL = [0.0, -0.0, 1.0, -1.0, 0.5, -0.5, 2.0, -3.0, 2.5, 1e-300, 1e300, -750.0, np.inf, -np.inf, np.nan]
PAIRS = np.array(list(itertools.product(SPECIAL, SPECIAL)))
UNARY = (
    "neg abs sign floor ceil round sqrt rsqrt cbrt square exp exp2 expm1 log log1p tanh logistic is_finite "
    "sin cos tan asin acos atan sinh cosh asinh acosh atanh erf erfc lgamma stop_gradient"
)
BINARY = "add sub mul div rem max min pow atan2 eq ne lt le gt ge"


def float_functions(x, y):
    return {
        **{name: getattr(lax, name)(x) for name in UNARY.split()},
        **{name: getattr(lax, name)(x, y) for name in BINARY.split()},
        **{f"power {n}": x**n for n in (-2, -1, 0, 1, 2, 3, 7, 0.5, 1.5, -0.25, 2.0)},
        "even": jnp.round(x),
        "clamp": lax.clamp(-1.0, x, 2.0),
        "nextafter": jnp.nextafter(x, y),
        "log2": jnp.log2(x),
        "log10": jnp.log10(x),
        "softplus": jax.nn.softplus(x),
        "hypot": jnp.hypot(x, y),
        "floor at zero": jnp.maximum(x, 0.0),
        "nan_to_num": jnp.nan_to_num(x),
        "times zero": 0.0 * x,
        **{kind: x.astype(kind) for kind in ("int32", "int64", "uint8", "bool", "float32")},
    }


def test_functions_of_floats_at_ordinary_and_special_values():
    rows = np.concatenate([PAIRS, 3 * normal_rows(2, 50)])
    assert_same(lambda row: float_functions(*row), rows, atol=1e-300)


def test_folded_constants_are_what_the_kernel_would_compute():
    def function(row):
        x, y = lax.stop_gradient(PAIRS.T)
        return float_functions(x, y)

    folded = on_lanes(traced(function, PAIRS[:1], {}), PAIRS[:1], {})
    computed = on_lanes(traced(lambda row: float_functions(*row), PAIRS, {}), PAIRS, {})
    for name, values in computed.items():
        np.testing.assert_allclose(folded[name][0], values, 1e-14, 1e-300, err_msg=name)


@pytest.mark.parametrize("kind", ["int64", "int32", "uint8"])
def test_functions_of_integers(kind):
    names = "add sub mul div rem max min lt ge eq bitwise_and bitwise_or bitwise_xor shift_left"
    names += " shift_right_logical shift_right_arithmetic"

    def function(row):
        a, b = row.astype(kind)
        pairs = [getattr(lax, name)(a, b) for name in names.split()]
        return [*pairs, a // b, a % b, ~a, -a, abs(a), jnp.sign(a), a**3, a * 0.5, a.astype("int16"), a > 0]

    numbers = [0, 1, -1, 2, 7, -7, 31, 64, 200, -1e30, 1e30]
    assert_same(function, np.array(list(itertools.product(numbers, numbers))))


def index(x, count):
    """An index that differs between samples, and is sometimes outside 0 to `count`."""
    return jnp.floor(count * (0.5 + 0.5 * x)).astype(int)


def moving(row):
    a = row.reshape(2, 3, 4)
    return [
        a.transpose(2, 0, 1),
        a[:, ::-1, 1::2],
        lax.reshape(a, (4, 6), dimensions=(1, 2, 0)),
        jnp.broadcast_to(a[:, :1], (2, 2, 5, 4)) + 1,
        jnp.concatenate([a, 2 * a[:, :1], jnp.ones((2, 2, 4))], axis=1),
        jnp.concatenate([row[5:], row[:0], row[:5]]),
        jnp.stack([a, -a], axis=2),
        *jnp.split(a, [1, 3], axis=2),
        *jnp.unstack(a, axis=1),
        lax.pad(a, row[0], [(1, 0, 0), (-1, 2, 1), (0, -2, 2)]),
        jnp.tile(a[0], (2, 2)),
        jnp.roll(row, 3),
        jnp.diag(row[:4]),
        jnp.tril(a),
        jnp.where(a > 0, a, jnp.arange(4)),
        lax.select_n(jnp.clip(index(row, 3), 0, 2).astype("int32"), row, -row, row**2),
        a > 0,
        row[:0],
        jnp.arange(3),
    ]


def reducing(row):
    a = row.reshape(2, 3, 4)
    holed = jnp.where(a > 1.5, jnp.nan, jnp.round(a))
    reductions = (jnp.sum, jnp.prod, jnp.max, jnp.min)
    return [
        *[f(a, axis) for f in reductions for axis in (None, 1, (0, 2))],
        *[f(holed, axis=2) for f in (jnp.max, jnp.argmax, jnp.argmin, jnp.nansum, jnp.sort, jnp.argsort)],
        *[f(a, axis=1, reverse=r) for f in (lax.cumsum, lax.cumprod, lax.cummax) for r in (False, True)],
        jnp.any(a > 1, 0),
        jnp.all(a > -1, 2),
        jnp.sum(a > 0),
        jnp.sum(row[:0]),
        jnp.cumsum(row),
        jnp.median(row[:7]),
        *lax.top_k(jnp.round(a), 2),
        jnp.std(row),
        jax.nn.logsumexp(row),
        row @ row,
        a[0] @ a[1].T,
        jnp.einsum("bij,bkj->bik", a, a),
        jnp.einsum("ijk,jl->lki", a, np.eye(3, 2) - np.eye(3, 2, 1)),
        jnp.outer(row[:3], row[:5]),
        jnp.polyval(row[:4], row[5]),
    ]


def reading(row):
    a = row.reshape(4, 6)
    i, several = index(row[0], 4), index(row[:5], 6)
    return [
        row[index(row[1], 24)],
        row[:5][i],
        a[i],
        a.T[i],
        (a * a)[i, 2],
        a[:, several],
        a[np.array([3, 0, 0]), np.array([1, 5, 2])],
        a.at[several, several].get(mode="fill", fill_value=-7.0),
        a.at[several].get(mode="clip"),
        lax.dynamic_slice(a, (i, several[1]), (2, 3)),
        jnp.take_along_axis(a, index(a[:, :2], 6), axis=1),
        jax.vmap(lambda line, k: lax.dynamic_slice(line, (k,), (2,)))(a, several[:4]),
        jnp.asarray(np.sqrt(np.arange(40)))[several],
        (row > 0)[several],
        jnp.arange(30)[::-1][several],
    ]


def updating(row):
    a = row.reshape(4, 6)
    i, several = index(row[0], 4), index(row[:5], 6)
    return [
        row.at[3].set(1.0).at[5:9].add(row[:4]),
        row.at[np.array([1, 1, 30, 2])].add(row[:4]),
        row[:5].at[i].set(9.0),
        row[:5].at[several].add(row[5:10]),
        a.at[i].set(a[0]),
        a.at[:, several].add(a[:, :5]),
        *[getattr(row.at[several], how)(row[5:10]) for how in ("multiply", "min", "max", "subtract")],
        a.at[i, 1:3].set(0.0, mode="clip"),
        lax.dynamic_update_slice(a, a[:2, :3] * 2, (i, several[1])),
        jax.vmap(lambda line, k: line.at[k].set(5.0))(a, several[:4]),
        jnp.zeros(20, bool).at[several].set(True),
        jnp.zeros(20, int).at[several].add(1),
        row,
    ]


def solving(row):
    a, b = row[:16].reshape(4, 4), row[16:].reshape(4, 2)
    steady = a + 5 * jnp.eye(4)
    options = [(True, True, False), (True, False, True), (False, True, False), (False, True, True)]
    return [
        *lax.linalg.lu(a),
        *lax.linalg.lu(b),
        jnp.linalg.solve(steady, b),
        jnp.linalg.det(a),
        jnp.linalg.cholesky(steady @ steady.T),
        *[
            lax.linalg.triangular_solve(steady, b if left else b.T, left_side=left, lower=low, transpose_a=t)
            for left, low, t in options
        ],
        jax.jacfwd(lambda x: jnp.linalg.solve(steady + x, b[:, 0]))(row[0] / 9),
    ]


@pytest.mark.parametrize("function", [moving, reducing, reading, updating, solving])
def test_array_primitives(function):
    assert_same(function, normal_rows(24))


def test_a_linear_system_too_large_to_write_out():
    def function(row):
        return [jnp.linalg.solve(row[:196].reshape(14, 14), row[196:])]

    assert_same(function, normal_rows(210), rtol=1e-9, variants=VARIANTS[:1])


def test_series_in_shared_arrays():
    def function(row, shared):
        time, table = shared["time"], shared["table"]
        found = jnp.searchsorted(time, 1000 * row, side="right")
        return [
            found,
            table[found],
            jnp.interp(1000 * row, time, table[:, 1]),
            jnp.diff(time)[found[0]],
            jnp.sum(table * row, axis=0),
            shared["flags"][found] & (shared["count"] > 2),
            time[shared["count"]],
        ]

    random = np.random.default_rng(1)
    shared = {
        "time": np.cumsum(random.uniform(size=3000)),
        "table": random.normal(size=(3000, 3)),
        "flags": random.uniform(size=3000) < 0.5,
        "count": np.array(5, np.int32),
    }
    assert_same(function, normal_rows(3), shared, atol=1e-11)


def test_wild_indices_stay_inside_their_arrays():
    def function(row):
        i = row[0].astype(int)
        big = jnp.arange(500.0) * row[1]
        return [
            big[i],
            big.at[i].set(1.0, mode="clip"),
            big.at[i].add(1.0),
            lax.dynamic_slice(big, (i,), (3,)),
        ]

    assert_same(function, np.array([[x, 2.0] for x in (np.nan, np.inf, -np.inf, 1e18, -501, 500, 499)]))


def test_exp_log_and_pow_are_right_to_a_few_units_in_the_last_place():
    random = np.random.default_rng(2)
    count = 20_000
    x = random.uniform(-1, 1, count) * 10 ** random.uniform(-6, 2.84, count)
    positive = np.exp(x)
    y = random.uniform(-1, 1, count) * np.minimum(700 / abs(x), 50)
    rows = np.stack([x, positive, y], axis=1)

    def functions(xp, x, positive, y):
        return [xp.exp(x), xp.log(positive), positive**y, xp.expm1(x), xp.log1p(abs(x)), xp.tanh(x)]

    found = on_lanes(traced(lambda row: functions(jnp, *row), rows, {}), rows, {})
    exact = functions(np, *rows.T.astype(np.longdouble))
    for values, wanted, most in zip(found.values(), exact, (1.5, 1.5, 2, 4, 2, 4), strict=True):
        assert np.max(abs(values - wanted) / np.spacing(abs(values))) < most
