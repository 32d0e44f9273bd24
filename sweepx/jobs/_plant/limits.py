"""The values of a plant's limits in a study, found without a kernel."""

import re
from collections.abc import Callable, Collection, Iterator
from types import SimpleNamespace

import numpy as np
import xarray as xr

from sweepx.formulas.formula import evaluation_order
from sweepx.modelling.plant.sheet import PlantModel
from sweepx.study.study import Study


def limit_arrays(model: PlantModel, study: Study, varied: Collection[str]) -> Iterator[xr.DataArray]:
    """Each limit under the name of its output, over those dimensions of the grid that change it.

    It is NaN if it follows a series, or one of the inputs `varied` by the job. The attribute `outputs`
    lists all that it applies to.
    """
    inputs = _inputs(study, varied)
    for name, value in model.sheet.limit_values(SimpleNamespace(**inputs)).items():
        shape = np.shape(value) or (1,) * len(study.grid.axes)
        axes = [axis for axis, length in zip(study.grid.axes, shape, strict=True) if length > 1]
        attrs = {
            "units": (model.outputs.get(name) or model.states[name]).unit or "1",
            "long_name": f"Upper limit of {name}",
            "outputs": " ".join([name, *filter(_is_form_of(name), model.outputs), f"profile_{name}"]),
        }
        coords = {axis.dim: axis.labels for axis in axes}
        yield xr.DataArray(np.squeeze(value).astype(float), coords, list(coords), name, attrs)


def _is_form_of(name: str) -> Callable[[str], object]:
    return re.compile(re.escape(name) + r"_(daily|worst_day|p\d+(_\d+)?)").fullmatch


def _inputs(study: Study, varied: Collection[str]) -> dict[str, np.ndarray]:
    """The value of each input. Those of the grid have an axis for each of its dimensions."""
    grid = study.grid
    known = {name: parameter.default for name, parameter in study.model.parameters.items()}
    known |= {**study.fixed, **dict.fromkeys([*varied, *study.series_names])}
    values = {name: np.asarray(np.nan if value is None else value, float) for name, value in known.items()}
    for axis in grid.axes:
        shape = [-1 if other is axis else 1 for other in grid.axes]
        values |= {name: np.reshape(steps, shape) for name, steps in axis.values.items()}
    for name in evaluation_order(study.formulas):
        formula = study.formulas[name]
        values[name] = formula.evaluate({read: values.get(read, np.nan) for read in formula.names})
    return values
