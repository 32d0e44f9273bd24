"""`check`, `describe` and `init`: what can be said and done before anything runs."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich.console import RenderableType

from sweepx.examples import copy_example, examples
from sweepx.text import format_bytes, format_shape, print_all, table

if TYPE_CHECKING:
    from sweepx.jobs import Job
    from sweepx.modelling.model import Model
    from sweepx.study.study import StudySource

_MODEL_FILE_KEYS = ("components", "processes", "reactor", "include")


def check(source: "StudySource | Model") -> None:
    """Validates a study and prints its size, or checks a model. Raises InputError; compiles nothing."""
    from sweepx.jobs import choose_job
    from sweepx.model_files.lookup import is_python_name
    from sweepx.modelling.model import Model
    from sweepx.study.study import Study, read_root

    if isinstance(source, Model) or (
        isinstance(source, str | os.PathLike) and is_python_name(os.fspath(source))
    ):
        print_all(_check_model(source))
        return
    root = read_root(source)
    if "model" not in root and root.source.lines and any(key in root for key in _MODEL_FILE_KEYS):
        from sweepx.model_files import load as model_file

        print_all(model_file.check(root.source.name))
    else:
        print_all(_check_study(choose_job(Study(root))))


def describe(model: "str | os.PathLike[str] | Model | None" = None) -> None:
    """Prints the built-in models; or one model's parameters, states and outputs."""
    from sweepx.model_files.lookup import built_in_model
    from sweepx.models import model_names

    if model is None:
        rows = [(name, built_in_model(name).description.strip().partition("\n")[0]) for name in model_names()]
        print_all([table(["model", "description"], rows, left=(0, 1))])
    else:
        print_all(_model_tables(_model_study(model).model))


def init(example: str | None = None, folder: str | os.PathLike[str] = ".") -> None:
    """Prints the example studies; or copies one, with its data, into `folder` as `EXAMPLE.yaml`."""
    if example is None:
        listing = table(["example", "description"], examples().items(), left=(0, 1))
        print_all([listing, "", "Copy one here with: sweepx init EXAMPLE"])
        return
    written = copy_example(example, Path(folder))
    next_step = f"Run it with: sweepx run {written[0]} -o {written[0].with_suffix('.zarr')}"
    print_all([f"Wrote {', '.join(map(str, written))}.", next_step])


def _model_study(model: Any) -> Any:
    from sweepx.config.node import ConfigNode, ConfigSource
    from sweepx.study.study import Study

    value = os.fspath(model) if isinstance(model, os.PathLike) else model
    return Study(ConfigNode({"model": value}, ConfigSource("", Path())))


def _check_study(job: "Job") -> Iterator[RenderableType]:
    from sweepx.runner.job import SweepStage

    study = job.study
    yield f"{study.root.source.name} is a valid study of {study.resolved()['model']}."
    yield from study.notes
    for stage in job.stages:
        if isinstance(stage, SweepStage):
            over = (
                f" over {format_shape(dict(zip(stage.dims, stage.shape, strict=True)))}" if stage.dims else ""
            )
            yield f"{stage.runs:,} run{'' if stage.runs == 1 else 's'}{over}."
            yield f"Outputs: {', '.join(stage.setup.problem.variables)}."
            until = "" if stage.keep else ", until the runs have been analysed"
            yield f"The cube takes up to {format_bytes(stage.stored_bytes)}{until}."
        else:
            yield f"{stage.unit.capitalize()}: {stage.runs:,}."
    yield from job.describe()


def _check_model(source: Any) -> Iterator[RenderableType]:
    from sweepx.study.rows import build_problem

    study = _model_study(source)
    build_problem(study, ())  # This calls each of the model's functions, on abstract values.
    model = study.model
    counts = {"states": model.states, "parameters": model.parameters, "impulses": model.impulses}
    yield f"The model is valid: {', '.join(f'{kind} {len(entries)}' for kind, entries in counts.items())}."


def _model_tables(model: "Model") -> Iterator[RenderableType]:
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

    yield f"{model.name}: {model.description.strip()}" if model.description else model.name
    yield (
        f"Time is in {model.time_unit}. Default solve: {model.solve.mode}." if model.states else "Algebraic."
    )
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
        for name, variable in available_outputs(model, model.solve).items()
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
