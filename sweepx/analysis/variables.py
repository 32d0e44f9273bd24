"""Short forms for the variables of a group."""

from collections.abc import Iterable
from typing import Any

import numpy as np

Variables = dict[str, tuple[Any, Any, dict[str, Any]]]


def over(dims: Any, **arrays: tuple[Any, str]) -> Variables:
    """Variables over `dims`, each given as its values and its long name."""
    return {name: (dims, values, {"long_name": long_name}) for name, (values, long_name) in arrays.items()}


def labels(values: Iterable[Any]) -> np.ndarray:
    return np.array(list(values), object)
