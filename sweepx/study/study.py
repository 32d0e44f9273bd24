"""A study, read and checked: its model, values, way of solving, outputs, grid and scenarios."""

import contextlib
import copy
import dataclasses
import os
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from sweepx.config.node import ConfigNode
from sweepx.config.number_lists import read_steps
from sweepx.config.yaml import read_yaml
from sweepx.errors import InputError, unknown_name
from sweepx.formulas.formula import NAME_RULE, Formula, evaluation_order, is_valid_name
from sweepx.formulas.units import split_quantity
from sweepx.jobs import SHARED_KEYS, Job, choose_job, job_keys
from sweepx.model_files.lookup import find_model
from sweepx.model_files.python_file import user_errors
from sweepx.model_files.solve import (
    numerics_of,
    read_formula,
    read_solve,
    resolved_solve,
    resolved_steps,
    start_values,
)
from sweepx.modelling.input_names import InputName, InputSpecs
from sweepx.modelling.model import RESERVED_NAMES
from sweepx.modelling.settings import Solve
from sweepx.study.grid import Axis, Grid
from sweepx.study.rows import RowBuilder

if TYPE_CHECKING:
    from sweepx.study.series import LoadedSeries

KEYS = ("model", "parameters", "solve", "derived", "outputs", "grid", "scenarios", "series")

StudySource = str | os.PathLike[str] | Mapping[str, Any]


def load_job(source: StudySource) -> Job:
    """Reads and checks a study file, or a dict of the same keys. Compiles nothing."""
    return choose_job(Study(read_root(source)))


def read_root(source: StudySource) -> ConfigNode:
    if isinstance(source, Mapping):
        return ConfigNode.from_python(source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a study is a path or a dict, not {type(source).__name__}.")
    return read_yaml(source)


class Study:
    """What every job shares. A job calls `setup` with the names that it varies.

    `fixed` has the values that the study sets, and `nodes` where each of those and of `formulas` stands.
    `inputs[name]` is the unit and range of anything that can be set, and `number(name, node)` reads a value
    for it. `points` is the grid crossed with the scenarios. `series` is a LoadedSeries or None.
    """

    _available: list[str] | None

    def __init__(self, root: ConfigNode) -> None:
        if not isinstance(root.value, dict):
            raise root.error("a study is a mapping of keys to values, starting with `model: NAME`.")
        self.root = root.only(*KEYS, *job_keys(), *SHARED_KEYS)
        if "model" not in root:
            raise root.error("a study needs the key 'model'. `sweepx models` lists the built-in ones.")
        # These four are shared with the study's variants.
        self.notes: list[str] = []
        self.digests: dict[str, str] = {}
        self.setups: list[RowBuilder] = []
        self.user_files: set[str] = set()
        self.sections = {key: node for key, node in root.items() if key in KEYS}
        self._whole_model = find_model(root["model"], self.user_files)
        self._read([root["parameters"]] if "parameters" in root else [])

    def setup(self, varied: Mapping[str, ConfigNode] | None = None, points: Grid | None = None) -> RowBuilder:
        """The problem in which a job varies these names too, each given with the node that names it.

        `points` replaces the study's own, for a job that does not cross with the whole grid.
        """
        setup = RowBuilder(self, varied or {}, self.points if points is None else points)
        self.setups.append(setup)
        return setup

    def variant(self, node: ConfigNode | None = None, *, solve: Solve | None = None) -> "Study":
        """This study with the `model`, `solve`, `series`, `derived` and `outputs` found in `node`, if any.

        The `parameters` in `node` are added to the study's, and win. `solve` overrides all else.
        """
        other = copy.copy(self)
        given = {key: child for key, child in node.items() if key in KEYS} if node else {}
        other.sections = self.sections | given
        if "model" in given:
            other._whole_model = find_model(given["model"], self.user_files)
        other._read(
            [*self._parameter_nodes, *([given["parameters"]] if "parameters" in given else [])], solve
        )
        return other

    def with_numerics(self, numerics: Mapping[str, Any]) -> "Study":
        """The same study with other tolerances, solver or step limit."""
        other = copy.copy(self)
        other.solve = dataclasses.replace(self.solve, **numerics)
        other.notes, other.setups = [], []
        return other

    @property
    def numerics(self) -> dict[str, Any]:
        return numerics_of(self.solve)

    def number(self, name: str, node: ConfigNode) -> float:
        """A value for the input `name`: a number, a number with a unit, or arithmetic on numbers."""
        with node.blame():
            unit = self.inputs[name].unit
        formula = _formula_in(node)
        if formula and formula.names:
            raise node.error(
                f"'{node.name}' must be a number here. A formula with names goes under `parameters`."
            )
        value = float(formula.evaluate({})) if formula else node.number(unit)
        self.inputs.check_range(name, value, lambda *_: node.place)
        return value

    def available_outputs(self) -> list[str]:
        """What `outputs` can choose from: the model's under this `solve`, and the derived ones."""
        from sweepx.problem.problem import available_outputs

        if self._available is None:
            with self.blame_model():
                self._available = [*available_outputs(self.model, self.solve), *self.derived]
        return self._available

    @contextlib.contextmanager
    def blame_model(self) -> Iterator[None]:
        """Places an error from calling the model at its own line, or else at the study's `solve`."""
        with self.sections.get("solve", self.sections["model"]).blame(), user_errors(self.user_files):
            yield

    def resolved(self) -> dict[str, Any]:
        """The study with its defaults filled in and its units converted. It can be run as it is."""
        varied = {name for setup in self.setups for name in (*setup.varied, *setup.points.names)}
        varied |= {*self.formulas, *self.series_names}
        defaults = {n: p.default for n, p in self.model.parameters.items() if p.default is not None}
        values = {name: float(value) for name, value in defaults.items() if name not in varied} | self.fixed
        start = {
            parts.base: values.pop(name) for name in list(values) if (parts := InputName.parse(name)).is_start
        }
        model = self.sections["model"].value
        resolved = {
            "model": model if isinstance(model, str) else self.model.name,
            "parameters": values | {name: formula.text for name, formula in self.formulas.items()},
            "solve": self.model.states and resolved_solve(self.solve, self.sections.get("solve"), start),
            "derived": {name: formula.text for name, formula in self.derived.items()},
            "outputs": self.outputs,
            "grid": {
                a.dim: resolved_steps(a.labels, a.node) for a in self.points.axes if a.dim != "scenario"
            },
            "scenarios": {
                str(label): {name: float(column[index]) for name, column in axis.values.items()}
                for axis in self.points.axes
                if axis.dim == "scenario"
                for index, label in enumerate(axis.labels)
            },
            "series": self.sections["series"].value if self.series else None,
        }
        return {key: value for key, value in resolved.items() if value}

    @property
    def series_names(self) -> list[str]:
        return list(self.series.series.columns) if self.series else []

    def _entries(self, key: str) -> list[tuple[str, ConfigNode]]:
        return self.sections[key].items() if key in self.sections else []

    def _read(self, parameter_nodes: list[ConfigNode], solve: Solve | None = None) -> None:
        self.model, self._parameter_nodes = self._whole_model, parameter_nodes
        solve_node = self.sections.get("solve")
        self.solve = solve or read_solve(solve_node, self.model, times_follow="fit" in self.root)
        self.nodes = {name: child for node in parameter_nodes for name, child in node.items()}
        if self.solve.start_steady:
            self.nodes |= {InputName.start(name): child for name, child in start_values(solve_node)}
        found = {name: _formula_in(node) for name, node in self.nodes.items()}
        self.formulas = {name: formula for name, formula in found.items() if formula and formula.names}
        self.derived = {name: read_formula(node) for name, node in self._entries("derived")}
        self.inputs = InputSpecs(self.model, self._new_names(), starts_steady=self.solve.start_steady)
        self.fixed = {n: self.number(n, node) for n, node in self.nodes.items() if n not in self.formulas}
        self._check_formulas()
        self.series = self._read_series()
        if self.series:
            self.model = self.series.model
        self._available = None
        self.outputs = self._read_outputs()
        self.points = Grid((*self._read_grid(), *self._read_scenarios()))

    def _new_names(self) -> list[str]:
        """The names that formulas bring in. Setup refuses those that are given no value."""
        formulas = [*self.formulas.values(), *self.derived.values(), *filter(None, [self.solve.until])]
        model = self.model
        taken = {
            *model.states,
            *model.outputs,
            *model.columns,
            *model.dimensions,
            *self.derived,
            *RESERVED_NAMES,
        }
        taken |= {f"{prefix}_{name}" for prefix in ("invasion", "washout") for name in model.populations}
        return [
            name
            for formula in formulas
            for name in formula.names
            if name not in taken and InputName.parse(name).is_plain
        ]

    def _check_formulas(self) -> None:
        for name in self.formulas:
            with self.nodes[name].blame():
                self.inputs[name]
        model = self.model
        taken = {
            *model.states,
            *model.outputs,
            *model.parameters,
            *model.columns,
            *model.dimensions,
            *self.nodes,
        }
        for name, node in self._entries("derived"):
            if not is_valid_name(name):
                raise node.error(f"the name '{name}' must be {NAME_RULE}.")
            if name in taken or name in RESERVED_NAMES:
                raise node.error(f"the name '{name}' is taken by the model or the cube. Choose another.")
        for key, formulas in (("parameters", self.formulas), ("derived", self.derived)):
            with self.sections.get(key, self.root).blame():
                evaluation_order(formulas)

    def _read_outputs(self) -> list[str] | None:
        if "outputs" not in self.sections:
            return None
        node, known = self.sections["outputs"], self.available_outputs()
        listed = [node] if isinstance(node.value, str) else node.elements()
        for element in listed:
            if element.text() not in (*known, "status", "steps"):
                raise element.error(unknown_name("output", element.text(), known))
        names = [element.text() for element in listed if element.text() in known]
        if not names:
            raise node.error("'outputs' names no output. Leave it out to get them all.")
        return list(dict.fromkeys(names))

    def _read_series(self) -> "LoadedSeries | None":
        if "series" not in self.sections:
            return None
        from sweepx.study.series import load_series

        node, times = self.sections["series"], self.solve.times
        until = float(times[-1]) if self.solve.mode == "times" and times is not None else None
        settled = dict.fromkeys([*self.formulas, *_varied_names(self.root)]) | self.fixed
        with node.blame():
            loaded = load_series(node, self.model, until=until, new_names=self._new_names(), settled=settled)
        name = loaded.table.path.name if loaded.table.path else "in the study"
        # A study's variants may read one file in several ways.
        self.digests[f"the series {name}"] = self.digests.get(f"the series {name}", "") + loaded.table.digest
        self.notes += [note for note in loaded.notes if note not in self.notes]
        for name in loaded.series.columns:
            if name in self.nodes:
                raise self.nodes[name].error(f"'{name}' is both set here and a column of the series.")
        return loaded

    def _read_grid(self) -> list[Axis]:
        axes = []
        for name, node in self._entries("grid"):
            with node.blame():
                self.inputs[name]
            if node.value is None:
                raise node.error(f"'{name}' is empty. Give it a list, or {{from: ..., to: ..., count: ...}}.")
            steps = read_steps(node, lambda element, name=name: self.number(name, element))  # type: ignore[misc]
            axes.append(Axis(name, steps, {name: steps}, node))
        if "grid" in self.sections and not axes:
            raise self.sections["grid"].error(
                "'grid' is empty. Give it a parameter and its values, or remove it."
            )
        return axes

    def _read_scenarios(self) -> list[Axis]:
        if "scenarios" not in self.sections:
            return []
        node = self.sections["scenarios"]
        scenarios = {label: {n: self.number(n, v) for n, v in child.items()} for label, child in node.items()}
        if not scenarios:
            raise node.error("'scenarios' is empty. Give it a name and its values, or remove it.")
        values = {}
        for name in dict.fromkeys(name for given in scenarios.values() for name in given):
            otherwise = self.fixed.get(name, self.default(name))
            for label, given in scenarios.items():
                if otherwise is None and name not in given:
                    raise node[label].error(
                        f"the scenario '{label}' needs a value for '{name}', as others have. "
                        "Give it here, or for all under `parameters`."
                    )
            values[name] = np.array([given.get(name, otherwise) for given in scenarios.values()], float)
        return [Axis("scenario", np.array(list(scenarios), object), values, node)]

    def default(self, name: str) -> float | None:
        """The model's own value for an input, if it has one that is a plain number."""
        parts = InputName.parse(name)
        # Left out, `start.P` is the run's own P, which need not be the model's default.
        return None if parts.is_start else parts.default(self.model)


def _varied_names(root: ConfigNode) -> list[str]:
    """The keys under everything that gives values run by run, before any of that has been read."""

    def keys(value: Any) -> Iterator[str]:
        for key, inner in value.items() if isinstance(value, dict) else ():
            yield from (key, *keys(inner))

    return [
        name
        for key, node in root.items()
        if key not in KEYS or key in ("grid", "scenarios")
        for name in keys(node.value)
    ]


def _formula_in(node: ConfigNode) -> Formula | None:
    """None for a number, with or without a unit, and for what `ConfigNode.number` will refuse."""
    node.refuse_comma_in_number()
    if not isinstance(node.value, str) or split_quantity(node.value.replace("\N{MINUS SIGN}", "-")):
        return None
    return read_formula(node)
