"""The groups of a cube that hold Sobol' indices and Morris measures, with their verdicts and warnings."""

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
    Runs,
    affected_outputs,
    box_cells,
    failures_in_words,
    make_unitless,
)
from sweepx.analysis.sampling.designs import Design, MorrisDesign, SaltelliDesign
from sweepx.analysis.sensitivity import morris, sobol
from sweepx.analysis.sensitivity.checks import ConvergenceVerdict

_WORST_FIRST = (
    ConvergenceVerdict.REFUSED,
    ConvergenceVerdict.NOT_CONVERGED,
    ConvergenceVerdict.CONVERGED,
    ConvergenceVerdict.CONSTANT,
)


@dataclass(frozen=True)
class _IndexMethod:
    """What differs between `sobol` and `morris` in their verdicts and warnings."""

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
    runs: Runs, design: SaltelliDesign, factors: Sequence[str], tolerance: float, drop: bool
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
    groups = _groups(runs, design, method, estimator, terms, layout)
    make_unitless(*(group for name, group in groups.items() if name != "sobol_checks"))
    return groups


def morris_groups(
    runs: Runs, design: MorrisDesign, factors: Sequence[str], tolerance: float, drop: bool
) -> dict[str, xr.Dataset]:
    """The groups `morris` and `morris_checks`."""

    def estimator(output: str, cells: int) -> morris.MorrisEstimator:
        return morris.MorrisEstimator(design, cells, noise=runs.noise[output], drop=drop)

    layout: dict[str, dict[str, Any]] = {"indices": {"parameter": list(factors)}, "checks": {}}
    method = _IndexMethod(
        "morris", "trajectories", morris.FEWEST_TRAJECTORIES, tolerance, drop, " of the largest mu*"
    )
    return _groups(runs, design, method, estimator, 3 * len(factors), layout)


def _groups(
    runs: Runs,
    design: Design,
    method: _IndexMethod,
    start_estimator: Callable[[str, int], sobol.SobolEstimator | morris.MorrisEstimator],
    terms: int,
    layout: Mapping[str, Mapping[str, Any]],
) -> dict[str, xr.Dataset]:
    """Feed each box of each output to an estimator of its own, which keeps `terms` sums per cell and bin."""

    def compute(output: str, box: Box) -> Parts:
        cells = box_cells(box)
        estimator = start_estimator(output, cells)
        for start, stop in runs.spans(design.runs_per_unit):
            estimator.add(runs.read(output, box, start, stop).reshape(-1, design.runs_per_unit, cells))
        return estimator.finish(method.tolerance)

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
    refused = affected_outputs(checks, "verdict", lambda verdict: verdict == ConvergenceVerdict.REFUSED)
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
    if names := affected_outputs(
        checks, "verdict", lambda verdict: verdict == ConvergenceVerdict.NOT_CONVERGED
    ):
        widest = _largest(checks, "half_width", ConvergenceVerdict.NOT_CONVERGED)
        if not math.isfinite(widest):
            reason, needed = "the output changes in too few runs to give intervals", 16.0 * n
        elif widest > method.tolerance:
            reason = (
                f"intervals reach ±{widest:.2g}{method.scale}, against a tolerance of {method.tolerance:g}"
            )
            needed = n * (widest / method.tolerance) ** 2  # Intervals shrink as 1 / sqrt(n).
        else:
            reason, needed = f"fewer than {method.fewest} {method.units} give no reliable intervals", 2.0 * n
        advice = 2 ** math.ceil(math.log2(max(needed, method.fewest)))
        warnings.append(f"Not converged with n = {n:,}: {names}; {reason}. Try n = {advice}.")
    if names := affected_outputs(checks, "verdict", lambda verdict: verdict == ConvergenceVerdict.CONSTANT):
        warnings.append(f"Constant, so indices are undefined: {names}.")
    return warnings
