"""`lanes` against `xla` on seeded random programs, which mix what the other tests keep apart."""

import random

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

SIZE = 14


def place(x):
    return jnp.floor(7.3 + 9.1 * x[1]).astype(int)


# Each takes two arrays, and keeps values near 1 so that rounding errors do not grow.
STEPS = [
    lambda a, b: a,
    lambda a, b: 0.6 * a - 0.4 * b,
    lambda a, b: a * b / (1 + b * b),
    lambda a, b: jnp.where(a > 0.137, b, -a),
    lambda a, b: jnp.where(b[0] > 0.137, a, b),
    lambda a, b: jnp.roll(a, 3),
    lambda a, b: a[::-1],
    lambda a, b: jnp.concatenate([a[:5], b[5:]]),
    lambda a, b: a.at[place(b)].set(b[2]),
    lambda a, b: a.at[place(b)].add(0.3 * a[place(a)]),
    lambda a, b: a.at[2:6].set(b[:4]),
    lambda a, b: lax.dynamic_update_slice(a, a[:4] * b[0] / 3, (place(b),)),
    lambda a, b: a - b.mean(),
    lambda a, b: a * np.eye(SIZE)[3] + b[place(a)] / 2,
    lambda a, b: jnp.zeros(SIZE),
    lambda a, b: jnp.linspace(-1.0, 1.0, SIZE),
    lambda a, b: (a.reshape(2, 7).T @ b[:4].reshape(2, 2)).ravel() / 3,
]


def program(choose, depth):
    """A random function from three arrays to three."""
    steps = [statement(choose, depth) for _ in range(choose.randint(1, 4))]

    def run(state):
        for step in steps:
            state = step(state)
        return state

    return run


def statement(choose, depth):
    i, j, k = (choose.randrange(3) for _ in range(3))
    kind = choose.choice(["plain", "plain", "while", "scan", "cond", "switch", "call"]) if depth else "plain"
    if kind == "plain":
        step = choose.choice(STEPS)
        return lambda s: tuple(step(s[i], s[j]) if n == k else s[n] for n in range(3))
    inner = [program(choose, depth - 1) for _ in range(3)]
    if kind == "call":
        function = jax.jit(inner[0])
        return lambda s: function(function(s)[::-1])
    if kind == "cond":
        return lambda s: lax.cond(s[i][j] > 0.137, inner[0], inner[1], s)
    if kind == "switch":
        return lambda s: lax.switch(place(s[i]) % 3, inner, s)

    def loop(outside):
        def body(state):
            new = inner[0](state)
            return (*new[:2], 0.5 * (new[2] + outside[j])) if k else new

        if kind == "while":
            rounds = place(outside[i]) % 4
            count, state = lax.while_loop(
                lambda c: c[0] < rounds, lambda c: (c[0] + 1, body(c[1])), (0, outside)
            )
            return (state[0] + 0.1 * count, *state[1:])
        state, seen = lax.scan(lambda s, x: (body(s), s[i][0] * x), outside, outside[j][:3], reverse=k == 1)
        return (state[0].at[:3].set(jnp.tanh(seen)), *state[1:])

    return loop


def random_function(seed):
    choose = random.Random(seed)
    first, second = program(choose, 3), program(choose, 2)

    def function(row):
        def run(row):
            return second(first(tuple(row.reshape(3, SIZE))))

        return jax.tree.leaves(jax.jvp(run, (row,), (row[::-1],))) if seed % 4 == 0 else run(row)

    return function
