"""numba has no solvers, so these are written by hand for three states: Dormand-Prince, and RODAS.

The coefficients come with the job, from SciPy and from sweepx, and are compiled in.
"""

import functools
import json

import numba
import numpy as np

from bench.peers import equations

_jit = numba.njit(fastmath={"contract", "reassoc", "arcp", "nsz"}, error_model="numpy", inline="always")
_MOST_STEPS = 100_000


@_jit
def _combined(y, scale, weights, stages, count):
    a, b, c = 0.0, 0.0, 0.0
    for j in range(count):
        a, b, c = a + weights[j] * stages[j, 0], b + weights[j] * stages[j, 1], c + weights[j] * stages[j, 2]
    return y[0] + scale * a, y[1] + scale * b, y[2] + scale * c


@_jit
def _keep(stages, i, values):
    stages[i, 0], stages[i, 1], stages[i, 2] = values


def _dormand_prince(rates, weights, errors):
    @_jit
    def step(y, slope, h, k, stages):
        _keep(stages, 0, slope)
        for i in range(1, 7):
            new = _combined(y, h, weights[i], stages, i)
            slope = rates(new, k)
            _keep(stages, i, slope)
        return new, slope, _combined((0.0, 0.0, 0.0), h, errors, stages, 7)

    return step


def _rodas(rates, weights, coupling):
    jacobian = _jit(equations.robertson_jacobian)

    @_jit
    def step(y, slope, h, k, stages):
        top, middle, bottom = jacobian(y, k)
        per_step = 1 / h
        first = 1 / (4 * per_step - top[0])
        l10 = middle[0] * first
        u12 = middle[2] + l10 * top[2]
        second = 1 / (4 * per_step - middle[1] - l10 * top[1])
        l21 = bottom[1] * second
        third = 1 / (4 * per_step - l21 * u12)
        new = y
        for i in range(6):
            if i:
                new = _combined(y, 1.0, weights[i], stages, i)
                slope = rates(new, k)
            b = _combined(slope, per_step, coupling[i], stages, i)
            b1 = b[1] + l10 * b[0]
            x2 = (b[2] + l21 * b1) * third
            x1 = (b1 + u12 * x2) * second
            last = (b[0] + top[1] * x1 + top[2] * x2) * first, x1, x2
            _keep(stages, i, last)
        new = new[0] + last[0], new[1] + last[1], new[2] + last[2]
        return new, rates(new, k), last

    return step


@functools.cache
def _compiled(work, stiff, tableau):
    rates, end = _jit(work.rates), work.end
    step = (_rodas if stiff else _dormand_prince)(rates, *map(np.array, json.loads(tableau)))

    @_jit
    def solve_all(constants, rtol, atol):
        results, stages = np.full((len(constants), 3), np.nan), np.empty((7, 3))
        for row in range(len(constants)):
            k = constants[row, 0], constants[row, 1], constants[row, 2]
            t, h, y = 0.0, 1e-6 if stiff else 1e-2, (1.0, 0.0, 0.0)
            slope = rates(y, k)
            for _ in range(_MOST_STEPS):
                lands = t + h >= end
                h = end - t if lands else h
                new, new_slope, error = step(y, slope, h, k, stages)
                squared = 0.0
                for i in range(3):
                    squared += (error[i] / (atol + rtol * max(abs(y[i]), abs(new[i])))) ** 2 / 3
                if squared <= 1:
                    t, y, slope = t + h, new, new_slope
                    if lands:
                        _keep(results, row, y)
                        break
                root = np.sqrt(np.sqrt(np.sqrt(squared))) if stiff else squared**0.1
                h *= min(6.0, max(0.2, 0.9 / root))
        return results

    return solve_all


def ensemble(work, rtol, stiff, tableau):
    solve_all = _compiled(work, stiff, json.dumps(tableau))
    return lambda values: solve_all(equations.ensemble_constants(values), rtol, rtol * work.small)
