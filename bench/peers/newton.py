"""Newton's method on the SBR's cycle, written for this one model, around a peer's integrator.

The unknowns are nitrite and the two populations at the start of a cycle. The orbit without NOB comes first,
and NOB are added where they could invade it. Unlike sweepx, it does not check that the orbit is stable.
"""

import numpy as np

from bench.peers import equations

_MOST_ITERATIONS = 40
_LARGEST_FACTOR = 5.0


def slopes(nh4, y, constants, populations):
    """The derivatives of `y` with respect to ammonium.

    `y` holds nitrite, and the growth of AOB and of NOB as shares of `populations`, their values at the start.
    """
    grown = [1.0 + y[1], 1.0 + y[2]]
    per_capita = equations.sbr_rates([nh4, y[0], 0.0, 0.0, grown[0], grown[1]], constants)[4:]
    states = [nh4, y[0], 0.0, 0.0, populations[0] * grown[0], populations[1] * grown[1]]
    rates = equations.sbr_rates(states, constants)
    time_per_ammonium = 1.0 / rates[0]
    return [rate * time_per_ammonium for rate in (rates[1], *per_capita)]


def solver(cycle, phase, rtol):
    """Returns `solve(values)`, which gives the states at the end of each set's steady cycle.

    `cycle(unknowns, constants, first, last)` integrates `slopes` from the ammonium `first` to `last`. It
    returns each set's final `y`, and the Jacobian of that with respect to the unknowns.
    """

    def solve(values):
        constants, last = equations.sbr_constants(values), values["S_NH4_end"]
        kept, wasted = 1 - values["exchange"], values["f_WAS"]
        first = kept * last + values["exchange"] * values["S_NH4_in"]
        needed = wasted / (1 - wasted)
        # The first guess for X_AOB assumes that AOB oxidise 60% of the ammonium.
        z = np.column_stack([0 * last, 0.6 * (first - last) / constants[:, 7] / needed, 0 * last])
        going = np.arange(len(z))
        for _ in range(_MOST_ITERATIONS):
            ends, jacobians = cycle(z[going], constants[going], first[going], last[going])
            z[going], done = _improved(z[going], ends, jacobians, kept[going], needed[going], rtol)
            going = going[~done]
            if not going.size:
                break
        starts = [first, z[:, 0], 0 * last, 0 * last, z[:, 1], z[:, 2]]
        results = phase(
            values | {f"initial.{n}": x for n, x in zip(equations.SBR_STATES, starts, strict=True)}
        )
        results[:, 2:4] /= values["exchange"][:, None]
        results[going] = np.nan
        return results

    return solve


def _improved(z, ends, jacobians, kept, needed, rtol):
    """One damped Newton step. Returns the new unknowns, and which sets have converged."""
    # The residuals use the reciprocal of growth per capita, which is nearly linear in the populations.
    shortfall = needed[:, None] / ends[:, 1:]
    residuals = np.column_stack([kept * ends[:, 0] - z[:, 0], shortfall - 1])
    jacobians = jacobians * np.column_stack([kept, -shortfall / ends[:, 1:]])[:, :, None]
    jacobians[:, 0, 0] -= 1
    absent, could_grow = z[:, 2] == 0, residuals[:, 2] < 0
    jacobians[absent, 2], residuals[absent, 2] = (0, 0, 1), 0
    change = -np.linalg.solve(jacobians, residuals[..., None])[..., 0]
    change[absent, 2] = 0
    size = np.max(abs(change) / np.column_stack([z[:, 0] + 1e-3, z[:, 1], z[:, 1]]), axis=1)
    highest = _LARGEST_FACTOR * z
    highest[:, 0] = np.inf
    new = np.clip(z + change, z / _LARGEST_FACTOR, highest)
    invaded = absent & could_grow & (size < 0.03)
    new[invaded, 2] = 0.1 * new[invaded, 1]
    new[~absent & ~could_grow & (new[:, 2] < 1e-4 * new[:, 1]) & (z[:, 2] + change[:, 2] < 0), 2] = 0
    return new, (size < 0.2 * rtol**0.5) & ~invaded
