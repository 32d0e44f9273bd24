"""`series.tests`: the slopes of short tests, as rows of a laboratory log that a model reads whole.

A model takes them if it has three kinds of column. Each `slope_NAME` comes from the tests' column `S_NAME`,
and each of its cells is drawn with its standard error. The other two let the model allow for scatter between
tests: `slope_NAME_error` holds that error, and any `scatter_NAME` a standard normal number for each test.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sweepx.config.node import ConfigNode
from sweepx.modelling.model import Model
from sweepx.modelling.settings import Series
from sweepx.study.slopes import Slopes, read_slopes
from sweepx.tables.dates import DAY
from sweepx.tables.table import Table
from sweepx.text import counted, format_number, listed

Columns = dict[str, np.ndarray]


def slope_columns(model: Model) -> dict[str, str]:
    """For each of the model's slopes, the tests' column that it comes from."""
    if not any(name.startswith("scatter_") for name in model.columns):
        return {}
    names = [name for name in model.columns if name.startswith("slope_") and f"{name}_error" in model.columns]
    return {name: f"S_{name.removeprefix('slope_')}" for name in names}


def read_tests(node: ConfigNode, model: Model) -> Slopes:
    units = {of: model.columns[name].unit.removesuffix("/d") for name, of in slope_columns(model).items()}
    with node.blame():
        return read_slopes(node, units)


def empty_log(node: ConfigNode, model: Model, tests: Slopes) -> ConfigNode:
    """The series `node`, which has no table of its own, with one that only spans the tests."""
    days = tests.day - tests.day.min() * tests.is_dated
    values = {"time": [days.min(), days.max()], next(iter(slope_columns(model))): [None, None]}
    return replace(node, value=node.value | {"values": values})


def days_in_log(node: ConfigNode, tests: Slopes, log: Table, time: np.ndarray) -> np.ndarray:
    """When the tests began, as the log counts its `time`."""
    if tests.is_dated != log.is_dated:
        raise node.error(f"{log.file} and {tests.table.file} must both have dates, or both count days.")
    seconds = log.time_seconds()
    first = log.read(log.column("time"), "d")[0] if seconds is None else seconds[0] / DAY
    return tests.day - first + time[0]


def with_tests(
    series: Series, errors: Columns, model: Model, tests: Slopes, days: np.ndarray
) -> tuple[Series, Columns]:
    """The series and its errors, with a row for each test that falls within it.

    A test shares a row of its very time, and else gets one of its own, with gaps in the other columns.
    """
    inside = np.flatnonzero((days > series.time[0] - 1) & (days < series.time[-1] + 1))
    if len(inside) < len(days):
        tests.table.note(
            f"left out the tests of {counted(len(days) - len(inside), 'day')} before or after the log's rows."
        )
    if len(inside) == 2:
        tests.table.warnings.append(
            "Tests on two days cannot show how activities scatter from day to day, so the intervals leave "
            "that out, and are too narrow."
        )
    times, rows = series.time.tolist(), list[int]()
    for day in days[inside]:
        free = [row for row in np.flatnonzero(np.isclose(series.time, day, 0, 1e-6)) if row not in rows]
        rows.append(int(free[0]) if free else len(times))
        times += [] if free else [day]
    order = np.argsort(times, kind="stable")

    def merged(old: Columns, new: Columns) -> Columns:
        columns = {name: np.full(len(times), np.nan) for name in (*old, *new)}
        for name, values in old.items():
            columns[name][: len(values)] = values
        for name, values in new.items():
            columns[name][rows] = values[inside]
        return {name: values[order] for name, values in columns.items()}

    sources = slope_columns(model)
    slopes, own = (
        {name: found[of] for name, of in sources.items()} for found in (tests.values, tests.errors)
    )
    return Series(np.array(times)[order], merged(dict(series.columns), slopes)), merged(errors, own)


def with_scatter(series: Series, errors: Columns, model: Model) -> tuple[Series, Columns]:
    """With the columns `slope_NAME_error` and `scatter_NAME`, at the rows that have slopes."""
    names = [name for name in slope_columns(model) if name in series.columns]
    if not names:
        return series, errors
    at_tests = np.where(np.isnan(series.columns[names[0]]), np.nan, 0.0)
    columns = {f"{name}_error": at_tests + np.nan_to_num(errors.get(name, 0.0)) for name in names}
    scatter = [name for name in model.columns if name.startswith("scatter_")]
    columns |= dict.fromkeys(scatter, at_tests)
    return replace(series, columns={**series.columns, **columns}), errors | dict.fromkeys(
        scatter, at_tests + 1
    )


def warn_of_impossible(
    values: Mapping[str, np.ndarray], model: Model, tests: Slopes, days: np.ndarray
) -> None:
    """Names the tests at which an output is below its `min`. `values` has it over the series's rows."""
    time = values["time"]
    rows = np.abs(time - days[:, None]).argmin(axis=1)
    is_there = np.isclose(time[rows], days, 0, 1e-6)
    for name, output in model.outputs.items():
        if name in values and (low := np.flatnonzero(is_there & (values[name][rows] < output.min))).size:
            found = [f"{tests.in_words(int(at))} ({format_number(values[name][rows[at]])})" for at in low]
            tests.table.warnings.append(f"{name} is below {output.min:g} on {listed(found)}. {output.advice}")
