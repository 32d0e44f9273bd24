"""The hybrid SBR written again for SciPy, and the ranges that tests and benchmarks draw from."""

from types import SimpleNamespace

import numpy as np
from scipy.integrate import solve_ivp
from scipy.stats import qmc

from sweepx.models.hybrid_sbr import model

DEFAULTS = {name: parameter.default for name, parameter in model.parameters.items()}
STATES = ("S_NH4", "S_NO2", "S_NO3", "S_N2", "X_AOB", "X_NOB")
KINETICS = [
    "mu_max_AOB",
    "mu_max_NOB",
    "K_O2_AOB",
    "K_O2_NOB",
    "K_NH4_AOB",
    "K_NO2_NOB",
    "K_NO2_AMX",
    "K_NH4_AMX",
]
RANGES = {"DO": (0.15, 1.5), "f_WAS": (0.004, 0.017), "r_AMX_max": (0, 300)} | {
    name: (0.75 * DEFAULTS[name], 1.25 * DEFAULTS[name]) for name in KINETICS
}
SETTLED = 1e-6
"""Cycling stops when the biomass is this close to its limit, relative to X_AOB.

The distance is estimated as the last cycle's change over `f_WAS`, since wasting sets the rate of convergence.
"""


def draw(count, wide=False):
    """A Sobol sequence over RANGES; if `wide`, from a tenth of each lower limit to ten times each upper."""
    units = qmc.Sobol(len(RANGES), seed=1).random_base2(int(np.ceil(np.log2(count))))[:count].T

    def spread(u, low, high):
        if wide:
            return low / 10 * (100 * high / low) ** u if low else 10 * high * u
        return low + (high - low) * u

    return {name: spread(u, *limits) for (name, limits), u in zip(RANGES.items(), units, strict=True)}


def parameters(values, index=None):
    return SimpleNamespace(
        **DEFAULTS | {n: float(v if index is None else v[index]) for n, v in values.items()}
    )


def rates_for(p):
    aob_max = p.mu_max_AOB * p.DO / (p.DO + p.K_O2_AOB)
    nob_max = p.mu_max_NOB * p.DO / (p.DO + p.K_O2_NOB)
    amx_max = p.r_AMX_max / (2 / p.Y_AMX + p.i_N_AMX + 1 / 1.14)

    def rates(nh4, no2, no3, n2, x_aob, x_nob):
        aob = aob_max * nh4 / (nh4 + p.K_NH4_AOB) * x_aob
        nob = nob_max * no2 / (no2 + p.K_NO2_NOB) * x_nob
        amx = amx_max * nh4 / (nh4 + p.K_NH4_AMX) * no2 / (no2 + p.K_NO2_AMX)
        return [
            -(1 / p.Y_AOB + p.i_N_AOB) * aob - p.i_N_NOB * nob - (1 / p.Y_AMX + p.i_N_AMX) * amx,
            aob / p.Y_AOB - nob / p.Y_NOB - (1 / p.Y_AMX + 1 / 1.14) * amx,
            nob / p.Y_NOB + amx / 1.14,
            2 * amx / p.Y_AMX,
            aob,
            nob,
        ]

    return rates


def refill(p, y):
    y = np.asarray(y) * np.repeat([1 - p.exchange, 1 - p.f_WAS], [4, 2])
    y[0] += p.exchange * p.S_NH4_in
    return y


def aerate(p, y, rtol=1e-11, atol=1e-14):
    """The length of the aerated phase, and the states at its end."""

    def set_point(t, y):
        return y[0] - p.S_NH4_end

    set_point.terminal = True
    rates = rates_for(p)
    solution = solve_ivp(
        lambda t, y: rates(*y.tolist()), (0, 1e6), y, "LSODA", events=set_point, rtol=rtol, atol=atol
    )
    return solution.t_events[0][0], solution.y_events[0][0]


def cycle_until_settled(p, rtol=1e-6):
    y = aerate(p, [p.S_NH4_in, 0, 0, 0, 5.6, 12.5], rtol, rtol / 1000)[1]
    for _ in range(50_000):
        before, y = y, aerate(p, refill(p, y), rtol, rtol / 1000)[1]
        if abs(y - before)[4:].max() < SETTLED * p.f_WAS * y[4]:
            break
    return y


def orbit_error(p, y):
    """The relative distance of `y` from the steady cycle: the size of a Newton step on SciPy's cycle map.

    The error of X_NOB is relative to X_AOB. Where NOB are absent but could invade, the error is infinite.
    """
    y = np.asarray(y)
    if y[5] == 0 and aerate(p, refill(p, y + np.eye(6)[5] * 1e-9 * y[4]), atol=1e-20)[1][5] > 1e-9 * y[4]:
        return np.inf
    free = np.flatnonzero(y > 1e-12)
    scale = np.append(y[:5] + 1e-3, y[4])[free]

    def residual(change):
        moved = y.copy()
        moved[free] += change * scale
        return (aerate(p, refill(p, moved))[1] - moved)[free] / scale

    here = residual(0)
    jacobian = np.transpose([(residual(1e-4 * unit) - here) / 1e-4 for unit in np.eye(free.size)])
    return np.abs(np.linalg.solve(jacobian, here)).max()
