"""A model in YAML: a Gujer matrix and a reactor."""

import dataclasses
import importlib
import os
import pkgutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sweepx.config.node import ConfigNode
from sweepx.errors import InputError
from sweepx.model_files import kinds
from sweepx.model_files.includes import ModelSections, read_sections
from sweepx.model_files.matrix import read_matrix
from sweepx.model_files.solve import read_solve
from sweepx.modelling.gujer import Matrix
from sweepx.modelling.model import Model
from sweepx.modelling.reactors.builder import ModelBuilder


def load_model(path: str | os.PathLike[str]) -> Model:
    """The model in a YAML file."""
    sections = read_sections(Path(path))
    if "reactor" not in sections.whole:
        raise InputError(f"this model has no `reactor`. Add one of: {', '.join(_kinds())}.", str(path))
    return _assemble(sections, read_matrix(sections))[1]


def load_matrix(path: str | os.PathLike[str]) -> Matrix:
    """The matrix of a model file, to put in a reactor from Python."""
    return read_matrix(read_sections(Path(path)))


def check(path: str | os.PathLike[str]) -> Iterator[Any]:
    """What `sweepx check` prints. A file of kinetics alone needs no reactor."""
    from sweepx.model_files.review import review

    sections = read_sections(Path(path))
    matrix = read_matrix(sections)
    return review(matrix, *(_assemble(sections, matrix) if "reactor" in sections.whole else ()))


def _kinds() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(kinds.__path__)]


def _assemble(sections: ModelSections, matrix: Matrix) -> tuple[ModelBuilder, Model]:
    node = sections.whole["reactor"]
    if isinstance(node.value, str):  # `reactor: batch`
        node = ConfigNode({node.value: None}, node.source, node.keys)
    chosen = node.only(*_kinds(), kind="reactor").items()
    if len(chosen) != 1:
        raise node.error(f"`reactor` takes exactly one of: {', '.join(_kinds())}.")
    kind, settings = chosen[0]
    assembly = ModelBuilder(matrix)
    description = sections.whole["description"].text() if "description" in sections.whole else ""
    with settings.blame():
        importlib.import_module(f"{kinds.__name__}.{kind}").read(settings).build(assembly)
        model = assembly.model(sections.path.stem, description)
    solve = sections.whole.get("solve")
    if solve is None:
        return assembly, model
    if "start" in solve:
        raise solve["start"].error("`start` belongs to the `solve` of a study, not of a model.")
    return assembly, dataclasses.replace(model, solve=read_solve(solve, model))
