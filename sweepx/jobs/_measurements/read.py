"""Puts the tables, the unknowns and the error model together as a `FitProblem`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from sweepx.analysis.likelihood.loss import ROUNDING
from sweepx.analysis.likelihood.objective import FitProblem
from sweepx.analysis.likelihood.observations import KNOWN, Observations
from sweepx.analysis.likelihood.predictions import ObservationOperator, PredictionBatch
from sweepx.analysis.likelihood.unknowns import Unknown, Unknowns
from sweepx.config.node import ConfigNode
from sweepx.jobs._measurements.correlation_times import with_correlation_times
from sweepx.jobs._measurements.error_model import ErrorModel, chosen_names
from sweepx.jobs._measurements.estimate import Estimate, entries, read_estimate, with_sources
from sweepx.jobs._measurements.locations import MeasuredColumn, experiment_times, read_column
from sweepx.jobs._measurements.table import MeasurementTable
from sweepx.modelling.parts import Parameter
from sweepx.study.provenance import Provenance
from sweepx.study.reading import read_variant
from sweepx.study.rows import RowBuilder
from sweepx.study.study import Study

MOST_UNKNOWNS = 200
MOST_SLOPES = 20_000_000  # entries of the Jacobian: measured values times unknowns

_EXPERIMENT_KEYS = ("data", "model", "parameters", "solve", "series", "derived", "outputs", "estimate")


@dataclass(frozen=True)
class Measurements:
    #: At the first point of the grid and the scenarios.
    problem: FitProblem
    #: One for each table.
    builders: Sequence[RowBuilder]
    provenance: Provenance
    #: The entry of `estimate` for each unknown that has one.
    nodes: Mapping[str, ConfigNode]


@dataclass
class _DataSet:
    """One table of measurements, and what is estimated from it. The reader fills in the fields in turn."""

    sheet: MeasurementTable
    #: Its entry under `experiments`, if it has one.
    node: ConfigNode | None
    #: Of the files that its variants of the study have read.
    provenance: Provenance
    #: The number of its first experiment among those of all tables.
    first: int = 0
    #: The names that only the formulas of its errors read.
    of_errors: Mapping[str, Parameter] = field(default_factory=dict)
    estimates: dict[str, Estimate] = field(default_factory=dict)
    #: Indices into the fit's vector of unknowns, with the shape (experiment, estimate).
    unknowns: np.ndarray = field(init=False)
    held_out: np.ndarray = field(init=False)
    builder: RowBuilder = field(init=False)
    columns: list[MeasuredColumn] = field(init=False)

    @property
    def varied(self) -> dict[str, Estimate]:
        """The estimates that are inputs of the model."""
        return {name: each for name, each in self.estimates.items() if not each.unknown.of_errors}

    @property
    def varied_unknowns(self) -> np.ndarray:
        return self.unknowns[:, [name in self.varied for name in self.estimates]]

    @property
    def rows(self) -> np.ndarray:
        """The model's inputs at the start, as (experiment, input)."""
        return self.builder.rows(np.zeros(len(self.sheet.labels), int), self.sheet.conditions | _starts(self))

    def read_estimate(self, name: str, node: ConfigNode) -> Estimate:
        return read_estimate(self.sheet.study, name, node, self.of_errors.get(name))


def read_measurements(study: Study, fit: ConfigNode, robust: bool) -> Measurements:
    """Reads the keys under `fit` that define the likelihood. `robust` takes Student's t for the errors."""
    data_sets = list(_data_sets(study, fit))
    _hold_out(fit, data_sets)
    errors = ErrorModel(
        fit, list(dict.fromkeys(name for data_set in data_sets for name in data_set.sheet.measured))
    )
    experiments = 0
    for data_set in data_sets:
        estimated = [*entries(fit.get("estimate")), *entries(data_set.node and data_set.node.get("estimate"))]
        data_set.first, data_set.of_errors = experiments, errors.own_names(data_set.sheet, estimated)
        experiments += len(data_set.sheet.labels)
    _share_estimates(fit, data_sets)
    numbered, estimates = _number_unknowns(fit, data_sets)
    numbered, of_priors = with_sources(numbered, estimates)
    unknowns = Unknowns(numbered)
    provenance = sum((data_set.provenance for data_set in data_sets), Provenance()) + of_priors
    for data_set in data_sets:
        provenance += _read_values(data_set, errors)
    data = Observations.joined([column.data for data_set in data_sets for column in data_set.columns])
    _check_counts(fit, data, unknowns)
    reach = np.vstack([_reach(each, column, len(unknowns)) for each in data_sets for column in each.columns])
    data, notes = errors.grouped(data, reach, robust)

    # Observations that are held out go last. `numbers` has each one's new position.
    order = np.argsort(data.held_out, kind="stable")
    numbers = np.argsort(order)
    batches: list[PredictionBatch] = []
    for data_set in data_sets:
        count = sum(len(column.data) for column in data_set.columns)
        batches += _batches(data_set, numbers[:count])
        numbers = numbers[count:]
    tolerances = [
        data_set.sheet.study.solve.rtol for data_set in data_sets if data_set.sheet.study.model.states
    ]
    formulas = errors.formulas(partial(_look_up, data_sets, experiments))
    problem = FitProblem(unknowns, data[order], batches, robust, max(tolerances, default=ROUNDING), formulas)
    if errors.correlated:
        problem = with_correlation_times(problem, fit["autocorrelation"], list(errors.correlated))
    problem = problem.with_error_unknowns(np.setdiff1d(data.group[data.side != 0], [KNOWN]).tolist())
    builders = [data_set.builder for data_set in data_sets]
    nodes = {name: estimate.node for name, estimate in zip(unknowns.names, estimates, strict=True)}
    return Measurements(problem, builders, provenance + Provenance(notes=notes), nodes)


def wants_posterior(fit: ConfigNode) -> bool:
    return "posterior" in fit and fit["posterior"].value is not False


def _data_sets(study: Study, fit: ConfigNode) -> Iterator[_DataSet]:
    experiments = fit["experiments"].items() if "experiments" in fit else []
    if "data" not in fit and not experiments:
        raise fit.error(
            "'fit' needs `data`, a table of measurements, or `experiments` that each have theirs."
        )
    if "data" in fit:
        sheet = MeasurementTable(study, fit["data"], "")
        yield _DataSet(sheet, None, sheet.study.provenance)
    for name, node in experiments:
        # The study's `Solve` is handed on, not read again, since a retry has changed its tolerances.
        inherits = "solve" not in node and "model" not in node
        variant = read_variant(study, node.only(*_EXPERIMENT_KEYS), solve=study.solve if inherits else None)
        sheet = MeasurementTable(variant, node["data"], name)
        yield _DataSet(sheet, node, variant.provenance + sheet.study.provenance)


def _hold_out(fit: ConfigNode, data_sets: list[_DataSet]) -> None:
    labels = [label for data_set in data_sets for label in data_set.sheet.labels]
    if len(set(labels)) < len(labels):
        twice = next(label for label in labels if labels.count(label) > 1)
        raise fit.error(f"two experiments are called '{twice}'. Rename one.")
    names = [data_set.sheet.name for data_set in data_sets if data_set.sheet.name]
    chosen = set(chosen_names(fit.get("hold_out"), list(dict.fromkeys(names + labels)), "experiment", []))
    for data_set in data_sets:
        data_set.held_out = np.array(
            [bool({label, data_set.sheet.name} & chosen) for label in data_set.sheet.labels]
        )
    if all(data_set.held_out.all() for data_set in data_sets):
        raise fit["hold_out"].error("every experiment is held out, so nothing is left to fit.")


def _share_estimates(fit: ConfigNode, data_sets: list[_DataSet]) -> None:
    """Gives each data set the shared estimates that its model has and it does not set, and then its own."""
    for name, node in entries(fit.get("estimate")).items():
        having = [
            data_set
            for data_set in data_sets
            if name in (*data_set.sheet.study.inputs.names, *data_set.of_errors)
        ]
        if name.startswith(("error.", "error_factor.", "correlation_time.")):
            key = "autocorrelation" if name.startswith("correlation") else "errors"
            raise node.error(
                f"sweepx adds '{name}' itself. For bounds or a prior of your own, give it a name, as in "
                f"`{key}: {{{name.partition('.')[2]}: x}}`, and estimate that."
            )
        if not having:
            with node.blame():
                data_sets[0].sheet.study.inputs[name]
            having = data_sets[:1]  # It is a cell of a series, which `inputs.names` does not list.
        takers = [data_set for data_set in having if not _is_own(data_set, name)]
        if not any(not data_set.held_out.all() for data_set in takers):
            raise node.error(
                f"every experiment that is fitted sets '{name}' itself, so it cannot be estimated."
            )
        estimate = takers[0].read_estimate(name, node)
        for data_set in takers:
            if (name in data_set.of_errors) != estimate.unknown.of_errors:
                raise node.error(
                    f"'{name}' is an input of one model, and only an error of another. Rename one."
                )
            unit = (
                estimate.unknown.unit
                if name in data_set.of_errors
                else data_set.sheet.study.inputs[name].unit
            )
            if unit != estimate.unknown.unit:
                raise node.error(
                    f"'{name}' is in '{estimate.unknown.unit}' in one model and in '{unit}' in another."
                )
            data_set.estimates[name] = estimate
    for data_set in data_sets:
        for name, node in entries(data_set.node and data_set.node.get("estimate")).items():
            data_set.estimates[name] = data_set.read_estimate(name, node)


def _is_own(data_set: _DataSet, name: str) -> bool:
    """Whether the data set fixes or estimates this input itself, and so shares no estimate of it."""
    own = data_set.node is not None and (
        name in (data_set.node.get("parameters") or ()) or name in entries(data_set.node.get("estimate"))
    )
    return own or name in data_set.sheet.conditions


def _number_unknowns(fit: ConfigNode, data_sets: list[_DataSet]) -> tuple[list[Unknown], list[Estimate]]:
    """The distinct unknowns, and the entry of each. Sets each data set's `unknowns`."""
    found: dict[str, tuple[Unknown, Estimate]] = {}
    numbers: dict[str, int] = {}
    for data_set in data_sets:
        sheet = data_set.sheet
        data_set.unknowns = np.zeros((len(sheet.labels), len(data_set.estimates)), int)
        for column, (name, estimate) in enumerate(data_set.estimates.items()):
            if name in sheet.conditions:
                raise estimate.node.error(f"'{name}' is both estimated and a column of {sheet.table.file}.")
            owner = sheet.name if "experiments" in estimate.node.keys[:2] else ""
            if (
                (owner or estimate.per_experiment)
                and data_set.held_out.any()
                and (estimate.per_experiment or data_set.held_out.all())
            ):
                raise estimate.node.error(
                    f"'{name}' would be estimated for an experiment that is held out. Give it a value there: "
                    "under `experiments`, with its own `parameters`."
                )
            for row, label in enumerate(sheet.labels):
                unknown = estimate.named(label if estimate.per_experiment else owner)
                found.setdefault(unknown.name, (unknown, estimate))
                data_set.unknowns[row, column] = numbers.setdefault(unknown.name, len(numbers))
    if not found:
        raise (fit.get("estimate") or fit).error("'fit' needs `estimate`, with at least one parameter.")
    if len(found) > MOST_UNKNOWNS:
        raise fit.error(f"{len(found):,} values are to be estimated; the limit is {MOST_UNKNOWNS}.")
    return [unknown for unknown, _ in found.values()], [estimate for _, estimate in found.values()]


def _look_up(
    data_sets: list[_DataSet], experiments: int, sheet: MeasurementTable, name: str, node: ConfigNode
) -> tuple[np.ndarray, np.ndarray]:
    """What a name in an error's formula stands for in each of all `experiments`, as `ErrorFormula` has it."""
    data_set = next(each for each in data_sets if each.sheet is sheet)
    inputs, own = list(data_set.builder.problem.inputs), data_set.first + np.arange(len(sheet.labels))
    unknowns, constants = np.full(experiments, -1), np.full(experiments, np.nan)
    if name in data_set.estimates:
        unknowns[own] = data_set.unknowns[:, list(data_set.estimates).index(name)]
    elif name in inputs and name not in sheet.study.series_names:
        constants[own] = data_set.rows[:, inputs.index(name)]
    else:
        raise node.error(f"'{name}' follows a series or a formula, so an error's formula cannot read it.")
    return unknowns, constants


def _read_values(data_set: _DataSet, errors: ErrorModel) -> Provenance:
    """Sets the data set's `builder` and `columns`, and returns the provenance of its table."""
    sheet = data_set.sheet
    study, table = sheet.study, sheet.table
    in_cycle = sheet.sets_times and study.solve.mode == "steady"
    outputs = sorted({*map(sheet.variable, sheet.measured), *["cycle_time"] * in_cycle})
    nodes = {name: estimate.node for name, estimate in data_set.varied.items()}
    data_set.builder = RowBuilder(
        study.with_outputs(outputs), dict.fromkeys(sheet.conditions, sheet.node) | nodes
    )

    def locate(name: str, index: int) -> str:
        return nodes[name].place if name in nodes else table.place(name, sheet.first_rows[name][index])

    data_set.builder.check(sheet.conditions | _starts(data_set), locate)
    problem = data_set.builder.problem
    data_set.columns = [
        read_column(sheet, name, problem, errors, data_set.held_out, data_set.first)
        for name in sheet.measured
    ]
    filled = [~np.isnan(table.numbers(name, None, missing=True)[sheet.rows]) for name in sheet.measured]
    if not np.any(filled):
        raise sheet.node.error(
            f"{table.file} has no measured value: {', '.join(sheet.measured)} hold only gaps."
        )
    if empty := int((~np.any(filled, axis=0)).sum()):
        table.note(f"left out {empty:,} of {len(table):,} rows that have no measured value.")
    if not table.long_names and (gaps := int((~np.array(filled))[:, np.any(filled, axis=0)].sum())):
        table.note(f"skipped {gaps:,} gap{'s' * (gaps > 1)} among the measured values.")
    where = table.path.name if table.path else "in the study"
    name = f"the data {where}{f' of {sheet.name}' if sheet.name else ''}"
    return Provenance({name: table.digest}, table.report)


def _reach(data_set: _DataSet, column: MeasuredColumn, count: int) -> np.ndarray:
    """Which of the fit's `count` unknowns can change each of the column's values."""
    inputs = data_set.builder.problem.inputs_reaching(column.variable)
    reaching = data_set.varied_unknowns[:, [name in inputs for name in data_set.varied]]
    reach = np.zeros((len(column.data), count), bool)
    np.put_along_axis(reach, reaching[column.experiment], True, axis=1)
    return reach


def _starts(data_set: _DataSet) -> dict[str, np.ndarray]:
    count = len(data_set.sheet.labels)
    return {name: np.full(count, estimate.unknown.start) for name, estimate in data_set.varied.items()}


def _check_counts(fit: ConfigNode, data: Observations, unknowns: Unknowns) -> None:
    values, priors = int((~data.held_out).sum()), sum(unknown.is_informed for unknown in unknowns)
    if (values + priors < len(unknowns) and not wants_posterior(fit)) or not values:
        raise (fit.get("estimate") or fit).error(
            f"there are fewer measured values ({values}) than parameters to estimate ({len(unknowns)}). "
            "Add data or priors, or fix some under `parameters`."
        )
    if len(data) * len(unknowns) > MOST_SLOPES:
        raise fit.error(
            f"{len(data):,} values times {len(unknowns)} parameters exceed the limit of {MOST_SLOPES:,}. "
            "Average or thin the data."
        )


def _batches(data_set: _DataSet, numbers: np.ndarray) -> Iterator[PredictionBatch]:
    """The runs that predict a data set, grouped so that those of one batch are at the same times.

    `numbers` has the position of each of its values among all observations.
    """
    sheet, problem = data_set.sheet, data_set.builder.problem
    count, rows, unknowns = len(sheet.labels), data_set.rows, data_set.varied_unknowns
    times = experiment_times(sheet) if sheet.sets_times else [np.zeros(0)] * count
    groups: dict[tuple[bytes, bool], list[int]] = {}
    for experiment in np.unique(np.concatenate([column.experiment for column in data_set.columns])):
        groups.setdefault((times[experiment].tobytes(), data_set.held_out[experiment]), []).append(experiment)
    places = np.split(numbers, np.cumsum([len(column.data) for column in data_set.columns])[:-1])
    for members in map(np.array, groups.values()):
        # Experiments with the same inputs and unknowns are replicates, and share one run.
        both = np.c_[rows[members], unknowns[members]]
        _, first, inverse = np.unique(both, axis=0, return_index=True, return_inverse=True)
        run = np.full(count, -1)
        run[members] = inverse.ravel()
        operators = [
            ObservationOperator(
                column.variable, place[at], run[column.experiment[at]], column.entries[at], column.weights[at]
            )
            for column, place in zip(data_set.columns, places, strict=True)
            if (at := run[column.experiment] >= 0).any()
        ]
        shared, own = dict(problem.shared), times[members[0]]
        if sheet.sets_times:
            shared["times"] = np.pad(own, (0, len(shared["times"]) - len(own)), mode="edge")
        chosen, held_out = members[first], bool(data_set.held_out[members[0]])
        varied = list(data_set.varied)
        yield PredictionBatch(
            problem,
            shared,
            rows[chosen],
            varied,
            unknowns[chosen],
            operators,
            held_out,
            sheet.sets_times,
        )
