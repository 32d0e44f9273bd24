"""The built-in models. Each is a module of this folder that defines `model`, or a model file."""

import pkgutil
from pathlib import Path

FOLDER = Path(__file__).parent


def model_names() -> list[str]:
    modules = [module.name for module in pkgutil.iter_modules(__path__) if not module.name.startswith("_")]
    return sorted([*modules, *(file.stem for file in FOLDER.glob("*.yaml"))])
