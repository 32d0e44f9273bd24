"""SciPy's LSODA. A single phase goes through `odeint`, which keeps the stepping out of Python."""

import numpy as np
from scipy.integrate import odeint

from bench.peers import equations


def phase(rtol):
    def one(start, constants, end):
        def slopes(y, nh4):
            return equations.sbr_per_ammonium(nh4, y.tolist(), constants)

        atol = rtol * equations.ATOL_PER_RTOL
        path = odeint(slopes, [*start[1:], 0.0], [start[0], end], rtol=rtol, atol=atol, mxstep=100_000)
        return [end, *path[-1]]

    def solve(values):
        constants = equations.sbr_constants(values).tolist()
        return np.array(list(map(one, equations.sbr_starts(values), constants, values["S_NH4_end"])))

    return solve


def steady(rtol):
    """Integrates cycle after cycle with `solve_ivp` until the states settle, as the papers do."""
    from bench import _sbr_by_scipy as sbr

    def solve(values):
        sets = [sbr.parameters(values, index) for index in range(len(values["DO"]))]
        return np.array([sbr.cycle_until_settled(p, rtol) for p in sets])

    return solve
