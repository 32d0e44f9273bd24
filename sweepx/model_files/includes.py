"""Gathers the sections of a model file and of the files that it includes."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from sweepx import models
from sweepx.config.node import ConfigNode
from sweepx.config.yaml import read_yaml
from sweepx.errors import InputError, unknown_name

MOST_INCLUDES = 32
MOST_INCLUDE_DEPTH = 8

_MERGED = ("parameters", "derived", "components", "processes")
_WHOLE = ("reactor", "time_unit", "solve", "description")


@dataclass
class Sections:
    """`layers` holds each merged section as every file gave it, the included files first."""

    path: Path
    layers: list[tuple[str, ConfigNode]] = field(default_factory=list)
    whole: dict[str, ConfigNode] = field(default_factory=dict)
    files: set[Path] = field(default_factory=set)


def read_sections(path: Path) -> Sections:
    sections = Sections(path)
    _gather(sections, path, [])
    return sections


def _gather(sections: Sections, path: Path, parents: list[Path]) -> None:
    root = _read(path)
    if "model" in root:
        raise root["model"].error("this is a study, where a model file is needed.")
    root.only("include", *_MERGED, *_WHOLE)
    sections.files.add(path.resolve())
    chain = [*parents, path.resolve()]
    include = root.get("include")
    for node in (
        [] if include is None else include.elements() if isinstance(include.value, list) else [include]
    ):
        other = _find(node)
        if other.resolve() in chain:
            raise node.error(f"circular include: {' includes '.join(p.name for p in [*chain, other])}.")
        if len(chain) > MOST_INCLUDE_DEPTH or len(sections.files) > MOST_INCLUDES:
            raise node.error(f"a model can include {MOST_INCLUDES} files, up to {MOST_INCLUDE_DEPTH} deep.")
        if other.resolve() not in sections.files:
            _gather(sections, other, chain)
    for key, node in root.items():
        if key in _MERGED:
            sections.layers.append((key, node))
        elif key == "time_unit" and node.text() != sections.whole.get(key, node).text():
            raise node.error(f"the time unit differs from that at {sections.whole[key].place}.")
        elif key in _WHOLE:
            sections.whole[key] = node


def _read(path: Path) -> ConfigNode:
    try:
        return read_yaml(path)
    except InputError as error:
        if error.message.startswith("not valid YAML") and re.search(
            r"found '\?'|mapping keys are not", error.message
        ):
            raise InputError(
                'YAML takes a bare ? for something else. Write it in quotes: "?".', error.place
            ) from None
        raise


def _find(node: ConfigNode) -> Path:
    path = node.path()
    shipped = {file.stem: file for file in sorted(models.FOLDER.rglob("*.yaml"))}
    if path.is_file():
        return path
    if node.text().lower() in shipped:
        return shipped[node.text().lower()]
    beside = [file.name for file in sorted(path.parent.glob("*.y*ml"))]
    raise node.error(f"in `include`: {unknown_name('file', node.text(), [*beside, *shipped])}")
