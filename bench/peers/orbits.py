"""Newton's method on the cycle of a `Reactor`, around a peer's integrator.

It is given what an expert on the model would give it: a first guess near the answer, and which columns of the
Jacobian are known. The others are differences of rough cycles. Broyden's updates keep a Jacobian for as long
as the steps shrink, and only the last few cycles are at the final tolerance. Unlike sweepx, it does not check
that the orbit is stable, beyond that no absent population could invade it.
"""

from collections.abc import Callable
from types import SimpleNamespace

import numpy as np

from bench.peers.reactors import Reactor

_MOST_ITERATIONS = 80
_LARGEST_FACTOR = 2.0
_NUDGE = 1e-3
_ROUGH_ENOUGH = 3e-3
_SEED, _EXTINCT = 1.0, 1e-3
"""Concentrations at which an invading population starts, and below which a declining one is set to 0."""


class Symbols:
    """Makes a symbol for each constant as the equations read it."""

    def __init__(self, make: Callable[[int], object]) -> None:
        self._make, self.made = make, {}

    def __getattr__(self, name: str):
        return self.made.setdefault(name, self._make(len(self.made)))


def slopes(reactor: Reactor, y, c, inflow, aerated, starts, exp) -> list:
    """The time derivatives of `y`, which holds the components and then the volume.

    In place of a population it holds the growth of its mass since the cycle began, as a share of that in
    `starts`. An absent population thus has a growth too, which says whether it could invade.
    """
    *inside, volume = y
    per_volume = 1 / volume
    places = [list(reactor.guess).index(name) for name in reactor.populations]
    for place, start in zip(places, starts, strict=True):
        inside[place] = start * (1 + y[place]) * per_volume
    rates, dilution = reactor.rates(inside, c, aerated, exp), inflow * per_volume
    for place, name in enumerate(reactor.guess):
        if place in places:
            rates[place] = rates[place] * (1 + y[place])
        else:
            fed = getattr(c, f"{name}_in") if name in reactor.fed else 0.0
            rates[place] = rates[place] + dilution * (fed - inside[place])
    return [*rates, inflow]


def constants_of(reactor: Reactor, values: dict, names) -> np.ndarray:
    """A column for each of `names`, and then one for the set point of a held component, if there is one."""
    known = values | reactor.constants(SimpleNamespace(**values))
    return np.column_stack([known[name] for name in [*names, *(reactor.held or ())[1:]]])


def residuals(reactor: Reactor, react, states: np.ndarray, constants: np.ndarray, srt: np.ndarray):
    """What a cycle changes: the difference for each component, and for a population the log of its growth.

    `states` has an axis of sets, one of nearby states, and one of components. `react(y, starts, constants)`
    takes such arrays through the reactor's steps, with `y` and `starts` as in `slopes`.
    """
    solid, living = reactor.among(reactor.solids), reactor.among(reactor.populations)
    wasted = sum(step.duration for step in reactor.steps) / srt[:, None, None]
    kept = 1 - wasted * (solid & ~reactor.among(reactor.carriers))
    first = np.where(living, 0.0, np.where(solid, states * reactor.read_at / reactor.lowest, states))
    first = np.concatenate([first, np.full_like(first[..., :1], reactor.lowest)], axis=-1)
    ends = react(first, states[..., living] * reactor.read_at, constants)[..., :-1]
    growth = np.log((1 + np.where(living, ends, 0.0)) * kept)
    return np.where(living, growth, ends * kept / np.where(solid, reactor.read_at, 1.0) - states)


def solver(reactor: Reactor, names, rough, fine, tolerance: float):
    """Returns `solve(values, guesses=None)`, which gives each set's steady states, or NaN.

    `rough` and `fine` are each a `react` of `residuals`, and `names` are those of their constants. It stops
    at a relative step of `tolerance`.
    """
    living, solid = reactor.among(reactor.populations), reactor.among(reactor.solids)
    inert, probed = reactor.among(reactor.inert), np.flatnonzero(reactor.probed())
    small = np.where(solid, 1.0, 0.1)
    nudges = np.eye(len(living))[probed] * _NUDGE

    def linearised(states, scales, constants, srt):
        """The rough residuals, and their Jacobian with respect to the states over `scales`."""
        nearby = np.concatenate([states[:, None], states[:, None] + nudges * scales[:, None]], axis=1)
        found = residuals(reactor, rough, nearby, constants, srt)
        wasted = sum(step.duration for step in reactor.steps) / srt[:, None]
        lost = np.where(inert, np.where(solid, wasted, 1 - reactor.lowest), 1.0)
        jacobians = -np.eye(len(living)) * (lost * scales)[:, None]
        jacobians[..., probed] = (found[:, 1:] - found[:, :1]).transpose(0, 2, 1) / _NUDGE
        return found[:, 0], jacobians

    def solve(values, guesses=None):
        constants, srt = constants_of(reactor, values, names), values["SRT"]
        count = len(srt)
        states = np.tile([*reactor.guess.values()], (count, 1)) if guesses is None else guesses.copy()
        found, moved, scales = np.zeros((3, *states.shape))
        jacobians, sizes = np.zeros((*states.shape, len(living))), np.full(count, np.inf)
        going, stale = np.ones((2, count), bool)
        is_near, was_near = np.zeros((2, count), bool)
        for _ in range(_MOST_ITERATIONS):
            before, renewed = found.copy(), going & stale
            if (i := np.flatnonzero(renewed)).size:
                scales[i] = states[i] + small
                found[i], jacobians[i] = linearised(states[i], scales[i], constants[i], srt[i])
            for react, chosen in ((rough, ~is_near & ~stale), (fine, is_near)):
                if (i := np.flatnonzero(going & chosen)).size:
                    found[i] = residuals(reactor, react, states[i, None], constants[i], srt[i])[:, 0]
            comparable = going & ~stale & (is_near == was_near)
            i = np.flatnonzero(comparable)
            jacobians[i] += _broyden(jacobians[i], moved[i] / scales[i], found[i] - before[i], probed)

            i = np.flatnonzero(going)
            new, size = _stepped(states[i], found[i], jacobians[i], scales[i], small, living)
            invaded = living & (states[i] == 0) & (found[i] > 0) & (size < 10 * _ROUGH_ENOUGH)[:, None]
            new[invaded] = _SEED
            changed = ((new == 0) != (states[i] == 0))[:, living].any(axis=1)
            slow = comparable[i] & (size > 0.7 * sizes[i])
            # A step from a Jacobian that has stopped converging is not taken.
            new = np.where((slow & ~changed & (size > sizes[i]))[:, None], states[i], new)
            going[i] = np.isfinite(size) & ~(is_near[i] & (size < tolerance) & ~changed)
            stale[i], was_near[i] = (slow | changed) & ~is_near[i] | changed, is_near[i]
            is_near[i] = (is_near[i] | (size < _ROUGH_ENOUGH)) & ~changed
            moved[i], states[i], sizes[i] = new - states[i], new, size
            if not going.any():
                break
        return np.where(going[:, None], np.nan, states)

    return solve


def _broyden(jacobians, moved, changed, probed):
    """The least change in the `probed` columns with which `jacobians` turn `moved` into `changed`."""
    direction = np.zeros_like(moved)
    direction[:, probed] = moved[:, probed]
    direction /= np.sum(direction**2, axis=1, keepdims=True) + 1e-300
    return (changed - (jacobians @ moved[..., None])[..., 0])[..., None] * direction[:, None]


def _stepped(states, found, jacobians, scales, small, living):
    """The states after a damped Newton step, and the relative size of the whole step."""
    absent = living & (states == 0)
    jacobians = np.where(absent[..., None], np.eye(len(living)), jacobians)
    change = -scales * np.linalg.solve(jacobians, np.where(absent, 0.0, found)[..., None])[..., 0]
    change[absent] = 0.0
    size = np.max(abs(change) / (states + small), axis=1)
    new = states + change
    new = np.where(
        living, np.clip(new, states / _LARGEST_FACTOR, states * _LARGEST_FACTOR), np.maximum(new, states / 10)
    )
    new[living & (new < _EXTINCT) & (found < 0) & (states + change < 0)] = 0.0
    return new, size
