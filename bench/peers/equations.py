"""The models in plain arithmetic, which suits numbers, arrays and every peer's symbols alike."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

SBR_STATES = ("S_NH4", "S_NO2", "S_NO3", "S_N2", "X_AOB", "X_NOB")
SBR_CONSTANTS = 14
ATOL_PER_RTOL = 1e-3


def sbr_constants(values: dict) -> np.ndarray:
    """Everything that depends on the parameters alone, so that no peer computes it at each step."""
    p = SimpleNamespace(**values)
    fastest = [
        p.mu_max_AOB * p.DO / (p.DO + p.K_O2_AOB),
        p.mu_max_NOB * p.DO / (p.DO + p.K_O2_NOB),
        p.r_AMX_max / (2 / p.Y_AMX + p.i_N_AMX + 1 / 1.14),
    ]
    half_saturations = [p.K_NH4_AOB, p.K_NO2_NOB, p.K_NH4_AMX, p.K_NO2_AMX]
    ammonium_used = [1 / p.Y_AOB + p.i_N_AOB, p.i_N_NOB, 1 / p.Y_AMX + p.i_N_AMX]
    nitrogen_turned = [1 / p.Y_AOB, 1 / p.Y_NOB, 1 / p.Y_AMX + 1 / 1.14, 2 / p.Y_AMX]
    return np.stack(fastest + half_saturations + ammonium_used + nitrogen_turned, axis=1)


def sbr_starts(values: dict) -> np.ndarray:
    return np.stack([values[f"initial.{name}"] for name in SBR_STATES], axis=1)


def sbr_rates(y, c):
    nh4, no2 = y[0], y[1]
    aob = c[0] * nh4 / (nh4 + c[3]) * y[4]
    nob = c[1] * no2 / (no2 + c[4]) * y[5]
    amx = c[2] * nh4 * no2 / ((nh4 + c[5]) * (no2 + c[6]))
    return (
        -(c[7] * aob + c[8] * nob + c[9] * amx),
        c[10] * aob - c[11] * nob - c[12] * amx,
        c[11] * nob + amx * (1 / 1.14),
        c[13] * amx,
        aob,
        nob,
    )


def sbr_per_ammonium(nh4, y, c):
    """The derivatives of the other states, and of time, with respect to ammonium.

    Ammonium only falls, so it can be the independent variable, and the phase then ends without an event.
    """
    falling, *others = sbr_rates([nh4, y[0], y[1], y[2], y[3], y[4]], c)
    time_per_ammonium = 1.0 / falling
    return [rate * time_per_ammonium for rate in others] + [time_per_ammonium]


def robertson(y, k):
    lost, made = k[0] * y[0] - k[2] * y[1] * y[2], k[1] * y[1] * y[1]
    return -lost, lost - made, made


def robertson_jacobian(y, k):
    second, third, made = k[2] * y[2], k[2] * y[1], 2 * k[1] * y[1]
    return (-k[0], second, third), (k[0], -second - made, -third), (0.0, made, 0.0)


def lorenz(y, k):
    return k[0] * (y[1] - y[0]), y[0] * (k[1] - y[2]) - y[1], y[0] * y[1] - k[2] * y[2]


class Ensemble(NamedTuple):
    """Three states from (1, 0, 0) to the time `end`. Errors of values under `small` count absolutely."""

    rates: Callable
    usual: tuple[float, float, float]
    end: float
    small: float


ENSEMBLES = {
    "robertson": Ensemble(robertson, (0.04, 3e7, 1e4), 40.0, 1e-5),
    "lorenz": Ensemble(lorenz, (10.0, 28.0, 8 / 3), 2.0, 1.0),
}
ENSEMBLE_START = (1.0, 0.0, 0.0)
ENSEMBLE_CONSTANTS = ("k0", "k1", "k2")


def ensemble_constants(values: dict) -> np.ndarray:
    return np.stack([values[name] for name in ENSEMBLE_CONSTANTS], axis=1)
