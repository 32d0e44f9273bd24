"""The three one-sample functions that a continuation compiles. Each row starts with the problem's inputs.

`z` is the unknowns of a steady state: the states and, for an orbit, the length of the cycle.
"""

import copy
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from sweepx.problem.problem import Problem, Results, Shared
from sweepx.solvers.system import code
from sweepx.solvers.tangents import push, push_columns
from sweepx.status import Status


def steady(problem: Problem, row: Array, shared: Shared) -> Results:
    """The steady state `z` that a sweep finds, even if it is unstable, and its `status`.

    For a model with populations, `without` has the steady state without each one, and `invasion` that
    population's growth there when rare.
    """
    args, shapes = problem.args(row, shared), problem.solver.shapes
    valid = shapes.resolver.are_valid(args)
    results = {"status": jnp.int32(0)}
    if problem.model.states:
        invaders = tuple(range(len(problem.model.populations)))
        y = jnp.where(valid, shapes.initial(args), jnp.nan)
        found = problem.solver.steady_state(y, args, invaders)
        results = {"z": found.z, "status": found.status}
        results |= {"without": found.without, "invasion": found.invasion} if invaders else {}
    return results | {"status": jnp.where(valid, results["status"], code(Status.BAD_PARAMETER))}


def linearised(problem: Problem, varied: Sequence[int], row: Array, shared: Shared) -> Results:
    """The residual at `z`, and its derivatives by `z` and by the inputs in the columns `varied`.

    After the inputs, the row has `z`, the scales of `z` and of the varied inputs, and an rtol. `pushed` holds
    derivatives times those scales: by `z` and the inputs for an orbit, and by the inputs alone for an
    equilibrium. An equilibrium's derivatives by `z` are in `entries`, unscaled, in the layout of its linear
    solver.
    """
    count, roots = len(problem.inputs), copy.copy(problem.solver.roots)
    size = roots.mass.size
    z, scale = row[count : count + size], row[count + size : -1]
    parameters = jnp.stack([row[column] for column in varied])
    roots.options = roots.options._replace(rtol=row[-1], max_step=problem.numerics.max_step)

    def args(parameters: Array) -> Any:
        changed = {column: parameters[position] for position, column in enumerate(varied)}
        return problem.args([changed.get(column, row[column]) for column in range(count)], shared)

    if problem.model.impulses:
        u = jnp.concatenate([z, parameters])
        passive = np.append(problem.solver.dependencies.passive(), np.zeros(len(varied), bool))
        found, columns = push_columns(lambda u: roots.residual(u[:size], args(u[size:])), u, scale, passive)
        return {"residual": found.value, "pushed": columns, "status": found.status, "steps": found.steps}
    found, pushed = push(lambda p: roots.residual(z, args(p)), parameters, jnp.diag(scale[size:]))
    entries = roots.linearise(z, args(parameters), scale[:size], row[-1]).value[1]
    return {"residual": found.value, "pushed": pushed.value, "entries": entries, "status": found.status}


def outputs(problem: Problem, size: int, row: Array, shared: Shared) -> Results:
    """The problem's outputs at the steady state `z`.

    After the inputs, the row has `z`, its leading eigenvalue or multiplier, and each population's growth when
    rare. An output that is undefined, as on a negative branch, is NaN and leaves the others valid.
    """
    count, solver, model = len(problem.inputs), problem.solver, problem.model
    args, z = problem.args(row[:count], shared), row[count : count + size]
    if not model.states:
        return problem.derive(solver.algebraic(args).values, args)
    solved = solver.at_root(z, jnp.int32(0), args)
    values = dict(solved.values)
    values["leading_multiplier" if model.impulses else "leading_eigenvalue"] = row[count + size]
    unknown = {}
    for index, name in enumerate(model.populations):
        values[f"invasion_{name}"] = invasion = row[count + size + 1 + index]
        unknown[f"invasion_{name}"] = jnp.isnan(invasion)
    # A comparison with NaN gives false, not NaN, so formulas that read an unknown invasion are marked here.
    for name, formula in solver.derived.items():
        if read := [unknown[used] for used in formula.names if used in unknown]:
            unknown[name] = jnp.any(jnp.stack(read))
    return {
        name: jnp.where((solved.status != 0) | unknown.get(name, False), jnp.nan, value)
        for name, value in problem.derive(values, args).items()
    }
