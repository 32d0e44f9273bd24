"""Special functions for code that runs on NumPy and on JAX alike."""

import importlib
from typing import Any

import numpy as np


def special_functions(xp: Any) -> Any:
    """`scipy.special` for `numpy`, and its counterpart for `jax.numpy`."""
    return importlib.import_module("scipy.special" if xp is np else "jax.scipy.special")
