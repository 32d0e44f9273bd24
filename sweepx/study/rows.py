"""A study's problem once it is known what varies, and the rows that its kernel takes."""

import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from sweepx.config.node import ConfigNode
from sweepx.errors import InputError, unknown_name
from sweepx.formulas.formula import Formula
from sweepx.model_files.lookup import source_of
from sweepx.modelling.input_names import SERIES_FILE, InputName, Locate
from sweepx.modelling.model import Model
from sweepx.modelling.parts import Constraint
from sweepx.problem.schedule import fills_whole_rounds
from sweepx.study.grid import Grid
from sweepx.study.study import Study

if TYPE_CHECKING:
    from sweepx.problem.problem import Problem

MOST_RUNS = 10**13

# The most combinations of values that are checked before a run. A bad one among the rest gets a status.
_MOST_CHECKED = 250_000


class RowBuilder:
    """Builds a `Problem`, and rows of inputs for it in which the grid's inputs and those in `varied` vary.

    A row has one number for each of `problem.inputs`. `varied` gives each name with the node that names it.
    `grid` replaces the study's own, for a job that does not cross with all of it. `derived` are further
    outputs of the job's own, whose names it has checked.
    """

    def __init__(
        self,
        study: Study,
        varied: Mapping[str, ConfigNode] | None = None,
        grid: Grid | None = None,
        derived: Mapping[str, Formula] | None = None,
    ) -> None:
        varied, grid = varied or {}, study.grid if grid is None else grid
        self.study, self.grid, self.varied = study, grid, tuple(varied)
        _refuse_double_roles(study, varied, grid)
        if grid.size > MOST_RUNS:
            raise grid.axes[0].node.error(
                f"the grid has {grid.size:.3g} points; the limit is {MOST_RUNS:.0e}."
            )
        self.open_names = open_names = (*grid.names, *varied)
        check_names(study, open_names)
        defaults = {n: p.default for n, p in study.model.parameters.items() if p.default is not None}
        unsettled = {*open_names, *study.formulas, *study.series_names}
        self._constant = {n: value for n, value in {**defaults, **study.fixed}.items() if n not in unsettled}
        self.check()
        self.problem = build_problem(study, open_names, derived)
        known = {**self.problem.defaults, **study.fixed}
        #: The row at the study's fixed values and the model's defaults; NaN where there is neither.
        self.base = np.array([known.get(name, np.nan) for name in self.problem.inputs], float)
        self.base.flags.writeable = False

    def rows(self, points: np.ndarray, values: Mapping[str, Any] | None = None) -> np.ndarray:
        """One row for each grid point's number in `points` (0 without a grid), with `values` filled in.

        The array is column-major, since it is filled and stored by column.
        """
        given = {**self.grid.values(points), **(values or {})}
        columns = np.empty((len(self.base), len(points)))
        for column, name, default in zip(columns, self.problem.inputs, self.base, strict=True):
            column[:] = given.pop(name, default)
        assert not given
        return columns.T

    def extended(self, model: Model, outputs: Sequence[str]) -> "Problem":
        """The problem of the same rows, for these `outputs` that sweepx has added to the study's model."""
        source = source_of(self.study.model)
        study = replace(self.study, model=model, outputs=tuple(outputs))
        return build_problem(study, self.open_names, source=source and f"{source} with {' '.join(outputs)}")

    def check(self, values: Mapping[str, np.ndarray] | None = None, locate: Locate = lambda *_: None) -> None:
        """Raises InputError for a value outside its range, or a combination that breaks a constraint.

        `values` has equally long arrays for the job's inputs, which are crossed with the grid's points.
        """
        values = values or {}
        for name, column in values.items():
            self.study.inputs.check_range(name, column, locate)
        count = len(next(iter(values.values()))) if values else 1
        chosen = np.linspace(0, self.grid.size - 1, min(self.grid.size, max(1, _MOST_CHECKED // count)))
        points = np.tile(chosen.round().astype(np.int64), count)
        crossed = {name: np.repeat(column, len(chosen)) for name, column in values.items()}

        def place(name: str, index: int) -> str | None:
            if name in values:
                return locate(name, index // len(chosen))
            for number, axis in enumerate(self.grid.axes):
                if name in axis.values:
                    return axis.node_of(
                        name, int(np.unravel_index(points[index], self.grid.shape)[number])
                    ).place
            return self.study.nodes[name].place if name in self.study.nodes else None

        everything = {**self._constant, **self.grid.values(points), **crossed}
        with self.study.blame_model():
            self.study.inputs.check_together(everything, self.study.formulas, place, _series_fit(self.study))

    def attrs(self, name: str) -> dict[str, str]:
        """The `units` and `long_name` of an input."""
        described = self.study.inputs[name]
        labels = {"labels": json.dumps(list(self.study.inputs.series_files))} if name == SERIES_FILE else {}
        return {"units": described.unit or "1", "long_name": described.description or name, **labels}

    def grid_coords(self) -> dict[str, xr.Variable]:
        """The labels of each axis, and the values of the inputs that it sets."""
        coords = {}
        for axis in self.grid.axes:
            coords[axis.dim] = xr.Variable(axis.dim, axis.labels, {"long_name": axis.dim})
            coords |= {name: xr.Variable(axis.dim, v, self.attrs(name)) for name, v in axis.values.items()}
        return coords

    def coords(self) -> dict[str, xr.Variable]:
        """The grid's coordinates, and those of the outputs' own dimensions, such as time."""
        coords = self.grid_coords()
        for dim, coordinate in self.problem.coords.items():
            values = np.asarray(coordinate.values)
            units = {} if values.dtype.kind in "UOT" else {"units": coordinate.unit or "1"}
            coords[dim] = xr.Variable(dim, values, units | {"long_name": coordinate.long_name or dim})
        return coords

    def order(self) -> list[list[str]]:
        """The order of the dimensions, scenarios and varied inputs. A run's place and draws depend on it."""
        scenarios = [str(label) for axis in self.grid.axes if axis.dim == "scenario" for label in axis.labels]
        return [list(self.grid.dims), scenarios, list(self.varied)]


def build_problem(
    study: Study,
    open_names: Collection[str],
    derived: Mapping[str, Formula] | None = None,
    source: str | None = None,
) -> "Problem":
    """The function of one parameter set, in which the inputs in `open_names` are given row by row.

    `source` is that of `Problem`, for a model that sweepx has made from another.
    """
    from sweepx.problem.problem import Problem

    extra = sorted({*study.fixed, *open_names} - set(study.model.parameters))
    with study.blame_model():
        return Problem(
            study.model,
            study.solve,
            study.outputs,
            extra_inputs=tuple(extra),
            formulas=study.formulas,
            derived={**study.derived, **(derived or {})},
            series=study.series.series if study.series else None,
            source=source or source_of(study.model),
        )


def check_names(study: Study, open_names: Collection[str]) -> None:
    """Every name in a formula, and every parameter without a default, must get a value from somewhere."""
    model = study.model
    given = {*study.fixed, *study.formulas, *study.series_names, *open_names}
    settable = [*model.parameters, *sorted(given)]
    for name, formula in study.formulas.items():
        for used in formula.names:
            if used in model.states or used in model.outputs or used in study.derived:
                raise study.nodes[name].error(
                    f"a parameter cannot depend on '{used}', which the run computes."
                )
        _refuse_unknown(formula, settable, study.nodes[name])
    if study.derived or study.solve.until:
        initial = [InputName.initial(name) for name in model.states]
        for formula, node in _output_formulas(study):
            _refuse_unknown(
                formula, [*study.available_outputs(), *model.columns, *settable, *initial, "time"], node
            )
    for name, parameter in model.parameters.items():
        if parameter.default is None and name not in given:
            node = study.sections.get("parameters", study.sections["model"])
            raise node.error(f"the parameter '{name}' has no default. Give it a value under `parameters`.")


def _series_fit(study: Study) -> list[Constraint]:
    """That the series repeats with the model's period, where a steady state is to follow it."""
    period, repeat = study.model.period, study.series and study.series.series.repeat
    if not (period and repeat and study.solve.mode == "steady"):
        return []
    message = (
        f"the series repeats every {repeat:g} {study.model.time_unit}, so it has a steady state only if the "
        "reactor's `period` is that time, or a whole multiple of it."
    )
    return [Constraint(lambda p: fills_whole_rounds(period.every(p) / repeat), message)]


def _output_formulas(study: Study) -> Iterator[tuple[Formula, ConfigNode]]:
    """The formulas that may read outputs: `derived` and `until`."""
    for name, formula in study.derived.items():
        yield formula, study.sections["derived"][name]
    if study.solve.until and "until" in study.sections.get("solve", ()):
        yield study.solve.until, study.sections["solve"]["until"]


def _refuse_unknown(formula: Formula, known: list[str], node: ConfigNode) -> None:
    for name in formula.names:
        if name not in known:
            message = unknown_name("name", name, known)
            advice = "" if "Did you mean" in message else ". A new name needs a value, such as in `grid`."
            raise node.error(f"in '{formula.text}': {message}{advice}")


def _refuse_double_roles(study: Study, varied: Mapping[str, ConfigNode], grid: Grid) -> None:
    """An input gets its value from one place only: `parameters`, the series, the grid or the job."""
    roles = dict.fromkeys(study.series_names, "a column of the series")
    roles |= dict.fromkeys(study.formulas, "given by a formula under `parameters`")
    claims = [
        (name, axis.node_of(name, 0), axis.dim == "scenario") for axis in grid.axes for name in axis.values
    ]
    for name, node, is_scenario in [*claims, *((name, node, False) for name, node in varied.items())]:
        with node.blame():
            study.inputs[name]
        role = f"varied under `{node.keys[0]}`" if node.keys else "varied"
        # A scenario that leaves a name out takes its fixed value, so those two go together.
        other = roles.get(name) or (
            "fixed under `parameters`" if name in study.fixed and not is_scenario else ""
        )
        if other:
            raise InputError(f"'{name}' is both {other} and {role}. Remove one of them.", node.place)
        roles[name] = role
