"""CasADi's CVODES with exact Jacobians, mapped over the sets in C++. Right-hand sides are compiled to C."""

import casadi
import numpy as np

from bench.peers import equations, newton, orbits


def _integrator(states, parameters, slopes, rtol, atol, end=1.0, **options):
    options |= {
        "reltol": rtol,
        "abstol": atol,
        "max_num_steps": 100_000,
        "disable_internal_warnings": True,
        "jit": True,
        "compiler": "shell",
        "jit_options": {"flags": ["-O3", "-march=native"]},
    }
    problem = {"x": states, "p": parameters, "ode": casadi.vertcat(*slopes)}
    return casadi.integrator("flow", "cvodes", problem, 0.0, end, options)


def _mapped(function):
    """Takes and gives arrays with a row for each set. Buffers spare the conversion to CasADi's matrices."""

    def call(*inputs):
        inputs = [np.ascontiguousarray(x, float) for x in inputs]
        output = np.empty((len(inputs[0]), function.numel_out(0)))
        buffer, evaluate = function.map(len(output)).buffer()
        for position, array in enumerate(inputs):
            buffer.set_arg(position, memoryview(array))
        buffer.set_res(0, memoryview(output))
        evaluate()
        return np.full_like(output, np.nan) if buffer.ret() else output

    return call


def _ends(flow):
    start, parameters = casadi.MX.sym("start", flow.size1_in("x0")), casadi.MX.sym("p", flow.size1_in("p"))
    return _mapped(casadi.Function("ends", [start, parameters], [flow(x0=start, p=parameters)["xf"]]))


def phase(rtol):
    y, c = casadi.SX.sym("y", 7), casadi.SX.sym("c", equations.SBR_CONSTANTS + 1)
    # Ammonium falls at a constant pace, from its start to the set point, in one unit of "time".
    slopes = [c[-1] * slope for slope in (1.0, *equations.sbr_per_ammonium(y[0], y[1:], c))]
    ends = _ends(_integrator(y, c, slopes, rtol, rtol * equations.ATOL_PER_RTOL))

    def solve(values):
        starts = equations.sbr_starts(values)
        constants = np.column_stack([equations.sbr_constants(values), values["S_NH4_end"] - starts[:, 0]])
        return ends(np.pad(starts, ((0, 0), (0, 1))), constants)

    return solve


def steady(rtol):
    y, c = casadi.SX.sym("y", 4), casadi.SX.sym("c", equations.SBR_CONSTANTS + 3)
    slopes = [c[-1] * slope for slope in (1.0, *newton.slopes(y[0], y[1:], c, c[-3:-1]))]
    flow = _integrator(y, c, slopes, rtol, rtol * equations.ATOL_PER_RTOL)
    z, given = casadi.MX.sym("z", 3), casadi.MX.sym("given", equations.SBR_CONSTANTS + 2)
    start = casadi.vertcat(given[-2], z[0], 0, 0)
    end = flow(x0=start, p=casadi.vertcat(given[:-2], z[1:], given[-1] - given[-2]))["xf"][1:]
    slope = casadi.jacobian(end, z, {"helper_options": {"enable_reverse": False}})
    both = _mapped(casadi.Function("both", [z, given], [casadi.densify(casadi.horzcat(end, slope)).T]))

    def cycle(unknowns, *others):
        found = both(unknowns, np.column_stack(others)).reshape(-1, 3, 4)
        return found[..., 0], found[..., 1:]

    return newton.solver(cycle, phase(rtol), rtol)


def _react(reactor, rates, rtol, copies):
    """Takes every set through the reactor's steps. Its `copies` nearby states share the solver's steps."""
    size, populations, constants = (rates.size1_in(place) for place in (0, 3, 4))
    held = reactor.held_place()
    y, starts = casadi.SX.sym("y", size, copies), casadi.SX.sym("starts", populations, copies)
    step, c = casadi.SX.sym("step", 3), casadi.SX.sym("c", constants)
    slopes = [step[0] * rates(y[:, i], step[1], step[2], starts[:, i], c) for i in range(copies)]
    parameters = casadi.vertcat(step, casadi.vec(starts), c)
    flow = _integrator(casadi.vec(y), parameters, slopes, rtol, rtol)

    first = casadi.MX.sym("first", size * copies)
    given = casadi.MX.sym("given", populations * copies + constants + (held is not None))
    state = casadi.MX(first)
    for step in reactor.steps:
        if step.aerated and held is not None:
            state[held::size] = given[-1]
        state = flow(x0=state, p=casadi.vertcat(*step, given[: parameters.numel() - 3]))["xf"]
    ends = _mapped(casadi.Function("ends", [first, given], [state]))

    def react(y, starts, constants):
        return ends(y.reshape(len(y), -1), np.hstack([starts.reshape(len(y), -1), constants])).reshape(
            y.shape
        )

    return react


def orbit(reactor, rtol, stop, rough):
    """Stops at a Newton step of `stop` times `rtol`."""
    y, starts = casadi.SX.sym("y", len(reactor.guess) + 1), casadi.SX.sym("starts", len(reactor.populations))
    inflow, aerated = casadi.SX.sym("inflow"), casadi.SX.sym("aerated")
    c = orbits.Symbols(lambda index: casadi.SX.sym(f"c{index}"))
    split = casadi.vertsplit
    slopes = orbits.slopes(reactor, split(y), c, inflow, aerated, split(starts), casadi.exp)
    inputs = [y, inflow, aerated, starts, casadi.vertcat(*c.made.values())]
    rates = casadi.Function("rates", inputs, [casadi.vertcat(*slopes)], {"cse": True})
    by_copies = {copies: _react(reactor, rates, rough, copies) for copies in (1, 1 + reactor.probed().sum())}

    def roughly(y, *others):
        return by_copies[y.shape[1]](y, *others)

    return orbits.solver(reactor, c.made, roughly, _react(reactor, rates, rtol, 1), stop * rtol)


def ensemble(work, rtol, **options):
    y, k = casadi.SX.sym("y", 3), casadi.SX.sym("k", 3)
    ends = _ends(_integrator(y, k, work.rates(y, k), rtol, rtol * work.small, work.end, **options))

    def solve(values):
        constants = equations.ensemble_constants(values)
        return ends(np.tile(equations.ENSEMBLE_START, (len(constants), 1)), constants)

    return solve
