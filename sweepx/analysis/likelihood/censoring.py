"""Values that are only known to lie beyond a limit, and so count by the probability of that."""

from typing import Any

import numpy as np

from sweepx.analysis.likelihood.autocorrelation import Autocorrelation
from sweepx.analysis.special import special_functions

#: Stands in for 0 where a censored value's prediction needs a logarithm, or its error is a divisor.
NEAR_ZERO = 1e-30


def censored_costs(
    errors: Any, side: np.ndarray, series: tuple[Autocorrelation, Any] | None, robust: bool, xp: Any
) -> Any:
    """Minus twice the log probability of each censored value, as (..., observation). The rest mean nothing.

    `errors` are the model minus the limit, standardised. `series` has the correlation times too.
    """
    linked = series[0].censored if series else np.zeros(0, int)
    alone = np.setdiff1d(np.flatnonzero(side), linked)
    beyond = side[alone] * errors[..., alone]
    logs = [_log_student_share(beyond, xp) if robust else special_functions(xp).log_ndtr(beyond)]
    if series and len(linked):
        logs.append(series[0].log_probabilities(errors, series[1], xp))
    source = np.zeros(len(side), int)
    source[np.concatenate([alone, linked])] = np.arange(len(alone) + len(linked))
    return -2 * xp.concatenate(logs, axis=-1)[..., source]


def _log_student_share(x: Any, xp: Any) -> Any:
    """The logarithm of the distribution function of Student's t with 4 degrees of freedom."""
    size = xp.where(x < 0, -x, x)
    root = xp.sqrt(4 + x**2)
    gap = 4 / (root * (root + size))  # 1 - size / root, without cancellation
    tail = gap**2 * (3 - gap) / 4
    return xp.where(x < 0, xp.log(tail), xp.log1p(-tail))
