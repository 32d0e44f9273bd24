"""The periodic orbit of an SBR with a film of 16 cells: beside cycling, SciPy, and a Krylov method.

The model is `configs/models/hybrid_sbr_film.yaml`. Cycling to its orbit would take minutes for each set in
sweepx and hours in SciPy. So single cycles are timed, and multiplied by the count in which the slowest mode
shrinks from 1 to the error of sweepx's orbit.
"""

import time
from types import SimpleNamespace

import numpy as np
from scipy.sparse.linalg import gmres

from bench import _film_sbr_by_scipy as by_scipy
from bench.own_models import SBR_OUTPUTS, SBR_RANGES, Runs
from sweepx import load_model
from sweepx.engine import compile_kernel
from sweepx.models import hybrid_sbr
from sweepx.solvers.steady.pseudo_transient import typical_size
from sweepx.solvers.tangents import push
from sweepx.text import print_all, table

RANGES = {name: SBR_RANGES[name] for name in ("DO", "f_WAS")}
_CYCLES = 200


def main(quick: bool) -> None:
    model, sets = load_model(by_scipy.FILE), 4 if quick else 32
    Runs(hybrid_sbr.model, ["HRT"], SBR_RANGES, 1, mode="cycles", cycles=1)  # Takes JAX's first costs.
    built_in = Runs(hybrid_sbr.model, SBR_OUTPUTS, SBR_RANGES, 1)
    runs = Runs(model, by_scipy.STATES, RANGES, sets)
    orbit = runs.seconds_per_set()
    exact = Runs(model, [*by_scipy.STATES, "leading_multiplier"], RANGES, sets, rtol=1e-9, atol=1e-12)
    exact.seconds_per_set()
    solved = (runs.results["status"] == 0) & (exact.results["status"] == 0)
    errors = np.max([_error(runs.results[n], exact.results[n]) for n in by_scipy.STATES], axis=0)[solved]
    needed = np.mean(np.log(errors.max()) / np.log(exact.results["leading_multiplier"][solved]))
    cycle = Runs(model, ["S_NO3"], RANGES, sets, mode="cycles", cycles=_CYCLES).seconds_per_set() / _CYCLES
    peer, peer_error = _scipy_cycle(exact, np.flatnonzero(solved)[: 1 if quick else 4])
    rows = [
        ["states", runs.problem.size],
        ["compiling, s", runs.compiling],
        ["compiling, times the built-in hybrid_sbr", runs.compiling / built_in.compiling],
        ["an orbit, s", orbit],
        ["failed", int(np.count_nonzero(~solved))],
        ["worst error", errors.max()],
        ["a cycle, ms", cycle * 1e3],
        ["cycles to that error", needed],
        ["cycling in sweepx, times an orbit", needed * cycle / orbit],
        ["a cycle under SciPy's BDF, times one in sweepx", peer / cycle],
        ["its worst error", peer_error],
        ["cycling under BDF, times an orbit", needed * peer / orbit],
        ["one Newton matrix under BDF, by differences, times an orbit", runs.problem.size * peer / orbit],
        *_beside_krylov(runs),
    ]
    print_all([table(["measure", "found"], rows)])


def _error(found, exact):
    """For each set, relative to the state's largest entry."""
    found, exact = (values.reshape(len(values), -1) for values in (found, exact))
    return np.abs(found - exact).max(axis=1) / (np.abs(exact).max(axis=1) + 1e-3)


def _scipy_cycle(exact, sets):
    """The seconds for a cycle on the orbit at the default tolerance, and how far it moves the states."""
    began, errors = time.process_time(), []
    for index in sets:
        values = dict(zip(exact.problem.inputs, exact.rows[index], strict=True))
        reactor = by_scipy.FilmSBR(SimpleNamespace(**values))
        start = reactor.state(exact.results, index)
        errors.append(np.max(np.abs(reactor.cycle(start, 1e-6)[0] - start) / (np.abs(start) + 1e-3)))
    return (time.process_time() - began) / len(sets), max(errors)


def _beside_krylov(runs):
    """What the dense Newton matrix costs, and what GMRES would need in its place."""
    problem, rows = runs.problem, runs.rows[:4]
    roots, count = problem.solver.roots, len(problem.inputs)

    def timed(function, rows):
        kernel = compile_kernel(function, rows.shape[1], problem.shared, workers=1)
        kernel.evaluate(rows, problem.shared)
        began = time.process_time()
        return kernel.evaluate(rows, problem.shared), time.process_time() - began

    def at_orbit(compute):
        def function(row, shared):
            return {"found": compute(row[count:], problem.args(row[:count], shared))}

        found, seconds = timed(function, np.hstack([rows, orbit["z"]]))
        return found["found"][0], seconds

    def matrix(z, args):
        scale, rtol = typical_size(roots, z), roots.options.rtol
        jacobian = roots.approximate(z, args, scale, rtol, rtol, roots.blank_jacobian()).value[1]
        return jacobian * scale / scale[:, None]

    orbit = timed(lambda row, shared: {"z": problem.search(problem.solver, row, shared).z}, rows)[0]
    _, plain = at_orbit(lambda z, args: roots.residual(z, args).value)
    _, product = at_orbit(lambda z, args: push(lambda z: roots.residual(z, args).value, z, z[None])[1])
    jacobian, whole = at_orbit(matrix)
    multipliers = np.abs(np.linalg.eigvals(jacobian + np.eye(len(jacobian))))
    products = []
    side = np.random.default_rng(0).normal(size=len(jacobian))
    gmres(jacobian, side, rtol=1e-2, restart=side.size, callback=products.append, callback_type="pr_norm")
    return [
        ["multipliers above 0.5", int((multipliers > 0.5).sum())],
        ["the whole Newton matrix, in plain cycles", whole / plain],
        ["one product with it, in plain cycles", product / plain],
        ["products that GMRES takes to 1%, for a random right side", len(products)],
    ]
