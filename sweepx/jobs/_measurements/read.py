"""Puts the tables, the estimates and the errors of a fit together."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from sweepx.analysis.likelihood.loss import ROUNDING
from sweepx.analysis.likelihood.objective import FitProblem
from sweepx.analysis.likelihood.observations import Observations
from sweepx.analysis.likelihood.predictions import PredictionBatch, Reading
from sweepx.analysis.likelihood.unknowns import Unknown, Unknowns
from sweepx.config.node import ConfigNode
from sweepx.jobs._measurements.error_model import Errors, chosen_names
from sweepx.jobs._measurements.estimate import Estimate, entries, read_estimate
from sweepx.jobs._measurements.locations import Measured, experiment_times, read_column
from sweepx.jobs._measurements.table import Sheet
from sweepx.study.rows import RowBuilder
from sweepx.study.study import Study

MOST_UNKNOWNS = 200
MOST_SLOPES = 20_000_000  # values times unknowns

_EXPERIMENT_KEYS = ("data", "model", "parameters", "solve", "series", "derived", "outputs", "estimate")


@dataclass
class _Source:
    """A table, with what is estimated in it. `unknowns` is over (experiment, estimate)."""

    sheet: Sheet
    node: ConfigNode | None
    estimates: dict[str, Estimate] = field(default_factory=dict)
    unknowns: np.ndarray = field(init=False)
    held_out: np.ndarray = field(init=False)
    setup: RowBuilder = field(init=False)
    columns: list[Measured] = field(init=False)


def read_task(study: Study, fit: ConfigNode, robust: bool) -> FitProblem:
    """At the first point of the grid and the scenarios."""
    sources = list(_sources(study, fit))
    _hold_out(fit, sources)
    _share_estimates(fit, sources)
    unknowns = _number_unknowns(fit, sources)
    errors = Errors(fit, list(dict.fromkeys(name for source in sources for name in source.sheet.measured)))
    for source in sources:
        _read_values(source, errors)
    data = Observations.joined([column.data for source in sources for column in source.columns])
    _check_counts(fit, data, unknowns)
    data = errors.grouped(data, len(unknowns), robust, study.notes.append)

    order = np.argsort(data.held_out, kind="stable")
    numbers = np.argsort(order)
    batches: list[PredictionBatch] = []
    for source in sources:
        count = sum(len(column.data) for column in source.columns)
        batches += _batches(source, numbers[:count])
        numbers = numbers[count:]
    tolerances = [source.sheet.study.solve.rtol for source in sources if source.sheet.study.model.states]
    return FitProblem(unknowns, data[order], batches, robust, max(tolerances, default=ROUNDING))


def _sources(study: Study, fit: ConfigNode) -> Iterator[_Source]:
    experiments = fit["experiments"].items() if "experiments" in fit else []
    if "data" not in fit and not experiments:
        raise fit.error(
            "'fit' needs `data`, a table of measurements, or `experiments` that each have theirs."
        )
    if "data" in fit:
        yield _Source(Sheet(study, fit["data"], ""), None)
    for name, node in experiments:
        variant = study.variant(node.only(*_EXPERIMENT_KEYS))
        if "solve" not in node and "model" not in node:
            variant.solve = study.solve  # with the tolerances of a retry
        yield _Source(Sheet(variant, node["data"], name), node)


def _hold_out(fit: ConfigNode, sources: list[_Source]) -> None:
    labels = [label for source in sources for label in source.sheet.labels]
    if len(set(labels)) < len(labels):
        twice = next(label for label in labels if labels.count(label) > 1)
        raise fit.error(f"two experiments are called '{twice}'. Rename one.")
    names = [source.sheet.name for source in sources if source.sheet.name]
    chosen = set(chosen_names(fit.get("hold_out"), list(dict.fromkeys(names + labels)), "experiment", []))
    for source in sources:
        source.held_out = np.array(
            [bool({label, source.sheet.name} & chosen) for label in source.sheet.labels]
        )
    if all(source.held_out.all() for source in sources):
        raise fit["hold_out"].error("every experiment is held out, so nothing is left to fit.")


def _share_estimates(fit: ConfigNode, sources: list[_Source]) -> None:
    """An experiment shares an estimate if its model has the name, unless it sets or estimates it."""
    for name, node in entries(fit.get("estimate")).items():
        having = [source for source in sources if name in source.sheet.study.inputs.names]
        if not having:
            with node.blame():
                sources[0].sheet.study.inputs[name]
            having = sources[:1]  # a cell of a series
        takers = [source for source in having if not _is_own(source, name)]
        if not any(not source.held_out.all() for source in takers):
            raise node.error(
                f"every experiment that is fitted sets '{name}' itself, so it cannot be estimated."
            )
        estimate = read_estimate(takers[0].sheet.study, name, node)
        for source in takers:
            if (unit := source.sheet.study.inputs[name].unit) != estimate.unknown.unit:
                raise node.error(
                    f"'{name}' is in '{estimate.unknown.unit}' in one model and in '{unit}' in another."
                )
            source.estimates[name] = estimate
    for source in sources:
        for name, node in entries(source.node and source.node.get("estimate")).items():
            source.estimates[name] = read_estimate(source.sheet.study, name, node)


def _is_own(source: _Source, name: str) -> bool:
    own = source.node is not None and (
        name in (source.node.get("parameters") or ()) or name in entries(source.node.get("estimate"))
    )
    return own or name in source.sheet.conditions


def _number_unknowns(fit: ConfigNode, sources: list[_Source]) -> Unknowns:
    found: dict[str, Unknown] = {}
    numbers: dict[str, int] = {}
    for source in sources:
        sheet = source.sheet
        source.unknowns = np.zeros((len(sheet.labels), len(source.estimates)), int)
        for column, (name, estimate) in enumerate(source.estimates.items()):
            if name in sheet.conditions:
                raise estimate.node.error(f"'{name}' is both estimated and a column of {sheet.table.file}.")
            owner = sheet.name if "experiments" in estimate.node.keys[:2] else ""
            if (
                (owner or estimate.per_experiment)
                and source.held_out.any()
                and (estimate.per_experiment or source.held_out.all())
            ):
                raise estimate.node.error(
                    f"'{name}' would be estimated for an experiment that is held out. Give it a value there: "
                    "under `experiments`, with its own `parameters`."
                )
            for row, label in enumerate(sheet.labels):
                unknown = estimate.named(label if estimate.per_experiment else owner)
                found.setdefault(unknown.name, unknown)
                source.unknowns[row, column] = numbers.setdefault(unknown.name, len(numbers))
    if not found:
        raise (fit.get("estimate") or fit).error("'fit' needs `estimate`, with at least one parameter.")
    if len(found) > MOST_UNKNOWNS:
        raise fit.error(f"{len(found):,} values are to be estimated; the limit is {MOST_UNKNOWNS}.")
    return Unknowns(list(found.values()))


def _read_values(source: _Source, errors: Errors) -> None:
    sheet = source.sheet
    study, table = sheet.study, sheet.table
    in_cycle = sheet.sets_times and study.solve.mode == "steady"
    study.outputs = sorted({*map(sheet.variable, sheet.measured), *["cycle_time"] * in_cycle})
    nodes = {name: estimate.node for name, estimate in source.estimates.items()}
    source.setup = study.setup(dict.fromkeys(sheet.conditions, sheet.node) | nodes)

    def locate(name: str, index: int) -> str:
        return nodes[name].place if name in nodes else table.place(name, sheet.first_rows[name][index])

    source.setup.check(sheet.conditions | _starts(source), locate)
    problem = source.setup.problem
    source.columns = [read_column(sheet, name, problem, errors, source.held_out) for name in sheet.measured]
    filled = [~np.isnan(table.numbers(name, None, missing=True)[sheet.rows]) for name in sheet.measured]
    if not np.any(filled):
        raise sheet.node.error(
            f"{table.file} has no measured value: {', '.join(sheet.measured)} hold only gaps."
        )
    if empty := int((~np.any(filled, axis=0)).sum()):
        table.note(f"left out {empty:,} of {len(table):,} rows that have no measured value.")
    if gaps := int((~np.array(filled))[:, np.any(filled, axis=0)].sum()):
        table.note(f"skipped {gaps:,} gap{'s' * (gaps > 1)} among the measured values.")
    where = table.path.name if table.path else "in the study"
    study.digests[f"the data {where}{f' of {sheet.name}' if sheet.name else ''}"] = table.digest
    study.notes += [note for note in table.notes if note not in study.notes]


def _starts(source: _Source) -> dict[str, np.ndarray]:
    count = len(source.sheet.labels)
    return {name: np.full(count, estimate.unknown.start) for name, estimate in source.estimates.items()}


def _check_counts(fit: ConfigNode, data: Observations, unknowns: Unknowns) -> None:
    values, priors = int((~data.held_out).sum()), sum(unknown.prior is not None for unknown in unknowns)
    if values + priors < len(unknowns) or not values:
        raise (fit.get("estimate") or fit).error(
            f"there are fewer measured values ({values}) than parameters to estimate ({len(unknowns)}). "
            "Add data or priors, or fix some under `parameters`."
        )
    if len(data) * len(unknowns) > MOST_SLOPES:
        raise fit.error(
            f"{len(data):,} values times {len(unknowns)} parameters exceed the limit of {MOST_SLOPES:,}. "
            "Average or thin the data."
        )


def _batches(source: _Source, numbers: np.ndarray) -> Iterator[PredictionBatch]:
    """`numbers` gives each of the source's values its place among all observations."""
    sheet, problem = source.sheet, source.setup.problem
    count = len(sheet.labels)
    rows = source.setup.rows(np.zeros(count, int), sheet.conditions | _starts(source))
    times = experiment_times(sheet) if sheet.sets_times else [np.zeros(0)] * count
    groups: dict[tuple[bytes, bool], list[int]] = {}
    for experiment in np.unique(np.concatenate([column.experiment for column in source.columns])):
        groups.setdefault((times[experiment].tobytes(), source.held_out[experiment]), []).append(experiment)
    places = np.split(numbers, np.cumsum([len(column.data) for column in source.columns])[:-1])
    for members in map(np.array, groups.values()):
        # Replicates are one run.
        both = np.c_[rows[members], source.unknowns[members]]
        _, first, inverse = np.unique(both, axis=0, return_index=True, return_inverse=True)
        run = np.full(count, -1)
        run[members] = inverse.ravel()
        readings = [
            Reading(
                column.variable, place[at], run[column.experiment[at]], column.entries[at], column.weights[at]
            )
            for column, place in zip(source.columns, places, strict=True)
            if (at := run[column.experiment] >= 0).any()
        ]
        shared, own = dict(problem.shared), times[members[0]]
        if sheet.sets_times:
            shared["times"] = np.pad(own, (0, len(shared["times"]) - len(own)), mode="edge")
        chosen, held_out = members[first], bool(source.held_out[members[0]])
        varied = list(source.estimates)
        yield PredictionBatch(
            problem,
            shared,
            rows[chosen],
            varied,
            source.unknowns[chosen],
            readings,
            held_out,
            sheet.sets_times,
        )
