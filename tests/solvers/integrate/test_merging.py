import numpy as np
import pytest
from numpy.testing import assert_allclose
from solving import solve

from sweepx import Impulse, Model, Parameter, State, Status


def ring(count):
    """The names of so many phases, each with the one that follows it."""
    names = [f"phase_{number}" for number in range(count)]
    return dict(zip(names, [*names[1:], names[0]], strict=True))


@pytest.mark.parametrize("backend", ["lanes", pytest.param("xla", marks=pytest.mark.slow)])
def test_each_phase_keeps_its_own_duration_and_jump(backend):
    phases, lengths, doses = ring(15), 0.1 + np.arange(15) / 50, 1 + np.arange(15) / 4
    stretched, halved = np.arange(15) % 3 == 0, np.arange(15) % 4 == 1

    def impulse(number, name):
        length, dose = float(lengths[number]), float(doses[number])
        return Impulse(
            after=(lambda p: length * p.stretch) if stretched[number] else length,
            apply=lambda t, y, p: {"S": y.S / 2 if halved[number] else y.S + dose},
            during=name,
            then=phases[name],
        )

    model = Model(
        states={"S": State(1.0)},
        parameters={"stretch": Parameter(1.0)},
        phases=list(phases),
        rhs=lambda t, y, p: {"S": -y.S},
        impulses=[impulse(number, name) for number, name in enumerate(phases)],
    )

    def exact(stretch, left=6.0):
        amount = 1.0
        for number in 2 * list(range(15)):
            length = lengths[number] * (stretch if stretched[number] else 1)
            if length.real > left.real:
                break
            amount, left = amount * np.exp(-length), left - length
            amount = amount / 2 if halved[number] else amount + doses[number]
        return amount * np.exp(-left)

    stretches = [0.7, 1.0, 1.9]
    got = solve(
        model, {"stretch": stretches}, wrt=["stretch"], backend=backend, mode="times", times=[6], rtol=1e-9
    )
    assert_allclose(got["S"][:, 0], [exact(each) for each in stretches], rtol=1e-7)
    assert_allclose(got["d:S"][:, 0, 0], [exact(each + 1e-20j).imag * 1e20 for each in stretches], rtol=1e-6)


def test_impulses_that_fall_together_fire_as_declared_in_every_phase():
    def noted(digit, **when):
        return Impulse(apply=lambda t, y, p: {"log": 10 * y.log + digit}, **when)

    model = Model(
        states={"log": State(0.0)},
        phases=["a", "b", "c", "done"],
        impulses=[
            noted(1, after=1, during="b", then="c"),
            noted(2, after=1, during=["a", "b"]),  # In b, the phase has ended before its turn.
            noted(3, after=1, during="c"),
            noted(4, every=1, during=["a", "c"]),
            noted(5, after=1, during="a"),
            noted(6, after=1, during="a", then="b"),
            noted(7, after=1, during="c", then="done"),
            noted(8, after=1, during="c"),
        ],
    )
    assert list(solve(model, mode="times", times=[1.5, 2.5, 9])["log"][0]) == [2456, 245614, 245614347]


def test_guards_pile_up_only_if_the_same_one_fires_again():
    phases = ring(4)
    first, *others = phases
    at_once = [
        Impulse(
            when=lambda t, y, p, level=level: y.S - level,
            apply=lambda t, y, p: {"fired": y.fired + 1},
            during=name,
            then=phases[name],
        )
        for level, name in enumerate(others, start=1)
    ]
    model = Model(
        states={"S": State(0.5), "fired": State(0.0)},
        parameters={"pause": Parameter(1.0)},
        phases=list(phases),
        rhs=lambda t, y, p: {"S": 0.4},
        impulses=[
            Impulse(after=lambda p: p.pause, during=first, then=others[0]),
            *at_once,
        ],
    )
    got = solve(model, {"pause": [1, 0]}, mode="times", times=[1.1, 3.0])
    assert list(got["fired"][0]) == [3, 3]  # From the second round on, S is above the first level.
    assert list(got["status"]) == [0, Status.IMPULSES_PILE_UP]
