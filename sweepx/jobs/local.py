"""`local`: derivatives and finite steps at a point, and derivatives averaged over uncertain inputs."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from pydantic import Field

from sweepx.analysis.sampling.designs import LocalDesign
from sweepx.analysis.sampling.unit_cube import MOST_POINTS
from sweepx.analysis.sensitivity.datasets import local_group
from sweepx.config.node import ConfigNode
from sweepx.errors import InputError
from sweepx.jobs._sampled import (
    DRAW_OPTIONS,
    SAMPLING_IN_WORDS,
    SampledJob,
    Sampling,
    SamplingOptions,
    read_uncertain,
)
from sweepx.jobs._sweep import Samples, sweep_stage
from sweepx.modelling.input_names import SERIES_FILE
from sweepx.runner.context import RunContext
from sweepx.runner.sweep import KernelOverride, RowFunction
from sweepx.study.rows import RowBuilder
from sweepx.study.study import Study


class LocalOptions(SamplingOptions):
    n: int = Field(1024, ge=2, le=MOST_POINTS)
    parameters: list[str] | None = None
    step: Any = None


class LocalJob(SampledJob):
    free = ("local.n",)
    groups = ("local",)
    dimensions = ("statistic", "parameter")
    independent_samples = False

    def __init__(self, study: Study, node: ConfigNode) -> None:
        super().__init__(study, node)
        options = node.parse(LocalOptions)
        errors = study.series and study.series.measurement_errors()
        self.uncertain = uncertain = (
            read_uncertain(study, node) if "uncertain" in study.root or errors else None
        )
        for key in DRAW_OPTIONS:
            if key in node and not uncertain:
                raise node[key].error(
                    f"'{key}' is for averaging over `uncertain` inputs, and there are none."
                )
        nodes = self._parameters()
        self.options = options.model_copy(update={"parameters": list(nodes), "step": _step(node.get("step"))})
        self.sampling = Sampling(node, self.options, uncertain)
        draws = options.random_design(uncertain) if uncertain else None
        self.design = LocalDesign(list(nodes), self.options.step, draws)

        settled = {*study.model.parameters, *study.fixed, *study.grid.names}
        settled |= set(uncertain.nodes if uncertain else ())
        added = {name: child for name, child in nodes.items() if name not in settled}
        #: The point's values of the inputs that vary along `sample`.
        self.centre = {name: self._default(name, child) for name, child in added.items()}
        if uncertain:
            self.centre |= {name: uncertain.joint.centre(name) for name in uncertain.nodes}
        self.builder = uncertain.row_builder(added) if uncertain else RowBuilder(study, added)
        if self.design.step:
            self._check_steps(self.design.step)
        samples = Samples(self.design.size, [*added, *(uncertain.named if uncertain else ())], self._draw)
        sweep = sweep_stage(self.builder, samples, override=self._with_derivatives())
        self.sweep = replace(sweep, rows=self._stepped(sweep.rows))

    def analyse(self, context: RunContext) -> dict[str, xr.Dataset]:
        options = self.options
        group = local_group(self.runs(context), self.design, self._point())
        method = "Derivatives of the outputs were found by automatic differentiation."
        if options.step:
            method += (
                f" Each parameter was also lowered and raised by {100 * options.step:g}%, one at a time."
            )
        if self.uncertain:
            method += (
                f" The point was the median of each uncertain input. Derivatives were also averaged over "
                f"{options.n:,} draws from {SAMPLING_IN_WORDS[options.sampling]} (seed {options.seed}), "
                "with bootstrap intervals of 95%."
            )
        if SERIES_FILE in self.centre:
            label = self.study.inputs.series_files[int(self.centre[SERIES_FILE]) - 1]
            group.attrs["warnings"].append(
                f"The point follows {label}, and the choice of file is not ranked."
            )
        self.annotate(group, method)
        return {"local": group}

    def central_values(self) -> dict[str, float]:
        return self.centre

    def _stepped(self, rows_of: RowFunction) -> RowFunction:
        """Adds the finite steps of the parameters that `_draw` leaves out: those that the study itself sets.

        Their values may differ between the grid's points, so they are stepped in the finished rows.
        """

        def stepped_rows(region: tuple[slice, ...]) -> np.ndarray:
            rows, samples = rows_of(region), region[0]
            for name in set(self.design.parameters) - set(self.centre):
                shifts = self.design.shifts(name, samples.start, samples.stop)
                values = rows[:, self.builder.problem.inputs.index(name)]
                values += np.abs(values) * np.repeat(shifts, len(rows) // len(shifts))
            return rows

        return stepped_rows

    def _with_derivatives(self) -> KernelOverride:
        problem, names = self.builder.problem, list(self.design.parameters)
        extra = {
            f"d:{name}": {**dict(zip(variable.dims, variable.shape, strict=True)), "parameter": len(names)}
            for name, variable in problem.variables.items()
        }
        return KernelOverride(problem.jacobian(names), f"jacobian {' '.join(names)}", extra, names)

    def _parameters(self) -> dict[str, ConfigNode]:
        """The inputs to differentiate by, each with its node. By default, the uncertain ones."""
        listed = self.node.get("parameters")
        if (
            listed is None
            and self.uncertain
            and (named := [n for n in self.uncertain.named if n != SERIES_FILE])
        ):
            return {name: self.uncertain.nodes[name] for name in named}
        if listed is None or not listed.value:
            raise self.node.error(
                "`local` needs the names to differentiate by: `local: {parameters: [a, b]}`."
            )
        nodes: dict[str, ConfigNode] = {}
        for element in listed.elements():
            name = element.text()
            with element.blame():
                self.study.inputs[name]
            if name in nodes:
                raise element.error(f"'{name}' is listed twice.")
            if name in self.study.formulas:
                used = ", ".join(self.study.formulas[name].names)
                raise element.error(f"'{name}' is given by a formula. Differentiate by what it uses: {used}.")
            if name == SERIES_FILE:
                raise element.error(f"'{name}' numbers files, and so has no derivative.")
            if name in self.study.series_names:
                raise element.error(f"'{name}' is a column of the series, and so has no single value.")
            nodes[name] = element
        return nodes

    def _default(self, name: str, node: ConfigNode) -> float:
        value = self.study.default(name)
        if value is None:
            raise node.error(f"'{name}' has no value to start from. Give it one under `parameters`.")
        return value

    def _point(self) -> xr.DataArray:
        """The parameters' values, over `parameter` and the dimensions of the grid that set any of them."""
        base = dict(zip(self.builder.problem.inputs, self.builder.base, strict=True)) | self.centre
        coords = self.builder.grid_coords()
        values = [coords.get(name, xr.Variable((), base[name])) for name in self.design.parameters]
        return xr.Dataset(dict(enumerate(values))).to_dataarray("parameter")

    def _check_steps(self, step: float) -> None:
        """Refuses a step that takes a parameter out of its range."""
        for name, values in zip(self.design.parameters, self._point().values, strict=True):
            try:
                reach = step * np.abs(values)
                self.study.inputs.check_range(name, [values - reach, values + reach], lambda *_: None)
            except InputError as error:
                message = error.message.partition(". ")[0].rstrip(".")
                raise self.node["step"].error(f"after a step of {100 * step:g}%, {message}.") from None

    def _draw(self, start: int, stop: int) -> dict[str, np.ndarray]:
        design = self.design
        columns = {name: np.full(stop - start, value, float) for name, value in self.centre.items()}
        for name in set(columns) & set(design.parameters):
            columns[name] += np.abs(columns[name]) * design.shifts(name, start, stop)
        first = max(start, design.first_draw)
        if design.draws and stop > first:
            rows = design.draws.rows(first - design.first_draw, stop - design.first_draw)
            for name, values in zip(design.draws.joint.names, rows.T, strict=True):
                columns[name][first - start :] = values
        return columns


def _step(node: ConfigNode | None) -> float | None:
    if node is None:
        return None
    written = re.sub(r"^\s*(±|\+/?-)", "", node.value) if isinstance(node.value, str) else node.value
    step = ConfigNode(written, node.source, node.keys).number("")
    if not 0 < step < 1:
        raise node.error(f"'step' is a share between 0 and 1, such as 0.1 or 10 %, not {step:g}.")
    return step


JOB = LocalJob
