"""The design of a local analysis, and the group `local` of its cube."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from sweepx.analysis.bootstrap import BINS
from sweepx.analysis.runs import Box, Parts, Runs, affected_outputs, box_cells, failures_in_words, name_list
from sweepx.analysis.sampling.designs import RandomDesign
from sweepx.analysis.sensitivity.local import (
    DerivativeMeasures,
    at_point,
    finite_steps,
    slopes_against_normal,
)

#: A step that changes an output this many times as much as its derivative predicts has met a threshold or a
#: bend.
_ELASTICITY_TO_CHANGE = 3.0
_LEAST_NOTABLE_CHANGE = 0.01


@dataclass(frozen=True)
class LocalDesign:
    """The runs of a local analysis.

    Sample 0 is the point itself. With a `step`, two samples follow for each parameter, in which it is lowered
    and raised by that share of its size. The `draws`, if any, come last.
    """

    parameters: Sequence[str]
    step: float | None
    draws: RandomDesign | None

    @property
    def first_draw(self) -> int:
        return 1 + (2 * len(self.parameters) if self.step else 0)

    @property
    def size(self) -> int:
        return self.first_draw + (self.draws.n if self.draws else 0)

    def shifts(self, name: str, start: int, stop: int) -> np.ndarray:
        """The signed share of its size by which a parameter is moved in the samples `start` to `stop`."""
        down = 1 + 2 * self.parameters.index(name)
        samples = np.arange(start, stop)
        return (self.step or 0.0) * ((samples == down + 1).astype(float) - (samples == down))


def local_group(runs: Runs, design: LocalDesign, point: xr.DataArray) -> xr.Dataset:
    """The group `local`. `runs` has the derivatives of each output in `d:OUTPUT`.

    `point` has the parameters' values, over `parameter` and any dimensions of the grid.
    """

    def compute(output: str, box: Box) -> Parts:
        values = runs.read(output, box, 0, design.first_draw)
        derivative = runs.read(f"d:{output}", box, 0, 1, "parameter")[0]
        everywhere = point.variable.set_dims({"parameter": len(derivative), **runs.cell_sizes(output)})
        figures = at_point(everywhere.isel(box).values.reshape(derivative.shape), values[0], derivative)
        if design.step:
            figures |= finite_steps(values[0], values[1::2], values[2::2])
        if design.draws:
            figures |= _averaged(runs, design, design.draws, output, box)
        return {"local": figures}

    count = len(design.parameters)
    held = count * max(3 * BINS, 3 * runs.block)
    group = runs.groups(compute, held, {"local": {"parameter": list(design.parameters)}})["local"]
    group.attrs["warnings"] = _warnings(group, runs, design)
    return group


def _averaged(
    runs: Runs, design: LocalDesign, draws: RandomDesign, output: str, box: Box
) -> dict[str, np.ndarray]:
    """The derivative-based global measures of one box, over the draws."""
    measures = DerivativeMeasures(len(design.parameters), box_cells(box), runs.noise[output])
    for start, stop in runs.spans(start=design.first_draw):
        inputs = draws.rows(start - design.first_draw, stop - design.first_draw)
        slopes = slopes_against_normal(draws.joint, design.parameters, inputs)
        if output in runs.conditions:
            slopes[:] = np.nan  # A condition varies only by jumping, so derivatives give no bound.
        derivatives = runs.read(f"d:{output}", box, start, stop, "parameter")
        measures.add(runs.read(output, box, start, stop), derivatives, slopes)
    return measures.finish()


def _warnings(group: xr.Dataset, runs: Runs, design: LocalDesign) -> list[str]:
    warnings = []
    if count := failures_in_words(runs):
        warnings.append(f"{count}. What rests on them is NaN.")
    if names := affected_outputs(group, "derivative", lambda values: ~np.isfinite(values).all(axis=0)):
        warnings.append(f"No finite derivative for {names}.")
    if names := affected_outputs(group, "value", lambda values: values[0] == 0):
        warnings.append(f"Zero at the point, so elasticities and relative changes are undefined: {names}.")
    if conditions := [name for name in runs.outputs if name in runs.conditions]:
        warnings.append(f"A condition only jumps, so its derivatives say nothing: {name_list(conditions)}.")
    if design.step and (names := _nonlinear_outputs(group, runs, design.step)):
        warnings.append(
            f"A step changes {names} far more than its derivative foretells: a threshold or bend is near."
        )
    if design.draws:
        n = design.draws.n
        if names := affected_outputs(group, "n_used", lambda used: used[0] < n):
            warnings.append(
                f"Draws without a finite value and derivatives are left out for {names}. "
                "The averages are biased if that depends on the inputs."
            )
        if not design.draws.joint.independent:
            warnings.append("The inputs are not independent, so there is no bound on their Sobol indices.")
    return warnings


def _nonlinear_outputs(group: xr.Dataset, runs: Runs, step: float) -> str:
    """The outputs that a step changes far more than their elasticity predicts, as words for a warning."""
    predicted = _ELASTICITY_TO_CHANGE * step * abs(group.sel(statistic="elasticity", drop=True))
    excess = abs(group.sel(statistic=["change_down", "change_up"])) - predicted
    # A value within the solver's absolute tolerance can change by any share.
    noise = xr.Dataset({name: runs.noise[name].absolute for name in runs.outputs})
    excess = excess.where(abs(group.sel(statistic="value", drop=True)) > noise)
    worst = excess.max(["statistic", "parameter"]).expand_dims(statistic=["excess"])
    return affected_outputs(worst, "excess", lambda values: values > _LEAST_NOTABLE_CHANGE)
