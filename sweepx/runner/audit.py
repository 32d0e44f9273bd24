"""Checks the quick stability test of large models against all the eigenvalues, on a few runs."""

from typing import TYPE_CHECKING, Any

import numpy as np

from sweepx.errors import InputError

if TYPE_CHECKING:
    from sweepx.runner.context import RunContext
    from sweepx.study.rows import RowBuilder

_RUNS_A_BLOCK = 2


def audit_stability(setup: "RowBuilder", work: "RunContext", rows: np.ndarray, status: np.ndarray) -> None:
    """Raises an InputError if one of these runs succeeded although its steady state is unstable."""
    from sweepx.problem.stability import relies_on_arnoldi, steady_jacobian, unstable_eigenvalue

    problem, succeeded = setup.problem, np.flatnonzero(status == 0)
    if not succeeded.size or not relies_on_arnoldi(problem):
        return
    chosen = np.unique(succeeded[np.linspace(0, succeeded.size - 1, _RUNS_A_BLOCK).astype(int)])
    found = work.kernel(problem, steady_jacobian(problem), "stability").evaluate(rows[chosen], problem.shared)
    for position, run in enumerate(chosen):
        value = unstable_eigenvalue({name: array[position] for name, array in found.items()})
        if value is not None:
            raise InputError(_message(setup, rows[run], value), setup.study.sections["model"].place)


def _message(setup: "RowBuilder", row: Any, value: complex) -> str:
    varied = [*setup.points.names, *setup.varied]
    values = ", ".join(f"{name} = {row[setup.problem.inputs.index(name)]:.4g}" for name in varied[:8])
    where = f" at {values}" if values else ""
    return (
        f"the quick stability check missed an instability{where}: an eigenvalue is "
        f"{value:.3g} /{setup.study.model.time_unit}. Run this study with `solve: {{stability: dense}}`."
    )
