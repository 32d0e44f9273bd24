"""Loads a model file: a Gujer matrix in YAML, and usually a reactor for it."""

import dataclasses
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sweepx.config.node import ConfigNode
from sweepx.errors import InputError
from sweepx.model_files.fields import scalar
from sweepx.model_files.includes import ModelSections, built_in_files, read_sections
from sweepx.model_files.matrix import read_matrix
from sweepx.model_files.reactors import READERS
from sweepx.model_files.solve import read_solve
from sweepx.modelling.gujer import Matrix
from sweepx.modelling.model import Model
from sweepx.modelling.reactors.builder import ModelBuilder


def load_model(path: str | os.PathLike[str]) -> Model:
    """Reads a YAML model file, with the files that it includes.

    Args:
        path: The model file. It must have a `reactor`, or include a file that has one.

    Returns:
        The model, named after the file.

    Raises:
        InputError: If the file cannot be read or has a mistake in it. The message gives the file and line.
    """
    return load_with_digest(path)[0]


def load_with_digest(path: str | os.PathLike[str]) -> tuple[Model, str]:
    """`load_model`, with a hash of all that it has read."""
    sections = read_sections(Path(path))
    if "reactor" not in sections.whole:
        raise InputError(f"this model has no `reactor`. Add one of: {', '.join(READERS)}.", str(path))
    return _build(sections, read_matrix(sections))[1], sections.digest()


def load_matrix(path: str | os.PathLike[str]) -> Matrix:
    """Reads only the Gujer matrix of a YAML model file, to put it in a reactor from Python.

    Args:
        path: The model file, or a built-in name that `include` takes, such as `"asm1"`. Its `reactor`, if it
            has one, is ignored.

    Returns:
        The matrix, with the file's parameters and derived values.

    Raises:
        InputError: If the file cannot be read or has a mistake in it. The message gives the file and line.
    """
    file = Path(path)
    return read_matrix(
        read_sections(file if file.is_file() else built_in_files().get(str(path).lower(), file))
    )


def check(path: str | os.PathLike[str]) -> Iterator[Any]:
    """The lines and tables that `sweepx check` prints for a model file, which need not have a reactor."""
    from sweepx.model_files.review import review

    sections = read_sections(Path(path))
    matrix = read_matrix(sections)
    return review(matrix, *(_build(sections, matrix) if "reactor" in sections.whole else ()))


def _build(sections: ModelSections, matrix: Matrix) -> tuple[ModelBuilder, Model]:
    """The model of the file's reactor, and its builder, which knows the names that the reactor reads."""
    node = sections.whole["reactor"]
    if isinstance(node.value, str):  # `reactor: batch`
        node = ConfigNode({node.value: None}, node.source, node.keys)
    chosen = node.only(*READERS, kind="reactor").items()
    if len(chosen) != 1:
        raise node.error(f"`reactor` takes exactly one of: {', '.join(READERS)}.")
    kind, settings = chosen[0]
    builder = ModelBuilder(matrix)
    description = sections.whole["description"].text() if "description" in sections.whole else ""
    if longest := sections.whole.get("max_step"):
        with longest.blame():
            builder.max_step = builder.setting(
                scalar(longest), "`max_step`", matrix.time_unit, "positive", constant=True
            )
    with settings.blame():
        READERS[kind](settings, lambda name: read_matrix(sections.of_further(name))).build(builder)
        model = builder.model(sections.path.stem, description)
    solve = sections.whole.get("solve")
    if solve is None:
        return builder, model
    if "start" in solve:
        raise solve["start"].error("`start` belongs to the `solve` of a study, not of a model.")
    return builder, dataclasses.replace(model, solve=read_solve(solve, model))
