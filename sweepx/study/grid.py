"""`Grid`: the axes of a study's `grid`, crossed with its scenarios."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from sweepx.config.node import ConfigNode


@dataclass(frozen=True)
class Axis:
    """One dimension of the cube. `values` has, for each input that it sets, a value for each label."""

    dim: str
    labels: np.ndarray
    values: Mapping[str, np.ndarray]
    node: ConfigNode = field(repr=False)

    def node_of(self, name: str, index: int) -> ConfigNode:
        """Where the value of the input `name` at the label with this index was written."""
        if self.dim == "scenario":
            scenario = self.node[str(self.labels[index])]
            return scenario.get(name) or scenario
        return self.node[index] if isinstance(self.node.value, list) else self.node


@dataclass(frozen=True)
class Grid:
    """Every combination of the axes, numbered with the last axis fastest. With no axes, one point."""

    axes: tuple[Axis, ...] = ()

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(axis.dim for axis in self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.labels) for axis in self.axes)

    @property
    def sizes(self) -> dict[str, int]:
        return dict(zip(self.dims, self.shape, strict=True))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def names(self) -> tuple[str, ...]:
        """The inputs that the axes set."""
        return tuple(name for axis in self.axes for name in axis.values)

    def values(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """The inputs at the points with these numbers."""
        indices = np.unravel_index(points, self.shape) if self.axes else ()
        pairs = zip(self.axes, indices, strict=True)
        return {name: values[index] for axis, index in pairs for name, values in axis.values.items()}

    def in_words(self, point: int) -> str:
        """The point with this number, such as `DO = 0.5, winter`."""
        pairs = zip(self.axes, np.unravel_index(point, self.shape), strict=True)
        return ", ".join(
            a.labels[i] if a.dim == "scenario" else f"{a.dim} = {a.labels[i]:g}" for a, i in pairs
        )

    def without(self, dims: Collection[str]) -> "Grid":
        return Grid(tuple(axis for axis in self.axes if axis.dim not in dims))
