"""The periodic orbit of a large model: its cost in plain cycles, and what a Krylov method would need for it.

The model is `mabr`, with half of its liquid exchanged four times a day.
"""

import dataclasses
import time

import numpy as np
from scipy.sparse.linalg import gmres

from bench.own_models import Runs
from sweepx import Impulse, Solve
from sweepx.engine import compile_kernel
from sweepx.models.mabr import build
from sweepx.solvers.steady.pseudo_transient import typical_size
from sweepx.solvers.tangents import push
from sweepx.text import print_all, table

_SETS = 8


def exchange(t, y, p):
    return {"S_NH4": y.S_NH4 / 2 + 10, "S_NO2": y.S_NO2 / 2, "S_NO3": y.S_NO3 / 2}


def main(quick: bool) -> None:
    cycled = {"duration": None, "impulses": [Impulse(every=0.25, apply=exchange)]}
    model = dataclasses.replace(build(4 if quick else 36), solve=Solve(rtol=1e-4, atol=1e-5), **cycled)
    runs = Runs(
        model, ["J_NH4"], {"mu_max_AOB": (0.9 * (mu := model.parameters["mu_max_AOB"].default), mu)}, _SETS
    )
    solving, problem = runs.seconds_per_set(), runs.problem
    roots, count = problem.solver.roots, len(problem.inputs)

    def timed(function, rows):
        kernel = compile_kernel(function, rows.shape[1], problem.shared, workers=1)
        kernel.evaluate(rows, problem.shared)
        began = time.process_time()
        return kernel.evaluate(rows, problem.shared), (time.process_time() - began) / len(rows)

    def at_orbit(compute):
        def function(row, shared):
            return {"found": compute(row[count:], problem.args(row[:count], shared))}

        found, seconds = timed(function, np.hstack([runs.rows, orbit["z"]]))
        return found["found"][0], seconds

    def matrix(z, args):
        scale, rtol = typical_size(roots, z), roots.options.rtol
        return (
            roots.approximate(z, args, scale, rtol, rtol, roots.blank_jacobian()).value[1]
            * scale
            / scale[:, None]
        )

    orbit = timed(lambda row, shared: {"z": problem.search(problem.solver, row, shared).z}, runs.rows)[0]
    _, plain = at_orbit(lambda z, args: roots.residual(z, args).value)
    _, product = at_orbit(lambda z, args: push(lambda z: roots.residual(z, args).value, z, z[None])[1])
    jacobian, whole = at_orbit(matrix)
    multipliers = np.abs(np.linalg.eigvals(jacobian + np.eye(len(jacobian))))
    products = []
    side = np.random.default_rng(0).normal(size=len(jacobian))
    gmres(jacobian, side, rtol=1e-2, restart=side.size, callback=products.append, callback_type="pr_norm")
    rows = [
        ["states", problem.size],
        ["compiling, s", runs.compiling],
        ["an orbit, s", solving],
        ["failed", int(np.count_nonzero(runs.results["status"]))],
        ["an orbit, in plain cycles", solving / plain],
        ["cycles in which the slowest mode shrinks to rtol", np.log(1e-4) / np.log(multipliers.max())],
        ["multipliers above 0.5", int((multipliers > 0.5).sum())],
        ["the whole Newton matrix, in plain cycles", whole / plain],
        ["one product with it, in plain cycles", product / plain],
        ["products that GMRES takes to 1%, for a random right side", len(products)],
    ]
    print_all([table(["measure", "found"], rows)])
