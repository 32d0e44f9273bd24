"""The cube's groups for `sobol`, `shapley`, `morris` and `local`, with their verdicts and warnings."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from sweepx.analysis.bootstrap import BINS
from sweepx.analysis.runs import (
    Box,
    Parts,
    StoredRuns,
    affected_outputs,
    box_cells,
    failures_in_words,
    make_unitless,
    name_list,
)
from sweepx.analysis.sampling.designs import (
    Design,
    LocalDesign,
    MorrisDesign,
    RandomDesign,
    SaltelliDesign,
    ShapleyDesign,
)
from sweepx.analysis.sensitivity import morris, shapley, sobol
from sweepx.analysis.sensitivity.checks import ConvergenceVerdict
from sweepx.analysis.sensitivity.local import (
    DerivativeMeasures,
    at_point,
    finite_steps,
    slopes_against_normal,
)
from sweepx.engine.threads import parallel_map

_WORST_FIRST = (
    ConvergenceVerdict.REFUSED,
    ConvergenceVerdict.DOUBTFUL,
    ConvergenceVerdict.NOT_CONVERGED,
    ConvergenceVerdict.CONVERGED,
    ConvergenceVerdict.CONSTANT,
)
#: A step that changes an output this many times as much as its derivative predicts has met a threshold or a
#: bend.
_ELASTICITY_TO_CHANGE = 3.0
_LEAST_NOTABLE_CHANGE = 0.01
_ERROR_OF_ONE_ROW = 0.8  # Calibrated: the 95% half-width times sqrt(rows), for a sum of three normals.
_RUNS_PER_STRETCH = 2**21  # What one thread sums. Several blocks, since one that two share is read twice.

_Estimator = sobol.SobolEstimator | shapley.ShapleyEstimator | morris.MorrisEstimator


@dataclass(frozen=True)
class _IndexMethod:
    """What differs between `sobol`, `shapley` and `morris` in their verdicts and warnings."""

    name: str
    #: What `n` counts, in words.
    units: str
    #: The least `n` that can count as converged.
    fewest: int
    tolerance: float
    drop: bool
    #: What the tolerance is a share of, in words.
    scale: str = ""


def sobol_groups(
    runs: StoredRuns, design: SaltelliDesign, factors: Sequence[str], tolerance: float, drop: bool
) -> dict[str, xr.Dataset]:
    """The groups `sobol`, `sobol_checks`, `sobol_convergence` and, for the second order, `sobol_pairs`."""

    def estimator(output: str, cells: int) -> sobol.SobolEstimator:
        history = sobol.checkpoints(design.n) if runs.is_detailed(output) else []
        return sobol.SobolEstimator(
            len(factors),
            cells,
            history,
            second_order=design.second_order,
            noise=runs.noise[output],
            drop=drop,
        )

    layout: dict[str, dict[str, Any]] = {
        "indices": {"parameter": list(factors)},
        "checks": {},
        "convergence": {"sample_size": sobol.checkpoints(design.n), "parameter": list(factors)},
        "pairs": {"parameter": list(factors), "partner": list(factors)},
    }
    method = _IndexMethod("sobol", "base samples", sobol.FEWEST_BASE_SAMPLES, tolerance, drop)
    terms = sobol.terms_per_cell(len(factors), design.second_order)
    groups = _index_groups(runs, design, method, estimator, terms, layout)
    make_unitless(*(group for name, group in groups.items() if name != "sobol_checks"))
    return groups


def shapley_groups(
    runs: StoredRuns, design: ShapleyDesign, factors: Sequence[str], tolerance: float, drop: bool
) -> dict[str, xr.Dataset]:
    """The groups `shapley` and `shapley_checks`."""

    def estimator(output: str, cells: int) -> shapley.ShapleyEstimator:
        return shapley.ShapleyEstimator(design, cells, noise=runs.noise[output], drop=drop)

    layout: dict[str, dict[str, Any]] = {"indices": {"parameter": list(factors)}, "checks": {}}
    method = _IndexMethod("shapley", "base samples", shapley.FEWEST_BASE_SAMPLES, tolerance, drop)
    groups = _index_groups(runs, design, method, estimator, len(factors) + shapley.FURTHER_TERMS, layout)
    make_unitless(groups["shapley"])
    if design.mixes_rows:
        rows = len(next(iter(design.joint.rows.values())))
        groups["shapley"].attrs["warnings"] += _on_mixed_rows(groups["shapley_checks"], rows, tolerance)
    return groups


def _on_mixed_rows(checks: xr.Dataset, rows: int, tolerance: float) -> list[str]:
    warnings = []
    if names := _with_verdict(checks, ConvergenceVerdict.DOUBTFUL):
        warnings.append(
            f"Doubtful for {names}: the mixtures of the source's rows give another variance than the rows "
            "do, so the effects may be far outside their intervals. Join tied columns in `groups`."
        )
    if affected_outputs(checks, "n_unusable", lambda count: count > 0):
        warnings.append(
            "Mixtures of the source's rows can break a relation that every row obeys. If that is why runs "
            "failed, join those columns in `groups`."
        )
    if (error := _ERROR_OF_ONE_ROW / math.sqrt(rows)) > tolerance:
        warnings.append(
            f"The source has only {rows:,} rows. Another set of as many could move an effect by about "
            f"±{error:.1g}, which the intervals do not include."
        )
    return warnings


def wanted_size(checks: xr.Dataset, n: int, tolerance: float) -> float:
    """The `n` at which all cells would have converged, by a group such as `sobol_checks`. 0 if they have."""
    if not _with_verdict(checks, ConvergenceVerdict.NOT_CONVERGED):
        # If nothing has varied at all, the study may be about a rare event.
        is_constant = checks.sel(statistic="verdict") == ConvergenceVerdict.CONSTANT
        return 16.0 * n * all(each.all() for each in is_constant.values())
    if not math.isfinite(widest := _largest(checks, "half_width", ConvergenceVerdict.NOT_CONVERGED)):
        return 16.0 * n
    # Intervals shrink as 1 / sqrt(n), but one that is wider than an index's range says little.
    return n * (min(widest, 1) / tolerance) ** 2 if widest > tolerance else 2.0 * n


def _with_verdict(checks: xr.Dataset, verdict: ConvergenceVerdict) -> str:
    return affected_outputs(checks, "verdict", lambda found: found == verdict)


def morris_groups(
    runs: StoredRuns, design: MorrisDesign, factors: Sequence[str], tolerance: float, drop: bool
) -> dict[str, xr.Dataset]:
    """The groups `morris` and `morris_checks`."""

    def estimator(output: str, cells: int) -> morris.MorrisEstimator:
        return morris.MorrisEstimator(design, cells, noise=runs.noise[output], drop=drop)

    layout: dict[str, dict[str, Any]] = {"indices": {"parameter": list(factors)}, "checks": {}}
    method = _IndexMethod(
        "morris", "trajectories", morris.FEWEST_TRAJECTORIES, tolerance, drop, " of the largest mu*"
    )
    return _index_groups(runs, design, method, estimator, 3 * len(factors), layout)


def _index_groups(
    runs: StoredRuns,
    design: Design,
    method: _IndexMethod,
    start_estimator: Callable[[str, int], _Estimator],
    terms: int,
    layout: Mapping[str, Mapping[str, Any]],
) -> dict[str, xr.Dataset]:
    """Feed each box of each output to an estimator of its own, which keeps `terms` sums per cell and bin."""

    per_unit, workers = design.runs_per_unit, runs.workers_per_box(BINS * terms)
    # A power of two, so that no stretch passes a checkpoint. It does not depend on the blocks or the workers,
    # and so neither does the rounding.
    stretch = max(BINS, 1 << (_RUNS_PER_STRETCH // per_unit).bit_length() - 1)

    def compute(output: str, box: Box) -> Parts:
        cells = box_cells(box)

        def feed(estimator: _Estimator, first: int, last: int) -> None:
            for start, stop in runs.spans(per_unit, first * per_unit, min(last, design.n) * per_unit):
                estimator.add(runs.read(output, box, start, stop).reshape(-1, per_unit, cells))

        whole, begun = start_estimator(output, cells), BINS if design.n > stretch else design.n
        feed(whole, 0, begun)
        if begun < design.n and isinstance(whole, sobol.SobolEstimator) and whole.checker.is_centred:
            blank = whole.fork(0)

            def summed(first: int) -> sobol.SobolEstimator:
                part = blank.fork(first) if first else whole
                feed(part, first or begun, first + stretch)
                return part

            for part in parallel_map(summed, range(0, design.n, stretch), workers):
                if part is not whole:
                    whole.merge(part)
        else:
            feed(whole, begun, design.n)
        return whole.finish(method.tolerance)

    parts = runs.groups(compute, BINS * terms, layout)
    indices, checks = parts.pop("indices"), parts["checks"]
    for name, variable in indices.data_vars.items():
        verdicts = checks[name].sel(statistic="verdict").values
        variable.attrs["verdict"] = next(verdict.words for verdict in _WORST_FIRST if verdict in verdicts)
    failed = failures_in_words(runs)
    indices.attrs["warnings"] = _on_failures(checks, method, design.n, failed) + _on_verdicts(
        checks, method, design.n
    )
    return {method.name: indices} | {f"{method.name}_{part}": group for part, group in parts.items()}


def _largest(checks: xr.Dataset, statistic: str, verdict: ConvergenceVerdict | None = None) -> float:
    """The largest value of a statistic over all outputs and cells, or over the cells with this verdict."""
    values = checks.sel(statistic=statistic)
    if verdict is not None:
        values = values.where(checks.sel(statistic="verdict") == verdict, 0)
    return max(float(np.max(variable.values)) for variable in values.data_vars.values())


def _on_failures(checks: xr.Dataset, method: _IndexMethod, n: int, failed: str) -> list[str]:
    touched = affected_outputs(checks, "n_unusable", lambda count: count > 0)
    if not touched:
        return []
    warnings = [f"{failed}."] if failed else []
    count = f"up to {int(_largest(checks, 'n_unusable')):,} of {n:,} {method.units}"
    refused = _with_verdict(checks, ConvergenceVerdict.REFUSED)
    cause = "a run that failed or gave no finite value"
    if not method.drop:
        return [
            *warnings,
            f"Refused: no indices for {refused}, because {count} hold {cause}. Narrow the inputs, or set "
            f"`on_failure: drop` under `{method.name}` and run again, which repeats only the analysis.",
        ]
    warnings.append(
        f"Dropped {count} for {touched}, because they hold {cause}. The indices describe only the region "
        "where the model works, and are biased if failure depends on the inputs."
    )
    return warnings + (
        [f"Refused: no indices for {refused}, because too few runs are left."] if refused else []
    )


def _on_verdicts(checks: xr.Dataset, method: _IndexMethod, n: int) -> list[str]:
    warnings = []
    if names := _with_verdict(checks, ConvergenceVerdict.NOT_CONVERGED):
        widest = _largest(checks, "half_width", ConvergenceVerdict.NOT_CONVERGED)
        if not math.isfinite(widest):
            reason = "the output changes in too few runs to give intervals"
        elif widest > method.tolerance:
            reason = (
                f"intervals reach ±{widest:.2g}{method.scale}, against a tolerance of {method.tolerance:g}"
            )
        else:
            reason = f"fewer than {method.fewest} {method.units} give no reliable intervals"
        needed = wanted_size(checks, n, method.tolerance)
        advice = 2 ** math.ceil(math.log2(max(needed, method.fewest)))
        warnings.append(f"Not converged with n = {n:,}: {names}; {reason}. Try n = {advice}.")
    if names := _with_verdict(checks, ConvergenceVerdict.CONSTANT):
        warnings.append(f"Constant, so indices are undefined: {names}.")
    return warnings


def local_group(runs: StoredRuns, design: LocalDesign, point: xr.DataArray) -> xr.Dataset:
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
    group.attrs["warnings"] = _local_warnings(group, runs, design)
    return group


def _averaged(
    runs: StoredRuns, design: LocalDesign, draws: RandomDesign, output: str, box: Box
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


def _local_warnings(group: xr.Dataset, runs: StoredRuns, design: LocalDesign) -> list[str]:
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


def _nonlinear_outputs(group: xr.Dataset, runs: StoredRuns, step: float) -> str:
    """The outputs that a step changes far more than their elasticity predicts, as words for a warning."""
    predicted = _ELASTICITY_TO_CHANGE * step * abs(group.sel(statistic="elasticity", drop=True))
    excess = abs(group.sel(statistic=["change_down", "change_up"])) - predicted
    # A value within the solver's absolute tolerance can change by any share.
    noise = xr.Dataset({name: runs.noise[name].absolute for name in runs.outputs})
    excess = excess.where(abs(group.sel(statistic="value", drop=True)) > noise)
    worst = excess.max(["statistic", "parameter"]).expand_dims(statistic=["excess"])
    return affected_outputs(worst, "excess", lambda values: values > _LEAST_NOTABLE_CHANGE)
