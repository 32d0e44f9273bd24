"""The alkalinity that a solution has at a given pH, and the pH at which it has a given alkalinity.

The unknown is the activity of protons, `a = 10^-pH`. A monoprotic acid adds `c K / (K + a)` to the
alkalinity, and a polyprotic one a sum of such terms, so the balance is a secular equation. Each iteration
fits `p / a - q a + r` to its value and its first two derivatives, and takes the one positive root of that.
The fit errs to the side that keeps the step short. So the iteration converges from any start without a
bracket, monotonically and at third order, and it needs no exponential. Newton's method diverges on over a
quarter of all solutions.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sweepx.formulas.no_event import OWN_RULE, continuous
from sweepx.modelling.gujer.balances import total
from sweepx.modelling.gujer.terms import array_module

_NEUTRAL, _FIRST_GUESSES = 1e-7, (1e-8, 1e-4)
_SETTLED = 1e-4
"""The relative step after which the error, at most a quarter of its cube, is near that of rounding."""
_MOST_ITERATIONS = 30  # Nine have sufficed for every solution tried.


class Buffer(NamedTuple):
    """One acid with all its forms."""

    total: Any  # mol/m3
    constants: tuple[Any, ...]  # for each proton: [base] a / [acid], in concentrations
    reference: Any  # how many protons the form has lost that adds nothing to the alkalinity


class Mixture(NamedTuple):
    buffers: tuple[Buffer, ...]
    protons: Any  # their concentration in mol/m3, per unit of activity
    water: Any  # the concentration of hydroxide in mol/m3, times the activity of protons


def shares(buffer: Buffer, activity: Any) -> list[Any]:
    """The share of each form, starting with the one that has the most protons."""
    weights: list[Any] = [1.0]
    product: Any = 1.0
    for constant in buffer.constants:
        product = product * constant
        weights = [*(weight * activity for weight in weights), product]
    scale = 1 / total(weights)
    return [weight * scale for weight in weights]


def alkalinity_per_mole(buffer: Buffer, activity: Any) -> Any:
    return _protons_lost(shares(buffer, activity)) - buffer.reference


def alkalinity(mixture: Mixture, activity: Any) -> Any:
    """In mol/m3. It falls strictly as the activity of protons rises."""
    buffered = [buffer.total * alkalinity_per_mole(buffer, activity) for buffer in mixture.buffers]
    return total([mixture.water / activity - mixture.protons * activity, *buffered])


def proton_activity(mixture: Mixture, target: Any) -> Any:
    """The activity at which the alkalinity is `target`, or NaN. No total may be negative."""
    leaves = [target, mixture.protons, mixture.water]
    leaves += [leaf for buffer in mixture.buffers for leaf in (buffer.total, *buffer.constants)]
    if array_module(*leaves) is not np:
        return _differentiable_root()(mixture, target)

    def loop(going: Callable[[Any], Any], step: Callable[[Any], Any], carry: Any) -> Any:
        while going(carry):
            carry = step(carry)
        return carry

    with np.errstate(all="ignore"):
        return _root(mixture, target, np.broadcast_shapes(*map(np.shape, leaves)), np, loop)[()]


def _protons_lost(forms: list[Any]) -> Any:
    return total([forms[1], *(lost * share for lost, share in enumerate(forms[2:], start=2))])


def _fit(mixture: Mixture, activity: Any) -> tuple[Any, Any, Any]:
    """The alkalinity A, and p and q such that it is near `A + p (1/x - 1) - q (x - 1)` at x times `activity`.

    Over the logarithm of x, an acid's slope and curvature are the second and third cumulants of the number of
    protons that it has lost.
    """
    p, q = mixture.water / activity, mixture.protons * activity
    value = p - q
    for buffer in mixture.buffers:
        forms = shares(buffer, activity)
        mean = _protons_lost(forms)
        value = value + buffer.total * (mean - buffer.reference)
        if len(forms) == 2:
            variance = buffer.total * forms[0] * forms[1]
            p, q = p + variance * forms[0], q + variance * forms[1]
            continue
        squares = [share * (lost - mean) ** 2 for lost, share in enumerate(forms)]
        variance, skew = total(squares), total([s * (lost - mean) for lost, s in enumerate(squares)])
        # Neither is negative but for rounding.
        p, q = p + buffer.total / 2 * abs(variance + skew), q + buffer.total / 2 * abs(variance - skew)
    return value, p, q


def _first_guess(mixture: Mixture, target: Any, xp: Any) -> Any:
    """The root if only the first acid's first proton counted. For carbonate it halves the iterations."""
    if not mixture.buffers:
        return xp.asarray(_NEUTRAL, float)
    amount, constants, reference = mixture.buffers[0]
    base = target + amount * reference
    low, high = _FIRST_GUESSES
    guess = constants[0] * (amount - base) / xp.where(base > 0, base, np.nan)
    return xp.where(guess < high, xp.where(guess > low, guess, low), high)


def _root(mixture: Mixture, target: Any, shape: tuple[int, ...], xp: Any, loop: Callable[..., Any]) -> Any:
    def step(carry: tuple[Any, Any, Any]) -> tuple[Any, Any, Any]:
        activity, _, count = carry
        value, p, q = _fit(mixture, activity)
        r = value - target - p + q
        # Of the two ways to write the root of q x^2 - r x - p, this takes the one without cancellation.
        half = (abs(r) + xp.sqrt(r * r + 4 * p * q)) / 2
        factor = xp.where(r > 0, half, p) / xp.where(r > 0, q, half)
        return activity * factor, abs(factor - 1) > _SETTLED, count + 1

    with continuous():
        start = (
            xp.broadcast_to(_first_guess(mixture, target, xp), shape),
            xp.full(shape, True),
            xp.asarray(0, np.int32),
        )
        activity, is_moving, _ = loop(
            lambda carry: carry[1].any() & (carry[2] < _MOST_ITERATIONS), step, start
        )
        return xp.where(is_moving, np.nan, activity)


@functools.cache
def _differentiable_root() -> Callable[[Mixture, Any], Any]:
    """`_root` for JAX. Its derivatives, of any order, are those of the root and not of the loop."""
    import jax
    import jax.numpy as jnp

    @jax.custom_jvp
    def root(mixture: Mixture, target: Any) -> Any:
        shape = np.broadcast_shapes(*map(np.shape, jax.tree.leaves((mixture, target))))
        return _root(mixture, target, shape, jnp, jax.lax.while_loop)

    def root_jvp(primals: tuple[Mixture, Any], tangents: Any) -> tuple[Any, Any]:
        activity = root(*primals)
        leaves, structure = jax.tree.flatten(primals)
        zero = jax.custom_derivatives.SymbolicZero
        moving = {i: each for i, each in enumerate(jax.tree.leaves(tangents)) if not isinstance(each, zero)}

        def excess(changed: dict[int, Any]) -> Any:
            mixture, target = jax.tree.unflatten(
                structure, [changed.get(i, leaf) for i, leaf in enumerate(leaves)]
            )
            return alkalinity(mixture, activity) - target

        _, p, q = _fit(primals[0], activity)
        return activity, activity / (p + q) * jax.jvp(excess, ({i: leaves[i] for i in moving},), (moving,))[1]

    root.defjvp(root_jvp, symbolic_zeros=True)
    return jax.jit(jax.named_scope(OWN_RULE)(root))
