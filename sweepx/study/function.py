"""The one-sample function itself, by parameter names, for `jax.jit`, `vmap`, `grad` and `jacfwd`."""

import os
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from sweepx.config.node import ConfigNode
from sweepx.errors import InputError
from sweepx.study.rows import build_problem, check_names
from sweepx.study.study import Study

if TYPE_CHECKING:
    from sweepx.modelling.model import Model

_KEYS = ("model", "parameters", "solve", "derived", "outputs", "series")


def function(model: "str | os.PathLike[str] | Model", **keys: Any) -> Callable[..., dict[str, Any]]:
    """A pure JAX function of one parameter set.

    `model` and the keywords `parameters`, `solve`, `derived`, `outputs` and `series` are those of a study.
    The function takes values by name, as keywords or in one dict; the rest keep their fixed values or
    defaults. It returns a dict of the outputs, with `status` and `steps`. A failed run gives NaN outputs.

        f = sweepx.function("hybrid_sbr", outputs=["HRT"])
        jax.grad(lambda DO: f(DO=DO)["HRT"])(0.5)
    """
    study = Study(ConfigNode.from_python({"model": model, **keys}, "function").only(*_KEYS))
    compiled: dict[frozenset[str], Callable[..., dict[str, Any]]] = {}

    def one_sample(values: Mapping[str, Any] | None = None, /, **more: Any) -> dict[str, Any]:
        given = {**(values or {}), **more}
        if frozenset(given) not in compiled:
            compiled[frozenset(given)] = _taking(study, list(given))
        return compiled[frozenset(given)](given)

    return one_sample


def _taking(study: Study, names: list[str]) -> Callable[..., dict[str, Any]]:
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
        return dict(problem.function(row, problem.shared))

    return jax.jit(solve)
