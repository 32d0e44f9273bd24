"""The whole spectrum of a large model's steady state, from the results of `steady_jacobian`. Needs no JAX."""

from collections.abc import Mapping

import numpy as np

_ROUNDING = 1e-12  # As a share of the largest eigenvalue's modulus.


def spectrum(found: Mapping[str, np.ndarray]) -> np.ndarray:
    """All the eigenvalues. Algebraic states are eliminated, and those that never change are left out."""
    mass, scale = found["mass"], found["scale"]
    jacobian = np.zeros((mass.size, mass.size))
    jacobian[found["rows"], found["columns"]] = found["entries"]
    jacobian *= scale / scale[:, None]
    moving, tied = np.flatnonzero((mass != 0) & (found["constant"] == 0)), np.flatnonzero(mass == 0)
    response = np.linalg.solve(jacobian[np.ix_(tied, tied)], jacobian[np.ix_(tied, moving)])
    return np.linalg.eigvals(jacobian[np.ix_(moving, moving)] - jacobian[np.ix_(moving, tied)] @ response)


def unstable_eigenvalue(found: Mapping[str, np.ndarray]) -> complex | None:
    """The eigenvalue that grows fastest, or None if none grows."""
    values = spectrum(found)
    growing = values[values.real > _ROUNDING * np.abs(values).max(initial=0)]
    return complex(growing[np.argmax(growing.real)]) if growing.size else None
