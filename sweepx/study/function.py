"""The function of one parameter set, taking its values by name: what `sweepx.function` returns."""

from collections.abc import Callable, Mapping
from typing import Any

from sweepx.errors import InputError
from sweepx.study.rows import build_problem, check_names
from sweepx.study.study import Study


def function_by_name(study: Study) -> Callable[..., dict[str, Any]]:
    """Each distinct set of names that it is called with gets a `Problem` of its own."""
    compiled: dict[frozenset[str], Callable[..., dict[str, Any]]] = {}

    def one_sample(values: Mapping[str, Any] | None = None, /, **more: Any) -> dict[str, Any]:
        given = {**(values or {}), **more}
        if frozenset(given) not in compiled:
            compiled[frozenset(given)] = _jitted(study, list(given))
        return compiled[frozenset(given)](given)

    return one_sample


def _jitted(study: Study, names: list[str]) -> Callable[..., dict[str, Any]]:
    import jax
    import jax.numpy as jnp

    for name in names:
        study.inputs[name]
        if name in study.formulas or name in study.series_names:
            raise InputError(f"'{name}' follows a formula or the series, and cannot be given too.")
    check_names(study, names)
    with jax.ensure_compile_time_eval():  # The first call may come from inside the caller's own trace.
        problem = build_problem(study, names)
    otherwise = {**problem.defaults, **study.fixed}

    def solve(given: dict[str, Any]) -> dict[str, Any]:
        for name, value in given.items():
            if jnp.shape(value):
                raise InputError(f"'{name}' must be one number. For many, use jax.vmap or sweepx.run.")
        row = [(otherwise | given)[name] for name in problem.inputs]
        results = problem.function(row, problem.shared)
        return {name: results[name] for name in (*problem.variables, "status", "steps")}

    return jax.jit(solve)
