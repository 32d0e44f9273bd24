"""Wastewater process models over millions of parameter sets.

`__init__.pyi` lists the whole public API. Names load on first use, so that importing sweepx imports no JAX.
"""

import importlib
import os
import sys
from typing import Any

import lazy_loader

# Before the user's first `jnp.array`, which would otherwise hold its constants in float32.
if "jax" in sys.modules:
    sys.modules["jax"].config.update("jax_enable_x64", True)
else:
    os.environ["JAX_ENABLE_X64"] = "1"

_public_name, _, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    return importlib.import_module("sweepx.versions").VERSION if name == "__version__" else _public_name(name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
