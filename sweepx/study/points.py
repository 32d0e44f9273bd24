"""The points of a study: its grid, crossed with its scenarios."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from sweepx.study.located import Node

MOST_STEPS = 10_000_000

_DIGITS = 12


@dataclass(frozen=True)
class Axis:
    """One dimension of the cube. `values` has, for each input that it sets, a value for each label."""

    dim: str
    labels: np.ndarray
    values: Mapping[str, np.ndarray]
    node: Node = field(repr=False)

    def node_of(self, name: str, index: int) -> Node:
        """Where one value was written."""
        if self.dim == "scenario":
            scenario = self.node[str(self.labels[index])]
            return scenario.get(name) or scenario
        return self.node[index] if isinstance(self.node.value, list) else self.node


@dataclass(frozen=True)
class Points:
    """Every combination of the axes, numbered with the last axis fastest. With no axes, one point."""

    axes: tuple[Axis, ...] = ()

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(axis.dim for axis in self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.labels) for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(name for axis in self.axes for name in axis.values)

    def values(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """The inputs at the points with these numbers."""
        indices = np.unravel_index(points, self.shape) if self.axes else ()
        pairs = zip(self.axes, indices, strict=True)
        return {name: values[index] for axis, index in pairs for name, values in axis.values.items()}

    def without(self, dims: Collection[str]) -> "Points":
        return Points(tuple(axis for axis in self.axes if axis.dim not in dims))


def read_steps(node: Node, number: Callable[[Node], float]) -> np.ndarray:
    """A list of values, or `{from, to, count, log}`, rounded so that `sel(DO=0.35)` finds them."""
    if isinstance(node.value, dict):
        steps = _spaced(node, number)
    else:
        written = node.elements() if isinstance(node.value, list) or node.value is None else [node]
        steps = np.array([number(element) for element in written])
    if not len(steps):
        raise node.error(f"'{node.name}' is empty. Give it at least one value.")
    steps = np.array([float(f"{step:.{_DIGITS}g}") for step in steps.tolist()]) + 0.0
    distinct, counts = np.unique(steps, return_counts=True)
    if counts.max() > 1:
        raise node.error(f"'{node.name}' has the value {distinct[counts.argmax()]:g} more than once.")
    return steps


def _spaced(node: Node, number: Callable[[Node], float]) -> np.ndarray:
    node.only("from", "to", "count", "log")
    start, stop, count = number(node["from"]), number(node["to"]), node["count"].number()
    if count != int(count) or not 1 <= count <= MOST_STEPS:
        message = f"'count' of '{node.name}' must be a whole number from 1 to {MOST_STEPS:,}, not {count:g}."
        raise node["count"].error(message)
    if start > stop:
        raise node.error(
            f"'{node.name}' is reversed: 'from' ({start:g}) is above 'to' ({stop:g}). Swap them."
        )
    if (count == 1) != (start == stop):
        message = f"'{node.name}' cannot go from {start:g} to {stop:g} with a 'count' of {count:g}."
        raise node.error(f"{message} For one value, write [{start:g}].")
    if "log" in node and node["log"].parse(bool):
        if start <= 0:
            raise node.error(f"'{node.name}' has `log: true`, so 'from' must be above 0, not {start:g}.")
        return np.geomspace(start, stop, int(count))
    if not math.isfinite(stop - start):
        raise node.error(f"the range of '{node.name}' is too wide for floating-point numbers.")
    steps = np.linspace(start, stop, int(count))
    # Rounding to digits cannot turn 1e-17 into the 0 that was meant.
    steps[1:-1][np.abs(steps[1:-1]) < 10.0**-_DIGITS * (stop - start)] = 0
    return steps
