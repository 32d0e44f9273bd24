"""The order in which a plant's values are found, with each loop among them torn open."""

import graphlib
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import TypeVar

T = TypeVar("T", bound=Hashable)


def tear_loops(needs: Mapping[T, Collection[T]], tearable: Collection[T]) -> tuple[list[T], list[T]]:
    """The values, each after those that it `needs`; and those that must be known in advance to allow that.

    Of each loop, the value that most others read is torn. It becomes an unknown of the solver, so this also
    keeps the Jacobian sparse. Every loop must have a `tearable` value.
    """
    readers = Counter(other for needed in needs.values() for other in needed)
    torn: list[T] = []
    while True:
        open_graph = {name: [other for other in needs[name] if other not in torn] for name in needs}
        try:
            return list(graphlib.TopologicalSorter(open_graph).static_order()), torn
        except graphlib.CycleError as error:
            torn.append(max((name for name in error.args[1] if name in tearable), key=readers.__getitem__))


def in_order(wanted: Iterable[T], needs: Mapping[T, Collection[T]], torn: Collection[T]) -> list[T]:
    """`wanted` in its own order, except that a value moves ahead of the first that needs it."""
    done: dict[T, None] = {}
    waiting = list(wanted)[::-1]
    while waiting:
        missing = [other for other in needs[waiting[-1]] if other not in done and other not in torn]
        if missing:
            waiting += missing[::-1]
        else:
            done[waiting.pop()] = None
    return list(done)
