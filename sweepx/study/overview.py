"""What `sweepx models` and `sweepx check` say about a model, before anything is compiled."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from rich.console import RenderableType

from sweepx.config.node import ConfigNode, ConfigSource
from sweepx.errors import InputError
from sweepx.formulas.units import convert
from sweepx.modelling.model import Model
from sweepx.modelling.settings import Solve
from sweepx.study.reading import read_study
from sweepx.study.rows import build_problem
from sweepx.study.study import Study
from sweepx.text import table


def study_of(model: str | os.PathLike[str] | Model) -> Study:
    """The study that has no key but `model`. Its errors have no place of their own."""
    value = os.fspath(model) if isinstance(model, os.PathLike) else model
    return read_study(ConfigNode({"model": value}, ConfigSource("", Path())))


def check_model(study: Study) -> str:
    """Calls each of the model's functions on abstract values. Returns a sentence, or raises InputError."""
    build_problem(study, ())
    model = study.model
    counts = {"states": model.states, "parameters": model.parameters, "impulses": model.impulses}
    return f"The model is valid: {', '.join(f'{kind} {len(entries)}' for kind, entries in counts.items())}."


def model_tables(model: Model) -> Iterator[RenderableType]:
    """The model's parameters, series columns, states and outputs."""
    from sweepx.problem.problem import available_outputs

    def limits(entry: Any) -> str:
        low, high = ("" if limit is None else f"{limit:g}" for limit in (entry.min, entry.max))
        return f"{low} to {high}" if low and high else f">= {low}" if low else f"<= {high}" if high else ""

    def settable(entry: Any) -> list[str]:
        return [
            "" if entry.default is None else f"{entry.default:g}",
            entry.unit,
            limits(entry),
            entry.description,
        ]

    try:
        available, solved = available_outputs(model, model.solve), f"Default solve: {model.solve.mode}."
    except InputError:
        # It may only lack a steady state. Any other mistake is raised again.
        available = available_outputs(
            model, Solve("times", times=np.arange(4) * convert(1.0, "h", model.time_unit))
        )
        solved = "It has no steady state, so a study must give it `times`."
    yield f"{model.name}: {model.description.strip()}" if model.description else model.name
    yield (f"Time is in {model.time_unit}. {solved}" if model.states else "Algebraic.")
    headers = ["default", "unit", "range", "description"]
    parameters = [[name, *settable(entry), entry.source] for name, entry in model.parameters.items()]
    columns = [[name, *settable(entry)] for name, entry in model.columns.items()]
    states = [
        [
            name,
            f"{state.initial:g}" if isinstance(state.initial, int | float) else "",
            state.unit,
            state.description,
        ]
        for name, state in model.states.items()
    ]
    outputs = [
        [name, ", ".join(variable.dims), variable.unit, variable.long_name]
        for name, variable in available.items()
    ]
    for titles, rows in (
        (["parameter", *headers, "source"], parameters),
        (["series column", *headers], columns),
        (["state", "initial", "unit", "description"], states),
        (["output", "over", "unit", "description"], outputs),
    ):
        if rows:
            yield ""
            yield table(titles, rows, left=range(len(titles)))
