"""BSM1 and the BAS plant against other solvers, cost by number of tanks, and which oscillations are detected.

The dry-weather influent is the file inside bsm2-python, unless `SWEEPX_BENCH_INFLUENT` names another file
with the same columns.
"""

import dataclasses
import os
import time

import numpy as np

from bench.own_models import SBR_OUTPUTS, SBR_RANGES, Runs
from bench.peers.environments import NotRunError, run_module

KINETICS = ["muH", "KS", "KOH", "KNO", "bH", "etag", "etah", "kh", "KX", "muA", "KNH", "bA", "KOA", "ka"]
ASSUMED = ["muP", "KP", "YP", "bP", "phi", "density", "detachment", "attachment", "mixing", "boundary_layer"]
PUBLISHED_MEANS = {"mean_SNH": 4.7589, "mean_SNO": 8.8238, "mean_TSS": 12.9917}


def main(quick: bool) -> None:
    from sweepx.models.hybrid_sbr import model as sbr

    Runs(sbr, ["X_AOB"], SBR_RANGES, 1)  # untimed, so that the next figure leaves out the imports
    print(f"SBR steady state: compiled in {Runs(sbr, SBR_OUTPUTS, SBR_RANGES, 1).compiling:.1f} s\n")
    steady("bsm1", KINETICS, "tank_SNH", 256 if quick else 2000, "LSODA", 150, 2 if quick else 6, not quick)
    steady("bas", ASSUMED, "tank_XH", 32 if quick else 256, "BDF", 400, 1 if quick else 3, not quick)
    dry_weather(not quick)
    by_tanks([5, 50], 64 if quick else 256)
    reach()


def built_in(name):
    from sweepx.model_files.lookup import built_in_model

    return built_in_model(name)


def within(model, names, share):
    defaults = {name: model.parameters[name].default for name in names}
    return {name: ((1 - share) * value, (1 + share) * value) for name, value in defaults.items()}


def within_half(model, names):
    return within(model, names, 0.5)


def other_simulator(name, module="simulators", /, **arguments):
    try:
        return run_module(module, name, {"peer": name, **arguments})
    except NotRunError as error:
        print(f"{name}: not run, as {error}")
        return None


def bsm1_simulators(lanes, count):
    """(label, seconds per set, error) by peer. aquakin's error is against `lanes`, where it converged."""
    rows, problem = {}, lanes.problem
    if exposan := other_simulator("exposan"):
        rows["EXPOsan"] = "EXPOsan, 200 days, default constants", exposan["seconds"], exposan["error"]
    sets = [problem.defaults, *(dict(zip(problem.inputs, row, strict=True)) for row in lanes.rows[:count])]
    if aquakin := other_simulator("aquakin", sets=[{name: one[name] for name in KINETICS} for one in sets]):
        errors = np.abs(aquakin["tank_SNH"] / lanes.results["tank_SNH"][:count] - 1).max(axis=1)
        label = f"aquakin ({np.isnan(errors).sum()}/{count} failed, {np.sum(errors > 0.01)} other roots)"
        rows["aquakin"] = label, aquakin["seconds"], np.max(errors[errors <= 0.01], initial=0)
    return rows


def table(title, rows, peers):
    print(
        f"{title}\n{'':44}{'ms per set':>12}{'error':>10}" + "".join(f"{'x ' + peer:>16}" for peer in peers)
    )
    for name, seconds, error in rows:
        ratios = "".join(f"{slower / seconds:16.0f}" for slower in peers.values())
        print(f"{name:44}{seconds * 1e3:12.2f}{error:10.1e}{ratios}")
    print(flush=True)


def steady(name, varied, output, count, method, days, integrated, with_xla):
    """Times a plant's steady state. The errors of SciPy's end state and of `xla` are against `lanes`."""
    model = built_in(name)
    sizes = {"lanes": count} | ({"xla": 64} if with_xla else {})
    ours = {
        backend: Runs(model, [output], within_half(model, varied), n, backend) for backend, n in sizes.items()
    }
    seconds = {backend: min(runs.seconds_per_set() for _ in range(2)) for backend, runs in ours.items()}
    lanes = ours["lanes"]
    roots = lanes.results[output]
    peer, ends = by_scipy(lanes.problem, lanes.rows[:integrated], output, method, days)
    rows = [(f"SciPy {method}, rtol 1e-5, {days} days", peer, np.abs(ends / roots[:integrated] - 1).max())]
    peers = {"SciPy": peer}
    for simulator, row in (bsm1_simulators(lanes, 8 * integrated) if name == "bsm1" else {}).items():
        rows.append(row)
        peers[simulator] = row[1]
    for backend, runs in ours.items():
        failed = np.count_nonzero(runs.results["status"])
        label = f"{backend} ({runs.compiling:.1f} s compiling, {failed}/{len(runs.rows)} failed)"
        rows.append((label, seconds[backend], np.nanmax(np.abs(runs.results[output][:32] / roots[:32] - 1))))
    table(f"{name}: steady state with its stability check, constants within 50%", rows, peers)


def by_scipy(problem, rows, output, method, days):
    """Integrates sweepx's own equations with `solve_ivp`. Returns the seconds per set, and each set's output.

    SciPy gets the rates and their sparse Jacobian compiled, the latter by column colouring.
    """
    import jax
    from scipy.integrate import solve_ivp
    from scipy.sparse import csc_array

    roots = problem.solver.roots
    pattern, moving, tied = roots.linear.sparse, np.flatnonzero(roots.mass), np.flatnonzero(roots.mass == 0)
    # `solve_ivp` has no algebraic states, so each relaxes to its equation with a time constant of 1e-5 d.
    speed = np.where(roots.mass == 0, 1e5, 1.0)

    def both(y, row):
        return roots.linear.linearise(lambda y: roots.residual(y, problem.args(row, {})).value * speed, y)

    rates, entries = jax.jit(lambda y, row: both(y, row)[0]), jax.jit(lambda y, row: both(y, row)[1])

    def jacobian(t, y, row):
        matrix = csc_array((np.asarray(entries(y, row)), (pattern.rows, pattern.columns)))
        return matrix if method == "BDF" else matrix.toarray()

    starts = [np.asarray(problem.start(row, {})[0]) for row in rows]
    rates(starts[0], jax.device_put(rows[0])), entries(starts[0], jax.device_put(rows[0]))
    tolerance = np.empty(roots.mass.size)
    tolerance[moving], tolerance[tied] = 1e-8, 1e-2
    began, ends = time.process_time(), []
    for row, start in zip(map(jax.device_put, rows), starts, strict=True):
        options = {"jac": jacobian, "args": (row,), "rtol": 1e-5, "atol": tolerance, "t_eval": [days]}
        ends.append(
            solve_ivp(lambda t, y, row: np.asarray(rates(y, row)), (0, days), start, method, **options).y[
                :, 0
            ]
        )
    seconds = (time.process_time() - began) / len(rows)
    return seconds, np.array([problem.solver.shapes.states.read(end, output) for end in ends])


def dry_weather(with_xla):
    """Runs the 14-day influent twice, and gives the time for 14 days. Errors are against published means."""
    from sweepx.engine import compile_kernel
    from sweepx.modelling.settings import Series, Solve
    from sweepx.problem.problem import Problem

    peer, model = other_simulator("bsm2"), built_in("bsm1")
    if not (file := os.environ.get("SWEEPX_BENCH_INFLUENT") or (peer and peer["file"])):
        print("dry weather: not run, as there is no influent file\n")
        return
    data = np.loadtxt(file, delimiter=",")
    names = [name for name in model.parameters if name.endswith("_in")]
    series = Series(
        data[:, 0], dict(zip(names, data[:, 1:14].T, strict=True)) | {"Q0": data[:, 15]}, True, 14.0
    )
    rows = [("bsm2-python, 15-minute steps", peer["seconds"], peer["error"])] if peer else []
    tie, monotone = {"settling_tie": 0.1}, {"settling_monotone": 1}
    runs = [("lanes", 1e-6, 1e-9, [{}]), ("lanes", 1e-2, 1e-2, [{}, tie, monotone])]
    for backend, rtol, atol, variants in runs + [("xla", 1e-2, 1e-2, [tie, monotone])] * with_xla:
        solve = Solve("times", times=[28.0], start_steady=True, average_from=21, rtol=rtol, atol=atol)
        problem = Problem(model, solve, list(PUBLISHED_MEANS), series=series)
        kernel = compile_kernel(
            problem.function, len(problem.inputs), problem.shared, backend=backend, workers=1
        )
        for variant in variants:
            sets = np.tile(
                [(problem.defaults | variant)[name] for name in problem.inputs], (max(16, kernel.width), 1)
            )
            sets[1:, problem.inputs.index("muA")] *= np.linspace(0.9, 1.5, len(sets) - 1)
            began = time.process_time()
            found = kernel.evaluate(sets, problem.shared)
            seconds = (time.process_time() - began) / len(sets) / 2
            error = max(abs(found[name][0, 0] / value - 1) for name, value in PUBLISHED_MEANS.items())
            rows.append((f"{backend}, rtol {rtol:g} {' '.join(variant)}", seconds, error))
    table("bsm1: 14 days of dry weather", rows, {"bsm2-python": peer["seconds"]} if peer else {})


def row_of_tanks(count):
    """BSM1, with its volume divided evenly among `count` tanks, of which the first third is not aerated."""
    import sweepx

    bsm1, matrix = built_in("bsm1"), sweepx.load_matrix("asm1")
    influent = {name: bsm1.parameters[f"{name}_in"].default for name in matrix.components}
    units = {"influent": {"type": "influent", "flow": 18446, "concentrations": influent}}
    inlets = ["influent", "recycle", "back"]
    for number in range(count):
        aeration = {"SO": {"kLa": 188 * (number >= count / 3), "saturation": 8}}
        units[f"tank{number}"] = {
            "type": "tank",
            "inlets": inlets,
            "volume": 6000 / count,
            "aeration": aeration,
        }
        inlets = [f"tank{number}"]
    streams = {"inlets": "feed", "overflow": "out", "underflow": "thick"}
    units |= {
        "weir": {"type": "splitter", "inlets": inlets, "outlets": ["recycle", "feed"]},
        "settler": {"type": "settler", **streams, "area": 1500, "depth": 4, "solids": "as_feed"},
        "pumps": {"type": "splitter", "inlets": "thick", "outlets": ["back", "waste"]},
    }
    flows = {"recycle": 55338, "back": 18446, "waste": 385}
    return sweepx.Plant(units=units, flows=flows, leaving=["out", "waste"]).model(matrix)


def by_tanks(counts, sets):
    print(f"{'tanks':>6}{'states':>8}{'compiling, s':>14}{'ms per set':>12}{'ratio':>8}{'failed':>8}")
    every = [
        Runs(model, ["out_SNH"], within_half(model, KINETICS), sets) for model in map(row_of_tanks, counts)
    ]
    best = np.min([[runs.seconds_per_set() for runs in every] for _ in range(3)], axis=0)
    for count, runs, seconds in zip(counts, every, best, strict=True):
        costs = f"{runs.compiling:14.1f}{seconds * 1e3:12.2f}{seconds / best[0]:8.1f}"
        print(f"{count:6}{runs.problem.size:8}{costs}{np.count_nonzero(runs.results['status']):8}")
    print()


def reach():
    """Adds a growing oscillation to BSM1, and prints at which periods and rates of growth it is detected."""
    import sweepx
    from sweepx.engine import compile_kernel
    from sweepx.problem.problem import Problem

    bsm1 = built_in("bsm1")

    def rates(t, y, p):
        return bsm1.rhs(t, y, p) | {"u": p.turn * (p.gain * y.u + y.v), "v": p.turn * (p.gain * y.v - y.u)}

    states = bsm1.states | {"u": sweepx.State(), "v": sweepx.State()}
    parameters = bsm1.parameters | {"turn": sweepx.Parameter(1.0), "gain": sweepx.Parameter(0.0)}
    problem = Problem(
        dataclasses.replace(bsm1, states=states, parameters=parameters, rhs=rates), bsm1.solve, ["u"]
    )
    kernel = compile_kernel(problem.function, len(problem.inputs), problem.shared, workers=1)
    periods = [30, 3, 1, 0.3, 0.1, 0.03, 0.01]
    print(
        f"Planted oscillations that were found\n{'period, d':>18}"
        + "".join(f"{period:>8}" for period in periods)
    )
    for factor in (1.01, 1.1, 2, 20):
        planted = [{"turn": 2 * np.pi / period, "gain": np.log(factor) / (2 * np.pi)} for period in periods]
        rows = [[(problem.defaults | values)[name] for name in problem.inputs] for values in planted]
        found = kernel.evaluate(rows, problem.shared)["status"] == sweepx.Status.OSCILLATES
        print(f"{f'x {factor} a period':>18}" + "".join(f"{'yes' if seen else 'no':>8}" for seen in found))
