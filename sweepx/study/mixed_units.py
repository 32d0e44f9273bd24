"""Refuses `[0.5, 1, 2 %]` and its kind, where one unit may be meant for several numbers."""

import math
from collections.abc import Sequence

from sweepx.modelling.units import split_quantity
from sweepx.study.located import Node


def refuse_mixed_units(nodes: Sequence[Node], values: Sequence[float]) -> None:
    """`values` are those of `nodes`, converted. Zeros, and units that change nothing, leave no doubt."""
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
