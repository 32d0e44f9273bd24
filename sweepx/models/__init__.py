"""The built-in models. Each is a module of this folder that defines `model`."""

import importlib
import pkgutil
from typing import TYPE_CHECKING

from sweepx.errors import InputError, unknown_name

if TYPE_CHECKING:
    from sweepx.modelling.model import Model


def model_names() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(__path__) if not module.name.startswith("_")]


def built_in_model(name: str) -> "Model":
    if name not in model_names():
        raise InputError(unknown_name("model", name, model_names()))
    return importlib.import_module(f"{__name__}.{name}").model  # type: ignore[no-any-return]
