"""The key `starts` as a table, with a row for each search and a column for any unknown."""

import numpy as np

from sweepx.analysis.likelihood.unknowns import Unknowns
from sweepx.config.node import ConfigNode
from sweepx.errors import unknown_name
from sweepx.tables.load import load_table

MOST_STARTS = 100_000


def read_starts(node: ConfigNode, unknowns: Unknowns) -> tuple[np.ndarray, tuple[str, ...]]:
    """The positions (search, unknown), and notes. A gap or a missing column takes the unknown's `start`.

    The column NAME serves every `NAME@EXPERIMENT` that has none of its own.
    """
    shared = [name.partition("@")[0] for name in unknowns.names]
    known = list(dict.fromkeys([*unknowns.names, *shared]))
    table = load_table(node, known)
    unread = [name for name in table.names if name not in known]
    if len(unread) == len(table.names):
        raise node.error(f"in {table.file}, {unknown_name('estimated parameter', unread[0], known)}")
    if unread:
        table.note(f"these columns are not estimated, and are not read: {', '.join(unread[:8])}.")
    table = table.without_idle_rows([name for name in table.names if name in known])
    if len(table) > MOST_STARTS:
        raise node.error(f"{table.file} has {len(table):,} starts; the limit is {MOST_STARTS:,}.")
    values = np.tile(unknowns.start, (len(table), 1))
    for index, unknown in enumerate(unknowns):
        if name := next((each for each in (unknown.name, shared[index]) if each in table.names), None):
            given = table.numbers(name, unknown.unit, missing=True, difference=unknown.of_errors)
            table.require(name, ~(given < unknown.min), f"is below the 'min' of {name} ({unknown.min:g})")
            table.require(name, ~(given > unknown.max), f"is above the 'max' of {name} ({unknown.max:g})")
            table.require(name, ~(unknown.log & (given <= 0)), "must be above 0 on a log scale")
            values[:, index] = np.where(np.isnan(given), unknown.start, given)
    return unknowns.position(values), table.report
