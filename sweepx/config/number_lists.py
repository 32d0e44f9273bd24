"""Lists of numbers in a study: written out, or spaced evenly between two ends."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from sweepx.config.node import ConfigNode
from sweepx.formulas.units import split_quantity

MOST_STEPS = 10_000_000
_DIGITS = 12  # significant digits that a step keeps


def read_steps(node: ConfigNode, number: Callable[[ConfigNode], float]) -> np.ndarray:
    """The distinct values of an axis, written as one value, a list, or `{from, to, count, log}`.

    `number` reads one value in the axis's unit. The values are rounded to 12 significant digits, so that
    xarray's `sel(DO=0.35)` finds them.
    """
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


def _spaced(node: ConfigNode, number: Callable[[ConfigNode], float]) -> np.ndarray:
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
    # A range through 0 may give 1e-17 in its place, which rounding to significant digits would keep.
    steps[1:-1][np.abs(steps[1:-1]) < 10.0**-_DIGITS * (stop - start)] = 0
    return steps


def refuse_mixed_units(nodes: Sequence[ConfigNode], values: Sequence[float]) -> None:
    """Refuses a list such as `[5, 10 min]`, whose writer may have meant the unit for every number.

    `values` are the numbers of `nodes`, converted to the model's unit. A bare 0 is allowed, and so is a unit
    whose conversion leaves its number unchanged, since both readings then agree.
    """
    bare, converted = [], []
    for node, value in zip(nodes, values, strict=True):
        number, unit = split_quantity(str(node.value)) or (0.0, "")
        if number and not unit:
            bare.append(node)
        elif unit and not math.isclose(number, value):
            converted.append(node)
    if bare and converted:
        raise bare[0].error(
            f"{bare[0].value} has no unit, and stands beside '{converted[0].value}'. "
            "A unit holds only for its own number, so give each one its unit, or none."
        )
