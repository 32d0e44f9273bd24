"""heyoka's Taylor method in batch mode, which also puts one parameter set in each SIMD lane."""

import heyoka
import numpy as np

from bench.peers import equations, newton, orbits

_MOST_STEPS = 1_000_000


def _flow(system, size, tolerance, registers):
    """Returns `ends(starts, constants, first, last)`, whose arrays have a row for each set."""
    width = registers * heyoka.recommended_simd_size()
    taylor = heyoka.taylor_adaptive_batch(system, np.ones((size, width)), tol=tolerance, fast_math=True)
    state, parameters, tangents = taylor.state, taylor.pars, taylor.state[size:].copy()

    def ends(starts, constants, first, last):
        count = len(starts)
        batches = np.resize(np.arange(count), (-(-count // width), width))
        starts, constants = (x[batches].transpose(0, 2, 1) for x in (starts, constants[:, : len(parameters)]))
        starts = np.concatenate([starts, np.broadcast_to(tangents, (len(starts), *tangents.shape))], axis=1)
        first, last = (np.broadcast_to(x, count)[batches] for x in (first, last))
        found, reached = np.empty_like(starts), np.empty_like(last)
        for batch, (begin, end) in enumerate(zip(first.tolist(), last.tolist(), strict=True)):
            state[:], parameters[:] = starts[batch], constants[batch]
            taylor.set_time(begin)
            taylor.propagate_until(end, max_steps=_MOST_STEPS)
            found[batch], reached[batch] = state, taylor.time
        found = np.where((reached == last)[..., None], found.transpose(0, 2, 1), np.nan)
        return found.reshape(-1, len(state))[:count]

    return ends


def _symbols(states, parameters):
    return heyoka.make_vars(*(f"y{i}" for i in range(states))), [heyoka.par[i] for i in range(parameters)]


def phase(rtol, registers=1):
    y, c = _symbols(6, equations.SBR_CONSTANTS)
    ends = _flow(list(zip(y, equations.sbr_per_ammonium(heyoka.time, y, c), strict=True)), 6, rtol, registers)

    def solve(values):
        starts, last = np.pad(equations.sbr_starts(values), ((0, 0), (0, 1))), values["S_NH4_end"]
        return np.column_stack(
            [last, ends(starts[:, 1:], equations.sbr_constants(values), starts[:, 0], last)]
        )

    return solve


def steady(rtol, registers=1):
    y, c = _symbols(3, equations.SBR_CONSTANTS + 2)
    constants, populations = c[2:], c[:2]
    system = list(zip(y, newton.slopes(heyoka.time, y, constants, populations), strict=True))
    ends = _flow(heyoka.var_ode_sys(system, [y[0], *populations]), 3, rtol, registers)

    def cycle(unknowns, constants, first, last):
        found = ends(unknowns * (1, 0, 0), np.hstack([unknowns[:, 1:], constants]), first, last)
        return found[:, :3], found[:, 3:].reshape(-1, 3, 3)

    return newton.solver(cycle, phase(rtol), rtol)


def _react(reactor, system, tolerance):
    """Takes every set through the reactor's steps, with nearby states in neighbouring lanes."""
    width, size = heyoka.recommended_simd_size(), len(system)
    taylor = heyoka.taylor_adaptive_batch(system, np.ones((size, width)), tol=tolerance, fast_math=True)
    state, parameters, held = taylor.state, taylor.pars, reactor.held_place()

    def react(y, starts, constants):
        given = np.concatenate([starts, np.repeat(constants[:, None], y.shape[1], axis=1)], axis=-1)
        count = y.shape[0] * y.shape[1]
        batches = np.resize(np.arange(count), (-(-count // width), width))
        ends, given = (x.reshape(count, -1)[batches].transpose(0, 2, 1) for x in (y, given))
        for end, numbers in zip(ends, given, strict=True):
            state[:], parameters[2:] = end, numbers[: len(parameters) - 2]
            for duration, inflow, aerated in reactor.steps:
                parameters[0], parameters[1] = inflow, aerated
                if aerated and held is not None:
                    state[held] = numbers[-1]
                taylor.set_time(0.0)
                taylor.propagate_until(duration, max_steps=_MOST_STEPS)
                if (taylor.time != duration).any():
                    state[:] = np.nan
                    break
            end[:] = state
        return ends.transpose(0, 2, 1).reshape(-1, size)[:count].reshape(y.shape)

    return react


def orbit(reactor, rtol, stop, rough, slowed=()):
    """Stops at a Newton step of `stop` times `rtol`. In rough cycles, what is `slowed` has a tenth its rate.

    A Taylor method is explicit, so a stiff pH limits its steps. Holding the pH at its equilibrium makes a
    cycle three times as cheap but moves the states by 3e-3, so the last cycles need the model as it is. For
    the rough ones, slowing the pH gains as much as eliminating it, and is more robust.
    """
    y, (inflow, aerated, *starts) = _symbols(len(reactor.guess) + 1, 2 + len(reactor.populations))
    c = orbits.Symbols(lambda index: heyoka.par[2 + len(starts) + index])
    slopes = orbits.slopes(reactor, y, c, inflow, aerated, starts, heyoka.exp)
    easier = [0.1 * s if name in slowed else s for name, s in zip([*reactor.guess, ""], slopes, strict=True)]
    roughly = _react(reactor, list(zip(y, easier, strict=True)), rough)
    finely = _react(reactor, list(zip(y, slopes, strict=True)), rtol)
    return orbits.solver(reactor, c.made, roughly, finely, stop * rtol)


def ensemble(work, rtol, registers):
    y, k = _symbols(3, 3)
    ends = _flow(list(zip(y, work.rates(y, k), strict=True)), 3, rtol, registers)

    def solve(values):
        constants = equations.ensemble_constants(values)
        return ends(np.tile(equations.ENSEMBLE_START, (len(constants), 1)), constants, 0.0, work.end)

    return solve
