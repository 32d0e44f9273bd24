"""Checks the autocorrelated series, and adds an unknown for each correlation time that is not given."""

from dataclasses import replace

import numpy as np

from sweepx.analysis.likelihood.autocorrelation import series_of
from sweepx.analysis.likelihood.objective import FitProblem
from sweepx.analysis.likelihood.observations import NO_FORMULA
from sweepx.config.node import ConfigNode
from sweepx.jobs._measurements.error_model import ESTIMATED_TIME

#: The least correlation time, as a share of the shortest gap. Its correlation is e^-10: as good as none.
_SHORTEST = 0.1


def with_correlation_times(problem: FitProblem, node: ConfigNode, outputs: list[str]) -> FitProblem:
    """`node` is the key `autocorrelation`, which names these `outputs`."""
    data = problem.data
    series = [each for each in series_of(data) if len(each) > 1 and not data.held_out[each[0]]]
    followed = list(dict.fromkeys(data.output[each[0]] for each in series))
    lacking = [name for name in outputs if name not in followed]
    if lacking and not (followed and not isinstance(node.value, list | dict)):
        raise node.error(
            f"autocorrelation needs values at several times of one experiment; {lacking[0]} has none."
        )
    if problem.robust and data.side[np.concatenate(series)].any():
        raise node.error("values that are both censored and autocorrelated need `loss: squares`.")
    chosen = np.where(np.isin(data.output, lacking), NO_FORMULA, data.correlation_formula)
    for output in followed:
        members = (data.output == output) & (chosen == ESTIMATED_TIME)
        if members.any():
            times = [data.time[each] for each in series if data.output[each[0]] == output]
            gaps = np.concatenate([np.diff(each) for each in times])
            sizes = float(np.median(gaps)), _SHORTEST * gaps.min(), max(map(np.ptp, times))
            problem = problem.with_error_unknown(f"correlation_time.{output}", problem.time_unit, *sizes)
            chosen[members] = len(problem.formulas) - 1
    return replace(problem, data=replace(data, correlation_formula=chosen))
