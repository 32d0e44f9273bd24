"""Wastewater process models over millions of parameter sets.

This file lists the whole public API. Names load on first use, so that importing sweepx imports no JAX.
"""

import importlib
import os
import sys
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sweepx.api import check as check
    from sweepx.api import describe as describe
    from sweepx.api import function as function
    from sweepx.api import init as init
    from sweepx.api import objective as objective
    from sweepx.api import run as run
    from sweepx.cube.cube import open_cube as open_cube
    from sweepx.errors import InputError as InputError
    from sweepx.errors import SweepxError as SweepxError
    from sweepx.model_files.load import load_matrix as load_matrix
    from sweepx.model_files.load import load_model as load_model
    from sweepx.modelling.gujer import Component as Component
    from sweepx.modelling.gujer import Derived as Derived
    from sweepx.modelling.gujer import Matrix as Matrix
    from sweepx.modelling.gujer import Process as Process
    from sweepx.modelling.model import Column as Column
    from sweepx.modelling.model import Constraint as Constraint
    from sweepx.modelling.model import Dimension as Dimension
    from sweepx.modelling.model import Impulse as Impulse
    from sweepx.modelling.model import Model as Model
    from sweepx.modelling.model import Output as Output
    from sweepx.modelling.model import Parameter as Parameter
    from sweepx.modelling.model import State as State
    from sweepx.modelling.reactors import SBR as SBR
    from sweepx.modelling.reactors import Batch as Batch
    from sweepx.modelling.reactors import Biofilm as Biofilm
    from sweepx.modelling.reactors import Film as Film
    from sweepx.modelling.reactors import Phase as Phase
    from sweepx.modelling.reactors import Repeat as Repeat
    from sweepx.modelling.reactors import Tank as Tank
    from sweepx.modelling.settings import Solve as Solve
    from sweepx.report.api import figures as figures
    from sweepx.report.api import write_report as write_report
    from sweepx.report.export import export as export
    from sweepx.report.terminal import show as show
    from sweepx.solvers.integrate.rosenbrock import Rodas4 as Rodas4
    from sweepx.status import Status as Status

_MODULES = {
    "errors": ["InputError", "SweepxError"],
    "cube.cube": ["open_cube"],
    "modelling.model": [
        "Column",
        "Constraint",
        "Dimension",
        "Impulse",
        "Model",
        "Output",
        "Parameter",
        "State",
    ],
    "modelling.gujer": ["Component", "Derived", "Matrix", "Process"],
    "modelling.reactors": ["SBR", "Batch", "Biofilm", "Film", "Phase", "Repeat", "Tank"],
    "modelling.settings": ["Solve"],
    "report.api": ["figures", "write_report"],
    "report.export": ["export"],
    "report.terminal": ["show"],
    "solvers.integrate.rosenbrock": ["Rodas4"],
    "status": ["Status"],
    "api": ["check", "describe", "function", "init", "objective", "run"],
    "model_files.load": ["load_matrix", "load_model"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}

__all__ = sorted(_HOMES)

# Before the user's first `jnp.array`, which would otherwise hold its constants in float32.
if "jax" in sys.modules:
    sys.modules["jax"].config.update("jax_enable_x64", True)
else:
    os.environ["JAX_ENABLE_X64"] = "1"


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("sweepx.versions").VERSION
    if name not in _HOMES:
        raise AttributeError(f"module 'sweepx' has no attribute '{name}'")
    return getattr(importlib.import_module(f"sweepx.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
