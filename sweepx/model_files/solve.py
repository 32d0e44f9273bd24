"""Reads the `solve` key of a study or a model file, and writes it back for the cube."""

import dataclasses
import re
from typing import Any

import numpy as np

from sweepx.config.node import ConfigNode
from sweepx.config.number_lists import read_steps
from sweepx.errors import InputError
from sweepx.modelling.model import Model
from sweepx.modelling.settings import Solve
from sweepx.modelling.solver_choice import describe_solver

NUMERICS = ("rtol", "atol", "solver", "max_steps")
"""The keys that set how accurately a model is solved, and not what is computed. They suit every mode."""

_COUNTS = ("cycles", "profile", "max_steps")
_IN_EVERY_MODE = (*NUMERICS, "follow", "max_step")
_KEYS = ("mode", "cycles", "times", "profile", "start", "until", "average_from", "stability", *_IN_EVERY_MODE)


def read_solve(node: ConfigNode | None, model: Model, *, times_follow: bool = False) -> Solve:
    """Reads a `solve` key. What it leaves out is the model's, so far as that suits the mode.

    With `times_follow`, mode `times` may leave out its times. One placeholder is filled in, which the job
    replaces by the times of its data.
    """
    if node is None:
        return model.solve
    given: dict[str, Any] = {"mode": node.text()} if isinstance(node.value, str) else _read_keys(node, model)
    mode = given.setdefault(
        "mode", next((key for key in ("cycles", "times") if key in given), model.solve.mode)
    )
    inherited = {
        key: value
        for key, value in vars(model.solve).items()
        if mode == model.solve.mode or key in _IN_EVERY_MODE
    }
    if times_follow and mode == "times" and inherited.get("times") is None:
        given.setdefault("times", [2 * given.get("average_from", 0.0)])
    try:
        return Solve(**{**inherited, **given})
    except InputError as error:
        # The message names the key at fault, whose line is a better place than that of `solve`.
        named = re.search(r"`(\w+)`|unknown (\w+)", error.message)
        key = (named[1] or named[2]) if named else ""
        blamed = node.get(key) if isinstance(node.value, dict) else None
        raise (blamed or node).error(error.message) from None


def start_values(node: ConfigNode | None) -> list[tuple[str, ConfigNode]]:
    """The entries of `start: {steady: {...}}`: parameter values for the steady state before the run."""
    if node is None or "start" not in node or node["start"].value == "steady":
        return []
    if not isinstance(node["start"].value, dict):
        raise node["start"].error("'start' must be `steady`, or such as `{steady: {DO: 1.5}}`.")
    return node["start"].only("steady")["steady"].items()


def numerics_of(solve: Solve) -> dict[str, Any]:
    """The values of `NUMERICS` as JSON can store them: a solver object becomes its description."""
    return {key: getattr(solve, key) for key in NUMERICS} | {"solver": describe_solver(solve.solver)}


def resolved_solve(solve: Solve, node: ConfigNode | None, start: dict[str, float]) -> dict[str, Any]:
    """The `solve` key as a cube stores it: JSON values, with defaults filled in and units converted."""
    resolved = {field.name: getattr(solve, field.name) for field in dataclasses.fields(solve)}
    resolved["solver"] = describe_solver(solve.solver)
    resolved["start"] = {"steady": start} if resolved.pop("start_steady") else None
    resolved["until"] = solve.until and solve.until.text
    resolved["stability"] = None if solve.stability == "auto" else solve.stability
    resolved["average_from"] = solve.average_from or None
    resolved["follow"] = solve.follow or None
    if solve.times is not None:
        written = node["times"] if node is not None and "times" in node else None
        resolved["times"] = resolved_steps(np.asarray(solve.times, float), written)
    return {key: value for key, value in resolved.items() if value is not None}


def resolved_steps(steps: np.ndarray, node: ConfigNode | None) -> Any:
    """The values as a list, or as `{from, to, count}` if that is how `node` gave them."""
    if node is None or not isinstance(node.value, dict):
        return steps.tolist()
    spacing = {"log": True} if "log" in node and node["log"].parse(bool) else {}
    return {"from": float(steps[0]), "to": float(steps[-1]), "count": len(steps), **spacing}


def _read_keys(node: ConfigNode, model: Model) -> dict[str, Any]:
    given: dict[str, Any] = {}
    for key, child in node.only(*_KEYS).items():
        if key in _COUNTS:
            count = child.number()
            if count != int(count):
                raise child.error(f"'{key}' must be a whole number, not {count:g}.")
            given[key] = int(count)
        elif key == "times":
            given[key] = read_steps(child, lambda time: time.number(model.time_unit))
        elif key in ("average_from", "max_step"):
            given[key] = child.number(model.time_unit)
        elif key == "follow":
            given[key] = child.parse(bool)
        elif key == "start":
            given["start_steady"] = True
        elif key == "until":
            given[key] = child.formula()
        elif key == "solver" and not isinstance(child.value, str | int | float | list | dict | None):
            given[key] = child.value  # An object from Python, which `Solve` checks.
        else:
            given[key] = child.number() if key in ("rtol", "atol") else child.text()
    return given
